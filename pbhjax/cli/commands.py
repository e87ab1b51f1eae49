"""What each command does. Exit status: 0 for a result, 2 for bad input, 3 for unresolved."""

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from typing import Any

import jax
import numpy as np

from pbhjax import plot
from pbhjax._extras import MissingExtraError
from pbhjax._jax import threads
from pbhjax._printing import plain
from pbhjax._schema import printed
from pbhjax._validation import require_choice
from pbhjax.cli import config as configs
from pbhjax.cli import progress
from pbhjax.cli.arguments import as_config, parser
from pbhjax.cli.config import Config
from pbhjax.cli.emulator_options import EMULATOR_OPTIONS, emulator_arguments
from pbhjax.cli.export import mass_function_csv, require_csv_writable, require_different
from pbhjax.cli.unused import warn_of_unused
from pbhjax.errors import InputError, Status
from pbhjax.files import load, save
from pbhjax.io.disk import require_writable, write_atomically
from pbhjax.pools import PREALLOCATE
from pbhjax.population.emulator.emulate import emulate
from pbhjax.scans.jobs import TaskJob
from pbhjax.scans.scan import scan
from pbhjax.scans.tasks import SCANNABLE, TASKS
from pbhjax.solver.inputs import Physics


def _say(text: Any) -> None:
    progress.clear()
    print(f"pbhjax: {' '.join(str(text).split())}", file=sys.stderr)


def _show(arguments: Namespace, summary: dict[str, Any], text: str) -> None:
    progress.clear()
    print(json.dumps(summary, allow_nan=False) if arguments.json else text, flush=True)


def _physics(config: Config) -> Physics:
    return Physics(configs.build_profile(config["profile"]), configs.build_fluid(config["fluid"]))


def _differentiated(job: TaskJob) -> str:
    """The field that --grad differentiates. With --f-pbh that is pinned, and P moves instead."""
    if job.options.get("f_pbh") is None:
        return TASKS[job.task].gradient
    return "amplitude" if "amplitude" in job.physics.profile.parameters else "factor"


def _with_gradient(job: TaskJob, config: Config) -> tuple[Any, dict[str, Any]]:
    """The result, and from the same runs its derivatives by the shape's and the fluid's
    parameters, and by those of non-Gaussianity if they are given."""
    task, known = TASKS[job.task], job.physics.profile.parameters | job.physics.fluid.parameters
    skipped = {"fnl", "log_ng"} - set(config["profile"]) | ({"mu"} if task.sets_mu else set())
    skipped |= {field := _differentiated(job)} & {"amplitude"}  # the one given is replaced
    point = {k: v for k, v in known.items() if k not in skipped and np.isfinite(v)}

    def solve(point: dict[str, Any]) -> tuple[Any, Any]:
        result = job.run(point)
        return getattr(result, field), result

    gradient, result = jax.grad(solve, has_aux=True)(point)
    return result, plain(gradient)


def _single(arguments: Namespace, config: Config) -> int:
    task = arguments.command
    if "sweep" in config or "points" in config:
        raise InputError(f"{arguments.config} describes a scan; run it with `pbhjax scan`")
    warn_of_unused(task, configs.OPTIONS[task], config, as_config(arguments))
    csv, blackhawk = (getattr(arguments, flag, None) for flag in ("csv", "blackhawk"))
    require_different(csv=csv, blackhawk=blackhawk, out=arguments.out)
    for path in filter(None, (arguments.out, csv, blackhawk)):
        require_writable(path, arguments.force)
    physics, options = _physics(config), configs.build_options(config, task)
    options |= {"progress": progress.ProgressLine(arguments.command)}
    job = TaskJob(task, physics, options.pop("settings", None), options, None)
    grad = getattr(arguments, "grad", False)
    result, gradient = _with_gradient(job, config) if grad else (job.run({}), {})
    summary = result.summary()
    failure = None if result.status == Status.OK else f"unresolved: {summary['reason']}"
    if grad:
        summary["gradient"] = None if failure else gradient
        if task == "abundance":
            summary["gradient_of"] = _differentiated(job)
        if not TASKS[task].sets_mu:
            summary[f"d{TASKS[task].gradient}_dmu"] = None if failure else gradient["mu"]
        if not failure and None in gradient.values():
            failure = "unresolved: successive resolutions disagree on the gradient"
    try:
        _show(arguments, summary, printed(result, summary | {"reason": ""}))
    finally:  # a closed pipe must not cost the file
        if arguments.out:
            save(arguments.out, result, force=arguments.force)
        if csv and len(result.masses):
            write_atomically(csv, mass_function_csv(result).encode(), arguments.force)
        if blackhawk and len(result.masses):
            result.to_blackhawk(blackhawk, force=arguments.force)
    if failure:
        missing = [path for path in (csv, blackhawk) if path and not len(result.masses)]
        _say(failure + "".join(f". {path} was not written" for path in missing))
    return 3 if failure else 0


def _scan(arguments: Namespace, config: Config) -> int:
    if "task" not in config:
        raise InputError(f"{arguments.config}: a scan needs a task, one of {', '.join(SCANNABLE)}")
    require_choice("task", config["task"], SCANNABLE)
    if arguments.csv:
        require_csv_writable(arguments.csv, arguments.out, arguments.force)
    # A flag fixes a parameter, and so takes it out of the sweep.
    flagged = as_config(arguments)
    warn_of_unused(config["task"], configs.OPTIONS[config["task"]], config, flagged)
    if arguments.workers:
        os.environ.setdefault(PREALLOCATE, "false")  # before JAX starts, to leave them the GPU
    fixed = {*map(configs.parameter_name, flagged.get("profile", {}) | flagged.get("fluid", {}))}
    sweep = {name: axis for name, axis in config.get("sweep", {}).items() if name not in fixed}
    points = [{k: v for k, v in p.items() if k not in fixed} for p in config.get("points", [])]
    options = configs.build_options(config, config["task"])
    options |= {
        "sweep": sweep or None,
        "points": points or None,
        "progress": progress.ProgressLine(arguments.command),
    }
    options |= {
        k: getattr(arguments, k) for k in ("out", "force", "workers", "scheduler", "batch", "retry")
    }
    build: Any = configs.build_ensemble if "files" in config["profile"] else configs.build_profile
    profile, fluid = build(config["profile"]), configs.build_fluid(config["fluid"])
    table = scan(config["task"], profile, fluid, **options)
    summary = {"rows": table.rows if arguments.json else None, "computed": table.computed}
    _show(arguments, summary | table.sources, repr(table))
    if arguments.csv:
        table.to_csv(arguments.csv, force=True)
    if failed := sum(table.columns["status"] != "ok"):
        _say(f"{failed} of {len(table)} points are unresolved; each row gives its reason")
    return 3 if failed == len(table) else 0


def _emulate(arguments: Namespace, config: Config) -> int:
    if arguments.workers:
        os.environ.setdefault(PREALLOCATE, "false")
    warn_of_unused("emulate", [*EMULATOR_OPTIONS, "method"], config, as_config(arguments))
    options = emulator_arguments(config, as_config(arguments))
    options |= {key: getattr(arguments, key) for key in ("out", "force", "workers", "scheduler")}
    spectrum, fluid = _physics(config)
    said = progress.ProgressLine(arguments.command)
    emulator = emulate(spectrum, fluid=fluid, throw=False, progress=said, **options)  # type: ignore[arg-type]
    summary = emulator.summary()
    _show(arguments, summary, printed(emulator, summary | {"reason": ""}))
    if emulator.status != Status.OK:
        _say(f"unresolved: {summary['reason']}")
    return 0 if emulator.status == Status.OK else 3


def _plot(arguments: Namespace) -> int:
    path, image = require_writable(arguments.out, arguments.force), io.BytesIO()
    require_choice("figure format", path.suffix.lower(), (".png", ".pdf", ".svg"))
    figure = plot.result(load(arguments.result)).flat[0].figure
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, image.getvalue(), arguments.force)
    return 0


def _run(argv: list[str] | None) -> int:
    arguments = parser().parse_args(argv)
    if arguments.command == "plot":
        os.environ.setdefault("MPLBACKEND", "Agg")
        return _plot(arguments)
    stored = configs.read_config(arguments.config) if arguments.config else {}
    if "box" in stored and arguments.command != "emulate":
        raise InputError(
            f"{arguments.config} describes an emulator; build it with `pbhjax emulate`"
        )
    command = {"scan": _scan, "emulate": _emulate}.get(arguments.command, _single)
    return command(arguments, configs.overridden(stored, as_config(arguments)))


def main(argv: list[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return _run(argv)
    except (InputError, MissingExtraError) as error:
        _say(error)
        return 2
    except BrokenPipeError:
        return 1
    except OSError as error:
        _say(f"{error.strerror or error}; files that were written before are intact")
        return 1
    except MemoryError as error:
        _say(f"out of memory ({error}); files that were written before are intact")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return threads.abandon(130)
