"""Many threshold searches on an accelerator, where no lane waits for a slower one.

Each call of the program takes every lane a few regrid intervals further. A lane whose run has
ended starts its next run then, and the host gives one whose search has ended the next point.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import Mode
from pbhjax._jax.types import Flag, Scalar, select
from pbhjax.collapse.driver import Driver
from pbhjax.collapse.search import rounds, steps
from pbhjax.collapse.search.bracket import Criteria
from pbhjax.collapse.search.rounds import Found, SearchRequest
from pbhjax.pools import Point
from pbhjax.scans.devices import Program
from pbhjax.scans.points import MEMBER, moved
from pbhjax.solver import march
from pbhjax.solver.initial_slice import initial_data
from pbhjax.solver.inputs import Physics

# Regrid intervals between two visits to the host. A run has 20 to 100, and each visit computes
# initial data.
INTERVALS = 12


class Lane(NamedTuple):
    point: Point
    fresh: Any  # whether the point is new, and what follows belongs to the last
    search: steps.Search
    criteria: Criteria
    n_form: Scalar
    runs: Any  # one for each amplitude of the round


def _runs(base: Physics, request: SearchRequest, lane: Lane, restart: Flag) -> tuple[Any, Any]:
    """The round's runs a little further, and the search that follows if they have all ended."""
    physics, goal = moved(base, lane.point).solvable(), request.goal
    grid = Driver(request.settings, Mode.TRACED).grid(lane.search.level)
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


def advance(common: tuple[Physics, SearchRequest], lane: Lane) -> tuple[Lane, Found, Flag]:
    base, request = common
    search, criteria = rounds.begin(
        moved(base, lane.point).solvable(), request, Driver(request.settings, Mode.TRACED)
    )
    begun = lane._replace(search=search, criteria=criteria, n_form=jnp.full((), jnp.nan))
    if lane.runs is None:  # only the shapes are wanted
        lane, restart = begun, jnp.array(True)
    else:
        lane, restart = select(lane.fresh, begun, lane), lane.fresh | lane.runs.done.all()
    runs, ended = _runs(base, request, lane, restart)
    search, n_form = select(runs.done.all() & ~lane.search.done, ended, (lane.search, lane.n_form))
    lane = lane._replace(fresh=jnp.array(False), search=search, n_form=n_form, runs=runs)
    return lane, rounds.found_by(search, n_form, request), search.done


def searched(point: Point) -> Point:
    """What a search needs of a point, which is not the other readings of a table."""
    return point | {MEMBER: point[MEMBER].with_fields(others=[])} if MEMBER in point else point


def stacked(members: list[Any], size: int) -> Any:
    """A batch of this size, which the last member fills up."""
    filled = members + members[-1:] * (size - len(members))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *filled)


def blank(base: Physics, request: SearchRequest, point: Point, size: int) -> Lane:
    one = Lane(point, np.array(True), *[None] * 4)  # type: ignore[arg-type]
    return jax.tree.map(
        lambda leaf: np.zeros((size, *leaf.shape), leaf.dtype), _zeros((base, request), one)
    )


@quickly_compiled
def _zeros(common: Any, lane: Lane) -> Lane:
    """This is compiled only for the cache, which spares a later process the tracing."""
    shapes = jax.eval_shape(lambda lane: advance(common, lane)[0], lane)
    return jax.tree.map(jnp.zeros_like, shapes)


class Searches:
    """The program for a batch of this size, to be used for one list of points after another."""

    def __init__(self, base: Physics, request: SearchRequest, point: Point, size: int):
        self.size, self.lanes = size, blank(base, request, point, size)
        self.program = Program(advance, (base, request), self.lanes)
        self.intervals, self.width = 0, request.width

    def __call__(self, points: list[Point]) -> list[Found]:
        count, lanes, held = len(points), self.lanes, stacked(points[: self.size], self.size)
        holds, fresh = np.arange(self.size), np.ones(self.size, bool)
        results: dict[int, Found] = {}
        waiting = self.size
        while len(results) < count:
            lanes, found, done = self.program(lanes._replace(point=held, fresh=fresh))
            self.intervals += INTERVALS * self.size * self.width
            fresh = np.asarray(done) & (holds < count)
            found = jax.device_get(found) if fresh.any() else found
            for lane in np.flatnonzero(fresh):
                results[holds[lane]] = jax.tree.map(lambda leaf, i=lane: leaf[i].copy(), found)
                point = jax.tree.leaves(points[min(waiting, count - 1)])
                for batch, value in zip(jax.tree.leaves(held), point, strict=True):
                    batch[lane] = value
                holds[lane], waiting = waiting, waiting + 1
        return [results[index] for index in range(count)]
