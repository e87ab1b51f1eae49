"""A profile without what is too small or too far away to affect its collapse.

A cusp at the centre becomes a smooth cap, and the outskirts are tapered to a constant.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from pbhjax._jax.types import Flag, Jet, Scalar, Values
from pbhjax.numerics.jets import jet
from pbhjax.numerics.newton import newton
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Survey

JetOfZeta = Callable[[Values], Jet]

# The cap's share of ζ is exp(-x⁴) at x core radii. Its moments are taken by a Gauss rule out to
# where that share has fallen to 1e-13.
_EDGE = 2.34
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_POINTS = (_POINTS + 1) / 2 * _EDGE
_BASIS = _POINTS[:, None] ** np.array([4, 2, 0])
_MOMENTS = _BASIS.T * _WEIGHTS * _POINTS**2
_SHARE = np.exp(-(_POINTS**4))
_FIT = np.linalg.inv(_MOMENTS * _SHARE @ _BASIS)
# Newton's method starts from the cap that keeps the moments of ζ itself, which is close.
_NEWTON_PASSES = 4

# The taper keeps the share erfc(_STEEP (x - 1))/2 of a profile at x taper radii. A steeper one
# makes short sound waves of its own; a gentler one reaches further in, and needs a longer grid.
_STEEP = 5
# Inside this share of its radius it keeps over 92%, and counts as not yet begun.
UNTAPERED = 0.8
# In taper radii: where it takes anything above 1e-8, and the weight that it takes from each.
_ACROSS = np.linspace(0.2, 1.8, 161)
_BELL = np.exp(-(_STEEP**2) * (_ACROSS - 1) ** 2)
_BELL /= _BELL.sum()
# From values at those radii to the cubic that fits them. Waves are what that leaves.
_CUBICS = np.vander(_ACROSS, 4)
_TREND = (_CUBICS @ np.linalg.solve(_CUBICS.T * _BELL @ _CUBICS, _CUBICS.T * _BELL)).T
# The radii at which the outskirts are judged, over the taper's least. It may move to those from 1
# up. The smaller ones tell a small hole, whose run ends early, what is still to reach it.
TAIL_STEP = np.log(2) / 3
_FURTHER = np.exp(TAIL_STEP * np.arange(-8, 22))
# It moves no further than this. What lies beyond counts in a mass's error.
_MAY_TAPER = (_FURTHER >= 1) & (_FURTHER < 17)
TAIL_RADII = len(_FURTHER)
# Outskirts are waves where -r ζ′ has a variance above _WAVY. The taper then stops at the first
# radius beyond _WAVIEST times its least, since more waves than that outrun the grid.
_WAVY, _WAVIEST = 1e-3, 1.9
# When the outskirts' sound reaches a hole, its rate of accretion changes relatively by _BY_SLOPE
# times the mean of -r ζ′, and by _BY_WAVES times the variance. The hole still gains the share
# _STILL_TO_COME (reach/radius)² of its mass by then. All three bound what wider tapers show for
# power laws, log-normals and sinc. Smaller ones understate a mass's error; larger ones lengthen
# the grid for nothing.
_BY_SLOPE, _BY_WAVES, _STILL_TO_COME = 3, 12, 14
# Extrapolating the mean rate of accretion accounts for most of what waves would add, which leaves
# this in place of _BY_WAVES. At half of it, the taper's sound arrives before that rate settles.
_BY_WAVES_UNFORESEEN = 0.14
# About the k of the waves around a peak, times its radius. For sinc it is 2.7.
_WAVENUMBER = 3.0
# A separate peak that disperses compresses the centre first, and more than in proportion to its
# height. This -r ζ′ is taken to double its effect, which is an estimate and no fit.
_COMPRESSING = 0.25
# Structure inside a core is given at most e to this power times the energy around it. More would
# have formed a black hole.
_MOST_ENERGY = 4.0


def _blend(share: Jet, one: Jet, other: Jet) -> Jet:
    """other + share (one - other)."""
    value, slope, second = (a - b for a, b in zip(one, other, strict=True))
    return (
        other[0] + value * share[0],
        other[1] + slope * share[0] + value * share[1],
        other[2] + second * share[0] + 2 * slope * share[1] + value * share[2],
    )


def _cap(zeta: Values, w: Scalar) -> Values:
    """The even quartic that keeps three moments of the energy, exp(3 (1 + w) ζ), in the core.

    Short modes turn into sound long before the collapse, which then feels only their energy.
    """
    power, cap = 3 * (1 + w), _FIT @ (_MOMENTS * _SHARE) @ zeta
    energy = jnp.exp(power * (zeta - cap[-1]))

    def equations(cap: Values) -> tuple[Values, Values]:
        """The three moments, multiplied by the adjugate of their Jacobian; and its determinant."""
        gain = jnp.expm1(power * _SHARE * (_BASIS @ cap - zeta))
        a, b, c = _MOMENTS * _SHARE * energy * (1 + gain) @ _BASIS
        # Cramer's rule, since a library's solver cannot be stored with the compiled program.
        adjugate = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)])
        return adjugate @ (_MOMENTS @ (energy * gain)), power * a @ adjugate[0]

    return newton(equations, cap, _NEWTON_PASSES)


def _capped(cap: Values, core: Scalar, share: Any, r: Values, whole: Jet) -> Jet:
    inside = jet(lambda r: share * jnp.exp(-((r / core) ** 4)), r)
    polynomial = jet(lambda r: jnp.polyval(cap, jnp.minimum(r / core, 2 * _EDGE) ** 2), r)
    return _blend(inside, polynomial, whole)


def _over_edge(zeta: JetOfZeta, w: Scalar, core: Scalar) -> tuple[Values, Scalar]:
    """The excess of ζ in a core over its edge, up to `_MOST_ENERGY`; and ζ at that edge."""
    values = zeta(core * _POINTS)[0]
    edge = jnp.interp(1.0, _POINTS, values)
    return jnp.minimum(values - edge, _MOST_ENERGY / (3 * (1 + w))), edge


def smoothed(zeta: JetOfZeta, w: Scalar, core: Scalar, r: Values) -> Jet:
    """ζ at r, with a smooth cap in place of whatever lies inside `core`."""
    excess, edge = _over_edge(zeta, w, core)
    return _capped(_cap(edge + excess, w), core, 1.0, r, zeta(r))


def nonlinear_energy(zeta: JetOfZeta, w: Scalar, core: Scalar) -> Scalar:
    """The part of that cap's ∫ ζ r² dr that linear theory does not vouch for."""
    power, excess = 3 * (1 + w), _over_edge(zeta, w, core)[0]
    nonlinear = jnp.expm1(power * excess) / power - excess
    return _MOMENTS[-1] * _SHARE @ nonlinear * _EDGE / 2 * core**3


def _whole(profile: Profile, w: Scalar, seen: Survey, r: Values) -> Jet:
    zeta, slope, second = profile.zeta_jet(r * seen.r_m, w)
    scaled = zeta - seen.far, slope * seen.r_m, second * seen.r_m**2
    # Far out in its tail a formula may overflow on the way to zero. The survey has checked that it
    # is finite within 5 radii of the outermost peak.
    known = jnp.isfinite(sum(scaled)) | (r < 5 * seen.peaks[-1])
    zeta, slope, second = (jnp.where(known, value, 0.0) for value in scaled)
    return zeta, slope, second


class Tail(NamedTuple):
    """How much a profile's outskirts change the accretion, relatively, when their sound arrives."""

    radii: Values
    disturbance: Values
    renewed: Values  # the part that has risen again, as toward a separate peak
    feeding: Flag  # whether a mass is wanted, and waves reach out to the taper


def taper_radius(
    profile: Profile, w: Scalar, seen: Survey, least: Scalar, tol: Scalar, waves_grow: bool = False
) -> tuple[Scalar, Tail]:
    """Where to taper a profile so that a mass loses no more than a tenth of `tol`.

    A smooth tail changes the density at the hole in proportion to its slope, and waves by their
    square. The tenth leaves nearly all of `tol` to the grid and the extrapolation.
    Beside a scalar field, `waves_grow`: in kination their share of the energy rises as kη.
    """
    radii = least * _FURTHER
    r = radii[:, None] * _ACROSS
    y = -r * _whole(profile, w, seen, r)[1]
    mean, variance = y @ _BELL, (y - y @ _TREND) ** 2 @ _BELL
    smooth, by_waves = _BY_SLOPE * jnp.abs(mean), _BY_WAVES_UNFORESEEN
    if waves_grow:
        variance, by_waves = variance * _WAVENUMBER * radii / seen.reach, _BY_WAVES
    loss = _STILL_TO_COME * (smooth + by_waves * variance) * (seen.reach / radii) ** 2
    lost = jax.lax.cummax(loss, reverse=True)
    enough = (lost < tol / 10) | (lost <= lost[_MAY_TAPER][-1])
    too_wavy = (radii >= _WAVIEST * least) & (variance > _WAVY)
    index = jnp.argmax((enough | too_wavy) & _MAY_TAPER)
    feeding = jnp.isfinite(tol) & (variance[index] > _WAVY)
    compression = 1 + (jnp.maximum(mean, 0.0) / _COMPRESSING) ** 2
    renewed = (smooth - jax.lax.cummin(smooth)) * compression
    return radii[index], Tail(radii, smooth + _BY_WAVES * variance, renewed, feeding)


def trim(
    profile: Profile, w: Scalar, seen: Survey, core: Scalar, taper: Scalar
) -> tuple[JetOfZeta, Scalar]:
    """ζ against r/r_m, with any cusp rounded inside `core`; and its level beyond `taper`."""
    whole = partial(_whole, profile, w, seen)
    cap = _cap(jnp.where(seen.cusped, whole(core * _POINTS)[0], 0.0), w)

    # Longer modes only shift ζ by a constant. Tapering to any other value would make a shell.
    level = whole(taper * _ACROSS)[0] @ _BELL

    def trimmed(r: Values) -> Jet:
        rounded = _capped(cap, core, seen.cusped, r, whole(r))
        near = jet(lambda r: erfc(_STEEP * (r / taper - 1)) / 2, r)
        zeta, slope, second = _blend(near, rounded, (level, 0 * r, 0 * r))
        return zeta + seen.far, slope, second

    return trimmed, level + seen.far
