"""TOML configs, and the profile, fluid and options that they describe."""

import glob
import tomllib
import unicodedata
import warnings
from collections import ChainMap
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pbhjax._validation import as_count, require_choice, suggest
from pbhjax.errors import InputError, InputWarning, UnusedWarning
from pbhjax.io.catalog import FLUIDS, PROFILES, READERS
from pbhjax.io.disk import PathLike, decode, read_bytes
from pbhjax.io.tables.readers import read_thermal
from pbhjax.physics.matter.era import Era
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.isocurvature import Isocurvature
from pbhjax.physics.matter.mixture import Mixture
from pbhjax.physics.matter.thermal import Thermal
from pbhjax.profiles.base import Profile
from pbhjax.profiles.non_gaussianity import Curvaton
from pbhjax.scans.layout import MOST_SCAN_POINTS
from pbhjax.scans.options import Option, options_of
from pbhjax.scans.tasks import TASKS
from pbhjax.solver.settings import Settings

Config = dict[str, Any]
_SHOWN_REFUSALS = 5
_TABLE = {
    "eos": Option("text", "standard-model, scalar-field, isocurvature, or a thermal table"),
    "columns": Option("text", options_of(read_thermal)["columns"].help),
    "temperature_unit": Option("text", options_of(read_thermal)["unit"].help),
}
_BUILT_IN = {kind: fluid for kind, fluid in FLUIDS.items() if fluid not in (Thermal, Mixture, Era)}
_SHARE = {"field_share": Option("number", "a massless field's share of the density at t_H")}
_ERA = {
    "era_ends": Option(
        "number",
        "the temperature in GeV at which an era of --w, or of --eos scalar-field, gives way to "
        "radiation",
    ),
    "then": Option("text", "that radiation, if not g = 106.75: standard-model, or a thermal table"),
}
_PARAMETERS = {"field_share": "share", "era_ends": "ends_at"}
_WITH_W = {"eos", "w", "gauge_w", "field_share"}  # the keys of a fluid that has no epoch
_KIND = Option("word", f"one of {', '.join(PROFILES)}; default exponential")
_FILES = Option("text", 'for a scan, a table for each point: a folder, or a pattern like "*.dat"')


def profile_options(kind: str) -> dict[str, Option]:
    own = options_of(PROFILES[kind])
    if "fnl" in own:
        own |= options_of(Curvaton)
    if kind not in READERS:
        return own
    file = Option("text", "a table of r and ζ, or of k and P")
    return {"file": file} | options_of(READERS[kind]) | own


def _merged(groups: list[dict[str, Option]]) -> dict[str, Option]:
    """Where several groups share a name, the first describes it."""
    return {key: ChainMap(*groups)[key] for group in groups for key in group}


SECTIONS: dict[str, dict[str, Option]] = {
    "profile": _merged([{"kind": _KIND}, *map(profile_options, PROFILES), {"files": _FILES}]),
    "fluid": _merged([*map(options_of, _BUILT_IN.values()), _TABLE, _SHARE, _ERA]),
    "settings": options_of(Settings),
}
OPTIONS = {
    name: {key: options_of(task.call)[key] for key in task.options + task.single}
    for name, task in TASKS.items()
}
_TOP = _merged([*OPTIONS.values(), {"task": Option("word", "")}])
_KEYS = (*_TOP, *SECTIONS, "sweep", "points", "box")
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


def parameter_name(key: str) -> str:
    """What a sweep calls the value of a flag or a key."""
    return _PARAMETERS.get(key, key)


def _keys(table: Any, known: Iterable[str] | None, where: str) -> Config:
    """The table with its keys in lower case, and hyphens as underscores.

    Without `known` keys, they are the names of parameters.
    """
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values")
    result: Config = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if known is None:
            name = parameter_name(name)
        elif name not in known:
            home = next((section for section, keys in SECTIONS.items() if name in keys), None)
            hint = f"it belongs in [{home}]" if home else suggest(name, known)
            hint = "it belongs before the first [section]" if name in _KEYS and not home else hint
            raise InputError(f"unknown key {key!r} in {where}; {hint}")
        if name in result:
            raise InputError(f"{name!r} is given twice in {where}")
        result[name] = value
    return result


def _word(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" .").lower().replace("_", "-")


def typed(section: str, key: str, value: Any) -> Any:
    """A config's or a flag's value, as the type that its key needs."""
    kind = SECTIONS.get(section, _TOP)[key].type
    if key.endswith("columns") and isinstance(value, list):
        return [str(column) for column in value]
    if kind == "files":
        return [str(path) for path in (value if isinstance(value, list) else [value])]
    if kind in ("word", "text"):
        if not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes, not {value!r}")
        return _word(value) if kind == "word" else value
    if kind == "numbers":
        items = value.split(",") if isinstance(value, str) else value
        return [number(key, item) for item in (items if isinstance(items, list) else [items])]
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


def _range(name: str, ends: Any) -> list[float]:
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError(f"in [box], {name} must be its two ends, as in {name} = [0.1, 2.0]")
    return [number(name, end) for end in ends]


def _built_in(eos: str) -> Any:
    return _BUILT_IN.get(_word(eos).replace(" ", "-"))


def _parsed(document: Config, folder: Path) -> Config:
    config = _keys(document, _KEYS, "the config")
    for key, value in config.items():
        if key in SECTIONS:
            config[key] = {
                k: typed(key, k, v) for k, v in _keys(value, SECTIONS[key], f"[{key}]").items()
            }
        elif key == "sweep":
            config[key] = {k: _axis(k, v) for k, v in _keys(value, None, "[sweep]").items()}
        elif key == "box":
            config[key] = {k: _range(k, v) for k, v in _keys(value, None, "[box]").items()}
        elif key == "points":
            if not isinstance(value, list):
                raise InputError("points must be a list of tables; a grid size goes in [settings]")
            config[key] = [
                {k: number(k, v) for k, v in _keys(p, None, "a point").items()} for p in value
            ]
        else:
            config[key] = typed("", key, value)
    if "bounds" in config:
        config["bounds"] = [str(folder / Path(path).expanduser()) for path in config["bounds"]]
    if pattern := config.get("profile", {}).get("files"):
        config["profile"]["files"] = str(glob.escape(str(folder)) / Path(pattern).expanduser())
    for section, key in ("profile", "file"), ("fluid", "eos"), ("fluid", "then"):
        if key in config.get(section, {}) and not _built_in(config[section][key]):
            config[section][key] = str(folder / Path(config[section][key]).expanduser())
    return config


def read_config(path: PathLike) -> Config:
    """A checked config. The files that it names are relative to its own folder."""
    text = decode(read_bytes(path, 1), path)
    if not text.strip():
        warnings.warn(f"{path} is empty, so the defaults apply", InputWarning, stacklevel=2)
    try:
        return _parsed(tomllib.loads(text.translate(_TYPOGRAPHY)), Path(path).parent)
    except (tomllib.TOMLDecodeError, InputError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _takes_w(eos: str) -> bool:
    build = _built_in(eos)
    return build is Isocurvature or bool(build and "w" in options_of(build))


def _is_another_fluid(old: Config, flags: Config) -> bool:
    """Whether the flags describe a fluid of their own, and do not just change the config's."""
    if "era_ends" in old:
        return False
    is_thermal = not _takes_w(old.get("eos", "constant-w")) or old.keys() - _WITH_W
    if "w" in flags and is_thermal:
        return True
    return "w" in old and "eos" in flags and not _takes_w(flags["eos"])


def overridden(config: Config, flags: Config) -> Config:
    """The config with flags, in the same form, on top. Another kind replaces a whole section."""
    merged = config | flags
    for section in SECTIONS:
        old, new = dict(config.get(section, {})), flags.get(section, {})
        if section == "profile" and new.get("kind", kind := old.get("kind", "exponential")) != kind:
            require_choice("profile", new["kind"], PROFILES)
            kept = [*profile_options(new["kind"]), *["files"] * (new["kind"] in READERS)]
            old = {key: old[key] for key in old if key in kept}
        if section == "fluid" and _is_another_fluid(old, new):
            old = {}
        elif section == "fluid" and "era_ends" in old and new.keys() & {"w", "eos"}:
            old = {key: old[key] for key in old.keys() - {"w", "eos"}}  # another era, with that end
        replaced = config.get(section, {}).keys() - {*old, *new, "kind", "w", "eos"}
        if replaced:
            names = ", ".join(sorted(replaced))
            warnings.warn(
                f"the flags give another {section}, without the config's {names}",
                UnusedWarning,
                stacklevel=1,
            )
        merged[section] = old | new
    return merged


def build_profile(section: Config) -> Profile:
    values = dict(section)
    kind = values.pop("kind", "exponential")
    require_choice("profile", kind, PROFILES)
    if "files" in values:
        raise InputError("files describes a scan; run it with `pbhjax scan`, or give one file")
    for key in values:
        if key not in (keys := profile_options(kind)):
            raise InputError(f"the {kind} profile has no {key}; it takes {', '.join(keys)}")
    if "r_dec" in values:
        values["non_gaussianity"] = Curvaton(values.pop("r_dec"))
    if kind in READERS and "file" not in values:
        raise InputError(f"the {kind} profile needs a file (--file)")
    return (
        READERS[kind](values.pop("file"), **values) if kind in READERS else PROFILES[kind](**values)
    )


def _matching(pattern: str) -> list[str]:
    """In the order of their names. Hidden files count only if the pattern asks for them."""
    found = glob.glob(pattern, recursive=True)
    if len(found) == 1 and Path(found[0]).is_dir():
        found = glob.glob(f"{glob.escape(found[0])}/*")
    if not (files := sorted(path for path in found if not Path(path).is_dir())):
        raise InputError(f"no file matches {pattern}")
    return files


def build_ensemble(section: Config) -> list[Profile]:
    """A profile for each of the `files`. They are tables of ζ, unless the kind is a spectrum."""
    values = {"kind": "table"} | section
    if "file" in values or values["kind"] not in READERS:
        raise InputError(f"files takes the place of file, for a {' or a '.join(READERS)}")
    profiles, refusals = [], []
    for path in _matching(values.pop("files")):
        try:
            profiles.append(build_profile(values | {"file": path}))
        except InputError as error:
            refusals.append(str(error))
    if refusals:
        count = f"{len(refusals)} of {len(refusals) + len(profiles)} files cannot be used"
        raise InputError(f"{count}: {'; '.join([*dict.fromkeys(refusals)][:_SHOWN_REFUSALS])}")
    return profiles


def _build_era(section: Config) -> Era:
    """The keys of a table or a plasma describe the radiation that follows."""
    values = dict(section)
    if "era_ends" not in values:
        raise InputError("then is what follows an era, so it needs that era's end (--era-ends)")
    ends_at, horizon_mass = values.pop("era_ends"), values.pop("horizon_mass", None)
    early = {key: values.pop(key) for key in _WITH_W & values.keys()}
    if values and "then" not in values:
        raise InputError(f"in an era, {', '.join(values)} needs the radiation after it (--then)")
    then: Any = build_fluid({"eos": values.pop("then"), **values}) if values else None
    return Era(build_fluid(early), ends_at, then=then, horizon_mass=horizon_mass)  # type: ignore[arg-type]


def build_fluid(section: Config) -> Fluid:
    if section.keys() & _ERA:
        return _build_era(section)
    values = dict(section)
    if "field_share" in values:
        share = values.pop("field_share")
        return Mixture(build_fluid(values), share)  # type: ignore[arg-type]
    eos = values.pop("eos", "constant-w")
    build = _built_in(eos)
    if build is Isocurvature:
        for key in values.keys() - {"w"}:
            raise InputError(f"isocurvature takes only w here, not {key}; Python offers any fluid")
        return Isocurvature(fluid=build_fluid(values))
    for key in set(values) - set(options_of(build) if build else ("horizon_mass", *_TABLE)):
        if "eos" not in section:
            raise InputError(f"{key} needs an equation of state (--eos)")
        if key not in _TABLE:
            raise InputError(f"give either {key} or the equation of state {eos}, not both")
        warnings.warn(
            f"{eos} has no table, so {key} = {values.pop(key)} is unused",
            UnusedWarning,
            stacklevel=1,
        )
    unit = values.pop("temperature_unit", None)
    return build(**values) if build else read_thermal(eos, unit=unit, **values)


def build_options(config: Config, task: str) -> Config:
    """The keyword arguments of a task. `cli/unused.py` warns of a config's other keys."""
    given = {key: config[key] for key in OPTIONS[task] if key in config}
    if "kind" in given:
        given["kind"] = given["kind"].upper()
    if config.get("settings"):
        given["settings"] = Settings(**config["settings"])
    return given
