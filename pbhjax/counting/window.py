"""The default method: peaks, in position and in scale, of the field that a collapse itself feels.

x is ln R. At each scale the boundary between collapse and dispersal is replaced by its tangent
plane, ∫ ζ_G,k W_x(k) d ln k = 1, at the likeliest profile of that scale. The holes are then the
maxima above 1 of a Gaussian field in three positions and x, which `rice.py` counts. The map F
enters only through the windows and the masses.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from pbhjax._types import Numbers, Scalar, Values
from pbhjax.counting import rice, window_guess
from pbhjax.counting import window_basis as basis
from pbhjax.counting.field import Field, Universe
from pbhjax.counting.method import Method, Statistics
from pbhjax.counting.model import ROWS, CollapseModel

# Beyond this kR a window is only the basis's ripple, which would scatter the peaks' size.
FELT = np.exp(-((np.exp(basis.LOG_KR) / 22) ** 4))
# With the universal window. Simulated windows have more than 0.4, even at the pole of F.
_LEAST_CORRELATION = 0.1
# Every scale is given this share of the largest variance, to keep ν finite.
FLOOR = 1e-8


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

        variance = jnp.sum(weights * window**2, axis=1)
        floor = FLOOR * variance.max()
        variance = jnp.maximum(variance, 0.0) + floor

        def mean(values: Values) -> Values:
            return jnp.sum(weights * values, axis=1) / variance

        rise = -mean(window * change)
        turn = jnp.maximum(mean(change**2) - rise**2, 0.0)
        felt = jnp.maximum(mean(FELT * window**2), 1e-3)
        squares = mean(FELT * np.exp(2 * basis.LOG_KR) * window**2)
        log_kappa = jnp.log(jnp.maximum(squares, 1e-6) / felt) / 2 - self.x
        return rice.Moments(-jnp.log(variance) / 2, rise, turn, log_kappa)

    def log_density(self, at: Statistics, excess: Values, log_variance: Scalar, map: Any) -> Values:
        factor, log_rest = rice.density(at, excess, log_variance)
        return jnp.log(factor) + log_rest
