"""Published analytic thresholds for radiation, from the shape of the compaction's peak."""

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Scalar
from pbhjax.physics.matter.fits import Fits
from pbhjax.physics.matter.law import is_radiation
from pbhjax.profiles.survey import Survey

# C_l = _FACTOR κ^_POWER for κ ≥ _LEAST_KAPPA, from arXiv:2504.05814.
_FACTOR, _POWER, _LEAST_KAPPA = 0.519620930, 0.266869266, 21.327


def _radiation(w: Scalar, value: Scalar) -> Scalar:
    return jnp.where(is_radiation(w), value, jnp.nan)


def delta_c(seen: Survey, w: Scalar) -> Scalar:
    """δ_c(q) of arXiv:1907.13311, for type I. Its incomplete gamma function is a series here."""
    y = seen.slope
    q = seen.sharpness / (2 * (2 - y) * (1 - y))
    ratios = (1 / q) / (2.5 / q + np.arange(1, 48))
    value = 2 / 3 / (1 + jnp.sum(jnp.cumprod(ratios)))
    return _radiation(w, jnp.where((y > 0) & (y < 1), value, jnp.nan))


def c_linear(seen: Survey, w: Scalar) -> Scalar:
    """The critical linear compaction for κ = -r_m² C_l″(r_m), where the fit applies."""
    kappa = seen.linear_compaction(w) * seen.sharpness
    return _radiation(w, jnp.where(kappa >= _LEAST_KAPPA, _FACTOR * kappa**_POWER, jnp.nan))


def critical_slope(seen: Survey, fits: Fits) -> Scalar:
    """A rough -r ζ′ at threshold to start a search from: the fit above, used past its range.

    A ripple can make a peak look sharp. A truly sharp one also stands far above its volume average.
    """
    linear = (_FACTOR * seen.sharpness**_POWER) ** (1 / (1 - _POWER))
    most = 0.46 * jnp.abs(seen.slope / seen.mean_slope) ** 1.5
    return jnp.minimum(jnp.hypot(0.75 * linear, 0.25), most) * fits.threshold_factor
