"""Warnings for what a config or a flag gives, but the command has no use for."""

import warnings
from collections.abc import Iterable, Iterator

from pbhjax.cli.config import SECTIONS, Config
from pbhjax.errors import UnusedWarning

_LAYOUT = "task", "sweep", "points", "box"
# The tasks that run one profile at its own amplitude, and those that know only the shape of P.
_WITH_MU, _OF_SHAPE = ("evolve", "mass"), ("evolve", "mass", "threshold")


def _unused(task: str, options: Iterable[str], config: Config, flagged: Config) -> Iterator[str]:
    for key in sorted(config.keys() - {*options, *SECTIONS, *_LAYOUT}):
        given = f"--{key.replace('_', '-')}" if key in flagged else f"the config's {key}"
        home = "; for the grid it belongs in [settings]" * (key in SECTIONS["settings"])
        yield f"{task} does not use {given}{home}"
    if config.get("task", task) != task and task != "emulate":
        yield f"the config's task is {config['task']}, but its keys are read for {task}"

    profile = config["profile"]
    if "mu" in profile and task not in _WITH_MU:
        yield f"{task} varies mu itself, and does not use the one that is given"
    if "amplitude" in profile and task in _OF_SHAPE:
        yield f"{task} does not use the amplitude of P; the height of its peak is mu"
    if "k_peak" in profile and task == "limit" and "window_radius" not in profile:
        yield "a limit puts the peak at each of k_peaks, and does not use k_peak"
    varied = {*config.get("sweep", ()), *config.get("box", ())}.union(*config.get("points", ()))
    for section in "profile", "fluid":
        for key in sorted(varied & config[section].keys() - flagged.get(section, {}).keys()):
            yield f"{key} is varied, so its value in [{section}] is not used"


def warn_of_unused(task: str, options: Iterable[str], config: Config, flagged: Config) -> None:
    """`options` are the task's own, and `config` has the flags on top."""
    for text in _unused(task, options, config, flagged):
        warnings.warn(text, UnusedWarning, stacklevel=1)
