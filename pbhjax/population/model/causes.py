"""Why a builder gave no model, or one that misses its tolerance."""

from pbhjax.collapse.search.bracket import NEAR_CEILING
from pbhjax.errors import Status, UnresolvedError
from pbhjax.population.model.builder import Builder
from pbhjax.population.model.troughs import NEGLIGIBLE, Uncounted


def obstacle(builder: Builder) -> UnresolvedError | Status | None:
    """Why there is no abundance at all, if so."""
    if builder.is_usable:
        return None
    if builder.out_of_time:
        return Status.TIME_LIMIT
    if not builder.failures:
        return UnresolvedError("no profile of this spectrum could be tried")
    last = builder.failures[-1]
    if builder.samples.is_soft:
        advice = "in so soft a fluid, give the masses by a ScalingLaw with K and gamma"
        return UnresolvedError(f"{advice} (--scaling-k, --gamma), since {last}", last.result)
    if getattr(last.result, "status", None) == Status.NO_BRACKET:
        return UnresolvedError(f"{last}{_about_the_pole(builder)}", last.result)
    return last


def _about_the_pole(builder: Builder) -> str:
    """More on a failure, unless F has no pole or all thresholds lie far below it."""
    samples = builder.samples
    inverse_pole = float(samples.field.map.inverse_poles()[1])
    shares = [sample.mu_c * inverse_pole for sample in samples.simulated]
    if not inverse_pole or max(shares, default=1.0) < NEAR_CEILING:
        return ""
    return (
        f". Thresholds within {1 - NEAR_CEILING:.0%} of the pole of the non-Gaussianity, at "
        f"ζ_G = {1 / inverse_pole:.3g}, are not always resolved. Vacuum bubbles take over "
        "there, and are not counted"
    )


def _leaves_out_troughs(builder: Builder, troughs: Uncounted) -> bool:
    return not troughs.share <= NEGLIGIBLE * builder.tol


def is_only_rough(builder: Builder, troughs: Uncounted) -> bool:
    """Whether a missed tolerance means no more than a larger error: no holes go uncounted."""
    return not (_leaves_out_troughs(builder, troughs) or _about_the_pole(builder))


def shortfall(builder: Builder, troughs: Uncounted) -> str:
    """Why the tolerance was missed."""
    if _leaves_out_troughs(builder, troughs):
        return (
            "troughs of ζ_G collapse too, where F turns back. They may add "
            f"{troughs.share:.2g} times as much, which the error covers but the value leaves "
            f"out: {troughs.why}"
        )
    if builder.failures:
        why = f"a profile that adds to the abundance is unresolved: {builder.failures[-1]}"
    else:
        why = "further simulations do not lower the error enough; ask for a larger tolerance"
    return why + _about_the_pole(builder)
