"""Mathematica's nested lists, as the lines of a table."""

import re

from pbhjax.errors import InputError

LIST = re.compile(r"\s*(?:\(\*.*?\*\)\s*)*(?:\w+\s*=\s*)?\{\s*\{", re.S)


def _row(text: str) -> str:
    row = re.sub(r"\\\n\s*|`+[\d.]*", "", text)
    row = re.sub(r"\*\^|\s*\*\s*10\^\(?", "e", row)
    row = re.sub(r"\b(\d+)/([1-9]\d*)\b", lambda m: repr(int(m[1]) / int(m[2])), row)
    return ";".join(re.sub(r"(?<=\d)\)", "", cell).strip() for cell in row.split(","))


def lines_of(text: str, name: str) -> list[tuple[int, str]]:
    """The comments and rows, with their line numbers. An empty line parts two lists of rows."""
    lines, number, position = [], 1, 0
    for found in re.finditer(r"\(\*(.*?)\*\)|\{([^{}]*)\}|(\}\s*,\s*(?=\{))|\b\d", text, re.S):
        number, position = number + text.count("\n", position, found.start()), found.start()
        comment, row, parting = found.groups()
        if comment is not None:
            lines.append((number, "# " + " ".join(comment.split())))
        elif row is not None or parting:
            lines.append((number, _row(row or "")))
        else:
            raise InputError(f"{name}, line {number}: a number outside the rows; evaluate the list")
    rows = [(n, line.split(";")) for n, line in lines if not line.startswith("#")]
    if rows and len(rows) <= 4 < len(rows[0][1]) and len({len(cells) for _, cells in rows}) == 1:
        columns = zip(*(cells for _, cells in rows), strict=True)
        comments = [(n, line) for n, line in lines if line.startswith("#")]
        return comments + [(rows[0][0], ";".join(cells)) for cells in columns]
    return lines
