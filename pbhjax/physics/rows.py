"""Checks that every table of numbers must pass, with messages that point at the row."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pbhjax._validation import is_traced
from pbhjax.errors import InputError

MOST_ROWS = 1_000_000
Column = Float[np.ndarray, " row"]


class Source(NamedTuple):
    """Where a table came from."""

    name: str = "the table"
    lines: Sequence[int] | None = None


class Rows:
    """Finite columns, sorted by the first, which has no repeats."""

    def __init__(self, columns: dict[str, Any], least: int, source: Source | None):
        self.source = source = source or Source()
        if is_traced(columns):
            raise InputError("a table's values cannot be traced; give a function with parameters")
        try:
            arrays = [np.asarray(column, dtype=float) for column in columns.values()]
        except (TypeError, ValueError):
            raise self.error(f"{', '.join(columns)} must be arrays of real numbers") from None
        if any(array.ndim != 1 or array.shape != arrays[0].shape for array in arrays):
            raise self.error(f"{', '.join(columns)} must be one-dimensional and equally long")
        if not least <= len(arrays[0]) <= MOST_ROWS:
            amount = "too few" if len(arrays[0]) < least else "too many"
            raise self.error(
                f"{amount} rows: {len(arrays[0])}, where {least} to {MOST_ROWS:,} are needed"
            )
        self.order = np.argsort(arrays[0], kind="stable")
        self.columns: list[Column] = [array[self.order] for array in arrays]
        for name, column in zip(columns, self.columns, strict=True):
            self.require(np.isfinite(column), f"{name} is NaN or infinite")
        self.require(
            np.diff(self.columns[0], prepend=-np.inf) > 0, f"{next(iter(columns))} is repeated"
        )

    def error(self, cause: str, row: int | None = None) -> InputError:
        name, lines = self.source
        if row is None:
            return InputError(f"{name}: {cause}")
        index = self.order[row]
        return InputError(
            f"{name}, {f'row {index + 1}' if lines is None else f'line {lines[index]}'}: {cause}"
        )

    def require(self, good: Bool[np.ndarray, " row"], cause: str) -> None:
        if not good.all():
            raise self.error(cause, int(np.argmin(good)))

    def thinned(self, most: int) -> list[Column]:
        count = len(self.order)
        kept = np.linspace(0, count - 1, min(count, most)).round().astype(int)
        return [column[kept] for column in self.columns]
