"""The table that a scan fills."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pbhjax._extras import require_extra
from pbhjax._jax.types import Count
from pbhjax._printing import format_summary, format_table, plain
from pbhjax._schema import Entry, entries, shown_entries
from pbhjax.collapse.result import sources
from pbhjax.collapse.search.hints import Lesson
from pbhjax.errors import InputError
from pbhjax.io.disk import PathLike, write_atomically
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.pools import Point, Row
from pbhjax.profiles.archived import Archived
from pbhjax.profiles.base import Profile
from pbhjax.scans.ensemble import Ensemble
from pbhjax.scans.tasks import TASKS
from pbhjax.solver.settings import Settings

PENDING = "pending"
# Columns that older formats lack. A scanned parameter of the same name takes the place of one.
LATER = ("r_m", "horizon_mass", "input_error", "mass_grams", "evaporated", "tol")
_SHOWN_ROWS = 40
# A spreadsheet takes a cell that starts with one of these for a formula or a number.
_NO_TEXT = re.compile(r"[=+\-@\t\r]|[\d\s.,/:%eE+-]+$")


def blank_columns(task: str, count: int, parameters: Any = ()) -> dict[str, np.ndarray]:
    """One for each label, number or pair of numbers in the summary of the task's result."""
    result = TASKS[task].result
    scales = {name: entries(result)[name] for name in ("r_m", "horizon_mass", "tol")}
    columns = {"status": np.full(count, PENDING, dtype=object)}
    for name, entry in (shown_entries(result) | scales | {"reason": Entry()}).items():
        if entry.type is None:
            columns[name] = np.full(count, "", dtype=object)
        elif entry.type is not str and entry.axes in ((), ("side",)) and name not in parameters:
            shape = count, *[2] * len(entry.axes)
            columns[name] = np.full(shape, 0 if entry.type is Count else np.nan)
    return columns


def listed_axes(name: str, values: np.ndarray) -> tuple[str, ...]:
    """The dimensions of a parameter in a list of points. An array has its own."""
    return "point", *(f"{name}_{axis}" for axis in range(values.ndim - 1))


def _cells(row: Row) -> Row:
    """For a CSV: one column for each number of an array, and text that stays text."""
    cells: Row = {}
    for name, value in row.items():
        if isinstance(value, list):
            cells |= {f"{name}{list(at)}": number for at, number in np.ndenumerate(value)}
        else:
            cells[name] = f"'{value}" if isinstance(value, str) and _NO_TEXT.match(value) else value
    return cells


@dataclass(repr=False, eq=False)
class Scan:
    """The result of `scan`. `scan["mu_c"]` is a column or a parameter, in the shape of the axes.

    A product of axes is laid out with its last axis running fastest.

    Attributes:
        task: As it was given, like `profile`, `fluid`, `settings` and `options`.
        axes: Those of a sweep, by name; None for a list of points.
        parameters: Their values at each point.
        columns: The results at each point, by name.
        computed: How many points this call ran.
    """

    task: str
    profile: Profile | Sequence[Profile]  # as it was given
    fluid: Fluid
    settings: Settings | None
    options: dict[str, Any]
    axes: dict[str, np.ndarray] | None  # None for a list of points
    parameters: dict[str, np.ndarray]  # at each point
    columns: dict[str, np.ndarray]
    computed: int = 0  # how many points this call ran
    # For each point of a scan of thresholds, the numbers of a `hints.Lesson`.
    lessons: np.ndarray = field(init=False)
    # For a few points, an `inputs.probe` of the user's function, which no file can hold.
    probes: np.ndarray = field(init=False, default_factory=lambda: np.zeros((0, 0)))

    def __post_init__(self) -> None:
        self.lessons = np.full((len(self), len(Lesson._fields)), np.nan)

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

    @property
    def is_ensemble(self) -> bool:
        return isinstance(self.profile, Ensemble)

    @property
    def files(self) -> dict[str, np.ndarray]:
        """The column `file`, if the members of an ensemble were read from files."""
        names = self.profile.files if isinstance(self.profile, Ensemble) else None
        return {} if names is None else {"file": names}

    @property
    def sources(self) -> dict[str, Any]:
        return sources(self.profile if isinstance(self.profile, Profile) else None, self.fluid)

    def profile_at(self, index: int) -> Profile:
        """Of one point, counted as in `rows`."""
        profile = self.profile if isinstance(self.profile, Profile) else self.profile[index]
        own = {k: v for k, v in self.point(index).items() if k not in self.fluid.parameters}
        if own and isinstance(profile, Archived):
            raise InputError("a file holds no function; give `point(index)` to your own profile")
        return profile.replace(**own)

    def __getitem__(self, name: str) -> np.ndarray:
        values = (self.files | self.parameters | self.columns)[name]
        return values.reshape(self.shape + values.shape[1:])

    def point(self, index: int) -> Point:
        """Its parameters. One that is an array comes as a list."""
        return {name: values[index].tolist() for name, values in self.parameters.items()}

    def record(self, index: int, row: Row) -> None:
        """The status goes in last, so a row that is interrupted stays pending."""
        self.lessons[index] = np.array(row.get("lesson"), float)
        for name, column in reversed(self.columns.items()):
            blank = {"O": "", "i": 0}.get(column.dtype.kind, np.nan)
            value = blank if row.get(name) is None else row[name]
            column[index] = np.array(value, float) if name == "bracket" else value

    def row(self, index: int) -> Row:
        values = {name: plain(column[index]) for name, column in self.columns.items()}
        file = {name: names[index] for name, names in self.files.items()}
        return (
            file
            | self.point(index)
            | {k: None if v == "" and k != "reason" else v for k, v in values.items()}
        )

    @property
    def rows(self) -> list[Row]:
        """Each point's parameters and results as plain Python, with None for what is missing."""
        return [self.row(index) for index in range(len(self))]

    def csv_text(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        for index in range(len(self)):
            row = self.row(index)
            if "bracket" in row:
                row["bracket_low"], row["bracket_high"] = row.pop("bracket")
            row |= {name: row.pop(name) for name in LATER if name in self.columns}
            row = _cells(row)
            writer.writerows([row.keys(), row.values()] if index == 0 else [row.values()])
        return text.getvalue()

    def to_csv(self, path: PathLike, *, force: bool = False) -> None:
        """Write a row for each point. An existing file is replaced only with `force`."""
        write_atomically(path, self.csv_text().encode(), force)

    def to_xarray(self) -> Any:
        """As an `xarray.Dataset`."""
        xarray = require_extra("xarray", "xarray")
        data = {
            name: (self.dimensions + ("side",) * (name == "bracket"), self[name])
            for name in self.columns
        }
        given = self.files | self.parameters
        listed = {name: (listed_axes(name, values), values) for name, values in given.items()}
        return xarray.Dataset(data, self.axes or listed)

    def __repr__(self) -> str:
        numbers = [name for name, values in self.parameters.items() if values.ndim == 1]
        names = [*self.files, *numbers, *self.headline, "status"]
        if np.any(self.columns.get("input_error", 0) > 0):
            names.insert(names.index("error") + 1, "input_error")
        rows = [self.row(index) for index in range(min(len(self), _SHOWN_ROWS))]
        lines = format_table(names, ([row[name] for name in names] for row in rows))
        statuses, counts = np.unique(self.columns["status"], return_counts=True)
        totals = {"computed": self.computed, **dict(zip(statuses, counts.tolist(), strict=True))}
        more = "\n..." * (len(self) > _SHOWN_ROWS)
        return f"{lines}{more}\n\n{format_summary(totals | self.sources)}"
