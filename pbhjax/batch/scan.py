"""Run one task over many parameter points, and resume where a killed run stopped."""

import inspect
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any, Literal

import numpy as np
from jaxtyping import ArrayLike

from pbhjax._validation import as_count, as_number, require_choice, suggest
from pbhjax.analysis import calls
from pbhjax.analysis.threshold import check_options
from pbhjax.batch import executors, jobs, store
from pbhjax.batch.executors import Pool
from pbhjax.batch.jobs import TASKS, Job
from pbhjax.batch.table import COLUMNS, LATER, PENDING, Row, Scan, blank_columns
from pbhjax.errors import InputError
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.io.config import MOST_SCAN_POINTS
from pbhjax.io.text import PathLike
from pbhjax.profiles.base import Profile

_OPTIONS = {
    "evolve": ("tol", "t_end"),
    "threshold": ("tol", "kind", "method"),
    "mass": ("tol", "t_end"),
}
# Every this many thresholds are found first, and seed those between them.
_ANCHORS = 4


def _layout(sweep: Any, points: Any) -> tuple[dict[str, np.ndarray] | None, dict[str, np.ndarray]]:
    if (sweep is None) == (points is None) or not len(points if sweep is None else sweep):
        raise InputError("a scan needs either a sweep of axes or a list of points")
    if sweep is None:
        if any(
            not isinstance(point, Mapping) or point.keys() != points[0].keys() or not point
            for point in points
        ):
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
    for name in options:
        if name not in _OPTIONS[task]:
            raise InputError(
                f"a scan of {task} has no option {name!r}; {suggest(name, _OPTIONS[task])}"
            )
    defaults = inspect.signature(TASKS[task]).parameters
    options = {name: options.get(name, defaults[name].default) for name in _OPTIONS[task]}
    for name in "tol", "t_end":
        if options.get(name) is not None:
            options[name] = float(calls.positive(name, options[name]))
    return options


def _seeding(table: Scan) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the anchors on either side of it along the longest axis.

    They depend on the layout alone, so a resumed scan gives the same table as an unbroken one.
    """
    index = np.arange(len(table))
    if table.task != "threshold":
        return index, index
    axis = int(np.argmax(table.shape))
    stride, length = math.prod(table.shape[axis + 1 :]), table.shape[axis]
    along = index // stride % length
    before = np.where(along == length - 1, along, along - along % _ANCHORS)
    after = np.where(before == along, along, np.minimum(before + _ANCHORS, length - 1))
    return index + (before - along) * stride, index + (after - along) * stride


def _guess(table: Scan, index: int, anchors: list[int]) -> float:
    if index in anchors:
        return np.nan
    gaps = np.sqrt(
        sum((values[anchors] - values[index]) ** 2 for values in table.parameters.values())
    )
    return float(np.average(table.columns["mu_c"][anchors], weights=gaps[::-1] + 1e-300))


def _completed(pool: Pool, table: Scan, job: Job) -> Iterator[tuple[int, Row]]:
    """Rows as they finish. Only a few submissions are in flight, so memory stays flat."""
    before, after = _seeding(table)
    is_anchor = before == np.arange(len(table))
    for phase in is_anchor, ~is_anchor:
        order = np.flatnonzero(phase & (table.columns["status"] == PENDING))
        if len(order) > pool.batch > 1:
            order = order[
                np.argsort(jobs.costs(job, {k: v[order] for k, v in table.parameters.items()}))
            ]
        running: dict[Future[Any], list[int]] = {}
        start = 0
        while start < len(order) or running:
            slots = pool.slots()
            while start < len(order) and len(running) < slots:
                chunk, start = order[start : start + pool.batch].tolist(), start + pool.batch
                guesses = [_guess(table, i, [before[i], after[i]]) for i in chunk]
                running[pool.submit([table.point(i) for i in chunk], guesses)] = chunk
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                yield from zip(running.pop(future), future.result(), strict=True)


def _report(progress: Callable[[str], None], total: int, left: int, times: list[float]) -> None:
    """The first point pays for the compilation, so the pace is taken from it onward."""
    done, first, now = times
    estimate = f", about {left * (now - first) / (done - 1):.0f} s left" if done > 1 else ""
    progress(f"{total - left} of {total} points{estimate}")


def scan(
    task: Literal["evolve", "threshold", "mass"],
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
    progress: calls.Progress = None,
    **options: Any,
) -> Scan:
    """Run a task at many points. An unresolved point is recorded with its reason.

    sweep: axes by the name of a profile's or fluid's parameter; the scan is their product.
    points: instead, a list of parameter values for each point.
    out: an HDF5 file that takes results as they finish. A later call resumes it.
    force: start again, replacing `out`.
    workers, scheduler: start a local Dask cluster of this size, or join the one at this address.
    batch: points in each vmapped batch. By default 1 on a CPU, and what fits elsewhere.
    options: the task's `tol`, `t_end`, `kind` and `method`.
    """
    require_choice("task", task, TASKS)
    (axes, parameters), options = _layout(sweep, points), _checked_options(task, options)
    physics = calls.prepare(profile, fluid, settings, epoch="horizon_mass" not in parameters)
    known = physics.profile.parameters | physics.fluid.parameters
    for name in parameters:
        if name not in known:
            raise InputError(f"the scan has no parameter {name!r}; {suggest(name, known)}")
        if name in (*COLUMNS[task], "point", "side", "input") and name not in LATER:
            raise InputError(f"a scanned parameter cannot be called {name!r}, as a result is")
    if task == "threshold":
        check_options(profile, **options)
        if "mu" in parameters:
            raise InputError("a threshold search varies mu itself, so it cannot be scanned")
    if workers is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler, not both")
    workers, batch = (
        n if n is None else as_count(k, n, 1, 65536)
        for k, n in (("workers", workers), ("batch", batch))
    )
    job = Job(task, physics, settings, options, batch)
    job.at(parameters)

    count = len(next(iter(parameters.values())))
    table = Scan(
        task, *physics, settings, options, axes, parameters, blank_columns(task, count, parameters)
    )
    with ExitStack() as stack:
        add = (
            table.record
            if out is None
            else stack.enter_context(store.recording(out, table, force)).add
        )
        missing = int(np.sum(table.columns["status"] == PENDING))
        if missing:
            on_dask = workers is not None or scheduler is not None
            pool = stack.enter_context(
                executors.cluster(job, workers, scheduler) if on_dask else executors.local(job)
            )
            first = None
            for index, row in _completed(pool, table, job):
                add(index, row)
                table.computed += 1
                first = first or time.monotonic()
                if progress:
                    _report(
                        progress,
                        count,
                        missing - table.computed,
                        [table.computed, first, time.monotonic()],
                    )
    return table
