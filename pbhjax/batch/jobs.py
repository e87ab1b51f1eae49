"""The work on some points of a scan: one at a time, or as one vmapped batch."""

import functools
import pickle
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from pbhjax.analysis import calls
from pbhjax.batch.table import Row
from pbhjax.errors import InputError, Status
from pbhjax.evolution.run import Physics
from pbhjax.evolution.settings import Settings
from pbhjax.tasks import TASKS

# Bytes on the device for each point of a batch on the default grid, with room to spare.
_FOOTPRINT = {"evolve": 40e6}
_LARGEST_BATCH = 1024

Point = dict[str, Any]


class Job(NamedTuple):
    task: str
    physics: Physics
    settings: Settings | None
    options: dict[str, Any]
    batch: int | None  # None: as suits the device that does the work

    def at(self, point: Point) -> Physics:
        profile, fluid = self.physics
        of_fluid = {name: value for name, value in point.items() if name in fluid.parameters}
        of_profile = {name: value for name, value in point.items() if name not in of_fluid}
        return Physics(profile.replace(**of_profile), fluid.replace(**of_fluid))

    def run(self, point: Point, guess: Any) -> Any:
        seed = {} if guess is None else {"guess": guess}
        return TASKS[self.task].call(
            *self.at(point), settings=self.settings, throw=False, **self.options | seed
        )


def batch_size(task: str) -> int:
    """1 on a CPU, where a batch costs as much as a loop and waits for its slowest member."""
    device = jax.devices()[0]
    if device.platform == "cpu":
        return 1
    memory = (device.memory_stats() or {}).get("bytes_limit", 2e9)
    return int(np.clip(memory / 2 / _FOOTPRINT.get(task, 2e6), 1, _LARGEST_BATCH))


@eqx.filter_jit
def run_batch(job: Job, points: Point, guesses: Any) -> Any:
    return jax.vmap(job.run)(points, guesses)


@eqx.filter_jit
def costs(job: Job, points: Point) -> Any:
    """A measure that rises with the number of steps: the initial density contrast."""
    return jax.lax.map(
        lambda point: calls.inspect(job.at(point).solvable())[0].survey.contrast, points
    )


def _single(job: Job, point: Point, guess: float) -> Row:
    try:
        return job.run(point, None if np.isnan(guess) else guess).summary()
    except InputError as error:
        return {"status": Status.INVALID_INPUT.name.lower(), "reason": str(error)}


def work(job: Job, points: list[Point], guesses: list[float]) -> list[Row]:
    """What a batch leaves unresolved on its fixed grid is run again alone, with refinement."""
    rows: list[Row] = [{} for _ in points]
    if (job.batch or 1) > 1:
        padded = np.minimum(np.arange(job.batch or 1), len(points) - 1)
        stacked = {name: np.array([point[name] for point in points])[padded] for name in points[0]}
        seeds = np.array(guesses)[padded] if TASKS[job.task].seed else None
        summary = run_batch(job, stacked, seeds).summary()
        rows = [
            {k: v[i] for k, v in summary.items() if isinstance(v, list)} for i in range(len(points))
        ]
    return [
        row if row.get("status") == "ok" else _single(job, point, guess)
        for row, point, guess in zip(rows, points, guesses, strict=True)
    ]


@functools.lru_cache(maxsize=4)
def _unpickled(job: bytes) -> Job:
    return pickle.loads(job)


def work_remotely(job: bytes, points: list[Point], guesses: list[float]) -> list[Row]:
    """A worker unpickles a job once, so that a user's function compiles once."""
    return work(_unpickled(job), points, guesses)
