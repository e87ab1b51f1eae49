"""How far a sideways move lifts a profile above the collapse boundary.

The radius L of the first trapped sphere tells, since it vanishes at the boundary. In a fluid it is
a power of the height above it. A scalar field echoes, so that L rises and falls on the way. But
everywhere its slope along a move is the move's lift times its slope along the amplitude.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pbhjax.population.count.field import Field
from pbhjax.population.count.window_basis import Window
from pbhjax.population.model.simulations import Measured, Simulations
from pbhjax.profiles.spectra.filtered import Filtered

# The runs lie this far above the threshold, relatively. Further up, the normal is biased.
_CLEARANCE = 1.5e-3
# With a field, the first of these serves at which d ln L/d ln μ is so steep, or else the steepest.
# A move also changes ln L directly, by about twice its size, which tilts the normal by 2/steepness.
_ECHOING_CLEARANCES, _STEEP = (8e-4, 4e-4, 1.6e-3, 2e-4, 3e-3), 300.0


class Neighbourhood(NamedTuple):
    """Of a `point` on the boundary. Profiles are vectors, as in `tangent.py`."""

    runs: Simulations
    field: Field
    x: float
    centre: np.ndarray  # a profile's ζ_G(0) is this times its vector
    point: np.ndarray
    found: Measured  # the point's threshold

    def lifts(self, moves: np.ndarray, finer: bool) -> np.ndarray | None:
        """Relative to the amplitude; None if no grid can tell. `finer` skips the coarsest."""
        brackets, is_fluid = self.found.brackets, self.runs.fluid.scalar_field is None
        measure = self._from_radii if is_fluid else self._from_slopes
        for level in np.flatnonzero(np.isfinite(brackets).all(axis=1))[int(finer) : 3]:
            if (lifts := measure(moves, level)) is not None:
                return lifts
        return None

    def _profile(self, vector: np.ndarray) -> Filtered:
        shape = Window(np.asarray(self.x), vector).dilated(-self.field.log_mean_k)
        return self.runs.profile(shape, np.asarray(self.centre @ vector))

    def _from_radii(self, moves: np.ndarray, level: int) -> np.ndarray | None:
        """Two runs along the point give the power of the height."""
        start = self.point * self.found.brackets[level].mean() / self.found.value

        def radius(move: np.ndarray) -> float:
            return self.runs.trapped_radius(self._profile((1 + _CLEARANCE) * start + move), level)

        near, far = self.runs.each(radius, [0 * start, _CLEARANCE * start])
        if not 0 < near < far:
            return None
        radii, signs = np.array(self.runs.each(radius, list(moves))), np.ones(len(moves))
        # A move that ends below the threshold is made the other way.
        signs[again := ~(radii > 0)] = -1
        radii[again] = self.runs.each(radius, list(-moves[again]))
        if not np.all(radii > 0):
            return None
        # The height doubles from `near` to `far`, so it is _CLEARANCE 2^(ln radius, so scaled).
        return signs * _CLEARANCE * (2 ** (np.log(radii / near) / np.log(far / near)) - 1)

    def _from_slopes(self, moves: np.ndarray, level: int) -> np.ndarray | None:
        low, high = self.found.brackets[level] / self.found.value
        if high - low > _CLEARANCE:  # this grid does not get near the boundary
            return None

        def slope(start: np.ndarray, move: np.ndarray) -> float:
            return self.runs.trapped_slope(self._profile(start), self._profile(start + move), level)

        best, steepest = self.point, 0.0
        for clearance in _ECHOING_CLEARANCES:
            start = high * (1 + clearance) * self.point
            if abs(steepness := slope(start, start)) > abs(steepest):
                best, steepest = start, steepness
            if abs(steepest) > _STEEP:
                break
        if not steepest:
            return None
        lifts = np.array(self.runs.each(partial(slope, best), list(moves))) / steepest
        return lifts if np.isfinite(lifts).all() else None
