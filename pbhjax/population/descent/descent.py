"""The point of the collapse boundary that is nearest to ζ = 0, among a basis's profiles.

Each step goes to the nearest point of the boundary's tangent plane, as in first-order reliability
analysis, and Anderson's mixing of the last few steps speeds up the slow directions.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pbhjax.collapse.search import rounds
from pbhjax.collapse.search.differences import tangents_diverge
from pbhjax.collapse.threshold import checked_request
from pbhjax.errors import InputError, Status, UnresolvedError
from pbhjax.population.descent import differences
from pbhjax.population.descent.basis import Basis
from pbhjax.population.descent.pins import Planes, Radius, held
from pbhjax.population.model.simulations import Simulations
from pbhjax.solver.inputs import Physics, situated

_MOST_STEPS, _MIXED, _LONGEST = 40, 4, 0.35
# ν lies above its least value by about this times the squared angle of the next step, if the
# slowest direction converges by a fifth in each.
_REMAINDER = 2.5
# The boundary's normal is read this far above it, relatively.
_CLEARANCE = 3e-4


class Descent(NamedTuple):
    a: np.ndarray  # on the boundary
    error: float  # relative, from the iteration and the basis
    steps: int


def on_boundary(
    runs: Simulations, basis: Basis, a: np.ndarray, tol: float, seeded: bool = True
) -> tuple[np.ndarray, Any]:
    """The multiple of `a` that is at the threshold, and that search."""
    runs.time_left()
    profile = basis.profile(a)
    options: Any = {
        "tol": tol,
        "kind": "A",
        "method": "secant",
        "guess": profile.mu if seeded else None,
    }
    request = checked_request(profile, runs.settings, **options)
    found = rounds.solve(Physics(profile, runs.fluid.solvable()), request, None)
    if not np.isfinite(found.error):
        raise UnresolvedError(Status(int(found.status)).message, found)
    return a * found.mu_c / profile.mu, found


def normal(runs: Simulations, basis: Basis, a: np.ndarray, found: Any, which: range) -> np.ndarray:
    """The boundary's normal along some functions, on a coarse grid.

    It is the gradient of the first trapped sphere's radius, in a run just above the threshold.
    """
    seen = situated(Physics(basis.profile(a), runs.fluid.solvable()))[0]
    if tangents_diverge(seen.law):
        return differences.normal(runs, basis, a, found, which, float(seen.fits.critical_exponent))
    for level in np.flatnonzero(np.isfinite(found.brackets).all(axis=1)):
        mu = found.brackets[level, 1] * (1 + _CLEARANCE)
        above = basis.profile(a).with_fields(mu=np.asarray(mu))
        along = partial(runs.log_slope, above, level=int(level))
        slopes = np.array(runs.each(along, list(basis.samples[which] / mu)))
        if np.isfinite(slopes).all() and level >= min(found.level, 1):
            return slopes
    raise UnresolvedError("the collapse has no gradient on any grid", found)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _step(basis: Basis, a: np.ndarray, gradient: np.ndarray, pin: Radius | None) -> np.ndarray:
    """The turn to the tangent plane's nearest point that obeys the pin."""
    size = len(gradient)
    rows, offsets, equal = pin.planes(basis, a) if pin else (np.zeros((0, size)), np.zeros(0), 0)
    rows, offsets = np.vstack([gradient, rows[:, :size]]), np.append(gradient @ a[:size], offsets)
    nearest = Planes(rows, offsets, equal + 1).closest(np.zeros(size))
    return _unit(np.pad(nearest, (0, len(a) - size))) - _unit(a)


def _mixed(tried: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's step from the last few directions and their plain steps."""
    step = tried[-1][1]
    if len(tried) > 1:
        points, residuals = (np.diff(part, axis=0).T for part in zip(*tried, strict=True))
        mixed = step - (points + residuals) @ np.linalg.lstsq(residuals, step, rcond=0.02)[0]
        step = mixed if mixed @ step > 0 else step
    return step * min(1, _LONGEST / np.linalg.norm(step))


def descend(
    runs: Simulations, basis: Basis, start: np.ndarray, tol: float, pin: Radius | None
) -> Descent:
    """From the direction `start`, with the first few functions, and then with all."""
    size, count, loose = basis.first, len(start), float(np.clip(tol / 5, 1e-6, 2e-4))
    start = np.where(np.arange(count) < size, start, 0.0)
    start = held(pin, basis, start * 0.7 / basis.centre(start), size)
    a, found = on_boundary(runs, basis, start, loose, seeded=False)
    # A pin's non-Gaussian terms depend on the amplitude, which is only now known.
    if np.linalg.norm((start := held(pin, basis, a, size)) - a) > 1e-4:
        a, found = on_boundary(runs, basis, start, loose)
    tried: list[tuple[np.ndarray, np.ndarray]] = []
    for steps in range(1, _MOST_STEPS + 1):
        gradient, nu = normal(runs, basis, a, found, range(size)), np.linalg.norm(a)
        step = _step(basis, a, gradient, pin)
        if _REMAINDER * step @ step < tol / 4 and size < count:
            gradient = np.append(gradient, normal(runs, basis, a, found, range(size, count)))
            step, size, tried = _step(basis, a, gradient, pin), count, []
        error = _REMAINDER * step @ step
        left = int(np.clip(np.ceil(np.log(2 * error / tol + 1e-30) / np.log(3)), 0, _MOST_STEPS))
        runs.say(f"step {steps}, about {left} left: nu = {nu:.6g} at unit variance, ± {error:.0e}")
        if error < tol / 2 and size == count:
            break
        step = _mixed(tried := [*tried[1 - _MIXED :], (a / nu, step)])
        for share in 1, 0.4, 0.1:
            try:
                aimed = held(pin, basis, nu * _unit(a / nu + share * step), size)
                moved, search = on_boundary(runs, basis, aimed, loose)
            except (UnresolvedError, InputError):
                continue
            if np.linalg.norm(moved) < nu * (1 + 4 * loose / found.mu_c):
                a, found = moved, search
                break
        else:
            break
    # If it has not converged, the error says so.
    return Descent(a, float(error), steps)
