"""Tables in NumPy's and HDF5's binary formats."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pbhjax.errors import InputError
from pbhjax.io.tables.table import RawTable
from pbhjax.numerics.rows import MOST_ROWS, Column, Source

MAGIC = b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF"
_MOST_NUMBERS = 12 * MOST_ROWS


class _Stored(NamedTuple):
    """An array that has not been read yet."""

    title: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], Any]


def _npy(title: str, opened: Callable[[], Any]) -> _Stored:
    with opened() as stream:
        formats = np.lib.format
        first = formats.read_magic(stream) == (1, 0)
        header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        shape, _, dtype = header(stream)
    return _Stored(title, shape, dtype, lambda: formats.read_array(opened(), allow_pickle=False))


def _contents(data: bytes) -> list[_Stored]:
    if data.startswith(MAGIC[0]):
        return [_npy("", lambda: io.BytesIO(data))]
    if data.startswith(MAGIC[1]):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError("a zip archive that is no .npz; save a spreadsheet as CSV")
        return [
            _npy("" if name.startswith("arr_") else name[:-4], lambda n=name: archive.open(n))  # type: ignore[misc]
            for name in archive.namelist()
        ]
    import h5py

    found: list[_Stored] = []

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            unit = np.asarray(item.attrs.get("units", item.attrs.get("unit", ""))).astype(str)
            title = path.rpartition("/")[2] + (f" [{unit.flat[0]}]" if unit.flat[0] else "")
            found.append(_Stored(title, item.shape or (), item.dtype, lambda: item[()]))

    h5py.File(io.BytesIO(data), "r").visititems(visit)
    return found


def _columns(stored: _Stored) -> Iterator[tuple[str, Column]]:
    if max(stored.shape) > MOST_ROWS or math.prod(stored.shape) > _MOST_NUMBERS:
        raise ValueError(f"more than the limit of {MOST_ROWS:,} rows")
    array = stored.read()
    if array.dtype.names:
        yield from ((name, array[name]) for name in array.dtype.names)
    elif 1 in array.shape or array.ndim == 1:
        yield stored.title, array.ravel()
    else:
        yield from (("", row) for row in (array if len(array) <= 4 < array.shape[1] else array.T))


def read_arrays(data: bytes, name: str) -> RawTable:
    """Named one-dimensional arrays are columns; so are those of a matrix, and fields."""
    try:
        tabular = [
            stored
            for stored in _contents(data)
            if len(stored.shape) in (1, 2) and stored.dtype.kind in "fiuV" and max(stored.shape) > 1
        ]
        found = [(t, c) for stored in tabular for t, c in _columns(stored) if c.dtype.kind in "fiu"]
        if len(found) < 2:
            raise ValueError("not a two-dimensional array of real numbers, nor several columns")
    except (ValueError, EOFError, OSError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: {error}") from None
    titles, width = [title for title, _ in found], len(found)
    # Matrices side by side, or datasets in alphabetical order, do not say which comes first.
    ordered = len(tabular) == 1 or not any(s.title or len(s.shape) > 1 for s in tabular)
    return RawTable(
        Source(name),
        titles if any(titles) else [],
        width,
        lambda index: found[index][1].astype(float),
        tuple(range(width)),
        ordered=ordered,
    )
