"""Conditions that hold a profile to one scale while its likeliest shape is sought."""

from typing import NamedTuple

import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.types import Values
from pbhjax.errors import UnresolvedError
from pbhjax.numerics.jets import jet
from pbhjax.population.descent.basis import Basis
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.spectra.modes import LOG_RADII

# Short waves can make any radius a stationary point of -r ζ′ at little cost. A peak must therefore
# bend by this much in ln r, a tenth of a Gaussian profile's.
_BEND = 0.4
_MIDDLE = len(LOG_RADII) // 2
# Samples of a profile: around its peak, and beyond that out to 7 r_m.
_FLANKS = _MIDDLE + np.r_[-300:0:10, 10:61:10]
_OUTSIDE = _MIDDLE + np.arange(60, 500, 15)


@quickly_compiled
def _derivatives(map: NonGaussianity, gaussian: Values) -> tuple[Values, Values]:
    """F′ and F″."""
    return jet(map, map.short_of_pole(gaussian, 1e-3))[1:]


class Planes(NamedTuple):
    """rows @ a = offsets for the first `equal` rows, and ≥ for the rest."""

    rows: np.ndarray
    offsets: np.ndarray
    equal: int

    def closest(self, point: np.ndarray) -> np.ndarray:
        """By Lawson and Hanson's reduction to non-negative least squares."""
        from scipy.optimize import nnls

        system = np.column_stack([self.rows, self.offsets - self.rows @ point])
        system /= np.linalg.norm(self.rows, axis=1)[:, None] + 1e-300
        system, last = np.vstack([system, -system[: self.equal]]).T, np.eye(len(point) + 1)[-1]
        residual = system @ nnls(system, last, maxiter=10_000)[0] - last
        if not residual[-1] < -1e-9:
            raise UnresolvedError("the spectrum has too little power for a peak at this radius")
        return point - residual[:-1] / residual[-1]


class Radius(NamedTuple):
    """-r ζ′ has its highest peak here, and none further in."""

    log_radius: float

    def planes(self, basis: Basis, a: np.ndarray) -> Planes:
        value, slope, bend = basis.samples.transpose(1, 2, 0)
        zeta, steep = value @ a[:, None], slope @ a[:, None]
        gain, rise = map(np.asarray, _derivatives(basis.blank.gaussian_map, zeta))
        # -r ζ′ and its slope in ln r are these rows times a, for ζ's present non-Gaussian terms.
        height, rising = -gain * slope, -gain * (slope + bend) - rise * steep * slope
        u = LOG_RADII[_FLANKS, None]
        least = _BEND * np.abs(u) * np.exp(3 * np.minimum(u, 0)) * height[_MIDDLE]
        around = -np.sign(u) * rising[_FLANKS] - least
        rows = np.vstack([rising[_MIDDLE], around, height[_MIDDLE] - height[_OUTSIDE]])
        return Planes(rows, np.zeros(len(rows)), 1)


def held(pin: Radius | None, basis: Basis, a: np.ndarray, size: int) -> np.ndarray:
    """A vector near `a` that obeys the pin, in the first `size` functions."""
    for _ in range(12):
        if pin is not None:
            rows, offsets, equal = pin.planes(basis, a)
            step = Planes(rows[:, :size], offsets, equal).closest(a[:size]) - a[:size]
            reach = np.linalg.norm(step) / np.linalg.norm(a)
            a = a + np.pad(step, (0, len(a) - size)) / max(1, reach / 0.4)
    return a
