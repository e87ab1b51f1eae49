"""Shock capturing: a bulk viscosity that is exactly zero in flow without steep compression.

It enters as a pressure χ (ρ + p), so the constraints still hold. Its coefficient is the
steepness of the compression, smoothed over a few viscous lengths and held between regrids.
The shock's profile is then smooth too, which spectral elements need.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Flag, Nodal, PerDomain, Scalar
from pbhjax.physics.equations import Fields
from pbhjax.solver.slices import Resolution, View

# Viscosity sets in where the velocity changes by these times √viscosity across a viscous
# length. Lower, it acts on a smooth collapse; higher, weak shocks ring.
_ONSETS = np.array([0.07, 2.0])
# Half of this lets the shock that leaves the centre ring; the error grows in proportion.
_STRENGTH = 2.0
# In viscous lengths: the smoothing's width, and that of the fall to 0 at the grid's ends.
_WIDTH, _TAPER = 3.0, 4.0
# The smoothing reaches this many domains each way, which keeps its cost linear in their number.
_NEIGHBOURS = 5
# A shock's strength is its largest ln(1 + χ). Below _WEAK the flow is steep, but no shock.
# Strengths up to 0.3 were seen to vanish as the grid is refined, so only those above _STRONG count
# as lasting.
_WEAK, _STRONG = 0.05, 0.5
# On fewer domains than this, two grids can agree on a wrong result across a shock.
_FEWEST_DOMAINS = 24


class Viscosity(NamedTuple):
    """ln(1 + χ) = shear (u - k) - bulk (1 + k).

    Both terms are isotropic pressures, named for what sets them off.
    A running shock shows as radial compression beyond the transverse one, which a smooth
    collapse lacks. A shock that meets the centre shows as compression alone.
    """

    shear: Nodal
    bulk: Nodal

    def log_pressure(self, f: Fields) -> Nodal:
        return self.shear * (f.u - f.k) - self.bulk * (1 + f.k)


def _scales(view: View) -> tuple[Nodal, Nodal, Nodal]:
    """The viscous length, the factor from a compression rate to a velocity, and the onsets."""
    length = jax.lax.stop_gradient(view.viscous_length) + 1e-100
    onset = _ONSETS[:, None, None] * jnp.sqrt(view.problem.resolution.viscosity) + 1e-30
    return length, 3 * length / view.flrw.epsilon, onset


def fronts(view: View) -> PerDomain:
    """Near 1 in a domain that holds a running shock, and near 0 in smooth flow."""
    _, to_velocity, onset = _scales(view)
    steepness = jnp.where(view.domains.active, (view.f.u - view.f.k) * to_velocity / onset[0], 0.0)
    return 1 - 1 / (1 + jnp.max(steepness, axis=-1, initial=0.0) ** 4)


def bias(resolution: Resolution, shock: Scalar) -> Scalar:
    """About how far the width given to a shock of this strength moves a threshold.

    A strong shock's is of first order in that width. The factors bound what narrower shocks show
    for exponential profiles with β from 5 to 12.
    """
    width = resolution.viscosity
    return jnp.maximum(4 * (width * shock) ** 2 / (shock + _WEAK), _first_order(width, shock))


def lasting_bias(resolution: Resolution, shock: Scalar) -> Scalar:
    """The part of `bias` that a finer grid lowers only in proportion to its points."""
    return jnp.where(shock > _STRONG, _first_order(resolution.viscosity, shock), 0.0)


def _first_order(width: Scalar, shock: Scalar) -> Scalar:
    return width * shock**2 * (0.02 + 0.05 * shock)


def is_crude(resolution: Resolution, shock: Scalar) -> Flag:
    """Whether a shock is on so few domains that two grids can agree on a wrong result."""
    return (shock > 2 * _WEAK) & (resolution.domains < _FEWEST_DOMAINS)


def coefficients(view: View) -> Viscosity:
    """The viscosity for the next interval: the compression beyond its onset, smoothed."""
    f, domains, (length, to_velocity, onset) = view.f, view.domains, _scales(view)
    excess = jnp.maximum(jnp.stack([f.u - f.k, -1 - f.k]) * to_velocity - onset, 0.0)
    source = jnp.where(domains.active, excess**2 / (excess + onset) * domains.weights * f.B, 0.0)

    # Each domain's source is gathered at its centroid and spread as a Gaussian.
    total = source.sum(axis=-1)
    centre = (source * view.s).sum(axis=-1) / (total + 1e-100)
    width = jnp.hypot(_WIDTH * length.mean(axis=-1), (view.s[:, -1] - view.s[:, 0]) / 2)
    count = len(width)
    near = np.arange(count) + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)[:, None]
    # Negative indices are mirror images in the centre.
    index, side = (
        np.minimum(np.where(near < 0, -1 - near, near), count - 1),
        np.where(near < 0, -1, 1),
    )
    height = jnp.where(near < count, (total / width)[:, index], 0.0)[..., None]
    distance = (view.s - (side * centre[:, index])[..., None]) / width[index][..., None]
    smooth = jnp.sum(height * jnp.exp(-(distance**2)), axis=1) / np.sqrt(np.pi)

    # Diffusion at an end of the grid would need a boundary condition.
    margin = jnp.minimum(
        view.outer - view.s, jnp.where(view.now.excised, view.s - view.inner, 1e10)
    )
    taper = -jnp.expm1(-((jnp.clip(margin, 0.0, 30 * length) / (_TAPER * length)) ** 2))
    return Viscosity(*(_STRENGTH * smooth * to_velocity * taper))
