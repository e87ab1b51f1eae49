"""A table with one block of rows for each time, as lattice codes write them."""

from typing import Any

import numpy as np

from pbhjax._validation import as_count
from pbhjax.errors import InputError
from pbhjax.io.tables.columns import Chosen
from pbhjax.io.tables.table import RawTable
from pbhjax.numerics.rows import Column

_LEAST_ROWS = 3


def _edges(x: Column) -> list[int]:
    """The rows at which x starts again, with both ends of the table."""
    steps = np.sign(np.diff(x))
    return [0, *(np.flatnonzero(steps * np.sign(np.nansum(steps)) < 0) + 1), len(x)]


def one_block(
    table: RawTable, chosen: dict[str, Chosen], block: Any
) -> tuple[RawTable, dict[str, Chosen]]:
    """The rows of that block, which is counted from 1, or from -1 for the last."""
    quantity, first = next(iter(chosen.items()))
    edges, source = _edges(first.values), table.source
    count = len(edges) - 1
    if block is None:
        repeats = len(np.unique(first.values)) < len(first.values)
        if count > 1 and repeats and np.diff(edges).min() >= _LEAST_ROWS:
            raise InputError(
                f"{source.place(edges[1])}: {quantity} starts again, so there are {count} blocks "
                "of rows, as for several times; choose one with --block (block=), from 1, or -1 "
                "for the last"
            )
        return table, chosen
    if not (block := as_count(f"block, in {source.name},", block, -count, count)):
        raise InputError("blocks are counted from 1, or from -1 for the last")
    index = block - 1 if block > 0 else count + block
    rows = slice(edges[index], edges[index + 1])
    lines = None if source.lines is None else source.lines[rows]
    source = source._replace(name=f"{source.name}, block {index + 1} of {count}", lines=lines)
    breaks = tuple(row - rows.start for row in table.breaks if rows.start < row < rows.stop)
    kept = {name: column._replace(values=column.values[rows]) for name, column in chosen.items()}
    return table._replace(source=source, breaks=breaks), kept
