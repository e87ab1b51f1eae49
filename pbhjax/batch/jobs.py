"""The work on some points of a scan: one at a time, or in batches."""

import functools
import pickle
from typing import Any, NamedTuple

import jax

from pbhjax import _placement
from pbhjax._compile import Compiled, useful_threads
from pbhjax._threads import parallel_map
from pbhjax.analysis import calls, hints, tolerance
from pbhjax.analysis.hints import Hint
from pbhjax.analysis.results import plain
from pbhjax.analysis.threshold import checked_request
from pbhjax.batch import devices
from pbhjax.batch.batches import Batches
from pbhjax.batch.points import Point, moved
from pbhjax.batch.table import Row
from pbhjax.errors import InputError, Status
from pbhjax.evolution.run import Physics
from pbhjax.evolution.settings import Settings
from pbhjax.tasks import TASKS


class Job(NamedTuple):
    task: str
    physics: Physics
    settings: Settings | None
    options: dict[str, Any]
    batch: int | None  # None: as suits the device that does the work
    platform: str | None = None  # the user's choice, for a worker in another process

    def at(self, point: Point) -> Physics:
        return moved(self.physics, point)

    def run(self, point: Point) -> Any:
        call = TASKS[self.task].call
        return call(*self.at(point), settings=self.settings, throw=False, **self.options)

    def row(self, point: Point, hint: Hint | None) -> Row:
        """What a scan keeps of a point. Only a threshold takes a hint."""
        with tolerance.unannounced():
            if hint is None:
                return self.run(point).summary()
            physics = calls.prepare(*self.at(point), self.settings)
            request = checked_request(physics.profile, self.settings, **self.options)
            result, lesson = hints.find(physics, request, hint)
            return result.summary() | {"lesson": plain(lesson)}

    def strict(self) -> "Job":
        """A batch cannot refine its grid, so it must not settle for what a single call betters."""
        tol = self.options["tol"] or tolerance.usual(self.task)
        return self._replace(options=self.options | {"tol": tol})


def batch_size(asked: int | None, points: int, platform: str | None = None) -> int:
    """By default 1 on a CPU, where a batch costs as much as a loop. Never more than the scan."""
    with _placement.on(platform):
        usual = devices.LANES * devices.count() if _placement.has_accelerator() else 1
        size = min(asked or usual, points)
        return size if size == 1 else devices.whole(size)


@Compiled
def _contrasts(physics: Physics, points: Point) -> Any:
    def contrast(point: Point) -> Any:
        return calls.inspect(moved(physics, point).solvable())[0].survey.contrast

    return jax.lax.map(contrast, points)


def costs(job: Job, points: Point) -> Any:
    """A measure that rises with the number of steps: the initial density contrast."""
    return _contrasts(job.physics, points)


def _single(job: Job, point: Point, hint: Hint | None) -> Row:
    try:
        return job.row(point, hint)
    except InputError as error:
        return {"status": Status.INVALID_INPUT.name.lower(), "reason": str(error)}


class Worker:
    """What a batch leaves unresolved on its fixed grid is run again alone, with refinement."""

    def __init__(self, job: Job):
        self.job, self.batches = job, Batches(job.strict()) if (job.batch or 1) > 1 else None

    def __call__(self, points: list[Point], given: list[Hint | None]) -> list[Row]:
        rows = self.batches(points) if self.batches else [{}] * len(points)
        left = [index for index, row in enumerate(rows) if row.get("status") != "ok"]

        def alone(index: int) -> Row:
            return _single(self.job, points[index], given[index])

        again = parallel_map(alone, left, useful_threads()) if len(left) > 1 else map(alone, left)
        for index, row in zip(left, again, strict=True):
            rows[index] = row
        return rows


@functools.lru_cache(maxsize=4)
def _worker(pickled: bytes) -> Worker:
    job = pickle.loads(pickled)
    with _placement.on(job.platform):
        return Worker(job)


def work_remotely(job: bytes, points: list[Point], given: list[Hint | None]) -> list[Row]:
    """A worker unpickles a job once, so that a user's function compiles once."""
    worker = _worker(job)
    with _placement.on(worker.job.platform):
        return worker(points, given)
