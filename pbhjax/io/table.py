"""One reader for tables of numbers as people save them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbhjax.errors import InputError
from pbhjax.io.text import PathLike, decode, read_bytes
from pbhjax.physics.rows import MOST_ROWS, Column, Source

_MEGABYTES = 100
_COMMENT = re.compile(r"#|%|!|//")
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][+-]?\d+|[+-]\d{3})?|nan|inf(?:inity)?)", re.I
)
_NUMBERED_NAME = re.compile(r"(?:^|\s)\(?(\d+)[.:)]\s*(.+?)(?=[\s,;]+\(?\d+[.:)]|\s*$)")
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": ""})
_SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
# In the order of trial. A comma comes last, since beside any other it is a decimal mark.
_DELIMITERS = (";", "\t", "|", None, ",")


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip().strip("'") for cell in cells]


def _numeric(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if _NUMBER.fullmatch(cell))


def _number(cell: str) -> float:
    cell = cell.lower().replace(",", ".").replace("d", "e")
    return float(cell if "e" in cell else re.sub(r"(?<=[\d.])([+-])", r"e\1", cell))


def canonical(name: str) -> str:
    """A column's name without its unit, letter case and punctuation."""
    name = unicodedata.normalize("NFKC", name).lower().replace("ρ", "rho").replace("ζ", "zeta")
    name = re.sub(r"\[.*?\]|(?<=\w)\s*\(.*?\)$", "", name) if "log" not in name else name
    return re.sub(r"[^a-z0-9]|star|ast|mathrm|rm(?=\W)", "", name)


class Table(NamedTuple):
    source: Source
    names: list[str]  # empty if the file has none
    cells: Sequence[Sequence[str]] | np.ndarray
    numeric: tuple[int, ...]  # the columns that hold numbers

    def find(self, column: str | int) -> int:
        """The index of a column that is given by name, or by number from 1."""
        width = len(self.cells[0])
        if isinstance(column, int) or column.strip().isdigit():
            if not 1 <= int(column) <= width:
                raise InputError(
                    f"{self.source.name}: no column {column}; they run from 1 to {width}"
                )
            return int(column) - 1
        for form in str.strip, canonical:
            matches = [i for i, name in enumerate(self.names) if form(name) == form(column)]
            if len(matches) == 1:
                return matches[0]
        known = ", ".join(self.names) if self.names else "not named, so give numbers"
        raise InputError(
            f"{self.source.name}: no single column {column!r}; the columns are {known}"
        )

    def column(self, index: int) -> Column:
        if isinstance(self.cells, np.ndarray):
            return self.cells[:, index]
        values = np.empty(len(self.cells))
        marks: set[str] = set()
        for row, (line, cells) in enumerate(zip(self.source.lines or (), self.cells, strict=True)):
            cell = cells[index] if index < len(cells) else ""
            marks.update(mark for mark in ".," if mark in cell)
            if not _NUMBER.fullmatch(cell) or len(marks) > 1:
                cause = "mixes decimal points and commas" if len(marks) > 1 else "is not a number"
                raise InputError(
                    f"{self.source.name}, line {line}: {cell[:40]!r} in column {index + 1} {cause}"
                )
            values[row] = _number(cell)
        return values


def _read_array(data: bytes, name: str) -> Table:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        names = list(array.dtype.names or ())
        array = np.column_stack([array[field] for field in names]) if names else array
        if array.ndim != 2 or array.dtype.kind not in "fiu":
            raise ValueError
    except (ValueError, EOFError, MemoryError):
        raise InputError(f"{name}: not a two-dimensional array of real numbers") from None
    array = array.T if len(array) <= 4 < array.shape[1] and not names else array
    return Table(Source(name), names, array.astype(float), tuple(range(array.shape[1])))


def _names(preamble: list[str], delimiter: str | None, width: int) -> list[str]:
    """From the last line before the data that names every column, or from a numbered list."""
    numbered: dict[int, str] = {}
    for line in reversed(preamble):
        line = re.sub(r"^[\s#%!/]*(columns?\s*:)?", "", line, flags=re.I).rstrip()
        numbered = {int(i): name for i, name in _NUMBERED_NAME.findall(line)} | numbered
        if all(i + 1 in numbered for i in range(width)):
            return [numbered[i + 1] for i in range(width)]
        joined = re.sub(r"\s+(?=[\[(])", "", line)
        for cells in _split(line, delimiter), joined.split(), re.split(r"\s*[,;]\s*", line):
            units = all(re.fullmatch(r"[\[(].*[\])]|[-=]*", cell) for cell in cells)
            units |= "-" in cells
            if len(cells) == width and not units and not numbered:
                return [cell.strip(",;") for cell in cells]
    return []


def _is_row(cells: list[str], numeric: tuple[int, ...], width: int) -> bool:
    """Whether a line is data, perhaps damaged. A title may hold a number too, but a whole one."""
    found = set(_numeric(cells))
    rest = all(i in found and not cells[i].isdigit() for i in numeric[1:])
    return len(cells) == width and (numeric[0] in found or rest)


def read_table(path: PathLike) -> Table:
    data, name = read_bytes(path, _MEGABYTES), str(path)
    if data.startswith(b"\x93NUMPY"):
        return _read_array(data, name)
    lines = decode(data, path).translate(_SPELLINGS).split("\n")
    bare = (_COMMENT.split(line, maxsplit=1)[0] for line in lines)
    filled = [(number, line) for number, line in enumerate(bare, 1) if line.strip(' \t,;|"')]
    if len(filled) > MOST_ROWS + 100:
        raise InputError(f"{name}: more than the limit of {MOST_ROWS:,} rows")

    def layout(delimiter: str | None) -> tuple[int, tuple[int, ...], str | None]:
        sample = filled[:: len(filled) // 200 + 1]
        patterns = Counter(_numeric(_split(line, delimiter)) for _, line in sample)
        best = [(count, pattern) for pattern, count in patterns.most_common() if len(pattern) > 1]
        return (*(best[0] if best else (0, ())), delimiter)

    count, numeric, delimiter = max(map(layout, _DELIMITERS), key=lambda found: found[0])
    if not count:
        raise InputError(f"{name}: no rows with at least two numbers")
    rows = [(number, _split(line, delimiter)) for number, line in filled]
    width = Counter(len(cells) for _, cells in rows[-200:]).most_common(1)[0][0]
    first = next(i for i, (_, cells) in enumerate(rows) if _is_row(cells, numeric, width))
    for number, cells in rows[first:]:
        if len(cells) != width and (
            delimiter in (None, ",") and any(cells[width:]) or delimiter is None
        ):
            raise InputError(
                f"{name}, line {number}: {len(cells)} values, where other rows have {width}"
            )
    numbers, body = zip(*rows[first:], strict=True)
    names = _names(lines[: numbers[0] - 1][-200:], delimiter, width)
    return Table(Source(name, numbers), names, body, numeric)
