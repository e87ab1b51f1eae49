"""An abundance from its branches: the peaks of ζ_G, and its troughs if they collapse too."""

import functools
import warnings
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._compile import is_tracing
from pbhjax._validation import frozen, is_traced
from pbhjax.abundances import band, causes, cautions, derivatives, troughs, uncertainty
from pbhjax.abundances.refinement import Refinement, refined
from pbhjax.abundances.samples import Samples
from pbhjax.analysis.simulations import Simulations
from pbhjax.counting import report
from pbhjax.counting.bounds import Bound
from pbhjax.counting.count import Count, Table, count, log_variance_for, tabulate, together
from pbhjax.counting.field import Field, Universe
from pbhjax.counting.method import Method
from pbhjax.counting.model import CollapseModel
from pbhjax.counting.results import ScalingLaw
from pbhjax.counting.window import Windows
from pbhjax.errors import AccuracyWarning, InputError, PhysicsWarning


def _with_troughs(peaks: Refinement, log_variance: Callable[..., Any]) -> list[Refinement]:
    """Where they cannot be counted, a bound on them is left in `peaks.troughs`."""
    method, runs, law = peaks.samples[:3]
    if law.threshold is not None or not np.isfinite(alone := log_variance(peaks.table)):
        return [peaks]
    found, negligible = count(method, peaks.table, alone), troughs.NEGLIGIBLE * peaks.tol
    peaks.troughs = troughs.share(peaks, found, float(alone), negligible)
    if peaks.troughs < negligible:
        peaks.reach(log_variance, reserved=peaks.troughs)
        return [peaks]
    if not isinstance(method, Windows):
        return [peaks]
    theirs = Refinement(Samples.begin(method, troughs.reflected(runs), law), peaks.tol)
    theirs.reach(lambda table: log_variance(table, [peaks.table]))
    if not theirs.is_usable:
        peaks.out_of_time |= theirs.out_of_time
        peaks.failure_of_troughs = str(causes.obstacle(theirs))
        return [peaks]
    peaks.troughs = 0.0
    return [peaks, theirs]


def simulated(
    method: Method, runs: Simulations, law: ScalingLaw, tol: Any, ln_f: Any, bounds: list[Bound]
) -> list[Refinement]:
    """Samples for P as it is, or rescaled to give `ln_f`. The peaks come first."""
    if is_tracing(frozen((runs[:2], law, tol, ln_f))):
        raise InputError(
            "an abundance chooses its simulations as it goes, so it cannot run under jit or vmap, "
            "unless its law gives threshold, K and gamma. pbhjax.emulate gives one that can"
        )
    samples, ln_f = Samples.begin(method, runs.fixed, frozen(law)), frozen(ln_f)

    def log_variance(table: Table, others: Sequence[Table] = ()) -> Any:
        own = samples.field.log_variance
        return own if ln_f is None else log_variance_for(method, table, ln_f, others)

    peaks = refined(samples, float(tol), log_variance)
    if not peaks.is_usable:
        return [peaks]
    branches = _with_troughs(peaks, log_variance)
    for branch in branches:
        others = [other.table for other in branches if other is not branch]
        for bound in bounds:
            if not branch.reach_for(bound, functools.partial(log_variance, others=others)):
                warnings.warn(
                    f"the bound {bound.name} sees holes that are unresolved, so its limit "
                    "may be far off",
                    AccuracyWarning,
                    stacklevel=3,
                )
    return branches


def shortfall(branches: list[Refinement]) -> str:
    """Why the tolerance was missed: a branch's failure, if one has any."""
    return causes.shortfall(next((branch for branch in branches if branch.failures), branches[0]))


def _model(
    method: Method, runs: Simulations, law: ScalingLaw, branch: Refinement | None
) -> CollapseModel:
    """With the derivatives that the numbers in `runs` and `law` call for."""
    field, universe = Field.of(runs.spectrum), Universe.of(runs.fluid, runs.cosmology)
    if branch is None:
        return method.guess(field, universe, law.threshold).with_fitted(law)
    model = derivatives.linearised(branch.samples, runs, branch.mass_tol).with_fitted(law)
    if law.K is None or not is_traced(law.threshold):
        return model
    # A non-Gaussian profile's r_m, whose M_H a fitted K multiplies, moves with its height.
    radius = method.guess(*frozen((field, universe)), law.threshold).radius  # type: ignore[call-arg]
    return model._replace(radius=model.radius + radius - frozen(radius))


def _log_variance_for(method: Method, tables: list[Table], ln_f: Any) -> Any:
    """Its derivatives follow from holding f_PBH at its target."""
    log_variance = log_variance_for(method, tables[0], ln_f, tables[1:])
    if not is_traced((tables, ln_f)):
        return log_variance
    reached, slope, _ = together([count(method, table, log_variance) for table in tables])
    miss = (reached - ln_f) / frozen(slope)
    return log_variance - (miss - frozen(miss))


def _simulation_errors(branch: Refinement, found: Count, log_variance: Any) -> np.ndarray:
    """What it adds to `error`, and to `input_error`."""
    error = branch.estimate(log_variance).errors.total + np.log1p(branch.troughs)
    return np.array([error, uncertainty.input_error(branch.samples, found)])


def counted(
    method: Method, runs: Simulations, law: ScalingLaw, ln_f: Any, bounds: Sequence[Bound],
    branches: list[Refinement],
) -> dict[str, Any]:  # fmt: skip
    """The numbers of the result; without `branches` for a complete law. Those are then pure."""
    field, universe = Field.of(runs.spectrum), Universe.of(runs.fluid, runs.cosmology)
    each_runs = [runs, troughs.reflected(runs)][: max(len(branches), 1)]
    models = [_model(method, own, law, branch) for own, branch in zip_longest(each_runs, branches)]
    # Only the default method has troughs, and its tables do not depend on the map.
    tables = [tabulate(method, field, universe, model) for model in models]
    log_variance = field.log_variance if ln_f is None else _log_variance_for(method, tables, ln_f)
    counts = [count(method, table, log_variance) for table in tables]
    log_factor, xp = log_variance - field.log_variance, jnp if is_tracing(frozen(counts)) else np
    _, slope, shares = together(frozen(counts), xp)

    errors, members = [], np.zeros((0, 3))
    for model, found, branch in zip_longest(models, frozen(counts), branches):
        fixed = frozen((runs.spectrum, universe, model, log_factor, found.ln_f))
        errors.append(xp.stack([found.error, report.table_error(method, *fixed)]))
        if branch is not None and np.isfinite(frozen(log_variance)):
            errors[-1] += _simulation_errors(branch, found, frozen(log_variance))
            sign = 1 if branch is branches[0] else -1
            members = np.vstack([members, branch.samples.members() * [1, sign, 1]])
    # A branch that seems to be small is not, if its error is large.
    error, input_error = (
        errors[0] if len(errors) == 1 else xp.log(shares @ xp.exp(xp.stack(errors)))
    )

    factor = np.asarray(np.nan) if ln_f is None else jnp.exp(log_factor)
    values = report.described(counts, field, universe, bounds) | {
        "error": jnp.asarray(error),
        "input_error": jnp.asarray(input_error),
        "members": members,
        "factor": factor,
        "factor_error": frozen(factor * error / slope),
        "amplitude": factor * getattr(runs.spectrum, "amplitude", np.nan),
    }
    # Rescaling to a given f_PBH moves every mass by the error of the total.
    of_all = frozen(values["error"]) * (ln_f is not None or not branches)
    values["mass_function_error"] = xp.zeros(len(values["masses"])) + of_all
    if branches and np.isfinite(frozen(log_variance)):
        values["mass_function_error"] += band.of(branches, *frozen((counts, values["masses"])))
    if not is_tracing(known := frozen((field, counts, values))) and np.isfinite(
        known[2]["ln_f_pbh"]
    ):
        field, counts, fixed = known
        texts = cautions.about(runs.fixed, field, counts[np.argmax(shares)], fixed)
        if law.threshold is not None:
            rough = troughs.share_by_depth(
                field, frozen(universe), counts[0], float(frozen(log_variance))
            )
            texts += [cautions.TROUGHS] * (rough > 0.1)
        for text in texts:
            warnings.warn(text, PhysicsWarning, stacklevel=3)
    return values
