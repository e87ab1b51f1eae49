"""The lapse A, which keeps the slices comoving with the perfect fluid: A′/A = -P′/(ρ + P).

P is the fluid's pressure with its viscous part, χ (ρ + p). Integrating inward from flat space,

    ln A = ln A₀(ρ) - ln(1 + χ) + ∫ χ/(1 + χ) d′ ds

The equation of state gives A₀ (`FluidState.log_lapse`). The integral runs from here to the outer
edge, and is the *heating* by shocks. A weightless fluid may also feel a drag, which adds to it.
"""

import jax.numpy as jnp

from pbhjax._jax.types import Nodal
from pbhjax.numerics.domains import Domains
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.interface import Lapse


def with_heating(
    domains: Domains, f: Fields, log_lapse: Nodal, d_slope: Nodal, chi: Nodal, drag: Nodal | None
) -> tuple[Nodal, Nodal]:
    """ln A with the integral added; and its integrand, which lowers the slope of ln A."""
    heating = d_slope * chi / (1 + chi)
    if drag is not None:
        heating += drag
    inside = domains.integral(heating, f.B, odd=True)
    return log_lapse + inside[-1, -1] - inside, heating


def lapse_of(domains: Domains, f: Fields, slopes: Fields, log_lapse: Nodal, slope: Nodal) -> Lapse:
    """From ln A and its slope. `slopes` are those of the fields."""
    laplacian = domains.derivative(slope, f.B, odd=True) + slope * (slope + 2 * slopes.R / f.R)
    return Lapse(jnp.exp(log_lapse), slope, laplacian)
