"""A threshold search with real runs: where it starts, one round of it, and what it found."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._compile import quickly_compiled
from pbhjax._types import Count, Scalar
from pbhjax.analysis import calls, sensitivity
from pbhjax.analysis.driver import Eager, Progress, driver
from pbhjax.analysis.lookahead import Lookahead, has_idle_core
from pbhjax.analysis.tolerance import Tolerance
from pbhjax.errors import Status
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import (
    Physics,
    amplitude_direction,
    at_amplitude,
    compile_ahead,
    run_along,
    run_ensemble,
)
from pbhjax.evolution.settings import OWN, Settings
from pbhjax.goals.verdict import Bifurcation, Verdict
from pbhjax.profiles import estimates
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.survey import Fluctuation
from pbhjax.search import steps
from pbhjax.search.bracket import Criteria, Trial
from pbhjax.search.steps import Search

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
_amplitudes = quickly_compiled(steps.amplitudes)


class SearchRequest(NamedTuple):
    settings: Settings | None
    tolerance: Tolerance
    guess: Scalar  # this and all amplitudes of a search are |μ|
    sign: Scalar  # of μ
    goal: Goal
    method: str
    width: int
    deadline: float | None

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


@quickly_compiled
def _begin(fluctuation: Fluctuation, numbers: Any) -> tuple[Search, Criteria]:
    mu, limit, fnl, (tol, loosest), guess, first, last, type_b = numbers
    seen, w = fluctuation.survey, fluctuation.w
    slope = estimates.critical_slope(seen, w)
    # A throat needs -r ζ′ > 1, and stays open only well beyond that.
    slope = jnp.where(type_b, jnp.maximum(2.2 * slope, 1.2), slope)
    # With a negative fnl, ζ at the centre turns over and ends as a void. A window of amplitudes
    # may collapse on the way, so the search starts below it and takes short strides.
    turn = 1 / jnp.maximum(-1.2 * fnl, 1e-9)
    limit = jnp.minimum(limit, turn + jnp.sqrt(turn * (turn + 2 * _DEEPEST_VOID)))
    estimate = jnp.minimum(mu * slope / jnp.abs(seen.slope), 0.85 * limit)
    estimate, given = jnp.minimum(estimate, jnp.maximum(turn, 0.7)), guess < limit
    exponent = jnp.where(type_b, 1.0, estimates.critical_exponent(w))
    guess = jnp.where(given, guess, estimate)
    fallback = (loosest > 0) * FALLBACK * jnp.maximum(0.8 * estimate, 1.0)
    longest_stride = jnp.where(fnl < 0, 0.25, limit * jnp.inf)
    criteria = Criteria(tol, limit, exponent, last, longest_stride, fallback, jnp.ones(()))
    search = steps.begin(criteria, first, guess, guess * jnp.where(given, 0.01, 0.08))
    valid = calls.is_valid(fluctuation) & (tol >= SMALLEST_TOL)
    status = jnp.where(valid, search.status, Status.INVALID_INPUT)
    return search._replace(done=~valid, status=status), criteria


@quickly_compiled
def _fnl_that_turns_alike(map: NonGaussianity, sign: Scalar) -> Scalar:
    """The negative fnl at which a peak's ζ turns over where this map does; 0 if it never does."""
    return -1 / (1.2 * map._turn(sign))


def signed(physics: Physics, request: SearchRequest, size: Any) -> Physics:
    """At the amplitude of this size, and of the sign that is searched."""
    numbers = driver((size, request.sign)).numbers
    return at_amplitude(physics, numbers.asarray(request.sign * numbers.asarray(size)))


def surveyed(physics: Physics, request: SearchRequest, run: Eager) -> tuple[Any, Fluctuation, Any]:
    """A modest |μ|, the profile there, and the |μ| at which it stops existing."""
    mu: Any = np.asarray(_SURVEYED)
    fluctuation, limit = calls.inspect(signed(physics, request, mu))
    if run.known(lambda: float(limit) < 2 * _SURVEYED, True):
        mu = run.numbers.asarray(run.numbers.minimum(run.numbers.asarray(limit) / 2, _SURVEYED))
        fluctuation, _ = calls.inspect(signed(physics, request, mu))
    calls.require_usable(signed(physics, request, mu), fluctuation.survey)
    return mu, fluctuation, limit


def begin(
    physics: Physics, request: SearchRequest, run: Eager, survey: Any = None
) -> tuple[Search, Criteria]:
    """`survey` is what `surveyed` gives, if the caller has that."""
    mu, fluctuation, limit = survey or surveyed(physics, request, run)
    fnl = run.numbers.asarray(request.sign * getattr(physics.profile, "fnl", np.zeros(())))
    if (given := getattr(physics.profile, "non_gaussianity", None)) is not None:
        fnl = _fnl_that_turns_alike(given, request.sign)
    choices = first_level(request, run), run.finest, isinstance(request.goal, Bifurcation)
    return _begin(
        fluctuation, (mu, limit, fnl, request.tolerance, request.guess, *map(np.asarray, choices))
    )


def first_level(request: SearchRequest, run: Eager) -> int:
    return OWN - 2 if run.finest == OWN else int(request.tol < _LOOSE)


@quickly_compiled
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
    numbers = driver(search).numbers
    brackets = request.sign * search.brackets
    ends = brackets[search.best]
    mu_c = numbers.asarray(numbers.where(numbers.isfinite(ends), ends, np.nan).mean())
    settles = search.error <= request.tolerance.loosest * numbers.abs(mu_c)
    status = numbers.where(settles & (search.status != Status.TIME_LIMIT), Status.OK, search.status)
    return Found(mu_c, search.error, brackets, search.best, status, search.evolutions, n_form)


def solve(physics: Physics, request: SearchRequest, progress: Progress) -> Found:
    """An error needs two grids, so a search with a deadline secures a rough result first."""
    if not request.deadline or not driver(request).known(lambda: request.tol < _LOOSE, False):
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
    aim, known, plain = jax.device_get((search.aim, search.known, criteria))
    if search.fell_back:
        return None
    is_first = int(search.evolutions) == 0
    width = 2 * plain.half
    aimed_at_root = 0 < aim.mu - aim.root.mu_c < 2 * width
    repeats_last_grid = known.rounds == 0 and np.isfinite(aim.root.scale) and aim.stride < 2 * width
    if not (is_first or aimed_at_root or repeats_last_grid) or aim.mu - known.low < 1.01 * width:
        return None
    zero, ok = np.zeros(()), np.asarray(Status.OK, int)
    barely = np.asarray(_BARELY)
    collapse: Any = np.asarray(True), barely, zero, np.asarray(False), ok, zero, zero, zero, ok
    then, _ = take_in(search, _UNKNOWN, criteria, aim.mu, Verdict(*collapse), request)
    return then.aim.mu if int(then.level) == int(search.level) and not then.done else None


def _report(search: Search, request: SearchRequest) -> str:
    low, high = np.sort(request.sign * np.array(search.known[:2]))
    return f"evolution {int(search.evolutions) + 1}: {low:.8g} < mu_c < {high:.8g}"


def _search(physics: Physics, request: SearchRequest, progress: Progress) -> Found:
    run = driver((physics, request), request.settings, progress, request.deadline)
    first, newton = first_level(request, run), request.method == "newton"
    if request.width == 1 and not newton:
        run.known(
            lambda: compile_ahead(physics, None, run.grid(first, first + 1), request.goal), None
        )

    def whole(physics: Physics, request: SearchRequest) -> Found:
        return found_by(*pursued(physics, request, run, *begin(physics, request, run)), request)

    return run.singly(whole, physics, request)


def pursued(
    physics: Physics, request: SearchRequest, run: Eager, search: Search, criteria: Criteria,
    compact: bool = False,
) -> tuple[Search, Scalar]:  # fmt: skip
    """The search when it is done, and the time at which its nearest collapse happened.

    The first two grids share their arrays, and so a compilation, unless these are to be `compact`.
    """
    first, newton = first_level(request, run), request.method == "newton"
    # Runs are timed against a deadline, so with one they must not share the machine.
    foreseeable = request.method == "secant" and not request.deadline
    ahead = Lookahead() if foreseeable and run.known(has_idle_core, False) else None

    def round_(carry: tuple[Search, Scalar]) -> tuple[Search, Scalar]:
        search = carry[0]
        mus = search.aim.mu if request.width == 1 else _amplitudes(search, criteria, request.width)
        run.say(lambda: _report(search, request))
        # Once the root is placed, a tangent tells nothing that a plain run does not.
        sloped = newton and run.known(
            lambda: bool(search.level == first and search.aim.stride >= 2.001 * criteria.half), True
        )
        direction = amplitude_direction(physics) if sloped else None
        grid = run.grid(search.level, first + (not sloped and not compact))

        def trial(mu: Scalar) -> Any:
            (verdict, _), change = run_along(
                signed(physics, request, mu), direction, grid, request.goal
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
        run.timed(grid, runs.steps)
        return take_in(*carry, criteria, mus, runs, request, tangent, run.out_of_time)

    return run.repeat(lambda carry: ~run.numbers.asarray(carry[0].done), round_, (search, _UNKNOWN))


def linearise(
    physics: Physics, request: SearchRequest, directions: Physics, progress: Progress
) -> tuple[Found, Found]:
    found = solve(physics, request, progress)
    run = driver(found, request.settings)
    tol = request.tolerance.met(found.error, abs(found.mu_c))
    slopes = sensitivity.slopes(
        physics, directions, request.goal, run, found.brackets, found.level, tol
    )
    zero = jax.tree.map(lambda leaf: np.zeros((len(slopes), *np.shape(leaf))), found)
    return found, zero._replace(mu_c=slopes)
