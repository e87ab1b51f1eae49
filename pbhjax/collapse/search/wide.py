"""Rounds of many amplitudes at once, which use outcomes alone."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax.collapse.search.aim import Proposal
from pbhjax.collapse.search.bracket import Bracket, Criteria

# A round reaches over this many strides. The first then covers the guess, give or take a stride.
_STRIDES = 4.0
# After a round that leaves the bracket open, the stride grows by this. A guess that is trusted to
# 1% but is 30% off then costs one more round.
_GROWTH = 8.0


def amplitudes(
    aim: Proposal, known: Bracket, criteria: Criteria, width: int
) -> Float[Array, " member"]:
    """They divide the bracket evenly, or reach out from its one end."""
    # Runs closer together than a finished bracket is wide tell no more, and take longer.
    least = (width + 1) * 2 * criteria.half
    reach = jnp.maximum(_STRIDES * aim.stride, least)
    has_low, has_high = jnp.isfinite(known.low), jnp.isfinite(known.high)
    # A round goes on past runs that failed, since those may just lie too near the threshold.
    up_from = jnp.where(has_low, jnp.maximum(known.low, known.last_miss), aim.mu - reach / 2)
    down_from = jnp.where(has_high, jnp.minimum(known.high, known.first_miss), aim.mu + reach / 2)
    # It never more than halves or doubles the amplitude, since runs fail far above the threshold.
    low = jnp.where(has_low, known.low, jnp.maximum(down_from - reach, aim.mu / 2))
    farthest = jnp.minimum(2 * aim.mu, criteria.ceiling)
    high = jnp.where(has_high, known.high, jnp.minimum(up_from + reach, farthest))
    span = jnp.where(known.closed & ~known.blocked, jnp.maximum(high - low, least), high - low)
    return jnp.minimum(low + span * np.arange(1, width + 1) / (width + 1), high)


def next_aim(last: Proposal, known: Bracket) -> Proposal:
    """At the end of the bracket that is known."""
    mu = jnp.where(jnp.isfinite(known.low), known.low, last.mu)
    mu = jnp.where(jnp.isfinite(known.high), known.high, mu)
    return last._replace(mu=mu, stride=jnp.minimum(_GROWTH * last.stride, mu / _STRIDES))
