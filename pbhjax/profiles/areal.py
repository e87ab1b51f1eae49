"""Profiles given as the curvature K(s) in the areal coordinate s = r exp(ζ).

The metric is ds²/(1 - K s²) + s² dΩ², so Γ = √(1 - K s²) = 1 + r ζ′. This coordinate
describes type-I fluctuations only.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Jet, Scalar, ScalarLike, Values
from pbhjax._validation import as_number, require
from pbhjax.numerics.jets import jet
from pbhjax.numerics.newton import newton
from pbhjax.physics.formula import Formula, refuses_shared_names
from pbhjax.physics.matter.fits import compaction_limit
from pbhjax.profiles.base import Profile
from pbhjax.profiles.formula import HasFormula

_LOG_S, _SPACING = np.linspace(-16.0, 16.0, 4097, retstep=True)


class Areal(Profile):
    """μ is δ = f(w) K(s_m) s_m², the compaction at its peak."""

    @abstractmethod
    def _compaction(self, s: Values) -> Values:
        """K s², over its peak value."""

    def largest_amplitude(self, w: Scalar) -> Scalar:
        return jnp.where(self.mu < 0, 1e300, compaction_limit(w))

    def zeta_jet(self, x: Values, w: Scalar) -> Jet:
        def deficit(log_s: Values) -> Values:
            """1 - Γ."""
            curvature = self.mu / compaction_limit(w) * self._compaction(jnp.exp(log_s))
            return curvature / (1 + jnp.sqrt(1 - curvature))

        # ζ = ∫ (1/Γ - 1) d ln s from s outward, by Simpson's rule on each pair of intervals.
        y = deficit(jnp.asarray(_LOG_S))
        integrand = y / (1 - y)
        pieces = (integrand[:-2:2] + 4 * integrand[1::2] + integrand[2::2]) * _SPACING / 3
        table = jnp.append(jnp.cumsum(pieces[::-1])[::-1], 0.0)
        knots, slopes = _LOG_S[::2] - table, -y[::2]

        # Cubic Hermite interpolation in ln r; the derivatives then follow exactly from s.
        log_r = jnp.clip(jnp.log(x), knots[0], knots[-1])
        i = jnp.clip(jnp.searchsorted(knots, log_r) - 1, 0, len(knots) - 2)
        width, rise = knots[i + 1] - knots[i], table[i + 1] - table[i]
        t = (log_r - knots[i]) / width
        bulge = (1 - t) * (width * slopes[i] - rise) - t * (width * slopes[i + 1] - rise)
        zeta = table[i] + t * (rise + (1 - t) * bulge)
        y, growth = jax.jvp(deficit, (jnp.log(x) + zeta,), (jnp.ones_like(x),))
        return zeta, -y / x, (y - growth * (1 - y)) / x**2


class KExponential(Areal):
    """K(s) ∝ exp(-(s/s_m)^(2q)/q). Its `mu` is δ, and must stay below f(w).

    Args:
        q: the sharpness of the k-exponential profile, above 0.
    """

    q: Scalar
    kind: ClassVar[str] = "k-exponential"
    _names: ClassVar[tuple[str, ...]] = ("mu", "q")
    _regular: ClassVar[bool] = True

    def __init__(self, mu: ScalarLike = 0.5, q: ScalarLike = 1.0):
        self.mu, self.q = as_number("mu", mu), as_number("q", q)
        self._validate()

    def _validate(self) -> None:
        super()._validate()
        require("q", self.q, lambda q: q > 0, "be positive")

    def _compaction(self, s: Values) -> Values:
        power = jnp.exp(jnp.minimum(2 * self.q * jnp.log(s), 100.0))
        return s**2 * jnp.exp((1 - power) / self.q)


class CustomK(Areal, HasFormula):
    """K(s) ∝ shape(s, **parameters), for any JAX function. Its `mu` is δ, below f(w)."""

    formula: Formula
    kind: ClassVar[str] = "custom-k"

    @refuses_shared_names
    def __init__(
        self, shape: Callable[..., ScalarLike], mu: ScalarLike = 0.5, **parameters: ScalarLike
    ):
        self.mu, self.formula = as_number("mu", mu), Formula(shape, parameters)

    def _compaction(self, s: Values) -> Values:
        def unscaled(log_s: Values) -> Values:
            return jnp.exp(2 * log_s) * self.formula(jnp.exp(log_s))

        grid = jnp.asarray(_LOG_S)
        highest = grid[jnp.argmax(unscaled(grid))]
        peak = newton(lambda log_s: jet(unscaled, log_s)[1:], highest, 3, longest=_SPACING)
        return unscaled(jnp.log(s)) / unscaled(jax.lax.stop_gradient(peak))
