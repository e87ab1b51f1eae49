"""The profile of arXiv:2504.05813."""

from typing import ClassVar

import jax.numpy as jnp

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import require
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.non_gaussianity import NonGaussianity


class Exponential(Shaped):
    """ζ = μ exp(-(r/r_m)^(2β)).

    Args:
        beta: the sharpness β of the exponential profile, at least 1.
    """

    beta: Scalar
    kind: ClassVar[str] = "exponential"
    _names: ClassVar[tuple[str, ...]] = ("mu", "beta", "fnl", "log_ng")

    def __init__(
        self,
        mu: ScalarLike = 1.0,
        beta: ScalarLike = 1.0,
        *,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
    ):
        self._assign(non_gaussianity, mu=mu, beta=beta, fnl=fnl, log_ng=log_ng)

    def _validate(self) -> None:
        super()._validate()
        reason = "be at least 1, or the density is singular at the centre"
        require("beta", self.beta, lambda beta: beta >= 1, reason)

    def _shape(self, x: Values) -> Values:
        power = jnp.exp(jnp.minimum(2 * self.beta * jnp.log(x), 7.0))
        return jnp.where(self.beta >= 1, jnp.exp(-power), jnp.nan)
