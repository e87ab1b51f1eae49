"""A profile without what is too small or too far away to affect its collapse."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from pbhjax._types import Jet, Scalar, Values
from pbhjax.profiles.base import Profile, jet
from pbhjax.profiles.survey import Survey

Curvature = Callable[[Values], Jet]

# In core radii: a Gauss rule out to where the cap's share has fallen to 1e-13.
_EDGE = 2.34
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_POINTS = (_POINTS + 1) / 2 * _EDGE
_BASIS = _POINTS[:, None] ** np.array([4, 2, 0])
_MOMENTS = _BASIS.T * _WEIGHTS * _POINTS**2
_SHARE = np.exp(-(_POINTS**4))
# The taper leaves a profile as it is inside this share of its radius.
UNTAPERED = 0.8
# In taper radii, with the weight that the taper takes from each.
_ACROSS = np.linspace(0.2, 1.8, 161)
_BELL = np.exp(-25 * (_ACROSS - 1) ** 2) / np.exp(-25 * (_ACROSS - 1) ** 2).sum()
# The radii that a taper may move to, over the least. More waves than _WAVIEST outrun the grid.
_FURTHER, _WAVIEST = 2.0 ** (np.arange(-8, 13) / 3), 1.9
TAIL_RADII = len(_FURTHER)
_FIT = np.linalg.inv(_MOMENTS * _SHARE @ _BASIS)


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

    def newton(_: int, cap: Values) -> Values:
        gain = jnp.expm1(power * _SHARE * (_BASIS @ cap - zeta))
        a, b, c = _MOMENTS * _SHARE * energy * (1 + gain) @ _BASIS
        # Cramer's rule, since a library's solver cannot be stored with the compiled program.
        adjugate = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)])
        return cap - adjugate @ (_MOMENTS @ (energy * gain)) / (power * a @ adjugate[0])

    return jax.lax.fori_loop(0, 4, newton, cap)


def _whole(profile: Profile, w: Scalar, seen: Survey, r: Values) -> Jet:
    zeta, slope, second = profile._jet(r * seen.r_m, w)
    scaled = zeta - seen.far, slope * seen.r_m, second * seen.r_m**2
    # Far out in its tail a formula may overflow on the way to zero.
    known = jnp.isfinite(sum(scaled)) | (r < 5 * seen.peaks[-1])
    zeta, slope, second = (jnp.where(known, value, 0.0) for value in scaled)
    return zeta, slope, second


class Tail(NamedTuple):
    """How much a profile's outskirts change the accretion, relatively, when their sound arrives."""

    radii: Values
    unrest: Values


def taper_radius(
    profile: Profile, w: Scalar, seen: Survey, least: Scalar, tol: Scalar
) -> tuple[Scalar, Tail]:
    """Where to taper a profile so that a mass loses no more than a tenth of `tol`.

    A smooth tail changes the density at the hole in proportion to its slope, and waves by their
    square. The factors bound what wider tapers show for power laws, log-normals and sinc.
    """
    radii = least * _FURTHER
    r = radii[:, None] * _ACROSS
    y = -r * _whole(profile, w, seen, r)[1]
    mean, variance = y @ _BELL, y**2 @ _BELL - (y @ _BELL) ** 2
    smooth = 3 * jnp.abs(mean)
    # The mean rate of accretion accounts for most of what the waves would add.
    loss = 14 * (smooth + 0.07 * variance) * (seen.reach / radii) ** 2
    enough = jax.lax.cummax(loss, reverse=True) < tol / 10
    too_wavy = (radii >= _WAVIEST * least) & (variance > 1e-3)
    chosen = (_FURTHER >= 1) & (enough | too_wavy)
    return radii[jnp.argmax(chosen.at[-1].set(True))], Tail(radii, smooth + 12 * variance)


def trim(
    profile: Profile, w: Scalar, seen: Survey, core: Scalar, taper: Scalar
) -> tuple[Curvature, Scalar]:
    """ζ against r/r_m, with any cusp rounded inside `core`; and its level beyond `taper`."""
    whole = partial(_whole, profile, w, seen)
    cap = _cap(jnp.where(seen.cusped, whole(core * _POINTS)[0], 0.0), w)

    # Longer modes only shift ζ by a constant. Tapering to any other value would make a shell.
    level = whole(taper * _ACROSS)[0] @ _BELL

    def trimmed(r: Values) -> Jet:
        inside = jet(lambda r: seen.cusped * jnp.exp(-((r / core) ** 4)), r)
        capped = jet(lambda r: jnp.polyval(cap, jnp.minimum(r / core, 2 * _EDGE) ** 2), r)
        near = jet(lambda r: erfc(5 * (r / taper - 1)) / 2, r)
        zeta, slope, second = _blend(near, _blend(inside, capped, whole(r)), (level, 0 * r, 0 * r))
        return zeta + seen.far, slope, second

    return trimmed, level + seen.far
