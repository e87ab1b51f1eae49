"""Where to try next: at the estimated root if it can be trusted, or else a stride further."""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._types import Flag, Scalar, select
from pbhjax.errors import Status
from pbhjax.search.bracket import MOST_ROUNDS, Bracket, Terms, Trial
from pbhjax.search.root import Root, extend

# In half-widths: how far above the root a collapse can be and still place it within one.
_REACH = 25.0
_ESTIMATES_WITHOUT_BRACKET = 10
# In strides: how far from the last grid's threshold a root is believed.
_FURTHEST = 4.0


class Aim(NamedTuple):
    mu: Scalar
    stride: Scalar
    root: Root


def _stride(last: Aim, known: Bracket, trial: Trial, terms: Terms) -> Aim:
    """Away from what was just learned, but no further than halfway to the other side."""
    bottom, top = select(known.blocked, (known.last_miss, known.first_miss), known[:2])
    more_above = known.high - known.last_miss >= known.first_miss - known.low
    placing = jnp.isfinite(last.root.scale) & jnp.isinf(known.high) & ~known.blocked
    rise = jnp.maximum(last.stride, placing * _REACH * terms.half)
    up = bottom + jnp.minimum(
        jnp.minimum(rise, terms.longest * trial.mu),
        (jnp.minimum(known.high, terms.ceiling) - bottom) / 2,
    )
    down = top - jnp.minimum(last.stride, (top - jnp.maximum(known.low, 0.0)) / 2)
    mu = jnp.where(jnp.where(known.blocked, more_above, ~trial.above), up, down)
    return Aim(mu, rise * jnp.where(rise > 0.05 * trial.mu, 2, 4), last.root)


def _at_root(last: Aim, known: Bracket, trial: Trial, terms: Terms) -> Aim:
    """Above the root by its likely error, since only collapses have a measure."""
    half = terms.half
    root, doubt = extend(
        last.root, trial.mu, trial.measure, trial.tangent, terms.exponent, 4 * half
    )
    doubt = jnp.maximum(doubt, half)
    mu = jnp.where(known.high - root.mu_c < 4 * half, known.high - 2 * half, root.mu_c + doubt)
    return Aim(jnp.maximum(mu, known.low + 2 * half), 2 * doubt, root)


def _is_credible(
    new: Aim, last: Aim, known: Bracket, trial: Trial, terms: Terms, refining: Flag
) -> Flag:
    # A root a little outside the bracket says that the threshold is at that end.
    near = (new.root.mu_c > jnp.maximum(known.low, 0) - new.stride / 2) & (
        new.root.mu_c < known.high
    )
    allowed = (new.mu > 0) & (new.mu < jnp.minimum(known.high, terms.ceiling)) & ~known.blocked
    # If the last root proved too high, a shorter step than the stride is not believed.
    timid = trial.above & (trial.mu < last.root.mu_c) & (trial.mu - new.mu < last.stride)
    # Roots that have not closed the bracket in a few rounds are given up for strides.
    fresh = known.rounds < jnp.where(known.closed, MOST_ROUNDS // 4, _ESTIMATES_WITHOUT_BRACKET)
    # A finer grid moves the threshold a little, whatever a measure says.
    fresh &= known.closed | ~refining | (jnp.abs(new.mu - trial.mu) < _FURTHEST * last.stride)
    return near & allowed & ~timid & fresh & (jnp.abs(new.mu - trial.mu) < 0.6 * trial.mu)


def next_aim(
    last: Aim, known: Bracket, trial: Trial, terms: Terms, first: Flag, refining: Flag
) -> Aim:
    stride, aimed = _stride(last, known, trial, terms), _at_root(last, known, trial, terms)
    # The first run is too far out for its tangent to be believed over the guess.
    aimed = aimed._replace(mu=jnp.maximum(aimed.mu, jnp.where(first, stride.mu, -jnp.inf)))
    resolved = trial.status == Status.OK
    noted = last.root._replace(mu=trial.mu, L=trial.measure)
    stride = stride._replace(root=select(resolved & jnp.isfinite(trial.measure), noted, last.root))
    return select(
        resolved & _is_credible(aimed, last, known, trial, terms, refining), aimed, stride
    )
