"""A scan on disk, safe against a crash at any moment.

HDF5 cannot be changed in place safely. Each finished point is therefore appended to a journal
at once, and the HDF5 file is replaced whole whenever that costs little.
"""

import glob
import json
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pbhjax.analysis import tolerance
from pbhjax.analysis.results import plain
from pbhjax.batch import locks
from pbhjax.batch.ensemble import Ensemble
from pbhjax.batch.table import LATER, Row, Scan, blank_columns, listed_axes
from pbhjax.errors import AccuracyWarning, InputError, InputWarning
from pbhjax.fluids.standard_model import UNNAMED_PLASMA, StandardModel
from pbhjax.fluids.thermal import Thermal
from pbhjax.io import format_1, hdf5, inputs
from pbhjax.io.text import PathLike, require_writable, sync_folder
from pbhjax.profiles.base import Profile
from pbhjax.tasks import TASKS

# The HDF5 file is rewritten after this many times the duration of the last rewrite.
_PATIENCE = 20
_SEARCHES = "threshold-searches"  # a group, whose name no parameter can have
_FUNCTION = "function-probes"  # another
_MOST_PROBES = 16
# Of columns that may have been computed, over their largest value.
_ROUNDING = {"power": 1e-14, "zeta": 1e-10}


def _journal(path: PathLike) -> Path:
    return Path(f"{Path(path).resolve()}.journal")


def _describe(table: Scan) -> tuple[dict[str, Any], inputs.Arrays]:
    profile = table.profile if isinstance(table.profile, Profile) else None
    description, arrays = inputs.describe(profile, table.fluid, table.settings)
    layout = {"parameters": list(table.parameters), "product": table.axes is not None}
    return description | {"task": table.task, "options": plain(table.options), **layout}, arrays


def save_scan(path: PathLike, table: Scan, force: bool) -> None:
    with hdf5.writing(path, "scan", *_describe(table), force) as file:
        for name, values in (table.axes or table.parameters).items():
            axes = (name,) if table.axes else listed_axes(name, values)
            hdf5.put(file, name, values, axes, None if name == "horizon_mass" else "1")
        if isinstance(table.profile, Ensemble):
            table.profile.write(file)
        if np.isfinite(table.lessons).any():
            hdf5.put(file.require_group(_SEARCHES), "lessons", table.lessons, ("index", "number"))
        if np.isfinite(table.probes).any():
            hdf5.put(file.require_group(_FUNCTION), "probes", table.probes, ("index", "number"))
        for name in table.columns:
            axes = table.dimensions + ("side",) * (name == "bracket")
            hdf5.put(file, name, table[name], axes, TASKS[table.task].result._units.get(name))
    # The file now holds all that the journal did, or belongs to another scan.
    _journal(path).unlink(missing_ok=True)


def product(axes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}


def load_scan(
    path: PathLike, file: Any, description: dict[str, Any], arrays: inputs.Arrays
) -> Scan:
    given = {name: hdf5.get(file[name]) for name in description["parameters"]}
    axes, parameters = (given, product(given)) if description["product"] else (None, given)
    task = description["task"]
    columns = blank_columns(task, file["status"].size, parameters)
    for name, blank in columns.items():
        if name in file or name not in LATER:
            columns[name] = hdf5.get(file[name]).reshape(blank.shape)
    profile, fluid, settings = inputs.restore(description, arrays)
    profile = Ensemble.read(file) if profile is None else profile
    table = Scan(task, profile, fluid, settings, description["options"], axes, parameters, columns)
    if _SEARCHES in file:
        table.lessons = hdf5.get(file[_SEARCHES]["lessons"])
    if _FUNCTION in file:
        table.probes = hdf5.get(file[_FUNCTION]["probes"])
    with suppress(FileNotFoundError), _journal(path).open("rb") as journal:
        for line in journal:
            # A crash or a full disk can cut the last line short.
            with suppress(ValueError):
                table.record(*json.loads(line))
    return table


def same_tables(old: inputs.Arrays, new: inputs.Arrays) -> bool:
    return old.keys() == new.keys() and all(
        old[k].shape == new[k].shape
        and np.allclose(
            old[k],
            new[k],
            rtol=1e-10,
            atol=_ROUNDING.get(k, 0.0) * np.abs(old[k]).max(),
            equal_nan=True,
        )
        for k in old
    )


def _same_members(old: Any, new: Any) -> bool:
    """Also for two scans that have none."""
    if not isinstance(old, Ensemble) or not isinstance(new, Ensemble):
        return isinstance(old, Ensemble) == isinstance(new, Ensemble)
    return len(old) == len(new) and all(
        was["profile"] == now["profile"] and same_tables(had, has)
        for (was, had), (now, has) in zip(old.stored, new.stored, strict=True)
    )


def _probes(table: Scan) -> np.ndarray:
    """At the scan's own points, since a placeholder such as 0 can hide a part of a function."""
    indices = np.unique(np.linspace(0, len(table) - 1, _MOST_PROBES).astype(int))
    return np.array([inputs.probe(table.profile_at(index), table.fluid) for index in indices])


def _same_function(old: np.ndarray, new: np.ndarray) -> bool:
    """A file without probes is taken on trust. Rounding differs between machines."""
    return not old.size or np.allclose(old, new, rtol=1e-7, atol=1e-9, equal_nan=True)


def _keeps_earlier_plasma(stored: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Whether a scan was begun with the plasma that was then the default. It goes on with that."""
    if not stored["kind"] == wanted["kind"] == StandardModel.kind:
        return False
    if stored.setdefault("plasma", UNNAMED_PLASMA) == UNNAMED_PLASMA != wanted["plasma"]:
        wanted["plasma"] = UNNAMED_PLASMA
        return True
    return False


def _resume(path: Path, table: Scan) -> None:
    """Fill the table from a file of the same scan."""
    wanted, tables = _describe(table)
    # A table that has moved is still the same table.
    wanted = {key: json.loads(json.dumps(wanted[key])) for key in wanted if key != "sources"}
    with hdf5.reading(path) as (file, description, arrays):
        # A scanned parameter's own value plays no part.
        for model in "profile", "fluid":
            scanned = set(table.parameters) & set(wanted[model]) & set(description[model])
            wanted[model] |= {name: description[model][name] for name in scanned}
        # A time limit changes no result that met its tolerance, so a scan may resume with another.
        for options in wanted["options"], description.get("options", {}):
            options.pop("time_limit", None)
            if options.get("sign") != -1:
                options.pop("sign", None)
        # Points that have met the usual tol are what a scan without one gives too.
        stored_tol = description.get("options", {}).get("tol")
        if wanted["options"]["tol"] is None and stored_tol == tolerance.usual(table.task):
            wanted["options"]["tol"] = stored_tol
        earlier_plasma = _keeps_earlier_plasma(description["fluid"], wanted["fluid"])
        counted_by_descent = file.attrs["format_version"] == 2
        if is_old := file.attrs["format_version"] == 1:
            wanted, tables = format_1.as_stored(wanted, tables)
        differing = [key for key in wanted if description.get(key) != wanted[key]]
        if not differing:
            stored = load_scan(path, file, description, arrays)
            pairs = {"tables": (arrays, tables), "points": (stored.parameters, table.parameters)}
            differing = [what for what, pair in pairs.items() if not same_tables(*pair)]
            differing += ["profiles"] * (not _same_members(stored.profile, table.profile))
        if not differing and not _same_function(stored.probes, table.probes):
            differing = ["the function"]
    if differing:
        raise InputError(
            f"{path} comes from a different config ({', '.join(differing[:3])}); choose another "
            "output, or use --force (force=True) to start again"
        )
    table.columns, table.lessons = stored.columns, stored.lessons
    if earlier_plasma:
        table.fluid = stored.fluid
        warnings.warn(
            f"{path} was begun with the coarser plasma of Borsanyi et al. (--plasma borsanyi), and "
            "keeps it for all points; choose another output for that of Saikawa and Shirai",
            InputWarning,
            stacklevel=1,
        )
    if table.options.get("method") == "likeliest" and counted_by_descent:
        warnings.warn(
            f"the points in {path} counted one population of holes only, which is too few if P has "
            "distant peaks; they have no `evaporated`, and another output computes them again",
            AccuracyWarning,
            stacklevel=1,
        )
    if is_old and isinstance(table.fluid, Thermal):
        warnings.warn(
            f"the points in {path} used a smoothed w, which biases them by more than their error; "
            "they have no input_error, and --force (force=True) computes them again",
            AccuracyWarning,
            stacklevel=1,
        )


def remove_partial_files(path: Path) -> None:
    """Those that a process left when it was killed in the middle of a write."""
    for partial in path.parent.glob(f"{glob.escape(path.name)}.????????.partial"):
        partial.unlink()


class Recorder:
    def __init__(self, path: Path, table: Scan, guard: locks.Guard):
        self.path, self.table, self.guard = path, table, guard
        self.flush()

    def flush(self) -> None:
        self.guard()
        began = time.monotonic()
        save_scan(self.path, self.table, force=True)
        self.due = time.monotonic() + _PATIENCE * (time.monotonic() - began)

    def record(self, index: int, row: Row) -> None:
        self.guard()
        # The table comes first. After Ctrl-C it replaces the journal, and must hold all of that.
        self.table.record(index, row)
        is_new = not _journal(self.path).exists()
        with _journal(self.path).open("ab") as journal:
            journal.write(json.dumps([index, row]).encode() + b"\n")
            journal.flush()
            os.fsync(journal.fileno())
        if is_new:
            sync_folder(self.path)
        if time.monotonic() > self.due:
            self.flush()


@contextmanager
def recording(path: PathLike, table: Scan, force: bool) -> Iterator[Recorder]:
    """Lock the file, resume from it if it exists, and leave it complete on any exit."""
    path = require_writable(path, force=True).resolve()
    table.probes = _probes(table)
    with locks.exclusive(path) as guard:
        if path.exists() and not force:
            _resume(path, table)
        else:
            _journal(path).unlink(missing_ok=True)
        remove_partial_files(path)
        recorder = Recorder(path, table, guard)
        try:
            yield recorder
        finally:
            if _journal(path).exists():
                recorder.flush()
