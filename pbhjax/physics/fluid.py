"""Barotropic fluids, and the flat FLRW background that each one drives."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp

from pbhjax._types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, replaced, require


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

    def hubble(self, n: Values) -> Values:
        return jnp.exp(-n) / self.background(n).epsilon

    def crossing(self, log_radius: Scalar) -> Scalar:
        """The n at which a comoving radius enters the horizon."""
        n = jnp.zeros(())
        for _ in range(4):
            w, epsilon = self.background(n)
            n += (log_radius - jnp.log(epsilon)) * 2 / (1 + 3 * w)
        return n


class Fluid(eqx.Module):
    """Base class of the equations of state."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Scalar]:
        """The numbers that can be varied, by name."""

    def replace(self, **parameters: ScalarLike) -> Self:
        """A copy with some parameters changed."""
        return replaced(self, "fluid", parameters, getattr)

    @abstractmethod
    def law(self) -> Law: ...

    @abstractmethod
    def _validate(self) -> None:
        """Raise `InputError` if a parameter is out of range."""


class ConstantW(Fluid, Law):
    """p = w ρ, for 0 < w ≤ 1. The default is radiation."""

    w: Scalar
    kind: ClassVar[str] = "constant-w"

    def __init__(self, w: ScalarLike = 1 / 3):
        self.w = as_number("w", w)
        self._validate()

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {"w": self.w}

    def _validate(self) -> None:
        require("w", self.w, lambda w: (w > 0) & (w <= 1), "lie in (0, 1]")

    def law(self) -> Law:
        return self

    def background(self, n: Values) -> Background:
        return Background(self.w, jnp.exp((1 + 3 * self.w) / 2 * n))

    def matter(self, n: Values, d: Values) -> Matter:
        rho = jnp.exp((1 + self.w) * d)
        return Matter(rho, self.w * rho, -self.w * d, jnp.sqrt(self.w) * jnp.ones_like(d))

    def time(self, n: Values) -> Values:
        return jnp.exp(1.5 * (1 + self.w) * n)

    def efolds(self, t: Values) -> Values:
        return jnp.log(t) / (1.5 * (1 + self.w))


def compaction_limit(w: ScalarLike) -> Scalar:
    """f(w) = 3(1+w)/(5+3w): the largest super-horizon compaction."""
    return jnp.asarray(3 * (1 + w) / (5 + 3 * w))
