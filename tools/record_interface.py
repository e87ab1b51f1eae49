"""Print the public surface of a release as JSON, for the test of released programs.

    PYTHONPATH=RELEASE python tools/record_interface.py > tests/data/interface_N.json

RELEASE is a checkout of it. The surface is its names with their arguments and members, its commands
with their flags, and the summary that it gives of each sample file that it can open.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from pathlib import Path
from typing import Any

import pbhjax as pbh
from pbhjax.cli import main

_SAMPLES = Path(__file__).parents[1] / "tests" / "data"


def _arguments(function: Any) -> list[list[str]]:
    """The name, kind and default of each."""
    found = []
    for argument in inspect.signature(function).parameters.values():
        default = "tuple" if isinstance(argument.default, tuple) else repr(argument.default)
        has_default = argument.default is not argument.empty
        found.append([argument.name, argument.kind.name, *[default] * has_default])
    return [argument for argument in found if argument[0] != "self"]


def _described(thing: Any) -> dict[str, Any]:
    if not inspect.isclass(thing):
        return {"arguments": _arguments(thing)} if inspect.isfunction(thing) else {}
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    inherited = {*dir(tuple), *dir(int), *dir(Exception)}
    members = {*dir(thing), *(field.name for field in fields), *getattr(thing, "__members__", ())}
    public = sorted(name for name in members - inherited if not name.startswith("_"))
    methods = {name: getattr(thing, name, None) for name in (*public, "__call__")}
    methods = {name: _arguments(m) for name, m in methods.items() if inspect.isfunction(m)}
    own = {"arguments": _arguments(thing.__init__)} if inspect.isfunction(thing.__init__) else {}
    return {"members": public, "methods": methods} | own


def _help(*command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def _summaries() -> dict[str, Any]:
    found = {}
    for path in sorted(_SAMPLES.glob("format_*/*.h5")):
        with contextlib.suppress(pbh.InputError):  # a later format
            result = pbh.load(path)
            summary = result.rows[0] if isinstance(result, pbh.Scan) else result.summary()
            found[path.relative_to(_SAMPLES).as_posix()] = summary
    return found


def surface() -> dict[str, dict[str, Any]]:
    names = {name: getattr(pbh, name) for name in pbh.__all__}
    names |= {f"plot.{name}": getattr(pbh.plot, name) for name in pbh.plot.__all__}
    commands = re.findall(r"\{(.*?)\}", _help())[0].split(",")
    flags = {name: re.findall(r"^ +(?:-h, )?(--[\w-]+)", _help(name), re.M) for name in commands}
    described = {name: _described(thing) for name, thing in names.items()}
    return {"names": described, "flags": flags, "summaries": _summaries()}


if __name__ == "__main__":
    # One line for each entry keeps the file small, and its changes readable.
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n }"
        for title, entries in surface().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
