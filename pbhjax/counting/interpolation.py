"""From a few simulated members to all of a family, with an estimate of what that loses."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# The doubt in a value that is borrowed from another island.
_BORROWED = 0.5


def _extended(curve: Any, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Beyond its nodes a curve goes on straight, and then levels off."""
    inside, reach = np.clip(x, nodes[0], nodes[-1]), 2 * np.ptp(nodes) / (len(nodes) - 1)
    return (curve(inside).T + curve(inside, 1).T * reach * np.tanh((x - inside) / reach)).T


def _spline(nodes: np.ndarray, x: np.ndarray, degree: int) -> np.ndarray:
    from scipy.interpolate import make_interp_spline

    identity = np.eye(len(nodes))
    if degree <= 0:
        return identity[np.abs(x[:, None] - nodes).argmin(axis=1)]
    return _extended(make_interp_spline(nodes, identity, degree), nodes, x)


class Interpolation(NamedTuple):
    """From the nodes to x. The `borders` part islands, each of which has a curve of its own."""

    nodes: np.ndarray
    x: np.ndarray
    borders: np.ndarray

    def islands(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each that has nodes: which these are, and which of x lie on it."""
        of_nodes, of_x = (np.searchsorted(self.borders, points) for points in self[:2])
        return ((of_nodes == island, of_x == island) for island in np.unique(of_nodes))

    def matrix(self, lower: int = 0) -> np.ndarray:
        """Of a cubic spline, or of one that is so many degrees lower. Derivatives pass through."""
        matrix = np.zeros((len(self.x), len(self.nodes)))
        for own, there in self.islands():
            degree = min(3, own.sum() - 1) - lower
            matrix[np.ix_(there, own)] = _spline(self.nodes[own], self.x[there], degree)
        return matrix

    def doubt(self, values: Any) -> np.ndarray:
        return np.abs((self.matrix() - self.matrix(1)) @ np.array(values))

    def monotone(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A curve and its doubt, for nodes so few and uneven that a spline would swing."""
        from scipy.interpolate import PchipInterpolator

        curve, doubt = _spline(self.nodes, self.x, 0) @ values, np.full(len(self.x), _BORROWED)
        for own, there in self.islands():
            nodes, x = self.nodes[own], self.x[there]
            curve[there] = plain = _spline(nodes, x, min(1, len(nodes) - 2)) @ values[own]
            if len(nodes) > 1:
                curve[there] = _extended(PchipInterpolator(nodes, values[own]), nodes, x)
            doubt[there] = np.abs(curve[there] - plain)
        return curve, doubt
