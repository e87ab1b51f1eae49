"""The error of a threshold: its bracket, its shift from the grid before, and any shock's bias."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from pbhjax._jax.types import Count, Flag, Scalar
from pbhjax.collapse.search.bracket import Bracket, Criteria
from pbhjax.solver.settings import LADDER

# The finer level's error is at most this times its distance from the coarser one, provided
# that it is at least 1.7 times more accurate.
_SAFETY = 1.5
# A threshold errs by up to a third of its runs' constraint violation. Where that could exceed
# the tolerance, the shift between levels is not believed to shrink faster than _FASTEST.
ROUGH, _FASTEST = 3.0, 4.0
# A strong shock weakens by up to a sixth on finer grids, which takes this factor off its bias.
_EASING = 1.7


def of_bracket(
    known: Bracket, level: Count, brackets: Float[Array, "level 2"], tol: Scalar
) -> Scalar:
    """The error of this level's bracket, from the `brackets` of those before; NaN if none."""
    # The brackets of the last grid, and of the one before that.
    before, earlier = (jnp.where(level >= n, brackets[level - n], jnp.nan) for n in (1, 2))
    width, shift = known.high - known.low, jnp.abs((known.low + known.high) / 2 - before.mean())
    # In rough flow two levels can agree by accident, so a third must show the trend: the gap
    # between those two brackets, shrunk as much as one refinement can.
    trend = jnp.maximum(jnp.maximum(before[0] - earlier[1], earlier[0] - before[1]), 0.0) / _FASTEST
    trend = jnp.where(jnp.isfinite(earlier.sum()), trend, jnp.inf)
    shift = jnp.where(known.constraint > ROUGH * tol, jnp.maximum(shift, trend), shift)
    # This grid's threshold lies within half its width of the middle. The true shift between the two
    # grids may exceed that of their middles by half of each width. That worst case counts once,
    # without the factor of safety.
    from_brackets = width / 2 + (width + before[1] - before[0]) / 2
    from_grids = from_brackets + _SAFETY * shift
    # On coarse grids a shock's width and its ripples err in opposite directions, so grids can agree
    # better than either is right. The bias from that width is therefore a floor.
    return jnp.maximum(from_grids, width / 2 + known.bias)


def is_out_of_reach(known: Bracket, level: Count, criteria: Criteria) -> Flag:
    """Whether even the finest grid will miss the tolerance, so that refining only costs time."""
    finer = jnp.asarray(LADDER)[criteria.last_level] / jnp.asarray(LADDER)[level]
    # The bias falls at best as the points to the power 1.5, and its lasting part as the points.
    # Both tests leave room for a shock that weakens: the first a factor of 2, the second _EASING.
    least = known.lasting_bias / finer / _EASING + criteria.half
    return (known.bias / finer**1.5 > 2 * criteria.tol) | (least > criteria.tol)
