"""The grid's outer edge. It moves inward faster than any signal, so it needs no condition.

A run that goes on must therefore add flat space at each regrid (`in_flat_space`). One that only
asks whether a hole forms instead cuts the grid down to the collapsing core (`around_core`).
"""

import jax.numpy as jnp

from pbhjax._jax.types import Nodal, Scalar
from pbhjax.solver import diagnostics
from pbhjax.solver.slices import View

# Edges move this much faster than the fastest signal, so that nothing enters.
SUPERSONIC = 1.15
# In units of the speed of light. The outer edge must outrun sound even at w = 1, but one that is
# much faster overtakes a stiff fluid's core.
_FASTEST_EDGE = 1.07
# The cut keeps matter whose entropy density is within exp(-_FALL) of the centre's. At 3 the
# core is lost; much more keeps the shock that opens outside it.
_FALL = 4.9
_CORE_RADII = 2.5
# The cut also drops outflow beyond this Γ. In a stiff fluid it reaches the speed of light, where
# the comoving slices end, long before the density has fallen.
_RUNAWAY = 2.0
# Beside a field, the cut keeps so many radii of the core. Runs that collapse 1e-6 above the
# threshold then never have the edge nearer than 8.
_LIGHT_RADII = 10.0


def speed(view: View, A: Nodal) -> Scalar:
    """Through the fluid, as ds/dn over ε, for the lapse A."""
    return -view.domains.outermost(A * jnp.minimum(SUPERSONIC * view.speed, _FASTEST_EDGE))


def in_flat_space(view: View) -> Scalar:
    """The proper length at which the grid should end, in space that is still flat."""
    fastest = view.domains.outermost(view.speed)
    travelled = 2 * fastest * view.flrw.epsilon / (1 + 3 * view.flrw.w)
    missing = (view.problem.extent + 1.3 * travelled) / view.domains.outermost(view.r) - 1
    return view.outer + jnp.maximum(missing, 0.0) * view.domains.outermost(view.f.R)


def _beyond_light_cone(view: View) -> Scalar:
    """With a scalar field, the cut lies so far out that light from there would come too late."""
    f, near_critical = view.f, diagnostics.near_critical(view)
    kept = jnp.maximum(_LIGHT_RADII * view.core, jnp.max(f.R * near_critical))
    # A fall in density marks a fluid's core only: a field's next echo is fed from further out.
    is_thin = diagnostics.is_mostly_fluid(view) & (f.d < f.d[0, 0] - _FALL)
    is_apart = (view.Gamma > _RUNAWAY) | is_thin
    # A field's peak further out shows no compaction before it enters the horizon.
    alone = view.problem.single | diagnostics.light_has_crossed(view)
    outside = view.domains.active & is_apart & (f.R > kept) & alone
    is_cut = outside.any() | (view.domains.outermost(view.r) < view.problem.taper)
    return jnp.where(is_cut, jnp.min(jnp.where(outside, view.s, view.outer)), in_flat_space(view))


def around_core(view: View) -> Scalar:
    """Where to end the grid while a core collapses. The flow outside it cannot change its fate.

    The goal notes if matter that might still collapse leaves the grid, and is then unresolved.
    """
    if view.problem.contents.scalar_field is not None:
        return _beyond_light_cone(view)
    f, room = view.f, view.fits.core_room
    outside = (
        (f.d < f.d[0, 0] - room * _FALL)
        & (f.R > room * _CORE_RADII * view.core)
        & view.domains.active
    )
    strong = diagnostics.near_critical(view)
    edge = jnp.maximum(jnp.min(jnp.where(outside, view.s, view.outer)), jnp.max(view.s * strong))
    # While a second scale further out could collapse, the core's fate is not the whole answer.
    alone = view.problem.single | ~jnp.any(strong & outside)
    cutting = (1 + f.k[0, 0] < 0) & alone
    runaway = jnp.min(jnp.where(view.domains.active & (view.Gamma > _RUNAWAY), view.s, view.outer))
    return jnp.where(cutting, jnp.minimum(edge, runaway), view.outer)
