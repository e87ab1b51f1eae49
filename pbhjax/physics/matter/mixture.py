"""A fluid and a massless scalar field, which share the background."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, require
from pbhjax.errors import InputError
from pbhjax.numerics.newton import newton
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.fits import Fits
from pbhjax.physics.matter.klein_gordon import RollingField
from pbhjax.physics.matter.law import Background, FluidState
from pbhjax.physics.matter.scalar_field import field_fits

# Gauss rules in n. The age sums so many e-folds of the past: earlier ones add less than 1e-15.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)
_NODES, _WEIGHTS, _PAST = (_NODES + 1) / 2, _WEIGHTS / 2, 24.0
# ln t is concave in n, with a slope between 1.5 and 3, so this many passes reach rounding.
_NEWTON_PASSES = 6


class Mixture(RollingField):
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

    def _log_densities(self, n: Values) -> tuple[Values, Values]:
        """Of the fluid and of the field, over their sum at t_H."""
        return jnp.log1p(-self.share) - 3 * (1 + self.fluid.w) * n, jnp.log(self.share) - 6 * n

    def _log_hubble(self, n: Values) -> Values:
        return jnp.logaddexp(*self._log_densities(n)) / 2

    def field_share(self, n: Values) -> Values:
        """The field's share of the background's density at n = ln a."""
        of_fluid, of_field = self._log_densities(n)
        return jax.nn.sigmoid(of_field - of_fluid)

    def background(self, n: Values) -> Background:
        w = self.fluid.w + (1 - self.fluid.w) * self.field_share(n)
        return Background(w, jnp.exp(-n - self._log_hubble(n)))

    def matter(self, n: Values, d: Values) -> FluidState:
        alone, share = self.fluid.matter(n, d), 1 - self.field_share(n)
        return alone._replace(rho=share * alone.rho, p=share * alone.p)

    def _age(self, n: Values) -> Values:
        """∫ dn/H, in Hubble times at t_H."""
        past = jnp.asarray(n)[..., None] - _PAST * _NODES
        return _PAST * jnp.exp(-self._log_hubble(past)) @ _WEIGHTS

    def time(self, n: Values) -> Values:
        return self._age(n) / self._age(jnp.zeros(()))

    def efolds(self, t: Values) -> Values:
        wanted = jnp.log(t * self._age(jnp.zeros(())))

        def excess(n: Values) -> tuple[Values, Values]:
            age = self._age(n)
            return jnp.log(age) - wanted, jnp.exp(-self._log_hubble(n)) / age

        return newton(excess, jnp.log(t) / 3, _NEWTON_PASSES)

    def starting_time(self, epsilon: Scalar) -> Scalar:
        """Exactly, since w is far from its value at t_H by then."""
        return self.crossing(jnp.log(epsilon))

    def background_field(self, n: Scalar) -> tuple[Scalar, Scalar]:
        def rolling(n: Values) -> Values:
            return jnp.sqrt(6 * self.field_share(n))

        return n * rolling(n * _NODES) @ _WEIGHTS, rolling(n)

    def own_fits(self, of_fluid: Fits, n: Scalar) -> Fits:
        """Between the fluid's and the field's, by their shares of ρ + p."""
        alone, of_field = self.fluid.fits(n), field_fits(1.0)
        share = 2 * self.field_share(n) / (1 + self.background(n).w)
        fits = jax.tree.map(lambda a, b: a + share * (b - a), alone, of_field)
        level = jnp.minimum(alone.dispersal_level, of_field.dispersal_level)
        return fits._replace(dispersal_level=level)
