"""From the cells of a count to df/d ln M. Like the count, these functions are pure."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.compile import Compiled, quickly_compiled
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics.stencil import stencil
from pbhjax.physics import units
from pbhjax.physics.bounds import LEAST_F, Bound
from pbhjax.population.count.count import Census

_MASSES, _CURVE = 1024, 384
_FINE = 32768  # points of an integral against a bound, which is then good to 1e-7
# A lighter hole has evaporated by today (MacGibbon, Carr and Page, arXiv:0709.2380).
LASTING = 5e14 / units.GRAMS
# The masses span the cells that have this share of the fullest one or `LEAST_F`, and _TAIL e-folds
# below them.
_LEAST_SHARE, _TAIL = 1e-17, 4.0


@Compiled
def of(found: Census, size: int = _MASSES) -> tuple[Float[Array, " mass"], Float[Array, " mass"]]:
    """So many masses, and the share of f_PBH in each ln M there."""
    least = jnp.minimum(found.log_shares.max() + np.log(_LEAST_SHARE), np.log(LEAST_F) - found.ln_f)
    counted = found.log_shares > least
    cell_masses = frozen(found.log_mass[:, None] + jax.lax.cummax(found.log_law))
    lightest = cell_masses.min(where=counted, initial=jnp.inf)
    heaviest = cell_masses.max(where=counted, initial=-jnp.inf)
    log_masses = jnp.linspace(lightest - _TAIL, heaviest + 0.1, size)
    shares = density(found, log_masses)
    return jnp.exp(log_masses), shares / jnp.trapezoid(shares, log_masses)


def density(found: Census, log_masses: Values) -> Values:
    """In proportion to df/d ln M at these ln M.

    The holes of each x follow one curve in ln M, and these curves add up. Below the least excess,
    each goes on as critical scaling demands: df/d ln M ∝ M^(1 + 1/γ).
    """
    log_law, columns = jax.lax.cummax(found.log_law), len(found.log_law)
    # Each x's curve, on even steps of the law. The floor and the cap keep empty cells from ringing.
    curves = jnp.maximum(found.log_shares, -300.0) - jnp.log(
        jnp.asarray(jnp.gradient(log_law)) + 1e-9
    )
    even = jnp.linspace(log_law[2], log_law[-4], _CURVE)
    nodes, weights = stencil(jnp.interp(even, log_law, np.arange(columns) * 1.0), columns)
    matrix = jnp.zeros((columns, _CURVE)).at[nodes, np.arange(_CURVE)[:, None]].add(weights)
    cap = jnp.maximum(curves[:, nodes[:, 2]], curves[:, nodes[:, 3]]) + 0.1
    curves = jnp.minimum(curves @ matrix, cap)

    def of_one_x(curve: Values, log_mass: Scalar) -> Values:
        along_law = log_masses - log_mass - even[0]
        position = jnp.maximum(along_law, 0.0) / (even[1] - even[0])
        below = jnp.minimum(position.astype(int), _CURVE - 2)
        inside = curve[below] + jnp.minimum(position - below, 1) * (curve[below + 1] - curve[below])
        tail = (1 + 1 / found.gamma) * jnp.minimum(along_law, 0.0)
        return jnp.where(position < _CURVE - 1, jnp.exp(inside + tail), 0.0)

    return jax.vmap(of_one_x)(curves, jnp.asarray(found.log_mass)).sum(axis=0)


def shares_at(masses: Values, shares: Values, wanted: Values) -> Values:
    """A mass function at other masses. Its low-mass tail goes on as a power law without end."""
    log_masses, at = jnp.log(masses), jnp.log(wanted)
    log_shares = jnp.log(jnp.maximum(shares, 1e-300))
    power = jnp.maximum((log_shares[1] - log_shares[0]) / (log_masses[1] - log_masses[0]), 1.0)
    tail = power * jnp.minimum(at - log_masses[0], 0.0)
    return jnp.where(
        at > log_masses[-1], 0.0, jnp.exp(jnp.interp(at, log_masses, log_shares) + tail)
    )


@quickly_compiled
def _share_below(masses: Values, shares: Values, mass: Scalar) -> Scalar:
    """Of f_PBH, in holes lighter than `mass`.

    Both sides are integrated, so that the rest is right too, however small it is.
    """
    log_masses, cut = jnp.log(masses), jnp.log(mass)

    def between(low: Scalar, high: Scalar) -> Scalar:
        at = jnp.linspace(low, high, 4 * _MASSES)
        return jnp.trapezoid(shares_at(masses, shares, jnp.exp(at)), at)

    below = between(jnp.minimum(log_masses[0], cut - 10), jnp.minimum(log_masses[-1], cut))
    above = between(jnp.maximum(log_masses[0], cut), jnp.maximum(log_masses[-1], cut))
    return below / (below + above)


@Compiled
def largest(masses: Values, shares: Values, curve: Float[Array, "2 row"]) -> Scalar:
    """The f_PBH at which ∫ (df/d ln M)/f_max d ln M = 1, for a bound's `curve` of M and f_max."""
    total = jnp.trapezoid(shares_at(masses, shares, curve[0]) / curve[1], jnp.log(curve[0]))
    # Between its masses the function is not quite the one that was normalised.
    own = jnp.linspace(jnp.log(masses[0]), jnp.log(masses[-1]), curve.shape[1])
    total /= jnp.trapezoid(shares_at(masses, shares, jnp.exp(own)), own)
    return jnp.where(total > 1e-280, 1 / jnp.maximum(total, 1e-280), jnp.inf + total)


def evaporated(masses: Values, shares: Values) -> Scalar:
    """The share of f_PBH in holes too light to have lasted until today."""
    return _share_below(masses, shares, np.asarray(LASTING))


def sampled(bound: Bound, points: int = _FINE) -> Float[np.ndarray, "2 row"]:
    """A bound's M and f_max, finely enough to integrate over."""
    masses = np.geomspace(bound.masses.min(), bound.masses.max(), points)
    return np.array([masses, bound.at(masses)])


def seen_shares(found: Census, curve: Float[np.ndarray, "2 row"], limit: float) -> np.ndarray:
    """ln of each cell's share in what a bound sees. `limit` is the `largest` that it allows."""
    cells = np.asarray(found.log_mass)[:, None] + np.asarray(found.log_law)
    inverse = np.interp(cells, np.log(curve[0]), 1 / curve[1], left=0.0, right=0.0)
    shares = np.exp(np.asarray(found.log_shares))
    seen = shares * inverse * min(limit, 1e290)
    # What the cells lack lies in the tail below their least mass.
    seen[:, 0] += max(1 - seen.sum(), 0.0) * shares[:, 0] / shares[:, 0].sum()
    return np.log(seen / seen.sum() + 1e-300)


def allowed(masses: Values, shares: Values, bound: Bound) -> Scalar:
    """The largest f_PBH that a bound allows; infinite if it sees none of the holes."""
    return largest(masses, shares, sampled(bound))
