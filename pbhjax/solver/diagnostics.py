"""What is measured on a slice: constraints, trapping, the throat and dispersal.

Light leaves a sphere outward and inward with expansions in proportion to U ± Γ. The sphere is
trapped when both are negative. Here the *throat* is the sphere where Γ = dR/ds is least, not the
minimum of R. It is *open* while Γ < 0 there, so that R falls outward, as in profiles of type II. A
sphere *stalls* when it stops expanding. ξ, from -1 to 1, is the position within a domain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Flag, Mask, Nodal, PerDomain, Scalar, Values
from pbhjax.numerics import series
from pbhjax.physics.constraints import mass_source
from pbhjax.solver.slices import View

# A throat whose least Γ has risen above this does not open again before it stalls.
CLOSED = 0.2
# In multiples of the compaction below which a run counts as dispersed. Critical collapse stays
# above 1.5, and a dispersing core leaves at 1.1.
_NEAR_CRITICAL = 1.3
# A collapse with this share of fluid everywhere follows the fluid's critical solution.
_MOSTLY = 0.9


class Sphere(NamedTuple):
    """A point between the nodes. R is the areal radius itself, not R/a."""

    r: Values
    R: Values
    U: Values
    Gamma: Values


def spheres(view: View, xi: PerDomain) -> Sphere:
    """One sphere in each domain."""
    f = view.f
    even = jnp.stack([f.R**2, f.u, view.Gamma, f.label])
    R2, u, Gamma, label = series.evaluate(series.expand(even), xi)
    R = jnp.sqrt(jnp.maximum(R2, 1e-200))
    return Sphere(
        R * jnp.exp(label), R * jnp.exp(view.now.n), (1 + u) * R / view.flrw.epsilon, Gamma
    )


def best(candidates: Sphere, score: PerDomain, allowed: PerDomain) -> Sphere:
    """The allowed sphere with the highest score; NaN if none is allowed."""
    index = jnp.argmax(jnp.where(allowed, score, -jnp.inf))
    return Sphere(*jnp.where(allowed.any(), jnp.stack(candidates)[:, index], jnp.nan))


def residuals(view: View) -> Nodal:
    """The Hamiltonian constraint and R′ = B Γ, integrated outward and made relative.

    The first is the error in the compaction function, the second that in the areal radius. The
    momentum constraint is damped with them (`damping.py`), but not measured.
    """
    f, excised = view.f, view.now.excised
    excess = 3 * mass_source(f, view.stress, view.flrw.epsilon) / view.flrw.epsilon**2
    direct = jnp.stack([f.R * view.compaction, f.R])
    summed = view.domains.integral(jnp.stack([excess, view.Gamma]), f.B)
    error = direct - jnp.where(excised, direct[:, :1, :1], 0.0) - summed
    return error / (view.s + view.core)


def constraint(view: View) -> Scalar:
    """The largest residual in the watched region; NaN if any field is not finite."""
    worst = jnp.max(jnp.where(view.watched, jnp.abs(residuals(view)), 0.0))
    finite = jnp.all(jnp.isfinite(view.now.y) | ~view.domains.active)
    return jax.lax.stop_gradient(jnp.where(finite, worst, jnp.nan))


def most_compact(view: View) -> Sphere:
    """The contracting sphere where 2M/R peaks. It is trapped once -U - |Γ| > 0."""
    contracting = view.domains.active & (view.U < 0)
    candidates = spheres(view, series.peaks(view.compactness, contracting))
    return best(candidates, trapping(candidates), contracting.any(axis=-1))


def trapping(sphere: Sphere) -> Values:
    """Positive on a trapped sphere."""
    return -sphere.U - jnp.abs(sphere.Gamma)


def throat(view: View) -> Sphere:
    """The sphere where Γ is least."""
    candidates = spheres(view, series.peaks(-view.Gamma, view.watched))
    return best(candidates, -candidates.Gamma, view.watched.any(axis=-1))


def stalling(view: View, sphere: Sphere) -> Scalar:
    """-U over the Hubble flow: it rises through zero when the sphere stops expanding."""
    return -sphere.U * view.flrw.epsilon * jnp.exp(view.now.n) / sphere.R


def extremal(view: View, sign: Scalar) -> Sphere:
    """The fastest contracting sphere where R has a minimum (sign 1) or a maximum (-1)."""
    xi, found = series.roots(view.domains, sign * view.Gamma, rising=True)
    candidates = spheres(view, xi)
    return best(candidates, -candidates.U, found & view.watched.any(axis=-1))


def outer_horizon(view: View) -> Sphere:
    """The outermost future horizon, where U + Γ rises through zero."""
    xi, found = series.roots(view.domains, view.U + view.Gamma, rising=True)
    candidates = spheres(view, xi)
    return best(candidates, candidates.r, found & (candidates.U < 0))


def light_has_crossed(view: View) -> Flag:
    """Whether light has had the time to reach the centre from all of the watched region."""
    conformal_time = 2 * view.flrw.epsilon / (1 + 3 * view.flrw.w)
    return conformal_time > jnp.max(jnp.where(view.watched, view.s, 0.0))


def _quiet(view: View) -> Flag:
    """Whether the fluctuation has died down.

    The compaction must be low throughout the watched region, after t_H. The centre must be
    expanding too, but that alone is not enough: a hole can form after a shock has bounced
    there. Deep voids are waited for as well, since they rebound.
    """
    peak = jnp.max(jnp.where(view.watched, view.strength, 0.0))
    expanding = (1 + view.f.k[0, 0] > 0) & ~view.now.excised
    quiet = (peak < view.fits.dispersal_level) & (view.now.n > 0) & expanding
    if view.problem.contents.scalar_field is None:
        return quiet
    # A weak wave of a field can still collapse when it is focused on the centre.
    return quiet & light_has_crossed(view)


def lingering(view: View) -> Flag:
    """Whether all has died down but for a lump of a field, which may collapse much later."""
    if (field := view.problem.contents.scalar_field) is None:
        return jnp.array(False)
    lump = field.can_linger(view.f.matter, view.geometry) & view.domains.active
    return _quiet(view) & lump.any()


def dispersed(view: View) -> Flag:
    """Whether the fluctuation can no longer collapse."""
    return _quiet(view) & ~lingering(view)


def exhausted(view: View) -> Flag:
    """Whether the outer edge has reached the core."""
    return view.domains.outermost(view.f.R) < 1.2 * view.core


def is_mostly_fluid(view: View) -> Flag:
    """Whether any field has thinned out or left, so that the flow is a fluid's."""
    return jnp.all(view.fluid.rho > _MOSTLY * view.stress.rho, where=view.watched)


def near_critical(view: View) -> Mask:
    """Where the compaction is high enough that matter might still collapse."""
    level = view.fits.dispersal_level
    if view.problem.contents.scalar_field is not None:
        of_fluid = view.problem.law.fits(view.now.n).dispersal_level
        level = jnp.where(is_mostly_fluid(view), of_fluid, level)
    return view.watched & (view.compaction > _NEAR_CRITICAL * level)


def bound(view: View) -> Mask:
    """Where matter is falling, or is too slow to escape."""
    return (view.U < 0) | (view.Gamma < 1)


def escaping(view: View) -> Flag:
    """Whether a near-critical peak of the compaction is leaving through the outer edge."""
    last = view.compaction[view.domains.used - 1]
    return (view.domains.outermost(near_critical(view) & bound(view)) > 0) & (last[-1] > last[-2])
