"""The work on some points of a scan: one at a time, or in batches."""

import functools
import pickle
from typing import Any, NamedTuple

import jax
import numpy as np

from pbhjax._compile import Compiled
from pbhjax.analysis import calls, tolerance
from pbhjax.batch import devices
from pbhjax.batch.batches import Batches
from pbhjax.batch.table import Row
from pbhjax.errors import InputError, Status
from pbhjax.evolution.run import Physics
from pbhjax.evolution.settings import Settings
from pbhjax.tasks import TASKS

Point = dict[str, Any]


def _moved(physics: Physics, point: Point) -> Physics:
    profile, fluid = physics
    of_fluid = {name: value for name, value in point.items() if name in fluid.parameters}
    for name in of_fluid.keys() & profile.parameters.keys():
        raise InputError(
            f"{name!r} is a parameter of both the profile and the fluid; rename the profile's "
            "to scan either"
        )
    of_profile = {name: value for name, value in point.items() if name not in of_fluid}
    return Physics(profile.replace(**of_profile), fluid.replace(**of_fluid))


class Job(NamedTuple):
    task: str
    physics: Physics
    settings: Settings | None
    options: dict[str, Any]
    batch: int | None  # None: as suits the device that does the work

    def at(self, point: Point) -> Physics:
        return _moved(self.physics, point)

    def run(self, point: Point, guess: Any) -> Any:
        seed = {} if guess is None else {"guess": guess}
        return TASKS[self.task].call(
            *self.at(point), settings=self.settings, throw=False, **self.options | seed
        )

    def row(self, point: Point, guess: float | None) -> Row:
        """What a scan keeps of a point."""
        with tolerance.unannounced():
            return self.run(point, guess).summary()

    def strict(self) -> "Job":
        """A batch cannot refine its grid, so it must not settle for what a single call betters."""
        tol = self.options["tol"] or tolerance.usual(self.task)
        return self._replace(options=self.options | {"tol": tol})


def batch_size(asked: int | None, points: int) -> int:
    """By default 1 on a CPU, where a batch costs as much as a loop. Never more than the scan."""
    usual = 1 if jax.default_backend() == "cpu" else devices.LANES * jax.local_device_count()
    size = min(asked or usual, points)
    return size if size == 1 else devices.whole(size)


@Compiled
def _contrasts(physics: Physics, points: Point) -> Any:
    def contrast(point: Point) -> Any:
        return calls.inspect(_moved(physics, point).solvable())[0].survey.contrast

    return jax.lax.map(contrast, points)


def costs(job: Job, points: Point) -> Any:
    """A measure that rises with the number of steps: the initial density contrast."""
    return _contrasts(job.physics, points)


def _single(job: Job, point: Point, guess: float) -> Row:
    try:
        return job.row(point, None if np.isnan(guess) else guess)
    except InputError as error:
        return {"status": Status.INVALID_INPUT.name.lower(), "reason": str(error)}


class Worker:
    """What a batch leaves unresolved on its fixed grid is run again alone, with refinement."""

    def __init__(self, job: Job):
        self.job, self.batches = job, Batches(job.strict()) if (job.batch or 1) > 1 else None

    def __call__(self, points: list[Point], guesses: list[float]) -> list[Row]:
        rows = self.batches(points) if self.batches else [{}] * len(points)
        return [
            row if row.get("status") == "ok" else _single(self.job, point, guess)
            for row, point, guess in zip(rows, points, guesses, strict=True)
        ]


@functools.lru_cache(maxsize=4)
def _worker(job: bytes) -> Worker:
    return Worker(pickle.loads(job))


def work_remotely(job: bytes, points: list[Point], guesses: list[float]) -> list[Row]:
    """A worker unpickles a job once, so that a user's function compiles once."""
    return _worker(job)(points, guesses)
