"""The table that a scan fills."""

import csv
import dataclasses
import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbhjax._extras import require_extra
from pbhjax._types import Count
from pbhjax.analysis.results import format_summary, format_value, plain, sources
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.io.text import PathLike, write_atomically
from pbhjax.profiles.base import Profile
from pbhjax.tasks import TASKS

Row = dict[str, Any]
PENDING = "pending"
# Columns that older formats lack. A scanned parameter of the same name takes the place of one.
LATER = ("r_m", "horizon_mass", "input_error", "mass_grams", "evaporated", "tol")
_SHOWN_ROWS = 40


def blank_columns(task: str, count: int, parameters: Any = ()) -> dict[str, np.ndarray]:
    """One for each label, number or pair of numbers in the summary of the task's result."""
    result = TASKS[task].result
    types = {field.name: field.type for field in dataclasses.fields(result)}
    columns = {"status": np.full(count, PENDING, dtype=object)}
    for name in [*result._shown.split(), "r_m", "horizon_mass", "tol", "reason"]:
        axes = result._axes.get(name, ())
        if name not in types:
            columns[name] = np.full(count, "", dtype=object)
        elif types[name] is not str and axes in ((), ("side",)) and name not in parameters:
            columns[name] = np.full(
                (count, *[2] * len(axes)), 0 if types[name] is Count else np.nan
            )
    return columns


@dataclass(repr=False, eq=False)
class Scan:
    """The result of `scan`. `scan["mu_c"]` is a column or a parameter, in the shape of the axes.

    A product of axes is laid out with its last axis running fastest.
    """

    task: str
    profile: Profile
    fluid: Fluid
    settings: Settings | None
    options: dict[str, Any]
    axes: dict[str, np.ndarray] | None  # None for a list of points
    parameters: dict[str, np.ndarray]  # at each point
    columns: dict[str, np.ndarray]
    computed: int = 0  # how many points this call ran

    def __len__(self) -> int:
        return len(self.columns["status"])

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self),) if self.axes is None else tuple(map(len, self.axes.values()))

    @property
    def dimensions(self) -> tuple[str, ...]:
        return ("point",) if self.axes is None else tuple(self.axes)

    @property
    def headline(self) -> list[str]:
        return TASKS[self.task].headline.split()

    def __getitem__(self, name: str) -> np.ndarray:
        values = (self.parameters | self.columns)[name]
        return values.reshape(self.shape + values.shape[1:])

    def point(self, index: int) -> dict[str, float]:
        return {name: float(values[index]) for name, values in self.parameters.items()}

    def record(self, index: int, row: Row) -> None:
        """The status goes in last, so a row that is interrupted stays pending."""
        for name, column in reversed(self.columns.items()):
            blank = {"O": "", "i": 0}.get(column.dtype.kind, np.nan)
            value = blank if row.get(name) is None else row[name]
            column[index] = np.array(value, float) if name == "bracket" else value

    def row(self, index: int) -> Row:
        values = {name: plain(column[index]) for name, column in self.columns.items()}
        return self.point(index) | {
            k: None if v == "" and k != "reason" else v for k, v in values.items()
        }

    @property
    def rows(self) -> list[Row]:
        """Each point's parameters and results as plain Python, with None for what is missing."""
        return [self.row(index) for index in range(len(self))]

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        for index in range(len(self)):
            row = self.row(index)
            if "bracket" in row:
                row["bracket_low"], row["bracket_high"] = row.pop("bracket")
            row |= {name: row.pop(name) for name in LATER if name in self.columns}
            writer.writerows([row.keys(), row.values()] if index == 0 else [row.values()])
        return text.getvalue()

    def to_csv(self, path: PathLike, *, force: bool = False) -> None:
        write_atomically(path, self._csv().encode(), force)

    def to_xarray(self) -> Any:
        xarray = require_extra("xarray", "xarray")
        data = {
            name: (self.dimensions + ("side",) * (name == "bracket"), self[name])
            for name in self.columns
        }
        listed = {name: ("point", values) for name, values in self.parameters.items()}
        return xarray.Dataset(data, self.axes or listed)

    def __repr__(self) -> str:
        names = [*self.parameters, *self.headline, "status"]
        if np.any(self.columns.get("input_error", 0) > 0):
            names.insert(names.index("error") + 1, "input_error")
        rows = [self.row(index) for index in range(min(len(self), _SHOWN_ROWS))]
        cells = [names, *([format_value(row[name], name) for name in names] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        statuses, counts = np.unique(self.columns["status"], return_counts=True)
        totals = {"computed": self.computed, **dict(zip(statuses, counts.tolist(), strict=True))}
        return "\n".join(
            [
                *lines,
                *["..."] * (len(self) > _SHOWN_ROWS),
                "",
                format_summary(totals | sources(self.profile, self.fluid)),
            ]
        )
