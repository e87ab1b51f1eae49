"""Where to try next: at the estimated root if it can be trusted, or else a stride further."""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._jax.types import Flag, Scalar, select
from pbhjax.collapse.search.bracket import MOST_ROUNDS, Bracket, Criteria, Trial
from pbhjax.collapse.search.root import Root, extend
from pbhjax.errors import Status

# In half-widths: how far above the root a collapse can be and still place it within one.
_REACH = 25.0
# Roots that have not closed the bracket in so many rounds are given up for strides.
_ESTIMATES_WITHOUT_BRACKET = 10
# In strides: how far from the last grid's threshold a root is believed.
_FURTHEST = 4.0
# A root that moves the amplitude by more than this share of it is outside the scaling regime.
_LONGEST_JUMP = 0.6
# Strides grow fourfold, and from this share of the amplitude twofold, so as not to overshoot far.
_LONG_STRIDE = 0.05


class Proposal(NamedTuple):
    mu: Scalar  # the amplitude to evolve next
    stride: Scalar  # how far to move after it, if it gives no credible root
    root: Root  # the latest estimate of μ_c


def _stride(last: Proposal, known: Bracket, trial: Trial, criteria: Criteria) -> Proposal:
    """Away from what was just learned, but no further than halfway to the other side."""
    # Where runs have failed inside the bracket, work from their span toward the wider gap.
    # A step up starts from `up_from`, and one down from `down_from`.
    up_from = jnp.where(known.blocked, known.last_miss, known.low)
    down_from = jnp.where(known.blocked, known.first_miss, known.high)
    # If nothing else is known, that is downward, since runs mostly fail at high amplitudes.
    wider_above = known.high - known.last_miss > known.first_miss - known.low
    upward = jnp.where(known.blocked, wider_above, ~trial.above)
    # With the scale of L known from the last grid, any collapse within reach places the root.
    seeks_collapse = jnp.isfinite(last.root.scale) & jnp.isinf(known.high) & ~known.blocked
    rise = jnp.maximum(last.stride, seeks_collapse * _REACH * criteria.half)
    halfway_up = (jnp.minimum(known.high, criteria.ceiling) - up_from) / 2
    halfway_down = (down_from - jnp.maximum(known.low, 0.0)) / 2
    up = up_from + jnp.minimum(jnp.minimum(rise, criteria.longest_stride * trial.mu), halfway_up)
    down = down_from - jnp.minimum(last.stride, halfway_down)
    growth = jnp.where(rise > _LONG_STRIDE * trial.mu, 2, 4)
    return Proposal(jnp.where(upward, up, down), rise * growth, last.root)


def _at_root(last: Proposal, known: Bracket, trial: Trial, criteria: Criteria) -> Proposal:
    """Above the root by its likely error, since only collapses have an order parameter."""
    width = 2 * criteria.half  # of a finished bracket
    root, error = extend(
        last.root, trial.mu, trial.order_parameter, trial.tangent, criteria.exponent, 2 * width
    )
    error = jnp.maximum(error, criteria.half)
    # Once a collapse is that close to the root, a dispersal one width below it would finish.
    closing = known.high - root.mu_c < 2 * width
    mu = jnp.where(closing, known.high - width, root.mu_c + error)
    return Proposal(jnp.maximum(mu, known.low + width), 2 * error, root)


def _is_credible(
    new: Proposal, last: Proposal, known: Bracket, trial: Trial, criteria: Criteria, refining: Flag
) -> Flag:
    """Whether to go to the root. Without an order parameter it is NaN, and so is not."""
    mu_c, jump = new.root.mu_c, jnp.abs(new.mu - trial.mu)
    # A root a little below the bracket says that the threshold is at that end.
    root_fits_bracket = (mu_c > jnp.maximum(known.low, 0) - new.stride / 2) & (mu_c < known.high)
    can_be_run = (new.mu > 0) & (new.mu < jnp.minimum(known.high, criteria.ceiling))
    # If the last root proved too high, a shorter step than the stride is not believed.
    last_was_too_high = trial.above & (trial.mu < last.root.mu_c)
    creeping = last_was_too_high & (trial.mu - new.mu < last.stride)
    rounds_allowed = jnp.where(known.closed, MOST_ROUNDS // 4, _ESTIMATES_WITHOUT_BRACKET)
    # A finer grid moves the threshold a little, whatever the order parameter says.
    near_last_grid = known.closed | ~refining | (jump < _FURTHEST * last.stride)
    modest = near_last_grid & (jump < _LONGEST_JUMP * trial.mu)
    still_useful = (known.rounds < rounds_allowed) & ~known.blocked & ~creeping
    return root_fits_bracket & can_be_run & modest & still_useful


def next_aim(
    last: Proposal, known: Bracket, trial: Trial, criteria: Criteria, first: Flag, refining: Flag
) -> Proposal:
    """After the `first` trial of a search or a later one; `refining` if a coarser grid is done."""
    stride, aimed = _stride(last, known, trial, criteria), _at_root(last, known, trial, criteria)
    # The first run is too far out for its tangent to be believed over the guess.
    aimed = aimed._replace(mu=jnp.maximum(aimed.mu, jnp.where(first, stride.mu, -jnp.inf)))
    # Even a stride remembers the collapse, as one end of the next secant.
    resolved = trial.status == Status.OK
    noted = last.root._replace(mu=trial.mu, L=trial.order_parameter)
    has_order_parameter = resolved & jnp.isfinite(trial.order_parameter)
    stride = stride._replace(root=select(has_order_parameter, noted, last.root))
    credible = resolved & _is_credible(aimed, last, known, trial, criteria, refining)
    return select(credible, aimed, stride)
