"""What the equations need of a barotropic fluid, and of the flat FLRW background that it drives."""

from abc import abstractmethod
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from pbhjax._types import Flag, Scalar, ScalarLike, Values

# w changes slowly with the density, so this many passes of Newton's method reach rounding.
_NEWTON_PASSES = 4


class Background(NamedTuple):
    w: Scalar
    epsilon: Scalar  # 1/(aH); 1 at t_H


class Matter(NamedTuple):
    rho: Values  # ρ/ρ_b
    p: Values  # p/ρ_b
    log_lapse: Values  # ln A = -∫ dp/(ρ + p), from the background's density
    sound_speed: Values


class Law(eqx.Module):
    """An equation of state as the solver uses it, as functions of n = ln a."""

    @abstractmethod
    def background(self, n: Values) -> Background: ...

    @abstractmethod
    def matter(self, n: Values, d: Values) -> Matter:
        """The fluid whose entropy density is exp(d) times the background's."""

    @abstractmethod
    def time(self, n: Values) -> Values:
        """t/t_H."""

    @abstractmethod
    def efolds(self, t: Values) -> Values:
        """n at t/t_H."""

    def log_entropy(self, n: Values, rho: Values) -> Values:
        """The d at which `matter` has this ρ/ρ_b, by Newton's method on d ln ρ/dd = 1 + w."""
        d = jnp.log(rho) / (1 + self.background(n).w)
        for _ in range(_NEWTON_PASSES):
            guess = self.matter(n, d)
            d += jnp.log(rho / guess.rho) / (1 + guess.p / guess.rho)
        return d

    def hubble(self, n: Values) -> Values:
        return jnp.exp(-n) / self.background(n).epsilon

    def crossing(self, log_radius: Scalar) -> Scalar:
        """The n at which a comoving radius enters the horizon."""
        n = jnp.zeros(())
        for _ in range(_NEWTON_PASSES):
            w, epsilon = self.background(n)
            n += (log_radius - jnp.log(epsilon)) * 2 / (1 + 3 * w)
        return n


def compaction_limit(w: ScalarLike) -> Scalar:
    """f(w) = 3(1+w)/(5+3w): the largest super-horizon compaction."""
    return jnp.asarray(3 * (1 + w) / (5 + 3 * w))


def is_radiation(w: Scalar) -> Flag:
    """Whether w is 1/3, to the four digits that someone might type."""
    return jnp.abs(w - 1 / 3) < 1e-4
