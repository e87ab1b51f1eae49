"""What `evolve` and `final_mass` share: two resolutions must tell the same story."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Count, Flag, Scalar, ScalarLike, unless
from pbhjax.collapse.derivatives import differentiable
from pbhjax.collapse.driver import Driver, Progress
from pbhjax.collapse.scales import Scale
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import Status
from pbhjax.profiles.survey import Fluctuation, Survey, collapsed_scale
from pbhjax.solver.goals.formation import Formation
from pbhjax.solver.inputs import Physics, is_valid, require_usable
from pbhjax.solver.march import Goal
from pbhjax.solver.run import tangents
from pbhjax.solver.settings import OWN, Grid, Settings, points_at

# The core's size goes as |μ - μ_c|^γ. Two grids that agree on it this well agree on the
# distance from the threshold too, and so on its sign.
_SAME_SIZE = 0.1
# Two grids must agree on a derivative to this many times the tolerance of its value.
_SLOPE_TOL = 5.0
_FAILED = Status.CONSTRAINT_VIOLATED, Status.BROKE_DOWN
# From two runs, a tolerance and perhaps `Pair.smoothing`, to their status and the tol they meet.
Judge = Callable[..., tuple[Count, Scalar]]
# From two runs and the finer one's level, to whether no finer grid could meet the tolerance.
Hopeless = Callable[[Any, Any, int], bool]


class RunRequest(NamedTuple):
    """What `evolve` or `final_mass` was asked, beside the profile and the fluid."""

    settings: Settings | None
    goal: Goal
    spread: ScalarLike  # see `Grid`
    tolerance: Tolerance
    deadline: float | None
    mode: Mode

    def grid(self, driver: Driver, level: Any, room: int = OWN) -> Grid:
        mass_tol = getattr(self.goal, "tolerance", np.asarray(np.inf))
        grid = driver.grid(level, room)
        return grid._replace(spread=self.spread, mass_tol=mass_tol, narrow=np.zeros(()))


class Pair(NamedTuple):
    """The goal's reports on the last two grids."""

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

    Also the finer grid's tangents, which are NaN if not, unless its accretion has not settled.
    """
    value, rough, slope = fine.report.main, coarse.slopes[0].main, fine.slopes[0].main
    ok = jnp.all(jnp.abs(slope - rough) <= tol * (_SLOPE_TOL * jnp.abs(slope) + value / 2))
    holeless = ~fine.report.formation.formed & ~coarse.report.formation.formed
    ok = (
        (ok & (fine.report.status == Status.OK))
        | holeless
        | (fine.report.status == Status.NOT_SETTLED)
    )
    return ok, jax.tree.map(lambda leaf: unless(ok, leaf), fine.slopes)


class _Refining:
    """The runs of one profile, on finer and finer grids. `coarse` and `fine` are the last two."""

    def __init__(
        self, physics: Physics, request: RunRequest, directions: Physics | None, progress: Progress
    ):
        self.physics, self.request, self.directions = physics, request, directions
        self.driver = Driver(request.settings, request.mode, progress, request.deadline)
        # Derivatives by a shape are rough, so of several, one often needs a finer grid. Room for
        # it slows the first two runs, but by far less than a second compilation would take.
        several = directions is not None and len(jax.tree.leaves(directions)[0]) > 1
        self.room, self.level = min(OWN + several, self.driver.finest), OWN
        self.coarse, self.fine = self.driver.each(self._attempt, [OWN - 1, OWN])

    def _attempt(self, level: Any) -> _Attempt:
        driver, request = self.driver, self.request
        driver.say(lambda: f"evolving on {int(points_at(driver.settings, level))} points")
        grid = request.grid(driver, level, self.room)
        (report, seen), slopes = tangents(
            self.physics, self.directions, grid, request.goal, request.mode
        )
        driver.timed(grid, report.steps)
        if driver.knows_values:
            require_usable(self.physics, seen)
        return _Attempt(report, seen, slopes)

    @property
    def _can_refine(self) -> bool:
        return self.level < self.driver.finest and not self.driver.out_of_time

    def _is_done(self, judge: Judge, hopeless: Hopeless) -> bool:
        """Whether the two grids agree, or a finer one would not help."""
        coarse, fine, tolerance = self.coarse.report, self.fine.report, self.request.tolerance
        status, met = jax.device_get(judge(coarse, fine, tolerance))
        if status == Status.OK and met <= tolerance.aim:
            return True
        ended_early = status in (Status.UNDECIDED, Status.NOT_SETTLED, Status.STEP_LIMIT)
        if ended_early and coarse.status == fine.status:
            return True
        may_settle = status == Status.OK or not tolerance.loosest
        return may_settle and hopeless(coarse, fine, self.level)

    def until_values_agree(self, judge: Judge, hopeless: Hopeless) -> None:
        while self._can_refine and not self._is_done(judge, hopeless):
            failed, level = int(self.fine.report.status) in _FAILED, self.level
            if failed and level + 2 <= self.driver.finest and not self.request.deadline:
                # A failed run confirms nothing, so two more are needed, and they can run at once.
                self.coarse, self.fine = self.driver.each(self._attempt, [level + 1, level + 2])
                self.level += 2
                continue
            finer = self._attempt(level + 1)
            if not (self.driver.out_of_time and finer.report.status == Status.STEP_LIMIT):
                coarse = self.fine._replace(report=self.fine.report.after(self.coarse.report))
                self.level, self.coarse, self.fine = level + 1, coarse, finer

    def until_tangents_agree(self, tol: Scalar) -> None:
        """A tangent is rougher than its run, most of all at a shock, so it may need finer grids."""
        while self._can_refine and not _confirm(self.coarse, self.fine, tol)[0]:
            self.level += 1
            self.coarse, self.fine = self.fine, self._attempt(self.level)

    def pair(self) -> Pair:
        ended = np.asarray(self.level), np.asarray(self.driver.out_of_time)
        return Pair(self.coarse.report, self.fine.report, self.fine.survey, *ended)


def solve(
    physics: Physics, request: RunRequest, judge: Judge, progress: Progress,
    hopeless: Hopeless = lambda *_: False,
) -> Pair:  # fmt: skip
    """Refine until `judge` accepts two successive runs, or refining cannot help."""

    def refined(physics: Physics, request: RunRequest, directions: Any = None) -> _Refining:
        runs = _Refining(physics, request, directions, progress)
        runs.until_values_agree(judge, hopeless)
        return runs

    def linearised(physics: Physics, request: RunRequest, directions: Physics) -> tuple[Pair, Pair]:
        runs = refined(physics, request, directions)
        pair = runs.pair()
        runs.until_tangents_agree(tol := judge(pair.coarse, pair.fine, request.tolerance)[1])
        if request.goal.keeps_slices:  # they must share a grid with their tangents
            pair = runs.pair()
        report, seen = _confirm(runs.coarse, runs.fine, tol)[1]
        zero = jax.tree.map(lambda leaf: np.zeros((len(seen.r_m), *np.shape(leaf))), pair)
        return pair, zero._replace(fine=report, survey=seen)

    return differentiable(lambda *given: refined(*given).pair(), linearised, physics, request)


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
    status = jnp.where(is_valid(fluctuation), status, Status.INVALID_INPUT)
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
        "t_form": unless(collapsed, pair.fine.t_form),
        "collapsed_scale": jax.lax.stop_gradient(unless(collapsed, scale)),
        "constraint": pair.fine.constraint,
        "points": points_at(settings, pair.level),
        "steps": pair.fine.steps,
    }
