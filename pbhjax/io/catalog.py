"""The profiles and fluids that configs, flags and files can name, and the options of a call."""

import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from pbhjax.fluids.constant_w import ConstantW
from pbhjax.fluids.standard_model import StandardModel
from pbhjax.fluids.thermal import Thermal
from pbhjax.io.readers import read_profile, read_spectrum
from pbhjax.profiles.areal import KExponential
from pbhjax.profiles.broken_power_law import BrokenPowerLaw
from pbhjax.profiles.exponential import Exponential
from pbhjax.profiles.log_normal import LogNormal
from pbhjax.profiles.non_gaussianity import Curvaton
from pbhjax.profiles.polynomial import Polynomial
from pbhjax.profiles.sinc import Sinc
from pbhjax.profiles.spectrum import Spectrum
from pbhjax.profiles.tabulated import Tabulated

_PROFILES = (
    Exponential, Polynomial, Sinc, KExponential, Tabulated, Spectrum, LogNormal, BrokenPowerLaw,
)  # fmt: skip
PROFILES: dict[str, Any] = {profile.kind: profile for profile in _PROFILES}
FLUIDS: dict[str, Any] = {fluid.kind: fluid for fluid in (ConstantW, StandardModel, Thermal)}
READERS: dict[str, Any] = {"table": read_profile, "spectrum": read_spectrum}
# Arguments that a file supplies, or that only Python can.
_NO_OPTION = ("self", "r", "zeta", "k", "power", "source", "path", "non_gaussianity")
_TYPES = {"Literal": "word", "PathLike": "files", "str": "text", "list": "numbers"}


class Option(NamedTuple):
    type: str  # "number", "numbers", "word" (in any letter case), "text" or "files"
    help: str
    default: Any = None


def options(call: Callable[..., Any]) -> dict[str, Option]:
    """A call's arguments. Their help is the `name: text` line of its docstring, or its parents'."""
    docs = "\n".join(inspect.getdoc(each) or "" for each in getattr(call, "__mro__", [call]))
    found = {}
    for name, argument in inspect.signature(vars(call).get("__init__", call)).parameters.items():
        if name not in _NO_OPTION and argument.kind != argument.VAR_KEYWORD:
            words = re.findall(r"\w+", str(argument.annotation))
            kind = next((_TYPES[word] for word in _TYPES if word in words), "number")
            line = re.search(rf"^(?:\w+, )*{name}(?:, \w+)*: (.*(?:\n +.*)*)", docs, re.M)
            found[name] = Option(kind, line[1] if line else "", argument.default)
    return found


def profile_options(kind: str) -> dict[str, Option]:
    own = options(PROFILES[kind])
    if "fnl" in own:
        own |= options(Curvaton)
    if kind not in READERS:
        return own
    file = Option("text", "a table of r and ζ, or of k and P")
    return {"file": file, "columns": options(READERS[kind])["columns"]} | own
