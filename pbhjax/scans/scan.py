"""Run one task over many parameter points, and resume where a killed run stopped."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from pbhjax import pools
from pbhjax._validation import (
    as_count,
    one_number,
    one_positive_number,
    require_choice,
    require_progress,
    suggest,
)
from pbhjax.collapse import tolerance
from pbhjax.collapse.driver import Progress
from pbhjax.collapse.threshold import warn_of_sign
from pbhjax.errors import AccuracyWarning, InputError, UnusedWarning
from pbhjax.io.disk import PathLike
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.pools import Point, Pool, Row
from pbhjax.profiles.base import Profile
from pbhjax.profiles.spectra.peaked import Peaked
from pbhjax.scans import jobs, journal, layout
from pbhjax.scans.ensemble import Ensemble
from pbhjax.scans.jobs import TaskJob
from pbhjax.scans.neighbours import Neighbours
from pbhjax.scans.options import options_of
from pbhjax.scans.points import MEMBER, moved
from pbhjax.scans.table import PENDING, Scan, blank_columns
from pbhjax.scans.tasks import SCANNABLE, TASKS
from pbhjax.solver.inputs import Physics
from pbhjax.solver.settings import Settings

# Batches that are submitted, and stored, at once. Only the last waits for its slowest member.
_BATCHES = 8
# But no more members of an ensemble than this, or one batch: a table's readings take 0.5 MB.
_MOST_MEMBERS = 1024


def _checked_options(task: str, options: dict[str, Any]) -> dict[str, Any]:
    """With the defaults filled in, so that a file says exactly what was asked."""
    known, declared = TASKS[task].options, options_of(TASKS[task].call)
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


def _point(table: Scan, index: int) -> Point:
    if not isinstance(table.profile, Ensemble):
        return table.point(index)
    member = table.profile[index]
    # What a run works out from a table's rows would otherwise stay in memory with each member.
    rows = member.table_rows and member.table_rows.borrowed()
    return table.point(index) | {MEMBER: member.with_fields(table_rows=rows)}


def _completed(pool: Pool, table: Scan, job: TaskJob) -> Iterator[tuple[int, Row]]:
    """Rows as they finish."""
    is_pending = table.columns["status"] == PENDING
    if TASKS[table.task].learns and pool.batch == 1:
        near = Neighbours(table)
        singles = near.order[is_pending[near.order], None].tolist()
        return pools.drained(
            pool, singles, lambda i: ([_point(table, *i)], [near.hint(*i)]), near.is_ready
        )
    order = np.flatnonzero(is_pending)
    if len(order) > pool.batch > 1 and not TASKS[table.task].learns and not table.is_ensemble:
        costs = jobs.costs(job, {name: v[order] for name, v in table.parameters.items()})
        order = order[np.argsort(costs)]
    length = pool.batch * (_BATCHES if pool.batch > 1 else 1)
    length = min(length, max(pool.batch, _MOST_MEMBERS)) if table.is_ensemble else length
    chunks = [order[start : start + length].tolist() for start in range(0, len(order), length)]
    return pools.drained(
        pool, chunks, lambda chunk: ([_point(table, i) for i in chunk], [None] * len(chunk))
    )


def _checked(
    task: str, fluid: Fluid | None, settings: Settings | None, options: dict[str, Any],
    profile: Any, parameters: layout.Parameters,
) -> Physics:  # fmt: skip
    """One profile of the scan, with the fluid."""
    physics = layout.prepared(task, profile, fluid, settings, parameters)
    if check := TASKS[task].check:
        check(profile, **options)
    # The profile and the fluid refuse a value that is out of their range.
    moved(physics, {name: values for name, values in parameters.items() if values.ndim == 1})
    return physics


def _checked_members(
    profiles: list[Any], parameters: layout.Parameters, check: Callable[..., Physics]
) -> list[Physics]:
    """Each with its own point."""
    members = []
    for index, profile in enumerate(profiles):
        own = {name: values[index : index + 1] for name, values in parameters.items()}
        try:
            members.append(check(profile, own))
        except InputError as error:
            raise InputError(f"at index {index} of the list of profiles: {error}") from None
    return members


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
    profile: Profile | Iterable[Profile],
    fluid: Fluid | None = None,
    *,
    sweep: Mapping[str, ArrayLike | Sequence[float]] | None = None,
    points: Sequence[Mapping[str, ArrayLike]] | None = None,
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

    Args:
        task: "evolve", "threshold", "mass", "abundance" or "likeliest".
        profile: one to vary, or a list of any, which are then the points.
        sweep: axes by the name of a profile's or fluid's parameter; the scan is their product.
        points: instead, a list of parameter values for each point. They may include the arrays that
            a function of your own takes. With a list of profiles, there must be one point for each.
        out: an HDF5 file that takes results as they finish. A later call resumes it.
        force: start again, replacing `out`.
        retry: on resuming, run the unresolved points again, as with a longer `time_limit`.
        workers: start a local Dask cluster of this size, or join the one at this address.
        scheduler: start a local Dask cluster of this size, or join the one at this address.
        batch: points in each vmapped batch. By default 1 on a CPU, and what fits elsewhere.
        options: the task's own, as its flags name them, such as `tol` or `time_limit` (for each
            point).
    """
    require_progress(progress)
    require_choice("task", task, SCANNABLE)
    profiles, options = layout.members(profile), _checked_options(task, options)
    axes, parameters = layout.of(sweep, points, profiles)
    check = partial(_checked, task, fluid, settings, options)
    if profiles is None:
        members = [check(profile, parameters)]
    else:
        members = _checked_members(profiles, parameters, check)
    physics = members[0]
    if "sign" in options:
        warn_of_sign(min((each.profile for each in members), key=lambda p: p.mu), options["sign"])
    if TASKS[task].sets_mu and "mu" in parameters:
        raise InputError(f"the {task} task varies mu itself, so it cannot be scanned")
    workers = pools.checked_workers(workers, scheduler)
    batch = batch if batch is None else as_count("batch", batch, 1, 65536)
    if retry and (out is None or force):
        warnings.warn(
            "retry has no effect, since this scan resumes no file", UnusedWarning, stacklevel=2
        )
    if "amplitude" in parameters and isinstance(physics.profile, Peaked):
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
    job = TaskJob(task, physics, settings, chosen, batch)

    given: Any = physics.profile
    if profiles is not None:
        given = Ensemble.of([each.profile for each in members], physics.fluid)
    columns = blank_columns(task, len(profiles or next(iter(parameters.values()))), parameters)
    table = Scan(task, given, physics.fluid, settings, options, axes, parameters, columns)
    with nullcontext(table) if out is None else journal.recording(out, table, force) as recorder:
        job = job._replace(physics=physics._replace(fluid=table.fluid))  # a file keeps its plasma
        if retry:
            again, blank = table.columns["status"] != "ok", blank_columns(task, 1, parameters)
            for name, column in table.columns.items():
                column[again] = blank[name][0]
        if missing := int(np.sum(table.columns["status"] == PENDING)):
            with pools.pool(job, missing, workers, scheduler) as pool:
                if pool.batch > 1 and options.get("method") == "newton":
                    warnings.warn(
                        'a batch takes "secant" in place of "newton"', UnusedWarning, stacklevel=2
                    )
                _fill(table, recorder, _completed(pool, table, job), missing, progress)
    _warn_if_settled(table)
    return table
