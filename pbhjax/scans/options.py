"""The options of a call or a constructor, as flags, configs and scans may give them."""

import inspect
import os
import re
import textwrap
import typing
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

# Arguments that a file supplies, or that only Python can.
_NO_OPTION = (
    "self", "r", "zeta", "k", "power", "source", "path", "non_gaussianity", "potential", "fluid",
)  # fmt: skip


class Option(NamedTuple):
    type: str  # "number", "numbers", "word" (in any letter case), "text" or "files"
    help: str
    default: Any = None


def _mentioned(annotation: Any) -> set[Any]:
    """The types in an annotation, however deeply it nests them."""
    origin = typing.get_origin(annotation)
    inner = () if origin in (Literal, Callable) else typing.get_args(annotation)
    return {origin or annotation}.union(*map(_mentioned, inner))


def _type_of(annotation: Any) -> str:
    mentioned = _mentioned(annotation)
    kinds = {Literal: "word", os.PathLike: "files", str: "text", list: "numbers"}
    return next((kinds[each] for each in kinds if each in mentioned), "number")


def _help_of(call: Callable[..., Any]) -> dict[str, str]:
    """From the `name: text` entries under "Args:" in its docstring, or in its parents'."""
    found: dict[str, str] = {}
    for each in reversed(getattr(call, "__mro__", [call])):
        section = (inspect.getdoc(each) or "").partition("Args:\n")[2].partition("\n\n")[0]
        for entry in re.split(r"\n(?=\S)", textwrap.dedent(section)):
            name, _, text = entry.partition(": ")
            found[name] = " ".join(text.split())
    return found


def options_of(call: Callable[..., Any]) -> dict[str, Option]:
    arguments, helps = (
        inspect.signature(vars(call).get("__init__", call)).parameters,
        _help_of(call),
    )
    return {
        name: Option(_type_of(argument.annotation), helps.get(name, ""), argument.default)
        for name, argument in arguments.items()
        if name not in _NO_OPTION and argument.kind != argument.VAR_KEYWORD
    }
