"""Results in HDF5, plain enough for h5py or xarray alone. docs/files.md describes the format."""

import dataclasses
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any, TypeVar

import numpy as np

from pbhjax._jax.tracing import is_traced
from pbhjax._schema import Entry, entries
from pbhjax._version import __version__
from pbhjax.collapse.result import Result
from pbhjax.collapse.results import Evolution
from pbhjax.errors import InputError
from pbhjax.io import checksums, inputs, older_formats
from pbhjax.io.disk import PathLike, require_file, write_atomically
from pbhjax.physics.state import State

R = TypeVar("R", bound=Result)
FORMAT_VERSION = 6
_WITHOUT_CHECKSUMS = 1, 2, 3
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy")
_INPUTS = ("profile", "fluid", "settings")
# What the `State` of a scalar field has beside a fluid's. No file holds a user's `Matter`.
_FIELD_UNITS = {"flux": entries(State)["flux"].unit, "phi": "M_pl", "Pi": "M_pl/R_H(t_H)"}


def put(group: Any, name: str, value: Any, dimensions: tuple[str, ...], unit: str = "1") -> None:
    """A dataset with its unit and dimension scales. A dimension with no dataset gets an index."""
    import h5py

    array = np.asarray(value)
    if array.dtype == object:
        array = np.where(np.equal(array, np.array(None)), "", array).astype(h5py.string_dtype())
    dataset = group.create_dataset(name, data=array, dtype="i1" if array.dtype == bool else None)
    dataset.attrs["units"] = unit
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
            unit = {"T": "GeV", "rho": "GeV^4", "r": "as given", "k": "as given"}.get(name, "1")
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
            if file.attrs["format_version"] not in _WITHOUT_CHECKSUMS and (
                damaged := checksums.first_damaged(file)
            ):
                raise InputError(f"{path}: damaged, or edited: {damaged} fails its checksum")
            arrays = {name: get(group[name]) for name, group in file.get("input", {}).items()}
            yield file, json.loads(file.attrs["input"]), arrays
    except InputError:
        raise
    # h5py raises any of these, depending on which part of a file is damaged.
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: not a readable pbhjax result ({error})") from None


def _members(kind: Any) -> list[str]:
    """The arrays of a field that is a group of them, with any time first; or else none."""
    if kind is State:
        # The others are there only with a scalar field: see `_FIELD_UNITS`.
        names = [
            each.name for each in dataclasses.fields(State) if each.name not in ("flux", "matter")
        ]
        return sorted(names, key=lambda name: name != "t")
    return list(getattr(kind, "_fields", ()))


def _put_group(group: Any, value: Any, axes: tuple[str, ...]) -> None:
    """Its members have the `axes` of its field, or else those that their annotations name."""
    of_state = entries(State)
    for name in _members(type(value)):
        if not axes:
            own = tuple(type(value).__annotations__[name].dim_str.split())
            put(group, name, getattr(value, name), own)
        else:
            own = axes[:-1] if name in ("t", "rho_background") else axes
            put(group, name, getattr(value, name), own, of_state.get(name, Entry()).unit)
    if isinstance(value, State) and value.phi is not None:
        for name, unit in _FIELD_UNITS.items():
            put(group, name, getattr(value, name), axes, unit)


def _get_group(group: Any, kind: Any) -> Any:
    members: dict[str, Any] = {name: get(group[name]) for name in _members(kind)}
    if kind is State and "phi" in group:
        matter = {name: get(group[name]) for name in _FIELD_UNITS}
        members |= {"flux": matter.pop("flux"), "matter": matter}
    return kind(**members)


def save_result(path: PathLike, result: Result, force: bool) -> None:
    if not isinstance(result, Result) or is_traced(result):
        raise InputError(f"only a finished pbhjax result can be saved, not {type(result).__name__}")
    description, arrays = inputs.describe(result.profile, result.fluid, result.settings)
    with writing(path, type(result).__name__.lower(), description, arrays, force) as file:
        file.attrs["summary"] = json.dumps(result.summary())
        if isinstance(result, Evolution) and result.history.t.ndim == 1:
            put(file, "times", result.history.t, ("times",), "t_H")
            put(file.require_group("horizons"), "t", result.history.t, ("t",), "t_H")
        for name, entry in entries(result).items():
            value = getattr(result, name)
            if _members(entry.type):
                _put_group(file.require_group(name), value, entry.axes)
            elif isinstance(value, str):
                file.attrs[name] = value
            elif name not in _INPUTS:
                put(file, name, value, entry.axes, entry.unit)


def load_result(kind: type[R], file: Any, description: dict[str, Any], arrays: inputs.Arrays) -> R:
    values: dict[str, Any] = dict(zip(_INPUTS, inputs.restore(description, arrays), strict=True))
    for name, entry in entries(kind).items():
        if _members(entry.type):
            values[name] = _get_group(file[name], entry.type)
        elif name in file or name in file.attrs:
            values[name] = get(file[name]) if name in file else file.attrs[name]
    if (version := file.attrs["format_version"]) == 2:
        values["profile"] = older_formats.counted_spectrum_of_format_2(values)
    for name, entry in entries(kind).items():
        if name not in values:
            if version == FORMAT_VERSION or entry.older is None:
                raise KeyError(f"{name} is missing")
            values[name] = entry.older(values)
    return kind(**values)
