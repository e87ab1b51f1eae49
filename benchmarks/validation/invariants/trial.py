"""What the trials of collapses and of abundances share."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import pbhjax as pbh
from pbhjax._jax.compile import compilations

# A gradient may differ from differences by this share, beside what their own errors allow.
_GRADIENT_TOL = 0.05


class Value(NamedTuple):
    number: float
    error: float


class Outcome(NamedTuple):
    case: str
    status: str
    misses: dict[str, float]  # by check; NaN where the other call gave nothing to compare with

    @property
    def resolved(self) -> bool:
        return self.status in ("ok", "no_bracket")

    @property
    def worst(self) -> float:
        return max((miss for miss in self.misses.values() if not np.isnan(miss)), default=0.0)


def miss(own: Value, other: Value) -> float:
    excess = abs(own.number - other.number) - other.error
    if not np.isfinite(excess):
        return np.nan
    return 0.0 if excess <= 0 else excess / own.error if own.error else np.inf


def within(seconds: float, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A call with a time limit, which is repeated if compiling has used that up."""
    while True:
        before = compilations()
        result = call(*arguments, throw=False, time_limit=seconds, **options)
        if result.status != pbh.Status.TIME_LIMIT or compilations() == before:
            return result


def gradient_miss(
    function: Callable[[Any], Any], value_at: Callable[[float], Value], point: float, step: float
) -> float:
    """The slope must lie between the differences to either side. NaN or a warning refuses it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        slope = float(jax.grad(function)(point))
    if any("derivatives are rough" in str(warning.message) for warning in caught):
        return np.nan

    def miss_over(step: float) -> float:
        numbers, errors = np.transpose([value_at(point + side * step) for side in (-1, 0, 1)])
        sides = np.diff(numbers) / step
        between = Value(sides.mean(), np.ptp(sides) / 2 + (errors[0] + errors[2]) / (2 * step))
        return miss(Value(slope, _GRADIENT_TOL * abs(slope)), between)

    # A long step may reach across a kink, as where another sphere is the first to be trapped.
    return miss_over(step / 4) if (first := miss_over(step)) > 1 else first


def rounded(numbers: dict[str, Any]) -> dict[str, float]:
    """To the digits that a case's description shows."""
    return {name: float(f"{value:.4g}") for name, value in numbers.items()}


def log_uniform(chance: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(chance.uniform(np.log(low), np.log(high))))


def draw_map(chance: np.random.Generator) -> dict[str, Any]:
    """A profile's or a spectrum's keywords. Most fields are Gaussian."""
    kind = chance.choice(["none", "fnl", "log_ng", "curvaton"], p=[0.65, 0.2, 0.1, 0.05])
    if kind == "curvaton":
        return {"non_gaussianity": pbh.Curvaton(round(chance.uniform(0.5, 1), 2))}
    ranges = {"fnl": (-0.3, 1.5), "log_ng": (0.1, 0.6)}
    return rounded({str(kind): chance.uniform(*ranges[kind])}) if kind in ranges else {}


def described(model: Any) -> str:
    numbers = {k: float(v) for k, v in model.parameters.items() if np.isfinite(v) and v != 0}
    return f"{model.kind}({', '.join(f'{k}={v:.5g}' for k, v in numbers.items())})"
