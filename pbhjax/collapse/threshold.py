"""The amplitude above which a black hole, or a bifurcating horizon, forms."""

import warnings
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax import placement
from pbhjax._jax.compile import bookkeeping, quickly_compiled
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Scalar, ScalarLike, unless
from pbhjax._validation import as_count, one_number, require, require_choice
from pbhjax.collapse import input_error
from pbhjax.collapse.derivatives import differentiable
from pbhjax.collapse.driver import Progress, deadline_of
from pbhjax.collapse.result import finish
from pbhjax.collapse.results import Threshold
from pbhjax.collapse.search import lowest, rounds
from pbhjax.collapse.search.rounds import SMALLEST_TOL, Found, SearchRequest
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import InputError, Status, UnusedWarning
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.profiles import estimates
from pbhjax.profiles.areal import Areal
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Fluctuation, collapsed_scale, nearest_peak, with_amplitude
from pbhjax.solver.goals.verdict import Bifurcation, Collapse
from pbhjax.solver.inputs import Physics, at_amplitude, physical_scales, prepare, situated
from pbhjax.solver.march import Goal
from pbhjax.solver.settings import FINEST, Settings, points_at

_GOALS: dict[str, Goal] = {"A": Collapse(), "B": Bifurcation()}
_ACCELERATOR_WIDTH = 15


def _has_value(found: Found) -> Any:
    interrupted = (found.status == Status.TIME_LIMIT) & (found.error < np.inf)
    return (found.status == Status.OK) | interrupted


@bookkeeping
def _amplitudes(found: Found, given: Scalar) -> tuple[Scalar, Scalar]:
    """The one at which to describe the profile, and the one that the result's profile gets."""
    best = jnp.where(jnp.isfinite(found.mu_c), found.mu_c, given)
    return best, jnp.where(_has_value(found), best, given)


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
        **{name: unless(ok, value) for name, value in known.items()},
        **jax.lax.stop_gradient({name: unless(ok, value) for name, value in beside.items()}),
        "error": jnp.where(jnp.isfinite(found.error), found.error, jnp.nan),
        "bracket": brackets[found.level],
        "type_ii": ok & (seen.steepest > 1),
        "convergence": jnp.column_stack([points, brackets]),
        "evolutions": found.evolutions,
        "points": points[found.level],
        "status": found.status,
    }


def _inapplicable(fluid: Fluid) -> list[str]:
    """The published estimates are for a fluid, and a compaction needs a ζ."""
    estimates = ["delta_c_analytic", "c_linear_analytic"] * (fluid.scalar_field is not None)
    return estimates + ["delta_c", "c_linear"] * (not fluid.profile_is_zeta)


def _usual_width(method: str | None, mode: Mode) -> int:
    """Rounds are wide on an accelerator. A plain call goes there only if the user says so."""
    if method == "bisect" or (method is None and not mode.knows_values):
        device = placement.for_batches()[0]
    else:
        device = placement.for_single_runs()
    wide = method in (None, "bisect") and placement.is_accelerator(device)
    return _ACCELERATOR_WIDTH if wide else 1


def checked_request(
    profile: Profile, settings: Settings | None = None, *, tol: ScalarLike | None, kind: str,
    method: str | None, sign: Any = None, guess: Any = None, width: Any = None,
    time_limit: float | None = None, mode: Mode = Mode.EAGER,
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
        width = _usual_width(method, mode)
    width = as_count("width", width, 1, 1024)
    method = method or ("bisect" if width > 1 else "secant")
    if width > 1 and method != "bisect":
        raise InputError('width applies to method="bisect" only')
    sign = one_number("sign", 1 if sign is None else sign)
    require("sign", sign, lambda sign: abs(sign) == 1, "be 1 or -1")
    start: Any = np.asarray(np.nan)
    if guess is not None:
        start = sign * one_number("guess", guess)
        require("guess × sign", start, lambda start: start > 0, "be positive")
    goal, deadline = _GOALS[kind], deadline_of(time_limit)
    return frozen(
        SearchRequest(settings, tolerance, start, sign, goal, method, width, deadline, mode)
    )


def warn_of_sign(profile: Profile, sign: Any) -> None:
    if sign is None and (mu := frozen(profile.mu)) < 0:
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
    mu, shown_mu = _amplitudes(found, physics.profile.mu)
    whole = situated(at_amplitude(physics, mu).solvable())[0]
    own = whole if part is None else situated(at_amplitude(part, mu).solvable())[0]
    values = _describe(request.settings or Settings(), found, whole, own)
    values |= dict.fromkeys(_inapplicable(physics.fluid), np.asarray(np.nan))
    values |= physical_scales(physics, request.mode, whole, own)
    values["input_error"] = input_error.of_threshold(part or physics, found, request, own.fits)
    tol = request.tolerance.met(found.error, abs(found.mu_c))
    given = with_amplitude(physics.profile, shown_mu), physics.fluid, request.settings, tol
    kind = "A" if isinstance(request.goal, Collapse) else "B"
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

    The result is differentiable with respect to the profile's parameters and the fluid's. Outside
    `jit` and `vmap`, the derivatives by up to three parameters are checked on a second grid.

    Args:
        tol: the largest acceptable `error` in μ_c, which covers bracket and discretisation. Without
            one, the search aims for 1e-5, and warns if it has to settle for more.
        sign: of μ_c. The default is 1, and -1 turns a peak into a void.
        kind: "A" for any black hole, "B" for one with a bifurcating trapping horizon.
        method: "newton" steps by the tangent of a collapse. "secant" takes the same steps from two
            collapses, and so compiles no tangent. "bisect" uses outcomes alone. The default is
            "bisect" if `width` exceeds 1, and otherwise "secant".
        guess: a nearby amplitude to start from. The result does not depend on it beyond `error`.
        width: amplitudes evolved at once by bisection; by default 15 on an accelerator, or else 1.
        settings: the finest grid, in place of automatic refinement. Coarser ones give the error.
        throw: whether an unresolved eager call raises `UnresolvedError`.
        progress: called with a line of text before each round.
        time_limit: seconds after which an eager call returns its best so far, with a larger `error`
            and the status TIME_LIMIT. A compilation counts, but is not interrupted.
    """
    physics = prepare(profile, fluid, settings)
    if kind == "B" and not physics.fluid.profile_is_zeta:
        raise InputError("with ζ = 0 there is no throat, so no type-B threshold")
    options: Any = {"method": method, "guess": guess, "width": width, "time_limit": time_limit}
    mode = Mode.of(physics, settings, tol, sign, guess)
    request = checked_request(
        profile, settings, tol=tol, kind=kind, sign=sign, mode=mode, **options
    )
    if mode.knows_values:
        warn_of_sign(profile, sign)
    return finish(searched(physics, request, progress), throw, request.tolerance, mode)


def searched(physics: Physics, request: SearchRequest, progress: Progress) -> Threshold:
    solve = partial(rounds.solve, progress=progress)
    linearise = partial(rounds.linearise, progress=progress)
    search = partial(differentiable, solve, linearise)
    if len(parts := lowest.split(physics, request)) == 1:
        return conclude(physics, request, search(physics, request))
    part, found = lowest.of(physics, parts, request, search)
    return conclude(physics, request, found, part)
