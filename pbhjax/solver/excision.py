"""Excision: once a hole has formed, the grid begins inside its horizon, where no signal escapes.

Each regrid puts the `inner_edge` at a fixed depth. In between, that edge moves outward through the
infalling fluid at its `speed`, as fast as any signal, so it needs no boundary condition.
"""

import jax.numpy as jnp

from pbhjax._jax.types import Flag, Nodal, Scalar
from pbhjax.numerics import series
from pbhjax.solver.outer_edge import SUPERSONIC
from pbhjax.solver.slices import View

# The edge stands where 2M/R has this value. Nearer to 1 the horizon can slip off the grid;
# deeper in, the gradients are steeper and the steps shorter.
_DEPTH = 1.25
# The grid's inner end moves outward through the fluid at this share of the speed that would hold
# its areal radius. That radius thus falls slowly, and the next regrid can put it back; no regrid
# could recover what a rise had lost.
_HOLDING = 0.98


def inner_edge(view: View) -> tuple[Scalar, Flag]:
    """The proper length at which the grid should begin, and whether that excises the centre.

    The edge is a root, so it carries a tangent. Without one the tangent's edge would fall
    into the hole, and grow exponentially.
    """
    depth = jnp.where(view.U < 0, view.compactness - _DEPTH, -1.0)
    xi, found = series.roots(view.domains, depth, rising=False, of=view.compactness - _DEPTH)
    s = jnp.sqrt(jnp.maximum(series.evaluate(series.expand(view.s**2), xi), 1e-200))
    deep = found.any()
    return jnp.where(deep, jnp.max(jnp.where(found, s, 0.0)), view.inner), view.now.excised | deep


def speed(view: View, A: Nodal) -> Scalar:
    """Of the inner edge through the fluid, as ds/dn over ε; 0 while the grid has its centre.

    It keeps almost to its areal radius, where accretion is steady. It is never faster than light,
    so it stays inside the horizon.
    """
    signal = view.speed[0, 0]
    infall = jnp.minimum(-_HOLDING * view.U[0, 0] / jnp.maximum(view.Gamma[0, 0], 1e-3), 1.0)
    supersonic = jnp.minimum(SUPERSONIC * signal, (1 + signal) / 2)
    return jnp.where(view.now.excised, A[0, 0] * jnp.maximum(supersonic, infall), 0.0)
