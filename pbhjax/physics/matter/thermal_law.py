"""The law of a fluid whose w changes with its density.

Everything is derived from one curve w(σ), σ = ln s, through d ln ρ/dσ = 1 + w. The fluid is
therefore exactly barotropic, whatever the rounding of the table behind the curve.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics.newton import newton
from pbhjax.numerics.piecewise import Piecewise
from pbhjax.numerics.rows import Column
from pbhjax.physics.matter.law import Background, FluidState, Law


class Curves(NamedTuple):
    """Functions of σ. Beyond the ends w keeps its last value."""

    w: Piecewise
    slope: Piecewise  # dw/dσ
    excess: Piecewise  # ln ρ - 4σ/3, up to a constant
    age: Piecewise  # H t
    ends: Values  # of the pieces

    @staticmethod
    def of(sigma: Column, w: Column) -> "Curves":
        """From w at evenly spaced σ."""
        from scipy.interpolate import CubicSpline

        curve = CubicSpline(sigma, w, bc_type="clamped")
        excess = CubicSpline(sigma, w - 1 / 3, bc_type="clamped").antiderivative()
        # t = ∫ dσ/(3H) from the early end, where w is constant.
        log_hubble = (excess(sigma) + 4 / 3 * sigma) / 2
        inverse = np.exp(log_hubble.mean() - log_hubble)
        elapsed = CubicSpline(-sigma[::-1], inverse[::-1] / 3).antiderivative()(-sigma)
        age = (elapsed + 2 / (3 * (1 + w[-1])) * inverse[-1]) / inverse
        splines = curve, curve.derivative(), excess, CubicSpline(sigma, age)
        return Curves._make([*map(Piecewise.of, splines), sigma[[0, -1]]])

    def at(self, curve: Piecewise, sigma: Values) -> Values:
        return curve(jnp.clip(sigma, self.ends[0], self.ends[1]), uniform=True)

    def log_density(self, sigma: Values) -> Values:
        """ln ρ - 4σ/3, continued beyond the ends."""
        beyond = sigma - jnp.clip(sigma, self.ends[0], self.ends[1])
        return self.at(self.excess, sigma) + (self.at(self.w, sigma) - 1 / 3) * beyond


class ThermalLaw(Law):
    curves: Curves
    sigma: Scalar  # at t_H

    def _log_hubble(self, n: Values) -> Values:
        density = self.curves.log_density
        return (density(self.sigma - 3 * n) - density(self.sigma)) / 2 - 2 * n

    def background(self, n: Values) -> Background:
        w = self.curves.at(self.curves.w, self.sigma - 3 * n)
        return Background(w, jnp.exp(-n - self._log_hubble(n)))

    def matter(self, n: Values, d: Values) -> FluidState:
        curves, outside = self.curves, self.sigma - 3 * n
        w, w_b = curves.at(curves.w, outside + d), curves.at(curves.w, outside)
        log_rho = 4 / 3 * d + (curves.log_density(outside + d) - curves.log_density(outside))
        # The lapse is the inverse of the enthalpy per entropy, (ρ + p)/s.
        log_lapse = d - log_rho - jnp.log((1 + w) / (1 + w_b))
        speed = jnp.sqrt(w + curves.at(curves.slope, outside + d) / (1 + w))
        return FluidState(jnp.exp(log_rho), w * jnp.exp(log_rho), log_lapse, speed)

    def _age(self, n: Values) -> Values:
        return self.curves.at(self.curves.age, self.sigma - 3 * n)

    def time(self, n: Values) -> Values:
        return self._age(n) / self._age(jnp.zeros(())) * jnp.exp(-self._log_hubble(n))

    def efolds(self, t: Values) -> Values:
        def lateness(n: Values) -> tuple[Values, Values]:
            return jnp.log(self.time(n) / t), 1 / self._age(n)

        return newton(lateness, jnp.log(t) / 2 + 0 * self.sigma, 6)
