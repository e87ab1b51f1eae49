"""A sum of spherical waves, shape(r) = Σ weight sinc(kr): how the solver sees every spectrum.

On grids that are even in ln k and ln r the sum is a convolution. It is done once by FFT, and a
run then only interpolates, so all spectra cost the same and share their compilations.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Jet, Scalar, Values
from pbhjax.numerics import curves
from pbhjax.numerics.stencil import binned, stencil
from pbhjax.profiles.base import Shaped

# The grids' step. Interpolation errs by (kr × step)⁶/200: 1e-6 at the far edge of a run.
_STEP = 0.004
# They span e^±32 in k and e^±16 in r. Modes beyond are a constant, or nothing.
_WAVENUMBERS, _RADII = 16384, 8192
# Beyond this kr a mode is tapered. Runs end before, and the grids alias at 1,570.
FOLLOWED = 300.0
LOG_RADII = _STEP * (np.arange(_RADII) - _RADII // 2)


def kernel(function: Callable[[Any], Any]) -> Any:
    """What `transform` needs of functions of x = kr, which must vanish by x = 900."""
    count = _WAVENUMBERS + _RADII
    x = np.minimum(np.exp(_STEP * (np.arange(count) - count // 2)), 3 * FOLLOWED)
    return np.fft.rfft(function(x))


@functools.cache
def _waves() -> Any:
    """sinc x, x sinc′ x and x² sinc″ x, tapered."""
    from scipy.special import spherical_jn

    def jets(x: Any) -> Any:
        j0, j1, u = spherical_jn(0, x), x * spherical_jn(1, x), (x / FOLLOWED) ** 8
        bend = 2 * j1 - x**2 * j0 + 16 * u * j1 + (64 * u - 56) * u * j0
        return np.exp(-u) * np.array([j0, -j1 - 8 * u * j0, bend])

    return kernel(jets)


def central(log_k: Values, weights: Values) -> Scalar:
    """The ln k to put in the middle of the grid."""
    share = weights / jnp.abs(weights).max()
    return jax.lax.stop_gradient(jnp.sum(share**2 * log_k) / jnp.sum(share**2))


def transform(log_k: Values, weights: Values, kernels: Any, centre: Scalar) -> Values:
    """Σ weight f(kr) for each `kernel`, at the radii exp(`LOG_RADII` - centre)."""
    on_grid = binned((log_k - centre) / _STEP + _WAVENUMBERS // 2, weights, _WAVENUMBERS)
    return jnp.fft.irfft(jnp.fft.rfft(on_grid, _WAVENUMBERS + _RADII).conj() * kernels)[:, :_RADII]


def waves(log_k: Values, weights: Values, centre: Scalar) -> Values:
    """The `transform` that gives a profile, and its first two derivatives times r and r²."""
    return transform(log_k, weights, _waves(), centre)


def innermost_peak(heights: Values) -> tuple[Scalar, Scalar]:
    """Among samples, the first peak within a tenth of the highest: its height, and how far along
    in ln r it lies."""
    inner = heights[1:-1]
    top = jnp.argmax((inner > heights[2:]) & (inner > 0.9 * heights.max())) + 1
    before, at, after = heights[top - 1], heights[top], heights[top + 1]
    shift = (before - after) / (2 * jnp.minimum(before - 2 * at + after, -1e-30))
    shift = jnp.clip(shift, -1.0, 1.0)
    return at - (before - after) * shift / 4, _STEP * (top + shift)


def between(samples: Values, log_r: Values) -> Values:
    """The rows of a `transform` at other values of `LOG_RADII`."""
    nodes, shares = stencil(log_r / _STEP + _RADII // 2, _RADII)
    return jnp.sum(jnp.asarray(samples)[:, nodes] * shares, axis=-1)


class Modes(Shaped):
    """The shape and its first two derivatives, times 1, r and r², at even steps of ln r."""

    samples: Float[Array, "3 radius"]
    log_unit: Scalar  # ln r at the middle sample
    k_unit: Scalar  # in 1/Mpc; NaN if k has no physical unit
    kind: ClassVar[str] = "spectrum"
    _regular: ClassVar[bool] = True

    @staticmethod
    def blank(like: Shaped, mu: Any, k_unit: Any) -> "Modes":
        """Without any modes yet, and with the non-Gaussianity of another profile."""
        nothing: Any = np.zeros(())
        return Modes(
            mu,
            nothing,
            nothing,
            k_unit,
            fnl=like.fnl,
            log_ng=like.log_ng,
            non_gaussianity=like.non_gaussianity,
        )

    def summed(self, log_k: Values, weights: Values, centre: Scalar) -> "Modes":
        """With these modes, and ln r = -centre at the middle sample."""
        return self.with_fields(samples=waves(log_k, weights, centre), log_unit=-centre)

    def toward(self, other: "Modes") -> tuple["Modes", Scalar]:
        """A measurable step toward another reading of the spectrum, and its gain."""
        peak = jnp.argmax(jnp.abs(self.samples[1]) > 0.9 * jnp.abs(self.samples[1]).max())
        felt = np.arange(_RADII) < peak + np.log(5) / _STEP
        change = other.samples - self.samples
        gain = curves.gain(felt * change[1] / jnp.abs(self.samples[1]).max())
        return self.with_fields(samples=self.samples + gain * change), gain

    def _shape_jet(self, x: Values) -> Jet:
        shape, slope, bend = between(self.samples, jnp.log(x) - self.log_unit)
        return shape, slope / x, bend / x**2

    def survey_radii(self) -> Values:
        return jnp.exp(self.log_unit + LOG_RADII[4:-4:4])

    def wavenumber_of(self, radius: Scalar) -> Scalar:
        known = jnp.isfinite(self.k_unit)
        return jnp.where(known, jnp.where(known, self.k_unit, 1.0) / radius, jnp.nan)
