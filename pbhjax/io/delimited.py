"""Tables of numbers in text, as people and programs save them."""

import csv
import functools
import itertools
import re
from collections import Counter

import numpy as np

from pbhjax.errors import InputError
from pbhjax.io import header
from pbhjax.io.table import Table
from pbhjax.io.text import decode
from pbhjax.tables.rows import MOST_ROWS, Column, Source

# A spreadsheet's #DIV/0! or ####, C's 1.#INF and a percentage are damaged cells, not comments.
_DAMAGE = r"#(?:[¡¿]?[A-Z][A-Z/0]+[!?]|N/?[AVD]\b|#{3,}(?=[\s,;]+[-+]?\d*[.,]\d))|\.#[A-Z]+|\d%"
_UNCOMMENTED = re.compile(rf"(?:{_DAMAGE}|(?<=[\s,;])#{{4,}}$|[^#%!/]|/(?!/))*")
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][+-]?\d+|[+-]\d{3})?|nan|inf(?:inity)?)", re.I
)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": ""})
_SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
# In the order of trial. A comma comes last, since beside any other it is a decimal mark.
_DELIMITERS = (";", "\t", "|", None, ",")
_GROUPED = re.compile(r"[+-]?\d{1,3}([,. '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_WITH_UNIT = re.compile(r"([\d.,eE+-]+) ([A-Za-z][\w/^-]*)")
_LIST = re.compile(r"\s*(?:\(\*.*?\*\)\s*)*(?:\w+\s*=\s*)?\{\s*\{", re.S)
_ROW_STARTS = re.compile(rb"[\r\n][ \t\0\"]*[-+.\d]"), re.compile(rb"\{")


def _ungrouped(cell: str) -> str:
    """Without thousands separators, where a decimal mark shows which they are."""
    found = _GROUPED.fullmatch(cell)
    return cell.replace(found[1], "") if found else cell


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [_ungrouped(cell.strip("\"'")) for cell in line.split()]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [_ungrouped(cell.strip().strip("'")) for cell in cells]


def _numeric(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if _NUMBER.fullmatch(cell))


def _number(cell: str) -> float:
    cell = cell.lower().replace(",", ".").replace("d", "e")
    return float(cell if "e" in cell else re.sub(r"(?<=[\d.])([+-])", r"e\1", cell))


def _column(source: Source, body: list[list[str]], index: int) -> Column:
    values = np.empty(len(body))
    marks: set[str] = set()
    for row, (line, cells) in enumerate(zip(source.lines or (), body, strict=True)):
        cell = cells[index] if index < len(cells) else ""
        numbers = "".join(filter(_NUMBER.fullmatch, cells)) if row % 16 == 0 else ""
        marks.update(mark for mark in ".," if mark in cell or mark in numbers)
        if not _NUMBER.fullmatch(cell) or len(marks) > 1:
            cause = "mixes decimal points and commas" if len(marks) > 1 else "is not a number"
            raise InputError(
                f"{source.name}, line {line}: {cell[:40]!r} in column {index + 1} {cause}"
            )
        values[row] = _number(cell)
    return values


def _is_row(cells: list[str], numeric: tuple[int, ...], width: int) -> bool:
    """Whether a line is data, perhaps damaged. A title may hold a number too, but a whole one."""
    found = set(_numeric(cells))
    rest = all(i in found and not cells[i].isdigit() for i in numeric[1:])
    return len(cells) == width and (numeric[0] in found or rest)


def _mathematica(text: str) -> list[tuple[int, str]]:
    """The comments and rows of a nested list as lines of a table, with their line numbers."""
    lines, number, position = [], 1, 0
    for found in re.finditer(r"\(\*(.*?)\*\)|\{([^{}]*)\}", text, re.S):
        number, position = number + text.count("\n", position, found.start()), found.start()
        if found[2] is None:
            lines.append((number, "# " + " ".join(found[1].split())))
            continue
        row = re.sub(r"\\\n\s*|`+[\d.]*", "", found[2])
        row = re.sub(r"\*\^|\s*\*\s*10\^\(?", "e", row)
        row = re.sub(r"\b(\d+)/([1-9]\d*)\b", lambda m: repr(int(m[1]) / int(m[2])), row)
        lines.append(
            (number, ";".join(re.sub(r"(?<=\d)\)", "", c).strip() for c in row.split(",")))
        )
    rows = [(n, line.split(";")) for n, line in lines if not line.startswith("#")]
    if len(rows) <= 4 < len(rows[0][1]) and len({len(cells) for _, cells in rows}) == 1:
        columns = zip(*(cells for _, cells in rows), strict=True)
        return lines[: -len(rows)] + [(rows[0][0], ";".join(cells)) for cells in columns]
    return lines


def read_text(data: bytes, name: str) -> Table:
    for start in _ROW_STARTS:
        if next(itertools.islice(start.finditer(data), MOST_ROWS + 100, None), None):
            raise InputError(f"{name}: more than the limit of {MOST_ROWS:,} rows")
    text = decode(data, name).translate(_SPELLINGS)
    lines = _mathematica(text) if _LIST.match(text) else list(enumerate(text.split("\n"), 1))

    def bare(line: str) -> str:
        return _UNCOMMENTED.match(line)[0] if re.search("[#%!/]", line) else line  # type: ignore[index]

    filled = [(i, row) for i, (_, line) in enumerate(lines) if (row := bare(line)).strip(' \t,;|"')]

    def layout(delimiter: str | None) -> tuple[int, tuple[int, ...], str | None]:
        sample = filled[:: len(filled) // 200 + 1]
        patterns = Counter(_numeric(_split(line, delimiter)) for _, line in sample)
        best = [(count, pattern) for pattern, count in patterns.most_common() if len(pattern) > 1]
        return (*(best[0] if best else (0, ())), delimiter)

    count, numeric, delimiter = max(map(layout, _DELIMITERS), key=lambda found: found[0])
    if not count:
        raise InputError(f"{name}: no rows with at least two numbers")
    rows = [(i, _split(line, delimiter)) for i, line in filled]
    width = Counter(len(cells) for _, cells in rows[-200:]).most_common(1)[0][0]
    rows = list(itertools.dropwhile(lambda row: not _is_row(row[1], numeric, width), rows))
    if not rows:
        raise InputError(f"{name}: the rows do not have a common number of columns")
    for i, cells in rows:
        if len(cells) != width and (delimiter is None or delimiter == "," and any(cells[width:])):
            raise InputError(
                f"{name}, line {lines[i][0]}: {len(cells)} values, where other rows have {width}"
            )
    source = Source(name, [lines[i][0] for i, _ in rows])
    preamble = [line for _, line in lines[: rows[0][0]] if line.strip(' \t,;|"#')][-200:]
    titles = header.titles(preamble, delimiter, width)
    body = [cells for _, cells in rows]
    for index, cell in enumerate(body[0] if titles else ()):
        unit = f" {found[2]}" if (found := _WITH_UNIT.fullmatch(cell)) else None
        if unit and all(len(cells) > index and cells[index].endswith(unit) for cells in body):
            titles[index] += f" [{unit[1:]}]"
            for cells in body:
                cells[index] = _ungrouped(cells[index].removesuffix(unit))
    column = functools.partial(_column, source, body)
    return Table(source, titles, width, column, numeric, "\n".join(preamble))
