"""A profile with a power-law tail."""

from typing import ClassVar

import jax.numpy as jnp

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import require
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.non_gaussianity import NonGaussianity


class Polynomial(Shaped):
    """ζ = μ (1 + r²/(p r_m²))^(-p).

    Args:
        p: the power of the polynomial profile, above 0.
    """

    p: Scalar
    kind: ClassVar[str] = "polynomial"
    _names: ClassVar[tuple[str, ...]] = ("mu", "p", "fnl", "log_ng")

    def __init__(
        self,
        mu: ScalarLike = 1.0,
        p: ScalarLike = 1.0,
        *,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
    ):
        self._assign(non_gaussianity, mu=mu, p=p, fnl=fnl, log_ng=log_ng)

    def _validate(self) -> None:
        super()._validate()
        require("p", self.p, lambda p: p > 0, "be positive")

    def _shape(self, x: Values) -> Values:
        return jnp.exp(-self.p * jnp.log1p(x**2 / self.p))
