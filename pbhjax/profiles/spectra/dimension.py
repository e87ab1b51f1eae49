"""Signs that a table holds the P(k) of dimension volume, in place of k³P/(2π²)."""

import numpy as np

from pbhjax.numerics.rows import Column

# A nearly scale-invariant spectrum falls as k⁻³ once it is divided by k³, to within this in slope.
_TILT = 0.5
# A spectrum of the curvature peaks between these; the microwave background has 2e-9. One whose
# height is arbitrary, for a shape alone, is mostly scaled to about 1.
_LEAST, _MOST = 1e-12, 1e2


def dimension_of(k: Column, power: Column) -> str | None:
    """What shows that the power has a dimension; None if nothing does."""
    if np.shape(k) != np.shape(power):
        return None
    usable = np.isfinite(k + power) & (k > 0) & (power > 0)
    k, first = np.unique(k[usable], return_index=True)
    if len(k) < 3:
        return None
    log_k, log_power = np.log(k), np.log(power[usable][first])
    peak, decade = np.argmax(log_power), log_k[0] + np.log(10)

    if log_k[-1] >= decade:
        slopes = np.diff(np.interp(np.linspace(log_k[0], decade, 3), log_k, log_power))
        falls_as_cube = np.all(np.abs(slopes / (np.log(10) / 2) + 3) < _TILT)
        # A bump that rises from such a fall makes black holes only if it reaches far above _LEAST.
        if falls_as_cube and (peak == 0 or log_power[peak] < np.log(_LEAST)):
            return "P falls as k⁻³ from its first row, as one with a dimension does"

    height = np.exp(log_power[peak])
    log_rescaled = np.max(log_power + 3 * log_k) - np.log(2 * np.pi**2)
    turns_over = log_power[-1] < log_power[peak]
    if height > _MOST and k[peak] < 1 and turns_over and log_rescaled < log_power[peak]:
        return f"P peaks at {height:.3g}, at k = {k[peak]:.3g}, as a spectrum of matter does"
    if height < _LEAST < np.exp(min(log_rescaled, 700)) < _MOST:
        return f"P reaches only {height:.3g}, while k³P/(2π²) reaches {np.exp(log_rescaled):.3g}"
    return None
