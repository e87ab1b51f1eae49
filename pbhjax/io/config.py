"""TOML configs, and the profile, fluid and options that they describe."""

import inspect
import tomllib
import unicodedata
import warnings
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pbhjax._validation import as_count, require_choice, suggest
from pbhjax.errors import InputError
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.fluids.constant_w import ConstantW
from pbhjax.fluids.standard_model import StandardModel
from pbhjax.io.readers import read_profile, read_spectrum, read_thermal
from pbhjax.io.text import PathLike, decode, read_bytes
from pbhjax.profiles.areal import KExponential
from pbhjax.profiles.base import Profile
from pbhjax.profiles.exponential import Exponential
from pbhjax.profiles.log_normal import LogNormal
from pbhjax.profiles.polynomial import Polynomial
from pbhjax.profiles.sinc import Sinc

Config = dict[str, Any]
MOST_SCAN_POINTS = 1_000_000
_SHAPED = ("mu", "fnl", "log_ng")
PROFILES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "exponential": (Exponential, (*_SHAPED, "beta")),
    "polynomial": (Polynomial, (*_SHAPED, "p")),
    "sinc": (Sinc, _SHAPED),
    "k-exponential": (KExponential, ("mu", "q")),
    "table": (read_profile, (*_SHAPED, "file", "columns")),
    "spectrum": (
        read_spectrum,
        (*_SHAPED, "file", "columns", "window", "window_radius", "k_min", "k_max", "k_unit"),
    ),
    "log-normal": (
        LogNormal,
        (*_SHAPED, "amplitude", "k_peak", "sigma", "window", "window_radius", "k_unit"),
    ),
}
OPTIONS = {
    "evolve": ("tol", "t_end", "save_at"),
    "threshold": ("tol", "kind", "method", "guess"),
    "mass": ("tol", "t_end"),
}
_SECTIONS = {
    "profile": ("kind", *dict.fromkeys(key for _, keys in PROFILES.values() for key in keys)),
    "fluid": ("w", "eos", "horizon_mass", "columns", "temperature_unit"),
    "settings": tuple(inspect.signature(Settings.__init__).parameters)[1:],
}
_TOP = ("task", *dict.fromkeys(sum(OPTIONS.values(), ())), *_SECTIONS, "sweep", "points")
_WORDS = ("task", "kind", "method", "window", "initial_k")
_VERBATIM = ("file", "eos", "columns", "temperature_unit", "k_unit")
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "\u00a0": " ", "−": "-"})


def number(name: str, value: Any) -> float:
    """A number, which may be written as text: "0.2" or "1/3"."""
    try:
        if isinstance(value, str) and "/" in value:
            above, below = value.split("/")
            return float(Fraction(float(above)) / Fraction(float(below)))
        if isinstance(value, str | int | float) and not isinstance(value, bool):
            return float(value)
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    raise InputError(f"{name} must be a number, not {value!r}")


def _keys(table: Any, known: Iterable[str] | None, where: str) -> Config:
    """The table with its keys in lower case, and hyphens as underscores."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values")
    result: Config = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if known is not None and name not in known:
            home = next((section for section, keys in _SECTIONS.items() if name in keys), None)
            hint = f"it belongs in [{home}]" if home else suggest(name, known)
            hint = "it belongs before the first [section]" if name in _TOP and not home else hint
            raise InputError(f"unknown key {key!r} in {where}; {hint}")
        if name in result:
            raise InputError(f"{name!r} is given twice in {where}")
        result[name] = value
    return result


def _word(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" .").lower().replace("_", "-")


def typed(key: str, value: Any) -> Any:
    """A config's or a flag's value, as the type that its key needs."""
    if key == "columns" and isinstance(value, list):
        return [str(column) for column in value]
    if key in _WORDS + _VERBATIM:
        if not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes, not {value!r}")
        return value if key in _VERBATIM else _word(value)
    if key == "save_at":
        times = value.split(",") if isinstance(value, str) else value
        return [number(key, time) for time in (times if isinstance(times, list) else [times])]
    return number(key, value)


def _axis(name: str, axis: Any) -> np.ndarray:
    if not isinstance(axis, dict):
        return np.array(
            [number(name, value) for value in (axis if isinstance(axis, list) else [axis])]
        )
    axis = _keys(axis, ("start", "stop", "num", "log"), f"the sweep of {name}")
    if missing := {"start", "stop", "num"} - set(axis):
        raise InputError(f"the sweep of {name} needs {' and '.join(sorted(missing))}")
    ends = [number(f"{end} of {name}", axis[end]) for end in ("start", "stop")]
    count = as_count(f"num of {name}, a number of scan points,", axis["num"], 1, MOST_SCAN_POINTS)
    if not isinstance(log := axis.get("log", False), bool) or (log and min(ends) <= 0):
        raise InputError(f"log of {name} must be true or false, and needs positive ends")
    return (np.geomspace if log else np.linspace)(ends[0], ends[1], count)


def _is_standard(eos: str) -> bool:
    return _word(eos).replace(" ", "-") == "standard-model"


def _parsed(document: Config, folder: Path) -> Config:
    config = _keys(document, _TOP, "the config")
    for key, value in config.items():
        if key in _SECTIONS:
            config[key] = {
                k: typed(k, v) for k, v in _keys(value, _SECTIONS[key], f"[{key}]").items()
            }
        elif key == "sweep":
            config[key] = {k: _axis(k, v) for k, v in _keys(value, None, "[sweep]").items()}
        elif key == "points":
            if not isinstance(value, list):
                raise InputError("points must be a list of tables; a grid size goes in [settings]")
            config[key] = [
                {k: number(k, v) for k, v in _keys(p, None, "a point").items()} for p in value
            ]
        else:
            config[key] = typed(key, value)
    for section, key in ("profile", "file"), ("fluid", "eos"):
        if key in config.get(section, {}) and not _is_standard(config[section][key]):
            config[section][key] = str(folder / Path(config[section][key]).expanduser())
    return config


def read_config(path: PathLike) -> Config:
    """A checked config. The files that it names are relative to its own folder."""
    text = decode(read_bytes(path, 1), path)
    if not text.strip():
        warnings.warn(f"{path} is empty, so the defaults apply", stacklevel=2)
    try:
        return _parsed(tomllib.loads(text.translate(_TYPOGRAPHY)), Path(path).parent)
    except (tomllib.TOMLDecodeError, InputError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def overridden(config: Config, flags: Config) -> Config:
    """The config with flags, in the same form, on top. Another kind replaces a whole section."""
    merged = config | flags
    for section in _SECTIONS:
        old, new = dict(config.get(section, {})), flags.get(section, {})
        if section == "profile" and new.get("kind", kind := old.get("kind", "exponential")) != kind:
            old = {key: old[key] for key in old if key in PROFILES.get(new["kind"], (None, ()))[1]}
        if section == "fluid" and ("w" in new or ("eos" in new and "w" in old)):
            old = {}
        merged[section] = old | new
    return merged


def build_profile(section: Config) -> Profile:
    values = dict(section)
    kind = values.pop("kind", "exponential")
    require_choice("profile", kind, PROFILES)
    build, keys = PROFILES[kind]
    for key in values:
        if key not in keys:
            raise InputError(f"the {kind} profile has no {key}; it takes {', '.join(keys)}")
    if "file" in keys and "file" not in values:
        raise InputError(f"the {kind} profile needs a file (--file)")
    return build(values.pop("file"), **values) if "file" in keys else build(**values)


def build_fluid(section: Config) -> Fluid:
    if "eos" not in section:
        if extra := set(section) - {"w"}:
            raise InputError(f"{min(extra)} needs an equation of state (--eos)")
        return ConstantW(**section)
    if "w" in section:
        raise InputError("give either w or an equation of state, not both")
    if _is_standard(section["eos"]) and (extra := set(section) - {"eos", "horizon_mass"}):
        warnings.warn(f"the standard model has no table, so {min(extra)} is unused", stacklevel=1)
    if _is_standard(section["eos"]):
        return StandardModel(section.get("horizon_mass"))
    columns, unit = section.get("columns"), section.get("temperature_unit")
    return read_thermal(section["eos"], section.get("horizon_mass"), columns=columns, unit=unit)


def build_options(config: Config, task: str) -> Config:
    """The keyword arguments of a task. A config's keys for other tasks are left aside."""
    options = {key: config[key] for key in OPTIONS[task] if key in config}
    if "kind" in options:
        options["kind"] = options["kind"].upper()
    if config.get("settings"):
        options["settings"] = Settings(**config["settings"])
    return options
