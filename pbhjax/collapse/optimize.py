"""Minimise a loss of thresholds or masses over profile parameters, with optax."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from pbhjax._jax.types import Scalar
from pbhjax._printing import format_summary, format_value
from pbhjax._validation import (
    as_count,
    one_number,
    one_positive_number,
    require_float64,
    require_progress,
)
from pbhjax.collapse.driver import Progress
from pbhjax.errors import InputError, UnresolvedError

Parameters = Float[np.ndarray, " parameter"]
# The best point is tested after this many steps in a row that are shorter than the tolerance.
_CALM = 3
_LONGEST_STEP = 0.25
# Once Rprop's steps are this short it crawls along valleys, and Newton's do better.
_SHORT_STEP = 0.02


@dataclass(frozen=True, repr=False)
class Optimum:
    """The result of `optimize_shape`: the best point that was evaluated, and the path to it."""

    parameters: dict[str, float]
    loss: float
    converged: bool  # whether the slope and curvature there put a minimum within `tol`
    history: list[tuple[dict[str, float], float]]  # the loss is NaN where it was unresolved

    def __repr__(self) -> str:
        steps = len(self.history)
        return format_summary(
            {**self.parameters, "loss": self.loss, "converged": self.converged, "steps": steps}
        )


class _Loss:
    """The loss on the unit box. No point is evaluated twice."""

    def __init__(self, loss: Any, names: list[str], low: Parameters, high: Parameters):
        self.loss, self.names, self.low, self.high = loss, names, low, high
        self.known: dict[tuple[float, ...], tuple[float, Parameters]] = {}

    def point(self, x: Any) -> dict[str, float]:
        values = np.clip(self.low + np.asarray(x) * (self.high - self.low), self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def __call__(self, x: Any) -> tuple[float, Parameters]:
        point = self.point(x)
        if (key := tuple(point.values())) not in self.known:
            with jax.disable_jit(False):
                value, slopes = jax.value_and_grad(self.loss)(point)
            slope = np.array([slopes[name] for name in self.names]) * (self.high - self.low)
            usable = np.isfinite(value) and np.isfinite(slope).all()
            self.known[key] = float(value) if usable else np.nan, slope
        return self.known[key]

    def projected(self, x: Any) -> tuple[float, Parameters]:
        """Without the slopes that press against a bound, and level beyond the bounds."""
        (value, slope), x = self(x), np.asarray(x)
        held = ((x <= 0) & (slope > 0)) | ((x >= 1) & (slope < 0)) | (x < 0) | (x > 1)
        return value, np.where(held, 0.0, slope)


def _newton_step(loss: _Loss, x: Parameters, tol: float) -> Parameters:
    """The way to the nearby minimum, from slopes at 2 `tol` downhill; infinite if there is none."""
    slope = loss(x)[1]
    free = np.flatnonzero(np.where(slope > 0, x, 1 - x) > tol * (slope != 0))
    step, moves = np.zeros_like(x), np.where(slope > 0, -2 * tol, 2 * tol)
    if not len(free):
        return step
    moves = np.where((x + moves < 0) | (x + moves > 1), -moves, moves)
    probes = [loss(x + moves * (np.arange(len(x)) == i)) for i in free]
    hessian = np.array([(other - slope)[free] for _, other in probes]) / moves[free, None]
    if not np.isfinite(sum(value for value, _ in probes)):
        return step + np.inf
    bends, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    least, along = 1e-8 * np.abs(bends).max() + 1e-300, axes.T @ slope[free]
    step[free] = -axes @ (along / np.maximum(bends, least))
    return step if bends.min() > -least else step + np.inf


def optimize_shape(
    loss: Callable[[dict[str, Scalar]], Scalar],
    initial: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    *,
    optimizer: Any = None,
    steps: int = 60,
    tol: float = 1e-3,
    progress: Progress = None,
) -> Optimum:
    """Minimise loss(parameters) within bounds. A step into unresolved territory is halved.

    Args:
        optimizer: an optax optimiser, which sees each parameter scaled to [0, 1]. The default is
            Rprop, which needs no scale for the loss, with a Newton step wherever it stalls.
        steps: the most steps. A line search, and each test of convergence, adds evaluations.
        tol: how near the minimum must be, as a share of each parameter's range.
    """
    import optax

    require_float64()
    require_progress(progress)
    names, steps = list(initial), as_count("steps", steps, 1, 10**6)
    tol = float(one_positive_number("tol", tol))
    pairs = all(np.shape(pair) == (2,) for pair in bounds.values())
    if not names or set(bounds) != set(names) or not pairs:
        raise InputError("bounds must give (low, high) for each parameter in initial, and no other")
    start, low, high = np.array(
        [[one_number(n, v) for v in (initial[n], *bounds[n])] for n in names]
    ).T
    for name, inside in zip(names, (low <= start) & (start <= high) & (low < high), strict=True):
        if not inside:
            raise InputError(f"{name} = {initial[name]} is not inside its bounds {bounds[name]}")

    scaled = _Loss(loss, names, low, high)
    x = last_good = best = (start - low) / (high - low)
    if np.isnan(scaled(x)[0]):
        raise UnresolvedError(
            "unresolved: the loss is NaN at the start; call it directly to see why"
        )

    # A line search gets the loss through this, and so runs it eagerly, with refinement.
    @jax.custom_vjp
    def value_fn(x: Any) -> Any:
        return jax.numpy.asarray(scaled(x)[0])

    value_fn.defvjp(lambda x: (value_fn(x), scaled.projected(x)[1]), lambda slope, c: (c * slope,))
    method = optax.with_extra_args_support(
        optimizer or optax.rprop(0.1, max_step_size=_LONGEST_STEP, min_step_size=tol / 10)
    )
    stalled = max(tol, _SHORT_STEP) if optimizer is None else tol
    state, calm, patience = method.init(x), 0, _CALM
    path: dict[tuple[float, ...], tuple[dict[str, float], float]] = {}
    for _ in range(4 * steps):  # an optimiser may stand still for a turn, which costs nothing
        (value, slope), point = scaled.projected(x), scaled.point(x)
        if progress and tuple(x) not in path:
            progress(f"step {len(path) + 1}: loss {value:.8g} at {format_value(point)}")
        path[tuple(x)], best = (point, value), x if value <= scaled(best)[0] else best
        if len(path) >= steps:
            break
        if np.isnan(value):
            x = (x + last_good) / 2
            continue
        with jax.disable_jit():
            update, state = method.update(
                slope, state, x, value=value, grad=slope, value_fn=value_fn
            )
        last_good, x = x, np.clip(x + np.nan_to_num(np.asarray(update)), 0.0, 1.0)
        calm = calm + 1 if np.abs(x - last_good).max() < stalled else 0
        if calm >= patience:
            step = _newton_step(scaled, best, tol)
            if (length := np.abs(step).max()) <= 1.001 * tol:
                break
            calm, patience = 0, 2 * patience
            if optimizer is None and np.isfinite(length):
                x, patience = np.clip(best + step * min(1, _LONGEST_STEP / length), 0.0, 1.0), 1
    converged = bool(np.abs(_newton_step(scaled, best, tol)).max() <= 1.001 * tol)
    return Optimum(scaled.point(best), scaled(best)[0], converged, list(path.values()))
