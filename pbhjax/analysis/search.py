"""The threshold search as a state machine: which amplitudes to try, and when to stop.

It knows nothing of the evolution. The same steps drive a Python loop and `lax.while_loop`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Count, Flag, Scalar
from pbhjax.analysis.approach import Approach, extend
from pbhjax.errors import Status
from pbhjax.evolution.settings import FINEST, OWN

# Half-width of each level's bracket, over the tolerance. Two levels then meet the tolerance
# even if their brackets only touch.
_SHARE = 1 / 6.2
# The finer level's error is at most this times its distance from the coarser one, provided
# that it is at least 1.7 times more accurate.
_SAFETY = 1.5
# A threshold errs by up to a third of its runs' constraint violation. Where that could exceed
# the tolerance, the shift between levels is not believed to shrink faster than _FASTEST.
_ROUGH, _FASTEST = 3.0, 4.0
_UNRESOLVED_BEFORE_REFINING, _UNRESOLVED_AT_LAST = 3, 10
_ROUNDS_PER_LEVEL, _ROUNDS_WITHOUT_BRACKET, _ESTIMATES_WITHOUT_BRACKET = 80, 24, 10
# In half-widths: how far above the root a collapse can be and still place it within one.
_REACH = 25.0


class Trial(NamedTuple):
    mu: Scalar
    status: Count
    constraint: Scalar
    bias: Scalar  # how far this run's shocks may move the threshold
    above: Flag
    measure: Scalar  # L, which goes as (μ - μ_c)^γ; NaN if the run has none, and for bisection
    tangent: Scalar  # ∂L/∂μ, or NaN


class Terms(NamedTuple):
    """What stays fixed through a search."""

    tol: Scalar
    ceiling: Scalar  # no amplitude reaches this
    exponent: Scalar  # the expected γ
    last_level: Count


class Level(NamedTuple):
    """What is known at the present resolution."""

    low: Scalar
    high: Scalar
    unresolved: Float[Array, "2"]  # the span of the unresolved runs between the two
    misses: Count
    constraint: Scalar  # the worst of the runs that counted
    bias: Scalar  # of the nearest run above the threshold
    rounds: Count
    aim: Scalar
    stride: Scalar
    approach: Approach


class Search(NamedTuple):
    level: Count
    now: Level
    brackets: Float[Array, "level 2"]
    error: Scalar
    best: Count  # the level that `error` belongs to
    evolutions: Count
    failure: Count
    status: Count
    done: Flag


def _fresh(aim: Scalar, stride: Scalar, scale: Scalar) -> Level:
    zero, infinity = jnp.zeros((), int), jnp.full((), jnp.inf, float)
    span = jnp.stack([infinity, -infinity])
    none = jnp.zeros(())
    return Level(
        -infinity, infinity, span, zero, none, none, zero, aim, stride, Approach.blank(scale)
    )


def begin(terms: Terms, level: Count, guess: Scalar, spread: Scalar) -> Search:
    zero, brackets = jnp.zeros((), int), jnp.full((FINEST + 1, 2), jnp.nan, float)
    aim = jnp.minimum(guess + spread, (guess + terms.ceiling) / 2)
    now = _fresh(aim, spread, jnp.full((), jnp.nan, float))
    error, no = jnp.full((), jnp.inf, float), jnp.array(False)
    return Search(level, now, brackets, error, level, zero, zero, zero, no)


def amplitudes(search: Search, terms: Terms, width: int) -> Float[Array, " *member"]:
    now = search.now
    if width == 1:
        return now.aim
    low = jnp.where(
        jnp.isfinite(now.low), now.low, jnp.maximum(now.aim - 2 * now.stride, now.aim / 4)
    )
    high = jnp.where(
        jnp.isfinite(now.high), now.high, jnp.minimum(now.aim + 2 * now.stride, terms.ceiling)
    )
    return low + (high - low) * np.arange(1, width + 1) / (width + 1)


def is_closing(search: Search, terms: Terms) -> Flag:
    """Whether the root is placed, and the next run only has to bracket it."""
    return search.now.stride < 2.001 * _SHARE * terms.tol


def _absorb(search: Search, terms: Terms, trial: Trial) -> Search:
    now, half = search.now, _SHARE * terms.tol
    inside = (trial.mu > now.low) & (trial.mu < now.high)
    resolved = trial.status == Status.OK
    missed = inside & ~resolved
    low = jnp.where(inside & resolved & ~trial.above, trial.mu, now.low)
    high = jnp.where(inside & resolved & trial.above, trial.mu, now.high)
    first = jnp.where(missed, jnp.minimum(now.unresolved[0], trial.mu), now.unresolved[0])
    last = jnp.where(missed, jnp.maximum(now.unresolved[1], trial.mu), now.unresolved[1])
    blocked = (first > low) & (last < high) & (first <= last)

    # Step away from what was just learned, but no further than halfway to the other side.
    start_up, start_down = jnp.where(blocked, last, low), jnp.where(blocked, first, high)
    room_up = jnp.minimum(high, terms.ceiling) - start_up
    room_down = start_down - jnp.maximum(low, 0.0)
    upward = jnp.where(blocked, high - last >= first - low, ~trial.above)
    placing = jnp.isfinite(now.approach.scale) & jnp.isinf(high) & ~blocked
    rise = jnp.where(placing, jnp.maximum(now.stride, _REACH * half), now.stride)
    aim = jnp.where(
        upward,
        start_up + jnp.minimum(rise, room_up / 2),
        start_down - jnp.minimum(now.stride, room_down / 2),
    )
    stride = rise * jnp.where(rise > 0.05 * trial.mu, 2, 4)

    # Aim above the root by its likely error, since only collapses have a measure.
    approach, doubt = extend(
        now.approach, trial.mu, trial.measure, trial.tangent, terms.exponent, 4 * half
    )
    root, doubt = approach.root, jnp.maximum(doubt, half)
    target = jnp.where(high - root < 4 * half, high - 2 * half, root + doubt)
    target = jnp.maximum(target, low + 2 * half)
    # The first run is too far out for its tangent to be believed over the guess.
    target = jnp.where(search.evolutions == 0, jnp.maximum(target, aim), target)
    # A root a little outside the bracket says that the threshold is at that end.
    near = (root > jnp.maximum(low, 0.0) - doubt) & (root < high)
    trusted = (
        resolved & near & (target < jnp.minimum(high, terms.ceiling)) & (target > 0) & ~blocked
    )
    trusted &= (now.rounds < _ROUNDS_PER_LEVEL // 4) & (jnp.abs(target - trial.mu) < 0.6 * trial.mu)
    # If the last root proved too high, a shorter step than the stride is not believed.
    trusted &= ~(trial.above & (trial.mu < now.approach.root) & (trial.mu - target < now.stride))
    # Roots that have not led to a bracket in a few rounds are given up for strides.
    trusted &= jnp.isfinite(high - low) | (now.rounds < _ESTIMATES_WITHOUT_BRACKET)
    measured = resolved & jnp.isfinite(trial.measure)
    approach = Approach(
        jnp.where(measured, trial.mu, now.approach.mu),
        jnp.where(measured, trial.measure, now.approach.L),
        jnp.where(trusted, root, now.approach.root),
        jnp.where(trusted, approach.scale, now.approach.scale),
    )
    span = jnp.where(blocked, jnp.stack([first, last]), np.array([np.inf, -np.inf]))
    now = Level(
        low,
        high,
        span,
        now.misses + missed,
        jnp.where(resolved, jnp.maximum(now.constraint, trial.constraint), now.constraint),
        jnp.where(inside & resolved & trial.above, trial.bias, now.bias),
        now.rounds,
        jnp.where(trusted, target, aim),
        jnp.where(trusted, 2 * doubt, stride),
        approach,
    )
    return search._replace(
        now=now,
        evolutions=search.evolutions + 1,
        failure=jnp.where(missed, trial.status, search.failure),
    )


def _is_last(search: Search, terms: Terms) -> Flag:
    """Whether to refine no further. More points do not help a core that leaves the grid."""
    leaving = (search.now.misses > 0) & (search.failure == Status.DOMAIN_EXHAUSTED)
    return (search.level >= terms.last_level) | (leaving & (search.level > OWN))


def _close_level(search: Search, terms: Terms) -> Search:
    """Compare this level's bracket with the last one's, and stop or refine."""
    now, level = search.now, search.level
    bracketed = jnp.isfinite(now.high - now.low)
    brackets = search.brackets.at[level].set(jnp.stack([now.low, now.high]))
    middle, half = (now.low + now.high) / 2, (now.high - now.low) / 2
    before, earlier = (jnp.where(level >= back, brackets[level - back], jnp.nan) for back in (1, 2))
    shift = jnp.abs(middle - before.mean())
    # In rough flow two levels can agree by accident, so a third must show the trend.
    trend = jnp.maximum(jnp.maximum(before[0] - earlier[1], earlier[0] - before[1]), 0.0) / _FASTEST
    trend = jnp.where(jnp.isfinite(earlier.sum()), trend, jnp.inf)
    shift = jnp.where(now.constraint > _ROUGH * terms.tol, jnp.maximum(shift, trend), shift)
    error = 2 * half + (before[1] - before[0]) / 2 + _SAFETY * shift
    # On coarse grids a shock's width and its ripples err in opposite directions.
    error = jnp.maximum(error, half + now.bias)
    # A finer level that contradicts the best so far replaces it, even with a larger error.
    better = (error < search.error) | (
        jnp.abs(middle - brackets[search.best].mean()) > search.error + half
    )
    better &= jnp.isfinite(error)

    hopeless = ~bracketed & (now.misses == 0)
    status = jnp.select(
        [error <= terms.tol, hopeless, now.misses > 0],
        [Status.OK, Status.NO_BRACKET, search.failure],
        Status.NOT_CONVERGED,
    )
    done = (error <= terms.tol) | hopeless | _is_last(search, terms)
    restart = jnp.where(now.misses > 0, now.unresolved[0], now.aim)
    aim = jnp.where(
        jnp.isfinite(now.high), now.high, jnp.where(jnp.isfinite(restart), restart, now.aim)
    )
    return search._replace(
        level=jnp.where(done, level, level + 1),
        now=_fresh(aim, jnp.where(bracketed, 2 * half, 0.1 * aim), now.approach.scale),
        brackets=brackets,
        error=jnp.where(better, error, search.error),
        best=jnp.where(better | jnp.isinf(search.error), level, search.best),
        status=status,
        done=done,
    )


def update(search: Search, terms: Terms, trials: Trial) -> Search:
    """Take in one round of trials."""
    width = len(trials.mu)
    search, _ = jax.lax.scan(lambda s, trial: (_absorb(s, terms, trial), None), search, trials)
    now = search.now._replace(rounds=search.now.rounds + 1)
    search = search._replace(now=now)

    half, span = _SHARE * terms.tol, now.unresolved[1] - now.unresolved[0]
    gap = jnp.maximum(now.unresolved[0] - now.low, now.high - now.unresolved[1])
    bracketed = jnp.isfinite(now.high - now.low)
    patience = jnp.where(_is_last(search, terms), _UNRESOLVED_AT_LAST, _UNRESOLVED_BEFORE_REFINING)
    finished = (now.high - now.low <= 2.001 * half) | (now.misses >= patience * width)
    finished |= (span >= 0) & (gap <= jnp.maximum(half, span / 2) * 1.001)
    finished |= now.rounds >= jnp.where(bracketed, _ROUNDS_PER_LEVEL, _ROUNDS_WITHOUT_BRACKET)
    return jax.tree.map(lambda a, b: jnp.where(finished, a, b), _close_level(search, terms), search)
