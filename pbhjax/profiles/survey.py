"""What a profile looks like before it evolves: r_m, its peaks, and its super-horizon compaction."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from pbhjax._jax.types import Flag, Scalar, Values
from pbhjax.physics.initial_data import density_source
from pbhjax.physics.matter.fits import Fits, compaction_limit
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.law import Law
from pbhjax.profiles.base import Profile

_MOST_PEAKS = 6
# r_m is the innermost peak within this share of the highest: sinc's peaks are nearly level.
_LEVEL = 0.9
# Thresholds on the volume average of -r ζ′ differ by a factor of 2 between shapes, so a peak
# below this share of the strongest cannot collapse first. Less would admit sinc's shells.
_NEAR_CRITICAL = 0.35
# A peak with this average counts however strong the others are. It is half of a Gaussian's at its
# threshold in radiation.
_MIGHT_COLLAPSE = 0.22
# A void rebounds, and so counts as a peak of this share of its depth.
VOID = 0.25
# Nor can one below this share of the highest, unless -r ζ′ is near 0.37, the least that collapses.
_WEAKEST, _WEAKEST_SLOPE = 0.5, 0.28
# A peak is broad if -r ζ′ keeps _SHOULDER of its height beyond _BROAD radii, as a Gaussian's does
# not. The whole shoulder then takes part in the collapse.
_SHOULDER, _BROAD = 0.75, 1.5
# Beside a high peak, even a low shoulder can collapse, if -r ζ′ there is above the first. That of
# a Gaussian ends within so many radii as the second, up to five times its threshold.
_LOW_SHOULDER, _VERY_BROAD = 0.33, 2.2
# A cusp lies within this share of the innermost peak's radius, and raises ζ′/r there _CUSPED-fold.
CUSP, _CUSPED = 0.1, 1.1
# A field's profile must fall below this at infinity. Sinc's is 1e-6 at the last radius.
VANISHING = 1e-3


class Survey(NamedTuple):
    """Radii other than `r_m` itself are in units of r_m."""

    r_m: Scalar  # in the profile's own unit
    zeta: Scalar  # ζ(r_m)
    slope: Scalar  # -r ζ′ at r_m
    sharpness: Scalar  # -r² y″/y at r_m, for y = -r ζ′
    mean_slope: Scalar  # the largest average of -r ζ′ over the volume inside a peak
    steepest: Scalar  # the largest -r ζ′; above 1 the fluctuation is of type II
    peaks: Float[Array, " peak"]  # those that could collapse, outward; the last one repeats
    areal_peaks: Float[Array, " peak"]  # r exp(ζ) at each; infinite for a void beside a peak
    reach: Scalar  # the outermost of them, or further if that peak is broad
    far: Scalar  # ζ at infinity
    contrast: Scalar  # the largest |δρ/ρ|/ε² outside any cusp, up to a factor near 1
    cusped: Flag  # whether the centre has structure far smaller than the innermost peak
    finite: Flag
    peaked: Flag
    regular: Flag

    @property
    def usable(self) -> Flag:
        return self.finite & self.peaked & self.regular

    def compaction(self, w: Scalar) -> Scalar:
        return compaction_limit(w) * self.slope * (2 - self.slope)

    def linear_compaction(self, w: Scalar) -> Scalar:
        return 2 * compaction_limit(w) * self.slope


def collapsed_scale(seen: Survey, law: Law, n_form: Scalar) -> Scalar:
    """The peak whose own time of collapse lies nearest to a hole's formation time.

    A peak collapses when the Hubble radius is 2 to 7 times its areal radius in radiation,
    and later in a softer fluid.
    """
    w, epsilon = law.background(n_form)
    expected = 2.3 / jnp.sqrt(w) * seen.areal_peaks
    return seen.peaks[jnp.argmin(jnp.abs(jnp.log(epsilon / expected)))]


def nearest_peak(seen: Survey, radius: Scalar) -> Scalar:
    """The peak of a whole profile that one of its parts has at this radius; NaN stays NaN."""
    radius, peaks = jax.lax.stop_gradient((radius, seen.peaks))
    nearest = peaks[jnp.argmin(jnp.abs(jnp.log(radius / peaks)))]
    return jnp.where(jnp.abs(nearest / radius - 1) < 0.2, nearest, radius)


class Fluctuation(NamedTuple):
    """A profile in its universe."""

    survey: Survey
    law: Law
    w: Scalar  # at t_H
    k: Scalar  # 1/r_m in 1/Mpc; NaN if the profile has no physical unit
    horizon_mass: Scalar  # in solar masses; NaN if neither the scale nor the epoch is known
    fits: Fits  # at t_H


def situate(profile: Profile, fluid: Fluid) -> Fluctuation:
    # Only profiles in the areal coordinate depend on w, and they never set the epoch.
    w = fluid.law(1.0).background(jnp.zeros(())).w
    if "horizon_mass" in fluid.parameters:
        # In a softer epoch, weaker peaks could collapse. A typical radius stands in for r_m.
        radii = profile.survey_radii()
        rough = fluid.horizon_mass_at(profile.wavenumber_of(radii[len(radii) // 2]))
        own = jax.lax.stop_gradient(fluid.law(rough).background(jnp.zeros(())).w)
        w = jnp.where(own < w, own, w)
    seen = survey(profile, w)
    k, (fluid, horizon_mass) = profile.wavenumber_of(seen.r_m), profile.in_epoch(fluid, seen.r_m)
    law, entry = fluid.law(horizon_mass), jnp.zeros(())
    if not fluid.profile_is_zeta:
        flat = 0 * seen.zeta
        seen = seen._replace(zeta=flat, steepest=flat, areal_peaks=seen.peaks)
        seen = seen._replace(regular=seen.regular & (jnp.abs(seen.far) < VANISHING))
    fits = fluid.contents(law).fits(entry)
    return Fluctuation(seen, law, law.background(entry).w, k, horizon_mass, fits)


def with_amplitude(profile: Profile, mu: Scalar) -> Profile:
    return eqx.tree_at(lambda p: p.mu, profile, mu)


def _is_local_maximum(values: Values) -> Bool[Array, " radius"]:
    padded = jnp.pad(values, 1, constant_values=jnp.inf)
    return (values > padded[:-2]) & (values >= padded[2:]) & (values > 0)


def _mean_slope(x: Values, zeta: Values) -> Values:
    """The average of -r ζ′ over the volume inside each radius, which is 3 (⟨ζ⟩ - ζ).

    In that form it stays smooth where the samples no longer follow an oscillating tail.
    """
    shells = jnp.diff(x**3) * (zeta[1:] + zeta[:-1]) / 2
    inside = jnp.cumsum(jnp.append(x[0] ** 3 * zeta[0], shells))
    return 3 * (inside / x**3 - zeta)


def _could_collapse(y: Values, average: Values, softness: Scalar) -> Bool[Array, " radius"]:
    """The peaks and voids of y = -r ζ′ that are strong beside the others, or strong outright."""
    is_extremum, weight = _is_local_maximum(jnp.abs(y)), jnp.where(y > 0, 1.0, -VOID)
    height, bulk = (jnp.where(is_extremum, weight * values, 0.0) for values in (y, average))
    high = height >= jnp.minimum(_WEAKEST * height.max(), _WEAKEST_SLOPE * softness)
    massive = bulk >= jnp.minimum(_NEAR_CRITICAL * bulk.max(), _MIGHT_COLLAPSE * softness)
    return is_extremum & high & massive


def survey(profile: Profile, w: Scalar) -> Survey:
    # A flat profile keeps the scales of its shape.
    mu = jnp.where(jnp.abs(profile.mu) < 1e-9, 1e-9, profile.mu)
    share, profile = profile.mu / mu, with_amplitude(profile, mu)

    fixed, fixed_w = jax.lax.stop_gradient((profile, w))
    x = fixed.survey_radii()
    zeta, slope, second = fixed.zeta_jet(x, fixed_w)
    # Far out in its tail a formula may overflow on the way to zero.
    known = jnp.isfinite(zeta + slope + second)
    y = jnp.where(known, -x * slope, 0.0)
    sign = jnp.sign(fixed.mu)
    sign = jnp.where((sign * y).max() < 0.05 * -(sign * y).min(), -sign, sign)
    height = sign * y
    is_peak = _is_local_maximum(height)
    highest = jnp.max(jnp.where(is_peak, height, 0.0))
    main = jnp.argmax(is_peak & (height >= _LEVEL * highest))

    step = jnp.log(x[1] / x[0])
    # Thresholds go about as this power of w.
    softness, average = (3 * fixed_w) ** 0.6, _mean_slope(x, jnp.where(known, zeta, 0.0))
    near_critical = _could_collapse(y, average, softness) | (x == x[main])
    rank = jnp.cumsum(near_critical)
    wanted = jnp.minimum(np.arange(1, _MOST_PEAKS + 1), rank[-1]).at[-1].set(rank[-1])
    peaks = jnp.sum(rank < wanted[:, None], axis=1)

    def toward_peak(_: int, carry: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        """Newton's step to dy/d ln x = 0, which also reports on the point that it starts from.

        Measuring the peak after `numerics.newton` would compile the profile once more.
        """
        points = carry[0] * np.exp([0.0, -1e-5, 1e-5])
        zeta, slope, second = profile.zeta_jet(points, w)
        rise = -points * (slope + points * second)
        curvature = (rise[2] - rise[1]) / 2e-5
        y = -points[0] * slope[0]
        move = jnp.clip(rise[0] / jax.lax.stop_gradient(curvature), -step, step)
        return points[0] * jnp.exp(-move), zeta[0], y, -curvature / y

    r_m, at_peak, y_m, sharpness = jax.lax.fori_loop(0, 5, toward_peak, (x[main],) * 4)

    is_bystander = (y[peaks] < 0) & jnp.any(y[peaks] > 0)
    inner, outer = x[peaks[0]], x[peaks[-1]]
    radii = jnp.where(peaks == main, 1.0, x[peaks] / r_m)

    def end_of(shoulder: Bool[Array, " radius"]) -> Scalar:
        return x[jnp.argmax((x > outer) & ~shoulder) - 1] / r_m

    own_shoulder = end_of(y / y[peaks[-1]] >= _SHOULDER) / _BROAD
    low_shoulder = end_of(y >= _LOW_SHOULDER * softness) / _VERY_BROAD
    relevant = (x > 1e-4 * inner) & (x < 5 * outer)
    at = jnp.sum(x < inner * np.array([1e-4, 1e-3, 1e-2, CUSP, 1.0])[:, None], axis=1)
    centre = jnp.abs(slope / x)[at]
    cusped = centre[0] > _CUSPED * (centre[3] + 0.1 * centre[4])
    felt = relevant & known & ~(cusped & (x < CUSP * inner))
    source = jnp.where(felt, jnp.abs(density_source(x, zeta, slope, second)), 0.0)
    # At a regular centre ζ′/r levels off: its rise in each decade inward is small, or falling.
    rises = jnp.log(centre[:2] / centre[1:3])
    levelling = (rises[0] < 0.05) | (rises[0] < 0.8 * rises[1]) | (centre[0] < centre[4])
    # A weak peak far inside the others looks like a singularity, but levels off further in.
    innermost = (slope / x)[jnp.array([0, jnp.sum(x < 10 * x[0])])]
    levelling |= jnp.abs(jnp.log(innermost[0] / innermost[1])) < 0.05
    return Survey(
        r_m=r_m,
        zeta=share * at_peak,
        slope=share * y_m,
        sharpness=sharpness,
        mean_slope=share * jnp.max(jnp.where(is_peak, sign * average, 0.0)),
        steepest=jnp.maximum(y.max(), y_m),
        peaks=radii,
        areal_peaks=jnp.where(is_bystander, jnp.inf, x[peaks] / r_m * jnp.exp(zeta[peaks])),
        reach=jnp.max(jnp.array([radii[-1], own_shoulder, low_shoulder])),
        far=zeta[len(x) - 1 - jnp.argmax(known[::-1])],
        contrast=source.max() * r_m**2,
        cusped=cusped,
        finite=jnp.all(known | ~relevant) & known.any(),
        peaked=(highest > 0.5 * height.max()) & (sharpness > 0),
        regular=levelling | profile._regular,
    )
