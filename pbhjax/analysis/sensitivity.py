"""A threshold's derivatives, by the implicit function theorem: ∂μ_c/∂θ = -(∂L/∂θ)/(∂L/∂μ)."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Count, Scalar
from pbhjax.analysis import calls
from pbhjax.analysis.driver import Eager
from pbhjax.errors import Status
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import FEW, Physics, amplitude_direction, at_amplitude, tangents

Slopes = Float[Array | np.ndarray, " direction"]
# L is read this far above the bracket, relatively, which biases a derivative by about 3e-4.
# At the bracket itself, rounding can tip the run to the other side.
_CLEARANCE = 3e-5
# A coarser level stands in for the last if its threshold is within this many tolerances.
_NEAR = 10.0
# Two grids' derivatives may differ by this share, plus the tolerance, without a warning.
_AGREEMENT = 0.01


def slopes(
    physics: Physics,
    directions: Physics,
    goal: Goal,
    run: Eager,
    brackets: Float[Array, "level 2"],
    last: Count,
    tol: Scalar,
) -> Slopes:
    """∂μ_c along each direction, from a search's brackets up to level `last`."""
    # The given amplitude plays no part in a search.
    directions = at_amplitude(directions, 0 * directions.profile.mu)
    both = jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b]), amplitude_direction(physics), directions
    )

    def on(level: Any, room: int = 0) -> Slopes:
        above = at_amplitude(physics, brackets[level, 1] * (1 + _CLEARANCE))
        (verdict, _), (change, _) = tangents(above, both, run.grid(level, room), goal)
        return calls.unless(verdict.status == Status.OK, -change.measure[1:] / change.measure[0])

    if (level := run.known(lambda: int(last), None)) is None:
        return on(last)
    if len(directions.profile.mu) > FEW:
        near = np.abs(brackets[:level] - brackets[level].mean()).max(axis=1) < _NEAR * tol
        for cheaper in np.flatnonzero(near).tolist():
            if np.isfinite(found := on(cheaper)).all():
                return found
        return on(level)

    found = on(level)
    if level and np.isfinite(found).all():
        coarser = on(level - 1, level)
        excess = np.abs(coarser - found) - _AGREEMENT * np.abs(found) - tol
        if not (excess < 0).all():
            worst = int(np.argmax(excess))
            warnings.warn(
                f"the threshold's derivatives are rough: one is {found[worst]:.4g}, "
                f"but {coarser[worst]:.4g} on the grid before",
                stacklevel=1,
            )
    return found
