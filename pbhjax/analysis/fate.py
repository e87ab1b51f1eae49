"""What `evolve` and `final_mass` share: two resolutions must tell the same story."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pbhjax._compile import is_staged
from pbhjax._types import Count, Flag, Scalar, ScalarLike
from pbhjax.analysis import calls
from pbhjax.errors import Status
from pbhjax.evolution.formation import Formation
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import Grid, Physics, run, tangents
from pbhjax.evolution.settings import Settings, capacity, points_at
from pbhjax.physics.survey import Survey, collapsed_scale

# The core's size goes as |μ - μ_c|^γ. Two grids that agree on it this well agree on the
# distance from the threshold too, and so on its sign.
_SAME_SIZE = 0.1


class Request(NamedTuple):
    settings: Settings
    goal: Goal
    spread: ScalarLike
    tol: Scalar
    automatic: bool


class Pair(NamedTuple):
    coarse: Any
    fine: Any
    survey: Survey
    level: Count


def status_of(coarse: Any, fine: Any, close: Flag) -> Count:
    """The first failure of the two runs; or whether they agree, given that their numbers do."""
    a: Formation = coarse.formation
    b: Formation = fine.formation
    same = (a.formed == b.formed) & (a.type_b == b.type_b) & (a.dispersed == b.dispersed)
    same &= (jnp.abs(a.size / b.size - 1) < _SAME_SIZE) & (close | ~b.formed) & ~fine.crude
    return jnp.select(
        [fine.status != Status.OK, coarse.status != Status.OK, ~same],
        [fine.status, coarse.status, Status.NOT_CONVERGED],
        Status.OK,
    )


def solve(
    physics: Physics,
    request: Request,
    judge: Callable[[Any, Any, Scalar], Count],
    progress: calls.Progress,
) -> Pair:
    """Refine until `judge` accepts two successive runs, or refining cannot help."""

    def grid(request: Request, level: Any, largest: int) -> Grid:
        return Grid(request.settings, level, capacity(request.settings, largest), request.spread)

    def primal(physics: Physics, request: Request) -> Pair:
        staged = is_staged((physics, request))

        def attempt(level: Any, largest: int) -> Any:
            if progress and not staged:
                progress(f"evolving on {int(points_at(request.settings, level))} points")
            report, seen = run(physics, grid(request, level, largest), request.goal)
            calls.require_usable(physics, seen)
            return report, seen

        def agree(coarse: Any, fine: Any) -> bool:
            status = int(judge(coarse[0], fine[0], request.tol))
            out_of_time = status in (Status.UNDECIDED, Status.NOT_SETTLED, Status.STEP_LIMIT)
            return status == Status.OK or (out_of_time and coarse[0].status == fine[0].status)

        coarse, fine, level = calls.refined(attempt, agree, request.automatic, staged)
        return Pair(coarse[0], fine[0], fine[1], level)

    def linearise(physics: Physics, request: Request, pair: Pair, directions: Physics) -> Pair:
        finest = grid(request, pair.level, calls.known_level(pair.level))
        fine, seen = tangents(physics, directions, finest, request.goal)
        zero = jax.tree.map(lambda leaf: jnp.zeros((len(seen.r_m), *jnp.shape(leaf))), pair)
        return zero._replace(fine=fine, survey=seen)

    return calls.differentiable(primal, linearise, physics, request)


def describe(physics: Physics, settings: Settings, pair: Pair, status: Count) -> dict[str, Any]:
    """The fields that `Evolution` and `Mass` have in common."""
    status = jnp.where(calls.is_valid(physics, pair.survey), status, Status.INVALID_INPUT)
    birth = pair.fine.formation
    # A hole that has not finished growing is still known to be a hole.
    growing = (status == Status.NOT_SETTLED) & (pair.coarse.status == status)
    collapsed = ((status == Status.OK) | growing) & birth.formed
    scale = collapsed_scale(pair.survey, physics.fluid.law(), birth.n)
    return {
        "status": status,
        "collapsed": collapsed,
        "dispersed": (status == Status.OK) & birth.dispersed,
        "type_ii": pair.survey.steepest > 1,
        "type_a": collapsed & (birth.Gamma >= 0),
        "type_b": collapsed & birth.type_b,
        "t_form": calls.unless(collapsed, pair.fine.t_form),
        "collapsed_scale": jax.lax.stop_gradient(calls.unless(collapsed, scale)),
        "constraint": pair.fine.constraint,
        "points": points_at(settings, pair.level),
        "steps": pair.fine.steps,
    }
