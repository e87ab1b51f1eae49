"""`save` and `load`, for every kind of result."""

from pbhjax.collapse.result import Result
from pbhjax.collapse.results import Evolution, Mass, Threshold
from pbhjax.collapse.scaling import Exponent, Scaling
from pbhjax.io import hdf5
from pbhjax.io.disk import PathLike
from pbhjax.population.emulator.emulator import Emulator
from pbhjax.population.limits.results import Limit
from pbhjax.population.results import Abundance, Amplitude, Likeliest
from pbhjax.scans.journal import load_scan, save_scan
from pbhjax.scans.table import Scan

# Every type of result that can be saved, by its name in a file.
_KINDS = (
    Evolution,
    Threshold,
    Mass,
    Scaling,
    Exponent,
    Abundance,
    Amplitude,
    Limit,
    Likeliest,
    Emulator,
)
_RESULTS = {kind.__name__.lower(): kind for kind in _KINDS}


def save(path: PathLike, result: Result | Scan, *, force: bool = False) -> None:
    """Write a result to HDF5, with its input. An existing file is replaced only with `force`."""
    if isinstance(result, Scan):
        save_scan(path, result, force)
    else:
        hdf5.save_result(path, result, force)


def load(path: PathLike) -> Result | Scan:
    """Read what `save` or a scan wrote, even while the scan is running."""
    with hdf5.reading(path) as opened:
        name = opened[0].attrs["result"]
        return (
            load_scan(path, *opened)
            if name == "scan"
            else hdf5.load_result(_RESULTS[name], *opened)
        )
