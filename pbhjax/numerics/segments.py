"""The lowest branch of a curve of straight segments, which may turn back or have gaps."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pbhjax.numerics.rows import Column

Abscissae = Float[np.ndarray, " point"]
Indices = Int[np.ndarray, " point"]
# Pairs of a point and a segment over it that are held at once. Each takes about 100 bytes.
_PAIRS = 500_000


class Segments(NamedTuple):
    """Each runs from (left, y_left) to (right, y_right), with left ≤ right."""

    left: Column
    right: Column
    y_left: Column
    y_right: Column

    @staticmethod
    def between(x: Column, y: Column, first: Indices) -> "Segments":
        """From each of the rows `first` to the next. A vertical one counts by its lower end."""
        rising = x[first] <= x[first + 1]
        left, right = np.where(rising, first, first + 1), np.where(rising, first + 1, first)
        y_left = np.where(x[left] == x[right], np.minimum(y[left], y[right]), y[left])
        return Segments(x[left], x[right], y_left, y[right])

    def height(self, index: Indices, x: Abscissae) -> Abscissae:
        left, right, y_left, y_right = (column[index] for column in self)
        along = np.clip((x - left) / np.where(right > left, right - left, np.inf), 0, 1)
        return (1 - along) * y_left + along * y_right

    def lowest(self, x: Abscissae, slack: float = 0.0) -> tuple[Abscissae, Indices]:
        """The least height at each x, and its segment; infinity and -1 where there is none.

        A segment is compared only with the points under it, so the cost of a curve that turns
        back a few times is linear in its rows.
        """
        order = np.argsort(x)
        first = np.searchsorted(x[order], self.left - slack, "left")
        counts = np.searchsorted(x[order], self.right + slack, "right") - first
        ends = np.cumsum(counts)
        least, which = np.full(len(x), np.inf), np.full(len(x), -1)
        for start in range(0, ends[-1], _PAIRS):
            pair = np.arange(start, min(start + _PAIRS, ends[-1]))
            segment = np.searchsorted(ends, pair, "right")
            point = order[first[segment] + pair - (ends[segment] - counts[segment])]
            heights = self.height(segment, x[point])
            np.minimum.at(least, point, heights)
            is_least = heights == least[point]
            which[point[is_least]] = segment[is_least]
        return least, which
