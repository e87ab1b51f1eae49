"""The local optima of a spectrum: where to start each descent, and what it found."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import frozen, is_traced
from pbhjax._jax.types import Scalar
from pbhjax.errors import InputError, UnresolvedError
from pbhjax.population.descent import descent
from pbhjax.population.descent.basis import LOG_RADII, LONG_RADII, Basis
from pbhjax.population.descent.pins import Radius
from pbhjax.population.model.simulations import Measured, Simulations
from pbhjax.profiles.spectra import modes
from pbhjax.profiles.spectra.filtered import Gaussians
from pbhjax.profiles.spectra.smoothing import smoothed

# A scale is tried if its compaction fluctuates by this share of the most, and is set off from
# stronger scales by a dip of this share.
_STRONG, _DIP = 0.6, 0.01
# A crossover lowers thresholds to no less than this share.
_SOFTENING = 0.85
# ln(r_m/R) for the radius R at which the Gaussian window finds a single wavenumber: 2.74 over 2.
_WINDOW_SHIFT = 0.31
_smoothed = quickly_compiled(smoothed)


class LocalOptimum(NamedTuple):
    shape: Gaussians  # whose ∫ P b² d ln k is the variance of P
    mu_c: Measured
    nu: float  # at unit variance
    error: float  # relative, from the iteration and the basis
    r_m: float
    steps: int


def deviations(runs: Simulations) -> tuple[np.ndarray, np.ndarray]:
    """ln R, and a Gaussian window's deviation of the compaction there, at unit variance."""
    log_k, weights = frozen(runs.spectrum).weighted_modes()
    centre = modes.central(log_k, weights)
    sums = _smoothed(log_k, weights / weights.sum(), "gaussian", centre)
    return modes.LOG_RADII - float(centre), np.sqrt(np.maximum(np.asarray(sums[2]), 1e-16))


def _scales(runs: Simulations) -> list[float]:
    """ln r_m to start from: near each peak of the spectrum, and any crossover of the fluid."""
    from scipy.signal import find_peaks

    log_radii, size = deviations(runs)
    scales = []
    for top in find_peaks(size, _STRONG * size.max(), prominence=_DIP * size.max())[0]:
        # The middle of a plateau, in which rounding places the top.
        low = np.flatnonzero(size < (1 - _DIP / 2) * size[top])
        ends = low[low < top].max(initial=0), low[low > top].min(initial=len(size) - 1)
        scales.append(float(log_radii[sum(ends) // 2]) + _WINDOW_SHIFT)
    if runs.has_epochs:
        near = log_radii[size > _SOFTENING * size.max()][::25]
        masses = runs.fluid.horizon_mass_at(
            runs.spectrum.k_unit_in_mpc * runs.cosmology.stretch / np.exp(near)
        )
        w = np.array([runs.fluid.law(mass).background(jnp.ones(())).w for mass in masses])
        if np.ptp(w) > 0.02 and np.abs(near[w.argmin()] - np.array(scales)).min(initial=9) > 0.7:
            scales.append(float(near[w.argmin()]))
    return sorted(set(scales))


def basis_at(runs: Simulations, log_radius: float, radii: Any = LOG_RADII) -> Basis:
    spectrum = runs.spectrum
    unit = np.asarray(spectrum.k_unit_in_mpc * runs.cosmology.stretch)
    if not spectrum.gaussian_map.is_identity():
        radii = np.append(radii, LONG_RADII)
    blank = modes.Modes.blank(spectrum, np.ones(()), unit)
    return Basis.of(*spectrum.weighted_modes(), log_radius, blank, radii)


def starts(runs: Simulations, basis: Basis, log_radius: float) -> list[np.ndarray]:
    """A Gaussian profile; and a ringing one, which may be all that collapses at a negative fnl."""
    log_k, weights = map(np.asarray, runs.spectrum.weighted_modes())
    x = np.minimum(log_k + log_radius, 5.0)
    windows = [np.exp(2 * x - np.exp(2 * x) / 4), np.exp(-((x - 1) ** 2) / (2 * 0.25**2))]
    return [basis.values.T @ (np.sqrt(weights) * b) for b in windows]


def find(
    runs: Simulations, tol: float, pin: Radius | None = None, near: float | None = None
) -> list[LocalOptimum]:
    """Every local optimum that is found, the likeliest first. They carry no derivatives.

    With `near`, only from that ln r_m.
    """
    runs = runs.fixed.standard(same_place=True, same_rows=True)
    task = "optima", runs.spectrum, runs.cosmology.stretch, tol, pin, near
    return runs.recall(task, lambda: _search(runs, tol, pin, near))


def _search(
    runs: Simulations, tol: float, pin: Radius | None, near: float | None
) -> list[LocalOptimum]:
    found: list[LocalOptimum] = []
    failure = UnresolvedError("the spectrum has no peak within 7 decades of its centre")
    for scale in [pin.log_radius] if pin else _scales(runs) if near is None else [near]:
        basis = basis_at(runs, scale)
        for start in starts(runs, basis, scale):
            try:
                end = descent.descend(runs, basis, start, tol, pin)
                best = finished(runs, basis, end, tol)
                if pin and abs(np.log(best.r_m) - scale) > 0.02:
                    raise UnresolvedError(
                        "the spectrum has too little power to peak at this radius"
                    )
            except (UnresolvedError, InputError) as error:
                failure = UnresolvedError(str(error), getattr(error, "result", None))
                continue
            found.append(best)
            # Only a map that turns over may have a likelier profile, from the ringing start.
            if not np.isfinite(runs.spectrum.gaussian_map.turning_point()):
                break
    if not found:
        raise failure
    distinct: list[LocalOptimum] = []
    for best in sorted(found, key=lambda optimum: optimum.nu):
        apart = (
            abs(np.log(best.r_m / other.r_m)) > 0.2 or best.nu > other.nu * (1 + 5 * tol)
            for other in distinct
        )
        if all(apart):
            distinct.append(best)
    return distinct


def finished(runs: Simulations, basis: Basis, end: descent.Descent, tol: float) -> LocalOptimum:
    """With the threshold of the profile as users get it."""
    nu, guess = np.linalg.norm(end.a), basis.centre(end.a)
    shape = basis.filter(end.a / nu)
    mu_c = runs.threshold(shape, float(np.clip(tol / 8, 1e-6, 1e-4)), guess)
    r_m = float(runs.radius(shape, mu_c.value))
    return LocalOptimum(shape, mu_c, float(nu * mu_c.value / guess), end.error, r_m, end.steps)


def significance(runs: Simulations, best: LocalOptimum) -> Scalar:
    """ν, with its derivatives.

    At an optimum the profile may be held fixed, so δν²/ν² = -∫ b² δP/∫ b² P needs no simulation. A
    change of the map or of the fluid moves its threshold, which does.
    """
    log_k, weights = runs.spectrum.weighted_modes()
    variance, norm = frozen(weights.sum()), jnp.sum(weights * best.shape.b(log_k) ** 2)
    nu = best.nu * jnp.sqrt(frozen(norm) / norm / variance)
    mapped = {name: getattr(runs.spectrum, name) for name in ("fnl", "log_ng", "non_gaussianity")}
    if not is_traced((mapped, runs.fluid)):
        return nu
    held = runs._replace(spectrum=frozen(runs.spectrum).with_fields(**mapped))
    return nu * held.with_derivatives(best.shape, best.mu_c) / best.mu_c.value
