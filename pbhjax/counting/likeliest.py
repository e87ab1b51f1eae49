"""The spherical profile that the Gaussian field produces most often, among all that collapse."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._types import ScalarLike
from pbhjax._validation import frozen, require
from pbhjax.analysis import calls
from pbhjax.analysis.driver import Progress
from pbhjax.counting import descent
from pbhjax.counting.basis import Basis
from pbhjax.counting.family import smoothed
from pbhjax.counting.results import Likeliest
from pbhjax.counting.simulations import Measured, Simulations, prepared
from pbhjax.errors import InputError, Status, UnresolvedError
from pbhjax.evolution.run import Physics
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.profiles.filtered import Gaussians
from pbhjax.profiles.spectrum import Spectrum
from pbhjax.tables import curves

# A scale is tried if its compaction fluctuates by this share of the most, and is set off from
# stronger scales by a dip of this share.
_STRONG, _DIP = 0.6, 0.01
# A crossover lowers thresholds by at most this.
_SOFTENING = 0.85


class Optimum(NamedTuple):
    shape: Gaussians  # whose ∫ P b² d ln k is the variance of P
    mu_c: Measured
    nu: float  # at unit variance
    error: float  # relative, from the iteration and the basis
    r_m: float
    steps: int


def deviations(runs: Simulations) -> tuple[np.ndarray, np.ndarray]:
    """ln R, and a Gaussian window's deviation of the compaction there, at unit variance."""
    log_k, weights = frozen(runs.spectrum)._modes()
    sums, log_radii = smoothed(log_k, weights / weights.sum(), "gaussian")
    return log_radii, np.sqrt(np.maximum(np.asarray(sums[2]), 1e-16))


def _scales(runs: Simulations) -> list[float]:
    """ln r_m of each peak of the spectrum, and of a crossover that softens the fluid."""
    from scipy.signal import find_peaks

    log_radii, size = deviations(runs)
    scales = []
    for top in find_peaks(size, _STRONG * size.max(), prominence=_DIP * size.max())[0]:
        # The middle of a plateau, in which rounding places the top.
        low = np.flatnonzero(size < (1 - _DIP / 2) * size[top])
        ends = low[low < top].max(initial=0), low[low > top].min(initial=len(size) - 1)
        scales.append(float(log_radii[sum(ends) // 2]) + 0.2)
    if "horizon_mass" in runs.fluid.parameters and np.isnan(runs.fluid.parameters["horizon_mass"]):
        near = log_radii[size > _SOFTENING * size.max()][::25]
        w = np.array(
            [runs.fluid.law(runs.horizon_mass(np.exp(x))).background(jnp.ones(())).w for x in near]
        )
        if np.ptp(w) > 0.02 and np.abs(near[w.argmin()] - np.array(scales)).min(initial=9) > 0.7:
            scales.append(float(near[w.argmin()]))
    return scales


def basis_at(runs: Simulations, log_radius: float) -> Basis:
    spectrum = runs.spectrum
    unit = np.asarray(spectrum._unit * runs.cosmology.stretch)
    return Basis.of(*spectrum._modes(), log_radius, (spectrum.fnl, spectrum.log_ng, unit))


def starts(runs: Simulations, basis: Basis, log_radius: float) -> list[np.ndarray]:
    """A Gaussian profile; and a ringing one, which may be all that collapses at a negative fnl."""
    log_k, weights = map(np.asarray, runs.spectrum._modes())
    x = np.minimum(log_k + log_radius, 5.0)
    windows = np.exp(2 * x - np.exp(2 * x) / 4), np.exp(-((x - 1) ** 2) / (2 * 0.25**2))
    return [basis.values.T @ (np.sqrt(weights) * b) for b in windows]


def optima(runs: Simulations, tol: float, log_radius: float | None) -> list[Optimum]:
    """Every local optimum that is found, the likeliest first. They carry no derivatives."""
    runs = runs.fixed
    log_k, weights = runs.spectrum._modes()
    numbers = np.asarray(log_k)[::16], np.log(np.asarray(weights / weights.max())[::16] + 1e-30)
    skew = runs.spectrum.fnl, runs.spectrum.log_ng, runs.spectrum._unit * runs.cosmology.stretch
    label = "optima", tol, log_radius is None
    return runs.recall(
        label, (numbers, skew, log_radius or 0.0), lambda: _optima(runs, tol, log_radius)
    )


def _optima(runs: Simulations, tol: float, log_radius: float | None) -> list[Optimum]:
    found: list[Optimum] = []
    failure = UnresolvedError("the spectrum has no peak within 7 decades of its centre")
    for scale in _scales(runs) if log_radius is None else [log_radius]:
        basis, here = basis_at(runs, scale), []  # type: ignore[var-annotated]
        for start in starts(runs, basis, scale):
            if here and not runs.spectrum.fnl < 0:
                break
            try:
                here.append(
                    finished(
                        runs,
                        basis,
                        descent.descend(runs, basis, start, tol, log_radius is not None),
                        tol,
                    )
                )
            except (UnresolvedError, InputError) as error:
                failure = UnresolvedError(str(error), getattr(error, "result", None))
        found += here
    if not found:
        raise failure
    distinct: list[Optimum] = []
    for best in sorted(found, key=lambda optimum: optimum.nu):
        if all(
            abs(np.log(best.r_m / other.r_m)) > 0.2 or abs(best.nu / other.nu - 1) > 5 * tol
            for other in distinct
        ):
            distinct.append(best)
    if log_radius is not None and abs(np.log(distinct[0].r_m) - log_radius) > 0.02:
        raise UnresolvedError(
            f"the spectrum has too little power for a peak at this radius: the likeliest profile "
            f"peaks at {distinct[0].r_m:.3g} instead"
        )
    return distinct


def finished(runs: Simulations, basis: Basis, end: descent.Descent, tol: float) -> Optimum:
    """With the threshold of the profile as users get it."""
    nu, guess = np.linalg.norm(end.a), basis.centre(end.a)
    shape = basis.filter(end.a / nu)
    mu_c = runs.threshold(shape, float(np.clip(tol / 8, 1e-6, 1e-4)), guess)
    r_m = float(runs.radius(shape, mu_c.value))
    return Optimum(shape, mu_c, float(nu * mu_c.value / guess), end.error, r_m, end.steps)


def significance(runs: Simulations, best: Optimum, tol: float) -> tuple[Any, Any]:
    """ν and μ_c, with their derivatives.

    At an optimum the profile may be held fixed, so δν² = -∫ b² δP d ln k needs no simulation.
    """
    log_k, weights = runs.spectrum._modes()
    variance, norm = frozen(weights.sum()), jnp.sum(weights * best.shape.b(log_k) ** 2)
    skew = {name: runs.spectrum._slot(name) for name in ("fnl", "log_ng")}
    held = runs._replace(spectrum=frozen(runs.spectrum).replace(**skew))
    mu_c = held.threshold(best.shape, float(np.clip(tol / 8, 1e-6, 1e-4)), best.mu_c.value).value
    return best.nu * mu_c / frozen(mu_c) * jnp.sqrt(frozen(norm) / norm / variance), mu_c


def likeliest_profile(
    spectrum: Spectrum,
    fluid: Fluid | None = None,
    *,
    radius: ScalarLike | None = None,
    tol: ScalarLike = 1e-3,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
) -> Likeliest:
    """Find the likeliest spherical profile that collapses, and its significance ν.

    Its probability goes as exp(-ν²/2). `nu` is differentiable with respect to the parameters of
    the spectrum and the fluid; the other fields carry no derivatives.

    radius: an r_m to hold the profile to, in the unit of 1/k.
    tol: the largest acceptable relative error in ν.
    settings, throw, progress: as for `find_threshold`.
    """
    runs = prepared("likeliest_profile", spectrum, fluid, settings, progress)
    given = calls.positive("tol", tol)
    require("tol", given, lambda tol: tol >= 1e-5, "be at least 1e-5")
    log_radius = None if radius is None else float(np.log(frozen(calls.positive("radius", radius))))
    try:
        found = optima(runs, float(given), log_radius)
    except UnresolvedError as failure:
        return calls.finish(Likeliest.blank(runs, given, failure), throw)

    best, fixed = found[0], runs.fixed
    nu, (log_k, weights) = significance(runs, best, float(given))[0], fixed.spectrum._modes()
    error, scale = best.error + best.mu_c.error, np.sqrt(float(weights.sum()))
    norms = [
        jnp.sum(w * best.shape.b(k) ** 2)
        for k, w in (s._modes() for s in fixed.spectrum._readings())
    ]
    table = curves.spread(np.sqrt(np.array(norms)) / scale - 1) if norms else 0.0
    profiles = [
        fixed.profile(each.shape, each.mu_c.value)._with(spectrum=fixed.spectrum) for each in found
    ]
    seen = [calls.inspect(Physics(profile, fixed.fluid).solvable())[0] for profile in profiles]
    rows = [
        (each.nu / scale, each.r_m, s.survey.compaction(s.w))
        for each, s in zip(found, seen, strict=True)
    ]
    # The window is known where the spectrum has power, and within the reach of the basis.
    known = np.asarray(log_k)[
        (weights > 1e-6 * weights.max()) & (np.abs(log_k + np.log(best.r_m)) < 3.5)
    ]
    k = np.linspace(known.min(), known.max(), 256)
    result = Likeliest(
        profiles[0],
        fixed.fluid,
        settings,
        given,
        jnp.asarray(Status.OK if error <= given else Status.NOT_CONVERGED, int),
        nu=nu,
        error=np.asarray(error * rows[0][0]),
        input_error=np.asarray((best.mu_c.input_error + table) * rows[0][0]),
        mu_c=np.asarray(best.mu_c.value),
        delta_c=np.asarray(rows[0][2]),
        k=np.exp(k),
        window=np.asarray(best.shape.b(k)) * best.nu / scale**2,
        optima=np.array(rows),
        steps=jnp.asarray(best.steps, int),
        **calls.scales(Physics(profiles[0], fixed.fluid), seen[0]),
    )
    return calls.finish(result, throw)
