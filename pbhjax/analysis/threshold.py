"""The amplitude above which a black hole, or a bifurcating horizon, forms."""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._compile import is_staged, quickly_compiled
from pbhjax._types import Count, Scalar, ScalarLike
from pbhjax._validation import as_count, require, require_choice
from pbhjax.analysis import calls, input_error, search, sensitivity
from pbhjax.analysis.results import Threshold
from pbhjax.analysis.search import Search, Terms, Trial
from pbhjax.errors import InputError, Status
from pbhjax.evolution.fate import Bifurcation, Collapse
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import Grid, Physics, amplitude_direction, at_amplitude, run_along
from pbhjax.evolution.settings import FINEST, OWN, Settings, capacity, points_at
from pbhjax.fluids.base import Fluid
from pbhjax.profiles import estimates
from pbhjax.profiles.areal import Areal
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Setting, collapsed_scale, with_amplitude

SMALLEST_TOL = 1e-7
_GOALS: dict[str, Goal] = {"A": Collapse(), "B": Bifurcation()}
# From this tolerance up, a search starts on the coarsest level, which errs by about as much.
_LOOSE = 2e-4
_ACCELERATOR_WIDTH = 15
_UNKNOWN = np.asarray(np.nan)


class _Request(NamedTuple):
    settings: Settings
    tol: Scalar
    guess: Scalar
    automatic: bool
    kind: str
    method: str
    width: int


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
    mu, limit, tol, guess, levels = numbers
    seen, w = setting.survey, setting.w
    slope = estimates.critical_slope(seen.sharpness, w)
    # A throat needs -r ζ′ > 1, and stays open only well beyond that.
    slope = jnp.where(type_b, jnp.maximum(2.2 * slope, 1.2), slope)
    estimate = jnp.minimum(mu * slope / jnp.abs(seen.slope), 0.85 * limit)
    given = guess < limit
    terms = Terms(tol, limit, jnp.where(type_b, 1.0, estimates.critical_exponent(w)), levels[1])
    guess = jnp.where(given, guess, estimate)
    state = search.begin(terms, levels[0], guess, guess * jnp.where(given, 0.01, 0.08))
    valid = calls.is_valid(setting) & (tol >= SMALLEST_TOL)
    return state._replace(
        done=~valid, status=jnp.where(valid, state.status, Status.INVALID_INPUT)
    ), terms


@quickly_compiled
def _update(state: Search, n_form: Scalar, terms: Terms, mu: Any, runs: Any, width: int) -> Any:
    verdict, measure, tangent = runs
    seen = mu, verdict.status, verdict.constraint, verdict.bias, verdict.above, measure, tangent
    trials = Trial(*(jnp.broadcast_to(value, width) for value in seen))
    nearest = jnp.argmin(jnp.where(trials.above & (trials.status == Status.OK), trials.mu, jnp.inf))
    formed = jnp.atleast_1d(verdict.n)[nearest]
    n_form = jnp.where(
        trials.above[nearest] & (trials.status[nearest] == Status.OK), formed, n_form
    )
    state = search.update(state, terms, trials)
    return state, n_form, search.amplitudes(state, terms, width)


def _solve(physics: Physics, request: _Request, progress: calls.Progress) -> _Found:
    settings, width, staged = request.settings, request.width, is_staged((physics, request))
    numbers: Any = jnp if staged else np
    _, limit = calls.inspect(at_amplitude(physics, np.asarray(1e-3)))
    mu = numbers.asarray(numbers.minimum(numbers.asarray(limit) / 2, 0.5))
    setting, _ = calls.inspect(at_amplitude(physics, mu))
    calls.require_usable(at_amplitude(physics, mu), setting.survey)

    first, last = OWN - 2, OWN
    if request.automatic and not staged:
        first, last = int(request.tol < _LOOSE), FINEST
    given = (mu, limit, request.tol, request.guess, np.array([first, last]))
    state, terms = _begin(setting, given, np.asarray(request.kind == "B"))

    def round_(carry: tuple[Search, Scalar, Any]) -> tuple[Search, Scalar, Any]:
        state, n_form, mus = carry
        level = OWN if staged else int(state.level)
        # Once the slope is known, a tangent tells nothing that a plain run does not.
        sloped = request.method == "newton" and (
            staged or (level == first and not search.is_closing(state, terms))
        )
        direction = amplitude_direction(physics) if sloped else None
        grid = Grid(settings, state.level, capacity(settings, max(level, first + (not sloped))))

        def trial(mu: Scalar) -> Any:
            (verdict, _), change = run_along(
                at_amplitude(physics, mu), direction, grid, _GOALS[request.kind]
            )
            measure = _UNKNOWN if request.method == "bisect" else verdict.measure
            return verdict, measure, change[0].measure if sloped else _UNKNOWN

        runs = trial(mus) if width == 1 else jax.vmap(trial)(mus)
        return _update(state, n_form, terms, mus, runs, width)

    carry: Any = (state, np.asarray(np.nan), search.amplitudes(state, terms, width))
    if staged:
        carry = jax.lax.while_loop(lambda carry: ~carry[0].done, round_, carry)
    while not staged and not carry[0].done:
        if progress:
            now = carry[0].now
            progress(
                f"evolution {int(carry[0].evolutions) + 1}: {now.low:.8g} < mu_c < {now.high:.8g}"
            )
        carry = round_(carry)
    state = carry[0] if staged else jax.device_get(carry[0])
    bracket = state.brackets[state.best]
    mu_c = numbers.asarray(numbers.where(numbers.isfinite(bracket), bracket, np.nan).mean())
    return _Found(
        mu_c, state.error, state.brackets, state.best, state.status, state.evolutions, carry[1]
    )


def _linearise(
    physics: Physics, request: _Request, directions: Physics, progress: calls.Progress
) -> tuple[_Found, _Found]:
    found, goal = _solve(physics, request, progress), _GOALS[request.kind]
    slopes = sensitivity.slopes(
        physics, directions, goal, request.settings, found.brackets, found.level, request.tol
    )
    zero = jax.tree.map(lambda leaf: jnp.zeros((len(slopes), *jnp.shape(leaf))), found)
    return found, zero._replace(mu_c=slopes)


@quickly_compiled
def _describe(settings: Settings, found: _Found, setting: Setting) -> dict[str, Any]:
    ok, seen, w = found.status == Status.OK, setting.survey, setting.w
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


def _input_error(physics: Physics, request: _Request, found: _Found, w: Scalar) -> Scalar:
    """On the coarsest grid that gives it."""
    settings, goal = request.settings, _GOALS[request.kind]
    gamma = estimates.critical_exponent(w) if request.kind == "A" else jnp.ones(())
    if is_staged((physics, found)):
        grid = Grid(settings, OWN - 1, capacity(settings, OWN))
        return input_error.of_threshold(physics, found.mu_c, grid, goal, gamma)
    for level in range(1, max(int(found.level), 1) + 1):
        grid = Grid(settings, level, capacity(settings, level))
        if np.isfinite(error := input_error.of_threshold(physics, found.mu_c, grid, goal, gamma)):
            break
    return error


def _shortfall(result: Threshold) -> str:
    low, high = np.asarray(result.bracket)
    if np.isfinite(result.error):
        error = float(result.error)
        return (
            f". The best is mu_c = {(low + high) / 2:.9g} ± {error:.1e}, on {result.points} points"
        )
    return f". On {result.points} points, unconfirmed: {low:.9g} < mu_c < {high:.9g}"


def check_options(profile: Profile, tol: ScalarLike, kind: str, method: str | None) -> Scalar:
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
    progress: calls.Progress = None,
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
    chosen = settings or Settings()
    request = _Request(chosen, tol, start, settings is None, kind, method, width)

    solve, linearise = partial(_solve, progress=progress), partial(_linearise, progress=progress)
    found = calls.differentiable(solve, linearise, physics, request)
    numbers: Any = jnp if is_staged(found) else np
    mu = numbers.where(numbers.isfinite(found.mu_c), found.mu_c, physics.profile.mu)
    setting = calls.inspect(at_amplitude(physics, mu).solvable())[0]
    values = _describe(chosen, found, setting) | calls.scales(physics, setting)
    values["input_error"] = numbers.where(found.status == Status.OK, 0.0, np.nan)
    if input_error.has_tables(physics) and (is_staged(found) or found.status == Status.OK):
        values["input_error"] += _input_error(physics, request, found, setting.w)
    shown = with_amplitude(
        physics.profile, numbers.where(found.status == Status.OK, mu, physics.profile.mu)
    )
    result = Threshold(shown, physics.fluid, settings, tol, kind=kind, method=method, **values)
    return calls.finish(result, result.status, throw, lambda: _shortfall(result))
