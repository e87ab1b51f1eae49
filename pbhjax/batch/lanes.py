"""Many threshold searches on an accelerator, where no lane waits for a slower one.

Each call of the program takes every lane a few regrid intervals further. A lane whose run has
ended starts its next run then, and the host gives one whose search has ended the next point.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._types import Flag, Scalar, select
from pbhjax.analysis import rounds
from pbhjax.analysis.driver import Traced
from pbhjax.analysis.rounds import Found, SearchRequest
from pbhjax.batch.devices import Program
from pbhjax.evolution import march
from pbhjax.evolution.initial_slice import initial_data
from pbhjax.search import steps
from pbhjax.search.bracket import Criteria

# Regrid intervals between two visits to the host. A run has 20 to 100, and each visit computes
# initial data.
INTERVALS = 12


class Lane(NamedTuple):
    point: dict[str, Any]
    fresh: Any  # whether the point is new, and what follows belongs to the last
    search: steps.Search
    criteria: Criteria
    n_form: Scalar
    runs: Any  # one for each amplitude of the round


def _runs(job: Any, request: SearchRequest, lane: Lane, restart: Flag) -> tuple[Any, Any]:
    """The round's runs a little further, and the search that follows if they have all ended."""
    physics, goal = job.at(lane.point).solvable(), request.goal
    grid = Traced(request.settings, None).grid(lane.search.level)
    mus = jnp.atleast_1d(steps.amplitudes(lane.search, lane.criteria, request.width))

    def onward(mu: Scalar, run: Any) -> tuple[Any, Any]:
        problem, first, _ = initial_data(*rounds.signed(physics, request, mu), grid)
        begun = march.begin(problem, first, goal)
        run = begun if run is None else select(restart, begun, run)
        run = jax.lax.fori_loop(
            0,
            INTERVALS,
            lambda _, run: select(run.done, run, march.interval(problem, goal, run)),
            run,
        )
        return run, goal.report(problem, run.state)

    runs, verdicts = jax.vmap(onward)(mus, lane.runs)
    carry = rounds.take_in(lane.search, lane.n_form, lane.criteria, mus, verdicts, request)
    return runs, carry


def advance(common: tuple[Any, SearchRequest], lane: Lane) -> tuple[Lane, Found, Flag]:
    job, request = common
    search, criteria = rounds.begin(
        job.at(lane.point).solvable(), request, Traced(request.settings, None)
    )
    begun = lane._replace(search=search, criteria=criteria, n_form=jnp.full((), jnp.nan))
    if lane.runs is None:  # only the shapes are wanted
        lane, restart = begun, jnp.array(True)
    else:
        lane, restart = select(lane.fresh, begun, lane), lane.fresh | lane.runs.done.all()
    runs, ended = _runs(job, request, lane, restart)
    search, n_form = select(runs.done.all() & ~lane.search.done, ended, (lane.search, lane.n_form))
    lane = lane._replace(fresh=jnp.array(False), search=search, n_form=n_form, runs=runs)
    return lane, rounds.found_by(search, n_form, request), search.done


def blank(job: Any, request: SearchRequest, points: dict[str, Any], size: int) -> Lane:
    one = Lane({name: np.zeros(()) for name in points}, np.array(True), *[None] * 4)  # type: ignore[arg-type]
    shapes = jax.eval_shape(lambda lane: advance((job, request), lane)[0], one)
    return jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape), leaf.dtype), shapes)


class Searches:
    """The program for a batch of this size, to be used for one list of points after another."""

    def __init__(self, job: Any, request: SearchRequest, points: dict[str, Any], size: int):
        self.size, self.lanes = size, blank(job, request, points, size)
        self.program = Program(advance, (job, request), self.lanes)
        self.intervals, self.width = 0, request.width

    def __call__(self, points: dict[str, Any]) -> Found:
        count, lanes = len(next(iter(points.values()))), self.lanes
        holds, fresh = np.arange(self.size), np.ones(self.size, bool)
        results: dict[int, Found] = {}
        waiting = self.size
        while len(results) < count:
            point = {name: values[np.minimum(holds, count - 1)] for name, values in points.items()}
            lanes, found, done = self.program(lanes._replace(point=point, fresh=fresh))
            self.intervals += INTERVALS * self.size * self.width
            fresh = np.asarray(done) & (holds < count)
            found = jax.device_get(found) if fresh.any() else found
            for lane in np.flatnonzero(fresh):
                results[holds[lane]] = jax.tree.map(lambda leaf, lane=lane: leaf[lane], found)
                holds[lane], waiting = waiting, waiting + 1
        return jax.tree.map(lambda *leaves: np.stack(leaves), *(results[i] for i in range(count)))
