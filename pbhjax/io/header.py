"""The titles of a text table's columns, from the lines above its rows."""

import re
from collections.abc import Iterator

from pbhjax.io import names
from pbhjax.physics import units

_LEAD = re.compile(r"^[\s#%!/]*(?:(?:columns?|fields|format)\s*[:=])?", re.I)
_NUMBERED = re.compile(
    r"(?:^|\s)(?:col(?:umn)?\.?\s*)?[(\[]?(\d+)\s*(?:[:)\]=]|\.(?!\d))\s*(.+?)"
    r"(?=[\s,;]+(?:col(?:umn)?\.?\s*)?[(\[]?\d+\s*(?:[:)\]=]|\.(?!\d))|\s*$)",
    re.I,
)
_WORD = re.compile(r"(?:[^\s\[(]|\[[^\]]*\]|\([^)]*\))+")
_PREFIX = re.compile(r"\\?(?:log_?\{?(?:10|2|e)?\}?|lg|ln)", re.I)
_UNITS = units.WAVENUMBERS | units.TEMPERATURES | units.DENSITIES | {"Mpc": 1.0, "Hz": 1.0}


def _is_unit(cell: str) -> bool:
    bare = cell not in ("k", "K") and units.lookup(cell, _UNITS)
    return bool(bare or re.fullmatch(r"\[.*\]|\([^)]*\)|[-=_1]*|dimensionless", cell))


def _words(line: str) -> list[str]:
    """Split at spaces, but keep `ln k` and `T in MeV` and `k [1/Mpc]` together."""
    words: list[str] = []
    for word in _WORD.findall(line):
        open_ended = words and (_PREFIX.fullmatch(words[-1]) or words[-1].endswith((" in", "/")))
        if words and (open_ended or word in ("in", "/") or _is_unit(word)):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words


def _splittings(line: str, delimiter: str | None) -> Iterator[list[str]]:
    for pattern in re.escape(delimiter or "\t"), r"[,;|]", r"\s{2,}":
        yield [cell.strip() for cell in re.split(pattern, line)]
    yield _words(line)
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
                below = below or [cell.strip("[]()-=_") for cell in unit_rows[0]]
                continue
            candidates = [c for c in _splittings(line, delimiter) if len(c) == width]
        for cells in candidates:
            cells = [cell.strip(" \t,;\"'") for cell in cells]
            cells = [f"{c} [{u}]" if u else c for c, u in zip(cells, below or [""] * width)]  # noqa: B905
            if not best or sum(map(names.is_known, cells)) > sum(map(names.is_known, best)):
                best = cells
    return best
