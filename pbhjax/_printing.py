"""The one printer: summaries as JSON holds them, as lines, and as tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: None for what is not finite."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    value = np.asarray(value).tolist() if hasattr(value, "dtype") else value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def format_value(value: Any, name: str = "") -> str:
    if isinstance(value, float) and name.endswith(("error", "constraint", "tol")):
        return f"{value:.1e}"
    if isinstance(value, list):
        return "[" + ", ".join(map(format_value, value)) + "]"
    if isinstance(value, dict):
        return ", ".join(f"{key}: {format_value(item)}" for key, item in value.items())
    return f"{value:.8g}" if isinstance(value, float) else "-" if value is None else str(value)


def format_summary(summary: dict[str, Any]) -> str:
    """One line for each value that was established."""
    lines = {
        key: format_value(value, key)
        for key, value in summary.items()
        if value is not None and (key, value) != ("reason", "")
    }
    return "\n".join(f"{key:<{max(map(len, lines))}}  {text}" for key, text in lines.items())


def format_table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A header, and the rows in columns under it."""
    cells = [names, *([*map(format_value, row, names)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)
