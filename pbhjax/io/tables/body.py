"""Which lines of a text table are its rows. Any other with a number is warned of, or refused."""

import re
import warnings
from typing import NamedTuple

from pbhjax.errors import InputError, InputWarning
from pbhjax.io.tables import names
from pbhjax.io.tables.cells import NUMBER, numeric

_MISSING = re.compile(r"#?n/?a|null|none|missing|[-?*.]+|#\S+[!?]", re.I)
# A number with a mark, as in <0.1 or 3e-4*; and the tail of one that a space has cut off.
_MARKED = re.compile(rf"[<>~≈≤≥=(]*(?:{NUMBER.pattern})[*?)%]*", re.I)
_TAIL = re.compile(r"[-+.]?\d|[ed][-+]?\d*$|[x×*^/+-]$|[x×*^]\s*-?\d|nan$|inf$", re.I)
# With fewer rows than this, it is no surprise if only the first holds whole numbers.
_ENOUGH_ROWS = 8


class Layout(NamedTuple):
    delimiter: str | None  # None for any run of spaces
    width: int
    numeric: tuple[int, ...]  # the columns that hold numbers


class Line(NamedTuple):
    position: int  # among all lines, from 0
    number: int  # in the file, from 1
    text: str  # without its comment
    cells: list[str]

    @property
    def words(self) -> list[str]:
        """Split at any delimiter, since a stray row may not have that of the others."""
        return re.findall(r"[^\s,;|\"']+", self.text)


def _is_row(line: Line, layout: Layout) -> bool:
    """Whether a line is data, perhaps damaged. A title may hold a number too."""
    cells, words, found = line.cells, line.words, set(numeric(line.cells))
    if cells == ["", *map(str, range(layout.width - 1))]:  # pandas' names for unnamed columns
        return False
    leading = [_MARKED.fullmatch(word) or _MISSING.fullmatch(word) for word in words[:2]]
    if all(leading) and any(map(_MARKED.fullmatch, words)):
        return True
    if len(found & set(layout.numeric)) > 1 and set(layout.numeric) - {0} <= found:
        return True
    first, *others = layout.numeric
    if len(cells) != layout.width:
        starts_with_fraction = first in found and re.search(r"[.,eE][-+]?\d", cells[first])
        return bool(starts_with_fraction) and len(cells) == layout.width + 1
    # A whole number may end a title, as in "Figure 3", but not if the first cell has one too.
    has_digits = re.search(r"(?<!\w)\d", cells[first]) is not None
    return first in found or all(
        i in found and (has_digits or not cells[i].isdigit()) for i in others
    )


def _first_row(lines: list[Line], layout: Layout, start: int) -> int:
    return next((i for i in range(start, len(lines)) if _is_row(lines[i], layout)), len(lines))


def _is_count(line: Line, rows: list[Line], layout: Layout, name: str) -> bool:
    """Whether a line of whole numbers counts the rows below it, and perhaps their columns."""
    counts, width = sorted(map(int, line.words)), layout.width
    place = f"{name}, line {line.number}: {line.text.strip()!r}"
    remedy = f"write {line.words[0]}.0 if it is a row"
    if any(counts in ([n], sorted([n, width])) for n in (len(rows), len(rows) + 1)):
        warnings.warn(
            f"{place} is taken as the size of the table; {remedy}", InputWarning, stacklevel=2
        )
        return True
    stands_out = len(rows) >= _ENOUGH_ROWS and not any(
        cell.isdigit() for row in rows for cell in row.cells
    )
    if stands_out and (
        len(rows) in counts or (len(counts) == 2 and width == counts[0] < counts[1])
    ):
        raise InputError(
            f"{place} looks like the size of the table, but {len(rows)} rows of {width} follow; "
            f"put # before it, or {remedy}"
        )
    return False


def parted(lines: list[Line], layout: Layout, name: str) -> tuple[list[Line], list[Line]]:
    """The lines above the rows, without any that gives the table's size; and the rows."""
    first = _first_row(lines, layout, 0)
    if first == len(lines):
        raise InputError(f"{name}: the rows do not have a common number of columns")
    if all(re.fullmatch(r"[0-9]{1,9}", word) for word in lines[first].words):
        second = _first_row(lines, layout, first + 1)
        if len(lines) - second > 1 and _is_count(lines[first], lines[second:], layout, name):
            return lines[:first] + lines[first + 1 : second], lines[second:]
    return lines[:first], lines[first:]


def _warn_of(lines: list[Line], what: str, remedy: str, name: str) -> None:
    if lines:
        numbers = ", ".join(str(line.number) for line in lines[:10])
        numbers += f" and {len(lines) - 10} more" * (len(lines) > 10)
        warnings.warn(
            f"{name}, line{'s' * (len(lines) > 1)} {numbers}: {what}, as in "
            f"{lines[0].text.strip()[:60]!r}; {remedy}",
            InputWarning,
            stacklevel=2,
        )


def warn_of_titles(above: list[Line], titles: list[str], name: str) -> None:
    """Of those that could be rows, since they hold numbers beyond any in the columns' names."""

    def could_be_row(line: Line) -> bool:
        text = line.text
        for title in filter(names.is_known, titles):
            text = text.replace(title, " ")
        text = re.sub(r"\[.*?\]|\b\d+(?:[:)]|\.\s|/)", " ", text)  # units and numbering
        return re.search(r"(?<![\w^])(?<![\w^]-)\d", text) is not None

    lines = list(filter(could_be_row, above))
    _warn_of(
        lines, "numbers are taken as part of a title", "mend a row, or put # before a title", name
    )


def require_even(rows: list[Line], layout: Layout, name: str) -> None:
    """Refuse a row whose values cannot be told apart, and warn of remarks after the values."""
    delimiter, width, end = layout.delimiter, layout.width, layout.numeric[-1] + 1
    remarked = []
    for row in (row for row in rows if len(row.cells) != width):
        extra = list(filter(None, row.cells[end if delimiter is None else width :]))
        # Between spaces an empty cell leaves no trace, and a further comma may be a decimal mark.
        is_short = delimiter is None and len(row.cells) < end
        if is_short or (delimiter in (None, ",") and extra and _TAIL.match(extra[0])):
            raise InputError(
                f"{name}, line {row.number}: {len(row.cells)} values, where other rows have "
                f"{width}; give every row the same columns, with nan for a value that is missing"
            )
        if extra and len(row.cells) > width:
            remarked.append(row)
    _warn_of(remarked, f"what follows column {width} is passed over", "put # before a remark", name)
