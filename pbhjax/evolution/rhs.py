"""The right-hand side on a grid: what `physics/equations.py` needs, from spectral derivatives.

This is the one copy that every run uses. `pbhjax.System` calls it on nodes that stay with the
fluid, and `stepper.py` adds the terms for nodes that move through it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._types import Nodal, Scalar
from pbhjax.evolution.viscosity import Viscosity
from pbhjax.physics.equations import ODD, Fields, Lapse, matter_of, rates
from pbhjax.physics.matter import Background, Law, Matter
from pbhjax.spectral.domains import Domains

_ODD = np.isin(Fields._fields, ODD)[:, None, None]


class Flow(NamedTuple):
    """Everything that the equations need besides the fields themselves."""

    flrw: Background
    matter: Matter
    chi: Nodal  # the viscous pressure over ρ + p
    lapse: Lapse
    slopes: Fields  # along proper length

    def rates(self, f: Fields) -> Fields:
        """d/dn of the fields along the fluid."""
        return rates(f, self.lapse, self.matter, self.chi, self.flrw)


def flow(law: Law, domains: Domains, viscosity: Viscosity | None, n: Scalar, f: Fields) -> Flow:
    """The lapse follows from A′/A = -P′/(ρ + P), for the pressure P with its viscous part."""
    flrw, matter = law.background(n), matter_of(law, n, f)
    log_pressure = jnp.zeros_like(f.d) if viscosity is None else viscosity.log_pressure(f)
    chi = jnp.exp(log_pressure) - 1
    log_lapse = matter.log_lapse - log_pressure
    # B needs no slope, so ln A takes its place in the one product for all fields.
    slopes = Fields(*domains.derivative(jnp.stack(f._replace(B=log_lapse)), f.B, odd=_ODD))
    slope = slopes.B
    if viscosity is not None:
        # A viscous pressure is no function of ρ, so part of ln A is an integral from outside.
        heating = slopes.d * chi / (1 + chi)
        heated = domains.integral(heating, f.B, odd=True)
        log_lapse, slope = log_lapse + heated[-1, -1] - heated, slope - heating
    laplacian = domains.derivative(slope, f.B, odd=True) + slope * (slope + 2 * slopes.R / f.R)
    return Flow(flrw, matter, chi, Lapse(jnp.exp(log_lapse), slope, laplacian), slopes)
