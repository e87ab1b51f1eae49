"""Newton's method with a fixed number of passes, as compiled code needs it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Values

# From x to the residual there and its slope, elementwise.
Equation = Callable[[Values], tuple[Values, Values]]


def newton_step(equation: Equation, x: Values, longest: Any = None) -> Values:
    """One pass, which moves no further than `longest`."""
    residual, slope = equation(x)
    step = residual / slope
    return x - (step if longest is None else jnp.clip(step, -longest, longest))


def newton(equation: Equation, start: Values, passes: int, longest: Any = None) -> Values:
    """The root. Derivatives go through every pass, and so are right to any order."""
    return jax.lax.fori_loop(0, passes, lambda _, x: newton_step(equation, x, longest), start)
