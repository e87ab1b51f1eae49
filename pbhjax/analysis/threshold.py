"""The amplitude above which a black hole, or a bifurcating horizon, forms."""

import warnings
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax import _placement
from pbhjax._compile import is_tracing, quickly_compiled
from pbhjax._types import ScalarLike
from pbhjax._validation import (
    as_count,
    frozen,
    one_number,
    require,
    require_choice,
)
from pbhjax.analysis import calls, input_error, lowest, rounds
from pbhjax.analysis.derivatives import differentiable
from pbhjax.analysis.driver import Progress, driver
from pbhjax.analysis.results import Threshold
from pbhjax.analysis.rounds import SMALLEST_TOL, Found, SearchRequest
from pbhjax.analysis.tolerance import Tolerance
from pbhjax.errors import InputError, Status, UnusedWarning
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import Physics, at_amplitude
from pbhjax.evolution.settings import FINEST, Settings, points_at
from pbhjax.fluids.base import Fluid
from pbhjax.goals.verdict import Bifurcation, Collapse
from pbhjax.profiles import estimates
from pbhjax.profiles.areal import Areal
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Fluctuation, collapsed_scale, nearest_peak, with_amplitude

_GOALS: dict[str, Goal] = {"A": Collapse(), "B": Bifurcation()}
_ACCELERATOR_WIDTH = 15


def _has_value(found: Found) -> Any:
    interrupted = (found.status == Status.TIME_LIMIT) & (found.error < np.inf)
    return (found.status == Status.OK) | interrupted


@quickly_compiled
def _describe(
    settings: Settings, found: Found, whole: Fluctuation, evolved: Fluctuation
) -> dict[str, Any]:
    ok, seen, w = _has_value(found), whole.survey, whole.w
    peak = collapsed_scale(evolved.survey, evolved.law, found.n_form)
    known = {
        "mu_c": found.mu_c,
        "delta_c": seen.compaction(w),
        "c_linear": seen.linear_compaction(w),
    }
    beside = {
        "delta_c_analytic": estimates.delta_c(seen, w),
        "c_linear_analytic": estimates.c_linear(seen, w),
        "collapsed_scale": nearest_peak(seen, peak * evolved.survey.r_m / seen.r_m),
    }
    points = points_at(settings, jnp.arange(FINEST + 1))
    brackets = jnp.sort(found.brackets, axis=1)
    return {
        **{name: calls.unless(ok, value) for name, value in known.items()},
        **jax.lax.stop_gradient({name: calls.unless(ok, value) for name, value in beside.items()}),
        "error": jnp.where(jnp.isfinite(found.error), found.error, jnp.nan),
        "bracket": brackets[found.level],
        "type_ii": ok & (seen.steepest > 1),
        "convergence": jnp.column_stack([points, brackets]),
        "evolutions": found.evolutions,
        "points": points[found.level],
        "status": found.status,
    }


def _usual_width(method: str | None, profile: Profile) -> int:
    """Rounds are wide on an accelerator. A plain call goes there only if the user says so."""
    if method == "bisect" or (method is None and is_tracing(frozen(profile))):
        device = _placement.for_batches()[0]
    else:
        device = _placement.for_single_runs()
    wide = method in (None, "bisect") and _placement.is_accelerator(device)
    return _ACCELERATOR_WIDTH if wide else 1


def checked_request(
    profile: Profile, settings: Settings | None = None, *, tol: ScalarLike | None, kind: str,
    method: str | None, sign: Any = None, guess: Any = None, width: Any = None,
    time_limit: float | None = None,
) -> SearchRequest:  # fmt: skip
    require_choice("kind", kind, _GOALS)
    if method is not None:
        require_choice("method", method, ("secant", "newton", "bisect"))
    if kind == "B" and isinstance(profile, Areal):
        raise InputError("a profile in the areal coordinate has no throat, so no type-B threshold")
    tolerance = Tolerance.of("threshold", tol)
    reason = f"be at least {SMALLEST_TOL:g}, the smallest that the finest grid confirms"
    require("tol", tolerance.aim, lambda tol: tol >= SMALLEST_TOL, reason)
    if width is None:
        width = _usual_width(method, profile)
    width = as_count("width", width, 1, 1024)
    method = method or ("bisect" if width > 1 else "secant")
    if width > 1 and method != "bisect":
        raise InputError('width applies to method="bisect" only')
    sign = one_number("sign", 1 if sign is None else sign)
    require("sign", sign, lambda sign: abs(sign) == 1, "be 1 or -1")
    start: Any = np.asarray(np.nan)
    if guess is not None:
        start = driver((guess, sign)).numbers.asarray(sign * one_number("guess", guess))
        require("guess × sign", start, lambda start: start > 0, "be positive")
    goal, deadline = _GOALS[kind], calls.deadline(time_limit)
    return SearchRequest(settings, tolerance, start, sign, goal, method, width, deadline)


def warn_of_sign(profile: Profile, sign: Any) -> None:
    mu = frozen(profile.mu)
    if sign is None and driver(mu).known(lambda: mu < 0, False):
        warnings.warn(
            f"the profile has mu = {mu:g}, but a search ignores that and finds the positive "
            "threshold; give sign=-1 (--sign -1) for the negative one, or sign=1 to confirm",
            UnusedWarning,
            stacklevel=3,
        )


def conclude(
    physics: Physics, request: SearchRequest, found: Found, part: Physics | None = None
) -> Threshold:
    """The result, with what follows from μ_c. `part` is the scale that was searched, if any."""
    numbers, kind = driver(found).numbers, "A" if isinstance(request.goal, Collapse) else "B"
    mu = numbers.where(numbers.isfinite(found.mu_c), found.mu_c, physics.profile.mu)
    whole = calls.inspect(at_amplitude(physics, mu).solvable())[0]
    own = whole if part is None else calls.inspect(at_amplitude(part, mu).solvable())[0]
    values = _describe(request.settings or Settings(), found, whole, own)
    values |= calls.scales(physics, whole, own)
    values["input_error"] = input_error.of_threshold(part or physics, found, request, own.w)
    shown = with_amplitude(
        physics.profile, numbers.where(_has_value(found), mu, physics.profile.mu)
    )
    tol = request.tolerance.met(found.error, numbers.abs(found.mu_c))
    given = shown, physics.fluid, request.settings, tol
    return Threshold(*given, kind=kind, method=request.method, **values)


def find_threshold(
    profile: Profile,
    fluid: Fluid | None = None,
    *,
    tol: ScalarLike | None = None,
    sign: int | None = None,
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
        Without one, the search aims for 1e-5, and warns if it has to settle for more.
    sign: of μ_c. The default is 1, and -1 turns a peak into a void.
    kind: "A" for any black hole, "B" for one with a bifurcating trapping horizon.
    method: "newton" steps by the tangent of each collapse. "secant" takes the same steps from
        two collapses, and so compiles no tangent. "bisect" uses outcomes alone. The default is
        "secant" on the CPU, and "bisect" if `width` exceeds 1 or the call is on an accelerator.
    guess: a nearby amplitude to start from. The result does not depend on it beyond `error`.
    width: amplitudes evolved at once by bisection; by default 15 on an accelerator, or else 1.
    settings: a fixed resolution, in place of the automatic one.
    throw: whether an unresolved eager call raises `UnresolvedError`.
    progress: called with a line of text before each round.
    time_limit: seconds after which an eager call returns its best so far, with a larger `error`
        and the status TIME_LIMIT. A compilation counts, but is not interrupted.
    """
    physics = calls.prepare(profile, fluid, settings)
    options: Any = {"method": method, "guess": guess, "width": width, "time_limit": time_limit}
    request = checked_request(profile, settings, tol=tol, kind=kind, sign=sign, **options)
    warn_of_sign(profile, sign)
    return calls.finish(searched(physics, request, progress), throw, request.tolerance)


def searched(physics: Physics, request: SearchRequest, progress: Progress) -> Threshold:
    solve = partial(rounds.solve, progress=progress)
    linearise = partial(rounds.linearise, progress=progress)
    search = partial(differentiable, solve, linearise)
    if len(parts := lowest.split(physics, request)) == 1:
        return conclude(physics, request, search(physics, request))
    part, found = lowest.of(physics, parts, request, search)
    return conclude(physics, request, found, part)
