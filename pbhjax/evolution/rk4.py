"""The classical Runge-Kutta method."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from pbhjax._types import Count, Scalar, Values


def integrate(rate: Callable[[Scalar, Values], Values], start: Values, steps: int) -> Values:
    """Take unit steps of dy/di = rate(i, y).

    All stages are one loop, so they compile once. Its length is known, so an accelerator runs it
    without asking the host whether to go on.
    """

    def stage(index: Count, carry: tuple[Values, Values, Values]) -> tuple[Values, Values, Values]:
        (begun, y, total), part = carry, index % 4
        slope = rate(index // 4 + (part + 1) // 2 / 2, y)
        total += slope * jnp.where((part == 0) | (part == 3), 1 / 6, 1 / 3)
        y = jnp.where(part == 3, total, begun + slope * jnp.where(part == 2, 1.0, 0.5))
        return jnp.where(part == 3, total, begun), y, total

    return jax.lax.fori_loop(0, 4 * steps, stage, (start, start, start))[2]
