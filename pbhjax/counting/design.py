"""Which members of a family to simulate: add one where the error is largest, until it is small."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pbhjax.counting.census import Census, Count
from pbhjax.counting.family import Family
from pbhjax.counting.results import ScalingLaw

_MOST_MEMBERS, _MOST_MASSES = 48, 16
# The longest step in ln R: a crossover is about 2 wide, and without one thresholds hardly change.
_THERMAL_STEP, _PLAIN_STEP = 0.8, 2.5
# The members enclose what is within exp(-_ENCLOSED) of the largest weight. A crossover can lower
# the threshold enough to make far less weight matter.
_ENCLOSED, _ENCLOSED_THERMAL = 4.0, 12.0
_FORESEEN = 4e-3  # a change of the `height` from one member to the next
# Below exp(-_RARE), the tolerance applies to that share of ln f_PBH.
_RARE = 100.0


class Aim(NamedTuple):
    """The amplitude of P: the one that gives `ln_f`, or if that is None the factor's own."""

    ln_f: float | None
    log_factor: float

    def locate(self, census: Census) -> tuple[Count, "Aim"]:
        if self.ln_f is None:
            return census.count(census.grid(self.log_factor), self.log_factor), self
        x, log_factor = census.solve(self.ln_f, self.log_factor)
        return census.count(x, log_factor), self._replace(log_factor=log_factor)


def allowed_error(tol: float, ln_f: float) -> float:
    return tol * max(1, -ln_f / _RARE)


def _worst_gap(nodes: np.ndarray, x: np.ndarray, errors: np.ndarray) -> int:
    """The index i of the interval from node i - 1 to node i with the most error."""
    return int(np.bincount(np.searchsorted(nodes, x), errors, len(nodes) + 1).argmax())


def _beyond(census: Census, count: Count, own: np.ndarray, there: np.ndarray) -> float | None:
    """An x outside the members of an island, if much of the weight lies there."""
    family, nodes, x, shares = census.family, census.nodes[own], count.x, count.shares.sum(axis=1)
    thermal = "horizon_mass" in family.runs.fluid.parameters
    thermal &= family.is_scale and census.law.threshold is None
    longest, depth = (_THERMAL_STEP, _ENCLOSED_THERMAL) if thermal else (_PLAIN_STEP, _ENCLOSED)
    wanted = x[there & (shares > np.exp(-depth) * shares.max())]
    if not len(wanted):
        return None
    width = float(np.sqrt(np.cov(x, aweights=shares * there, bias=True)))
    least, heights = min(1.5 * width, longest, family.spacing()), census.residuals("height")[own]
    for side, end, last in (-1, 0, slice(2)), (1, -1, slice(-2, None)):
        missing = side * (wanted[end] - nodes[end])
        # Steps double for as long as the trend alone predicts the members.
        foreseen = len(nodes) > 1 and np.ptp(heights[last]) < _FORESEEN
        step = max(least, min(2 * np.ptp(nodes[last]), longest, missing / 2) * foreseen)
        failures = side * (np.array([*census.failed]) - nodes[end])
        wall = failures[failures > 0].min(initial=np.inf)
        if missing > least / 10 and wall > 1.2 * least:
            return float(np.clip(nodes[end] + side * min(step, wall / 2), *family.x[[0, -1]]))
    return None


def _between(census: Census, count: Count, log_factor: float, tol: float) -> float | None:
    """The middle of the interval that is interpolated worst, unless all are good enough."""
    nodes, x = census.nodes, count.x
    parts, islands = census.errors(count, log_factor), census.between(x).islands()
    inside = sum((x > nodes[own][0]) & (x < nodes[own][-1]) for own, _ in islands)
    # More members do not remove their own scatter.
    errors = np.maximum(parts["between"] - parts["thresholds"] / 2, 0) * inside
    if errors.sum() < tol / 5:
        return None
    gap = _worst_gap(nodes, x, errors)
    return (nodes[gap - 1] + nodes[gap]) / 2


def _peaks(count: Count) -> list[float]:
    """Where the weight has maxima that matter and that deep valleys part, the highest first."""
    from scipy.signal import find_peaks

    logs = np.log(np.pad(count.shares.sum(axis=1), 1) + 1e-300)
    tops = find_peaks(logs, logs.max() - 2 * _ENCLOSED, prominence=_ENCLOSED)[0]
    return [float(count.x[top - 1]) for top in sorted(tops, key=lambda top: -logs[top])]


def _valleys(census: Census, firsts: list[float], log_factor: float) -> np.ndarray:
    """A border between each two members that hardly any weight connects."""
    borders = []
    for ends in pairwise(firsts):
        weights = census.weights(x := np.linspace(*ends, 401), log_factor)
        if census.family.discrete or weights.min() < min(weights[[0, -1]]) - _ENCLOSED / 2:
            borders.append(np.mean(ends) if census.family.discrete else x[weights.argmin()])
    return np.array(borders)


def _add_thresholds(census: Census, aim: Aim, tol: float) -> Aim:
    family, (count, aim) = census.family, aim.locate(census)
    if not census.members:
        firsts = family.first(_peaks(count))
        census.borders = _valleys(census, sorted(firsts), aim.log_factor)
        for first in firsts:
            census.add(float(first))
    while not family.discrete and len(census.members) + len(census.failed) < _MOST_MEMBERS:
        count, aim = aim.locate(census)
        outer = (_beyond(census, count, *island) for island in census.between(count.x).islands())
        if (node := next((x for x in outer if x is not None), None)) is None:
            node = _between(census, count, aim.log_factor, tol)
        if node is None or (node := round(node, 3)) in (*census.members, *census.failed):
            break
        census.add(node)
    return aim


def _next_mass(census: Census, count: Count, log_factor: float, tol: float) -> float | None:
    """The median member, then those a tenth of the weight from each end, then the worst gap's."""
    nodes, done, x = census.nodes, np.array(sorted(census.factors)), count.x
    quantiles = [0.5, 0.1, 0.9] if census.law.K is None else [0.5]
    for place in x[np.searchsorted(np.cumsum(count.shares.sum(axis=1)), quantiles)]:
        if (node := nodes[np.abs(nodes - place).argmin()]) not in census.factors:
            return float(node)
    errors = census.errors(count, log_factor)["between masses"]
    gap = _worst_gap(done, x, errors)
    free = nodes[(np.searchsorted(done, nodes) == gap) & ~np.isin(nodes, done)]
    if errors.sum() < tol / 4 or not len(free) or census.law.K is not None:
        return None
    here = errors * (np.searchsorted(done, x) == gap)
    return float(free[np.abs(free - here @ x / here.sum()).argmin()])


def _refine(census: Census, aim: Aim, tol: float) -> tuple[Count, Aim]:
    count, aim = _add_thresholds(census, aim, tol).locate(census)
    while (census.law.K is None or census.law.gamma is None) and len(census.factors) < _MOST_MASSES:
        if (node := _next_mass(census, count, aim.log_factor, tol)) is None:
            break
        census.weigh(node)
        count, aim = aim.locate(census)
    return count, aim


def survey(
    build: Callable[[], Family], law: ScalingLaw, tol: float, ln_f: float | None
) -> tuple[Census, Count, float]:
    """The members that P needs, as it is or rescaled to `ln_f`; their count; and ln of the factor.

    They begin with those for f_PBH = 1, which serve most amplitudes without further runs.
    """
    threshold_tol = float(np.clip(tol * 1e-3, 1e-6, 2e-4))
    while True:
        census = Census(build(), law, threshold_tol, min(0.3 * tol, 0.05))
        typical = float(np.log(0.01 / census.family.runs.spectrum._modes()[1].sum()))
        _, unit = _refine(census, Aim(0.0, typical), 0.6 * tol)
        count, aim = Aim(ln_f, 0.0 if ln_f is None else unit.log_factor).locate(census)
        allowed, errors = (
            allowed_error(tol, float(count.ln_f)),
            census.errors(count, aim.log_factor),
        )
        if count.ln_f > 0 or sum(errors[k].sum() for k in errors if k != "input") < allowed:
            return census, count, aim.log_factor
        if errors["thresholds"].sum() < allowed / 3 or threshold_tol < 2e-5 or census.failed:
            count, aim = _refine(census, aim, allowed)
            return census, count, aim.log_factor
        threshold_tol /= 8
