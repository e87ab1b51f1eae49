"""The spectrum of a phase of ultra-slow roll: a steep rise, a peak, and a power-law fall."""

from typing import ClassVar, Literal

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Numbers, Scalar, ScalarLike, Values
from pbhjax._validation import require
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.spectra.peaked import Peaked

# The modes end where P has fallen by this many e-folds, but at most _FURTHEST e-folds of k away.
_FALLEN, _FURTHEST = 28.0, 80.0
# Within these ranges, less than 1e-6 of the variance lies beyond the modes.
_SLOPES, _WIDEST = (0.25, 50.0), 10.0


def _power(
    k: Scalar, amplitude: Scalar, k_peak: Scalar, rise: Scalar, fall: Scalar, width: Scalar
) -> Scalar:
    log_x = jnp.log(k / k_peak)
    sides = jnp.logaddexp(
        jnp.log(fall) - rise * log_x / width, jnp.log(rise) + fall * log_x / width
    )
    return amplitude * jnp.exp(width * (jnp.log(rise + fall) - sides))


class BrokenPowerLaw(Peaked):
    """P = amplitude (a + b)^c/(b x^(-a/c) + a x^(b/c))^c, for x = k/k_peak.

    The arguments not listed here are those of `Spectrum`.

    Args:
        rise: a, for P ∝ k^a well below the peak.
        fall: b, for P ∝ k^-b well above it.
        width: c, which rounds the peak.
    """

    kind: ClassVar[str] = "broken-power-law"

    def __init__(
        self,
        amplitude: ScalarLike = 0.01,
        k_peak: ScalarLike = 1e13,
        rise: ScalarLike = 4.0,
        fall: ScalarLike = 2.0,
        width: ScalarLike = 1.0,
        *,
        mu: ScalarLike = 1.0,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
        window: Literal["none", "gaussian", "top-hat"] = "none",
        window_radius: ScalarLike | None = None,
        k_unit: str | None = "1/Mpc",
    ):
        shape = {"amplitude": amplitude, "k_peak": k_peak, "rise": rise, "fall": fall}
        self._define(
            _power, shape | {"width": width}, k_unit=k_unit, window=window, radius=window_radius,
            mu=mu, fnl=fnl, log_ng=log_ng, non_gaussianity=non_gaussianity,
        )  # fmt: skip

    rise = property(lambda self: self.parameter_slot("rise"))
    fall = property(lambda self: self.parameter_slot("fall"))
    width = property(lambda self: self.parameter_slot("width"))

    def _validate(self) -> None:
        super()._validate()
        low, high = _SLOPES
        for name in "rise", "fall":
            condition = f"lie in [{low:g}, {high:g}]"
            require(name, self.parameter_slot(name), lambda s: (s >= low) & (s <= high), condition)
        require("width", self.width, lambda c: (c > 0) & (c <= _WIDEST), f"lie in (0, {_WIDEST:g}]")

    def sampled_modes(self, along: Numbers) -> tuple[Values, Values]:
        slopes = jnp.stack([self.rise, self.fall])
        fallen = _FALLEN + self.width * jnp.log(slopes.sum() / slopes[::-1])
        below, above = jax.lax.stop_gradient(jnp.minimum(fallen / slopes, _FURTHEST))
        log_k = jnp.log(self.k_peak) - below + along * (below + above)
        valid = (slopes.min() >= _SLOPES[0]) & (self.width > 0)
        step = jnp.where(valid, along[1] * (below + above), jnp.nan)
        return log_k, step * self.windowed_power(log_k)
