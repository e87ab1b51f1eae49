"""From a config to the arguments of `emulate`."""

import warnings
from typing import Any

from pbhjax.cli.config import OPTIONS, Config
from pbhjax.errors import InputError, UnusedWarning
from pbhjax.physics.cosmology import Cosmology
from pbhjax.population.emulator.emulate import emulate
from pbhjax.scans.options import options_of
from pbhjax.solver.settings import Settings

_COSMOLOGY = "omega_dm_h2", "t_cmb"
EMULATOR_OPTIONS = {key: options_of(emulate)[key] for key in ("tol", "time_limit")} | {
    key: OPTIONS["abundance"][key] for key in _COSMOLOGY
}


def _box(config: Config) -> dict[str, Any]:
    if "points" in config or ("box" in config) == ("sweep" in config):
        raise InputError(
            "an emulator needs one [box] with the ends of each parameter, as in sigma = [0.1, 2.0]"
        )
    if "box" in config:
        return config["box"]
    if any(len(axis) > 2 for axis in config["sweep"].values()):
        warnings.warn(
            "an emulator takes only the ends of [sweep], as its box", UnusedWarning, stacklevel=1
        )
    return {name: (axis.min(), axis.max()) for name, axis in config["sweep"].items()}


def emulator_arguments(config: Config, flagged: Config) -> dict[str, Any]:
    """A flag fixes a parameter, and so takes it out of the box."""
    if config.get("method", "likeliest") != "likeliest":
        raise InputError(
            "an emulator has the default method only; a fitted law runs under jit as it is"
        )
    if config.get("task", "emulate") not in ("emulate", "abundance"):
        raise InputError(f"an emulator gives abundances, but the config's task is {config['task']}")
    fixed = flagged.get("profile", {})
    return {key: config[key] for key in ("tol", "time_limit") if key in config} | {
        "box": {name: ends for name, ends in _box(config).items() if name not in fixed},
        "cosmology": Cosmology(**{key: config[key] for key in _COSMOLOGY if key in config}),
        "settings": Settings(**config["settings"]) if config.get("settings") else None,
    }
