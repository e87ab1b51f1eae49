"""Run one task over many parameter points, and resume where a killed run stopped."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from pbhjax._validation import (
    as_count,
    as_number,
    one_number,
    one_positive_number,
    require_choice,
    require_progress,
    suggest,
)
from pbhjax.analysis import calls, tolerance
from pbhjax.analysis.driver import Progress
from pbhjax.analysis.threshold import warn_of_sign
from pbhjax.batch import executors, jobs, store
from pbhjax.batch.executors import Pool
from pbhjax.batch.jobs import Job
from pbhjax.batch.table import LATER, PENDING, Row, Scan, blank_columns
from pbhjax.errors import AccuracyWarning, InputError, UnusedWarning
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.io import catalog
from pbhjax.io.config import MOST_SCAN_POINTS
from pbhjax.io.text import PathLike
from pbhjax.profiles.base import Profile
from pbhjax.profiles.peaked import Peaked
from pbhjax.tasks import SCANNABLE, TASKS

# Every this many thresholds are found first, and seed those between them.
_ANCHORS = 4
# Batches that are submitted, and stored, at once. Only the last waits for its slowest member.
_BATCHES = 8


def _layout(sweep: Any, points: Any) -> tuple[dict[str, np.ndarray] | None, dict[str, np.ndarray]]:
    if (sweep is None) == (points is None) or not len(points if sweep is None else sweep):
        raise InputError("a scan needs either a sweep of axes or a list of points")
    if sweep is None:
        if not all(isinstance(p, Mapping) and p and p.keys() == points[0].keys() for p in points):
            raise InputError("every point of a scan must give the same parameters")
        given = {name: as_number(name, [point[name] for point in points]) for name in points[0]}
    else:
        given = {name: np.atleast_1d(as_number(name, axis)) for name, axis in sweep.items()}
    for name, values in given.items():
        if values.ndim != 1 or not len(values):
            raise InputError(f"the scan's values of {name} must be a list of one or more numbers")
    count = len(points) if sweep is None else math.prod(map(len, given.values()))
    if count > MOST_SCAN_POINTS:
        raise InputError(f"a scan of {count:,} points is past the limit of {MOST_SCAN_POINTS:,}")
    return (None, given) if sweep is None else (given, store.product(given))


def _checked_options(task: str, options: dict[str, Any]) -> dict[str, Any]:
    """With the defaults filled in, so that a file says exactly what was asked."""
    known, declared = TASKS[task].options, catalog.options(TASKS[task].call)
    for name in options:
        if name not in known:
            raise InputError(f"a scan of {task} has no option {name!r}; {suggest(name, known)}")
    options = {name: options.get(name, declared[name].default) for name in known}
    for name, value in options.items():
        if declared[name].type == "number" and value is not None:
            options[name] = float(
                (one_number if name == "sign" else one_positive_number)(name, value)
            )
    return options


def _warn_if_amplitude_is_unused(task: str, options: dict[str, Any]) -> None:
    if options.get("f_pbh"):
        text = "f_pbh replaces the scanned amplitude; the one that it takes is amplitude × factor"
        warnings.warn(text, UnusedWarning, stacklevel=3)
    elif task not in ("abundance", "likeliest"):
        text = f"{task} does not use the amplitude of P; the height of its peak is mu"
        warnings.warn(text, UnusedWarning, stacklevel=3)


def _warn_if_settled(table: Scan) -> None:
    met, usual = table.columns.get("tol", np.nan), tolerance.usual(table.task)
    if count := np.sum(met > usual):
        warnings.warn(
            f"the usual tol of {usual:g} is out of reach at {count} of {len(table)} points, which "
            f"meet tol={np.nanmax(met):.2g} or less instead; the column `tol` says which",
            AccuracyWarning,
            stacklevel=3,
        )


def _seeding(table: Scan) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the anchors on either side of it along the longest axis.

    They depend on the layout alone, so a resumed scan gives the same table as an unbroken one.
    """
    index = np.arange(len(table))
    axis = int(np.argmax(table.shape))
    stride, length = math.prod(table.shape[axis + 1 :]), table.shape[axis]
    along = index // stride % length
    before = np.where(along == length - 1, along, along - along % _ANCHORS)
    after = np.where(before == along, along, np.minimum(before + _ANCHORS, length - 1))
    return index + (before - along) * stride, index + (after - along) * stride


def _guess(table: Scan, index: int, anchors: list[int]) -> float:
    if index in anchors:
        return np.nan
    gaps = np.linalg.norm([v[anchors] - v[index] for v in table.parameters.values()], axis=0)
    return float(
        np.average(table.columns[TASKS[table.task].seed][anchors], weights=gaps[::-1] + 1e-300)
    )


def _completed(pool: Pool, table: Scan, job: Job) -> Iterator[tuple[int, Row]]:
    """Rows as they finish, the anchors first."""
    seeded = bool(TASKS[table.task].seed) and pool.batch == 1
    before, after = _seeding(table) if seeded else (np.arange(len(table)),) * 2
    is_anchor = before == np.arange(len(table))
    length = pool.batch * _BATCHES if pool.batch > 1 else 1

    def arguments(chunk: list[int]) -> tuple[list[jobs.Point], list[float]]:
        guesses = [_guess(table, i, [before[i], after[i]]) for i in chunk]
        return [table.point(i) for i in chunk], guesses

    for phase in is_anchor, ~is_anchor:
        order = np.flatnonzero(phase & (table.columns["status"] == PENDING))
        if len(order) > pool.batch > 1 and not TASKS[table.task].seed:
            costs = jobs.costs(job, {name: v[order] for name, v in table.parameters.items()})
            order = order[np.argsort(costs)]
        chunks = [order[start : start + length].tolist() for start in range(0, len(order), length)]
        yield from executors.drained(pool, chunks, arguments)


def _fill(table: Scan, recorder: Any, rows: Any, missing: int, progress: Progress) -> None:
    """The first point pays for the compilation, so the pace is taken from it onward."""
    first = 0.0
    for done, (index, row) in enumerate(rows):
        recorder.record(index, row)
        table.computed, first, left = done + 1, first or time.monotonic(), missing - done - 1
        pace = f", about {left * (time.monotonic() - first) / done:.0f} s left" if done else ""
        if progress:
            progress(f"{len(table) - left} of {len(table)} points{pace}")


def scan(
    task: str,
    profile: Profile,
    fluid: Fluid | None = None,
    *,
    sweep: Mapping[str, ArrayLike | Sequence[float]] | None = None,
    points: Sequence[Mapping[str, float]] | None = None,
    out: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    batch: int | None = None,
    settings: Settings | None = None,
    progress: Progress = None,
    retry: bool = False,
    **options: Any,
) -> Scan:
    """Run a task at many points. An unresolved point is recorded with its reason.

    task: "evolve", "threshold", "mass", "abundance" or "likeliest".
    sweep: axes by the name of a profile's or fluid's parameter; the scan is their product.
    points: instead, a list of parameter values for each point.
    out: an HDF5 file that takes results as they finish. A later call resumes it.
    force: start again, replacing `out`.
    retry: on resuming, run the unresolved points again, as with a longer `time_limit`.
    workers, scheduler: start a local Dask cluster of this size, or join the one at this address.
    batch: points in each vmapped batch. By default 1 on a CPU, and what fits elsewhere.
    options: the task's own, as its flags name them, such as `tol` or `time_limit` (for each point).
    """
    require_progress(progress)
    require_choice("task", task, SCANNABLE)
    (axes, parameters), options = _layout(sweep, points), _checked_options(task, options)
    physics = calls.prepare(profile, fluid, settings, epoch="horizon_mass" not in parameters)
    known = physics.profile.parameters | physics.fluid.parameters
    for name in parameters:
        if name not in known:
            raise InputError(f"the scan has no parameter {name!r}; {suggest(name, known)}")
        if name in (*blank_columns(task, 0), "point", "side", "input") and name not in (
            *LATER,
            "amplitude",
        ):
            raise InputError(f"a scanned parameter cannot be called {name!r}, as a result is")
    if check := TASKS[task].check:
        check(profile, **options)
    if "sign" in options:
        warn_of_sign(profile, options["sign"])
    if TASKS[task].sets_mu and "mu" in parameters:
        raise InputError(f"the {task} task varies mu itself, so it cannot be scanned")
    workers = executors.checked_workers(workers, scheduler)
    batch = batch if batch is None else as_count("batch", batch, 1, 65536)
    if retry and (out is None or force):
        warnings.warn(
            "retry has no effect, since this scan resumes no file", UnusedWarning, stacklevel=2
        )
    if "amplitude" in parameters and isinstance(profile, Peaked):
        _warn_if_amplitude_is_unused(task, options)
    if options.get("time_limit") or not TASKS[task].traceable:
        if batch not in (None, 1):
            cause = "a time_limit" if TASKS[task].traceable else f"the {task} task"
            warnings.warn(
                f"with {cause}, points run one by one and not in batches",
                UnusedWarning,
                stacklevel=2,
            )
        batch = 1  # a batch is one program, which neither a clock nor Python can interrupt
    # The sign has been warned of once, and each point need not repeat that.
    chosen = options | ({"sign": options["sign"] or 1} if "sign" in options else {})
    job = Job(task, physics, settings, chosen, batch)
    job.at(parameters)

    columns = blank_columns(task, len(next(iter(parameters.values()))), parameters)
    table = Scan(task, *physics, settings, options, axes, parameters, columns)
    with nullcontext(table) if out is None else store.recording(out, table, force) as recorder:
        job = job._replace(physics=physics._replace(fluid=table.fluid))  # a file keeps its plasma
        if retry:
            again, blank = table.columns["status"] != "ok", blank_columns(task, 1, parameters)
            for name, column in table.columns.items():
                column[again] = blank[name][0]
        if missing := int(np.sum(table.columns["status"] == PENDING)):
            with executors.pool(job, missing, workers, scheduler) as pool:
                if pool.batch > 1 and options.get("method") == "newton":
                    warnings.warn(
                        'a batch takes "secant" in place of "newton"', UnusedWarning, stacklevel=2
                    )
                _fill(table, recorder, _completed(pool, table, job), missing, progress)
    _warn_if_settled(table)
    return table
