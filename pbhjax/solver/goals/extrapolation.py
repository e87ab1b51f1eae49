"""From a hole's mass so far to its mass at infinite time, in three ways, each with its error.

All use the Zeldovich-Novikov law, by which 1/M is linear in H once accretion is steady.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Count, Scalar
from pbhjax.physics.matter.law import Law

# The mass is read at fixed times, so that the two fits are smooth functions of the parameters.
OCTAVE = 4
TIMES = 1000 * 2.0 ** (np.arange(-20 * OCTAVE, 14 * OCTAVE + 1) / OCTAVE)
# The curve errs by up to _RESIDUE Ψ², for Ψ = Ṁ/(HM) below _SLOW. Above that it still swings with
# the sound of the collapse, by 1e-3 at Ψ = 0.07.
_SLOW, _RESIDUE = 0.035, 0.15
# What a starved hole goes on to accrete differs from the steady law by up to 0.15 of it, in
# profiles without a tail.
_STARVED = 0.4
# Waves feed a hole ever faster as they grow long beside it, so a line falls short by about this
# share of what it adds.
_WAVES = 0.25
# The weights of the means in that line. A longer window lags further behind that rise; a shorter
# one, or one with sharp ends, follows single waves.
_WINDOW = np.sin(np.pi * (np.arange(OCTAVE + 1) + 0.5) / (OCTAVE + 1))
_WINDOW /= _WINDOW.sum()
# The drift is taken over so many earlier windows. With fewer, early ones agree by accident.
_SHIFTS = 3

Readings = Float[Array, " time"]


class Fit(NamedTuple):
    """1/M = 1/mass + slope H + quadratic H², with M in M_H and H = 1 at t_H."""

    mass: Scalar
    slope: Scalar
    quadratic: Scalar


class Extrapolation(NamedTuple):
    fit: Fit
    error: Scalar  # infinite where the way does not apply


def accretion_rates(law: Law, masses: Readings, last: Count) -> Float[Array, "2"]:
    """Ψ between the last two readings, and the two before."""
    at = last - np.arange(3)
    return jnp.diff(jnp.log(masses[at])) / jnp.diff(law.efolds(jnp.asarray(TIMES)[at]))


def by_curve(
    hubble: Readings, masses: Readings, last: Count, psi: Readings, tol: Scalar
) -> Extrapolation:
    """A quadratic in H through the last doubling of time, for accretion that has settled."""

    def through(last: Count) -> Fit:
        at = last - OCTAVE // 2 * np.arange(3)
        x, y = hubble[at], 1 / masses[at]
        slopes = jnp.diff(y) / jnp.diff(x)
        quadratic = (slopes[1] - slopes[0]) / (x[2] - x[0])
        slope = slopes[0] - quadratic * (x[0] + x[1])
        return Fit(1 / (y[0] - x[0] * (slope + quadratic * x[0])), slope, quadratic)

    fits = jax.vmap(through)(last - np.array([0, 1, 2, OCTAVE]))
    slow = jnp.minimum(_SLOW, jnp.sqrt(tol / (4 * _RESIDUE)))
    # The fit is taken where Ψ crosses its limit, so the mass has no jumps in the parameters.
    back = jnp.where(psi[1] > slow, jnp.clip((slow - psi[0]) / (psi[1] - psi[0]), 0, 1), 0.0)
    fit = Fit(*(value[0] + back * (value[1] - value[0]) for value in fits))
    # Errors fall at least eightfold as time doubles.
    moved = jnp.abs(fits.mass - fits.mass[0]) * np.array([1, 1, 1, 1 / 8])
    error = moved.max() + _RESIDUE * psi[0] ** 2 * fit.mass
    return Extrapolation(fit, jnp.where((psi[0] > 0) & (psi[0] < slow), error, jnp.inf))


def by_mean_rate(hubble: Readings, means: Readings, mass: Scalar, last: Count) -> Extrapolation:
    """A line through the recent `means` of 1/M, for a hole that sound waves keep feeding.

    Each mean is over the time since the reading before. The readings themselves are too few to
    follow the waves, and a line through them would scatter.
    """
    at = last - np.arange(_SHIFTS + 1)[:, None] - np.arange(len(_WINDOW))
    # The mean of H between two readings, which is exact for a power of a.
    x, y = (hubble[at - 1] - hubble[at]) / jnp.log(hubble[at - 1] / hubble[at]), means[at]
    centred = x - (x @ _WINDOW)[:, None]
    slopes = (centred * y) @ _WINDOW / (centred**2 @ _WINDOW)
    finals = 1 / (y @ _WINDOW - slopes * (x @ _WINDOW))
    error = jnp.abs(finals - finals[0]).max() + _WAVES * jnp.abs(finals[0] - mass)
    return Extrapolation(
        Fit(finals[0], slopes[0], 0 * mass), jnp.where(finals[0] > 0, error, jnp.inf)
    )


def by_steady_law(
    mass: Scalar, hubble: Scalar, slope: Scalar, disturbance: Scalar
) -> Extrapolation:
    """For a small hole in the void that its collapse has left, which has little more to gain.

    `slope` is the steady d(1/M)/dH, and `disturbance` the relative change of it that may yet come.
    """
    final = 1 / (1 / mass - slope * hubble)
    error = jnp.where(final > 0, (_STARVED + disturbance) * (final - mass), jnp.inf)
    return Extrapolation(Fit(final, slope, 0 * final), error)
