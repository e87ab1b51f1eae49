"""Calculus on a chain of Chebyshev domains that share their end nodes.

Arrays have a fixed number of domains, of which the first `used` are in use, so that one
compilation serves several resolutions. Every operation costs O(domains).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from pbhjax._jax.types import Count, Flag, Nodal, Scalar, Values
from pbhjax.numerics import chebyshev
from pbhjax.numerics.chebyshev import NodeMap


class Domains(NamedTuple):
    """The layout of a grid. Lengths are passed separately, as `stretch` = ds/dx."""

    node_map: NodeMap
    folded: Bool[Array, "domain 1"]
    active: Bool[Array, "domain 1"]
    used: Count

    @staticmethod
    def build(capacity: int, used: Count, has_centre: Flag) -> "Domains":
        index = jnp.arange(capacity)[:, None]
        folded = (index == 0) & has_centre
        pairs = zip(chebyshev.node_map(True), chebyshev.node_map(False), strict=True)
        node_map = NodeMap(*(jnp.where(folded, a, b) for a, b in pairs))
        return Domains(node_map, folded, index < used, used)

    def derivative(self, values: Nodal, stretch: Nodal, odd: bool | np.ndarray = False) -> Nodal:
        """d/ds of continuous values, made continuous across the joins."""
        g = self.node_map
        factor = jnp.where(odd, g.odd_factor, 1.0)
        values = values / factor
        slope = (values @ chebyshev.DERIVATIVE) * (g.dxi_dx * factor)
        slope = (slope + jnp.where(odd, g.odd_slope * values, 0.0)) / stretch

        weight = g.end_weight * stretch
        inside, outside = weight[:-1, -1:], weight[1:, :1]
        jump = slope[..., 1:, :1] - slope[..., :-1, -1:]
        jump = jnp.where(self.active[1:], jump / (inside + outside), 0.0)
        zero = jnp.zeros_like(jump[..., :1, :])
        at_outer = jnp.concatenate([jump * outside, zero], axis=-2)
        at_inner = jnp.concatenate([zero, jump * inside], axis=-2)
        return slope + at_outer * jnp.where(odd, g.lift_odd, g.lift_even) - at_inner * g.lift_inner

    def integral(self, values: Nodal, stretch: Nodal, odd: bool = False) -> Nodal:
        """∫ values ds from the inner end; constant beyond the domains in use."""
        values = jnp.where(self.active, values * stretch, 0.0)
        if odd:
            local = (values / self.node_map.dxi_dx) @ chebyshev.INTEGRAL
        else:
            both: Nodal = values @ np.hstack([chebyshev.FOLDED_INTEGRAL, chebyshev.INTEGRAL])
            local = jnp.where(
                self.folded, both[..., : chebyshev.NODES], both[..., chebyshev.NODES :]
            )
        totals = local[..., -1:]
        return local + (jnp.cumsum(totals, axis=-2) - totals)

    @property
    def weights(self) -> Nodal:
        """Of the quadrature ∫ f dx over each domain."""
        return jnp.where(self.folded, chebyshev.FOLDED_INTEGRAL[:, -1], chebyshev.INTEGRAL[:, -1])

    def outermost(self, values: Nodal) -> Scalar:
        """The value at the outer end."""
        return values[self.used - 1, -1]

    def nodes(self, edges: Float[Array, " edge"], offset: Scalar) -> tuple[Nodal, Nodal]:
        """Positions s and ds/dx of the nodes between the domains' edges.

        Plain domains are linear in ln(s + offset), in which power laws converge fast.
        """
        x, start = self.node_map.x, edges[:-1, None] + offset
        lengths = jnp.diff(edges)[:, None]
        rate = jnp.log1p(lengths / start) / 2
        grown = start * jnp.expm1(rate * (1 + x))
        positions = jnp.where(self.folded, lengths * x, edges[:-1, None] + grown)
        return positions, jnp.where(self.folded, lengths, rate * (start + grown))


class Walled(Domains):
    """Domains that end at a mirror, where even functions have no slope. None may be spare."""

    def derivative(self, values: Nodal, stretch: Nodal, odd: bool | np.ndarray = False) -> Nodal:
        """The wall is a join with the grid's mirror image, so it too keeps the derivative skew."""
        slope = super().derivative(values, stretch, odd)
        last = np.arange(len(self.folded))[:, None] == len(self.folded) - 1
        at_wall = slope[..., -1:, -1:] * self.node_map.lift_even
        return slope - jnp.where(last & np.logical_not(odd), at_wall, 0.0)


def joined(values: Nodal) -> Values:
    """One row from the centre out, in which the node that two domains share comes once."""
    return jnp.concatenate([values[0, :1], values[:, 1:].ravel()])


def split(values: Values) -> Nodal:
    """The inverse of `joined`."""
    inside = values[:-1].reshape(-1, chebyshev.NODES - 1)
    return jnp.column_stack([inside, jnp.append(inside[1:, 0], values[-1])])
