"""The edges of a run that goes on: inside the hole, and ahead of all sound."""

import jax.numpy as jnp

from pbhjax._types import Flag, Scalar
from pbhjax.evolution.slices import View
from pbhjax.spectral import series

# The edge stands where 2M/R has this value. Nearer to 1 the horizon can slip off the grid;
# deeper in, the gradients are steeper and the steps shorter.
_DEPTH = 1.25


def outer_edge(view: View) -> Scalar:
    """The proper length at which the grid should end, in space that is still flat."""
    sound = view.domains.outermost(view.matter.sound_speed)
    travelled = 2 * sound * view.flrw.epsilon / (1 + 3 * view.flrw.w)
    missing = (view.problem.extent + 1.3 * travelled) / view.domains.outermost(view.r) - 1
    return view.outer + jnp.maximum(missing, 0.0) * view.domains.outermost(view.f.R)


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
