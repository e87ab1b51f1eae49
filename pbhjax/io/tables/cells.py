"""The cells of one line of a text table, and the numbers in them."""

import csv
import re

# A spreadsheet's #DIV/0! or ####, C's 1.#INF and a percentage are damaged cells, not comments.
_DAMAGE = (
    r"#(?:[¡¿]?[A-Z][A-Z/0]+[!?]|N/?[AVD]\b|#{3,}(?=[\s,;]+[-+]?\d*[.,]\d))|\.#[A-Z]+"
    r"|\d%|\d +%(?= *(?:$|[,;|\t]))"
)
_UNCOMMENTED = re.compile(rf"(?:{_DAMAGE}|(?<=[\s,;])#{{4,}}$|[^#%!/]|/(?!/))*")
NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][+-]?\d+|[+-]\d{3})?|nan|inf(?:inity)?)", re.I
)
_GROUPED = re.compile(r"[+-]?\d{1,3}([,. '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")


def uncommented(line: str) -> str:
    return _UNCOMMENTED.match(line)[0] if re.search("[#%!/]", line) else line  # type: ignore[index]


def ungrouped(cell: str) -> str:
    """Without thousands separators, where a decimal mark shows which they are."""
    found = _GROUPED.fullmatch(cell)
    return cell.replace(found[1], "") if found else cell


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [ungrouped(cell.strip("\"'")) for cell in line.split()]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [ungrouped(cell.strip().strip("'")) for cell in cells]


def numeric(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if NUMBER.fullmatch(cell))


def number(cell: str) -> float:
    cell = cell.lower().replace(",", ".").replace("d", "e")
    return float(cell if "e" in cell else re.sub(r"(?<=[\d.])([+-])", r"e\1", cell))
