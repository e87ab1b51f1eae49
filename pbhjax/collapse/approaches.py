"""γ from runs that come ever nearer to the threshold, where the first horizon's L ∝ (μ - μ_c)^γ.

Each way gives γ over its last two approaches, or NaN if its runs fail before there are two.
"""

import numpy as np

from pbhjax.errors import Status
from pbhjax.numerics.rows import Column
from pbhjax.solver.goals.verdict import Collapse
from pbhjax.solver.inputs import Physics, at_amplitude
from pbhjax.solver.run import amplitude_direction, run_along
from pbhjax.solver.settings import Grid

# Runs, each five times nearer to the threshold than the last. More reach rounding noise.
_APPROACHES, _NEARER = 9, 0.2
_FIRST_DISTANCE = 3e-4
# With this, the error covers Maison's γ for w = 0.1, 0.15 and 0.2.
_MARGIN = 1.3
# Sizes alone start further out, and end before the ripple of the grid shows in their differences.
_FIRST_SIZES, _MORE_SIZES = _FIRST_DISTANCE * np.array([25.0, 5.0, 1.0]), 3


def error(coarse: Column, fine: Column) -> float:
    """From the last two approaches on two grids.

    What is left falls about as L does, which in a soft fluid is slowly, so many more steps follow.
    """
    ratio = _NEARER ** np.clip(fine[1], 0.01, 1.0)
    still_to_come = np.maximum(2.0, _MARGIN * ratio / (1 - ratio))
    return still_to_come * abs(fine[1] - fine[0]) + abs(fine[1] - coarse[1])


def by_tangents(physics: Physics, grid: Grid, mu_c: float) -> Column:
    """γ = -Δ ln L/Δ ln(∂ln L/∂μ). Each run is aimed by the tangent of the one before."""
    mu, gamma, values = mu_c + _FIRST_DISTANCE, 0.0, [np.nan, np.nan]
    runs: list[Column] = []
    for _ in range(_APPROACHES):
        above = at_amplitude(physics, np.asarray(mu)).solvable()
        (verdict, _), (slope, _) = run_along(above, amplitude_direction(above), grid, Collapse())
        size, rise = verdict.order_parameter, slope.order_parameter
        has_diverged = not runs and rise * _FIRST_DISTANCE > 2 * size  # since γ lies below 1
        if verdict.status != Status.OK or not rise > 0 or has_diverged:
            break
        runs.append(np.log([size, size / rise]))
        if len(runs) > 1:
            values.append(gamma := np.divide(*(runs[-1] - runs[-2])))
        mu -= (1 - _NEARER) * (gamma * np.exp(runs[-1][1]) if gamma else _FIRST_DISTANCE)
    return np.array(values[-2:])


def _power_law(mus: list[float], sizes: list[float]) -> tuple[float, float]:
    """γ and μ_c through three runs, for which L^(1/γ) is linear in μ."""
    from scipy.optimize import brentq

    def slopes(gamma: float) -> Column:
        return np.diff((np.array(sizes) / sizes[0]) ** (1 / gamma)) / np.diff(mus)

    gamma = brentq(lambda gamma: np.subtract(*slopes(gamma)), 0.02, 2.0)
    return gamma, mus[-1] - (sizes[-1] / sizes[0]) ** (1 / gamma) / slopes(gamma)[-1]


def by_sizes(physics: Physics, grid: Grid, mu_c: float) -> Column:
    """From each three successive runs, which also aim the next."""
    mus, sizes, values = [*(mu_c + _FIRST_SIZES)], [], [np.nan, np.nan]
    for index in range(len(_FIRST_SIZES) + _MORE_SIZES):
        above = at_amplitude(physics, np.asarray(mus[index])).solvable()
        (verdict, _), _ = run_along(above, None, grid, Collapse())
        if verdict.status != Status.OK or not verdict.above:
            break
        sizes.append(float(verdict.order_parameter))
        if len(sizes) >= 3:
            try:
                gamma, root = _power_law(mus[-3:], sizes[-3:])
            except ValueError:  # the sizes follow no power law
                break
            values.append(gamma)
            mus.append(root + _NEARER * (mus[-1] - root))
    return np.array(values[-2:])
