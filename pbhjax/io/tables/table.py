"""A table from any of the formats that people save one in."""

from collections.abc import Callable
from typing import NamedTuple

from pbhjax.numerics.rows import Column, Source


class RawTable(NamedTuple):
    source: Source
    titles: list[str]  # empty if the file has none
    width: int
    column: Callable[[int], Column]  # reads one, and names the line of a cell that is no number
    numeric: tuple[int, ...]  # the columns that hold numbers
    notes: str = ""  # text above the rows that does not name each column
    ordered: bool = True  # whether the order of the columns means anything
    breaks: tuple[int, ...] = ()  # the rows, from 0, that follow an empty line or a comment
