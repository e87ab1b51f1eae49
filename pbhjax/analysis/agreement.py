"""What `evolve` and `final_mass` share: two resolutions must tell the same story."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._compile import quickly_compiled
from pbhjax._types import Count, Flag, Scalar, ScalarLike
from pbhjax._validation import frozen
from pbhjax.analysis import calls
from pbhjax.analysis.derivatives import differentiable
from pbhjax.analysis.driver import Eager, Progress, driver
from pbhjax.analysis.scales import Scale
from pbhjax.analysis.tolerance import Tolerance
from pbhjax.errors import Status
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import Physics, tangents
from pbhjax.evolution.settings import OWN, Grid, Settings, points_at
from pbhjax.goals.formation import Formation
from pbhjax.profiles.survey import Fluctuation, Survey, collapsed_scale

# The core's size goes as |μ - μ_c|^γ. Two grids that agree on it this well agree on the
# distance from the threshold too, and so on its sign.
_SAME_SIZE = 0.1
# Two grids must agree on a derivative to this many times the tolerance of its value.
_SLOPE_TOL = 5.0
_FAILED = Status.CONSTRAINT_VIOLATED, Status.BROKE_DOWN
# From two runs, a tolerance and perhaps `Pair.smoothing`, to their status and the tol they meet.
Judge = Callable[..., tuple[Count, Scalar]]


class RunRequest(NamedTuple):
    settings: Settings | None
    goal: Goal
    spread: ScalarLike
    tolerance: Tolerance
    deadline: float | None

    def grid(self, run: Eager, level: Any, room: int = OWN) -> Grid:
        mass_tol = getattr(self.goal, "tolerance", np.asarray(np.inf))
        grid = run.grid(level, room)
        return grid._replace(spread=self.spread, mass_tol=mass_tol, narrow=np.zeros(()))


class Pair(NamedTuple):
    coarse: Any
    fine: Any
    survey: Survey
    level: Any
    interrupted: Any  # by the time limit
    # The relative error from smoothing over smaller scales; infinite if the outcome is open.
    smoothing: Any = np.zeros(())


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


def judged(
    coarse: Any, fine: Any, error: Scalar, tolerance: Tolerance, smoothing: Any
) -> tuple[Count, Scalar]:
    """The status of two runs whose main number has this relative `error`, and the tol they meet."""
    tol = tolerance.met(error + smoothing)
    status = status_of(coarse, fine, error <= tol)
    coupled = jnp.where(fine.formation.formed, error + smoothing > tol, smoothing > 0)
    return jnp.where((status == Status.OK) & coupled, Status.SCALES_COUPLED, status), tol


class _Attempt(NamedTuple):
    report: Any
    survey: Survey
    slopes: Any  # the tangents of both, or None


@quickly_compiled
def _confirm(coarse: _Attempt, fine: _Attempt, tol: Scalar) -> tuple[Flag, Any]:
    """Whether two grids agree on the derivatives of a run's main number, if it has one.

    Also the finer grid's tangents, which are NaN if not.
    """
    value, rough, slope = fine.report.main, coarse.slopes[0].main, fine.slopes[0].main
    ok = jnp.all(jnp.abs(slope - rough) <= tol * (_SLOPE_TOL * jnp.abs(slope) + value / 2))
    holeless = ~fine.report.formation.formed & ~coarse.report.formation.formed
    ok = (
        (ok & (fine.report.status == Status.OK))
        | holeless
        | (fine.report.status == Status.NOT_SETTLED)
    )
    return ok, jax.tree.map(lambda leaf: calls.unless(ok, leaf), fine.slopes)


def solve(
    physics: Physics,
    request: RunRequest,
    judge: Judge,
    progress: Progress,
    hopeless: Callable[[Any, Any, int], bool] = lambda *_: False,
) -> Pair:
    """Refine until `judge` accepts two successive runs, or refining cannot help."""

    def climb(physics: Physics, request: RunRequest, directions: Physics | None = None) -> Any:
        run = driver((physics, request), request.settings, progress, request.deadline)
        # Derivatives by a shape are rough, so of several, one often needs a finer grid. Room for
        # it slows the first two runs, but by far less than a second compilation would take.
        several = directions is not None and len(jax.tree.leaves(directions)[0]) > 1
        room, aim = min(OWN + several, run.finest), frozen(request.tolerance.aim)

        def attempt(level: Any) -> _Attempt:
            run.say(lambda: f"evolving on {int(points_at(run.settings, level))} points")
            grid = request.grid(run, level, room)
            (report, seen), slopes = tangents(physics, directions, grid, request.goal)
            run.timed(grid, report.steps)
            calls.require_usable(physics, seen)
            return _Attempt(report, seen, slopes)

        def agree(coarse: _Attempt, fine: _Attempt) -> bool:
            status, met = jax.device_get(judge(coarse.report, fine.report, request.tolerance))
            out_of_time = status in (Status.UNDECIDED, Status.NOT_SETTLED, Status.STEP_LIMIT)
            stuck = out_of_time and coarse.report.status == fine.report.status
            if status == Status.OK and met <= aim:
                return True
            may_settle = status == Status.OK or not request.tolerance.loosest
            return stuck or (may_settle and hopeless(coarse.report, fine.report, level))

        (coarse, fine), level = run.each(attempt, [OWN - 1, OWN]), OWN
        while level < run.finest and not run.out_of_time and not agree(coarse, fine):
            failed = int(fine.report.status) in _FAILED
            if failed and level + 2 <= run.finest and not request.deadline:
                # A failed run confirms nothing, so two more are needed, and they can run at once.
                (coarse, fine), level = run.each(attempt, [level + 1, level + 2]), level + 2
                continue
            finer = attempt(level + 1)
            if not (run.out_of_time and finer.report.status == Status.STEP_LIMIT):
                fine = fine._replace(report=fine.report.after(coarse.report))
                level, coarse, fine = level + 1, fine, finer

        def paired() -> Pair:
            ended = np.asarray(level), np.asarray(run.out_of_time)
            return Pair(coarse.report, fine.report, fine.survey, *ended)

        pair = paired()
        if directions is None:
            return pair

        # A tangent is rougher than its run, most of all at a shock, so it may need finer grids.
        tol = judge(coarse.report, fine.report, request.tolerance)[1]
        while level < run.finest and not run.out_of_time and not _confirm(coarse, fine, tol)[0]:
            level, coarse, fine = level + 1, fine, attempt(level + 1)
        if request.goal.keeps_slices:  # they must share a grid with their tangents
            pair = paired()
        report, seen = _confirm(coarse, fine, tol)[1]
        zero = jax.tree.map(lambda leaf: np.zeros((len(seen.r_m), *np.shape(leaf))), pair)
        return pair, zero._replace(fine=report, survey=seen)

    return differentiable(climb, climb, physics, request)


def first_collapse(
    physics: Physics, scales: Sequence[Scale], request: RunRequest, judge: Judge,
    solve_one: Callable[[Physics], Pair], around_hole: bool,
) -> tuple[Physics, Pair]:  # fmt: skip
    """The first of a profile's scales that does not plainly disperse, or else the last.

    It is the whole profile instead, if the smoothing spoils that scale and one run does better.
    """
    for scale in scales:
        pair = solve_one(scale.physics)
        if (doubt := scale.doubt(around_hole)) and pair.fine.status == Status.OK:
            pair = pair._replace(smoothing=_change(scale, pair, doubt, solve_one))
        if scale is scales[-1] or not _plainly_disperses(pair):
            break

    def met(pair: Pair) -> float:
        status, tol = judge(*frozen(pair[:2]), request.tolerance, pair.smoothing)
        return float(tol) if status == Status.OK else np.inf

    is_spoilt = scale.inner_peak and met(pair) > request.tolerance.aim
    if is_spoilt and scale.is_near_the_smaller:
        whole = solve_one(physics)
        if met(whole) < met(pair) or (whole.interrupted and np.isinf(met(pair))):
            return physics, whole
    return scale.physics, pair


def _plainly_disperses(pair: Pair) -> bool:
    coarse, fine = frozen(pair[:2])
    agreed = status_of(coarse, fine, jnp.array(True)) == Status.OK
    return bool(agreed & fine.formation.dispersed) and not pair.smoothing


def _change(scale: Scale, pair: Pair, doubt: float, solve_one: Callable[[Physics], Pair]) -> Any:
    """Of the main number, relatively, when the amplitude moves by `doubt` toward the threshold."""
    scale, own = frozen((scale, pair.fine))
    factor = 1 / (1 + doubt) if own.formation.formed else 1 + doubt
    other = solve_one(scale.at(np.asarray(factor * scale.physics.profile.mu)).physics).fine
    if other.status != Status.OK or other.formation.formed != own.formation.formed:
        return np.asarray(np.inf)
    return np.asarray(abs(other.main / own.main - 1) if own.formation.formed else 0.0)


def describe(
    fluctuation: Fluctuation, settings: Settings, pair: Pair, judge: Judge, tolerance: Tolerance
) -> dict[str, Any]:
    """The fields that `Evolution` and `Mass` have in common."""
    # A call that ran out of time has not shown that its aim is out of reach, and so cannot settle.
    tolerance = tolerance._replace(loosest=jnp.where(pair.interrupted, 0.0, tolerance.loosest))
    status, tol = judge(pair.coarse, pair.fine, tolerance, pair.smoothing)
    status = jnp.where(pair.interrupted & (status != Status.OK), Status.TIME_LIMIT, status)
    status = jnp.where(calls.is_valid(fluctuation), status, Status.INVALID_INPUT)
    birth = pair.fine.formation
    # A hole that has not finished growing is still known to be a hole.
    growing = (status == Status.NOT_SETTLED) & (pair.coarse.status == status)
    collapsed = ((status == Status.OK) | growing) & birth.formed
    scale = collapsed_scale(pair.survey, fluctuation.law, birth.n)
    return {
        "status": status,
        "tol": tol,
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
