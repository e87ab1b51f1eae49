"""The lapse A, which keeps the slices comoving with the perfect fluid: A′/A = -P′/(ρ + P).

P is the fluid's pressure with its viscous part, χ (ρ + p). Without that part, ln A is a function of
the density, which the equation of state gives (`FluidState.log_lapse`).
"""

import jax.numpy as jnp

from pbhjax._jax.types import Nodal
from pbhjax.numerics.domains import Domains
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.interface import Lapse


def with_heating(
    domains: Domains, f: Fields, log_lapse: Nodal, d_slope: Nodal, chi: Nodal
) -> tuple[Nodal, Nodal]:
    """ln A with the part that is no function of ρ and χ; and by how much that lowers its slope.

    That part is an integral from far outside, where it is 0.
    """
    heating = d_slope * chi / (1 + chi)
    inside = domains.integral(heating, f.B, odd=True)
    return log_lapse + inside[-1, -1] - inside, heating


def lapse_of(domains: Domains, f: Fields, slopes: Fields, log_lapse: Nodal, slope: Nodal) -> Lapse:
    """From ln A and its slope. `slopes` are those of the fields."""
    laplacian = domains.derivative(slope, f.B, odd=True) + slope * (slope + 2 * slopes.R / f.R)
    return Lapse(jnp.exp(log_lapse), slope, laplacian)
