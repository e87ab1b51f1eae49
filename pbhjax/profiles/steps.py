"""The derivative that autodiff misses where a parameter moves a step in P(k).

To autodiff, `jnp.where(k < k_c, P, 0)` does not depend on k_c. Yet as the step moves, the power
under it enters every sum over modes. So the steps are found by bisection, before and after a tiny
change of each parameter, and the nearest mode gains what they sweep over.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from pbhjax._types import Scalar, Values

# So many of the most abrupt intervals are searched. Each step takes three of them.
_MOST_STEPS = 384
# These halvings narrow any interval between two modes to rounding.
_HALVINGS = 44
# Of a parameter, relatively. It moves a step by far more than rounding, and less than one interval.
_NUDGE = 1e-7
# A change of P by less than this share of its largest value is rounding, and no step.
_LEAST_STEP = 1e-9


def _power(spectrum: Any, along: Values) -> Values:
    """P W², at these shares of the range of ln k."""
    low, high = jnp.log(spectrum.span)
    return spectrum._weighted(low + along * (high - low))


def _bisected(spectrum: Any, left: Values, right: Values) -> tuple[Values, Values]:
    """Where P changes fastest in each interval, and by how much it falls across that point."""

    def halve(_: int, ends: tuple[Values, Values]) -> tuple[Values, Values]:
        middle = (ends[0] + ends[1]) / 2
        first, centre, last = _power(spectrum, jnp.stack([ends[0], middle, ends[1]]))
        in_first_half = jnp.abs(centre - first) > jnp.abs(last - centre)
        return jnp.where(in_first_half, ends[0], middle), jnp.where(in_first_half, middle, ends[1])

    left, right = jax.lax.fori_loop(0, _HALVINGS, halve, (left, right))
    return (left + right) / 2, _power(spectrum, left) - _power(spectrum, right)


@jax.custom_jvp
def with_moving_steps(weights: Values, spectrum: Any, along: Values) -> Values:
    """The `weights`, whose first ones belong to the even steps `along`, with whole derivatives."""
    return weights


def _rule(primals: Any, changes: Any) -> tuple[Values, Values]:
    weights, (spectrum, along) = primals[0], jax.lax.stop_gradient(primals[1:])
    leaves, structure = jax.tree.flatten(spectrum)
    moved = {i: c for i, c in enumerate(jax.tree.leaves(changes[1])) if type(c) is not SymbolicZero}
    change = jnp.zeros_like(weights) if type(changes[0]) is SymbolicZero else changes[0]
    if not moved:
        return weights, change

    power, spacing = _power(spectrum, along), along[1] - along[0]
    rises = jnp.pad(jnp.diff(power), 1, "edge")
    abruptness = jnp.abs(jnp.diff(rises, 2))
    _, where = jax.lax.top_k(abruptness, min(_MOST_STEPS, len(abruptness)))
    place, fall = _bisected(spectrum, along[where], along[where + 1])
    fall = jnp.where(jnp.abs(fall) > _LEAST_STEP * power.max(), fall, 0.0)

    point, unravel = ravel_pytree({i: leaves[i] for i in moved})

    def speed(direction: Values, nudge: Scalar) -> Values:
        def place_at(shift: Scalar) -> Values:
            values = dict(enumerate(leaves)) | unravel(point + shift * direction)
            there = structure.unflatten([values[i] for i in range(len(leaves))])  # type: ignore[attr-defined]
            return _bisected(there, place - spacing / 2, place + spacing / 2)[0]

        return (place_at(nudge) - place_at(-nudge)) / (2 * nudge)

    nudges = _NUDGE * jnp.where(jnp.isfinite(point) & (point != 0), jnp.abs(point), 1.0)
    speeds = jax.vmap(speed)(jnp.eye(len(point)), nudges)
    swept = fall * jnp.log(spectrum.span[1] / spectrum.span[0]) * (ravel_pytree(moved)[0] @ speeds)
    share = (place - along[where]) / spacing
    return weights, change.at[where].add((1 - share) * swept).at[where + 1].add(share * swept)


with_moving_steps.defjvp(_rule, symbolic_zeros=True)
