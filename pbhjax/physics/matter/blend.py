"""A background that passes smoothly from an early component with constant w to a later fluid.

The density is ρ_early + ρ_later if the early one is the stiffer, and so fades by itself. A softer
one has to decay, which 1/ρ = 1/ρ_early + 1/ρ_later stands for.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax.numerics.newton import newton
from pbhjax.physics.matter.law import Background, FluidState, Law

# A Gauss rule from 0 to 1. In the square root of a, it gives the age to about 1e-10.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# ln t, ln H and ln ε are two straight lines in n and a bend, so this many passes reach rounding.
_NEWTON_PASSES = 7


class Parts(NamedTuple):
    later: Law
    w: ScalarLike  # of the early component
    log_ratio: ScalarLike  # ln(ρ_early/ρ_later) at n = 0
    sign: ScalarLike  # 1 if the densities add, -1 if their inverses do, 0 for the later fluid alone

    def log_later(self, n: Values) -> Values:
        """ln of the later fluid's density, over that at n = 0."""
        return -2 * (n + jnp.log(self.later.background(n).epsilon))

    def log_ratio_at(self, n: Values) -> Values:
        return jnp.subtract(self.log_ratio - 3 * (1 + self.w) * n, self.log_later(n))

    def early_share(self, log_ratio: Values) -> Values:
        """Of the sum of the densities, or of their inverses."""
        return jnp.abs(self.sign) * jax.nn.sigmoid(self.sign * log_ratio)

    def log_boost(self, log_ratio: ScalarLike) -> Values:
        """ln(ρ/ρ_later)."""
        return jax.nn.softplus(self.sign * log_ratio) * self.sign


class Blend(Law):
    """That background. Its subclasses say what kind of matter the early component is."""

    parts: eqx.AbstractVar[Parts]

    def early_share(self, n: Values) -> Values:
        return self.parts.early_share(self.parts.log_ratio_at(n))

    def log_hubble(self, n: Values) -> Values:
        parts = self.parts
        boost = parts.log_boost(parts.log_ratio_at(n)) - parts.log_boost(parts.log_ratio)
        return (parts.log_later(n) + boost) / 2

    def background(self, n: Values) -> Background:
        later = self.parts.later.background(n).w
        w = later + (self.parts.w - later) * self.early_share(n)
        return Background(w, jnp.exp(-n - self.log_hubble(n)))

    def _age(self, n: Values) -> Values:
        """∫ dn/H, in Hubble times at t_H."""
        past = jnp.asarray(n)[..., None] + 2 * np.log(NODES)
        return jnp.exp(-self.log_hubble(past)) @ (2 * WEIGHTS / NODES)

    def time(self, n: Values) -> Values:
        return self._age(n) / self._age(jnp.zeros(()))

    def efolds(self, t: Values) -> Values:
        wanted = jnp.log(t * self._age(jnp.zeros(())))

        def excess(n: Values) -> tuple[Values, Values]:
            age = self._age(n)
            return jnp.log(age) - wanted, jnp.exp(-self.log_hubble(n)) / age

        return newton(excess, 0 * wanted, _NEWTON_PASSES)

    def when(self, log_value: Values, power_of_a: float) -> Values:
        """The n at which ln(H a^power_of_a) has this value."""

        def excess(n: Values) -> tuple[Values, Values]:
            slope = power_of_a - 1.5 * (1 + self.background(n).w)
            return self.log_hubble(n) + power_of_a * n - log_value, slope

        return newton(excess, 0 * (log_value + self.parts.w), _NEWTON_PASSES)

    def crossing(self, log_radius: Scalar) -> Scalar:
        return self.when(-log_radius, 1.0)

    def starting_time(self, epsilon: Scalar) -> Scalar:
        """Exactly, since w may be far from its value at t_H by then."""
        return self.crossing(jnp.log(epsilon))


class OneFluid(Blend):
    """Both move together, as one fluid whose pressure follows from its density."""

    parts: Parts

    def matter(self, n: Values, d: Values) -> FluidState:
        # Fluid that is compressed by exp(d) is as the background was d/3 e-folds before.
        parts, later, outside = (
            self.parts,
            self.parts.later.matter(n, d),
            self.parts.log_ratio_at(n),
        )
        log_later, w_later = jnp.log(later.rho), later.p / later.rho
        log_ratio = outside + (1 + parts.w) * d - log_later
        share, gap = parts.early_share(log_ratio), parts.w - w_later
        log_rho = log_later + parts.log_boost(log_ratio) - parts.log_boost(outside)
        w = w_later + share * gap

        # The sound speed squared is w + (dw/dd)/(1 + w). The later fluid's gives its own dw/dd.
        of_later = (later.sound_speed**2 - w_later) * (1 + w_later)
        slope = (1 - share) * (of_later + parts.sign * share * gap**2)
        log_lapse = d - log_rho - jnp.log((1 + w) / (1 + self.background(n).w))
        rho = jnp.exp(log_rho)
        return FluidState(rho, w * rho, log_lapse, jnp.sqrt(w + slope / (1 + w)))
