"""The Misner-Sharp equations with K, in variables where flat FLRW stands still.

Units: r_m = 1, and a = H = 1 at t_H. Time is n = ln a, ε = 1/(aH), and a prime is the
derivative along proper length divided by a: f′ = (a/B) ∂f/∂r.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Scalar, Values
from pbhjax.physics.matter.interface import Fieldset, Geometry, Lapse, MatterField, Stress
from pbhjax.physics.matter.law import Background

# How the solver treats the geometry's fields. B belongs to the grid, and is set by each regrid.
GEOMETRY_FIELDS = {
    "R": MatterField(odd=True),
    "u": MatterField(grows=True),
    "k": MatterField(grows=True),
    "g": MatterField(),
    "label": MatterField(),
}


class Fields(NamedTuple):
    """The state of a run: the geometry, and the matter's fields."""

    R: Values  # R/a
    u: Values  # U/(HR) - 1
    k: Values  # -K/(3H) - 1
    g: Values  # (1 - Γ) (a/R)²
    label: Values  # ln(a r/R), which keeps the comoving radius r of each point
    B: Values  # (B/a) dr/dx, for the grid coordinate x
    matter: Fieldset

    @property
    def d(self) -> Values:
        """ln of the perfect fluid's entropy density over the background's."""
        return self.matter["d"]

    @property
    def Gamma(self) -> Values:
        return 1 - self.g * self.R**2

    @property
    def r(self) -> Values:
        return self.R * jnp.exp(self.label)

    def U(self, epsilon: Scalar) -> Values:
        return (1 + self.u) * self.R / epsilon

    def compaction(self, epsilon: Scalar) -> Values:
        """C = 2 (M - M_b)/R."""
        return self.R**2 * (self.u * (2 + self.u) / epsilon**2 + self.g * (1 + self.Gamma))

    def geometry(self, n: Scalar, flrw: Background, slope: Callable[..., Values]) -> Geometry:
        return Geometry(n, *flrw, self.r, self.R, self.u, self.k, self.Gamma, slope)

    def by_name(self) -> dict[str, Values]:
        """All but B."""
        return {name: getattr(self, name) for name in GEOMETRY_FIELDS} | self.matter

    def having(self, changed: dict[str, Values]) -> "Fields":
        """With other values for some of the fields, of either kind."""
        matter = {name: changed.get(name, value) for name, value in self.matter.items()}
        return self._replace(matter=matter, **{k: changed[k] for k in changed if k not in matter})

    def stacked(self) -> Values:
        """As one array, whose first axis runs over the fields."""
        return jnp.stack(jax.tree.leaves(self))

    @staticmethod
    def unstacked(y: Any, matter_names: Iterable[str]) -> "Fields":
        R, u, k, g, label, B, *matter = y
        return Fields(R, u, k, g, label, B, dict(zip(sorted(matter_names), matter, strict=True)))


def rates(f: Fields, lapse: Lapse, stress: Stress, flrw: Background, matter: Fieldset) -> Fields:
    """d/dn of each field along the fluid, given those of the `matter` and its summed stress."""
    A, eps2, deceleration = lapse.A, flrw.epsilon**2, 1.5 * (1 + flrw.w)
    rho, flux, p_radial, p_tangential = stress
    transverse, radial = 1 + f.u, 1 + 3 * f.k - 2 * f.u
    growth = A * transverse - 1
    gradient = lapse.slope / f.R

    # Ṙ = A U
    R = f.R * growth
    # U̇ = -A (M/R² + 4π R p_radial) + A′ Γ/B
    gravity = 1.5 * (transverse**2 + p_radial) + eps2 / 2 * f.g * (1 + f.Gamma)
    u = deceleration * transverse + A * (eps2 * gradient * f.Gamma - gravity)
    # K̇ = A [(K + 2U/R)² + 2 (U/R)² + 4π (ρ + p_radial + 2 p_tangential)] - ∇²A
    anisotropy = p_tangential - p_radial
    focusing = radial**2 + 2 * transverse**2 + 1.5 * (rho + 3 * p_radial + 2 * anisotropy)
    k = deceleration * (1 + f.k) + A / 3 * (eps2 * lapse.laplacian - focusing)
    # Γ̇ = A′ U/B + 4π R A flux
    g = -A * gradient * transverse - 2 * f.g * growth
    if flux is not None:
        g -= 1.5 * A * flux / (flrw.epsilon * f.R)
    # Ḃ = -A B (K + 2U/R)
    B = f.B * (A * radial - 1)
    return Fields(R=R, u=u, k=k, g=g, label=-growth, B=B, matter=matter)
