"""The number and the masses of black holes: a pure function of a field and a collapse model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from pbhjax._compile import Compiled
from pbhjax._types import Scalar, Values
from pbhjax._validation import frozen
from pbhjax.analysis.driver import driver
from pbhjax.counting.field import Field, Universe
from pbhjax.counting.method import Method, Statistics
from pbhjax.counting.model import ROWS, CollapseModel, Column, MassLaw
from pbhjax.profiles.modes import stencil
from pbhjax.profiles.non_gaussianity import NonGaussianity

# t/t_c - 1, evenly in its logarithm, where the integrand is smooth and dies out at both ends.
_EXCESS = np.geomspace(1e-7, 3.0, 101)
# The typical excess is 1/ν². Beyond this ν², the grid of excesses shrinks with it.
_RARE = 1e3
# Beyond this ν², rounding would swamp the differences between cells. The count is then made here,
# and continued by its limits: ln n goes as ν², and the masses as ν^(-2γ).
_RAREST = 1e6
# The integral covers every x within exp(-_DEPTH) of the largest weight. Far less would lose
# populations that are nothing to f_PBH, but that a bound on evaporating holes can see.
_DEPTH = 40.0
_MOST_NEWTON_STEPS = 60


class Table(NamedTuple):
    """All that the count needs. None of it depends on the amplitude of P."""

    statistics: Statistics
    radius: Column  # ln r_m, in the unit of `Field`
    log_mass: Float[Array, " x"]  # ln of the factor on the `law`, in solar masses
    law: MassLaw
    map: NonGaussianity
    log_volume: Any  # of that unit, in Mpc³
    log_dark_matter: Scalar

    def log_variance_at(self, nu: float) -> Any:
        """The variance at which the likeliest collapse has this significance."""
        return np.asarray(2 * (np.min(self.statistics["log_nu"]) - np.log(nu)))


@Compiled
def tabulate(method: Method, field: Field, universe: Universe, model: CollapseModel) -> Table:
    log_mass = model.mass + jnp.log(universe.horizon_mass(field.wavenumber(model.radius)))
    log_volume = -3 * (field.log_mean_k + field.log_unit)
    statistics = method.statistics(field, universe, model)
    return Table(
        statistics, model.radius, log_mass, model.law, field.map, log_volume,
        universe.log_dark_matter,
    )  # fmt: skip


class Count(NamedTuple):
    """Black holes in cells of x and of the excess over the threshold."""

    x: Float[Array, " x"]  # evenly spaced, but for gaps where there are no holes
    excess: Float[Array, " excess"]
    ln_f: Scalar
    log_number: Scalar  # in 1/Mpc³
    log_mean_mass: Scalar  # in solar masses
    log_shares: Float[Array, "x excess"]  # of f_PBH
    log_mass: Float[Array, " x"]  # a cell's ln M is this plus `log_law`
    log_law: Float[Array, " excess"]
    gamma: Scalar
    radius: Float[Array, " x"]
    steepness: Float[Array, " x"]  # d ln(share of f_PBH)/d ln P, which is about ν²/2
    error: Scalar  # in ln f_PBH, from the quadrature

    @property
    def slope(self) -> Scalar:
        """d ln f_PBH/d ln P."""
        return _slope(self.log_shares, self.steepness)


@Compiled
def _slope(log_shares: Values, steepness: Values) -> Scalar:
    return jnp.exp(log_shares).sum(axis=1) @ steepness


def _zoomed(x: Values, width: Scalar, wanted: Values, points: int) -> tuple[Values, Scalar]:
    """Even steps through the wanted cells and their neighbours, and the width of those steps."""
    padded = jnp.pad(wanted, 1)
    covered = jnp.cumsum(padded[:-2] | wanted | padded[2:])
    along = (np.arange(points) + 0.5) / points * covered[-1]
    cell = jnp.searchsorted(covered, along)
    return x[cell] + width * (along - covered[cell] + 0.5), width * covered[-1] / points


def _cells(
    method: Method, table: Table, x: Values, excess: Values, log_variance: Scalar
) -> tuple[Values, Values]:
    """ln dn/(dx d ln e) in each cell, and the factor on the mass law at each x."""
    at = jax.tree.map(lambda column: _at(method, column, x), table.statistics)
    density = method.log_density(at, excess, log_variance, table.map)
    return density + jnp.log(excess) - table.log_volume, _at(method, table.log_mass, x)


def _at(method: Method, column: Column, x: Values) -> Values:
    rows, weights = stencil(x / method.step + ROWS // 2, ROWS)
    return jnp.sum(jnp.asarray(column)[rows] * weights, axis=-1)


def _grid(
    method: Method, table: Table, excess: Values, log_variance: Scalar, nu_squared: Scalar
) -> tuple[Values, Scalar]:
    """The x that hold the holes, however far apart their populations are, and their spacing."""
    x, width = jnp.asarray(method.x), jnp.asarray(method.step)
    for _ in range(2):
        log_number, log_mass = _cells(method, table, x, excess[::10], log_variance)
        weight = logsumexp(log_number + table.law(excess[::10]), axis=1) + log_mass
        # A sharp peak that falls between two points looks lower than it is.
        depth = _DEPTH + 10 * nu_squared * width**2
        x, width = _zoomed(x, width, weight > weight.max() - depth, method.points)
    return x, width


def _quadrature_error(method: Method, x: Values, shares: Values) -> Scalar:
    """The change from using every second point, and what lies at the ends of the tables."""
    at_end = jnp.abs(x) > method.x[-1] - 3 * method.step
    cut = shares[:, -1].sum() + 10 * jnp.sum(shares * at_end[:, None])
    return jnp.abs(4 * shares[::2, ::2].sum() - 1) + cut


@Compiled
def count(method: Method, table: Table, log_variance: Scalar) -> Count:
    """For a P with this variance."""
    log_nu_squared = 2 * frozen(table.statistics["log_nu"].min()) - log_variance
    beyond = jnp.maximum(log_nu_squared - np.log(_RAREST), 0.0)
    log_variance, nu_squared = log_variance + beyond, frozen(jnp.exp(log_nu_squared - beyond))
    excess = jnp.asarray(_EXCESS) * jnp.minimum(_RARE / nu_squared, 1.0)
    x, width = _grid(method, *frozen((table, excess, log_variance)), nu_squared)  # type: ignore[call-arg]

    (log_density, log_mass), (steepness, _) = jax.jvp(
        lambda log_variance: _cells(method, table, x, excess, log_variance),
        (log_variance,),
        (jnp.ones(()),),
    )
    log_cells = log_density + jnp.log(width * np.log(_EXCESS[1] / _EXCESS[0]))
    log_law = table.law(excess)
    log_matter = log_cells + log_mass[:, None] + log_law
    log_number, log_total = logsumexp(log_cells), logsumexp(log_matter)
    log_shares = log_matter - log_total
    steepness = jnp.sum(jax.nn.softmax(log_matter, axis=1) * steepness, axis=1)

    lighter = table.law.gamma * beyond
    rarer = jnp.expm1(beyond) * _slope(log_shares, steepness)
    error = _quadrature_error(method, x, jnp.exp(log_shares)) + jnp.expm1(beyond) * 10
    return Count(
        x=x,
        excess=excess,
        ln_f=log_total - table.log_dark_matter - rarer - lighter,
        log_number=log_number - rarer,
        log_mean_mass=log_total - log_number - lighter,
        log_shares=log_shares,
        log_mass=log_mass - lighter,
        log_law=log_law,
        gamma=table.law.gamma,
        radius=_at(method, table.radius, x),
        steepness=frozen(steepness * jnp.exp(beyond)),
        error=frozen(error),
    )


def log_variance_for(method: Method, table: Table, ln_f: Scalar) -> Scalar:
    """The variance of P that gives this ln f_PBH, without derivatives; NaN if none does."""
    table, ln_f = frozen((table, ln_f))
    loop = driver((table, ln_f))
    xp = loop.numbers

    def unfinished(state: tuple[Any, ...]) -> Any:
        return (state[1] > 1e-9 * xp.maximum(xp.abs(ln_f), 1)) & (state[2] < _MOST_NEWTON_STEPS)

    def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
        found = count(method, table, xp.asarray(state[0]))
        miss, slope = xp.asarray(ln_f) - xp.asarray(found.ln_f), xp.asarray(found.slope)
        # ln f_PBH is nearly linear in 1/variance.
        step = xp.where(slope > 0, -xp.log(xp.clip(1 - miss / slope, 0.2, 20.0)), -1.0)
        return state[0] + step, xp.abs(miss), state[2] + 1

    # Peaks of 8 deviations give f_PBH near 1.
    start = 2 * (xp.min(xp.asarray(table.statistics["log_nu"])) - np.log(8.0))
    log_variance, miss, _ = loop.repeat(unfinished, newton, (start, xp.asarray(np.inf), 0))
    return xp.where(miss < 1e-6 * xp.maximum(xp.abs(ln_f), 1), log_variance, np.nan)
