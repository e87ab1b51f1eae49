"""A scalar field that moves through the fluid: its stress, and the Klein-Gordon equation.

φ is in reduced Planck masses, so that ρ_b = 3H². With Π = φ̇/A and Φ = φ′/B,

    ρ = (Π² + Φ²)/2 + V        p_radial = ρ - 2V        p_tangential = ρ - 2V - Φ²        flux = -ΠΦ

    φ̇ = A Π                    Π̇ = A K Π + (A R² Φ)′/(B R²) - A dV/dφ

As for the geometry, the evolved fields vanish in the background: `phi` is φ - φ_b, and `Pi` is
Π/H - dφ_b/dn.
"""

from abc import abstractmethod
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Flag, Jet, Scalar, ScalarLike, Values
from pbhjax.physics.equations import Fields
from pbhjax.physics.initial_data import uniform_expansion
from pbhjax.physics.matter.fits import Fits
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.interface import Fieldset, Geometry, Lapse, MatterField, Stress
from pbhjax.physics.matter.law import Law

# A hole in a rolling field gains Ṁ = 4π R² φ̇² (arXiv:astro-ph/9905303), which is this d(1/M)/dH.
ACCRETION_SLOPE = 2.0
# Of a massless field (gr-qc/9604019).
CRITICAL_EXPONENT = 0.374
# Critical collapse of a field keeps a compaction above 0.24 between its echoes. Half of that.
DISPERSAL_LEVEL = 0.12


class KleinGordon(Fluid):
    """The base of `ScalarField`, `Mixture` and `Isocurvature`. Each is its own component."""

    fields: ClassVar[dict[str, MatterField]]

    @abstractmethod
    def background_field(self, n: Scalar) -> tuple[Scalar, Scalar]:
        """φ_b, which is 0 at t_H, and dφ_b/dn."""

    @abstractmethod
    def own_fits(self, of_fluid: Fits, n: Scalar) -> Fits:
        """In place of those that a fluid with this background would have."""

    def potential_energy(self, phi: Values, at: Geometry) -> Values:
        """V/H², at this departure of the field from its background."""
        return jnp.zeros_like(phi)

    def can_linger(self, values: Fieldset, at: Geometry) -> Flag:
        """Where a potential could hold the field together, after all waves have left."""
        return jnp.array(False)

    @property
    def other_matter(self) -> tuple[Any, ...]:
        return (self,)

    @property
    def scalar_field(self) -> Any:
        return self

    def _velocity(self, values: Fieldset, at: Geometry) -> Values:
        """Π/H."""
        return self.background_field(at.n)[1] + values["Pi"]

    def stress(self, values: Fieldset, at: Geometry) -> Stress:
        velocity, gradient = self._velocity(values, at), at.epsilon * at.slope(values["phi"])
        kinetic, of_gradient = velocity**2 / 6, gradient**2 / 6
        potential = self.potential_energy(values["phi"], at) / 3
        return Stress(
            rho=kinetic + of_gradient + potential,
            flux=-velocity * gradient / 3,
            p_radial=kinetic + of_gradient - potential,
            p_tangential=kinetic - of_gradient - potential,
        )

    def rates(self, values: Fieldset, at: Geometry, lapse: Lapse) -> Fieldset:
        phi, velocity = values["phi"], self._velocity(values, at)
        (_, rolling), (_, slowing) = jax.jvp(self.background_field, (at.n,), (jnp.ones(()),))
        slope = at.slope(phi)
        laplacian = at.slope(slope, odd=True) + slope * (2 * at.Gamma / at.R + lapse.slope)
        force = -jax.grad(lambda phi: self.potential_energy(phi, at).sum())(phi)
        friction = 3 * (1 + at.k) * velocity
        acceleration = lapse.A * (at.epsilon**2 * laplacian + force - friction)
        deceleration = 1.5 * (1 + at.w)  # -d ln H/dn
        return {
            "phi": lapse.A * velocity - rolling,
            "Pi": acceleration + deceleration * velocity - slowing,
        }

    def fastest_speed(self, values: Fieldset, at: Geometry) -> Any:
        return 1.0

    def with_background(self, values: Fieldset, law: Law, n: Scalar) -> Fieldset:
        """φ and Π themselves, as a `State` has them."""
        phi, rolling = self.background_field(n)
        return {"phi": phi + values["phi"], "Pi": law.hubble(n) * (rolling + values["Pi"])}

    def without_background(self, values: Fieldset, law: Law, n: Scalar) -> Fieldset:
        """The inverse."""
        phi, rolling = self.background_field(n)
        return {"phi": values["phi"] - phi, "Pi": values["Pi"] / law.hubble(n) - rolling}


class RollingField(KleinGordon, Law):
    """A field that is part of the background, and so shares in the curvature perturbation."""

    fields: ClassVar[dict[str, MatterField]] = {
        "phi": MatterField(grows=True),
        "Pi": MatterField(grows=True),
    }

    def law(self, horizon_mass: ScalarLike = jnp.nan) -> Law:
        return self

    def initial_fields(self, r: Values, profile: Jet, law: Law, n: Scalar, exact_k: Flag) -> Fields:
        """The field is uniform. Its Π is compressed like the entropy of a fluid with w = 1."""
        f = uniform_expansion(r, profile, self.background(n))
        Pi = self.background_field(n)[1] * jnp.expm1(f.d)
        return f._replace(matter=f.matter | {"phi": jnp.zeros_like(r), "Pi": Pi})
