"""The classical Runge-Kutta method."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from pbhjax._jax import placement

Y = TypeVar("Y")
# For each stage: its time, where the next one starts, and its weight.
_TABLEAU = np.array([[0, 0.5, 0.5, 1], [0.5, 0.5, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])


def step(rate: Callable[[Any, Y], Y], start: Y) -> tuple[Y, Y]:
    """One unit step of dy/di = rate(i, y) from i = 0, and the slopes of its four stages.

    On a CPU the stages are a loop, so they compile once. An accelerator needs half as many kernels
    without it.
    """

    def shifted(y: Y, slope: Y, share: Any) -> Y:
        return jax.tree.map(lambda a, b: a + share * b, y, slope)

    def stage(carry: tuple[Y, Y], row: Any) -> tuple[tuple[Y, Y], Y]:
        (y, total), (now, ahead, weight) = carry, row
        slope = rate(now, y)
        return (shifted(start, slope, ahead), shifted(total, slope, weight)), slope

    unroll = placement.has_accelerator()
    (_, end), slopes = jax.lax.scan(stage, (start, start), tuple(_TABLEAU), unroll=unroll)
    return end, slopes


def integrate(rate: Callable[[Any, Y], Y], start: Y, steps: int) -> Y:
    """Take a known number of unit steps, which an accelerator does without asking the host."""

    def onward(index: Any, y: Y) -> Y:
        return step(lambda share, y: rate(index + share, y), y)[0]

    return jax.lax.fori_loop(0, steps, onward, start)
