"""The Misner-Sharp equations with K, in variables where flat FLRW stands still.

Units: r_m = 1, and a = H = 1 at t_H. Time is n = ln a, ε = 1/(aH), and a prime is the
derivative along proper length divided by a: f′ = (a/B) ∂f/∂r.
"""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._types import Scalar, Values
from pbhjax.physics.matter import Background, Law, Matter


class Fields(NamedTuple):
    """One variable for each of the paper's six, and the comoving radius of each point."""

    R: Values  # R/a
    d: Values  # ln of the entropy density over the background's; ln(ρ/ρ_b)/(1+w) at constant w
    u: Values  # U/(HR) - 1
    k: Values  # -K/(3H) - 1
    g: Values  # (1 - Γ) (a/R)²
    label: Values  # ln(a r/R)
    B: Values  # (B/a) dr/dx, for the grid coordinate x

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


ODD = ("R",)  # about the centre
GROWING = ("d", "u", "k")  # as ε², outside the horizon
CARRIED = tuple(name for name in Fields._fields if name != "B")  # B belongs to the grid


def matter_of(law: Law, n: Scalar, f: Fields) -> Matter:
    """What gravity and the sound speed need of the matter fields."""
    return law.matter(n, f.d)


class Lapse(NamedTuple):
    A: Values
    slope: Values  # A′/A
    laplacian: Values  # (A″ + 2 A′ R′/R)/A


def rates(f: Fields, lapse: Lapse, matter: Matter, chi: Values, flrw: Background) -> Fields:
    """d/dn of each field along the fluid. χ (ρ + p) is the viscous pressure."""
    A, eps2, deceleration = lapse.A, flrw.epsilon**2, 1.5 * (1 + flrw.w)
    rho = matter.rho
    pressure = matter.p + chi * (rho + matter.p)
    transverse, radial = 1 + f.u, 1 + 3 * f.k - 2 * f.u
    growth = A * transverse - 1
    gradient = lapse.slope / f.R

    # Ṙ = A U
    R = f.R * growth
    # ρ̇ = A (ρ + P) K
    d = 3 * (1 - A * (1 + f.k) * (1 + chi))
    # U̇ = -A (M/R² + 4π R P) + A′ Γ/B
    gravity = 1.5 * (transverse**2 + pressure) + eps2 / 2 * f.g * (1 + f.Gamma)
    u = deceleration * transverse + A * (eps2 * gradient * f.Gamma - gravity)
    # K̇ = A [(K + 2U/R)² + 2 (U/R)² + 4π (ρ + 3P)] - ∇²A
    focusing = radial**2 + 2 * transverse**2 + 1.5 * (rho + 3 * pressure)
    k = deceleration * (1 + f.k) + A / 3 * (eps2 * lapse.laplacian - focusing)
    # Γ̇ = A′ U/B
    g = -A * gradient * transverse - 2 * f.g * growth
    # Ḃ = -A B (K + 2U/R)
    B = f.B * (A * radial - 1)
    return Fields(R=R, d=d, u=u, k=k, g=g, label=-growth, B=B)
