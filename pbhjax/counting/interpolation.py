"""From a few samples at uneven x to a whole table, with an estimate of what that loses.

Samples come in clusters, one for each population of holes, with any distance between them. A
spline through all would swing across the gaps. So each sample has a slope from its neighbours
alone, and that slope fades beyond twice their distance.
"""

from typing import Any

import numpy as np


def _local_slopes(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the parabola through each node and its neighbours."""
    if len(nodes) == 1:
        return 0 * values
    return np.gradient(values, nodes, axis=0, edge_order=2 if len(nodes) > 2 else 1)


def _hermite(nodes: np.ndarray, values: np.ndarray, slopes: np.ndarray, x: np.ndarray) -> Any:
    gaps = np.diff(nodes, prepend=-np.inf, append=np.inf)
    reach = 2 * np.minimum(gaps[:-1], gaps[1:])
    right = np.searchsorted(nodes, x)
    left, right = np.maximum(right - 1, 0), np.minimum(right, len(nodes) - 1)
    along = (x - nodes[left]) / np.where(left == right, np.inf, nodes[right] - nodes[left])

    def part(node: np.ndarray, nearness: np.ndarray) -> np.ndarray:
        distance = x - nodes[node]
        faded = distance / (1 + (distance / reach[node]) ** 4) ** 0.25
        return nearness**2 * ((3 - 2 * nearness) * values[node].T + faded * slopes[node].T)

    return (part(left, 1 - along) + part(right, along)).T


def interpolated(nodes: Any, values: Any, x: np.ndarray) -> np.ndarray:
    """At x, for distinct nodes in any order. The values may have further axes."""
    order = np.argsort(nodes)
    nodes, values = np.asarray(nodes)[order], np.asarray(values)[order]
    return _hermite(nodes, values, _local_slopes(nodes, values), x)


def roughness(nodes: Any, values: Any, x: np.ndarray) -> np.ndarray:
    """How much the curve changes if it takes the slopes of a natural spline instead."""
    from scipy.interpolate import CubicSpline

    if len(nodes) < 3:
        return 0 * x
    order = np.argsort(nodes)
    nodes, values = np.asarray(nodes)[order], np.asarray(values)[order]
    change = CubicSpline(nodes, values, bc_type="natural")(nodes, 1) - _local_slopes(nodes, values)
    return np.abs(_hermite(nodes, 0 * values, change, x))


def ignorance(nodes: Any, x: np.ndarray, length: float, tangent: bool = False) -> np.ndarray:
    """The share of a guess's error that is left at x: 1 far from all nodes, and 0 at each.

    It is the remainder of a parabola through the nearest three, for a function that changes over
    this `length`. With `tangent`, each node fixes the slope as well, but
    only three show the curvature.
    """
    distances = np.abs(x[:, None] - np.append(nodes, [np.inf] * 3))
    first, second, third = np.sort(distances, axis=1)[:, :3].T / length
    if tangent:
        return (np.tanh(first) * np.tanh(third / 1.5)) ** 2
    return np.tanh(first) * np.tanh(second / 2) * np.tanh(third / 3)
