"""An abundance from its branches: the peaks of ζ_G, and its troughs if they collapse too."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.tracing import Mode, frozen
from pbhjax.errors import AccuracyWarning, PhysicsWarning
from pbhjax.physics.bounds import Bound
from pbhjax.population import cautions
from pbhjax.population.count import report
from pbhjax.population.count.amplitude import log_variance_for
from pbhjax.population.count.collapse_model import CollapseModel, ScalingLaw
from pbhjax.population.count.count import Census, CountTable, count, tabulate, together
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.count.method import Method
from pbhjax.population.model import aims, band, causes, derivatives, troughs, uncertainty
from pbhjax.population.model.builder import Builder
from pbhjax.population.model.simulations import Simulations
from pbhjax.population.model.troughs import Uncounted


class Branches(NamedTuple):
    """A builder for the peaks, and one for the troughs if they are counted. A full law has none."""

    builders: tuple[Builder, ...] = ()
    troughs: Uncounted = Uncounted()

    @property
    def out_of_time(self) -> bool:
        return self.troughs.out_of_time or any(builder.out_of_time for builder in self.builders)

    @property
    def is_only_rough(self) -> bool:
        return all(causes.is_only_rough(builder, self.troughs) for builder in self.builders)

    @property
    def shortfall(self) -> str:
        """Why the tolerance was missed: a branch's failure, if one has any."""
        failed = next((each for each in self.builders if each.failures), self.builders[0])
        return causes.shortfall(failed, self.troughs)


def _of_peaks(peaks: Builder, log_variance: aims.Variance) -> None:
    """Simulate for the usual amplitudes, and then for the one that is asked for."""
    for aim in aims.at_usual_amplitudes(peaks.samples.has_crossover):
        if not peaks.failures:
            peaks.meet(aim)
    if peaks.samples.simulated:
        peaks.meet(aims.at_variance(log_variance))
        if peaks.samples.method.is_scale and peaks.samples.law.K is None:
            peaks.weigh_plateaus()


def _with_troughs(peaks: Builder, log_variance: Callable[..., Any]) -> Branches:
    method, runs, law = peaks.samples[:3]
    if law.threshold is not None or not np.isfinite(alone := log_variance(peaks.table)):
        return Branches((peaks,))
    found, negligible = count(method, peaks.table, alone), troughs.NEGLIGIBLE * peaks.tol
    left_out = troughs.uncounted(peaks, found, float(alone), negligible)
    if left_out.share < negligible:
        peaks.meet(aims.at_variance(log_variance, reserved=left_out.share))
    if left_out.share < negligible or not isinstance(method, Windows):
        return Branches((peaks,), left_out)
    theirs = Builder(method, troughs.reflected(runs), law, peaks.tol)
    theirs.meet(aims.at_variance(lambda table: log_variance(table, [peaks.table])))
    if theirs.is_usable:
        return Branches((peaks, theirs))
    late = left_out.out_of_time or theirs.out_of_time
    return Branches((peaks,), Uncounted(left_out.share, str(causes.obstacle(theirs)), late))


def simulated(
    method: Method, runs: Simulations, law: ScalingLaw, tol: Any, ln_f: Any, bounds: list[Bound]
) -> Branches:
    """Collapse models for P as it is, or rescaled to give `ln_f`. They carry no derivatives."""
    peaks, ln_f = Builder(method, runs.fixed, frozen(law), float(frozen(tol))), frozen(ln_f)

    def log_variance(table: CountTable, others: Sequence[CountTable] = ()) -> Any:
        own = peaks.samples.field.log_variance
        return own if ln_f is None else log_variance_for(method, table, ln_f, others)

    _of_peaks(peaks, log_variance)
    if not peaks.is_usable:
        return Branches((peaks,))
    branches = _with_troughs(peaks, log_variance)
    for builder in branches.builders:
        others = [other.table for other in branches.builders if other is not builder]
        for bound in bounds:
            builder.meet(aim := aims.seen_by(bound, partial(log_variance, others=others)))
            if not aims.is_met(aim, builder):
                warnings.warn(
                    f"the bound {bound.name} sees holes that are unresolved, so its limit "
                    "may be far off",
                    AccuracyWarning,
                    stacklevel=3,
                )
    return branches


def _models(
    method: Method, runs: Simulations, law: ScalingLaw, branches: Branches, mode: Mode
) -> list[CollapseModel]:
    """With the derivatives that the numbers in `runs` and `law` call for."""
    field, universe = Field.of(runs.spectrum), Universe.of(runs.fluid, runs.cosmology)
    if not branches.builders:
        return [method.guess(field, universe, law.threshold).with_fitted(law)]
    models = [
        derivatives.linearised(builder.samples, own, builder.mass_tol).with_fitted(law)
        for builder, own in zip(branches.builders, (runs, troughs.reflected(runs)), strict=False)
    ]
    if mode is Mode.EAGER or law.K is None or law.threshold is None:
        return models
    # A non-Gaussian profile's r_m, whose M_H a fitted K multiplies, moves with its height. This
    # adds that derivative, and leaves the value.
    radius = method.guess(frozen(field), frozen(universe), law.threshold).radius
    return [model._replace(radius=model.radius + radius - frozen(radius)) for model in models]


def _with_simulations(
    branches: Branches, counts: list[Census], log_variance: Any, errors: list[Any]
) -> tuple[np.ndarray, np.ndarray]:
    """`error` and `input_error` of all branches, from those of their counts; and their members."""
    totals, members = [], []
    for builder, found, own, sign in zip(branches.builders, counts, errors, (1, -1), strict=False):
        error = builder.estimate(log_variance).errors.total + np.log1p(branches.troughs.share)
        totals.append(np.array(own) + [error, uncertainty.input_error(builder.samples, found)])
        members.append(builder.samples.members() * [1, sign, 1])
    # A branch that seems to be small is not, if its error is large.
    total = totals[0] if len(totals) == 1 else np.log(together(counts)[2] @ np.exp(totals))
    return total, np.vstack(members)


def counted(
    method: Method, runs: Simulations, law: ScalingLaw, ln_f: Any, bounds: Sequence[Bound],
    branches: Branches, mode: Mode,
) -> dict[str, Any]:  # fmt: skip
    """The numbers of the result. For a complete law they are a pure function of the input."""
    field, universe = Field.of(runs.spectrum), Universe.of(runs.fluid, runs.cosmology)
    models = _models(method, runs, law, branches, mode)
    # Only the default method has troughs, and its tables do not depend on the map.
    tables = [tabulate(method, field, universe, model) for model in models]
    log_variance = field.log_variance
    if ln_f is not None:
        log_variance = log_variance_for(method, tables[0], ln_f, tables[1:], mode)
    counts = [count(method, table, log_variance) for table in tables]
    log_factor = log_variance - field.log_variance
    values = report.described(counts, field, universe, bounds)

    # Errors carry no derivatives.
    counts, log_variance, masses = frozen((counts, log_variance, values["masses"]))
    errors = []
    for model, found in zip(models, counts, strict=True):
        fixed = frozen((runs.spectrum, universe, model, log_factor, found.ln_f))
        errors.append((found.error, report.table_error(method, *fixed)))
    (error, input_error), members, of_masses = errors[0], np.zeros((0, 3)), np.zeros(len(masses))
    if branches.builders and np.isfinite(log_variance):
        (error, input_error), members = _with_simulations(branches, counts, log_variance, errors)
        of_masses = band.of(branches.builders, counts, masses, branches.troughs.share)
    # Rescaling to a given f_PBH adds the error of the total to that at every mass.
    if ln_f is not None or not branches.builders:
        of_masses = error + of_masses

    factor = np.asarray(np.nan) if ln_f is None else jnp.exp(log_factor)
    values |= {
        "error": jnp.asarray(error),
        "input_error": jnp.asarray(input_error),
        "mass_function_error": of_masses,
        "members": members,
        "factor": factor,
        "factor_error": frozen(factor) * error / together(counts)[1],
        "amplitude": factor * getattr(runs.spectrum, "amplitude", np.nan),
    }
    if mode.knows_values and np.isfinite(frozen(values["ln_f_pbh"])):
        _warn(runs.fixed, law, *frozen((field, universe, counts, log_variance, values)))
    return values


def _warn(
    runs: Simulations, law: ScalingLaw, field: Field, universe: Universe, counts: list[Census],
    log_variance: Any, values: dict[str, Any],
) -> None:  # fmt: skip
    texts = cautions.about(runs, field, counts[np.argmax(together(counts)[2])], values)
    if law.threshold is not None:
        rough = troughs.share_by_depth(field, universe, counts[0], float(log_variance))
        texts += [cautions.TROUGHS] * (rough > 0.1)
    for text in texts:
        warnings.warn(text, PhysicsWarning, stacklevel=4)
