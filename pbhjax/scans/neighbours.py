"""The order in which a sweep of thresholds is filled, and what each point learns from earlier ones.

The corners come first. Then the spacing is halved along one axis after another, and each new point
is foreseen from the finished ones on its line and on the two lines beside it. Which these are
depends on the layout alone, so the table is the same in whatever order the points finish, and
however often the scan is resumed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pbhjax.collapse import tolerance
from pbhjax.collapse.search.hints import Hint, Lesson
from pbhjax.scans.table import PENDING, Scan

# A polynomial through more points than this magnifies their noise at the ends of an axis.
_MOST_NODES = 5
# Fewer points repay neither narrower brackets, nor a compilation for smaller arrays.
_WORTH_TEACHING, _WORTH_COMPILING = 16, 64
# Of μ_c. With a larger spread, the analytic guess is as good.
_USELESS = 0.08
# Where μ_c is smooth, the polynomial misses by a small share of its own bend; at a kink, by about
# all of it. A straight line cannot tell. And a miss of more than this share of μ_c shows that
# the neighbours are not near.
_SHARE_OF_BEND, _NEAR = 0.3, 1e-3


def _depths(count: int) -> np.ndarray:
    """The halving in which each of so many sorted points is reached. The ends have 0."""
    depths, gaps = np.zeros(count, int), [(0, count - 1, 1)]
    while gaps:
        left, right, depth = gaps.pop()
        if right - left <= 3:  # these one or two need not wait for each other
            depths[left + 1 : right] = depth
        else:
            depths[middle := (left + right) // 2] = depth
            gaps += [(left, middle, depth + 1), (middle, right, depth + 1)]
    return depths


class _Axis:
    """Its values may come in any order. Their logarithms may be the better coordinate."""

    def __init__(self, values: np.ndarray):
        self.sorted = np.argsort(values, kind="stable")
        self.ranks = np.argsort(self.sorted)
        self.depths = _depths(len(values))[self.ranks]
        scales = [values, np.log(values)] if values.min() > 0 else [values]
        self.coordinates = np.array(sorted(scales, key=self._unevenness))
        # For each depth, the ranks of the points that come before it.
        self.earlier = [np.sort(self.ranks[self.depths < d]) for d in range(self.depths.max() + 1)]

    def _unevenness(self, x: np.ndarray) -> float:
        return np.diff(x[self.sorted]).max(initial=0.0) / (np.ptp(x) or 1.0)

    def nodes(self, place: int) -> list[int]:
        """The earlier point on each side, and then the next nearest."""
        earlier = self.earlier[self.depths[place]]
        at = int(np.searchsorted(earlier, self.ranks[place]))
        further = [*earlier[: at - 1][-_MOST_NODES:], *earlier[at + 1 :][:_MOST_NODES]]
        further.sort(key=lambda rank: abs(rank - self.ranks[place]))
        return self.sorted[[earlier[at - 1], earlier[at], *further][:_MOST_NODES]].tolist()


def _axes(table: Scan) -> list[_Axis]:
    """A list of points is an axis if just one number varies, and otherwise has no neighbours."""
    if table.axes is not None:
        return [_Axis(values) for values in table.axes.values()]
    varied = [values for values in table.parameters.values() if np.ptp(values, axis=0).any()]
    is_line = len(varied) == 1 and varied[0].ndim == 1 and not table.is_ensemble
    return [_Axis(varied[0])] if is_line else []


def _polynomials(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Their values at 0, through the first node, the first two, and so on (Neville's scheme)."""
    values = [y[0]]
    for degree in range(1, len(x)):
        y = (x[degree:] * y[:-1] - x[:-degree] * y[1:]) / (x[degree:] - x[:-degree])
        values.append(y[0])
    return np.array(values)


class _Line(NamedTuple):
    """The earlier points beside one along an axis. The first two lie on either side of it."""

    nodes: np.ndarray
    distances: np.ndarray  # from that point, for each of the axis's coordinates

    def between(self, values: Any) -> float:
        """Linearly, from values at the first two."""
        return float(_polynomials(self.distances[0, :2], np.asarray(values))[-1])


class _Forecast(NamedTuple):
    """Of ln |μ_c|."""

    value: float
    spread: float  # the change by the last node
    bend: float  # the change by all but the first two; NaN if there are no others


class Neighbours:
    def __init__(self, table: Scan):
        self.table, self.axes = table, _axes(table)
        self.tol = table.options["tol"] or tolerance.usual(table.task)
        # A stage is one halving of one axis. A point has one for each axis, the latest first.
        self.stages = np.zeros((len(table), len(self.axes) + 1), int)
        for number, axis in enumerate(self.axes):
            depths = axis.depths[self._place(np.arange(len(table)), number)]
            self.stages[:, number] = (depths > 0) * (depths * len(self.axes) + number)
        self.stages = -np.sort(-self.stages, axis=1)
        self.order, self.last_stage = np.lexsort(self.stages.T[::-1]), self.stages.max()

    def _stride(self, number: int) -> int:
        return math.prod(self.table.shape[number + 1 :])

    def _place(self, index: np.ndarray | int, number: int) -> np.ndarray:
        """Of a point, along one axis."""
        return np.asarray(index) // self._stride(number) % self.table.shape[number]

    def _line(self, index: int, stage: int) -> _Line:
        number = stage % len(self.axes)
        axis, place = self.axes[number], int(self._place(index, number))
        places = np.array(axis.nodes(place))
        distances = axis.coordinates[:, places] - axis.coordinates[:, [place]]
        return _Line(index + (places - place) * self._stride(number), distances)

    def _lines(self, index: int) -> list[_Line]:
        """Along the axis of its last stage, and across that; none for a corner."""
        return [self._line(index, stage) for stage in self.stages[index, :2] if stage]

    def is_ready(self, index: int) -> bool:
        """The points across have waited for their own lines."""
        statuses = self.table.columns["status"]
        return not any(PENDING in statuses[line.nodes] for line in self._lines(index))

    def _log_sizes(self, nodes: np.ndarray) -> np.ndarray:
        """NaN for a point that is unresolved. One from an older file has left no lesson."""
        columns, estimates = self.table.columns, self.table.lessons[nodes, 0]
        sizes = np.where(np.isnan(estimates), np.abs(columns["mu_c"][nodes]), estimates)
        return np.log(np.where(columns["status"][nodes] == "ok", sizes, np.nan))

    def _forecasts(self, line: _Line) -> list[_Forecast]:
        """One for each coordinate."""
        sizes, x = self._log_sizes(line.nodes), line.distances[0]
        usable = np.isfinite(sizes) & np.isin(np.arange(len(x)), np.unique(x, return_index=True)[1])
        if not usable[:2].all():
            return [_Forecast(np.nan, np.nan, np.nan)] * len(line.distances)
        each = [_polynomials(x[usable], sizes[usable]) for x in line.distances]
        if usable.sum() == 2:
            return [_Forecast(by[1], abs(sizes[1] - sizes[0]) / 4, np.nan) for by in each]
        return [_Forecast(by[-1], abs(by[-1] - by[-2]), abs(by[-1] - by[1])) for by in each]

    def _correction(self, index: int, across: _Line, coordinate: int) -> tuple[float, float]:
        """A forecast misses about as those on the parallel lines did; and the spread of that."""
        sides, stage = across.nodes[:2], self.stages[index, 0]
        forecasts = [self._forecasts(self._line(side, stage))[coordinate].value for side in sides]
        misses = self._log_sizes(sides) - forecasts
        if not across.distances[0, :2].all():  # the axis repeats a value
            return np.nan, np.nan
        return across.between(misses), abs(misses[1] - misses[0]) / 2

    def hint(self, index: int) -> Hint:
        count, lines = len(self.table), self._lines(index)
        teaches = bool(count >= _WORTH_TEACHING and self.stages[index, 0] < self.last_stage)
        blank = Hint(teaches=teaches, compact=count >= _WORTH_COMPILING)
        if not lines:
            return blank
        forecasts = self._forecasts(lines[0])
        coordinate = int(np.argmin([forecast.spread for forecast in forecasts]))
        value, spread, bend = forecasts[coordinate]
        correction, sides = 0.0, lines[0].nodes[:2]
        if lines[1:] and np.isfinite(better := self._correction(index, lines[1], coordinate)).all():
            (correction, spread), sides = better, np.append(sides, lines[1].nodes[:2])
        if not spread < _USELESS or np.isnan(value):
            return blank

        size = np.exp(value + correction)
        smooth = np.maximum(_SHARE_OF_BEND * bend, self.tol / size) - abs(correction)
        allowance = size * np.clip(np.nan_to_num(smooth), 0.0, _NEAR)
        _, scales, levels, errors, constraints = self.table.lessons[sides].T
        scale = np.exp(lines[0].between(np.log(scales[:2])))
        # The worst of the sides counts, and NaN on any leaves nothing to borrow.
        expected = Lesson(size, scale, levels.max(), errors.max(), constraints.max())
        teaches = teaches and bool(np.isfinite(errors).any())
        return Hint(expected, size * spread, allowance, teaches, blank.compact)
