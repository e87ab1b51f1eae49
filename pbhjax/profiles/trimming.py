"""A profile without what is too small or too far away to affect its collapse."""

from collections.abc import Callable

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
_FIT = np.linalg.inv(_MOMENTS * _SHARE @ _BASIS)


def _blend(share: Jet, one: Jet, other: Jet) -> Jet:
    """other + share (one - other)."""
    value, slope, bend = (a - b for a, b in zip(one, other, strict=True))
    return (
        other[0] + value * share[0],
        other[1] + slope * share[0] + value * share[1],
        other[2] + bend * share[0] + 2 * slope * share[1] + value * share[2],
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


def trim(profile: Profile, w: Scalar, seen: Survey, core: Scalar, fade: Scalar) -> Curvature:
    """ζ against r/r_m, with any cusp rounded inside `core`, and levelled off around `fade`."""

    def whole(r: Values) -> Jet:
        zeta, slope, bend = profile._jet(r * seen.r_m, w)
        scaled = zeta - seen.far, slope * seen.r_m, bend * seen.r_m**2
        # Far out in its tail a formula may overflow on the way to zero.
        known = jnp.isfinite(sum(scaled)) | (r < 5 * seen.peaks[-1])
        zeta, slope, bend = (jnp.where(known, value, 0.0) for value in scaled)
        return zeta, slope, bend

    cap = _cap(jnp.where(seen.cusped, whole(core * _POINTS)[0], 0.0), w)

    def trimmed(r: Values) -> Jet:
        inside = jet(lambda r: seen.cusped * jnp.exp(-((r / core) ** 4)), r)
        capped = jet(lambda r: jnp.polyval(cap, jnp.minimum(r / core, 2 * _EDGE) ** 2), r)
        near = jet(lambda r: erfc(5 * (r / fade - 1)) / 2, r)
        zeta, slope, bend = _blend(near, _blend(inside, capped, whole(r)), (0 * r, 0 * r, 0 * r))
        return zeta + seen.far, slope, bend

    return trimmed
