"""The derivative that autodiff misses where a parameter moves a step in P(k).

To autodiff, `jnp.where(k < k_c, P, 0)` does not depend on k_c, and nor does a sigmoid that falls
between two modes. Yet as the step moves, the power under it enters every sum over modes. So the
steps are found by bisection, before and after a tiny change of each parameter. The nearest modes
gain what is swept over by the part of the step that the slope of P at the modes does not show.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from pbhjax._jax.types import Scalar, Values

# So many of the most abrupt intervals are searched. Each step takes three of them.
_MOST_INTERVALS = 384
# These halvings narrow any interval between two modes to rounding.
_HALVINGS = 44
# Of a parameter, relatively. It moves a step by far more than rounding, and less than one interval.
_NUDGE = 1e-7
# An interval holds a step if its rise differs from its neighbours' by this share of itself. A rise
# below the second, over the largest P, is rounding.
_ABRUPT, _LEAST_STEP = 0.2, 1e-9


class Quadrature(NamedTuple):
    """Where P is sampled, as shares of its range of ln k."""

    along: Float[Array, " mode"]  # even steps, for the trapezoid rule
    divided: Int[Array, " interval"]  # the intervals that take the midpoint rule instead
    midpoints: Float[Array, "interval division"]


def _power(spectrum: Any, along: Values) -> Values:
    low, high = jnp.log(spectrum.span)
    return spectrum.windowed_power(low + along * (high - low))


def _halfway(spectrum: Any, left: Values, right: Values) -> Values:
    """Where P is halfway between its values at the ends of each interval."""
    first, last = _power(spectrum, left), _power(spectrum, right)

    def halve(_: int, ends: tuple[Values, Values]) -> tuple[Values, Values]:
        middle = (ends[0] + ends[1]) / 2
        passed = (_power(spectrum, middle) - (first + last) / 2) * jnp.sign(last - first) > 0
        return jnp.where(passed, ends[0], middle), jnp.where(passed, middle, ends[1])

    return jax.lax.fori_loop(0, _HALVINGS, halve, (left, right))[0]


def _hidden_falls(spectrum: Any, modes: Quadrature) -> tuple[Int[Array, " step"], Values]:
    """The intervals that may hold a step, and the fall of P in each that its slopes do not show."""

    def with_slopes(along: Values) -> tuple[Values, Values]:
        power, slopes = jax.jvp(lambda at: _power(spectrum, at), (along,), (jnp.ones_like(along),))
        return power, jnp.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    power, slopes = with_slopes(modes.along)
    rises, mean_slopes = jnp.diff(power), (slopes[1:] + slopes[:-1]) / 2
    mean_slopes = mean_slopes.at[modes.divided].set(with_slopes(modes.midpoints)[1].mean(axis=1))
    abruptness = jnp.abs(jnp.diff(jnp.pad(rises, 1, "edge"), 2))
    is_step = (abruptness > _ABRUPT * jnp.abs(rises)) & (jnp.abs(rises) > _LEAST_STEP * power.max())
    hidden = jnp.where(is_step, mean_slopes * jnp.diff(modes.along) - rises, 0.0)
    _, intervals = jax.lax.top_k(abruptness, min(_MOST_INTERVALS, len(rises)))
    return intervals, hidden[intervals]


@jax.custom_jvp
def with_moving_steps(weights: Values, spectrum: Any, modes: Quadrature) -> Values:
    """The `weights`, whose first ones belong to `modes.along`, with their whole derivatives."""
    return weights


def _rule(primals: Any, changes: Any) -> tuple[Values, Values]:
    weights, (spectrum, modes) = primals[0], jax.lax.stop_gradient(primals[1:])
    leaves, structure = jax.tree.flatten(spectrum)
    moved = {i: c for i, c in enumerate(jax.tree.leaves(changes[1])) if type(c) is not SymbolicZero}
    change = jnp.zeros_like(weights) if type(changes[0]) is SymbolicZero else changes[0]
    if not moved:
        return weights, change

    (intervals, falls), spacing = _hidden_falls(spectrum, modes), modes.along[1] - modes.along[0]
    starts = modes.along[intervals]
    places = _halfway(spectrum, starts, starts + spacing)
    point, unravel = ravel_pytree({i: leaves[i] for i in moved})

    def speed(direction: Values, nudge: Scalar) -> Values:
        def places_at(shift: Scalar) -> Values:
            values = dict(enumerate(leaves)) | unravel(point + shift * direction)
            there = jax.tree.unflatten(structure, [values[i] for i in range(len(leaves))])
            return _halfway(there, places - spacing / 2, places + spacing / 2)

        return (places_at(nudge) - places_at(-nudge)) / (2 * nudge)

    nudges = _NUDGE * jnp.where(jnp.isfinite(point) & (point != 0), jnp.abs(point), 1.0)
    speeds = jax.vmap(speed)(jnp.eye(len(point)), nudges)
    swept = falls * jnp.log(spectrum.span[1] / spectrum.span[0]) * (ravel_pytree(moved)[0] @ speeds)
    share = (places - starts) / spacing
    change = change.at[intervals].add((1 - share) * swept)
    return weights, change.at[intervals + 1].add(share * swept)


with_moving_steps.defjvp(_rule, symbolic_zeros=True)
