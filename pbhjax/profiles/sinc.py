"""The profile of a narrow spectrum."""

from typing import ClassVar

import jax.numpy as jnp

from pbhjax._jax.types import ScalarLike, Values
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.non_gaussianity import NonGaussianity

# The first maximum of sinc x - cos x, which is -r ζ′ for ζ = sinc x.
_SINC_PEAK = 2.743707269992269


def sinc(x: Values) -> Values:
    """sin(x)/x, with derivatives that do not cancel near zero."""
    small = x < 0.03
    safe, x2 = jnp.where(small, 1.0, x), x**2
    return jnp.where(small, 1 - x2 / 6 * (1 - x2 / 20 * (1 - x2 / 42)), jnp.sin(safe) / safe)


class Sinc(Shaped):
    """ζ = μ sinc(2.7437 r/r_m): the mean peak of a monochromatic spectrum."""

    kind: ClassVar[str] = "sinc"

    def __init__(
        self,
        mu: ScalarLike = 1.0,
        *,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
    ):
        self._assign(non_gaussianity, mu=mu, fnl=fnl, log_ng=log_ng)

    def _shape(self, x: Values) -> Values:
        return sinc(_SINC_PEAK * x)
