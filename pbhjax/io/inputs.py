"""The input of a result as plain data, and back: a JSON description and a few arrays."""

import warnings
from typing import Any

import numpy as np

from pbhjax._printing import plain
from pbhjax.io.catalog import FLUIDS, PROFILES
from pbhjax.numerics.rows import Source
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.profiles.archived import Archived
from pbhjax.profiles.base import Profile
from pbhjax.profiles.spectra.filtered import Filtered, Gaussians
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.solver.inputs import curvature, prepare, situated
from pbhjax.solver.settings import Settings

Arrays = dict[str, np.ndarray]
# Where a file keeps ζ of a user's function, in units of r_m. A probe takes one radius in so many.
_RADII, _PROBED = np.sinh(np.linspace(1e-4, 5.0, 1000)), 20
# Of columns that may have been computed, over their largest value.
_ROUNDING = {"power": 1e-14, "zeta": 1e-10}


def _has_function(profile: Profile) -> bool:
    """Whether a user's function is part of it, which no file can hold."""
    parts = profile, getattr(profile, "non_gaussianity", None)
    formulas = (getattr(part, "formula", None) for part in parts)
    return any(formula and not formula.origin.startswith("pbhjax.") for formula in formulas)


def describe_profile(profile: Profile, fluid: Fluid) -> tuple[dict[str, Any], Arrays]:
    if isinstance(profile, Filtered) and not _has_function(profile.spectrum):
        description, arrays = describe_profile(profile.spectrum, fluid)
        return description | {"filter": vars(profile.filter) | {"mu": profile.mu}}, arrays
    keywords, arrays = profile.as_stored()
    if isinstance(profile, Archived):
        arrays = {"r": np.asarray(profile.r), "zeta": np.asarray(profile.zeta)}
        return {"kind": profile.original, **keywords, "archived": True}, arrays
    if isinstance(profile, Filtered) or _has_function(profile):
        arrays = {"r": _RADII, "zeta": np.asarray(curvature(profile, _RADII, fluid))}
        changes = {name: keywords[name] for name in ("scaled", "shifted") if name in keywords}
        keywords = profile.parameters | changes | {"archived": True}
    return {"kind": profile.kind, **keywords}, arrays


def probe(profile: Profile, fluid: Fluid) -> np.ndarray:
    """Numbers that change if a user's function in a profile does; NaN if it has none.

    They are the shape of ζ, its unit of length, and a spectrum's variance.
    """
    source = profile.spectrum if isinstance(profile, Filtered) else profile
    if not (_has_function(source) or _has_function(profile)):
        return np.full(len(_RADII[::_PROBED]) + 2, np.nan)
    r_m = situated(prepare(profile, fluid, None, epoch=False).solvable())[0].survey.r_m
    variance = source.weighted_modes()[1].sum() if isinstance(source, Spectrum) else np.nan
    zeta = np.asarray(curvature(profile, _RADII, fluid))[::_PROBED]
    return np.r_[zeta, np.log(r_m), np.log(variance)]


def describe(
    profile: Profile | None, fluid: Fluid, settings: Settings | None
) -> tuple[dict[str, Any], Arrays]:
    """An ensemble has no one profile, and keeps its members apart."""
    description, arrays = ({}, {}) if profile is None else describe_profile(profile, fluid)
    keywords, columns = fluid.as_stored()
    return {
        "profile": plain(description),
        "fluid": plain({"kind": fluid.kind, **keywords}),
        "settings": None if settings is None else plain(vars(settings)),
        "sources": {"profile": getattr(profile, "source", ""), "fluid": fluid.source},
    }, arrays | columns


def restore_model(role: str, description: dict[str, Any], arrays: Arrays) -> Any:
    """The "profile" or the "fluid"."""
    keywords = dict(description[role])
    kind = keywords.pop("kind")
    if keywords.pop("archived", False):
        numbers: Any = {name: np.asarray(value) for name, value in keywords.items()}
        return Archived(numbers.pop("mu"), numbers, arrays["r"], arrays["zeta"], kind)  # type: ignore[arg-type]
    shape = keywords.pop("filter", None)
    # The fluid beside a field, or the one after an era, has any table.
    if inner := next((key for key in ("fluid", "then") if key in keywords), None):
        keywords[inner] = restore_model(role, description | {role: keywords[inner]}, arrays)
    elif reading := description.get("sources", {}).get(role):
        keywords["source"] = Source(reading=reading)
    # What a table's rows gave to warn of was said when they were first read.
    with warnings.catch_warnings(action="ignore"):
        built = (PROFILES if role == "profile" else FLUIDS)[kind].from_stored(keywords, arrays)
    if shape is None:
        return built
    sums: Any = [np.array(shape[name]) for name in ("log_radii", "coefficients")]
    return Filtered.of(built, Gaussians(*sums), shape["mu"])


def restore(description: dict[str, Any], arrays: Arrays) -> tuple[Any, Fluid, Settings | None]:
    profile = restore_model("profile", description, arrays) if description["profile"] else None
    settings = description["settings"] and Settings(**description["settings"])
    return profile, restore_model("fluid", description, arrays), settings


def same_tables(old: Arrays, new: Arrays) -> bool:
    return old.keys() == new.keys() and all(
        old[k].shape == new[k].shape
        and np.allclose(
            old[k],
            new[k],
            rtol=1e-10,
            atol=_ROUNDING.get(k, 0.0) * np.abs(old[k]).max(),
            equal_nan=True,
        )
        for k in old
    )
