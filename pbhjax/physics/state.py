"""A slice in the paper's variables, and the geometry that follows from them."""

from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from pbhjax._types import ScalarLike

Radial = Float[Array, "*time r"]


class Variables(NamedTuple):
    """The six fields that the equations evolve, in the units of `State`."""

    U: Radial  # Ṙ/A, the fluid's velocity
    R: Radial  # the areal radius
    rho: Radial  # the energy density
    Gamma: Radial  # R′/B, which is 1 in flat space and negative inside a throat
    B: Radial  # proper length per comoving radius
    K: Radial  # the trace of the extrinsic curvature, which is -3H in the background


class State(eqx.Module):
    """The fields at time `t` (in t_H), on comoving radii `r` (in r_m).

    G = c = 1, and the unit of length is the Hubble radius at t_H. A stack of snapshots has
    time as its first axis; `snapshots[i]` is one of them.
    """

    U: Radial
    R: Radial
    rho: Radial
    Gamma: Radial
    B: Radial
    K: Radial
    r: Radial
    t: Float[Array, "*time"]
    lapse: Radial  # A
    pressure: Radial
    acceleration: Radial  # A′/(AB)
    constraint: Radial  # the Hamiltonian constraint integrated outward: the error in 2M/R
    rho_background: Float[Array, "*time"]

    def __len__(self) -> int:
        return len(self.t)

    def __iter__(self) -> Iterator["State"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> "State":
        if not -len(self) <= index < len(self):
            raise IndexError(f"snapshot {index} of {len(self)}")
        return State(**{name: value[index] for name, value in vars(self).items()})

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
        matter = -4 * jnp.pi * R * (self.pressure + along * of * self.rho)
        boost = (self.acceleration - along * (self.K + 2 * U / R)) * (Gamma + of * U)
        return 2 / R * (gravity + matter + boost - (U + of * Gamma) * (U + along * Gamma) / R)
