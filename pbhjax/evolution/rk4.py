"""The classical Runge-Kutta method."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

Y = TypeVar("Y")
# For each stage: its time, where the next one starts, and its weight.
_TABLEAU = np.array([[0, 0.5, 0.5, 1], [0.5, 0.5, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])


def integrate(rate: Callable[[Any, Y], Y], start: Y, steps: int) -> Y:
    """Take unit steps of dy/di = rate(i, y).

    On a CPU the stages are a loop, so they compile once. An accelerator needs half as many kernels
    without it, and takes a known number of steps without asking the host whether to go on.
    """

    def shifted(y: Y, slope: Y, share: Any) -> Y:
        return jax.tree.map(lambda a, b: a + share * b, y, slope)

    def step(index: Any, begun: Y) -> Y:
        def stage(carry: tuple[Y, Y], row: Any) -> tuple[tuple[Y, Y], None]:
            (y, total), (now, ahead, weight) = carry, row
            slope = rate(index + now, y)
            return (shifted(begun, slope, ahead), shifted(total, slope, weight)), None

        unroll = jax.default_backend() != "cpu"
        return jax.lax.scan(stage, (begun, begun), tuple(_TABLEAU), unroll=unroll)[0][1]

    return jax.lax.fori_loop(0, steps, step, start)
