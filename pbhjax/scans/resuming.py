"""Whether a file holds the same scan, and what to warn of in going on with an older one."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pbhjax.collapse import tolerance
from pbhjax.errors import AccuracyWarning, InputError, InputWarning
from pbhjax.io import hdf5, inputs, older_formats
from pbhjax.io.inputs import same_tables
from pbhjax.physics.matter.standard_model import UNNAMED_PLASMA, StandardModel
from pbhjax.physics.matter.thermal import Thermal
from pbhjax.scans.ensemble import Ensemble
from pbhjax.scans.scan_file import describe_scan, read_scan
from pbhjax.scans.table import Scan

_MOST_PROBES = 16


def _same_members(old: Any, new: Any) -> bool:
    """Also for two scans that have none."""
    if not isinstance(old, Ensemble) or not isinstance(new, Ensemble):
        return isinstance(old, Ensemble) == isinstance(new, Ensemble)
    return len(old) == len(new) and all(
        was["profile"] == now["profile"] and same_tables(had, has)
        for (was, had), (now, has) in zip(old.stored, new.stored, strict=True)
    )


def probes_of(table: Scan) -> np.ndarray:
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


def _adopt(wanted: dict[str, Any], stored: dict[str, Any], names: set[str]) -> None:
    """Take over the stored values of these parameters, also of the fluid beside a field."""
    wanted |= {name: stored[name] for name in names & wanted.keys() & stored.keys()}
    if "fluid" in wanted.keys() & stored.keys():
        _adopt(wanted["fluid"], stored["fluid"], names)


def stored_scan(path: Path, table: Scan) -> Scan:
    """The file's scan, without its journal. It must be the same one as the table's."""
    wanted, tables = describe_scan(table)
    # A table that has moved is still the same table.
    wanted = {key: json.loads(json.dumps(wanted[key])) for key in wanted if key != "sources"}
    with hdf5.reading(path) as (file, description, arrays):
        # A scanned parameter's own value plays no part.
        for model in "profile", "fluid":
            _adopt(wanted[model], description[model], set(table.parameters))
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
            wanted, tables = older_formats.as_in_format_1(wanted, tables)
        differing = [key for key in wanted if description.get(key) != wanted[key]]
        if not differing:
            stored = read_scan(file, description, arrays)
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
    return stored
