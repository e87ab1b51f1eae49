"""The titles of a text table's columns, from the lines above its rows."""

import re
from collections.abc import Iterator

from pbhjax.errors import InputError
from pbhjax.io.tables import names
from pbhjax.io.tables.cells import NUMBER
from pbhjax.physics import units

_LEAD = re.compile(r"^[\s#%!/]*(?:(?:columns?|fields|format)\s*[:=])?", re.I)
_NUMBERED = re.compile(
    r"(?:^|\s)(?:col(?:umn)?\.?\s*)?[(\[]?(\d+)\s*(?:[:)\]=]|\.(?!\d))\s*(.+?)"
    r"(?=[\s,;]+(?:col(?:umn)?\.?\s*)?[(\[]?\d+\s*(?:[:)\]=]|\.(?!\d))|\s*$)",
    re.I,
)
_WORD = re.compile(r"(?:[^\s\[(]|\[[^\]]*\]|\([^)]*\))+")
_PREFIX = re.compile(r"\\?(?:log_?\{?(?:10|2|e)?\}?|lg|ln)", re.I)
_UNITS = units.WAVENUMBERS | units.TEMPERATURES | units.DENSITIES | units.MASSES
_UNITS |= dict.fromkeys(("Mpc", "%", "percent"), 1.0)


def is_unit_name(cell: str) -> bool:
    return cell != "k" and units.lookup(cell, _UNITS) is not None


def _is_unit(cell: str) -> bool:
    marks = rf"\[.*\]|\([^)]*\)(?:\^-?\d)?|[-=_1]*|dimensionless|{names.WITH_EXPONENT}"
    return is_unit_name(cell) or re.fullmatch(marks, cell) is not None


def _is_prose(cells: list[str]) -> bool:
    """Whether a line is a sentence that happens to have as many parts as there are columns."""
    if any(names.parse(cell).is_quantity for cell in cells):
        return False
    bare = [re.sub(r"\[.*\]|\(.*\)", "", cell) for cell in cells]
    return any(len(c.split()) > 2 or NUMBER.fullmatch(c) or re.search(r"=|://|:$", c) for c in bare)


def words_of(line: str) -> list[str]:
    """Split at spaces, but keep `ln k`, `T in MeV`, `k [1/Mpc]` and `10^9 P` together."""
    words: list[str] = []
    for word in _WORD.findall(_LEAD.sub("", line)):
        last = words[-1] if words else ""
        is_open = _PREFIX.fullmatch(last) or re.search(r"(?: (?:in|units|of|x|\*|×)|/)$", last)
        is_open = is_open or re.fullmatch(f"sqrt|{names.SCALE}", last)
        # Alone, g and K are more often columns than units, and a number scales what follows.
        is_unit = _is_unit(word) and not re.fullmatch(f"[gGK]|{names.WITH_EXPONENT}", word)
        joins = word in ("in", "/", "*", "×") or (word == "x" and re.search(r" x +1", line))
        joins = joins or (" in " in last and word.lower() in ("mass", "masses"))
        if words and (is_open or joins or is_unit):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words


def known(titles: list[str]) -> int:
    return sum(map(names.is_known, titles))


def _splittings(line: str, delimiter: str | None) -> Iterator[list[str]]:
    for pattern in re.escape(delimiter or "\t"), r"[,;|]", r"\s{2,}":
        yield [cell.strip() for cell in re.split(pattern, line)]
    yield words_of(line)
    if len(quoted := re.findall(r'"([^"]*)"', line)) > 1:
        yield quoted


def titles(preamble: list[str], delimiter: str | None, width: int) -> list[str]:
    """From a numbered list, or from the line that names most columns; empty if none does."""
    numbered: dict[int, str] = {}
    best: list[str] = []
    below: list[str] = []
    for raw in reversed(preamble):
        line = _LEAD.sub("", raw).rstrip(" ")
        numbered = {int(i): title.strip(" ,;") for i, title in _NUMBERED.findall(line)} | numbered
        candidates = [[numbered.get(i + first, "") for i in range(width)] for first in (0, 1)]
        candidates = [cells for cells in candidates if all(cells)][:1]
        if not candidates:
            bare = [cell for cell in re.split(r"\s*[,;|]\s*|\s+", line.strip()) if cell]
            rows = [c for c in (*_splittings(line, delimiter), bare) if len(c) == width]
            if unit_rows := [cells for cells in rows if all(map(_is_unit, cells))]:
                below = below or [
                    re.sub(r"^[\[(](.*)[\])]$", r"\1", c).strip("-=_") for c in unit_rows[0]
                ]
                continue
            candidates = [c for c in _splittings(line, delimiter) if len(c) == width]
        for cells in candidates:
            cells = [cell.strip(" \t,;\"'") for cell in cells]
            cells = [f"{c} [{u}]" if u else c for c, u in zip(cells, below or [""] * width)]  # noqa: B905
            if not _is_prose(cells) and (not best or known(cells) > known(best)):
                best = cells
    return best


def require_no_other(
    comments: dict[str, int], first: list[str], delimiter: str | None, width: int, name: str
) -> None:
    """Refuse a header below the first row, if it says something else of the numbers."""
    for comment, number in comments.items():
        if not re.match(r"\W*[^\W\d]", comment):  # an empty line, or a row that is commented out
            continue
        later = [names.parse(title) for title in titles([comment], delimiter, width)]
        if not later or not all(title.is_quantity for title in later):
            continue
        earlier = map(names.parse, first or [title.core for title in later])
        if [title[1:] for title in later] != [title[1:] for title in earlier]:
            raise InputError(
                f"{name}, line {number}: another header, {comment.strip()[:60]!r}; give each table "
                "its own file, with the header above the rows"
            )
