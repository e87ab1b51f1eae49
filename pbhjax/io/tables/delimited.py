"""Tables of numbers in text, as people and programs save them."""

import functools
import itertools
import re
import warnings
from collections import Counter

import numpy as np

from pbhjax.errors import InputError, InputWarning
from pbhjax.io.disk import decode
from pbhjax.io.tables import body, header, mathematica
from pbhjax.io.tables.body import Layout, Line
from pbhjax.io.tables.cells import NUMBER, number, numeric, split, uncommented, ungrouped
from pbhjax.io.tables.table import RawTable
from pbhjax.numerics.rows import MOST_ROWS, Column, Source

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": ""})
_SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
# In the order of trial. A comma comes last, since beside any other it is a decimal mark.
_DELIMITERS = (";", "\t", "|", None, ",")
_WITH_UNIT = re.compile(r"([\d.,eE+-]+) ([A-Za-z][\w/^-]*)")
_ROW_STARTS = re.compile(rb"[\r\n][ \t\0\"]*[-+.\d]"), re.compile(rb"\{")
# So many lines show a table's layout, and so many above its rows may hold its header.
_SAMPLE = 200


def _column(source: Source, rows: list[list[str]], index: int) -> Column:
    values = np.empty(len(rows))
    marks: set[str] = set()
    for row, cells in enumerate(rows):
        cell = cells[index] if index < len(cells) else ""
        for mark in {".", ","} - marks:
            marks.update(mark for other in cells if mark in other and NUMBER.fullmatch(other))
        if not NUMBER.fullmatch(cell) or len(marks) > 1:
            cause = "mixes decimal points and commas" if len(marks) > 1 else "is not a number"
            raise InputError(
                f"{source.place(row)}: {cell[:40]!r} in column {index + 1} {cause}; correct the "
                "line, or put # before it"
            )
        values[row] = number(cell)
    return values


def _layout(texts: list[str], name: str) -> Layout:
    """The delimiter that gives most lines their numbers in the same places."""
    sample, best, most = texts[:: len(texts) // _SAMPLE + 1], None, 0
    for delimiter in _DELIMITERS:
        rows = [split(text, delimiter) for text in sample]
        patterns = Counter(pattern for pattern in map(numeric, rows) if len(pattern) > 1)
        for pattern, count in patterns.most_common(1):
            if count > most:
                widths = Counter(sorted(len(cells) for cells in rows if numeric(cells) == pattern))
                best, most = Layout(delimiter, widths.most_common(1)[0][0], pattern), count
    if best is None:
        raise InputError(f"{name}: no rows with at least two numbers")
    return best


def _has_row_names(above: list[Line], rows: list[Line], layout: Layout) -> bool:
    """R's write.table numbers the rows, and has no title for that column."""
    if not above or layout.numeric[0] or len(layout.numeric) < 3:
        return False
    quoted = all(re.match(r'\s*"\d+"[\s,;]+[^\s"]', row.text) for row in rows)
    counted = all(row.cells[0] == str(count) for count, row in enumerate(rows, 1))
    return len(above[-1].cells) == layout.width - 1 and (quoted or counted)


def _titles(preamble: list[str], layout: Layout) -> list[str]:
    """A header may leave out the labels that stand before or after the numbers of a row."""
    first, end = layout.numeric[0], layout.numeric[-1] + 1
    whole = header.titles(preamble, layout.delimiter, layout.width)
    part = header.titles(preamble, layout.delimiter, end - first)
    if header.known(part) > header.known(whole):
        return [""] * first + part + [""] * (layout.width - end)
    return whole


def _move_units_to_titles(rows: list[list[str]], titles: list[str]) -> None:
    """A spreadsheet may show a column's unit in each cell, as in `10 MeV`."""
    for index, cell in enumerate(rows[0][: len(titles)]):
        unit = f" {found[2]}" if (found := _WITH_UNIT.fullmatch(cell)) else None
        if unit and all(len(cells) > index and cells[index].endswith(unit) for cells in rows):
            titles[index] += f" [{unit[1:]}]"
            for cells in rows:
                cells[index] = ungrouped(cells[index].removesuffix(unit))


def _text_columns(rows: list[list[str]], titles: list[str], layout: Layout, name: str) -> list[str]:
    """Warn of columns of text that have no title. One that holds a unit is returned as a note."""
    notes = []
    for index in sorted(set(range(layout.width)) - set(layout.numeric)):
        texts = {cells[index] for cells in rows if index < len(cells)} - {""}
        if len(units := sorted(filter(header.is_unit_name, texts))) > 1:
            raise InputError(
                f"{name}: column {index + 1} mixes the units {units[0]} and {units[1]}; convert "
                "the rows to one"
            )
        notes += [f"column {index + 1} says that values are in {unit}" for unit in units]
        if not (all(map(NUMBER.fullmatch, texts)) or (titles and titles[index])):
            warnings.warn(
                f"{name}: column {index + 1} holds text such as {min(texts)[:40]!r}, and is passed "
                "over",
                InputWarning,
                stacklevel=2,
            )
    return notes


def _breaks(rows: list[Line]) -> tuple[int, ...]:
    """The rows that follow empty lines or comments, beyond those that follow every row."""
    spacing = np.diff([row.position for row in rows])
    return tuple((np.flatnonzero(spacing > spacing.min(initial=3)) + 1).tolist())


def read_text(data: bytes, name: str) -> RawTable:
    for start in _ROW_STARTS:
        if next(itertools.islice(start.finditer(data), MOST_ROWS + 100, None), None):
            raise InputError(f"{name}: more than the limit of {MOST_ROWS:,} rows")
    text = decode(data, name).translate(_SPELLINGS)
    is_list = mathematica.LIST.match(text)
    lines = mathematica.lines_of(text, name) if is_list else list(enumerate(text.split("\n"), 1))
    filled = {
        index: bare
        for index, (_, line) in enumerate(lines)
        if (bare := uncommented(line)).strip(" \t\f,;|\"'")
    }
    layout = _layout(list(filled.values()), name)
    above, rows = body.parted(
        [Line(i, lines[i][0], bare, split(bare, layout.delimiter)) for i, bare in filled.items()],
        layout,
        name,
    )
    body.require_even(rows, layout, name)
    if _has_row_names(above, rows, layout):
        layout = layout._replace(numeric=layout.numeric[1:])

    is_title = {line.position for line in above}
    preamble = [
        line
        for index, (_, line) in enumerate(lines[: rows[0].position])
        if line.strip(' \t,;|"#') and (index in is_title or index not in filled)
    ][-_SAMPLE:]
    titles, cells = _titles(preamble, layout), [row.cells for row in rows]
    body.warn_of_titles(above, titles, name)
    comments = {
        lines[i][1]: lines[i][0] for i in range(rows[0].position, len(lines)) if i not in filled
    }
    header.require_no_other(comments, titles, layout.delimiter, layout.width, name)
    _move_units_to_titles(cells, titles)
    notes = "\n".join(preamble + _text_columns(cells, titles, layout, name))
    source = Source(name, [row.number for row in rows])
    column = functools.partial(_column, source, cells)
    return RawTable(
        source, titles, layout.width, column, layout.numeric, notes, breaks=_breaks(rows)
    )
