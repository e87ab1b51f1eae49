"""Results in HDF5, plain enough for h5py or xarray alone. docs/files.md describes the format."""

import dataclasses
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import numpy as np

from pbhjax._validation import is_traced
from pbhjax._version import __version__
from pbhjax.analysis.results import Evolution, Result
from pbhjax.errors import InputError
from pbhjax.goals.readout import Horizons
from pbhjax.io import checksums, format_1, format_2, format_3, inputs
from pbhjax.io.text import PathLike, require_file, write_atomically
from pbhjax.physics.state import State
from pbhjax.tasks import RESULTS

FORMAT_VERSION = 5
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy")
_INPUTS = ("profile", "fluid", "settings")
_GROUPS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "final": (State, ("point",)),
    "snapshots": (State, ("t", "point")),
    "history": (State, ("t", "point")),
    "horizons": (Horizons, ("t", "horizon")),
}
_UNITS = {
    name: unit
    for unit, names in {
        "t_H": "t times t_form t_form_error",
        "r_m": "r collapsed_scale",
        "R_H(t_H)": "R",
        "1/R_H(t_H)": "K acceleration",
        "1/R_H(t_H)^2": "rho pressure rho_background",
        "M_H": "mass mass_history masses mass_errors",
        "M_H(r_m exp(zeta))": "mass_areal",
        "solar masses": "mass_solar horizon_mass",
        "g": "mass_grams",
        "as given": "r_m",
    }.items()
    for name in names.split()
}


def put(
    group: Any, name: str, value: Any, dimensions: tuple[str, ...], unit: str | None = None
) -> None:
    """A dataset with its unit and dimension scales. A dimension with no dataset gets an index."""
    import h5py

    array = np.asarray(value)
    if array.dtype == object:
        array = np.where(np.equal(array, np.array(None)), "", array).astype(h5py.string_dtype())
    dataset = group.create_dataset(name, data=array, dtype="i1" if array.dtype == bool else None)
    dataset.attrs["units"] = unit or _UNITS.get(name, "1")
    if array.dtype == bool:
        dataset.attrs["dtype"] = "bool"
    if dimensions == (name,) and array.ndim == 1:
        dataset.make_scale(name)
        return
    # A vmapped result has further axes in front, and no single axis of time.
    members = tuple(f"member_{i}" for i in range(array.ndim - len(dimensions)))
    names = members + tuple(f"{d}_index" for d in dimensions) if members else dimensions
    for axis, dimension in enumerate(names):
        if dimension not in group:
            put(group, dimension, np.arange(array.shape[axis]), (dimension,), "1")
        dataset.dims[axis].attach_scale(group[dimension])


def get(dataset: Any) -> np.ndarray:
    if dataset.dtype == object:
        return np.asarray(dataset.asstr()[()], dtype=object)
    return np.asarray(dataset[()], dtype=bool if dataset.attrs.get("dtype") == "bool" else None)


@contextmanager
def writing(
    path: PathLike, kind: str, description: dict[str, Any], arrays: inputs.Arrays, force: bool
) -> Iterator[Any]:
    """A file with the common header. It is built in memory, where a full disk cannot harm it."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        versions = {"pbhjax": __version__} | {name: metadata.version(name) for name in _LIBRARIES}
        file.attrs.update(format="pbhjax", format_version=FORMAT_VERSION, result=kind)
        file.attrs.update(input=json.dumps(description), versions=json.dumps(versions))
        for name, array in arrays.items():
            unit = {"T": "GeV", "rho": "GeV^4", "r": "as given", "k": "as given"}.get(name)
            put(file.require_group(f"input/{name}"), name, array, ("row",), unit)
        yield file
        checksums.store(file)
    write_atomically(path, checksums.sealed(buffer.getvalue()), force)


@contextmanager
def reading(path: PathLike) -> Iterator[tuple[Any, dict[str, Any], inputs.Arrays]]:
    """An open file of ours, with the description and the arrays of its input."""
    import h5py

    source = require_file(path)
    try:
        if checksums.has_broken_seal(data := source.read_bytes()):
            raise InputError(f"{path}: damaged; it fails its checksum")
        # Given a path, HDF5 would take a lock, which some file systems lack. None is needed, since
        # a result is only ever replaced whole.
        with h5py.File(io.BytesIO(data), "r") as file:
            if file.attrs.get("format") != "pbhjax":
                raise InputError(f"{path}: not a pbhjax result")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path}: written in a newer format; upgrade pbhjax to read it")
            is_older = file.attrs["format_version"] in (1, 2, 3)
            if not is_older and (damaged := checksums.first_damaged(file)):
                raise InputError(f"{path}: damaged, or edited: {damaged} fails its checksum")
            arrays = {name: get(group[name]) for name, group in file.get("input", {}).items()}
            yield file, json.loads(file.attrs["input"]), arrays
    except InputError:
        raise
    # h5py raises any of these, depending on which part of a file is damaged.
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: not a readable pbhjax result ({error})") from None


def _fields(kind: Any) -> list[str]:
    return list(getattr(kind, "_fields", None) or (f.name for f in dataclasses.fields(kind)))


def _axes(record: Any, field: str) -> tuple[str, ...]:
    """As the field's annotation names them."""
    return tuple(type(record).__annotations__[field].dim_str.split())


def save_result(path: PathLike, result: Result, force: bool) -> None:
    if not isinstance(result, Result) or is_traced(result):
        raise InputError(f"only a finished pbhjax result can be saved, not {type(result).__name__}")
    description, arrays = inputs.describe(result.profile, result.fluid, result.settings)
    with writing(path, type(result).__name__.lower(), description, arrays, force) as file:
        file.attrs["summary"] = json.dumps(result.summary())
        if isinstance(result, Evolution) and result.history.t.ndim == 1:
            put(file, "times", result.history.t, ("times",))
            put(file.require_group("horizons"), "t", result.history.t, ("t",))
        for name in _fields(type(result)):
            value = getattr(result, name)
            if name in _GROUPS:
                kind, dimensions = _GROUPS[name]
                for field in sorted(_fields(kind), key=lambda field: field != "t"):
                    own = dimensions[:-1] if field in ("t", "rho_background") else dimensions
                    put(file.require_group(name), field, getattr(value, field), own)
            elif name in result._records:
                for field, array in value._asdict().items():
                    put(file.require_group(name), field, array, _axes(value, field), "1")
            elif isinstance(value, str):
                file.attrs[name] = value
            elif name not in _INPUTS:
                put(file, name, value, result._axes.get(name, ()), result._units.get(name))


def load_result(file: Any, description: dict[str, Any], arrays: inputs.Arrays) -> Result:
    kind = RESULTS[file.attrs["result"]]
    values: dict[str, Any] = dict(zip(_INPUTS, inputs.restore(description, arrays), strict=True))
    for name in _fields(kind):
        if name in _GROUPS or name in kind._records:
            group = _GROUPS[name][0] if name in _GROUPS else kind._records[name]
            values[name] = group(**{field: get(file[name][field]) for field in _fields(group)})
        elif name in file or name in file.attrs:
            values[name] = get(file[name]) if name in file else file.attrs[name]
    if file.attrs["format_version"] == 1:
        added = format_1.added_fields(values)
        values |= {name: added[name] for name in _fields(kind) if name in added}
    if file.attrs["format_version"] == 2:
        values |= format_2.updated_fields(values)
    if file.attrs["format_version"] <= 3:
        values |= format_3.added_fields(values)
    if missing := set(_fields(kind)) - set(values):
        raise KeyError(f"{min(missing)} is missing")
    return kind(**values)
