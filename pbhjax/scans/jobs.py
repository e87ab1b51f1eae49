"""The work on some points of a scan: one at a time, or in batches."""

from typing import Any, NamedTuple

import jax

from pbhjax._jax import placement
from pbhjax._jax.compile import Compiled, useful_threads
from pbhjax._jax.threads import parallel_map
from pbhjax._printing import plain
from pbhjax.collapse import tolerance
from pbhjax.collapse.search import hints
from pbhjax.collapse.search.hints import Hint
from pbhjax.collapse.threshold import checked_request
from pbhjax.errors import InputError, Status
from pbhjax.pools import Point, Row
from pbhjax.scans import devices
from pbhjax.scans.batches import Batches
from pbhjax.scans.points import moved
from pbhjax.scans.tasks import TASKS
from pbhjax.solver.inputs import Physics, prepare, situated
from pbhjax.solver.settings import Settings


class TaskJob(NamedTuple):
    """One task with its options, for any point. It is a `pools.Job`."""

    task: str
    physics: Physics
    settings: Settings | None
    options: dict[str, Any]
    batch: int | None  # None: as suits the device that does the work

    def batch_size(self, points: int) -> int:
        """By default 1 on a CPU, where a batch costs as much as a loop. At most the points."""
        usual = devices.LANES * devices.count() if placement.has_accelerator() else 1
        size = min(self.batch or usual, points)
        return size if size == 1 else devices.whole(size)

    def worker(self, batch: int) -> "Worker":
        return Worker(self._replace(batch=batch))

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
            physics = prepare(*self.at(point), self.settings)
            request = checked_request(physics.profile, self.settings, **self.options)
            result, lesson = hints.find(physics, request, hint)
            return result.summary() | {"lesson": plain(lesson)}

    def strict(self) -> "TaskJob":
        """A batch cannot refine its grid, so it must not settle for what a single call betters."""
        tol = self.options["tol"] or tolerance.usual(self.task)
        return self._replace(options=self.options | {"tol": tol})


@Compiled
def _contrasts(physics: Physics, points: Point) -> Any:
    def contrast(point: Point) -> Any:
        return situated(moved(physics, point).solvable())[0].survey.contrast

    return jax.lax.map(contrast, points)


def costs(job: TaskJob, points: Point) -> Any:
    """A measure that rises with the number of steps: the initial density contrast."""
    return _contrasts(job.physics, points)


def _single(job: TaskJob, point: Point, hint: Hint | None) -> Row:
    try:
        return job.row(point, hint)
    except InputError as error:
        return {"status": Status.INVALID_INPUT.name.lower(), "reason": str(error)}


class Worker:
    """What a batch leaves unresolved on its fixed grid is run again alone, with refinement."""

    def __init__(self, job: TaskJob):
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
