"""p = w ρ."""

from typing import ClassVar

import jax.numpy as jnp

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, require
from pbhjax.physics import units
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.law import Background, FluidState, Law, is_radiation

# Below this w, a threshold is under 0.01, and no count of spherical peaks means anything.
DUST_W = 1e-3
DUST = (
    "dust has no threshold in spherical symmetry: shape and spin decide which peaks collapse, and "
    "spherical collapse counts far too many holes"
)


class ConstantW(Fluid, Law):
    """p = w ρ.

    Args:
        w: p/ρ, in (0, 1]. The default, 1/3, is radiation.
    """

    w: Scalar
    kind: ClassVar[str] = "constant-w"
    _names: ClassVar[tuple[str, ...]] = ("w",)

    def __init__(self, w: ScalarLike = 1 / 3):
        self.w = as_number("w", w)
        self._validate()

    def _validate(self) -> None:
        require("w", self.w, lambda w: w != 0, f"lie in (0, 1], since {DUST}")
        require("w", self.w, lambda w: (w > 0) & (w <= 1), "lie in (0, 1]")

    def law(self, horizon_mass: ScalarLike = jnp.nan) -> Law:
        return self

    def horizon_mass_at(self, k: Scalar) -> Scalar:
        # For another w, the mass depends on when that era ends.
        return jnp.where(is_radiation(self.w), units.RADIATION_MASS, jnp.nan) / k**2

    def epoch_at(self, T: Scalar) -> tuple[Scalar, Scalar]:
        """M_H and aH, in 1/Mpc, when radiation has this temperature in GeV."""
        mass = units.ELECTROWEAK_MASS * (units.ELECTROWEAK_T / T) ** 2
        return mass, (units.RADIATION_MASS / mass) ** 0.5

    def epoch_cautions(self, horizon_mass: float, k: float) -> list[str]:
        if not horizon_mass > units.ELECTROWEAK_MASS:
            return []
        return [
            "the horizon mass takes g = 106.75, but the plasma has fewer degrees of freedom by "
            "then; StandardModel (--eos standard-model) follows them"
        ]

    def background(self, n: Values) -> Background:
        return Background(self.w, jnp.exp((1 + 3 * self.w) / 2 * n))

    def matter(self, n: Values, d: Values) -> FluidState:
        rho = jnp.exp((1 + self.w) * d)
        return FluidState(rho, self.w * rho, -self.w * d, jnp.sqrt(self.w) * jnp.ones_like(d))

    def log_entropy(self, n: Values, rho: Values) -> Values:
        return jnp.log(rho) / (1 + self.w)

    def time(self, n: Values) -> Values:
        return jnp.exp(1.5 * (1 + self.w) * n)

    def efolds(self, t: Values) -> Values:
        return jnp.log(t) / (1.5 * (1 + self.w))
