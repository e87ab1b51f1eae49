"""The command line's flags. Each one that describes physics names its place in a config."""

import argparse
import re
from typing import Any, NoReturn

from pbhjax._version import __version__
from pbhjax.errors import InputError
from pbhjax.io.config import OPTIONS, PROFILES, Config, typed

_FLAGS = {
    "profile": {
        "profile:kind": f"one of {', '.join(PROFILES)}; default exponential",
        "mu": "the amplitude (δ for k-exponential)",
        "beta": "sharpness of the exponential profile, at least 1",
        "p": "power of the polynomial profile",
        "q": "sharpness of the k-exponential profile",
        "fnl": "local non-Gaussianity",
        "log-ng": "logarithmic non-Gaussianity",
        "file": "a table of r and ζ, or of k and P",
        "columns": "which two columns, by name or number from 1: r,zeta or 1,3",
        "window": "gaussian or top-hat, for a spectrum",
        "window-radius": "the window's radius, in units of 1/k",
        "k-min": "the least k of a spectrum",
        "k-max": "the greatest k of a spectrum",
        "k-unit": "the physical unit of k, such as 1/Mpc",
        "amplitude": "the variance of a log-normal spectrum",
        "k-peak": "the peak of a log-normal spectrum, by default in 1/Mpc",
        "sigma": "the width of a log-normal spectrum in ln k",
    },
    "fluid": {
        "w": "p/ρ, in (0, 1]; default 1/3",
        "eos": "standard-model, or a thermal table",
        "horizon-mass": "the epoch of --eos, in solar masses; by default from the unit of k",
        "eos-columns:columns": "the columns of T, g_rho and g_s, in that order",
        "temperature-unit": "of the table's T: eV, keV, MeV, GeV, TeV or K",
    },
    "settings": {"points": "a fixed number of grid points, in place of automatic refinement"},
}
_OPTIONS = {
    "tol": "largest acceptable error: absolute in mu_c, relative in the mass or formation time",
    "t_end": "the time at which to stop, in t_H",
    "save_at": "times of snapshots, as 1,5,10",
    "kind": "A (any black hole; the default) or B (a bifurcating horizon)",
    "method": "secant (the default on a CPU), newton or bisect",
    "guess": "an amplitude near the threshold",
}
_COMMANDS = {
    "evolve": "evolve one fluctuation and classify it",
    "threshold": "find the critical amplitude",
    "mass": "find the final mass of the black hole",
    "scan": "run a task over many points, resuming an earlier run",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        super().__init__(allow_abbrev=False, **options)
        # argparse would take -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)", re.I)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _add_task(command: argparse.ArgumentParser, name: str) -> None:
    scanning = name == "scan"
    command.add_argument(
        "config", nargs=None if scanning else "?", help="a TOML file; flags override it"
    )
    for section, flags in _FLAGS.items():
        group = command.add_argument_group(section)
        for entry, text in flags.items():
            flag, _, key = entry.partition(":")
            key = key or flag.replace("-", "_")
            group.add_argument(f"--{flag}", dest=f"{section}.{key}", metavar=key.upper(), help=text)
    for key in ("tol", "t_end", "kind", "method") if scanning else OPTIONS[name]:
        command.add_argument(
            f"--{key.replace('_', '-')}", dest=f".{key}", metavar=key.upper(), help=_OPTIONS[key]
        )
    if name in ("threshold", "mass"):
        command.add_argument(
            "--grad", action="store_true", help="also give derivatives by the parameters"
        )
    if scanning:
        command.add_argument("--workers", type=int, help="start a local Dask cluster of this size")
        command.add_argument("--scheduler", help="join the Dask cluster at this address")
        command.add_argument("--batch", type=int, help="points in each vmapped batch")
        command.add_argument("--csv", help="also write the table as CSV")
    command.add_argument("--json", action="store_true", help="print one JSON object")
    command.add_argument("--out", required=scanning, help="write the result as HDF5")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="pbhjax", description="Primordial black hole formation in spherical symmetry."
    )
    top.add_argument("--version", action="version", version=f"pbhjax {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    for name, text in _COMMANDS.items():
        _add_task(commands.add_parser(name, help=text, description=text), name)
    plot = commands.add_parser("plot", help="draw a saved result")
    plot.add_argument("result", help="an HDF5 file from --out")
    plot.add_argument("--out", required=True, help="the figure: .png, .pdf or .svg")
    for command in commands.choices.values():
        command.add_argument("--force", action="store_true", help="replace an existing output")
    return top


def as_config(arguments: argparse.Namespace) -> Config:
    """The flags that were given, in the form of a config."""
    config: Config = {}
    for name, value in vars(arguments).items():
        section, dotted, key = name.partition(".")
        if dotted and value is not None:
            (config.setdefault(section, {}) if section else config)[key] = typed(key, value)
    return config
