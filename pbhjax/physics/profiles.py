"""Profiles of the curvature perturbation ζ(r) that are given by a formula."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, replaced, require
from pbhjax.physics.formula import Formula

Jet = tuple[Values, Values, Values]

# The first maximum of sinc x - cos x, which is -r ζ′ for ζ = sinc x.
_SINC_PEAK = 2.743707269992269


def jet(function: Callable[[Values], Values], x: Values) -> Jet:
    """An elementwise function with its first two derivatives."""
    one = jnp.ones_like(x)
    (value, slope), (_, bend) = jax.jvp(lambda x: jax.jvp(function, (x,), (one,)), (x,), (one,))
    return value, slope, bend


class Profile(eqx.Module):
    """Base class of the profiles. `mu` is the amplitude that a threshold search varies."""

    mu: Scalar
    kind: ClassVar[str]
    _names: ClassVar[tuple[str, ...]] = ("mu",)

    @abstractmethod
    def _jet(self, x: Values, w: Scalar) -> Jet:
        """ζ, ζ′ and ζ″ at comoving radius x, in the profile's own unit of length."""

    @abstractmethod
    def _amplitude_limit(self, w: Scalar) -> Scalar:
        """The μ at which ζ stops existing."""

    def _radii(self) -> Values:
        """Where to look for peaks, evenly spaced in ln x."""
        return jnp.asarray(np.geomspace(1e-6, 1e6, 2048))

    def _validate(self) -> None:
        for name, value in self.parameters.items():
            require(name, value, np.isfinite, "be finite")

    def _slot(self, name: str) -> Any:
        return getattr(self, name)

    @property
    def parameters(self) -> dict[str, Scalar]:
        """The numbers that can be varied, by name."""
        return {name: self._slot(name) for name in self._names}

    def replace(self, **parameters: ScalarLike) -> Self:
        """A copy with some parameters changed."""
        return replaced(self, f"{self.kind} profile", parameters, type(self)._slot)


class Shaped(Profile):
    """ζ_G = μ shape(r), with optional local non-Gaussianity.

    ζ = -ln(1 - log_ng ζ_G)/log_ng + (3/5) fnl ζ_G², whose first term is ζ_G at log_ng = 0.
    """

    fnl: Scalar
    log_ng: Scalar
    _names: ClassVar[tuple[str, ...]] = ("mu", "fnl", "log_ng")

    @abstractmethod
    def _shape(self, x: Values) -> Values: ...

    def _assign(self, **numbers: ScalarLike) -> None:
        for name, value in numbers.items():
            setattr(self, name, as_number(name, value))
        self._validate()

    def _jet(self, x: Values, w: Scalar) -> Jet:
        def zeta(x: Values) -> Values:
            gaussian = self.mu * self._shape(x)
            z = self.log_ng * gaussian
            small = jnp.abs(z) < 1e-4
            safe = jnp.where(small, 0.5, z)
            gain = jnp.where(small, 1 + z * (1 / 2 + z * (1 / 3 + z / 4)), -jnp.log1p(-safe) / safe)
            return gaussian * (gain + 0.6 * self.fnl * gaussian)

        return jet(zeta, x)

    def _amplitude_limit(self, w: Scalar) -> Scalar:
        return 1 / jnp.maximum(jnp.nanmax(self.log_ng * self._shape(self._radii())), 1e-300)


class Exponential(Shaped):
    """ζ = μ exp(-(r/r_m)^(2β)), for β ≥ 1."""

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
    ):
        self._assign(mu=mu, beta=beta, fnl=fnl, log_ng=log_ng)

    def _validate(self) -> None:
        super()._validate()
        reason = "be at least 1, or the density is singular at the centre"
        require("beta", self.beta, lambda beta: beta >= 1, reason)

    def _shape(self, x: Values) -> Values:
        power = jnp.exp(jnp.minimum(2 * self.beta * jnp.log(x), 7.0))
        return jnp.where(self.beta >= 1, jnp.exp(-power), jnp.nan)


class Polynomial(Shaped):
    """ζ = μ (1 + r²/(p r_m²))^(-p), for p > 0."""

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
    ):
        self._assign(mu=mu, p=p, fnl=fnl, log_ng=log_ng)

    def _validate(self) -> None:
        super()._validate()
        require("p", self.p, lambda p: p > 0, "be positive")

    def _shape(self, x: Values) -> Values:
        return jnp.exp(-self.p * jnp.log1p(x**2 / self.p))


def sinc(x: Values) -> Values:
    """sin(x)/x, with derivatives that do not cancel near zero."""
    small = x < 0.03
    safe, x2 = jnp.where(small, 1.0, x), x**2
    return jnp.where(small, 1 - x2 / 6 * (1 - x2 / 20 * (1 - x2 / 42)), jnp.sin(safe) / safe)


class Sinc(Shaped):
    """ζ = μ sinc(2.7437 r/r_m): the mean peak of a monochromatic spectrum."""

    kind: ClassVar[str] = "sinc"

    def __init__(self, mu: ScalarLike = 1.0, *, fnl: ScalarLike = 0.0, log_ng: ScalarLike = 0.0):
        self._assign(mu=mu, fnl=fnl, log_ng=log_ng)

    def _shape(self, x: Values) -> Values:
        return sinc(_SINC_PEAK * x)


class HasFormula(Profile):
    """A profile whose parameters include those of a user's function."""

    formula: eqx.AbstractVar[Formula]

    def _slot(self, name: str) -> Any:
        return self.formula.arguments[name] if name not in self._names else getattr(self, name)

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {name: self._slot(name) for name in (*self._names, *self.formula.scalars)}


class Custom(Shaped, HasFormula):
    """ζ = μ shape(r, **parameters), for any JAX function of one radius.

    r may have any unit that puts r_m between 1e-5 and 1e5. The parameters are differentiable,
    and so are traced values that the function closes over.
    """

    formula: Formula
    kind: ClassVar[str] = "custom"

    def __init__(
        self,
        shape: Callable[..., ScalarLike],
        mu: ScalarLike = 1.0,
        *,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        **parameters: ScalarLike,
    ):
        self.formula = Formula(shape, parameters)
        self._assign(mu=mu, fnl=fnl, log_ng=log_ng)

    def _shape(self, x: Values) -> Values:
        return self.formula(x)
