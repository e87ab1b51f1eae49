"""Local non-Gaussianity: the curvature perturbation as a function of a Gaussian one, ζ = F(ζ_G)."""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp

from pbhjax._types import Scalar, Values
from pbhjax._validation import is_traced


class NonGaussianity(eqx.Module):
    """A map F with F(0) = 0. All of its derivatives come from autodiff."""

    @abstractmethod
    def __call__(self, gaussian: Values) -> Values:
        """ζ at each ζ_G; NaN where it does not exist."""

    def is_identity(self) -> bool:
        """Whether ζ is known to be Gaussian."""
        return False

    def inverse_pole(self) -> Scalar:
        """1/ζ_G where F diverges, or 0 if it does not. Beyond that lies a vacuum bubble."""
        return jnp.zeros(())

    def short_of_pole(self, gaussian: Values, margin: float) -> Values:
        """ζ_G, held back so that it stays this share of the way from the pole."""
        return gaussian / jnp.maximum(self.inverse_pole() * gaussian / (1 - margin), 1.0)

    def slope(self, gaussian: Values) -> Values:
        """F′."""
        return jax.jvp(self, (gaussian,), (jnp.ones_like(gaussian),))[1]


class QuadraticLog(NonGaussianity):
    """ζ = -ln(1 - log_ng ζ_G)/log_ng + (3/5) fnl ζ_G², whose first term is ζ_G at log_ng = 0."""

    fnl: Scalar
    log_ng: Scalar

    def __call__(self, gaussian: Values) -> Values:
        z = self.log_ng * gaussian
        small = jnp.abs(z) < 1e-4
        safe = jnp.where(small, 0.5, z)
        gain = jnp.where(small, 1 + z * (1 / 2 + z * (1 / 3 + z / 4)), -jnp.log1p(-safe) / safe)
        return gaussian * (gain + 0.6 * self.fnl * gaussian)

    def is_identity(self) -> bool:
        return not is_traced(self) and not (self.fnl or self.log_ng)

    def inverse_pole(self) -> Scalar:
        return self.log_ng
