"""One run at one resolution, with or without tangents.

The initial data and the time loop compile separately, so that every profile shares the costly one.
A direction is a change of the profile's and the fluid's numbers, and a tangent is the derivative
of a result along it, by forward-mode autodiff.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax import placement, threads
from pbhjax._jax.compile import Compiled, useful_threads
from pbhjax._jax.tracing import Mode
from pbhjax._jax.types import Values
from pbhjax.solver.initial_slice import InitialData, blank_start, initial_data
from pbhjax.solver.inputs import Physics, at_amplitude
from pbhjax.solver.march import Goal, march
from pbhjax.solver.settings import Grid
from pbhjax.solver.slices import Problem, Slice

# Up to this many directions are run one by one, which needs no further compilation.
FEW = 3
# The kinds of loop whose compilation has been begun in another thread.
_started: set[Any] = set()


def _with_tangent(function: Callable[[Any], Any], primal: Any, tangent: Any, many: bool) -> Any:
    """A function's value and its tangent, which is zero on outputs that are not floats.

    `tangent` is None for the value alone, and a stack of tangents if there are `many`.
    """

    def push(tangent: Any) -> Any:
        value, change = jax.jvp(function, (primal,), (tangent,))
        return value, jax.tree.map(
            lambda v, c: c if eqx.is_inexact_array(v) else jnp.zeros(jnp.shape(v)), value, change
        )

    if tangent is None:
        return function(primal), None
    return jax.vmap(push, out_axes=(None, 0))(tangent) if many else push(tangent)


@Compiled
def _initial_data(
    physics: Physics, direction: Any, many: bool, grid: Grid
) -> tuple[InitialData, Any]:
    return _with_tangent(
        lambda varied: initial_data(varied.profile, varied.fluid, grid), physics, direction, many
    )


@Compiled
def _march(problem: Problem, first: Slice, tangent: Any, many: bool, goal: Goal) -> Any:
    def report(varied: Any) -> Any:
        posed = problem._replace(contents=varied[0])
        return goal.report(posed, march(posed, first._replace(y=varied[1]), goal))

    return _with_tangent(report, (problem.contents, first.y), tangent, many)


def compile_ahead(
    physics: Physics, direction: Any, grid: Grid, goal: Goal, many: bool = False
) -> Any:
    """Start compiling on other cores, and give the arguments of `_initial_data`."""
    starting = physics, direction, many, grid._replace(level=np.asarray(grid.level, np.int64))
    key = jax.tree.structure((physics.fluid, goal)), direction is None, many, grid.capacity
    members = jax.tree.leaves(direction)[0].shape[:1] if many else ()
    if (key, members) not in _started:
        _started.add((key, members))
        problem, first = jax.eval_shape(
            lambda: blank_start(physics.fluid, grid.settings, grid.capacity)
        )
        tangent = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(members + leaf.shape, leaf.dtype),
            (problem.contents, first.y),
        )
        arguments = problem, first, None if direction is None else tangent, many, goal
        # What a user's function raises there, it raises again in the caller's own thread.
        threads.start(_march.prepare, *arguments)
        threads.start(_initial_data.prepare, *starting)
    return starting


def run_along(
    physics: Physics, direction: Any, grid: Grid, goal: Goal, many: bool = False,
    mode: Mode = Mode.EAGER,
) -> Any:  # fmt: skip
    """One run: the goal's report and the profile's survey, then their tangents along `direction`.

    With no direction, the tangents are None. `many` says that it is a stack of directions.
    """
    starting = physics, direction, many, grid
    if mode.knows_values:
        starting = compile_ahead(physics, direction, grid, goal, many)
    start, change = _initial_data(*starting)
    tangent = None if change is None else (change.problem.contents, change.first.y)
    report, slope = _march(start.problem, start.first, tangent, many, goal)
    return (report, start.survey), None if change is None else (slope, change.survey)


@Compiled
def _initial_ensemble(physics: Physics, mus: Values, grid: Grid) -> InitialData:
    return jax.vmap(lambda mu: initial_data(*at_amplitude(physics, mu), grid))(mus)


@Compiled
def _march_ensemble(problems: Problem, firsts: Slice, goal: Goal) -> Any:
    def report(problem: Problem, first: Slice) -> Any:
        return goal.report(problem, march(problem, first, goal))

    return jax.vmap(report)(problems, firsts)


def run_ensemble(physics: Physics, mus: Values, grid: Grid, goal: Goal) -> Any:
    """The goal's reports for several amplitudes, which run at once where batches do."""
    with jax.default_device(placement.for_batches()[0]):
        start = _initial_ensemble(physics, mus, grid)
        return _march_ensemble(start.problem, start.first, goal)


def _in_shares(physics: Physics, directions: Physics, grid: Grid, goal: Goal, shares: int) -> Any:
    """Many directions, dealt among threads. The last share is filled up, so all use one program."""
    count = len(jax.tree.leaves(directions)[0])
    dealt = np.resize(np.arange(count), (shares, -(-count // shares)))

    def run(members: Any) -> Any:
        share = jax.tree.map(lambda leaf: np.asarray(leaf)[members], directions)
        return jax.block_until_ready(run_along(physics, share, grid, goal, many=True))

    values, parts = zip(*threads.parallel_map(run, dealt, shares), strict=True)
    return values[0], jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[:count], *parts)


def tangents(
    physics: Physics, directions: Physics | None, grid: Grid, goal: Goal, mode: Mode
) -> Any:
    """`run_along` for a stack of directions, or for none."""
    count = 0 if directions is None else len(jax.tree.leaves(directions)[0])
    shares = min(useful_threads(), count // FEW)
    if directions is not None and shares > 1 and mode.knows_values:
        return _in_shares(physics, directions, grid, goal, shares)
    if not count or count > FEW or (count > 1 and not mode.knows_values):
        return run_along(physics, directions, grid, goal, count > 0, mode)
    singles = [jax.tree.map(lambda leaf, i=i: leaf[i], directions) for i in range(count)]
    values, columns = zip(
        *(run_along(physics, one, grid, goal, mode=mode) for one in singles), strict=True
    )
    return values[0], jax.tree.map(lambda *leaves: jnp.stack(leaves), *columns)


def amplitude_direction(physics: Physics) -> Physics:
    """The direction whose tangents are ∂/∂μ."""
    zero = jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), physics)
    return eqx.tree_at(lambda direction: direction.profile.mu, zero, np.ones(()))
