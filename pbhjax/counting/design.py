"""Which members of a family to simulate: add one where the error is largest, until it is small."""

import numpy as np

from pbhjax.counting.census import Census

_MOST_MEMBERS, _MOST_MASSES = 48, 16
# The longest step in ln R: a crossover is about 2 wide, and without one thresholds hardly change.
_THERMAL_STEP, _PLAIN_STEP = 0.8, 2.5


def _worst_gap(nodes: np.ndarray, x: np.ndarray, errors: np.ndarray) -> int:
    """The index i of the interval from node i - 1 to node i with the most error."""
    return int(np.bincount(np.searchsorted(nodes, x), errors, len(nodes) + 1).argmax())


def refine(
    census: Census, ln_f: float | None, log_factor: float, tol: float
) -> tuple[np.ndarray, float]:
    """The grid and the factor on P: the one given, or that for `ln_f` if that is."""
    family = census.family
    thermal = "horizon_mass" in family.runs.fluid.parameters and family.is_scale
    free = census.law.threshold is None
    longest = _THERMAL_STEP if thermal and free else _PLAIN_STEP

    def locate() -> tuple[np.ndarray, float]:
        return (
            (census.grid(log_factor), log_factor)
            if ln_f is None
            else census.solve(ln_f, log_factor)
        )

    x, log_factor = locate()
    if not census.members:
        first = x if family.discrete else [family.first(x[census.weights(x, log_factor).argmax()])]
        for node in first:
            census.add(float(node))
    while not family.discrete and len(census.members) + len(census.failed) < _MOST_MEMBERS:
        x, log_factor = locate()
        node, nodes = census.next_member(x, log_factor, longest), census.nodes
        if node is None:
            errors = census.errors(census.count(x, log_factor), log_factor)["between"]
            inside = (x > nodes[0]) & (x < nodes[-1])
            if errors[inside].sum() < tol / 5:
                break
            gap = _worst_gap(nodes, x, errors * inside)
            node = (nodes[gap - 1] + nodes[gap]) / 2
        if (node := round(node, 3)) in (*census.members, *census.failed):
            break
        census.add(node)

    while (census.law.K is None or census.law.gamma is None) and len(census.factors) < _MOST_MASSES:
        x, log_factor = locate()
        count, nodes, done = (
            census.count(x, log_factor),
            census.nodes,
            np.array(sorted(census.factors)),
        )
        shares = count.shares.sum(axis=1)
        # The median member comes first, and then those a tenth of the weight from each end.
        places = x[np.searchsorted(np.cumsum(shares), [0.5, 0.1, 0.9])]
        wanted = [
            nodes[np.abs(nodes - place).argmin()]
            for place in places[: 1 if census.law.K is not None else 3]
        ]
        if not (wanted := [node for node in wanted if node not in census.factors]):
            errors = census.errors(count, log_factor)["between masses"]
            gap = _worst_gap(done, x, errors)
            free_nodes = nodes[(np.searchsorted(done, nodes) == gap) & ~np.isin(nodes, done)]
            if errors.sum() < tol / 4 or not len(free_nodes) or census.law.K is not None:
                break
            here = errors * (np.searchsorted(done, x) == gap)
            wanted = [free_nodes[np.abs(free_nodes - here @ x / here.sum()).argmin()]]
        census.weigh(float(wanted[0]))
    return locate()
