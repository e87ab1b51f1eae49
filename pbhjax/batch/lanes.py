"""Many threshold searches on an accelerator, where no member waits for a slower one.

Each call of the program takes every member a few regrid intervals further. A member whose run has
ended starts its next run then, and the host gives one whose search has ended the next point.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._types import Flag, Scalar, select
from pbhjax.analysis import rounds
from pbhjax.analysis.driver import Traced
from pbhjax.analysis.rounds import Found, Request
from pbhjax.batch.devices import Program
from pbhjax.evolution import march
from pbhjax.evolution.initial_slice import initial_data
from pbhjax.evolution.run import at_amplitude
from pbhjax.search import steps
from pbhjax.search.bracket import Criteria

# Regrid intervals between two visits to the host. A run has 20 to 100, and each visit computes
# initial data.
INTERVALS = 12


class Member(NamedTuple):
    point: dict[str, Any]
    fresh: Any  # whether the point is new, and what follows belongs to the last
    search: steps.Search
    criteria: Criteria
    n_form: Scalar
    runs: Any  # one for each amplitude of the round


def _runs(job: Any, request: Request, member: Member, restart: Flag) -> tuple[Any, Any]:
    """The round's runs a little further, and the search that follows if they have all ended."""
    physics, goal = job.at(member.point).solvable(), request.goal
    grid = Traced(request.settings, None).grid(member.search.level)
    mus = jnp.atleast_1d(steps.amplitudes(member.search, member.criteria, request.width))

    def onward(mu: Scalar, run: Any) -> tuple[Any, Any]:
        problem, first, _ = initial_data(*at_amplitude(physics, mu), grid)
        begun = march.begin(problem, first, goal)
        run = begun if run is None else select(restart, begun, run)
        run = jax.lax.fori_loop(
            0,
            INTERVALS,
            lambda _, run: select(run.done, run, march.interval(problem, goal, run)),
            run,
        )
        return run, goal.report(problem, run.state)

    runs, verdicts = jax.vmap(onward)(mus, member.runs)
    carry = rounds.take_in(member.search, member.n_form, member.criteria, mus, verdicts, request)
    return runs, carry


def advance(common: tuple[Any, Request], member: Member) -> tuple[Member, Found, Flag]:
    job, request = common
    search, criteria = rounds.begin(
        job.at(member.point).solvable(), request, Traced(request.settings, None)
    )
    begun = member._replace(search=search, criteria=criteria, n_form=jnp.full((), jnp.nan))
    if member.runs is None:  # only the shapes are wanted
        member, restart = begun, jnp.array(True)
    else:
        member, restart = select(member.fresh, begun, member), member.fresh | member.runs.done.all()
    runs, ended = _runs(job, request, member, restart)
    search, n_form = select(
        runs.done.all() & ~member.search.done, ended, (member.search, member.n_form)
    )
    member = member._replace(fresh=jnp.array(False), search=search, n_form=n_form, runs=runs)
    return member, rounds.found_by(search, n_form), search.done


def blank(job: Any, request: Request, points: dict[str, Any], size: int) -> Member:
    one = Member({name: np.zeros(()) for name in points}, np.array(True), *[None] * 4)  # type: ignore[arg-type]
    shapes = jax.eval_shape(lambda member: advance((job, request), member)[0], one)
    return jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape), leaf.dtype), shapes)


class Searches:
    """The program for a batch of this size, to be used for one list of points after another."""

    def __init__(self, job: Any, request: Request, points: dict[str, Any], size: int):
        self.size, self.members = size, blank(job, request, points, size)
        self.program = Program(advance, (job, request), self.members)
        self.intervals, self.width = 0, request.width

    def __call__(self, points: dict[str, Any]) -> Found:
        count, members = len(next(iter(points.values()))), self.members
        holds, fresh = np.arange(self.size), np.ones(self.size, bool)
        results: dict[int, Found] = {}
        waiting = self.size
        while len(results) < count:
            point = {name: values[np.minimum(holds, count - 1)] for name, values in points.items()}
            members, found, done = self.program(members._replace(point=point, fresh=fresh))
            self.intervals += INTERVALS * self.size * self.width
            fresh = np.asarray(done) & (holds < count)
            found = jax.device_get(found) if fresh.any() else found
            for lane in np.flatnonzero(fresh):
                results[holds[lane]] = jax.tree.map(lambda leaf, lane=lane: leaf[lane], found)
                holds[lane], waiting = waiting, waiting + 1
        return jax.tree.map(lambda *leaves: np.stack(leaves), *(results[i] for i in range(count)))
