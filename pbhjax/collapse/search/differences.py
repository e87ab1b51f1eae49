"""A threshold's derivatives from searches on both sides, for a stiff fluid.

Near its threshold the tangent of a run grows by many orders, in a way that two grids agree on.
"""

import warnings
from collections.abc import Callable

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
# The first step changes no number by more than this share of it, or of 1 if it is smaller. It also
# stays within the second share of the way to the end of a parameter's range.
_FIRST_STEP, _OF_RANGE = 0.08, 0.125
_MOST_STEPS = 6
# An error above this share of a derivative is warned of, unless it moves μ_c by less than the
# second share over such a first step.
_ROUGH, _NEGLIGIBLE = 0.03, 5e-4

# From moved inputs to their μ_c and half the width of its bracket; NaN if unresolved.
Search = Callable[[Physics], tuple[float, float]]


@quickly_compiled
def tangents_diverge(law: Law) -> Flag:
    return jnp.any(law.makeup(jnp.asarray(_EFOLDS)).w > _STIFF)


def _moved(physics: Physics, direction: Physics, step: float) -> Physics:
    return jax.tree.map(lambda value, change: np.asarray(value + step * change), physics, direction)


def _is_in_range(physics: Physics) -> bool:
    try:
        for part in physics:
            part._validate()
    except InputError:
        return False
    return True


def _usual_step(physics: Physics, direction: Physics) -> float:
    """It is infinite if nothing changes."""
    pairs = zip(jax.tree.leaves(physics), jax.tree.leaves(direction), strict=True)
    rates = [np.abs(change).max() / max(np.abs(v).max(), 1) for v, change in pairs if change.any()]
    return _FIRST_STEP / max(rates) if rates else np.inf


def _within_range(physics: Physics, direction: Physics, step: float) -> float:
    """That step or a shorter one; 0 at the very end of a range."""
    while step and not all(
        _is_in_range(_moved(physics, direction, side * step / _OF_RANGE)) for side in (1, -1)
    ):
        step /= 2
    return step


def slope(search: Search, physics: Physics, direction: Physics, mu_c: float) -> float:
    """A central difference, whose step is halved until that changes no more than its brackets."""
    if (usual := _usual_step(physics, direction)) == np.inf:
        return 0.0
    step, before = _within_range(physics, direction, usual), np.nan
    for _ in range(_MOST_STEPS if step else 0):
        sides = [search(_moved(physics, direction, side * step)) for side in (1, -1)]
        (up, down), half_widths = np.transpose(sides)
        found, noise = (up - down) / (2 * step), half_widths.sum() / (2 * step)
        if (change := abs(found - before)) <= 2 * noise + AGREEMENT * abs(found):
            # The step before has half the noise. This one's own error is a third of the change.
            best, error = (before, noise / 2) if change < noise else (found, noise + change / 3)
            if error > _ROUGH * abs(best) and error * usual > _NEGLIGIBLE * mu_c:
                warn_of_rough(best, best + error)
            return float(best)
        step, before = step / 2, found
    text = "a derivative of the threshold is NaN, since no differences beside it agree"
    warnings.warn(text, AccuracyWarning, stacklevel=1)
    return np.nan
