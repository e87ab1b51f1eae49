"""`save` and `load`, for every kind of result."""

from pbhjax.analysis.results import Result
from pbhjax.batch.store import load_scan, save_scan
from pbhjax.batch.table import Scan
from pbhjax.io import hdf5
from pbhjax.io.text import PathLike


def save(path: PathLike, result: Result | Scan, *, force: bool = False) -> None:
    """Write a result to HDF5, with its input. An existing file is replaced only with `force`."""
    if isinstance(result, Scan):
        save_scan(path, result, force)
    else:
        hdf5.save_result(path, result, force)


def load(path: PathLike) -> Result | Scan:
    """Read what `save` or a scan wrote, even while the scan is running."""
    with hdf5.reading(path) as opened:
        is_scan = opened[0].attrs["result"] == "scan"
        return load_scan(path, *opened) if is_scan else hdf5.load_result(*opened)
