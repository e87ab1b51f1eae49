"""A threshold search with real runs: where it starts, one round of it, and what it found."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.compile import bookkeeping, quickly_compiled
from pbhjax._jax.tracing import Mode
from pbhjax._jax.types import Count, Flag, Scalar
from pbhjax.collapse.driver import Driver, Progress
from pbhjax.collapse.search import differences, sensitivity, steps
from pbhjax.collapse.search.bracket import Criteria, Trial
from pbhjax.collapse.search.lookahead import Lookahead, has_idle_core
from pbhjax.collapse.search.steps import Search
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import Status
from pbhjax.profiles import estimates
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.survey import Fluctuation
from pbhjax.solver.goals.verdict import Bifurcation, Collapse, Verdict
from pbhjax.solver.inputs import Physics, at_amplitude, is_valid, require_usable, situated
from pbhjax.solver.march import Goal
from pbhjax.solver.run import amplitude_direction, compile_ahead, run_along, run_ensemble
from pbhjax.solver.settings import OWN, Settings

SMALLEST_TOL = 1e-7
# From this tolerance up, a search starts on the coarsest level, which errs by about as much.
_LOOSE = 2e-4
_ROUGH = 2e-3
# With no tol given, the error to aim for if the usual one is out of reach; relative above μ = 1.
# Strong shocks, up to β = 12, allow it on 192 to 384 points.
FALLBACK = 1e-3
# The first guess comes from the profile at this amplitude, or at half the highest that it has.
_SURVEYED = 0.5
# No amplitude is tried at which a negative fnl brings ζ at the centre below minus this.
_DEEPEST_VOID = 3.0
# An order parameter so small that its run is at the threshold itself.
_BARELY = 1e-12
_UNKNOWN: Any = np.asarray(np.nan)
_amplitudes = bookkeeping(steps.amplitudes)


class SearchRequest(NamedTuple):
    """What `find_threshold` was asked, beside the profile and the fluid."""

    settings: Settings | None
    tolerance: Tolerance
    guess: Scalar  # this and all amplitudes of a search are |μ|
    sign: Scalar  # of μ
    goal: Goal
    method: str
    width: int
    deadline: float | None
    mode: Mode

    @property
    def tol(self) -> Scalar:
        return self.tolerance.aim

    def with_tol(self, tol: float) -> "SearchRequest":
        return self._replace(tolerance=Tolerance.of("threshold", tol))


class Found(NamedTuple):
    """Amplitudes have their sign here. A bracket is a dispersal and then a collapse."""

    mu_c: Scalar
    error: Scalar
    brackets: Float[Array, "level 2"]
    level: Count
    status: Count
    evolutions: Count
    n_form: Scalar


class Surveyed(NamedTuple):
    """A profile before its search."""

    mu: Scalar  # a modest |μ|
    fluctuation: Fluctuation  # the profile there
    limit: Scalar  # the |μ| at which it stops existing


@bookkeeping
def _begin(
    surveyed: Surveyed, fnl: Scalar, tolerance: Tolerance, guess: Scalar, first: Count, last: Count,
    type_b: Flag,
) -> tuple[Search, Criteria]:  # fmt: skip
    """From the guess, or else from an analytic estimate. `first` and `last` are levels."""
    (mu, fluctuation, limit), (tol, loosest) = surveyed, tolerance
    seen = fluctuation.survey
    slope = estimates.critical_slope(seen, fluctuation.fits)
    # A throat needs -r ζ′ > 1, and stays open only well beyond that.
    slope = jnp.where(type_b, jnp.maximum(2.2 * slope, 1.2), slope)
    # With a negative fnl, ζ at the centre turns over and ends as a void. A window of amplitudes
    # may collapse on the way, so the search starts below it and takes short strides.
    turn = 1 / jnp.maximum(-1.2 * fnl, 1e-9)
    limit = jnp.minimum(limit, turn + jnp.sqrt(turn * (turn + 2 * _DEEPEST_VOID)))
    estimate = jnp.minimum(mu * slope / jnp.abs(seen.slope), 0.85 * limit)
    estimate, given = jnp.minimum(estimate, jnp.maximum(turn, 0.7)), guess < limit
    exponent = jnp.where(type_b, 1.0, fluctuation.fits.critical_exponent)
    guess = jnp.where(given, guess, estimate)
    fallback = (loosest > 0) * FALLBACK * jnp.maximum(0.8 * estimate, 1.0)
    longest_stride = jnp.where(fnl < 0, 0.25, limit * jnp.inf)
    criteria = Criteria(tol, limit, exponent, last, longest_stride, fallback, jnp.ones(()))
    search = steps.begin(criteria, first, guess, guess * jnp.where(given, 0.01, 0.08))
    valid = is_valid(fluctuation) & (tol >= SMALLEST_TOL)
    status = jnp.where(valid, search.status, Status.INVALID_INPUT)
    return search._replace(done=~valid, status=status), criteria


@quickly_compiled
def _fnl_that_turns_alike(map: NonGaussianity, sign: Scalar) -> Scalar:
    """The negative fnl at which a peak's ζ turns over where this map does; 0 if it never does."""
    return -1 / (1.2 * map.turning_point(sign))


def signed(physics: Physics, request: SearchRequest, size: Any) -> Physics:
    """At the amplitude of this size, and of the sign that is searched."""
    return at_amplitude(physics, request.sign * size)


def surveyed(physics: Physics, request: SearchRequest) -> Surveyed:
    mu: Any = np.asarray(_SURVEYED)
    fluctuation, limit = situated(signed(physics, request, mu))
    if not request.mode.knows_values or float(limit) < 2 * _SURVEYED:
        mu = jnp.minimum(limit / 2, _SURVEYED)
        fluctuation, _ = situated(signed(physics, request, mu))
    if request.mode.knows_values:
        require_usable(signed(physics, request, mu), fluctuation.survey)
    return Surveyed(mu, fluctuation, limit)


def begin(
    physics: Physics, request: SearchRequest, driver: Driver, survey: Surveyed | None = None
) -> tuple[Search, Criteria]:
    fnl = request.sign * getattr(physics.profile, "fnl", np.zeros(()))
    if (given := getattr(physics.profile, "non_gaussianity", None)) is not None:
        fnl = _fnl_that_turns_alike(given, request.sign)
    choices = first_level(request, driver), driver.finest, isinstance(request.goal, Bifurcation)
    survey = survey or surveyed(physics, request)
    return _begin(survey, fnl, request.tolerance, request.guess, *map(np.asarray, choices))


def first_level(request: SearchRequest, driver: Driver) -> int:
    return OWN - 2 if driver.finest == OWN else int(request.tol < _LOOSE)


@bookkeeping
def _update(search: Search, n_form: Scalar, criteria: Criteria, seen: Any, late: Any) -> Any:
    *values, formed = (jnp.broadcast_to(value, np.size(seen[0])) for value in seen)
    trials = Trial(*values)
    counts = trials.above & (trials.status == Status.OK)
    n_form = jnp.where(
        counts.any(), formed[jnp.argmin(jnp.where(counts, trials.mu, jnp.inf))], n_form
    )
    return steps.update(search, criteria, trials, late), n_form


def take_in(
    search: Search, n_form: Scalar, criteria: Criteria, mus: Any, runs: Verdict,
    request: SearchRequest, tangent: Any = _UNKNOWN, late: bool = False,
) -> tuple[Search, Scalar]:  # fmt: skip
    """The search after a round's runs, and the time at which the nearest collapse happened."""
    order_parameter = _UNKNOWN if request.method == "bisect" else runs.order_parameter
    seen = mus, runs.status, runs.constraint, runs.bias, runs.above, order_parameter, tangent
    return _update(search, n_form, criteria, (*seen, runs.lasting_bias, runs.n), np.asarray(late))


def found_by(search: Search, n_form: Scalar, request: SearchRequest) -> Found:
    return _found(search, n_form, request.sign, request.tolerance.loosest)


@bookkeeping
def _found(search: Search, n_form: Scalar, sign: Scalar, loosest: Scalar) -> Found:
    brackets = sign * search.brackets
    ends = brackets[search.best]
    mu_c = jnp.where(jnp.isfinite(ends), ends, jnp.nan).mean()
    settles = (search.error <= loosest * jnp.abs(mu_c)) & (search.status != Status.TIME_LIMIT)
    status = jnp.where(settles, Status.OK, search.status)
    return Found(mu_c, search.error, brackets, search.best, status, search.evolutions, n_form)


def solve(physics: Physics, request: SearchRequest, progress: Progress) -> Found:
    """An error needs two grids, so a search with a deadline secures a rough result first."""
    if not (request.deadline and request.mode.knows_values and request.tol < _LOOSE):
        return _search(physics, request, progress)
    rough = _search(physics, request.with_tol(_ROUGH), progress)
    if rough.status in (Status.TIME_LIMIT, Status.NO_BRACKET):
        return rough
    guess = np.where(rough.status == Status.OK, abs(rough.mu_c), request.guess)
    found = _search(physics, request._replace(guess=guess), progress)  # type: ignore[arg-type]
    better = found.status == Status.TIME_LIMIT and rough.error < found.error
    best = rough._replace(status=found.status) if better else found
    return best._replace(evolutions=rough.evolutions + found.evolutions)


def _next_but_one(search: Search, criteria: Criteria, request: SearchRequest) -> Scalar | None:
    """What the search will try after its next run, if that collapses and its L plays no part.

    That is so for the very first run, and for one that only just collapses.
    """
    aim, known = search.aim, search.known
    if search.fell_back:
        return None
    is_first = int(search.evolutions) == 0
    width = 2 * criteria.half
    aimed_at_root = 0 < aim.mu - aim.root.mu_c < 2 * width
    repeats_last_grid = known.rounds == 0 and np.isfinite(aim.root.scale) and aim.stride < 2 * width
    if not (is_first or aimed_at_root or repeats_last_grid) or aim.mu - known.low < 1.01 * width:
        return None
    collapse = Verdict.blank()._replace(above=np.asarray(True), order_parameter=np.asarray(_BARELY))  # type: ignore[arg-type]
    then, _ = take_in(search, _UNKNOWN, criteria, aim.mu, collapse, request)
    return then.aim.mu if int(then.level) == int(search.level) and not then.done else None


def _report(search: Search, request: SearchRequest) -> str:
    low, high = np.sort(request.sign * np.array(search.known[:2]))
    return f"evolution {int(search.evolutions) + 1}: {low:.8g} < mu_c < {high:.8g}"


def _search(physics: Physics, request: SearchRequest, progress: Progress) -> Found:
    driver = Driver(request.settings, request.mode, progress, request.deadline)
    first = first_level(request, driver)
    if driver.knows_values and request.width == 1 and request.method != "newton":
        compile_ahead(physics, None, driver.grid(first, first + 1), request.goal)

    def whole(physics: Physics, request: SearchRequest) -> Found:
        return found_by(
            *pursued(physics, request, driver, *begin(physics, request, driver)), request
        )

    return driver.singly(whole, physics, request)


def pursued(
    physics: Physics, request: SearchRequest, driver: Driver, search: Search, criteria: Criteria,
    compact: bool = False,
) -> tuple[Search, Scalar]:  # fmt: skip
    """The search when it is done, and the time at which its nearest collapse happened.

    The first two grids share their arrays, and so a compilation, unless these are to be `compact`.
    """
    first, newton = first_level(request, driver), request.method == "newton"
    # Runs are timed against a deadline, so with one they must not share the machine.
    foreseeable = request.method == "secant" and not request.deadline
    ahead = Lookahead() if foreseeable and driver.knows_values and has_idle_core() else None

    def round_(carry: tuple[Search, Scalar]) -> tuple[Search, Scalar]:
        search = carry[0]
        mus = search.aim.mu if request.width == 1 else _amplitudes(search, criteria, request.width)
        driver.say(lambda: _report(search, request))
        # Once the root is placed, a tangent tells nothing that a plain run does not.
        is_placed = driver.knows_values and (
            search.level != first or not search.aim.stride >= 2.001 * criteria.half
        )
        sloped = newton and not is_placed
        direction = amplitude_direction(physics) if sloped else None
        grid = driver.grid(search.level, first + (not sloped and not compact))

        def trial(mu: Scalar) -> Any:
            (verdict, _), change = run_along(
                signed(physics, request, mu), direction, grid, request.goal, mode=request.mode
            )
            return verdict, request.sign * change[0].order_parameter if sloped else _UNKNOWN

        if request.width > 1:
            runs, tangent = run_ensemble(physics, request.sign * mus, grid, request.goal), _UNKNOWN
        elif ahead is None:
            runs, tangent = trial(mus)
        else:
            if (foreseen := _next_but_one(search, criteria, request)) is not None:
                ahead.start(search.level, foreseen, trial)
            runs, tangent = ahead.result(search.level, mus, trial)
        driver.timed(grid, runs.steps)
        return take_in(*carry, criteria, mus, runs, request, tangent, driver.out_of_time)

    return request.mode.repeat(lambda carry: ~carry[0].done, round_, (search, _UNKNOWN))


def _by_differences(
    physics: Physics, request: SearchRequest, directions: Physics, found: Found
) -> np.ndarray:
    mu_c = float(found.mu_c)
    beside = request.with_tol(max(2 * float(found.error), SMALLEST_TOL))
    beside = beside._replace(guess=np.abs(mu_c))  # type: ignore[arg-type]

    def search(moved: Physics) -> tuple[float, float]:
        other = solve(moved, beside, None)
        # The grids err alike on both sides, so the bracket is what limits a difference.
        return float(other.mu_c), float(np.ptp(other.brackets[int(other.level)])) / 2

    count = len(directions.profile.mu)
    each = (jax.tree.map(lambda leaf, i=i: np.asarray(leaf[i]), directions) for i in range(count))
    return np.array([differences.slope(search, physics, one, mu_c) for one in each])


def linearise(
    physics: Physics, request: SearchRequest, directions: Physics, progress: Progress
) -> tuple[Found, Found]:
    found = solve(physics, request, progress)
    # The given amplitude plays no part in a search.
    directions = at_amplitude(directions, 0 * directions.profile.mu)
    # A type-B threshold has no critical collapse, and so no diverging tangent.
    law = surveyed(physics, request).fluctuation.law
    diverging = isinstance(request.goal, Collapse) and differences.tangents_diverge(law)
    slopes: Any
    if request.mode.knows_values and diverging and np.isfinite(found.error):
        slopes = _by_differences(physics, request, directions, found)
    else:
        driver = Driver(request.settings, request.mode)
        tol = request.tolerance.met(found.error, abs(found.mu_c))
        searched = request.goal, driver, found.brackets, found.level, tol
        slopes = jnp.where(diverging, jnp.nan, sensitivity.slopes(physics, directions, *searched))
    zero = jax.tree.map(lambda leaf: np.zeros((len(slopes), *np.shape(leaf))), found)
    return found, zero._replace(mu_c=slopes)
