"""Lagrange interpolation through six nodes of an even grid, which is good to sixth order."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from pbhjax._jax.types import Numbers, Scalar, Values

_OFFSETS = np.arange(-2, 4)  # of the nodes, from the one just below
_FROM_POWERS = np.linalg.inv(np.vander(_OFFSETS.astype(float), increasing=True))


def _weights(fraction: Any) -> Float[Array, "... 6"]:
    """At this fraction of a step. As one product, their derivatives compile quickly."""
    return jnp.stack([fraction**power for power in range(6)], axis=-1) @ _FROM_POWERS


def stencil(position: Values, count: int) -> tuple[Int[Array, "... 6"], Float[Array, "... 6"]]:
    """The nodes and weights for positions on a grid of `count` nodes at unit steps."""
    position = jnp.clip(position, 2, count - 4)
    below = jnp.floor(jax.lax.stop_gradient(position))
    return below.astype(int)[..., None] + _OFFSETS, _weights(position - below)


def binned(position: Values, weights: Values, count: int) -> Float[Array, " node"]:
    """Weights at any positions, shared among the nodes so that sums of smooth functions hold."""
    nodes, shares = stencil(position, count)
    return jnp.zeros(count).at[nodes].add(weights[:, None] * shares)


def _neighbours(values: Any) -> Float[Array, "... node 6"]:
    count = values.shape[-1] - 5
    return jnp.stack([values[..., i : i + count] for i in range(6)], axis=-1)


def from_position(table: Numbers, first: Scalar, count: int) -> Values:
    """So many unit steps along a table's last axis, from a position between its nodes."""
    first = jnp.clip(first, 2, table.shape[-1] - count - 3)
    below = jnp.floor(jax.lax.stop_gradient(first))
    rows = jax.lax.dynamic_slice_in_dim(table, below.astype(int) - 2, count + 5, axis=-1)
    return _neighbours(rows) @ _weights(first - below)


def finer(values: Any, factor: int) -> Values:
    """At `factor` times as many nodes of the last axis. The first two and last three drop out."""
    between = _neighbours(values) @ _weights(np.arange(factor) / factor).T
    return jnp.reshape(between, (*values.shape[:-1], -1))
