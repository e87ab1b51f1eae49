"""From a few simulated members to all of a family, with an estimate of what that loses."""

from typing import Any

import numpy as np


def _extended(curve: Any, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Beyond its nodes a curve goes on straight, and then levels off."""
    inside, reach = np.clip(x, nodes[0], nodes[-1]), 2 * np.ptp(nodes) / (len(nodes) - 1)
    return (curve(inside).T + curve(inside, 1).T * reach * np.tanh((x - inside) / reach)).T


def interpolation(nodes: np.ndarray, x: np.ndarray, degree: int = 3) -> np.ndarray:
    """The matrix from values at the nodes to a spline at x, through which derivatives pass."""
    from scipy.interpolate import make_interp_spline

    identity = np.eye(len(nodes))
    if len(nodes) == 1 or degree <= 0:
        return identity[np.abs(x[:, None] - nodes).argmin(axis=1)]
    return _extended(make_interp_spline(nodes, identity, min(degree, len(nodes) - 1)), nodes, x)


def doubt(nodes: np.ndarray, x: np.ndarray, values: Any) -> np.ndarray:
    """How far a spline of one degree less lies from the one that is used."""
    lower = interpolation(nodes, x, min(3, len(nodes) - 1) - 1)
    return np.abs((interpolation(nodes, x) - lower) @ np.array(values))


def monotone(nodes: np.ndarray, x: np.ndarray, values: Any) -> tuple[np.ndarray, np.ndarray]:
    """A curve and its doubt, for nodes so few and uneven that a spline would swing."""
    from scipy.interpolate import PchipInterpolator

    plain = interpolation(nodes, x, min(1, len(nodes) - 2)) @ values
    curve = _extended(PchipInterpolator(nodes, values), nodes, x) if len(nodes) > 1 else plain
    return curve, np.abs(curve - plain)
