"""The number and the masses of black holes: a pure function of a field and a collapse model.

f_PBH = ∫ M dn/ρ_DM, with both densities comoving, so no β at formation is needed. Holes that have
evaporated are included, and mergers are not.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from pbhjax._jax.compile import Compiled, bookkeeping, quickly_compiled
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics.stencil import stencil
from pbhjax.physics.bounds import LEAST_F
from pbhjax.population.count.collapse_model import ROWS, AlongFamily, CollapseModel, MassLaw
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.method import Method, Statistics
from pbhjax.profiles.non_gaussianity import NonGaussianity

# t/t_c - 1, evenly in its logarithm, where the integrand is smooth and dies out at both ends.
_EXCESS = np.geomspace(1e-7, 3.0, 101)
# The typical excess is 1/ν². Beyond this ν², the grid of excesses shrinks with it.
_RARE = 1e3
# Beyond this ν², rounding would swamp the differences between cells. The count is then made here,
# and continued by its limits: ln n goes as ν², and the masses as ν^(-2γ).
_RAREST = 1e6
# The integral covers every x within exp(-_DEPTH) of the largest weight, which is all of f_PBH. It
# also covers any that a bound could see: see `LEAST_F`.
_DEPTH = 40.0
_NUDGE = 1e-6  # of ln P, for the slope


class CountTable(NamedTuple):
    """All that the count needs. None of it depends on the amplitude of P."""

    statistics: Statistics
    radius: AlongFamily  # ln r_m, in the unit of `Field`
    log_mass: AlongFamily  # ln of the factor on the `law`, in solar masses
    law: MassLaw
    map: NonGaussianity | None  # only the compaction needs it
    log_volume: Any  # of that unit, in Mpc³
    log_dark_matter: Scalar

    def at(self, position: Values) -> "CountTable":
        """Between its rows."""
        columns, layout = jax.tree.flatten((self.statistics, self.log_mass, self.radius))
        rows, weights = stencil(position, len(self.radius))
        between = jnp.sum(jnp.stack(columns)[:, rows] * weights, axis=-1)
        statistics, log_mass, radius = layout.unflatten(between)  # type: ignore[attr-defined]
        return self._replace(statistics=statistics, log_mass=log_mass, radius=radius)

    def log_variance_at(self, nu: float) -> Any:
        """The variance at which the likeliest collapse has this significance."""
        return np.asarray(2 * (np.min(self.statistics["log_nu"]) - np.log(nu)))


@Compiled
def tabulate(method: Method, field: Field, universe: Universe, model: CollapseModel) -> CountTable:
    log_mass = model.mass + jnp.log(universe.horizon_mass(field.wavenumber(model.radius)))
    statistics = method.statistics(field, universe, model)
    return CountTable(
        statistics, model.radius, log_mass, model.law, field.map, field.log_volume,
        universe.log_dark_matter,
    )  # fmt: skip


class Cells(NamedTuple):
    """The grid of a count: in x, and evenly in ln of the excess over the threshold."""

    x: Float[Array, " x"]  # evenly spaced, but for gaps where there are no holes
    width: Scalar  # in x
    excess: Float[Array, " excess"]


class Census(NamedTuple):
    """Black holes in each of the `Cells`. The last three carry no derivatives."""

    x: Float[Array, " x"]
    excess: Float[Array, " excess"]
    ln_f: Scalar
    log_number: Scalar  # in 1/Mpc³
    log_mean_mass: Scalar  # in solar masses
    log_shares: Float[Array, "x excess"]  # of f_PBH
    log_mass: AlongFamily  # a cell's ln M is this plus `log_law`
    log_law: Float[Array, " excess"]
    gamma: Scalar
    radius: AlongFamily
    slope: Any = None  # d ln f_PBH/d ln P, which is about ν²/2
    steepness: Any = None  # the same for the holes of each x
    error: Any = None  # in ln f_PBH, from the quadrature


def _beyond_rarest(table: CountTable, log_variance: Scalar) -> Scalar:
    """ln of the factor by which ν² exceeds `_RAREST`, or 0."""
    return jnp.maximum(2 * table.statistics["log_nu"].min() - log_variance - np.log(_RAREST), 0.0)


def _zoomed(x: Values, width: Scalar, wanted: Values) -> tuple[Values, Scalar]:
    """Even steps through the wanted cells and their neighbours, and the width of those steps."""
    padded = jnp.pad(wanted, 1)
    covered = jnp.cumsum(padded[:-2] | wanted | padded[2:])
    along = (np.arange(ROWS) + 0.5) / ROWS * covered[-1]
    cell = jnp.searchsorted(covered, along)
    return x[cell] + width * (along - covered[cell] + 0.5), width * covered[-1] / ROWS


def _log_density(method: Method, rows: CountTable, excess: Values, log_variance: Scalar) -> Values:
    """ln dn/(dx d ln e), in 1/Mpc³."""
    density = method.log_density(rows.statistics, excess, log_variance, rows.map)
    return density + jnp.log(excess) - rows.log_volume


def summed(
    method: Method, rows: CountTable, cells: Cells, log_variance: Scalar
) -> tuple[Census, Float[Array, " x"]]:
    """The count on any cells, for a table with a row at each x; and ln of each x's mass in holes.

    Abundances and limits choose their cells by `count`. An emulator's are fixed.
    """
    x, width, excess = cells
    log_size, log_law = jnp.log(width * jnp.log(excess[1] / excess[0])), rows.law(excess)
    factor, log_rest = method.density(rows.statistics, excess, log_variance, rows.map)
    log_rest += jnp.log(excess) - rows.log_volume + log_size + log_law
    # Each x is summed on a scale of its own, since their shares can lie far apart.
    largest = jax.lax.stop_gradient(log_rest.max(axis=1))
    matter = factor * jnp.exp(log_rest - largest[:, None])
    log_number = logsumexp(largest + jnp.log(matter @ jnp.exp(-log_law)))
    of_each_x = largest + jnp.log(matter.sum(axis=1)) + rows.log_mass
    log_total = logsumexp(of_each_x)
    found = Census(
        x=x,
        excess=excess,
        ln_f=log_total - rows.log_dark_matter,
        log_number=log_number,
        log_mean_mass=log_total - log_number,
        log_shares=jnp.log(factor) + log_rest + rows.log_mass[:, None] - log_total,
        log_mass=rows.log_mass,
        log_law=log_law,
        gamma=rows.law.gamma,
        radius=rows.radius,
    )
    return found, of_each_x


def _rows(method: Method, table: CountTable, x: Values) -> CountTable:
    return table.at(x / method.step + ROWS // 2)


@Compiled
def _cells(
    method: Method, table: CountTable, log_variance: Scalar, stride: int, least_f: Scalar
) -> Cells:
    """Cells that hold all of the holes, however far apart their populations are."""
    log_variance += _beyond_rarest(table, log_variance)
    nu_squared = jnp.exp(2 * table.statistics["log_nu"].min() - log_variance)
    excess = jnp.asarray(_EXCESS) * jnp.minimum(_RARE / nu_squared, 1.0)

    def zoom(_: int, cells: tuple[Values, Scalar]) -> tuple[Values, Scalar]:
        (x, width), few = cells, excess[::20]
        rows = _rows(method, table, x)
        log_number = _log_density(method, rows, few, log_variance)
        weight = jnp.max(log_number + table.law(few), axis=1) + rows.log_mass
        # A sharp peak that falls between two points looks lower than it is.
        margin = 10 * nu_squared * width**2
        least = jnp.minimum(weight.max() - _DEPTH, jnp.log(least_f) + table.log_dark_matter)
        return _zoomed(x, width, weight > least - margin)

    x, width = jax.lax.fori_loop(0, 2, zoom, (jnp.asarray(method.x), jnp.asarray(method.step)))
    return Cells(x[stride // 2 :: stride], width * stride, excess)


@Compiled
def _within_rarest(
    method: Method, table: CountTable, cells: Cells, log_variance: Scalar, nudge: Scalar
) -> tuple[Census, Values]:
    log_variance += _beyond_rarest(table, log_variance) + nudge
    return summed(method, _rows(method, table, cells.x), cells, log_variance)


@quickly_compiled
def _assessed(
    method: Method, table: CountTable, log_variance: Scalar, found: Census, here: Values,
    above: Values,
) -> dict[str, Values]:  # fmt: skip
    """The count's slope and error, and its continuation beyond `_RAREST`.

    The error is the change from using every second point, plus what lies at the tables' ends.
    """
    beyond = _beyond_rarest(table, log_variance)
    fixed, log_shares, rise = jax.lax.stop_gradient((beyond, found.log_shares, above - here))
    shares = jnp.exp(log_shares)
    # Where there are no holes, the difference is rounding or worse.
    steepness = jnp.clip(rise / _NUDGE, -1e3 * _RAREST, 1e3 * _RAREST) * jnp.exp(fixed)
    slope = shares.sum(axis=1) @ steepness
    at_end = jnp.abs(found.x) > method.x[-1] - 3 * method.step
    # What lies beyond the ends of x is taken as ten times what lies in their last rows.
    cut = shares[:, -1].sum() + 10 * jnp.sum(shares * at_end[:, None])
    # Continuing beyond `_RAREST` scales the whole slope, but the part from the powers of ν in the
    # count, which is below 10, does not grow with ν².
    continued = 10 * jnp.expm1(fixed)

    # Beyond `_RAREST`, ln n falls on by `rarer`, as its slope grows in proportion to ν², and the
    # typical excess as 1/ν². The second term of `rarer` is zero, and gives it the right derivative.
    rarer = jnp.where(fixed > 0, slope, 0.0) * (-jnp.expm1(-fixed) + beyond - fixed)
    lighter = table.law.gamma * beyond
    return {
        "ln_f": found.ln_f - rarer - lighter,
        "log_number": found.log_number - rarer,
        "log_mean_mass": found.log_mean_mass - lighter,
        "log_mass": found.log_mass - lighter,
        "slope": slope,
        "steepness": steepness,
        "error": jnp.abs(4 * shares[::2, ::2].sum() - 1) + cut + continued,
    }


def count(
    method: Method,
    table: CountTable,
    log_variance: Scalar,
    stride: int | None = None,
    least_f: float = LEAST_F,
) -> Census:
    """For a P with this variance. A longer `stride` than the method's own gives fewer cells.

    Populations that are nothing to f_PBH are still covered, down to `least_f`.
    """
    fixed, at = frozen((table, log_variance))
    cells = _cells(method, fixed, at, stride or method.stride, np.asarray(least_f))
    found, here = _within_rarest(method, table, cells, log_variance, np.zeros(()))
    _, above = _within_rarest(method, fixed, cells, at, np.asarray(_NUDGE))
    return found._replace(**_assessed(method, table, log_variance, found, here, above))


def together(counts: Sequence[Census]) -> tuple[Any, Any, Any]:
    """Of several kinds of holes: ln f_PBH, its `slope`, and each kind's share."""
    return _together([found.ln_f for found in counts], [found.slope for found in counts])


@bookkeeping
def _together(each: list[Scalar], slopes: list[Scalar]) -> tuple[Scalar, Scalar, Values]:
    ln_f = functools.reduce(jnp.logaddexp, each)
    shares = jnp.exp(jnp.stack(each) - ln_f)
    return ln_f, shares @ jnp.stack(slopes), shares
