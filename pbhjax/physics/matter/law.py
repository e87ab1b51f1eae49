"""What the equations need of a barotropic fluid, and of the flat FLRW background that it drives."""

from abc import abstractmethod
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from pbhjax._jax.types import Flag, Scalar, Values
from pbhjax.numerics.newton import newton, newton_step
from pbhjax.physics.matter.fits import Fits

# w changes slowly with the density, so this many passes of Newton's method reach rounding.
_NEWTON_PASSES = 4


class Background(NamedTuple):
    w: Scalar
    epsilon: Scalar  # 1/(aH); 1 at t_H


class Makeup(NamedTuple):
    """Of the background."""

    w: Values  # of the fluid, without any field
    field_share: Values  # of a scalar field in the density


class FluidState(NamedTuple):
    rho: Values  # ρ/ρ_b
    p: Values  # p/ρ_b
    log_lapse: Values  # ln A = -∫ dp/(ρ + p), from the background's density
    sound_speed: Values


class Law(eqx.Module):
    """An equation of state as the solver uses it, as functions of n = ln a."""

    @abstractmethod
    def background(self, n: Values) -> Background: ...

    @abstractmethod
    def matter(self, n: Values, d: Values) -> FluidState:
        """The fluid whose entropy density is exp(d) times the background's."""

    @abstractmethod
    def time(self, n: Values) -> Values:
        """t/t_H."""

    @abstractmethod
    def efolds(self, t: Values) -> Values:
        """n at t/t_H."""

    def makeup(self, n: Values) -> Makeup:
        w = self.background(n).w
        return Makeup(w, 0 * w)

    def log_entropy(self, n: Values, rho: Values) -> Values:
        """The d at which `matter` has this ρ/ρ_b."""

        def excess(d: Values) -> tuple[Values, Values]:
            guess = self.matter(n, d)
            return jnp.log(guess.rho / rho), 1 + guess.p / guess.rho

        return newton(excess, jnp.log(rho) / (1 + self.background(n).w), _NEWTON_PASSES)

    def drag(self, R: Values, U: Values, Gamma: Values) -> Values | None:
        """A force against its outward motion, as -A′/A. Only a weightless fluid can have one."""
        return None

    def starting_time(self, epsilon: Scalar) -> Scalar:
        """About the n at which ε has this small value."""
        return jnp.log(epsilon) / ((1 + 3 * self.background(jnp.zeros(())).w) / 2)

    def fits(self, n: Scalar) -> Fits:
        return Fits.of(self.background(n).w)

    def hubble(self, n: Values) -> Values:
        return jnp.exp(-n) / self.background(n).epsilon

    def crossing(self, log_radius: Scalar) -> Scalar:
        """The n at which a comoving radius enters the horizon."""

        def excess(n: Scalar) -> tuple[Scalar, Scalar]:
            w, epsilon = self.background(n)
            return jnp.log(epsilon) - log_radius, (1 + 3 * w) / 2

        return newton(excess, newton_step(excess, jnp.zeros(())), _NEWTON_PASSES - 1)


def is_radiation(w: Scalar) -> Flag:
    """Whether w is 1/3, to the four digits that someone might type."""
    return abs(w - 1 / 3) < 1e-4
