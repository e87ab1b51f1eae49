"""The largest amplitude of P that bounds on the black holes allow: at one k, or along many."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import ScalarLike
from pbhjax._validation import as_number, one_positive_number, require
from pbhjax.collapse.driver import Progress
from pbhjax.collapse.result import finish
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import InputError, PhysicsWarning, Status, UnresolvedError
from pbhjax.physics.bounds import Bound
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.population.abundance import MethodName, Smoothing, abundance, posed
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.limits.constraints import Constraints
from pbhjax.population.limits.results import Limit
from pbhjax.population.limits.sliding import LimitAt, Sliding
from pbhjax.population.results import Amplitude
from pbhjax.profiles.spectra.peaked import Peaked
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.solver.settings import Settings

_MOST_POINTS = 10_000
# In 1/Mpc: from far beyond today's horizon to far beyond any hole that a bound can see.
_WAVENUMBERS = np.array([1e-10, 1e40])


def _peak(spectrum: Spectrum) -> tuple[float, float]:
    """The k at which P is highest, in the middle of a flat top; and its amplitude."""
    if isinstance(spectrum, Peaked):
        return float(spectrum.k_peak), float(spectrum.amplitude)
    log_k = np.asarray(spectrum.even_log_k())
    power = np.asarray(spectrum.power(np.exp(log_k)))
    top = np.flatnonzero(power >= (1 - 1e-9) * power.max())
    return float(np.exp(log_k[top[len(top) // 2]])), float(power.max())


def _settled(point: LimitAt, tolerance: Tolerance) -> LimitAt:
    """Without a failure that only says that the aim was missed, if the error will do."""
    settles = point.is_only_rough and point.error <= tolerance.loosest
    return point._replace(failure=None) if settles else point


def _status(points: list[LimitAt]) -> tuple[Any, str]:
    failures = [point.failure for point in points if point.failure]
    if not failures:
        return np.asarray(Status.OK), ""
    late = Status.TIME_LIMIT in failures
    cause = Status.TIME_LIMIT.message if late else str(failures[0])
    status = Status.TIME_LIMIT if late else Status.NOT_CONVERGED
    return np.asarray(status), f"at {len(failures)} of {len(points)} points, {cause}"


def amplitude_limit(
    spectrum: Spectrum,
    k_peaks: ArrayLike,
    bounds: Sequence[Bound] | Bound = (),
    fluid: Fluid | None = None,
    *,
    method: MethodName = "likeliest",
    law: ScalingLaw | None = None,
    smoothing: Smoothing | None = None,
    cosmology: Cosmology | None = None,
    tol: ScalarLike | None = None,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Limit:
    """The largest amplitude that keeps f_PBH ≤ 1 and meets every bound, as P slides along k.

    Each bound sees the whole mass function. Holes that have evaporated are no dark matter, so where
    no bound reaches them there is no limit. Nor is there one if nothing binds while ν exceeds 3.

    Args:
        k_peaks: where to put the peak of P, in the spectrum's unit of k.
        tol: the largest acceptable relative error in the amplitude. Without one, the call aims for
            0.05, and warns if it has to settle for more.
        method: as for `abundance`.
        law: as for `abundance`.
        smoothing: as for `abundance`.
        cosmology: as for `abundance`.
        settings: as for `abundance`.
        throw: as for `abundance`.
        progress: as for `abundance`.
        time_limit: as for `abundance`.
    """
    if Mode.of(spectrum, fluid, law, k_peaks, tol) is not Mode.EAGER:
        raise InputError("amplitude_limit has no derivatives, and cannot run under jit or vmap")
    job = posed(
        spectrum, fluid, method, law, smoothing, bounds, cosmology, settings, progress, time_limit
    )
    k_peaks, tolerance = np.atleast_1d(as_number("k_peaks", k_peaks)), Tolerance.of("limit", tol)
    tol = tolerance.aim
    require("tol", tol, lambda tol: tol >= 1e-3, "be at least 1e-3")
    require("k_peaks", k_peaks, lambda k: k > 0, "be positive")
    low, high = _WAVENUMBERS / job.runs.spectrum.k_unit_in_mpc
    require("k_peaks", k_peaks, lambda k: (k >= low) & (k <= high), f"lie in [{low:g}, {high:g}]")
    if k_peaks.ndim != 1 or not 0 < len(k_peaks) <= _MOST_POINTS:
        raise InputError(f"k_peaks must be a list of 1 to {_MOST_POINTS:,} wavenumbers")

    own_k, own_amplitude = _peak(job.runs.spectrum)
    shifts = np.log(k_peaks / own_k)
    sliding = Sliding(job.counting, job.runs, job.law, Constraints(job.bounds), float(tol))
    points = [_settled(point, tolerance) for point in sliding.points(shifts)]
    tol = tolerance.met(max((point.error for point in points if not point.failure), default=0.0))
    for text in sliding.cautions(shifts, points):
        warnings.warn(text, PhysicsWarning, stacklevel=2)

    def column(value: Any) -> np.ndarray:
        return np.array([np.nan if point.at is None else value(point.at) for point in points])

    reached = np.exp([point.log_factor for point in points])
    missed = [isinstance(point.failure, UnresolvedError) for point in points]
    factor, finite = np.where(missed, np.nan, reached), np.where(np.isinf(reached), 0.0, reached)
    status, cause = _status(points)
    result = Limit(
        job.runs.spectrum, job.runs.fluid, settings, tol, status,
        k_peak=k_peaks,
        factor=factor,
        amplitude=factor * own_amplitude,
        error=finite * [point.error for point in points],
        input_error=finite * [point.input_error for point in points],
        f_pbh=column(lambda at: np.exp(at.found.ln_f)),
        mean_mass=column(lambda at: np.exp(at.found.log_mean_mass)),
        constraint=np.array([-1 if point.at is None else point.at.binding for point in points]),
        cause=cause,
        **job.labels,
    )  # fmt: skip
    return finish(result, throw, tolerance)


def _as_amplitude(found: Any) -> Amplitude:
    shared = {
        f.name: getattr(found, f.name) for f in dataclasses.fields(Amplitude) if f.name != "binding"
    }
    scale = frozen(found.factor_error / found.error)
    shared |= {"error": found.factor_error, "input_error": scale * found.input_error}
    return Amplitude(**shared)


def required_amplitude(
    spectrum: Spectrum, fluid: Fluid | None = None, *, f_pbh: ScalarLike = 1.0, **options: Any
) -> Amplitude:
    """The factor on P that gives this f_PBH. The options are those of `abundance`.

    That f_PBH includes any holes that have evaporated.
    If it would break one of the `bounds`, it is the largest factor that breaks none. The result
    then names that bound as `binding`, its `f_pbh` is lower than was asked, and a warning says so.
    """
    found = abundance(spectrum, fluid, f_pbh=one_positive_number("f_pbh", f_pbh), **options)
    limits, mode = frozen(found.bound_limits), Mode.of(found)
    if len(limits) and not mode.knows_values:
        raise InputError("required_amplitude with bounds cannot run under jit or vmap")
    if not len(limits) or limits.min() >= frozen(found.f_pbh):
        return _as_amplitude(found)
    if mode is not Mode.EAGER:
        raise InputError("the amplitude that a bound allows has no derivatives; leave out bounds")

    names = (
        "method",
        "law",
        "smoothing",
        "bounds",
        "cosmology",
        "settings",
        "progress",
        "time_limit",
    )
    job = posed(spectrum, fluid, **{name: options[name] for name in names if name in options})
    constraints = Constraints(job.bounds, float(found.f_pbh), lasting=False)
    sliding = Sliding(job.counting, job.runs, job.law, constraints, float(found.tol) / 5)
    (point,) = sliding.points(np.zeros(1))
    if point.at is None or point.failure:
        failure = point.failure or UnresolvedError("no amplitude just meets the bounds")
        return finish(Amplitude.blank(job.runs, found.tol, failure), options.get("throw", True))
    name = ["", *job.labels["bound_names"].splitlines()][point.at.binding]
    factor, lower = jnp.exp(point.log_factor), jnp.exp(point.at.found.ln_f)
    warnings.warn(f"the bound {name} allows only f_PBH = {lower:.3g}", PhysicsWarning, stacklevel=2)
    return dataclasses.replace(
        _as_amplitude(found),
        profile=job.runs.spectrum.scaled(factor),
        factor=factor,
        error=factor * point.error,
        input_error=factor * point.input_error,
        amplitude=found.amplitude * factor / found.factor,
        f_pbh=lower,
        mean_mass=jnp.exp(point.at.found.log_mean_mass),
        binding=name,
    )
