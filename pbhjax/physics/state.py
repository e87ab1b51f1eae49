"""A slice in the paper's variables, and the geometry that follows from them."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from pbhjax._jax.types import ScalarLike
from pbhjax._schema import Described, field

Radial = Float[Array, "*time r"]
_DENSITY = "1/R_H(t_H)^2"


class Variables(NamedTuple):
    """The six fields that the equations evolve, in the units of `State`."""

    U: Radial  # Ṙ/A, the fluid's velocity
    R: Radial  # the areal radius
    rho: Radial  # the energy density
    Gamma: Radial  # R′/B, which is 1 in flat space and negative inside a throat
    B: Radial  # proper length per comoving radius
    K: Radial  # the trace of the extrinsic curvature, which is -3H in the background


class FieldVariables(NamedTuple):
    """Those of a `System` with a scalar field. A fluid may be weightless, so d replaces its ρ."""

    U: Radial
    R: Radial
    d: Radial  # ln of the fluid's entropy density over the background's
    Gamma: Radial
    B: Radial
    K: Radial
    phi: Radial
    Pi: Radial


class State(Described):
    """The fields at one time. G = c = 1, and the unit of length is the Hubble radius at t_H.

    A stack of snapshots has time as its first axis; `snapshots[i]` is one of them.

    Attributes:
        U: The fluid's velocity, (dR/dt)/A.
        R: The areal radius.
        rho: The energy density of all matter.
        Gamma: R′/B, which is 1 in flat space and negative inside a throat.
        B: Proper length per comoving radius.
        K: The trace of the extrinsic curvature, which is -3H in the background.
        r: The comoving radii, in r_m. Each state has its own, since the grid moves.
        t: The time, in t_H.
        lapse: A.
        pressure: Along the radius, with its viscous part.
        acceleration: A′/(AB).
        constraint: The Hamiltonian constraint integrated outward: the error in 2M/R.
        rho_background: The density of the flat universe at that time.
        flux: The outward flux of energy; None for a fluid alone.
        matter: The fields of any `Matter` or scalar field, by name.
    """

    U: Radial
    R: Radial = field(unit="R_H(t_H)")
    rho: Radial = field(unit=_DENSITY)
    Gamma: Radial
    B: Radial
    K: Radial = field(unit="1/R_H(t_H)")
    r: Radial = field(unit="r_m")
    t: Float[Array, "*time"] = field(unit="t_H")
    lapse: Radial
    pressure: Radial = field(unit=_DENSITY)
    acceleration: Radial = field(unit="1/R_H(t_H)")
    constraint: Radial
    rho_background: Float[Array, "*time"] = field(unit=_DENSITY)
    flux: Radial | None = field(unit=_DENSITY, default=None)
    matter: dict[str, Radial] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.t)

    def __iter__(self) -> Iterator["State"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> "State":
        if not -len(self) <= index < len(self):
            raise IndexError(f"snapshot {index} of {len(self)}")
        return jax.tree.map(lambda values: values[index], self)

    @property
    def phi(self) -> Radial | None:
        """The scalar field in reduced Planck masses, or None. Its background is 0 at t_H."""
        return self.matter.get("phi")

    @property
    def Pi(self) -> Radial | None:
        """Its derivative by the proper time of the slices, or None."""
        return self.matter.get("Pi")

    @property
    def misner_sharp_mass(self) -> Radial:
        """M = R (1 + U² - Γ²)/2. The horizon mass M_H is 1/2."""
        return self.R * (1 + self.U**2 - self.Gamma**2) / 2

    @property
    def compaction(self) -> Radial:
        """C = 2 (M - M_b)/R."""
        background = 8 * jnp.pi / 3 * self.rho_background[..., None] * self.R**2
        return 1 + self.U**2 - self.Gamma**2 - background

    @property
    def expansions(self) -> tuple[Radial, Radial]:
        """Θ± = 2 (U ± Γ)/R. A sphere is trapped where both are negative."""
        return 2 * (self.U + self.Gamma) / self.R, 2 * (self.U - self.Gamma) / self.R

    def lie_derivative(self, along: ScalarLike, of: ScalarLike) -> Radial:
        """The derivative of Θ₊ (of=1) or Θ₋ (of=-1) along the null vector ∂ₜ/A + along ∂ᵣ/B.

        A trapping horizon Θ± = 0 is outer where the derivative along ∓ is negative.
        """
        U, R, Gamma = self.U, self.R, self.Gamma
        gravity = self.misner_sharp_mass / R**2 * (along * of - 1)
        flux = 0.0 if self.flux is None else self.flux
        matter = -4 * jnp.pi * R * (self.pressure + along * of * self.rho - (along + of) * flux)
        boost = (self.acceleration - along * (self.K + 2 * U / R)) * (Gamma + of * U)
        return 2 / R * (gravity + matter + boost - (U + of * Gamma) * (U + along * Gamma) / R)
