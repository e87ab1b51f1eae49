"""Rice's formula: the maxima above 1 of a Gaussian field X, in three positions and in scale.

X(x) = ∫ ζ_G,k W_x(k) d ln k. Below, ⟨·⟩ is the average over P, s = ⟨W²⟩, and a prime is d/dx.

    ν_c = 1/√s   the threshold, in standard deviations; ν = ν_c (1 + e) for an excess e over it
    κ            the inverse size of a peak: κ² = ⟨k² W²⟩/s, over the modes that a collapse feels
    φ            the angle through which the unit window W/√s has turned, as x changes
    tilt         (ln ν_c)′/φ′: how fast the threshold rises, for each angle
    length       about φ′: the number of independent scales in each unit of x

    dn/(dx de) = ν_c · κ³ (ν³ - 3ν)/(3^(3/2) 4π²) · ν length/√(2π) · exp(-ν² (1 + tilt²)/2)
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Numbers, Scalar, Values
from pbhjax.population.count.method import Statistics

# Every scale is given this share of the largest variance, to keep ν finite.
_FLOOR = 1e-8
BLUR = 0.14  # see `_blurred`
_BASELINE = 0.2  # in x, on each side, for the curvature that sets the blur


class Moments(NamedTuple):
    """At even steps of x, and for unit variance."""

    log_nu: Values  # ν = 1/√s is the threshold, in deviations
    rise: Values  # (ln ν)′
    turn: Values  # φ′² = ⟨W′²⟩/s - rise²: how fast the window turns in the space of profiles
    log_kappa: Values  # κ² = ⟨k² W²⟩/s is the inverse size of a peak, squared


def moments(averages: Float[Array, "5 x"], x: Numbers) -> Moments:
    """From the averages over P of the `window_basis.products` at each x."""
    variance, overlap, change, felt, squares = averages
    floor = _FLOOR * variance.max()
    variance, felt, squares = (jnp.maximum(part, 0.0) + floor for part in (variance, felt, squares))
    rise = -overlap / variance
    turn = jnp.maximum(change / variance - rise**2, 0.0)
    return Moments(-jnp.log(variance) / 2, rise, turn, jnp.log(squares / felt) / 2 - x)


def derivative(values: Values, step: float) -> Values:
    """By x, to fourth order."""
    padded = jnp.pad(values, [(2, 2)] + [(0, 0)] * (values.ndim - 1), "edge")
    if values.ndim == 1:
        # XLA would compute the values anew for each slice below, but does not for a convolution.
        return jnp.convolve(padded, np.array([-1, 8, 0, -8, 1]) / (12 * step), "valid")
    return (8 * (padded[3:-1] - padded[1:-3]) - (padded[4:] - padded[:-4])) / (12 * step)


def positive(value: Values, softness: Values | float) -> Values:
    """A smooth max(value, 0). It never rounds to 0, so that its logarithm has a derivative."""
    size = (jnp.where(value > 0, value, -value) + jnp.sqrt(value**2 + softness**2)) / 2
    return jnp.where(value > 0, size, softness**2 / (4 * size))


def _blurred(turn: Values, rise: Values, step: float, blur: Numbers | float) -> Values:
    """φ′², with a floor that keeps the scales of the maxima at least `blur`/ν apart.

    For a narrow spectrum all maxima have one scale, which no grid could hold. The count is
    written so that the floor spreads them, by about 0.03 in ln M, but keeps their number.
    """
    rows = round(_BASELINE / step)
    difference = np.r_[1.0, np.zeros(2 * rows - 1), -1.0] / (2 * rows * step)
    curvature = jnp.convolve(jnp.pad(rise, rows, "edge"), difference, "valid")
    return jnp.sqrt(turn**2 + ((blur * curvature) ** 2 + 1e-6) ** 2)


def statistics(moments: Moments, step: float, blur: Numbers | float = BLUR) -> Statistics:
    """What `log_density` needs at each x.

    A profile whose maximum lies at x leans from W toward W′, by tilt = rise/φ′. That costs
    ν² tilt² more, and such profiles cover a length (turn + bend)/φ′ of the collapse boundary for
    each ν dx, where bend = ν″/ν - rise (ln φ′)′. Where φ′² is too small, `_blurred` replaces it in
    the tilt. That widens the Gaussian in x, whose integral is √[φ′²/(φ′² + bend)] up to a constant.
    The length √[(turn + bend)(blurred + bend)/blurred] keeps the product of the two as it was.
    """
    log_nu, rise, turn, log_kappa = moments
    blurred = _blurred(turn, rise, step, blur)
    bend = derivative(rise, step) + rise**2 - rise * derivative(jnp.log(blurred), step) / 2
    # Where these are negative the field has no maximum in scale.
    sharp, smooth = (positive(rate + bend, 0.02 * blurred) for rate in (turn, blurred))
    log_length = jnp.log(sharp * smooth / blurred) / 2
    # A maximum away from the likeliest scale is made by longer or shorter waves than usual:
    # its lean along W′ changes κ by the share rise (ln κ)′/φ′².
    sharper = positive(1 + rise * derivative(log_kappa, step) / blurred, 0.05)
    return {
        "log_nu": log_nu,
        "tilt": rise / jnp.sqrt(blurred),
        # Blurring moves each maximum outward, so the profile to simulate there leans less.
        "profile_tilt": rise * jnp.sqrt(turn + 1e-12) / blurred,
        "log_length": log_length,
        "log_kappa": log_kappa + jnp.log(sharper),
    }


def density(at: Statistics, excess: Values, log_variance: Scalar) -> tuple[Values, Values]:
    """dn/(dx de): the peaks in space times the maxima in scale, and ln of their Gaussian weight."""
    critical = jnp.exp(at["log_nu"] - log_variance / 2)[:, None]
    nu = critical * (1 + excess)
    in_space = jnp.maximum(nu**3 - 3 * nu, 1e-3) / (3**1.5 * 4 * np.pi**2)
    in_scale = nu / np.sqrt(2 * np.pi)
    exponent = nu**2 * (1 + at["tilt"][:, None] ** 2) / 2
    log_measure = (3 * at["log_kappa"] + at["log_length"])[:, None]
    return critical * in_space * in_scale, log_measure - exponent
