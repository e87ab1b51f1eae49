"""Checksums of a file of ours. HDF5 itself reads damaged numbers without a word, or hangs.

One for the whole file follows its last byte, and is checked before HDF5 sees any. HDF5 drops it
when a user adds to the file, so each dataset has one inside too.
"""

import json
import zlib
from typing import Any

import numpy as np

_NAME = "checksums"
_MARK = b"pbhjax crc32 "
# The whole file's begins a disk block of its own, so that no one lost block takes data with it.
_BLOCK = 4096


def _seal(data: bytes) -> bytes:
    return _MARK + b"%08x" % zlib.crc32(data)


def sealed(data: bytes) -> bytes:
    data += bytes(-len(data) % _BLOCK)
    return data + _seal(data)


def has_broken_seal(data: bytes) -> bool:
    size = len(_seal(b""))
    return data[-size:].startswith(_MARK) and data[-size:] != _seal(data[:-size])


def _of(dataset: Any) -> int:
    values = np.asarray(dataset[()])
    data = b"\0".join(values.ravel()) if values.dtype == object else values.tobytes()
    layout = values.shape, dataset.dtype.str, dataset.attrs.get("dtype")
    return zlib.crc32(data, zlib.crc32(repr(layout).encode()))


def store(file: Any) -> None:
    names: list[str] = []
    file.visit(names.append)
    datasets = [name for name in names if hasattr(file[name], "dtype")]
    file.attrs[_NAME] = json.dumps({name: _of(file[name]) for name in datasets})


def first_damaged(file: Any) -> str | None:
    """The name of a dataset that has changed since it was stored. New ones do not count."""
    stored = json.loads(file.attrs[_NAME])
    return next((name for name in stored if _of(file[name]) != stored[name]), None)
