"""The number and the masses of black holes: a pure function of a field and a collapse model."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from pbhjax._compile import Compiled, is_tracing, quickly_compiled
from pbhjax._types import Scalar, Values
from pbhjax._validation import frozen
from pbhjax.analysis.driver import driver
from pbhjax.counting.bounds import LEAST_F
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
# The integral covers every x within exp(-_DEPTH) of the largest weight, which is all of f_PBH. It
# also covers any that a bound could see: see `LEAST_F`.
_DEPTH = 40.0
_NUDGE = 1e-6  # of ln P, for the slope
_MOST_NEWTON_STEPS = 60


class Table(NamedTuple):
    """All that the count needs. None of it depends on the amplitude of P."""

    statistics: Statistics
    radius: Column  # ln r_m, in the unit of `Field`
    log_mass: Column  # ln of the factor on the `law`, in solar masses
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


class Grid(NamedTuple):
    """Cells in x, and in the excess over the threshold."""

    x: Float[Array, " x"]  # evenly spaced, but for gaps where there are no holes
    width: Scalar  # in x
    excess: Float[Array, " excess"]


class Count(NamedTuple):
    """Black holes in the cells of a `Grid`. The last three carry no derivatives."""

    x: Float[Array, " x"]
    excess: Float[Array, " excess"]
    ln_f: Scalar
    log_number: Scalar  # in 1/Mpc³
    log_mean_mass: Scalar  # in solar masses
    log_shares: Float[Array, "x excess"]  # of f_PBH
    log_mass: Float[Array, " x"]  # a cell's ln M is this plus `log_law`
    log_law: Float[Array, " excess"]
    gamma: Scalar
    radius: Float[Array, " x"]
    slope: Any = None  # d ln f_PBH/d ln P, which is about ν²/2
    steepness: Any = None  # the same for the holes of each x
    error: Any = None  # in ln f_PBH, from the quadrature


def _beyond_rarest(table: Table, log_variance: Scalar) -> Scalar:
    """ln of the factor by which ν² exceeds `_RAREST`, or 0."""
    return jnp.maximum(2 * table.statistics["log_nu"].min() - log_variance - np.log(_RAREST), 0.0)


def _zoomed(x: Values, width: Scalar, wanted: Values) -> tuple[Values, Scalar]:
    """Even steps through the wanted cells and their neighbours, and the width of those steps."""
    padded = jnp.pad(wanted, 1)
    covered = jnp.cumsum(padded[:-2] | wanted | padded[2:])
    along = (np.arange(ROWS) + 0.5) / ROWS * covered[-1]
    cell = jnp.searchsorted(covered, along)
    return x[cell] + width * (along - covered[cell] + 0.5), width * covered[-1] / ROWS


def _cells(
    method: Method, table: Table, x: Values, excess: Values, log_variance: Scalar
) -> tuple[Values, Values, Values]:
    """ln dn/(dx d ln e) in each cell; and `log_mass` and `radius` at each x."""
    columns, layout = jax.tree.flatten((table.statistics, table.log_mass, table.radius))
    rows, weights = stencil(x / method.step + ROWS // 2, ROWS)
    between = jnp.sum(jnp.stack(columns)[:, rows] * weights, axis=-1)
    at, log_mass, radius = layout.unflatten(between)  # type: ignore[attr-defined]
    density = method.log_density(at, excess, log_variance, table.map)
    return density + jnp.log(excess) - table.log_volume, log_mass, radius


@Compiled
def _grid(method: Method, table: Table, log_variance: Scalar, stride: int, least_f: Scalar) -> Grid:
    """Cells that hold all of the holes, however far apart their populations are."""
    log_variance += _beyond_rarest(table, log_variance)
    nu_squared = jnp.exp(2 * table.statistics["log_nu"].min() - log_variance)
    excess = jnp.asarray(_EXCESS) * jnp.minimum(_RARE / nu_squared, 1.0)

    def zoom(_: int, cells: tuple[Values, Scalar]) -> tuple[Values, Scalar]:
        (x, width), few = cells, excess[::20]
        log_number, log_mass, _radius = _cells(method, table, x, few, log_variance)
        weight = jnp.max(log_number + table.law(few), axis=1) + log_mass
        # A sharp peak that falls between two points looks lower than it is.
        margin = 10 * nu_squared * width**2
        least = jnp.minimum(weight.max() - _DEPTH, jnp.log(least_f) + table.log_dark_matter)
        return _zoomed(x, width, weight > least - margin)

    x, width = jax.lax.fori_loop(0, 2, zoom, (jnp.asarray(method.x), jnp.asarray(method.step)))
    return Grid(x[stride // 2 :: stride], width * stride, excess)


@Compiled
def _summed(
    method: Method, table: Table, grid: Grid, log_variance: Scalar, slope: Scalar, nudge: Scalar
) -> tuple[Count, Values]:
    """The count, and ln of each x's part in f_PBH. Only beyond `_RAREST` is `slope` needed."""
    (x, width, excess), beyond = grid, _beyond_rarest(table, log_variance)
    log_density, log_mass, radius = _cells(method, table, x, excess, log_variance + beyond + nudge)
    log_cells = log_density + jnp.log(width * np.log(_EXCESS[1] / _EXCESS[0]))
    log_law = table.law(excess)
    log_matter = log_cells + log_mass[:, None] + log_law
    of_each_x = logsumexp(log_matter, axis=1)
    log_number, log_total = logsumexp(log_cells), logsumexp(of_each_x)
    # Beyond `_RAREST`, ln n falls on by `rarer`, as its slope grows in proportion to ν², and the
    # typical excess as 1/ν². The second term of `rarer` is zero, and gives it the right derivative.
    rarer, lighter = -jnp.expm1(-frozen(beyond)) * slope, table.law.gamma * beyond
    rarer += slope * (beyond - frozen(beyond))
    found = Count(
        x=x,
        excess=excess,
        ln_f=log_total - table.log_dark_matter - rarer - lighter,
        log_number=log_number - rarer,
        log_mean_mass=log_total - log_number - lighter,
        log_shares=log_matter - log_total,
        log_mass=log_mass - lighter,
        log_law=log_law,
        gamma=table.law.gamma,
        radius=radius,
    )
    return found, of_each_x


@quickly_compiled
def _assessed(
    method: Method, table: Table, log_variance: Scalar, found: Count, here: Values, above: Values
) -> dict[str, Values]:
    """The error is the change from using every second point, plus what lies at the tables' ends."""
    beyond, shares = _beyond_rarest(table, log_variance), jnp.exp(found.log_shares)
    # Where there are no holes, the difference is rounding or worse.
    steepness = jnp.clip((above - here) / _NUDGE, -1e3 * _RAREST, 1e3 * _RAREST) * jnp.exp(beyond)
    at_end = jnp.abs(found.x) > method.x[-1] - 3 * method.step
    # What lies beyond the ends of x is taken as ten times what lies in their last rows.
    cut = shares[:, -1].sum() + 10 * jnp.sum(shares * at_end[:, None])
    # Continuing beyond `_RAREST` scales the whole slope, but the part from the powers of ν in the
    # count, which is below 10, does not grow with ν².
    continued = 10 * jnp.expm1(beyond)
    error = jnp.abs(4 * shares[::2, ::2].sum() - 1) + cut + continued
    return {"slope": shares.sum(axis=1) @ steepness, "steepness": steepness, "error": error}


def count(
    method: Method,
    table: Table,
    log_variance: Scalar,
    stride: int | None = None,
    least_f: float = LEAST_F,
) -> Count:
    """For a P with this variance. A longer `stride` than the method's own gives fewer cells.

    Populations that are nothing to f_PBH are still covered, down to `least_f`.
    """
    fixed, at = frozen((table, log_variance))
    grid = _grid(method, fixed, at, stride or method.stride, np.asarray(least_f))
    zero = np.zeros(())
    found, here = _summed(method, fixed, grid, at, zero, zero)
    above = _summed(method, fixed, grid, at, zero, np.asarray(_NUDGE))[1]
    assessed = _assessed(method, fixed, at, found, here, above)
    if is_tracing((table, log_variance)) or assessed["slope"] > _RAREST / 10:
        found = _summed(method, table, grid, log_variance, assessed["slope"], zero)[0]
    return found._replace(**assessed)


def together(counts: Sequence[Count], xp: Any = jnp) -> tuple[Any, Any, Any]:
    """Of several kinds of holes: ln f_PBH, its `slope`, and each kind's share."""
    each, slopes = (xp.stack([getattr(c, name) for c in counts]) for name in ("ln_f", "slope"))
    ln_f = functools.reduce(xp.logaddexp, each)
    shares = xp.exp(each - ln_f)
    return ln_f, shares @ slopes, shares


def log_variance_for(
    method: Method, table: Table, ln_f: Scalar, others: Sequence[Table] = ()
) -> Scalar:
    """The variance of P that gives this ln f_PBH, without derivatives; NaN if none does.

    The holes of the `others` count too.
    """
    tables, ln_f = frozen(([table, *others], ln_f))
    loop = driver((tables, ln_f))
    xp = loop.numbers

    def unfinished(state: tuple[Any, ...]) -> Any:
        return (state[1] > 1e-9 * xp.maximum(xp.abs(ln_f), 1)) & (state[2] < _MOST_NEWTON_STEPS)

    def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
        reached, slope, _ = together([count(method, t, xp.asarray(state[0])) for t in tables], xp)
        miss = xp.asarray(ln_f) - reached
        # ln f_PBH is nearly linear in 1/variance.
        step = xp.where(slope > 0, -xp.log(xp.clip(1 - miss / slope, 0.2, 20.0)), -1.0)
        return state[0] + step, xp.abs(miss), state[2] + 1

    # Peaks of 8 deviations give f_PBH near 1.
    start = 2 * (xp.min(xp.stack([t.statistics["log_nu"] for t in tables])) - np.log(8.0))
    log_variance, miss, _ = loop.repeat(unfinished, newton, (start, xp.asarray(np.inf), 0))
    return xp.where(miss < 1e-6 * xp.maximum(xp.abs(ln_f), 1), log_variance, np.nan)
