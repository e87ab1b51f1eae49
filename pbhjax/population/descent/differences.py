"""The boundary's normal from differences of runs, for a stiff fluid, whose tangents diverge."""

from typing import Any

import numpy as np

from pbhjax.collapse.driver import Driver
from pbhjax.errors import Status, UnresolvedError
from pbhjax.population.descent.basis import Basis
from pbhjax.population.model.simulations import Simulations
from pbhjax.solver.goals.verdict import Collapse
from pbhjax.solver.inputs import Physics
from pbhjax.solver.run import run_along

# The runs lie this far above the threshold, and this far to either side, both relatively. With less
# of the first they take longer and disperse; with less of the second the grid's ripple shows.
_CLEARANCE, _NUDGE = 5e-3, 0.02


def normal(
    runs: Simulations, basis: Basis, a: np.ndarray, found: Any, which: range, gamma: float
) -> np.ndarray:
    """The gradient of L^(1/γ), which is linear in the distance from the boundary."""
    radial, size = a / np.linalg.norm(a), np.linalg.norm(a)
    sideways = _NUDGE * size * (np.eye(len(a)) - np.outer(radial, radial))[which]
    with np.errstate(invalid="ignore"):
        levels = np.flatnonzero(np.diff(found.brackets)[:, 0] < _CLEARANCE / 5 * found.mu_c)
    for level in levels:
        grid, point = Driver(runs.settings).grid(level, 1), (1 + _CLEARANCE) * a

        def height(move: np.ndarray, grid: Any = grid, point: np.ndarray = point) -> float:
            runs.time_left()
            physics = Physics(basis.profile(point + move), runs.fluid.solvable())
            (verdict, _), _ = run_along(physics, None, grid, Collapse())
            size = verdict.order_parameter if verdict.status == Status.OK else np.nan
            return float(size) ** (1 / gamma)

        here, above, *beside = runs.each(height, [0 * a, _CLEARANCE * a, *sideways, *-sideways])
        up, down = np.reshape(beside, (2, -1))
        # Where one side disperses, the other serves alone.
        rise = np.where(np.isnan(down), up - here, (up - down) / 2)
        rise = np.where(np.isnan(up), here - down, rise)
        slopes = (rise / _NUDGE + radial[which] * (above - here) / _CLEARANCE) / size
        if np.isfinite(slopes).all() and above > here:
            return slopes
    raise UnresolvedError("the collapse has no gradient on any grid", found)
