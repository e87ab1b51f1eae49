"""From the rows of a table of P(k) to its values at even steps of ln k."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics import curves
from pbhjax.numerics.rows import Column, Rows, thinned

# Where every spectrum is sampled, from 0 to 1 through its range of ln k.
SAMPLES = np.linspace(0, 1, 16385)
# Of a function that is not JAX. Over 20 decades, that leaves 9 within a width of 0.1 in ln k.
_CALLS = 4097


def lookup(k: Scalar, span: Any, table: Values) -> Scalar:
    """Linear interpolation in a table that is evenly spaced in ln k."""
    span, table = jax.lax.stop_gradient((span, table))
    position = jnp.log(k / span[0]) / jnp.log(span[1] / span[0]) * (len(table) - 1)
    index = jnp.clip(position.astype(int), 0, len(table) - 2)
    # At the ends, rounding may carry a table that falls to 0 below it.
    return jnp.maximum(table[index] + (position - index) * (table[index + 1] - table[index]), 0.0)


def sampled(power: Any, parameters: dict[str, Any], span: Any) -> tuple[Column, Column]:
    """k and P of a function that JAX cannot trace, such as another code's interpolation."""
    k = np.geomspace(span[0], span[1], _CALLS)
    values = np.array([np.asarray(power(one, **parameters)).item() for one in k])
    return k, values.astype(float, casting="same_kind")


def support(rows: Rows) -> slice:
    """The rows with power, and one more on each side."""
    k, power = rows.columns.values()
    rows.require(k >= 0, "k must be positive; if the column is ln k or log10 k, name it so")
    rows.require(power >= 0, "the power is negative; if it is ln P or log10 P, name it so")
    inside = np.flatnonzero((power > 1e-30 * power.max()) & (k > 0))
    if not len(inside):
        raise rows.error("the power is zero in every row")
    return slice(max(inside[0] - 1, int(k[0] == 0)), inside[-1] + 2)


def _used(rows: Rows) -> tuple[Column, Column]:
    """k and P in the rows that a curve is laid through."""
    k, power = (column[support(rows)] for column in rows.columns.values())
    chosen = thinned(len(k), len(SAMPLES))
    return k[chosen], power[chosen]


def _readings(rows: Rows) -> list[curves.Curve]:
    """Curves through ln P against ln k, or through P if it has zeros."""
    k, power = _used(rows)
    x, y, noise = np.log(k), power, curves.rounding(power) / np.sqrt(12)
    if power.min() > 0:
        y, noise = np.log(power), noise / power
    noise = np.maximum(noise, curves.scatter(x, y))
    degree = curves.best_degree(x, y, (5, 3, 1), lambda y: _power(y, rows))

    def fit(chosen: Any, values: Column) -> curves.Curve:
        return curves.spline(x[chosen], curves.denoised(x[chosen], values, noise[chosen]), degree)

    return curves.readings(x, y, noise, fit)


def _power(y: Column, rows: Rows) -> Column:
    is_log = rows.columns["power"][support(rows)].min() > 0
    return np.exp(np.minimum(y, 700)) if is_log else np.maximum(y, 0.0)


def _resampled(power: curves.Curve, log_k: Column, log_rows: Column) -> Column:
    """Where rows are closer than the samples, a sample is their mean, and so loses no power."""
    from scipy.integrate import cumulative_trapezoid

    edges = np.r_[log_k[0], (log_k[1:] + log_k[:-1]) / 2, log_k[-1]]
    crowded = np.diff(np.searchsorted(log_rows, edges)) > 2
    if not crowded.any():
        return power(log_k)
    fine = np.union1d(edges, np.clip(log_rows, edges[0], edges[-1]))
    below = cumulative_trapezoid(power(fine), fine, initial=0)[np.searchsorted(fine, edges)]
    return np.where(crowded, np.diff(below) / np.diff(edges), power(log_k))


def even_tables(rows: Rows, span: Any) -> list[Column]:
    """P at even steps of ln k, in each reading of the rows."""
    log_k = np.log(span[0]) + SAMPLES * np.log(span[1] / span[0])
    known, readings = np.log(_used(rows)[0]), rows.kept(_readings)
    return [_resampled(lambda x, y=y: _power(y(x), rows), log_k, known) for y in readings]
