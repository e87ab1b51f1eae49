"""Minimise a loss of thresholds or masses over profile parameters, with optax."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from pbhjax._types import Scalar
from pbhjax._validation import as_count, require_float64
from pbhjax.analysis import calls
from pbhjax.analysis.results import format_summary, format_value
from pbhjax.errors import InputError, UnresolvedError

# The search has converged when this many steps in a row are shorter than the tolerance.
_CALM = 3


@dataclass(frozen=True, repr=False)
class Optimum:
    """The result of `optimize_shape`: the best point that was evaluated, and the path to it."""

    parameters: dict[str, float]
    loss: float
    converged: bool
    history: list[tuple[dict[str, float], float]]  # the loss is NaN where it was unresolved

    def __repr__(self) -> str:
        steps = len(self.history)
        return format_summary(
            {**self.parameters, "loss": self.loss, "converged": self.converged, "steps": steps}
        )


def optimize_shape(
    loss: Callable[[dict[str, Scalar]], Scalar],
    initial: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    *,
    optimizer: Any = None,
    steps: int = 60,
    tol: float = 1e-3,
    progress: calls.Progress = None,
) -> Optimum:
    """Minimise loss(parameters) within bounds. A step into unresolved territory is halved.

    optimizer: an optax optimiser, which sees each parameter scaled to [0, 1]. The default is
        Rprop, which needs no scale for the loss.
    tol: the step, as a share of each parameter's range, below which the search stops.
    """
    import optax

    require_float64()
    names, steps, tol = (
        list(initial),
        as_count("steps", steps, 1, 10**6),
        calls.positive("tol", tol),
    )
    if (
        not names
        or set(bounds) != set(names)
        or any(np.shape(pair) != (2,) for pair in bounds.values())
    ):
        raise InputError("bounds must give (low, high) for each parameter in initial, and no other")
    start, low, high = np.array(
        [[calls.scalar(n, v) for v in (initial[n], *bounds[n])] for n in names]
    ).T
    for name, inside in zip(names, (low <= start) & (start <= high) & (low < high), strict=True):
        if not inside:
            raise InputError(f"{name} = {initial[name]} is not inside its bounds {bounds[name]}")

    optimizer = optimizer or optax.rprop(0.1, max_step_size=0.25, min_step_size=float(tol) / 10)
    x = last_good = (start - low) / (high - low)
    state, calm = optimizer.init(x), 0
    history: list[tuple[dict[str, float], float]] = []
    while len(history) < steps and calm < _CALM:
        point = dict(zip(names, np.clip(low + x * (high - low), low, high).tolist(), strict=True))
        if history and point == history[-1][0]:
            value = history[-1][1]
        else:
            value, slopes = jax.value_and_grad(loss)(point)
            gradient = np.array([slopes[name] for name in names]) * (high - low)
        usable = np.isfinite(value) and np.isfinite(gradient).all()
        history.append((point, float(value) if usable else np.nan))
        if progress:
            progress(f"step {len(history)}: loss {float(value):.8g} at {format_value(point)}")
        if usable:
            update, state = optimizer.update(gradient, state, x)
            last_good, x = x, np.clip(x + np.asarray(update), 0.0, 1.0)
            calm = calm + 1 if np.abs(x - last_good).max() < tol else 0
        elif len(history) == 1:
            raise UnresolvedError(
                "unresolved: the loss is NaN at the start; call it directly to see why"
            )
        else:
            x = (x + last_good) / 2
    best = history[int(np.nanargmin([value for _, value in history]))]
    return Optimum(*best, calm >= _CALM, history)
