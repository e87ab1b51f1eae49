"""From a few samples at uneven x to a whole table, with an estimate of what that loses.

Samples come in clusters, one for each population of holes, with any distance between them. A
spline through all would swing across the gaps. So each sample has a slope from its neighbours
alone, and that slope fades beyond twice their distance.
"""

from typing import Any

import numpy as np

# No slope is followed further than this, which is about the width of a window in ln k.
_LONGEST_REACH = 2.0


def _spacing(nodes: np.ndarray) -> np.ndarray:
    """From each node to its nearest neighbour."""
    gaps = np.diff(nodes, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def _belonging(nodes: np.ndarray) -> np.ndarray:
    """Near 1 for a node of a cluster, and near 0 for a lone one that lies far from a cluster."""
    spacing = np.pad(_spacing(nodes), 1, constant_values=np.inf)
    return 1 / (1 + (spacing[1:-1] / (4 * np.minimum(spacing[:-2], spacing[2:]))) ** 4)


def _local_slopes(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the parabola through each node and its neighbours; at a lone end, of the straight line."""
    if len(nodes) < 3:
        return np.gradient(values, nodes, axis=0) if len(nodes) == 2 else 0 * values
    line, parabola = (np.gradient(values, nodes, axis=0, edge_order=n) for n in (1, 2))  # type: ignore[call-overload]
    return line + (_belonging(nodes) * (parabola - line).T).T


def _hermite(nodes: np.ndarray, values: np.ndarray, slopes: np.ndarray, x: np.ndarray) -> Any:
    reach = np.minimum(2 * _spacing(nodes), _LONGEST_REACH)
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
    return np.abs(_hermite(nodes, 0 * values, _belonging(nodes) * change, x))


def leverage(nodes: Any, x: np.ndarray) -> np.ndarray:
    """The slope that a unit of noise in the nodes gives the curve, beyond the ends of a cluster.

    Within a cluster it is 0, since the errors of the slope cancel from one node to the next.
    """
    nodes = np.sort(nodes)
    distances, ends = np.abs(x[:, None] - nodes), np.pad(nodes, 1, constant_values=(-1e9, 1e9))
    spacing = _spacing(nodes)[distances.argmin(axis=1)]
    is_beyond = np.diff(ends)[np.searchsorted(nodes, x)] > _LONGEST_REACH
    return is_beyond * np.tanh(np.maximum(2 * distances.min(axis=1) / spacing - 1, 0.0)) / spacing


def ignorance(nodes: Any, x: np.ndarray, length: Any, tangent: bool = False) -> np.ndarray:
    """The share of a guess's error that is left at x: 1 far from all nodes, and 0 at each.

    It is the remainder of a parabola through the nearest three, for a function that changes over
    this `length`. With `tangent`, each node fixes the slope as well, but
    only three show the curvature.
    """
    distances = np.abs(x[:, None] - np.append(nodes, [np.inf] * 3))
    first, second, third = np.sort(distances, axis=1)[:, :3].T / length
    if tangent:
        return (np.tanh(first) * np.tanh(third / 2.2)) ** 2
    return np.tanh(first) * np.tanh(second / 2) * np.tanh(third / 3)
