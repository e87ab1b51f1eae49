"""The classical Runge-Kutta step, driven by diffrax."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import diffrax
import jax
import numpy as np

from pbhjax._types import Scalar

Y = TypeVar("Y")


class RK4(diffrax.AbstractSolver):
    """The classical Runge-Kutta step. Its stages are a loop, so they compile once."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, None, dict[str, Any], None, Any]:
        dt = terms.contr(t0, t1)

        def shifted(y: Any, slope: Any, share: Scalar) -> Any:
            return jax.tree.map(lambda a, b: a + share * dt * b, y, slope)

        def stage(carry: tuple[Any, Any], row: Any) -> tuple[tuple[Any, Any], None]:
            (y, total), (now, ahead, weight) = carry, row
            slope = terms.vf(t0 + now * dt, y, args)
            return (shifted(y0, slope, ahead), shifted(total, slope, weight)), None

        tableau = np.array([[0, 0.5, 0.5, 1], [0.5, 0.5, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])
        (_, y1), _ = jax.lax.scan(stage, (y0, y0), tuple(tableau))
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def integrate(rate: Callable[[Any, Y], Y], start: Y, steps: int) -> Y:
    """Take unit steps of dy/di = rate(i, y).

    Constant limits let diffrax make its checks while tracing. Traced ones would each be a
    call to the host, which a program exported for a GPU cannot hold.
    """
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda index, y, _: rate(index, y)),
        RK4(),
        t0=0.0,
        t1=float(steps),
        dt0=1.0,
        y0=start,
        max_steps=steps,
        adjoint=diffrax.ForwardMode(),
        throw=False,
    )
    return jax.tree.map(lambda saved: saved[0], solution.ys)
