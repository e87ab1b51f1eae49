"""Windows W(kR) as sums of Gaussians, and their averages over a spectrum at every R."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Numbers, Scalar, Values
from pbhjax.numerics.stencil import binned
from pbhjax.population.count.collapse_model import ROWS
from pbhjax.population.count.field import Field
from pbhjax.population.count.method import Method
from pbhjax.profiles.spectra.filtered import Filter

STEP = Method.step
# The likeliest window for a log-normal of width 1 in radiation, as `likeliest_profile` gives it:
# the coefficients of every second Gaussian from ρ = 0.128 to 3.02, and the level of collapse.
_UNIVERSAL = 0.003795, -0.009177, 0.017826, 0.145818, 0.691565, 0.455582, -0.085766, 0.024518
_LEVEL = 1.02373
# The radii ρ of the Gaussians, over R.
RADII = 0.12784 * (3.02162 / 0.12784) ** (np.arange(-2, 19) / 14)
FUNCTIONS = len(RADII) + 1
UNIVERSAL = np.zeros(FUNCTIONS)
UNIVERSAL[2:17:2] = np.array(_UNIVERSAL) / _LEVEL
# ln kR at the nodes of the averages. Below these every function is constant, and above them zero.
_LOWEST, _HIGHEST = -150, 120
LOG_KR = STEP * np.arange(_LOWEST, _HIGHEST)

Band = Float[Array, "x node"]


def functions(log_kr: Any) -> Any:
    """(kRρ)² exp(-(kRρ)²/4) for each ρ; and last a plain Gaussian, which keeps the longest modes.

    A constant ζ has no effect on a collapse in radiation, but a constant ζ_G does if F is curved.
    """
    xp = log_kr.__array_namespace__()
    square = xp.exp(2 * xp.minimum(log_kr[:, None] + np.log(RADII), 10.0))
    gaussians = xp.exp(-square / 4)
    return xp.concatenate([square * gaussians, gaussians[:, -1:]], axis=1)


VALUES = functions(LOG_KR)
SLOPES = (functions(LOG_KR + 1e-5) - functions(LOG_KR - 1e-5)) / 2e-5  # by ln R
# Beyond this kR a window is only the basis's ripple, which would scatter the peaks' size.
_FELT = np.exp(-((np.exp(LOG_KR) / 22) ** 4))
# A scale makes no holes if the universal window's variance there is below this share of the largest
# within so many e-folds. Its ν² would be 50 times that of holes of much the same mass.
_LEAST_VARIANCE, _NEARBY = 0.02, 2.5
# Nor if it is below this share of the largest anywhere, which would be far above 1 if it did.
_LEAST_OF_ALL = 1e-4


def products(window: Any, change: Any) -> list[Any]:
    """W², W W′ and W′² at `LOG_KR`, and the two whose averages give the size of a peak."""
    felt = _FELT * window**2
    return [window**2, window * change, change**2, felt, felt * np.exp(2 * LOG_KR)]


def least_variance(variance: Values) -> Values:
    """At each scale, the variance below which it is only the tail of another."""
    rows = 2 * round(_NEARBY / STEP) + 1
    nearby = jax.lax.reduce_window(variance, -np.inf, jax.lax.max, (rows,), (1,), "SAME")
    return jnp.maximum(_LEAST_VARIANCE * nearby, _LEAST_OF_ALL * variance.max())


@functools.cache
def fit() -> Float[np.ndarray, "function node"]:
    """The matrix from a function's values at `LOG_KR` to its coefficients."""
    # With a smaller cut, large coefficients of both signs chase what the basis cannot follow.
    return np.linalg.pinv(VALUES, rcond=1e-4)


def on_lattice(field: Field) -> Values:
    """P d ln k over the variance. Node i is at ln k = `LOG_KR`[0] + `STEP` (i - `ROWS`/2)."""
    return binned(field.log_k / STEP - _LOWEST + ROWS // 2, field.weights, ROWS + len(LOG_KR))


def band(field: Field, rows: Any) -> Band:
    """Weights for which Σ weight f(`LOG_KR`) = ∫ P f(kR) d ln k, at these rows of ln R.

    Each mode is shared among six nodes, which is exact to sixth order for a smooth f. So a single
    wavenumber, or ten thousand oscillations, need no finer grid.
    """
    power, first = on_lattice(field), ROWS - rows
    weights = power[first[:, None] + np.arange(len(LOG_KR))]
    return weights.at[:, 0].set(jnp.cumsum(power)[first])


def window_at(windows: Numbers, x: Any) -> tuple[np.ndarray, np.ndarray]:
    """A table's window between its rows, and the derivative of its coefficients by x."""
    from scipy.interpolate import CubicSpline

    first, last = (int(np.clip(end(x) / STEP + ROWS // 2, 4, ROWS - 5)) for end in (np.min, np.max))
    rows = np.arange(first - 4, last + 5)
    curve = CubicSpline(STEP * (rows - ROWS // 2), windows[rows])
    return curve(x), curve(x, 1)


class Window(Filter):
    """The profile with b(k) = Σ coefficient function(kR). Its amplitude is ζ_G(0)."""

    log_radius: Any
    coefficients: Numbers

    def __call__(self, log_k: Values, weights: Values) -> Values:
        weights = weights * (functions(log_k + self.log_radius) @ self.coefficients)
        return weights / weights.sum()

    def centre(self, log_k: Values, weights: Values) -> Scalar:
        return -self.log_radius

    def dilated(self, log_factor: Any) -> "Window":
        return Window(np.asarray(self.log_radius + np.asarray(log_factor)), self.coefficients)
