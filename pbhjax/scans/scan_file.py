"""A scan's HDF5 file."""

from typing import Any

import numpy as np

from pbhjax._printing import plain
from pbhjax._schema import Entry, entries
from pbhjax.io import hdf5, inputs
from pbhjax.io.disk import PathLike
from pbhjax.profiles.base import Profile
from pbhjax.scans.ensemble import Ensemble
from pbhjax.scans.table import LATER, Scan, blank_columns, listed_axes
from pbhjax.scans.tasks import TASKS

_SEARCHES = "threshold-searches"  # a group, whose name no parameter can have
_FUNCTION = "function-probes"  # another

_UNITS = {"horizon_mass": "solar masses", "ends_at": "GeV"}


def describe_scan(table: Scan) -> tuple[dict[str, Any], inputs.Arrays]:
    profile = table.profile if isinstance(table.profile, Profile) else None
    description, arrays = inputs.describe(profile, table.fluid, table.settings)
    layout = {"parameters": list(table.parameters), "product": table.axes is not None}
    return description | {"task": table.task, "options": plain(table.options), **layout}, arrays


def write_scan(path: PathLike, table: Scan, force: bool) -> None:
    with hdf5.writing(path, "scan", *describe_scan(table), force) as file:
        for name, values in (table.axes or table.parameters).items():
            axes = (name,) if table.axes else listed_axes(name, values)
            hdf5.put(file, name, values, axes, _UNITS.get(name, "1"))
        if isinstance(table.profile, Ensemble):
            table.profile.write(file)
        if np.isfinite(table.lessons).any():
            hdf5.put(file.require_group(_SEARCHES), "lessons", table.lessons, ("index", "number"))
        if np.isfinite(table.probes).any():
            hdf5.put(file.require_group(_FUNCTION), "probes", table.probes, ("index", "number"))
        known = entries(TASKS[table.task].result)
        for name in table.columns:
            axes = table.dimensions + ("side",) * (name == "bracket")
            hdf5.put(file, name, table[name], axes, known.get(name, Entry()).unit)


def product(axes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}


def read_scan(file: Any, description: dict[str, Any], arrays: inputs.Arrays) -> Scan:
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
    return table
