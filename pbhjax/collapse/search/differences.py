"""A threshold's derivatives from searches on both sides, for a stiff fluid.

Near its threshold the tangent of a run grows by many orders, in a way that two grids agree on.
"""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.types import Flag
from pbhjax.collapse.search.sensitivity import AGREEMENT, warn_of_rough
from pbhjax.errors import AccuracyWarning, InputError
from pbhjax.physics.matter.law import Law
from pbhjax.solver.inputs import Physics

# Tangents are good at this w, and off by a quarter at 0.5.
_STIFF = 0.45
# A core near its threshold gets as dense as the background was so many e-folds before t_H.
_EFOLDS = np.array([0.0, -3.0])
# The first step changes no number by more than this share of it, or of 1 if it is smaller.
_FIRST_STEP = 0.08
# A step goes at most this share of the way to the end of a parameter's range. If that changes its
# number by less than the second share, as for β = 1, all steps go away from that end.
_OF_RANGE, _CRAMPED = 0.5, 0.02
# A step is resized until μ_c changes by so many times the noise of its brackets, or else by the
# least of these shares; and by no more than the largest.
_CLEAR, _LEAST_CHANGE, _LARGEST_CHANGE = 150.0, 0.02, 0.2
_RESIZE, _MOST_RESIZES, _MOST_HALVINGS = 6.0, 6, 5
_ROUGH = 0.03  # an error above this share of a derivative is warned of
_TINY = 1e-200

# From moved inputs to their μ_c and half the width of its bracket; NaN if unresolved.
Search = Callable[[Physics], tuple[float, float]]


@quickly_compiled
def tangents_diverge(law: Law) -> Flag:
    return jnp.any(law.makeup(jnp.asarray(_EFOLDS)).w > _STIFF)


class _Stencil(NamedTuple):
    offsets: np.ndarray  # in steps
    weights: np.ndarray


_CENTRAL = _Stencil(np.array([-1.0, 1.0]), np.array([-0.5, 0.5]))
_FORWARD = _Stencil(np.array([0.0, 1.0, 2.0]), np.array([-1.5, 2.0, -0.5]))
_BACKWARD = _Stencil(-_FORWARD.offsets, -_FORWARD.weights)


class _Difference(NamedTuple):
    slope: float
    noise: float  # in the slope, from the brackets
    change: float  # of μ_c over the stencil


class _Line:
    """The thresholds along one direction."""

    def __init__(self, search: Search, physics: Physics, direction: Physics, mu_c: float):
        self.physics, self.direction, self.mu_c = physics, direction, mu_c
        self.threshold = functools.cache(lambda distance: search(self.moved(distance)))

    def moved(self, distance: float) -> Physics:
        pair = self.physics, self.direction
        return jax.tree.map(lambda value, change: np.asarray(value + distance * change), *pair)

    def rate(self, least_size: float) -> float:
        """The fastest relative change of any number, which counts as at least so large."""
        pairs = zip(jax.tree.leaves(self.physics), jax.tree.leaves(self.direction), strict=True)
        sizes = [(np.abs(v).max(), np.abs(change).max()) for v, change in pairs if change.any()]
        return float(max((change / max(size, least_size) for size, change in sizes), default=0.0))

    def _is_in_range(self, distance: float) -> bool:
        try:
            for part in self.moved(distance):
                part._validate()
        except InputError:
            return False
        return True

    def within_range(self, stencil: _Stencil, step: float) -> float:
        """That step, or a shorter one."""
        while step and not all(map(self._is_in_range, stencil.offsets * step / _OF_RANGE)):
            step /= 2
        return step

    def difference(self, stencil: _Stencil, step: float) -> _Difference:
        values, half_widths = np.transpose([*map(self.threshold, stencil.offsets * step)])
        noise = np.linalg.norm(stencil.weights * half_widths)
        change = np.ptp([*values, self.mu_c])
        return _Difference(stencil.weights @ values / step, float(noise / step), change)


def _stencil(line: _Line, step: float) -> _Stencil:
    allowed = line.within_range(_CENTRAL, step)
    if allowed == step or allowed * line.rate(_TINY) > _CRAMPED:
        return _CENTRAL
    return max(_FORWARD, _BACKWARD, key=lambda stencil: line.within_range(stencil, step))


def _resized(line: _Line, stencil: _Stencil, step: float) -> float:
    """Until μ_c changes clearly but modestly, however weak or strong the parameter is."""
    step, longest, size = line.within_range(stencil, step), np.inf, abs(line.mu_c)
    for _ in range(_MOST_RESIZES):
        found = line.difference(stencil, step)
        if not found.change < _LARGEST_CHANGE * size:
            step = longest = step / _RESIZE
        elif found.change < min(_CLEAR * found.noise * step, _LEAST_CHANGE * size):
            step = max(step, line.within_range(stencil, min(_RESIZE * step, longest)))
    return step


def slope(search: Search, physics: Physics, direction: Physics, mu_c: float) -> float:
    """A difference, whose step is halved until that changes it by no more than its noise."""
    line = _Line(search, physics, direction, mu_c)
    if not (rate := line.rate(1.0)):
        return 0.0
    stencil = _stencil(line, _FIRST_STEP / rate)
    step = _resized(line, stencil, _FIRST_STEP / rate)
    for halvings in range(_MOST_HALVINGS):
        long, short = (line.difference(stencil, step / 2**n) for n in (halvings, halvings + 1))
        gap = abs(long.slope - short.slope)
        if gap <= long.noise + short.noise + AGREEMENT * abs(short.slope):
            # What noise leaves of the gap is curvature, of which the short step has a quarter.
            bent = 4 / 3 * max(gap - short.noise, 0.0)
            error, best = min((long.noise + bent, long), (short.noise + bent / 4, short))
            if error > _ROUGH * abs(best.slope):
                warn_of_rough(best.slope, best.slope + error)
            return float(best.slope)
    text = (
        "a derivative of the threshold is NaN: the searches beside it disagree, are unresolved, or "
        "ran out of the time_limit"
    )
    warnings.warn(text, AccuracyWarning, stacklevel=1)
    return np.nan
