"""The amplitude above which a black hole, or a bifurcating horizon, forms."""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._compile import quickly_compiled
from pbhjax._types import Count, Scalar, ScalarLike
from pbhjax._validation import as_count, require, require_choice
from pbhjax.analysis import calls, input_error, sensitivity
from pbhjax.analysis.derivatives import differentiable
from pbhjax.analysis.driver import Progress, driver
from pbhjax.analysis.results import Threshold
from pbhjax.errors import InputError, Status
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import Physics, amplitude_direction, at_amplitude, run_along
from pbhjax.evolution.settings import FINEST, OWN, Settings, points_at
from pbhjax.fluids.base import Fluid
from pbhjax.goals.verdict import Bifurcation, Collapse
from pbhjax.profiles import estimates
from pbhjax.profiles.areal import Areal
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Setting, collapsed_scale, with_amplitude
from pbhjax.search import steps
from pbhjax.search.bracket import Terms, Trial
from pbhjax.search.steps import Search

SMALLEST_TOL = 1e-7
_GOALS: dict[str, Goal] = {"A": Collapse(), "B": Bifurcation()}
# From this tolerance up, a search starts on the coarsest level, which errs by about as much.
_LOOSE = 2e-4
_ACCELERATOR_WIDTH = 15
# No amplitude is tried at which a negative fnl brings ζ at the centre below minus this.
_DEEPEST_VOID = 3.0
_UNKNOWN = np.asarray(np.nan)


class _Request(NamedTuple):
    settings: Settings | None
    tol: Scalar
    guess: Scalar
    goal: Goal
    method: str
    width: int
    deadline: float | None


class _Found(NamedTuple):
    mu_c: Scalar
    error: Scalar
    brackets: Float[Array, "level 2"]
    level: Count
    status: Count
    evolutions: Count
    n_form: Scalar


@quickly_compiled
def _begin(setting: Setting, numbers: Any, type_b: Any) -> tuple[Search, Terms]:
    mu, limit, fnl, tol, guess, levels = numbers
    seen, w = setting.survey, setting.w
    slope = estimates.critical_slope(seen, w)
    # A throat needs -r ζ′ > 1, and stays open only well beyond that.
    slope = jnp.where(type_b, jnp.maximum(2.2 * slope, 1.2), slope)
    # With a negative fnl, ζ at the centre turns over and ends as a void. A window of amplitudes
    # may collapse on the way, so the search starts below it and takes short strides.
    turn = 1 / jnp.maximum(-1.2 * fnl, 1e-9)
    limit = jnp.minimum(limit, turn + jnp.sqrt(turn * (turn + 2 * _DEEPEST_VOID)))
    estimate = jnp.minimum(mu * slope / jnp.abs(seen.slope), 0.85 * limit)
    estimate = jnp.minimum(estimate, jnp.maximum(turn, 0.7))
    given = guess < limit
    terms = Terms(
        tol,
        limit,
        jnp.where(type_b, 1.0, estimates.critical_exponent(w)),
        levels[1],
        jnp.where(fnl < 0, 0.25, jnp.inf),
    )
    guess = jnp.where(given, guess, estimate)
    state = steps.begin(terms, levels[0], guess, guess * jnp.where(given, 0.01, 0.08))
    valid = calls.is_valid(setting) & (tol >= SMALLEST_TOL)
    return state._replace(
        done=~valid, status=jnp.where(valid, state.status, Status.INVALID_INPUT)
    ), terms


@quickly_compiled
def _update(
    state: Search, n_form: Scalar, terms: Terms, mu: Any, runs: Any, late: Any, width: int
) -> Any:
    verdict, measure, tangent = runs
    seen = mu, verdict.status, verdict.constraint, verdict.bias, verdict.above, measure, tangent
    trials = Trial(*(jnp.broadcast_to(value, width) for value in seen))
    nearest = jnp.argmin(jnp.where(trials.above & (trials.status == Status.OK), trials.mu, jnp.inf))
    formed = jnp.atleast_1d(verdict.n)[nearest]
    n_form = jnp.where(
        trials.above[nearest] & (trials.status[nearest] == Status.OK), formed, n_form
    )
    state = steps.update(state, terms, trials, late)
    return state, n_form, steps.amplitudes(state, terms, width)


def _solve(physics: Physics, request: _Request, progress: Progress) -> _Found:
    run, width = (
        driver((physics, request), request.settings, progress, request.deadline),
        request.width,
    )
    _, limit = calls.inspect(at_amplitude(physics, np.asarray(1e-3)))
    mu = run.numbers.asarray(run.numbers.minimum(run.numbers.asarray(limit) / 2, 0.5))
    setting, _ = calls.inspect(at_amplitude(physics, mu))
    calls.require_usable(at_amplitude(physics, mu), setting.survey)
    first = OWN - 2 if run.finest == OWN else int(request.tol < _LOOSE)
    given = (
        mu,
        limit,
        getattr(physics.profile, "fnl", np.zeros(())),
        request.tol,
        request.guess,
        np.array([first, run.finest]),
    )
    search, terms = _begin(setting, given, np.asarray(isinstance(request.goal, Bifurcation)))

    def round_(carry: tuple[Search, Scalar, Any]) -> tuple[Search, Scalar, Any]:
        search, n_form, mus = carry
        low, high = search.known[:2]
        run.say(lambda: f"evolution {int(search.evolutions) + 1}: {low:.8g} < mu_c < {high:.8g}")
        # Once the root is placed, a tangent tells nothing that a plain run does not.
        sloped = request.method == "newton" and run.known(
            lambda: bool(search.level == first and search.aim.stride >= 2.001 * terms.half), True
        )
        direction = amplitude_direction(physics) if sloped else None
        grid = run.grid(search.level, first + (not sloped))

        def trial(mu: Scalar) -> Any:
            (verdict, _), change = run_along(
                at_amplitude(physics, mu), direction, grid, request.goal
            )
            measure = _UNKNOWN if request.method == "bisect" else verdict.measure
            return verdict, measure, change[0].measure if sloped else _UNKNOWN

        runs = trial(mus) if width == 1 else jax.vmap(trial)(mus)
        run.timed(grid, runs[0].steps)
        return _update(search, n_form, terms, mus, runs, np.asarray(run.out_of_time), width)

    start = search, _UNKNOWN, steps.amplitudes(search, terms, width)
    search, n_form, _ = run.repeat(lambda carry: ~carry[0].done, round_, start)
    ends = search.brackets[search.best]
    mu_c = run.numbers.asarray(run.numbers.where(run.numbers.isfinite(ends), ends, np.nan).mean())
    return _Found(
        mu_c, search.error, search.brackets, search.best, search.status, search.evolutions, n_form
    )


def _linearise(
    physics: Physics, request: _Request, directions: Physics, progress: Progress
) -> tuple[_Found, _Found]:
    found = _solve(physics, request, progress)
    run = driver(found, request.settings)
    slopes = sensitivity.slopes(
        physics, directions, request.goal, run, found.brackets, found.level, request.tol
    )
    zero = jax.tree.map(lambda leaf: jnp.zeros((len(slopes), *jnp.shape(leaf))), found)
    return found, zero._replace(mu_c=slopes)


def _has_value(found: _Found) -> Any:
    return (found.status == Status.OK) | (
        (found.status == Status.TIME_LIMIT) & (found.error < np.inf)
    )


@quickly_compiled
def _describe(settings: Settings, found: _Found, setting: Setting) -> dict[str, Any]:
    ok, seen, w = _has_value(found), setting.survey, setting.w
    known = {
        "mu_c": found.mu_c,
        "delta_c": seen.compaction(w),
        "c_linear": seen.linear_compaction(w),
    }
    beside = {
        "delta_c_analytic": estimates.delta_c(seen, w),
        "c_linear_analytic": estimates.c_linear(seen, w),
        "collapsed_scale": collapsed_scale(seen, setting.law, found.n_form),
    }
    points = points_at(settings, jnp.arange(FINEST + 1))
    return {
        **{name: calls.unless(ok, value) for name, value in known.items()},
        **jax.lax.stop_gradient({name: calls.unless(ok, value) for name, value in beside.items()}),
        "error": jnp.where(jnp.isfinite(found.error), found.error, jnp.nan),
        "bracket": found.brackets[found.level],
        "type_ii": ok & (seen.steepest > 1),
        "convergence": jnp.column_stack([points, found.brackets]),
        "evolutions": found.evolutions,
        "points": points[found.level],
        "status": found.status,
    }


def _shortfall(result: Threshold) -> str:
    low, high = np.asarray(result.bracket)
    if result.status == Status.NO_BRACKET and np.isfinite(low):
        cause = "; a negative fnl turns higher peaks into voids" * bool(
            result.profile.parameters.get("fnl", 0) < 0
        )
        return f". None above the threshold was found up to mu = {low:.4g}{cause}"
    if np.isfinite(result.error):
        error = float(result.error)
        return (
            f". The best is mu_c = {(low + high) / 2:.9g} ± {error:.1e}, on {result.points} points"
        )
    return f". On {result.points} points, unconfirmed: {low:.9g} < mu_c < {high:.9g}"


def check_options(
    profile: Profile, tol: ScalarLike, kind: str, method: str | None, **_: Any
) -> Scalar:
    require_choice("kind", kind, _GOALS)
    if method is not None:
        require_choice("method", method, ("secant", "newton", "bisect"))
    if kind == "B" and isinstance(profile, Areal):
        raise InputError("a profile in the areal coordinate has no throat, so no type-B threshold")
    checked = calls.positive("tol", tol)
    reason = f"be at least {SMALLEST_TOL:g}, the smallest that the finest grid confirms"
    require("tol", checked, lambda tol: tol >= SMALLEST_TOL, reason)
    return checked


def find_threshold(
    profile: Profile,
    fluid: Fluid | None = None,
    *,
    tol: ScalarLike = 1e-5,
    kind: Literal["A", "B"] = "A",
    method: Literal["secant", "newton", "bisect"] | None = None,
    guess: ScalarLike | None = None,
    width: int | None = None,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Threshold:
    """Find the critical amplitude μ_c, whatever `mu` the profile has.

    The result is differentiable with respect to the profile's parameters and the fluid's.

    tol: the largest acceptable `error` in μ_c, which covers bracket and discretisation.
    kind: "A" for any black hole, "B" for one with a bifurcating trapping horizon.
    method: "newton" steps by the tangent of each collapse. "secant" takes the same steps from
        two collapses, and so compiles no tangent. "bisect" uses outcomes alone. The default is
        the fastest: "secant" on a CPU, and "bisect" on other devices or if `width` exceeds 1.
    guess: a nearby amplitude to start from. The result does not depend on it beyond `error`.
    width: amplitudes evolved at once by bisection; 1 on a CPU and 15 elsewhere by default.
    settings: a fixed resolution, in place of the automatic one.
    throw: whether an unresolved eager call raises `UnresolvedError`.
    progress: called with a line of text before each round.
    time_limit: seconds after which an eager call returns its best so far, with a larger `error`
        and the status TIME_LIMIT. A compilation counts, but is not interrupted.
    """
    physics = calls.prepare(profile, fluid, settings)
    tol = check_options(profile, tol, kind, method)
    if width is None:
        wide = method in (None, "bisect") and jax.default_backend() != "cpu"
        width = _ACCELERATOR_WIDTH if wide else 1
    width = as_count("width", width, 1, 1024)
    method = method or ("bisect" if width > 1 else "secant")
    if width > 1 and method != "bisect":
        raise InputError('width applies to method="bisect" only')
    start: Any = np.asarray(np.nan) if guess is None else calls.positive("guess", guess)
    request = _Request(
        settings, tol, start, _GOALS[kind], method, width, calls.deadline(time_limit)
    )

    solve, linearise = partial(_solve, progress=progress), partial(_linearise, progress=progress)
    found = differentiable(solve, linearise, physics, request)
    numbers = driver(found).numbers
    mu = numbers.where(numbers.isfinite(found.mu_c), found.mu_c, physics.profile.mu)
    setting = calls.inspect(at_amplitude(physics, mu).solvable())[0]
    values = _describe(settings or Settings(), found, setting) | calls.scales(physics, setting)
    gamma = estimates.critical_exponent(setting.w) if kind == "A" else setting.w**0
    values["input_error"] = input_error.of_threshold(physics, found, request, gamma)
    shown = with_amplitude(
        physics.profile, numbers.where(_has_value(found), mu, physics.profile.mu)
    )
    result = Threshold(shown, physics.fluid, settings, tol, kind=kind, method=method, **values)
    return calls.finish(result, throw, lambda: _shortfall(result))
