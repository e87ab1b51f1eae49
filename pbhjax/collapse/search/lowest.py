"""The threshold of a profile whose scales lie far apart, which is the lowest of theirs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pbhjax._jax.tracing import frozen
from pbhjax.collapse import scales
from pbhjax.collapse.driver import Driver
from pbhjax.collapse.scales import Scale
from pbhjax.collapse.search import rounds
from pbhjax.collapse.search.rounds import Found, SearchRequest
from pbhjax.errors import Status
from pbhjax.solver.goals.verdict import Bifurcation
from pbhjax.solver.inputs import Physics
from pbhjax.solver.run import run_along
from pbhjax.solver.settings import OWN

Searcher = Callable[[Physics, SearchRequest], Found]


def split(physics: Physics, request: SearchRequest) -> list[Scale]:
    """The one that is likely to have the lowest threshold comes first."""
    if not request.mode.knows_values:
        return [Scale(physics)]
    fixed = frozen(physics)
    mu, whole, _ = rounds.surveyed(fixed.solvable(), request)
    parts = scales.split(physics, request.mode, whole, rounds.signed(fixed, request, mu))

    def voids_last(scale: Scale) -> tuple[bool, float]:
        seen = rounds.surveyed(frozen(scale.physics).solvable(), request).fluctuation.survey
        return bool(seen.slope < 0), _estimate(scale, request)

    return parts if len(parts) == 1 else sorted(parts, key=voids_last)


def _estimate(scale: Scale, request: SearchRequest) -> float:
    """The |μ| that a search without a guess would try first."""
    unguided = request._replace(guess=np.asarray(np.nan))  # type: ignore[arg-type]
    part, driver = frozen(scale.physics).solvable(), Driver(request.settings)
    return float(rounds.begin(part, unguided, driver)[0].aim.mu)


def _doubt(scale: Scale, mu: float, request: SearchRequest) -> float:
    """Only a threshold of type B can lie above that of a smaller scale's hole."""
    return scale.at(np.asarray(mu)).doubt(around_hole=isinstance(request.goal, Bifurcation))


def _is_above(scale: Scale, found: Found, request: SearchRequest) -> bool:
    """Whether its threshold lies above all that `found` allows, as two grids show."""
    mu_c, error = map(float, frozen((found.mu_c, found.error)))
    mu = (mu_c + np.copysign(error, mu_c)) * (1 + _doubt(scale, mu_c, request))
    physics = frozen(scale.at(np.asarray(mu)).physics).solvable()
    driver, room = Driver(request.settings, deadline=request.deadline), OWN - 1
    if np.isfinite(rounds.begin(physics, request, driver)[1].longest_stride):
        return False  # only a window of amplitudes collapses, which may lie below this one
    agreeing = 0
    for level in range(1, driver.finest + 1):
        (verdict, _), _ = run_along(physics, None, driver.grid(level, room), request.goal)
        if driver.out_of_time or (verdict.status == Status.OK and verdict.above):
            return False
        # The margin is the error of the other scale's threshold, so coarse grids cannot decide.
        agreeing = agreeing + 1 if verdict.status == Status.OK else 0
        if agreeing >= 2 and level >= OWN:
            return True
    return False


def _searched(scale: Scale, request: SearchRequest, search: Searcher) -> Found:
    """With the error of any smoothing."""
    if not scale.inner_peak:
        return search(scale.physics, request)
    # The search leaves room for the smoothing's error, and is no finer than that error warrants.
    mu = float(request.sign) * _estimate(scale, request)
    expected = abs(mu) * _doubt(scale, mu, request)
    aim = np.asarray(max(request.tol - 2 * expected, expected / 2, request.tol / 2))
    found = search(scale.physics, request._replace(tolerance=request.tolerance._replace(aim=aim)))  # type: ignore[arg-type]
    if not np.isfinite(mu_c := float(frozen(found.mu_c))):
        return found
    error = frozen(found.error) + abs(mu_c) * _doubt(scale, mu_c, request)
    coupled = found.status == Status.OK and error > request.tolerance.met(error, abs(mu_c))
    status = np.asarray(Status.SCALES_COUPLED, int) if coupled else found.status
    return found._replace(error=np.asarray(error), status=status)  # type: ignore[arg-type]


def _extent(found: Found) -> tuple[float, float]:
    """The least and the largest |μ| that a search leaves for its threshold."""
    mu_c, error, (low, high) = frozen((found.mu_c, found.error, found.brackets[found.level]))
    if np.isfinite(mu_c + error):
        return abs(mu_c) - error, abs(mu_c) + error
    return (abs(low) if np.isfinite(low) else 0.0), np.inf


def of(
    physics: Physics, parts: list[Scale], request: SearchRequest, search: Searcher
) -> tuple[Physics, Found]:
    """The scale that decides, and its threshold with an error that covers the others."""
    searches: list[tuple[Scale, Found]] = []
    for scale in parts:
        known = [found for _, found in searches if np.isfinite(_extent(found)[1])]
        if not known or not _is_above(scale, min(known, key=lambda f: _extent(f)[1]), request):
            searches.append((scale, _searched(scale, request, search)))
    evolutions: Any = sum(found.evolutions for _, found in searches)
    # The one that reaches lowest decides. If it is unresolved, so is the whole.
    scale, found = min(searches, key=lambda pair: _extent(pair[1])[0])
    largest, ends = _extent(found)[1], [_extent(found)[1] for _, found in searches]
    if np.isinf(largest) and found.status == Status.NO_BRACKET and np.isfinite(min(ends)):
        found = found._replace(status=np.asarray(Status.NOT_CONVERGED, int))  # type: ignore[arg-type]
    found = found._replace(evolutions=evolutions)
    if (whole := _as_one(physics, scale, found, request, search)) is not None:
        return physics, whole._replace(evolutions=evolutions + whole.evolutions)
    return scale.physics, found


def _as_one(
    physics: Physics, scale: Scale, found: Found, request: SearchRequest, search: Searcher
) -> Found | None:
    """A search of the whole profile, if the smoothing costs too much and this does better."""
    mu_c, error = frozen((found.mu_c, found.error))
    wanted = max(float(request.tol), rounds.FALLBACK if request.tolerance.loosest else 0.0)
    if not scale.inner_peak or not np.isfinite(error) or error <= wanted:
        return None
    if not scale.at(mu_c).is_near_the_smaller:
        return None
    whole = search(physics, request.with_tol(wanted)._replace(guess=abs(mu_c)))
    ran_out = whole.status == Status.TIME_LIMIT and found.status != Status.OK
    return whole if whole.status == Status.OK or ran_out else None
