"""A fluid and a massless scalar field, which share the background."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, require
from pbhjax.errors import InputError
from pbhjax.physics.matter.blend import NODES, WEIGHTS, Blend, Parts
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.fits import Fits
from pbhjax.physics.matter.klein_gordon import RollingField
from pbhjax.physics.matter.law import FluidState, Makeup
from pbhjax.physics.matter.scalar_field import field_fits


class FieldInFluid(Blend, RollingField):
    """The field is the early component, and the slices follow the later one."""

    def matter(self, n: Values, d: Values) -> FluidState:
        alone, share = self.parts.later.matter(n, d), jax.nn.sigmoid(-self.parts.log_ratio_at(n))
        return alone._replace(rho=share * alone.rho, p=share * alone.p)

    def makeup(self, n: Values) -> Makeup:
        return Makeup(self.parts.later.background(n).w, self.early_share(n))

    def background_field(self, n: Scalar) -> tuple[Scalar, Scalar]:
        def rolling(n: Values) -> Values:
            # In this form its derivative stays finite, however small the field's share is.
            return np.sqrt(6) * jnp.exp(jax.nn.log_sigmoid(self.parts.log_ratio_at(n)) / 2)

        return n * rolling(n * NODES) @ WEIGHTS, rolling(n)

    def own_fits(self, of_fluid: Fits, n: Scalar) -> Fits:
        """Between the fluid's and the field's, by their shares of ρ + p."""
        alone, of_field = self.parts.later.fits(n), field_fits(1.0)
        share = 2 * self.early_share(n) / (1 + self.background(n).w)
        fits = jax.tree.map(lambda a, b: a + share * (b - a), alone, of_field)
        level = jnp.minimum(alone.dispersal_level, of_field.dispersal_level)
        return fits._replace(dispersal_level=level)


class Mixture(FieldInFluid):
    """A fluid with a massless field, which is perturbed alike. The field dominates early on.

    Args:
        fluid: a `ConstantW`; radiation by default.
        share: the field's share of the density at t_H, between 0 and 1.
    """

    fluid: ConstantW
    share: Scalar
    kind: ClassVar[str] = "mixture"
    _title: ClassVar[str] = "mixture"
    _names: ClassVar[tuple[str, ...]] = ("w", "share")

    def __init__(self, fluid: ConstantW | None = None, share: ScalarLike = 0.5):
        self.fluid = ConstantW() if fluid is None else fluid
        if type(self.fluid) is not ConstantW:
            name = type(fluid).__name__
            raise InputError(f"a mixture's fluid must be a ConstantW (--w), not a {name}")
        self.share = as_number("share", share)
        self._validate()

    def _validate(self) -> None:
        self.fluid._validate()
        condition = "lie between 0, which is the fluid alone, and 1, which is ScalarField()"
        require("share", self.share, lambda share: (share > 0) & (share < 1), condition)

    def parameter_slot(self, name: str) -> Any:
        return self.fluid.w if name == "w" else super().parameter_slot(name)

    @classmethod
    def from_stored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> Self:
        return cls(ConstantW(keywords["w"]), keywords["share"])

    @property  # type: ignore[misc]
    def parts(self) -> Parts:  # type: ignore[override]
        return Parts(self.fluid, 1.0, jnp.log(self.share) - jnp.log1p(-self.share), 1.0)
