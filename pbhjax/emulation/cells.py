"""The count of an emulator: Rice's formula on fixed grids, which need no search."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._compile import Compiled
from pbhjax._types import Scalar, Values
from pbhjax.counting import rice
from pbhjax.counting.method import Statistics
from pbhjax.counting.model import MassLaw
from pbhjax.emulation import plane
from pbhjax.emulation.plane import TURN_OFFSET, Columns

# The holes of a narrow spectrum have nearly one scale, so the sum needs finer steps than the plane.
_FINER = 4
_STEP = plane.STEP / _FINER
# Their scales are blurred over at least so many steps, for which the sum ripples by 1e-5.
_LEAST_WIDTH = 0.8
# ln of the excess e over its typical size 1/ν². Either end leaves out 2e-4 at most.
_LOG_EXCESS = np.linspace(-8.4, 3.6, 16)
# The mass function's step in ln M. The holes of one scale are followed over so many steps, from
# this excess over its typical size; beyond them their tail is a power law.
_MASS_STEP, _LAW_STEPS, _LARGEST_EXCESS = 0.025, 208, 60.0
# ln M rises by 2 for each e-fold of R, and by up to this where the plasma changes.
_STEEPEST = 2.25


class Cells(NamedTuple):
    """The holes of one spectrum, at each of the fine scales."""

    statistics: Statistics
    log_mass: Float[Array, " x"]  # ln of the factor on the `law`, in solar masses
    law: MassLaw
    log_variance: Scalar
    log_unit: Scalar  # of f_PBH, for each solar mass and unit of `rice.density`

    @property
    def nu_squared(self) -> Scalar:
        """Of the likeliest collapse."""
        return jnp.exp(2 * self.statistics["log_nu"].min() - self.log_variance)

    def matter(self, log_excess: Values) -> tuple[Float[Array, "x excess"], Scalar]:
        """The part of f_PBH in each scale and ln e, and ln of a factor on all of them."""
        factor, log_rest = rice.density(self.statistics, jnp.exp(log_excess), self.log_variance)
        logs = log_rest + self.log_mass[:, None] + (log_excess + self.law(jnp.exp(log_excess)))
        largest = jax.lax.stop_gradient(logs.max())
        return factor * jnp.exp(logs - largest), largest + self.log_unit


def finer(values: Any) -> Values:
    """At `_FINER` times as many scales. The first two and the last three drop out."""
    count = values.shape[-1] - 5
    neighbours = jnp.stack([values[..., i : i + count] for i in range(6)], axis=-1)
    between = neighbours @ plane.lagrange(np.arange(_FINER) / _FINER).T
    return jnp.reshape(between, (*values.shape[:-1], -1))


def cells(columns: Columns, law: MassLaw, log_variance: Scalar, log_unit: Scalar) -> Cells:
    log_nu, log_turn, log_kappa, log_mass = finer(jnp.stack(columns))
    turn = rice.positive(jnp.exp(log_turn) - TURN_OFFSET, 1e-3)
    moments = rice.Moments(log_nu, rice.derivative(log_nu, _STEP), turn, log_kappa)
    # Beyond ν = 20 no blur is wide enough, and the sum tends to its largest term.
    nu = jnp.exp(-jnp.logaddexp(log_variance - 2 * log_nu.min(), -2 * np.log(20.0)) / 2)
    blur = (rice.BLUR**4 + (_LEAST_WIDTH * _STEP * nu) ** 4) ** 0.25
    statistics = rice.statistics(moments, _STEP, blur)
    return Cells(statistics, log_mass, law, log_variance, log_unit + np.log(_STEP))


def totals(cells: Cells) -> tuple[Scalar, Scalar, Float[Array, " x"]]:
    """ln f_PBH, ln of the mean mass, and each scale's share of f_PBH."""
    log_excess = jnp.asarray(_LOG_EXCESS) - jnp.log(cells.nu_squared)
    matter, log_factor = cells.matter(log_excess)
    of_each_x, total = matter.sum(axis=1), matter.sum()
    lightest = jax.lax.stop_gradient(cells.log_mass.min())
    number = jnp.exp(lightest - cells.log_mass) @ matter @ jnp.exp(-cells.law(jnp.exp(log_excess)))
    ln_f = log_factor + jnp.log(total * (_LOG_EXCESS[1] - _LOG_EXCESS[0]))
    return ln_f, lightest + jnp.log(total / number), of_each_x / total


def _along_law(cells: Cells) -> tuple[Values, Float[Array, "x step"]]:
    """Even steps of the law, and df/d ln M of each scale's holes there, up to a factor."""
    highest = jnp.log(_LARGEST_EXCESS / cells.nu_squared)
    log_law = cells.law(jnp.exp(highest)) + _MASS_STEP * np.arange(1 - _LAW_STEPS, 1)

    def newton(_: int, state: tuple[Values, Values]) -> tuple[Values, Values]:
        value, slope = jax.jvp(lambda u: cells.law(jnp.exp(u)), state[:1], (jnp.ones(_LAW_STEPS),))
        slope = jnp.maximum(slope, cells.law.gamma / 4)
        return state[0] + (log_law - value) / slope, slope

    # The law is nearly straight in ln e, so a few steps invert it.
    straight = highest + (log_law - log_law[-1]) / cells.law.gamma
    log_excess, slope = jax.lax.fori_loop(0, 4, newton, (straight, 0 * straight))
    return log_law, cells.matter(log_excess)[0] / slope


@Compiled
def mass_shares(cells: Cells) -> tuple[Float[Array, " mass"], Float[Array, " mass"]]:
    """Masses, and the share of f_PBH in each ln M there.

    The curves of all scales have one step in ln M. Each is shared between the two nearest places
    on a lattice of that step, and the lattice is summed along its diagonals.
    """
    log_law, curves = _along_law(cells)
    places = int(_STEEPEST * _STEP * len(cells.log_mass) / _MASS_STEP) + 40
    lightest = cells.log_mass.min()
    position = jnp.minimum((cells.log_mass - lightest) / _MASS_STEP, places - 2)
    below = position.astype(int)
    upper = (position - below)[:, None]
    placed = jnp.zeros((places, _LAW_STEPS)).at[below].add((1 - upper) * curves)
    placed = placed.at[below + 1].add(upper * curves)

    # Rows that are one longer than those they are read as move by one step each.
    length = places + _LAW_STEPS - 1
    skewed = jnp.pad(placed.T, [(0, 0), (0, _LAW_STEPS)]).ravel()[: _LAW_STEPS * length]
    density = skewed.reshape(_LAW_STEPS, length).sum(axis=0)

    # Below its first step, each curve falls as M^(1 + 1/γ).
    fall = jnp.exp(-(1 + 1 / cells.law.gamma) * _MASS_STEP)

    def downward(tail: Scalar, first: Scalar) -> tuple[Scalar, Scalar]:
        return fall * (tail + first), tail

    tails = jax.lax.scan(downward, jnp.zeros(()), placed[:, 0], reverse=True)[1]
    density += jnp.pad(tails, (0, _LAW_STEPS - 1))
    masses = jnp.exp(lightest + log_law[0] + _MASS_STEP * np.arange(length))
    return masses, density / (_MASS_STEP * density.sum())
