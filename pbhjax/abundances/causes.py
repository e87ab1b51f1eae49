"""Why a refinement gave no abundance, or one that misses its tolerance."""

from pbhjax.abundances.refinement import Refinement
from pbhjax.errors import Status, UnresolvedError
from pbhjax.search.bracket import NEAR_CEILING


def obstacle(refinement: Refinement) -> UnresolvedError | Status | None:
    """Why there is no abundance at all, if so."""
    if refinement.is_usable:
        return None
    if refinement.out_of_time:
        return Status.TIME_LIMIT
    if not refinement.failures:
        return UnresolvedError("no profile of this spectrum could be tried")
    last = refinement.failures[-1]
    if getattr(last.result, "status", None) == Status.NO_BRACKET:
        return UnresolvedError(f"{last}{_about_the_pole(refinement)}", last.result)
    return last


def _about_the_pole(refinement: Refinement) -> str:
    """More on a failure, unless F has no pole or all thresholds lie far below it."""
    samples = refinement.samples
    inverse_pole = float(samples.field.map._inverse_poles()[1])
    shares = [sample.mu_c * inverse_pole for sample in samples.simulated]
    if not inverse_pole or max(shares, default=1.0) < NEAR_CEILING:
        return ""
    return (
        f". Thresholds within {1 - NEAR_CEILING:.0%} of the pole of the non-Gaussianity, at "
        f"ζ_G = {1 / inverse_pole:.3g}, are not always resolved. Vacuum bubbles take over "
        "there, and are not counted"
    )


def _leaves_out_troughs(refinement: Refinement) -> bool:
    return not refinement.troughs <= refinement.tol / 20


def is_only_rough(refinement: Refinement) -> bool:
    """Whether a missed tolerance means no more than a larger error: no holes go uncounted."""
    return not (_leaves_out_troughs(refinement) or _about_the_pole(refinement))


def shortfall(refinement: Refinement) -> str:
    """Why the tolerance was missed."""
    if _leaves_out_troughs(refinement):
        why = refinement.failure_of_troughs
        why = why or "only `abundance`, by its default method, counts them"
        return (
            "troughs of ζ_G collapse too, where F turns back. They may add "
            f"{refinement.troughs:.2g} times as much, which the error covers but the value leaves "
            f"out: {why}"
        )
    if refinement.failures:
        why = f"a profile that adds to the abundance is unresolved: {refinement.failures[-1]}"
    else:
        why = "further simulations do not lower the error enough; ask for a larger tolerance"
    return why + _about_the_pole(refinement)
