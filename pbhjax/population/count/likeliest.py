"""The default method: peaks, in position and in scale, of the field that a collapse itself feels.

x is ln R. At each scale the boundary between collapse and dispersal is replaced by its tangent
plane, ∫ ζ_G,k W_x(k) d ln k = 1, at the likeliest profile of that scale. The holes are then the
maxima above 1 of a Gaussian field in three positions and x, which `rice.py` counts. The map F
enters only through the windows and the masses.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Numbers, Scalar, Values
from pbhjax.population.count import rice, window_guess
from pbhjax.population.count import window_basis as basis
from pbhjax.population.count.collapse_model import ROWS, CollapseModel
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.method import Method, Statistics

# With the universal window. Simulated windows have more than 0.4, even at the pole of F.
_LEAST_CORRELATION = 0.1


def _makes_peaks(weights: basis.Band, coefficients: Numbers) -> Values:
    """1 at the scales whose plane stands for a peak of that size, and smoothly 0 at the others.

    Far from the power, a window sees only much longer modes. With a negative fnl its plane then
    even favours their troughs. No such profile collapses.
    """
    window, universal = coefficients @ basis.VALUES.T, basis.VALUES @ basis.UNIVERSAL
    own, usual, shared = (
        jnp.sum(weights * product, axis=1)
        for product in (window**2, universal**2, window * universal)
    )
    correlation = jnp.maximum(shared, 0.0) / jnp.sqrt(jnp.maximum(own * usual, 1e-30))
    power = (usual / basis.least_variance(usual)) ** 4
    likeness = (jnp.minimum(correlation, 1.0) / _LEAST_CORRELATION) ** 8
    return power / (1 + power) * likeness / (1 + likeness)


class Windows(Method):
    stride: ClassVar[int] = 2

    def guess(self, field: Field, universe: Universe, threshold: Any) -> CollapseModel:
        windows = window_guess.windows(field, universe, self.x)
        return CollapseModel.guessed(np.zeros(ROWS), self.x, windows)

    def statistics(self, field: Field, universe: Universe, model: CollapseModel) -> Statistics:
        return rice.statistics(self.moments(field, model), self.step)

    def moments(self, field: Field, model: CollapseModel) -> rice.Moments:
        weights = basis.band(field, np.arange(ROWS))
        coefficients = model.window * _makes_peaks(weights, model.window)[:, None]
        window = coefficients @ basis.VALUES.T
        drift = rice.derivative(coefficients, self.step)
        change = coefficients @ basis.SLOPES.T + drift @ basis.VALUES.T
        averages = [jnp.sum(weights * each, axis=1) for each in basis.products(window, change)]
        return rice.moments(jnp.stack(averages), self.x)

    def log_density(self, at: Statistics, excess: Values, log_variance: Scalar, map: Any) -> Values:
        factor, log_rest = rice.density(at, excess, log_variance)
        return jnp.log(factor) + log_rest

    def density(
        self, at: Statistics, excess: Values, log_variance: Scalar, map: Any
    ) -> tuple[Any, Values]:
        return rice.density(at, excess, log_variance)
