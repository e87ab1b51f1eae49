"""The input of a result as plain data, and back: a JSON description and a few arrays."""

from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from pbhjax._types import Scalar, Values
from pbhjax.analysis import calls
from pbhjax.analysis.results import plain
from pbhjax.errors import InputError
from pbhjax.evolution.run import Physics
from pbhjax.evolution.settings import Settings
from pbhjax.io.config import PROFILES
from pbhjax.physics import spectrum
from pbhjax.physics.fluid import ConstantW, Fluid
from pbhjax.physics.profiles import HasFormula, Jet, Profile
from pbhjax.physics.spectrum import Spectrum
from pbhjax.physics.tabulated import Tabulated
from pbhjax.physics.thermal import StandardModel, Thermal

Arrays = dict[str, np.ndarray]


class Archived(Profile):
    """What a file keeps of a profile that was a Python function: its parameters, and ζ(r/r_m)."""

    others: dict[str, Scalar]
    r: Values
    zeta: Values
    original: str = eqx.field(static=True)
    kind: ClassVar[str] = "archived"

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {"mu": self.mu, **self.others}

    def _jet(self, x: Values, w: Scalar) -> Jet:
        raise InputError("a file holds no function; use pbhjax.Tabulated(profile.r, profile.zeta)")

    def _amplitude_limit(self, w: Scalar) -> Scalar:
        return self._jet(w, w)[0]


def _describe_profile(profile: Profile, fluid: Fluid) -> tuple[dict[str, Any], Arrays]:
    description = {"kind": profile.kind, **plain(profile.parameters)}
    arrays: dict[str, Any] = {}
    if isinstance(profile, Archived):
        return description | {"kind": profile.original, "archived": True}, {
            "r": np.asarray(profile.r),
            "zeta": np.asarray(profile.zeta),
        }
    if isinstance(profile, Tabulated):
        arrays = {"r": profile.r, "zeta": profile.zeta}
    elif isinstance(profile, Spectrum) and profile.formula.program.function is spectrum.lookup:
        description["window"] = profile.window
        arrays = {
            "k": np.geomspace(profile.span[0], profile.span[1], len(spectrum.SAMPLES)),
            "power": profile.formula.arguments["table"],
        }
    elif isinstance(profile, HasFormula):
        r = np.sinh(np.linspace(1e-4, 5.0, 1000))
        description["archived"] = True
        arrays = {"r": r, "zeta": calls.curvature(profile, r, fluid)}
    return description, {name: np.asarray(array) for name, array in arrays.items()}


def describe(
    profile: Profile, fluid: Fluid, settings: Settings | None
) -> tuple[dict[str, Any], Arrays]:
    description, arrays = _describe_profile(*Physics(profile, fluid))
    if type(fluid) is Thermal:
        arrays |= {name: np.asarray(getattr(fluid, name)) for name in ("T", "g_rho", "g_s")}
    return {
        "profile": description,
        "fluid": {"kind": fluid.kind, **plain(fluid.parameters)},
        "settings": None if settings is None else plain(vars(settings)),
    }, arrays


def restore(description: dict[str, Any], arrays: Arrays) -> tuple[Profile, Fluid, Settings | None]:
    values, thermal = dict(description["profile"]), dict(description["fluid"])
    kind = values.pop("kind")
    profile: Profile
    if values.pop("archived", False):
        numbers: Any = {name: np.asarray(value) for name, value in values.items()}
        sampled: tuple[Any, Any] = arrays["r"], arrays["zeta"]
        profile = Archived(numbers.pop("mu"), numbers, *sampled, kind)
    elif kind == "table":
        profile = Tabulated(arrays["r"], arrays["zeta"], **values)
    elif kind == "spectrum":
        profile = Spectrum(arrays["power"], k=arrays["k"], **values)
    else:
        profile = PROFILES[kind][0](**values)
    build: Any = {fluid.kind: fluid for fluid in (ConstantW, StandardModel, Thermal)}[
        thermal.pop("kind")
    ]
    table = [arrays[name] for name in ("T", "g_rho", "g_s")] if build is Thermal else []
    settings = description["settings"] and Settings(**description["settings"])
    return profile, build(*table, **thermal), settings
