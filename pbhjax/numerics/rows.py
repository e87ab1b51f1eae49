"""Checks that every table of numbers must pass, with messages that point at the row."""

import copy
import hashlib
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pbhjax._jax.tracing import is_traced
from pbhjax.errors import InputError

MOST_ROWS = 1_000_000
_TITLES = {"r": "the radius", "power": "the power"}
Column = Float[np.ndarray, " row"]


class Source(NamedTuple):
    """Where a table came from."""

    name: str = "the table"
    lines: Sequence[int] | None = None
    reading: str = ""  # the columns and units that were used
    cut: tuple[bool, bool] = (False, False)  # whether the user says that it ends below, and above
    w: float | None = None  # of the fluid that its numbers presuppose, if they do

    def place(self, index: int) -> str:
        """The file and line of a row, which is counted from 0 in the table's own order."""
        where = f"row {index + 1}" if self.lines is None else f"line {self.lines[index]}"
        return f"{self.name}, {where}"


class Rows:
    """Finite columns, sorted by the first, which has no repeats. Equal if their content is."""

    def __init__(
        self, columns: dict[str, Any], least: int, source: Source | None, skip_zero: bool = False
    ):
        self.source = source or Source()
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
        self.order = self.order[(arrays[0][self.order] != 0) | (not skip_zero)]
        self.columns = dict(zip(columns, (array[self.order] for array in arrays), strict=True))
        titles = [_TITLES.get(name, name) for name in columns]
        for title, column in zip(titles, self.columns.values(), strict=True):
            self.require(np.isfinite(column), f"{title} is NaN or infinite")
        self.require(
            np.diff(arrays[0][self.order], prepend=-np.inf) > 0, f"{titles[0]} is repeated"
        )
        content = np.array(list(self.columns.values())).tobytes()
        self._content = tuple(columns), hashlib.sha256(content).digest(), self.source.reading
        self._kept: dict[str, Any] = {}

    def identity(self) -> Any:
        """What a `Signature` takes of this."""
        return self._content

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def kept(self, compute: Callable[["Rows"], Any]) -> Any:
        """`compute(self)`, which is done once."""
        if compute.__name__ not in self._kept:
            self._kept[compute.__name__] = compute(self)
        return self._kept[compute.__name__]

    def borrowed(self) -> "Rows":
        """A copy. What is `kept` from now on goes with it, and does not stay here."""
        other = copy.copy(self)
        other._kept = dict(self._kept)
        return other

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = self.source.name if row is None else self.source.place(self.order[row])
        return InputError(f"{place}: {cause}")

    def require(self, good: Bool[np.ndarray, " row"], cause: str) -> None:
        if not good.all():
            raise self.error(cause, int(np.argmin(good)))


def printable(name: object) -> str:
    """A name as one line of text. Bytes of a file name that are no UTF-8 are taken as Latin-1."""
    text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), str(name))
    return " ".join(text.encode(errors="replace").decode().replace("\0", " ").splitlines())


def thinned(count: int, most: int) -> Any:
    """The indices of at most so many rows, evenly spread and with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
