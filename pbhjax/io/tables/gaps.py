"""Whether an empty line among a table's rows lies within one curve, or parts two."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbhjax.errors import InputWarning
from pbhjax.io.tables.table import RawTable
from pbhjax.numerics.rows import Column

# In decades. Typed tables often step by one, so a step of up to that is no gap.
_DECADE = 1.001
# A step stands out if it is this many times those beside it. A row that is left out makes 2.
_STANDS_OUT = 3.0
# A curve that turns back more than once, by this share of its span in all, is questioned.
_BACKWARD = 0.25


class _Step(NamedTuple):
    """From one row to the next, across an empty line."""

    row: int  # the later one
    parts: bool  # whether it plainly leads to another curve, or only might


def _decades(x: Column) -> Column:
    """The steps from row to row. A row that is not positive is left to be refused elsewhere."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.diff(np.log10(x)), posinf=0.0, neginf=0.0)


def _unusual_steps(table: RawTable, x: Column) -> Iterator[_Step]:
    steps, edges = _decades(x), {0, *table.breaks, len(x)}
    longest = np.abs(np.delete(steps, [row - 1 for row in table.breaks])).max(initial=0.0)
    for row in table.breaks:
        step, size = steps[row - 1], abs(steps[row - 1])
        if edges.isdisjoint((row - 1, row + 1)):  # a lone row is no curve
            beside = steps[[row - 2, row]]
            starts_again = np.all(step * beside < 0)
            is_longest = size > min(_DECADE * longest, _STANDS_OUT * np.abs(beside).max())
            if starts_again or (size > _DECADE and is_longest):
                yield _Step(row, True)
                continue
        if size > _DECADE or size > _STANDS_OUT * longest:
            yield _Step(row, False)


def _jump(table: RawTable, x: Column, row: int) -> str:
    before, after = x[row - 1 : row + 1]
    return f"{table.source.place(row)}: after a break, the rows go from {before:.3g} to {after:.3g}"


def warn_of_several_curves(table: RawTable, x: Column) -> None:
    """For a table that must be one curve."""
    for step in (step for step in _unusual_steps(table, x) if step.parts):
        warnings.warn(
            f"{_jump(table, x, step.row)}; all are read as one curve; give any other its own file",
            InputWarning,
            stacklevel=3,
        )


def curves_of_bound(table: RawTable, masses: Column) -> list[int]:
    """The rows that start another curve."""
    unusual = list(_unusual_steps(table, masses))
    for row, parts in unusual:
        reading = (
            "this starts another curve, not joined to the last; delete the break to join them"
            if parts
            else "they are joined as one curve; if they are two, give each its own file"
        )
        warnings.warn(
            f"{_jump(table, masses, row)} solar masses; {reading}", InputWarning, stacklevel=3
        )
    breaks = [row for row, parts in unusual if parts]
    for steps in map(_decades, np.split(masses, breaks)):
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        backward = min(steps[steps > 0].sum(), -steps[steps < 0].sum())
        if turns > 1 and backward > _BACKWARD * np.ptp(np.cumsum([0, *steps])):
            warnings.warn(
                f"{table.source.name}: the masses turn back {turns} times. The rows are joined in "
                "their order and the lowest branch counts; sort them if they are one plain curve, "
                "or part several by an empty line",
                InputWarning,
                stacklevel=3,
            )
    return breaks
