"""Local non-Gaussianity: the curvature perturbation as a function of a Gaussian one, ζ = F(ζ_G)."""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.tracing import is_traced
from pbhjax._jax.types import Jet, Scalar, ScalarLike, Values
from pbhjax._validation import as_number, require
from pbhjax.numerics.jets import jet

# Where F is probed, for ζ_G of either sign. No collapse needs more, and no pole may lie nearer.
PROBES = np.geomspace(0.01, 30.0, 400)


class NonGaussianity(eqx.Module):
    """A map F with F(0) = 0. Its derivatives come from autodiff, unless it has quicker ones."""

    kind: ClassVar[str]

    @abstractmethod
    def __call__(self, gaussian: Values) -> Values:
        """ζ at each ζ_G; NaN where it does not exist."""

    @property
    def parameters(self) -> dict[str, Scalar]:
        """The numbers that can be varied, by name."""
        return {}

    def _validate(self) -> None:
        """Raise `InputError` if a parameter is out of range."""

    def is_identity(self) -> bool:
        """Whether ζ is known to be Gaussian."""
        return False

    def inverse_poles(self) -> Float[Array, "2"]:
        """1/ζ_G where F ends, below 0 and above; 0 on a side where it does not."""
        return jnp.zeros(2)

    def toward_pole(self, gaussian: Values) -> Values:
        """The share of the way to where F ends. Beyond that lies a vacuum bubble."""
        below, above = self.inverse_poles()
        return jnp.maximum(below * gaussian, above * gaussian)

    def short_of_pole(self, gaussian: Values, margin: float) -> Values:
        """ζ_G, held back so that it stays this share of the way from a pole."""
        return gaussian / jnp.maximum(self.toward_pole(gaussian) / (1 - margin), 1.0)

    def turning_point(self, sign: ScalarLike = 1.0) -> Scalar:
        """About the least |ζ_G| of this sign at which F falls, as for fnl < 0; or infinity."""
        return jnp.min(jnp.where(self.slope(jnp.asarray(sign * PROBES)) < 0, PROBES, jnp.inf))

    def slope(self, gaussian: Values) -> Values:
        """F′."""
        return jax.jvp(self, (gaussian,), (jnp.ones_like(gaussian),))[1]

    def zeta_jet(self, gaussian: Values) -> Jet:
        """F, F′ and F″."""
        return jet(self, gaussian)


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

    def slope(self, gaussian: Values) -> Values:
        """Autodiff would keep the logarithm, of which a count of the compaction takes 1e8."""
        room = 1 - self.log_ng * gaussian
        return 1 / jnp.where(room > 0, room, jnp.nan) + 1.2 * self.fnl * gaussian

    def zeta_jet(self, gaussian: Values) -> Jet:
        """Autodiff gives six times as many operations, which every first run would compile."""
        room = 1 - self.log_ng * gaussian
        return self(gaussian), self.slope(gaussian), self.log_ng / room**2 + 1.2 * self.fnl

    def is_identity(self) -> bool:
        return not is_traced(self) and not (self.fnl or self.log_ng)

    def inverse_poles(self) -> Float[Array, "2"]:
        return jnp.stack([jnp.minimum(self.log_ng, 0.0), jnp.maximum(self.log_ng, 0.0)])


class Curvaton(NonGaussianity):
    """The ζ that a curvaton leaves when it decays suddenly (astro-ph/0607627): the root of

        (3 + r) e^(4ζ) - 4r (1 + 3ζ_G/2r)² e^ζ = 3 (1 - r).

    Its fnl is 5/(4r) - 5/3 - 5r/6, and it turns back at ζ_G = -2r/3.

    Args:
        r_dec: a curvaton's share r = 3ρ_σ/(3ρ_σ + 4ρ_r) at its decay, in (0, 1].
    """

    r_dec: Scalar
    kind: ClassVar[str] = "curvaton"

    def __init__(self, r_dec: ScalarLike):
        self.r_dec = as_number("r_dec", r_dec)
        self._validate()

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {"r_dec": self.r_dec}

    def _validate(self) -> None:
        require("r_dec", self.r_dec, lambda r: (r > 0) & (r <= 1), "lie in (0, 1]")

    def __call__(self, gaussian: Values) -> Values:
        r = jnp.where((self.r_dec > 0) & (self.r_dec <= 1), self.r_dec, jnp.nan)
        # With y = e^ζ the equation is y⁴ = curvaton y + radiation.
        curvaton, radiation = 4 * r * (1 + 1.5 * gaussian / r) ** 2 / (3 + r), 3 * (1 - r) / (3 + r)

        def nearer(y: Values, curvaton: Values, radiation: Scalar) -> Values:
            """Newton's step for this quartic, in closed form."""
            return (3 * y**4 + radiation) / (4 * y**3 - curvaton)

        # It is convex, so the steps fall to the root from this bound, which is at most twice as
        # large. Two more, from the root, carry three orders of derivatives.
        fixed = jax.lax.stop_gradient((curvaton, radiation))
        y = jnp.cbrt(fixed[0]) + fixed[1] ** 0.25
        y = jax.lax.fori_loop(0, 7, lambda _, y: nearer(y, *fixed), y)
        return jnp.log(nearer(nearer(y, curvaton, radiation), curvaton, radiation))


class Reflected(NonGaussianity):
    """F(-ζ_G), whose peaks are the troughs of another map's field."""

    map: NonGaussianity

    def __call__(self, gaussian: Values) -> Values:
        return self.map(-gaussian)

    def _validate(self) -> None:
        self.map._validate()

    def inverse_poles(self) -> Float[Array, "2"]:
        return -self.map.inverse_poles()[::-1]
