"""A jet is a function's values together with its first two derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Jet, Values


def jet(function: Callable[[Values], Values], x: Values) -> Jet:
    """An elementwise function with its first two derivatives."""
    one = jnp.ones_like(x)
    (value, slope), (_, second) = jax.jvp(lambda x: jax.jvp(function, (x,), (one,)), (x,), (one,))
    return value, slope, second
