"""The fluid that the slices follow, as a component of the matter."""

from typing import Any, NamedTuple

from pbhjax._jax.types import Values
from pbhjax.physics.matter.interface import Fieldset, Geometry, Lapse, MatterField, Stress
from pbhjax.physics.matter.law import FluidState

# Its one field is d: ln of its entropy density over the background's, or ln(ρ/ρ_b)/(1 + w).
FLUID_FIELDS = {"d": MatterField(grows=True)}


class PerfectFluid(NamedTuple):
    """On one slice."""

    state: FluidState
    chi: Any = 0.0  # the viscous pressure over ρ + p

    def stress(self, values: Fieldset, at: Geometry) -> Stress:
        rho, p = self.state.rho, self.state.p
        pressure = p + self.chi * (rho + p)
        return Stress(rho, None, pressure, pressure)

    def rates(self, values: Fieldset, at: Geometry, lapse: Lapse) -> Fieldset:
        # ρ̇ = A (ρ + P) K
        return {"d": 3 * (1 - lapse.A * (1 + at.k) * (1 + self.chi))}

    def fastest_speed(self, values: Fieldset, at: Geometry) -> Values:
        return self.state.sound_speed
