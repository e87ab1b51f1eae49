"""The command line's flags. Each one that describes physics names its place in a config."""

import argparse
import re
from typing import Any, NoReturn

from pbhjax._version import __version__
from pbhjax.cli.config import OPTIONS, SECTIONS, Config, typed
from pbhjax.cli.emulator_options import EMULATOR_OPTIONS
from pbhjax.errors import InputError
from pbhjax.population.emulator.emulate import emulate
from pbhjax.scans.options import Option
from pbhjax.scans.scan import scan
from pbhjax.scans.tasks import TASKS

# Flags that are not spelled as their key, and the only setting that has one.
_FLAGS = {"profile.kind": "profile", "fluid.columns": "eos-columns"}
_SECTIONS = SECTIONS | {"settings": {"points": SECTIONS["settings"]["points"]}}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        super().__init__(allow_abbrev=False, **options)
        # argparse would take -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)", re.I)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _own_options(name: str) -> dict[str, Option]:
    if name == "scan":
        return {key: OPTIONS[task][key] for task in reversed(TASKS) for key in TASKS[task].options}
    return EMULATOR_OPTIONS if name == "emulate" else OPTIONS[name]


def _add_task(command: argparse.ArgumentParser, name: str) -> None:
    many = name not in TASKS  # whether it runs many points, from a config and into a file
    text = "a TOML file; flags override it"
    command.add_argument("config", nargs=None if many else "?", help=text)
    for section, options in (_SECTIONS | {"": _own_options(name)}).items():
        group = command.add_argument_group(section or "the task")
        for key, option in options.items():
            flag = _FLAGS.get(dest := f"{section}.{key}", key.replace("_", "-"))
            text = option.help.replace("%", "%%").replace("`", "")
            count = "+" if option.type == "files" else None
            group.add_argument(f"--{flag}", dest=dest, nargs=count, metavar=key.upper(), help=text)
    if not many and TASKS[name].gradient:
        command.add_argument("--grad", action="store_true", help="add the derivatives")
    if name == "abundance":
        command.add_argument("--csv", help="also write the mass function as CSV")
        command.add_argument("--blackhawk", help="also write it as the table that BlackHawk reads")
    if many:
        command.add_argument("--workers", type=int, help="start a local Dask cluster of this size")
        command.add_argument("--scheduler", help="join the Dask cluster at this address")
    if name == "scan":
        command.add_argument("--batch", type=int, help="points in each vmapped batch")
        command.add_argument("--retry", action="store_true", help="run unresolved points again")
        command.add_argument("--csv", help="also write the table as CSV")
    command.add_argument("--json", action="store_true", help="print one JSON object")
    command.add_argument("--out", required=many, help="write the result as HDF5")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="pbhjax", description="Primordial black holes in spherical symmetry.")
    top.add_argument("--version", action="version", version=f"pbhjax {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    calls = {name: task.call for name, task in TASKS.items()} | {"scan": scan, "emulate": emulate}
    for name, call in calls.items():
        text = (call.__doc__ or "").partition("\n")[0].replace("`", "")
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
            (config.setdefault(section, {}) if section else config)[key] = typed(
                section, key, value
            )
    return config
