"""The linear compaction of a sum of modes, through the usual windows."""

import functools
from typing import Any

import numpy as np

from pbhjax._jax.types import Scalar, Values
from pbhjax.profiles.spectra import modes


def _top_hat(x: Any) -> Any:
    from scipy.special import spherical_jn

    return 3 * spherical_jn(1, x) / x


_FIRST_ZERO = 4.493409457909064
SMOOTHINGS = {
    "top-hat": lambda x: _top_hat(x) * (x < _FIRST_ZERO),
    "uncut-top-hat": _top_hat,
    "gaussian": lambda x: np.exp(-(x**2) / 4),
}


@functools.cache
def _kernels(smoothing: str) -> Any:
    def functions(x: Any) -> Any:
        g, wave = 4 / 9 * x**2 * SMOOTHINGS[smoothing](x), np.sinc(x / np.pi)
        return np.exp(-((x / modes.FOLLOWED) ** 8)) * np.array([g, wave, g**2, g * wave, wave**2])

    return modes.kernel(functions)


def smoothed(log_k: Values, weights: Values, smoothing: str, centre: Scalar) -> Values:
    """Sums over the modes of g, ζ, g², g ζ and ζ², at ln R = `modes.LOG_RADII` - centre.

    g = (4/9) (kR)² W(kR) is the linear compaction of a mode in radiation, and ζ = sinc(kR).
    """
    return modes.transform(log_k, weights, _kernels(smoothing), centre)
