"""Splines as JAX evaluates them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Values


class Piecewise(NamedTuple):
    """A piecewise polynomial of the argument alone: its coefficients carry no derivative."""

    breaks: Float[Array | np.ndarray, " piece"]
    coefficients: Float[Array | np.ndarray, "piece power"]  # highest power first

    @staticmethod
    def of(spline: Any) -> "Piecewise":
        """From a `scipy.interpolate.PPoly`."""
        used = np.diff(spline.x) > 0
        return Piecewise(spline.x[:-1][used], np.ascontiguousarray(spline.c.T[used]))

    def __call__(self, x: Values, uniform: bool = False) -> Values:
        breaks, coefficients = map(jnp.asarray, jax.lax.stop_gradient(self))
        if uniform:
            index = jnp.floor((x - breaks[0]) / (breaks[1] - breaks[0])).astype(int)
        else:
            index = jnp.searchsorted(breaks, x) - 1
        index = jnp.clip(index, 0, len(breaks) - 1)
        offset, total = x - breaks[index], jnp.zeros_like(x)
        for power in range(coefficients.shape[1]):
            total = total * offset + coefficients[index, power]
        return total
