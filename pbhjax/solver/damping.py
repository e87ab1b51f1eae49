"""Constraint damping: draw R, U and Γ toward the constraints, where violations would grow.

A violation stands still in the fluid and feels gravity without pressure. It therefore grows
in a collapsing core, where shocks leave ripples, and in the slow inflow around a hole.
Elsewhere the evolution is free, so the constraints there keep the record of all errors.

With ⟨·⟩ for the average over the volume within R, `physics/constraints.py` gives for a fluid

    u = ⟨k⟩        g (1 + Γ) = [⟨δρ/ρ⟩ - u (2 + u)]/ε²        R = ∫ Γ ds
"""

import jax
import jax.numpy as jnp

from pbhjax.physics.constraints import expansion_source, mass_source
from pbhjax.physics.equations import Fields
from pbhjax.solver.slices import View

# Before excision, the damping reaches this share of the core's size. With less, ripples outside
# it still end the run.
_REACH = 0.5
# The share of a violation that one regrid removes. At a tenth of this, small holes are lost.
_RATE = 0.5
# Near a throat the Hamiltonian constraint does not determine Γ.
_LEAST_GAMMA = 0.2


def damp_constraints(view: View) -> Fields:
    """The fields, moved part of the way to what the constraints give from ρ, K and B."""
    f, excised, eps2 = view.f, view.now.excised, view.flrw.epsilon**2
    # The integrals give the volume, and the sums of k and of δρ/ρ over it. After excision they
    # start from what lies inside the grid's inner end.
    given = f, view.stress, view.flrw.epsilon
    sources = [f.R**2 * view.Gamma, expansion_source(*given), mass_source(*given), view.Gamma]
    excess = eps2 * view.compaction / f.R**2
    at_edge = jnp.stack([jnp.ones_like(f.u), f.u, excess])[:, :1, :1] * view.inner**3 / 3
    sums = view.domains.integral(jnp.stack(sources), f.B)
    enclosed, radius = at_edge + sums[:3], view.inner + sums[3]
    at_centre = jnp.stack([f.k, view.stress.rho - 1])
    u, contrast = jnp.where(f.R > 1e-20, enclosed[1:] / enclosed[0], at_centre)

    share = _RATE * jnp.where(excised, 1.0, jnp.exp(-((view.s / (_REACH * view.core)) ** 4)))
    share = jax.lax.stop_gradient(jnp.where(view.domains.active, share, 0.0))
    # Where that share is negligible, even a NaN in the target must not enter.
    acting = share > 1e-12
    u = f.u + jnp.where(acting, share * (u - f.u), 0.0)
    # The second constraint gives g by one Newton step, mismatch/2Γ, which fades out near a throat.
    mismatch = (contrast - u * (2 + u)) / eps2 - f.g * (1 + view.Gamma)
    gain = jnp.clip(view.Gamma / _LEAST_GAMMA - 1, 0.0, 1.0) / (
        2 * jnp.maximum(view.Gamma, _LEAST_GAMMA)
    )
    g = f.g + jnp.where(acting, share * gain * mismatch, 0.0)
    R = f.R + jnp.where(excised, share * (radius - f.R), 0.0)
    return f._replace(R=R, u=u, g=g)
