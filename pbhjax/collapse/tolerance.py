"""What `tol` means: a demand if it is given, and otherwise an aim."""

import dataclasses
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import bookkeeping
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Scalar, ScalarLike
from pbhjax._validation import as_floats, one_positive_number
from pbhjax.errors import AccuracyWarning, Status

# For each task: the usual tol, and the largest error that is still an answer. Beyond that, the
# difference between two grids no longer bounds the error. For a threshold, the first is absolute
# and the second relative to μ_c.
_TOLERANCES = {
    "threshold": (1e-5, 0.03),
    "evolve": (1e-3, 0.05),
    "mass": (1e-3, 0.1),
    "scaling": (3e-3, 0.1),
    "exponent": (2e-3, 0.03),
    "likeliest": (1e-3, 0.03),
    "abundance": (0.1, 1.0),
    "limit": (0.05, 0.25),
    "emulate": (0.2, 1.0),
}
_ANNOUNCED = ContextVar("announced", default=True)


def usual(task: str) -> float:
    return _TOLERANCES[task][0]


@bookkeeping
def _met(aim: Scalar, loosest: Scalar, error: Scalar, scale: Scalar) -> Scalar:
    settled = (error > aim) & (error <= loosest * scale)
    # The margin keeps rounding from failing the comparison with this same error.
    return jnp.where(settled, 1.001 * error, aim)


class Tolerance(NamedTuple):
    aim: Scalar  # what the call works toward
    loosest: Scalar  # what it settles for if that is out of reach; 0 for a tol that was given

    @staticmethod
    def of(task: str, tol: ScalarLike | None) -> "Tolerance":
        aim, loosest = _TOLERANCES[task] if tol is None else (tol, 0.0)
        return Tolerance(one_positive_number("tol", aim), np.asarray(loosest))  # type: ignore[arg-type]

    def met(self, error: Any, scale: Any = 1.0) -> Scalar:
        """The tol to judge and to report: the aim, or a larger `error` that is settled for."""
        return _met(*map(as_floats, frozen((*self, error, scale))))

    def announced(self, result: Any, mode: Mode = Mode.EAGER) -> Any:
        """The result, marked if it has settled for less. That warns, if its numbers are known."""
        aim, met, status = frozen((self.aim, result.tol, result.status))
        if mode.knows_values:
            aim, met, status = jax.device_get((aim, met, status))
        relaxed = (status == Status.OK) & (met > aim)
        if mode.knows_values and relaxed and _ANNOUNCED.get():
            warnings.warn(
                f"the usual tol of {aim:g} is out of reach here, so this result meets "
                f"tol={met:.2g} instead; its `error` says how good it is",
                AccuracyWarning,
                stacklevel=4,
            )
        return dataclasses.replace(result, relaxed=relaxed[...])


@contextmanager
def unannounced() -> Iterator[None]:
    """For a caller that makes many calls, and warns once."""
    token = _ANNOUNCED.set(False)
    try:
        yield
    finally:
        _ANNOUNCED.reset(token)
