"""A smooth plasma that follows the table of Saikawa and Shirai, arXiv:1803.01038.

It is one curve, w against ln T. The degrees of freedom follow from dp = s dT, so they are
thermodynamically consistent, as the table is not where it joins two calculations.
`python -m benchmarks.validation.plasma` fits the numbers below, and compares them with a table.
"""

import functools

import numpy as np

from pbhjax.numerics import curves
from pbhjax.numerics.rows import Column

# log10(T/GeV); w; and the most by which the curve misses the table's w near there.
KNOTS = np.array([
    (-3.00, 0.333625, 0.00002), (-2.60, 0.333327, 0.00005), (-2.25, 0.333308, 0.00007),
    (-2.00, 0.333101, 0.00009), (-1.80, 0.328966, 0.00014), (-1.60, 0.315758, 0.00012),
    (-1.40, 0.305506, 0.00017), (-1.25, 0.306115, 0.00018), (-1.12, 0.307207, 0.00040),
    (-1.02, 0.304362, 0.00062), (-0.95, 0.295338, 0.00187), (-0.89, 0.276208, 0.00087),
    (-0.83, 0.251638, 0.00038), (-0.77, 0.231851, 0.00096), (-0.71, 0.234288, 0.00090),
    (-0.64, 0.249664, 0.00074), (-0.56, 0.264050, 0.00072), (-0.45, 0.281885, 0.00036),
    (-0.30, 0.297773, 0.00034), (-0.15, 0.307787, 0.00038), (0.00, 0.313387, 0.00039),
    (0.20, 0.317284, 0.00005), (0.45, 0.323563, 0.00004), (0.70, 0.328682, 0.00005),
    (1.00, 0.331244, 0.00041), (1.25, 0.328391, 0.00120), (1.50, 0.322332, 0.00142),
    (1.75, 0.319345, 0.00160), (1.95, 0.320538, 0.00127), (2.10, 0.323957, 0.00086),
    (2.25, 0.328877, 0.00040), (2.45, 0.332461, 0.00011), (2.70, 0.333196, 0.00002),
    (3.00, 0.333262, 0.00003), (3.50, 0.333285, 0.00001), (4.20, 0.333276, 0.00001),
    (5.20, 0.333281, 0.00001), (6.50, 0.333283, 0.00001), (8.50, 0.333292, 0.00001),
    (11.00, 0.333301, 0.00001), (13.50, 0.333308, 0.00001), (16.00, 0.333314, 0.00001),
])  # fmt: skip
# The pressure over π² T⁴/90, at the first knot.
FIRST_G_P = 10.756759
# Steps in the integral over ln T. Twice as many change g by less than 1e-8.
_STEPS = 8192


def plasma(log10_T: Column, w: Column, first_g_p: float) -> dict[str, Column]:
    """T in GeV, g_ρ and g_s on a fine grid, from w at the knots."""
    from scipy.interpolate import CubicSpline

    knots = np.log(10) * log10_T
    log_T = np.linspace(knots[0], knots[-1], _STEPS + 1)
    w = curves.spline(knots, w, 5)(log_T)
    # dp = s dT and Ts = ρ + p give d ln p/d ln T = 1 + 1/w, of which T⁴ accounts for 4.
    g_p = first_g_p * np.exp(CubicSpline(log_T, 1 / w - 3).antiderivative()(log_T))
    g_rho = g_p / (3 * w)
    return {"T": np.exp(log_T), "g_rho": g_rho, "g_s": 3 / 4 * (1 + w) * g_rho}


@functools.cache
def columns() -> dict[str, Column]:
    return plasma(KNOTS[:, 0], KNOTS[:, 1], FIRST_G_P)
