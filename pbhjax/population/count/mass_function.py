"""From the cells of a count to df/d ln M. Like the count, these functions are pure."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float

from pbhjax._jax.compile import Compiled, quickly_compiled
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics.stencil import stencil
from pbhjax.physics import units
from pbhjax.physics.bounds import LEAST_F, Bound
from pbhjax.population.count.count import Census

_MASSES = 1024
# Each scale's holes are followed over this share of the masses, which is at least 4.5 e-folds. The
# lighter ones are a power law.
_CURVE = 0.55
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


def _capped(log_values: Values, neighbours: Values) -> Values:
    """An interpolation may exceed its largest neighbour by a tenth. More is ringing."""
    cap = frozen(neighbours) + 0.1
    return jnp.where(log_values < cap, log_values, cap)


def _curves(found: Census, step: Scalar, count: int) -> tuple[Float[Array, "x step"], Scalar]:
    """ln of each x's df/d ln M at so many even steps of the law, and the law at the first."""
    log_law, columns = jax.lax.cummax(found.log_law), len(found.log_law)
    even = log_law[-4] - step * np.arange(count)[::-1]
    nodes, weights = stencil(jnp.interp(even, log_law, np.arange(columns) * 1.0), columns)
    matrix = jnp.zeros((columns, count)).at[nodes, np.arange(count)[:, None]].add(weights)
    # The floor and the cap keep empty cells from ringing.
    law_steps = jnp.asarray(jnp.gradient(log_law)) + 1e-9
    curves = jnp.maximum(found.log_shares, -300.0) - jnp.log(law_steps)
    # As a product, the choice of each step's cell is five times as fast as by an index.
    cells = jax.nn.one_hot(nodes[:, 2], columns - 1, axis=0)
    cap = frozen(jnp.maximum(curves[:, :-1], curves[:, 1:])) @ cells
    below_least = (1 + 1 / found.gamma) * jnp.minimum(even - log_law[2], 0.0)
    return _capped(curves @ matrix, cap) + below_least, even[0]


def density(found: Census, log_masses: Values) -> Values:
    """In proportion to df/d ln M at these ln M, which are in even steps.

    The holes of each x follow one curve in ln M, and these curves add up. Below the least excess,
    each goes on as critical scaling demands: df/d ln M ∝ M^(1 + 1/γ).
    """
    size, step = len(log_masses), log_masses[1] - log_masses[0]
    count = int(_CURVE * size)
    curves, lightest = _curves(found, step, count + 2)

    # The curves have the masses' own steps. Each is moved by a fraction of one, along a
    # parabola that may not ring. It is then added on from its `start`, to a lattice that reaches a
    # curve's length beyond either end.
    position = count + (found.log_mass + lightest + step - log_masses[0]) / step
    start = jnp.round(frozen(position))
    shift = (start - position)[:, None]
    before, here, after = curves[:, :-2], curves[:, 1:-1], curves[:, 2:]
    moved = (1 - shift**2) * here + shift * ((shift + 1) * after + (shift - 1) * before) / 2
    moved = _capped(moved, jnp.maximum(here, jnp.maximum(before, after)))
    is_inside = (start >= 0) & (start <= count + size)
    start = jnp.clip(start, 0, count + size).astype(int)
    added = jnp.where(is_inside[:, None], jnp.exp(moved), 0.0)
    windows = jax.lax.ScatterDimensionNumbers((1,), (), (0,))
    lattice = jax.lax.scatter_add(jnp.zeros(size + 2 * count), start[:, None], added, windows)

    fall = jnp.exp(-(1 + 1 / found.gamma) * step)

    def downward(tail: Scalar, first: Scalar) -> tuple[Scalar, Scalar]:
        return fall * (tail + first), tail

    firsts = jnp.zeros_like(lattice).at[start].add(added[:, 0])
    tails = jax.lax.scan(downward, jnp.zeros(()), firsts, reverse=True)[1]
    return (lattice + tails)[count:-count]


def shares_at(masses: Values, shares: Values, wanted: Values) -> Values:
    """A mass function, which is even in ln M, at other masses.

    Its low-mass tail goes on as a power law without end.
    """
    log_masses, at = jnp.log(masses), jnp.log(wanted)
    log_shares = jnp.log(jnp.maximum(shares, 1e-300))
    power = jnp.maximum((log_shares[1] - log_shares[0]) / (log_masses[1] - log_masses[0]), 1.0)
    tail = power * jnp.minimum(at - log_masses[0], 0.0)
    position = (at - log_masses[0]) / (log_masses[-1] - log_masses[0]) * (len(masses) - 1)
    inside = map_coordinates(log_shares, [position], order=1, mode="nearest")
    return jnp.where(at > log_masses[-1], 0.0, jnp.exp(inside + tail))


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
