"""The count in reverse: the variance of P that gives a wanted f_PBH."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import bookkeeping
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Count, Scalar, Values
from pbhjax._validation import as_floats
from pbhjax.population.count.count import CountTable, count, together
from pbhjax.population.count.method import Method

_MOST_STEPS = 60
# Peaks of so many deviations give f_PBH near 1.
_FIRST_NU = 8.0


class _Trial(NamedTuple):
    log_variance: Scalar  # the next one to try
    miss: Scalar  # of the last, in ln f_PBH over the larger of 1 and |ln f_PBH|
    steps: Count


@bookkeeping
def _first(log_nus: list[Values]) -> _Trial:
    log_variance = 2 * (jnp.stack(log_nus).min() - np.log(_FIRST_NU))
    return _Trial(log_variance, jnp.full((), jnp.inf), jnp.zeros((), int))


@bookkeeping
def _next(last: _Trial, ln_f: Scalar, reached: Scalar, slope: Scalar) -> _Trial:
    """Newton's step in 1/variance, in which ln f_PBH is nearly linear."""
    miss = ln_f - reached
    step = jnp.where(slope > 0, -jnp.log(jnp.clip(1 - miss / slope, 0.2, 20.0)), -1.0)
    relative = jnp.abs(miss) / jnp.maximum(jnp.abs(ln_f), 1)
    return _Trial(last.log_variance + step, relative, last.steps + 1)


@bookkeeping
def _if_converged(last: _Trial) -> Scalar:
    return jnp.where(last.miss < 1e-6, last.log_variance, jnp.nan)


def log_variance_for(
    method: Method, table: CountTable, ln_f: Any, others: Sequence[CountTable] = (),
    mode: Mode = Mode.EAGER,
) -> Scalar:  # fmt: skip
    """NaN if no variance gives this ln f_PBH. The holes of the `others` count too.

    Its derivatives follow from holding f_PBH at its target.
    """
    tables = [table, *others]
    fixed, target = frozen((tables, as_floats(ln_f)))

    def step(last: _Trial) -> _Trial:
        reached, slope, _ = together([count(method, each, last.log_variance) for each in fixed])
        return _next(last, target, reached, slope)

    first = _first([each.statistics["log_nu"] for each in fixed])
    last = mode.repeat(lambda last: (last.miss > 1e-9) & (last.steps < _MOST_STEPS), step, first)
    log_variance = _if_converged(last)
    if mode is Mode.EAGER:
        return log_variance
    reached, slope, _ = together([count(method, each, log_variance) for each in tables])
    miss = (reached - ln_f) / frozen(slope)
    return log_variance - (miss - frozen(miss))
