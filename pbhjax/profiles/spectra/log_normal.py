"""The spectrum that most papers use."""

from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Numbers, Scalar, ScalarLike, Values
from pbhjax._validation import require
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.spectra.peaked import Peaked
from pbhjax.profiles.spectra.spectrum import WINDOWS

# The modes reach so many σ from the peak. The spectrum has 1e-19 of its variance beyond them.
_REACH = 9
# Wider ones outgrow the range of k that a profile is summed over.
_WIDEST = 4.0


def _power(k: Scalar, amplitude: Scalar, k_peak: Scalar, sigma: Scalar) -> Scalar:
    return (
        amplitude
        * jnp.exp(-((jnp.log(k / k_peak) / sigma) ** 2) / 2)
        / (np.sqrt(2 * np.pi) * sigma)
    )


class LogNormal(Peaked):
    """P = amplitude exp(-ln²(k/k_peak)/(2σ²))/(√(2π) σ), whose variance is `amplitude`.

    The arguments not listed here are those of `Spectrum`.

    Args:
        sigma: a log-normal spectrum's width σ in ln k; 0 is monochromatic.
    """

    kind: ClassVar[str] = "log-normal"

    def __init__(
        self,
        amplitude: ScalarLike = 6e-3,
        k_peak: ScalarLike = 1.56e13,
        sigma: ScalarLike = 0.1,
        *,
        mu: ScalarLike = 1.0,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
        window: Literal["none", "gaussian", "top-hat"] = "none",
        window_radius: ScalarLike | None = None,
        k_unit: str | None = "1/Mpc",
    ):
        self._define(
            _power, {"amplitude": amplitude, "k_peak": k_peak, "sigma": sigma}, k_unit=k_unit,
            window=window, radius=window_radius, mu=mu, fnl=fnl, log_ng=log_ng,
            non_gaussianity=non_gaussianity,
        )  # fmt: skip

    sigma = property(lambda self: self.parameter_slot("sigma"))

    def _validate(self) -> None:
        super()._validate()
        require(
            "sigma", self.sigma, lambda s: (s >= 0) & (s <= _WIDEST), f"lie in [0, {_WIDEST:g}]"
        )

    def _power(self, k: Values) -> Values:
        broad = self.sigma > 0
        finite = self.replace(sigma=jnp.where(broad, self.sigma, 1.0)).formula(k)
        return jnp.where(broad, finite, jnp.where(k == self.k_peak, jnp.inf, 0.0))

    def sampled_modes(self, along: Numbers) -> tuple[Values, Values]:
        sigma = jnp.where((self.sigma >= 0) & (self.sigma <= _WIDEST), self.sigma, jnp.nan)
        deviations = _REACH * (2 * along - 1)
        log_k = jnp.log(self.k_peak) + sigma * deviations
        shares = 2 * _REACH * along[1] * jnp.exp(-(deviations**2) / 2) / np.sqrt(2 * np.pi)
        window = WINDOWS[self.window](jnp.exp(log_k) * self.window_radius)
        return log_k, self.amplitude * shares * window**2
