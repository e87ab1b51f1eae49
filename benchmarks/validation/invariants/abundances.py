"""Abundances of random spectra."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks.validation.invariants import trial
from benchmarks.validation.invariants.trial import (
    Outcome,
    Value,
    log_uniform,
    miss,
    rounded,
    within,
)

_SECONDS = 60.0
_TIGHT = 0.03
_PLAIN = {"peak": 0.0, "width": 0.5, "second": 0.0, "gap": 2.0, "flat": 0.0, "length": 2.0}
_PLAIN |= {"evaporated": 0.0}
_EVAPORATING_K = 1e20  # in 1/Mpc


def power(
    k: Any, k_0: Any, unit: Any, peak: Any, width: Any, second: Any, gap: Any, flat: Any,
    length: Any, evaporated: Any,
) -> Any:  # fmt: skip
    """Log-normals of these variances, and a flat top with sharp edges; `unit` is that of k."""
    x = jnp.log(k * unit / k_0)

    def log_normal(x: Any, width: Any) -> Any:
        return jnp.exp(-((x / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)

    peaks = peak * log_normal(x, width) + second * log_normal(x - gap, width)
    light = evaporated * log_normal(jnp.log(k * unit / _EVAPORATING_K), 0.3)
    return peaks + light + jnp.where((x > 0) & (x < length), flat, 0.0)


class Case(NamedTuple):
    shape: dict[str, float]
    mapped: dict[str, Any]
    fluid: Any

    @staticmethod
    def draw(chance: np.random.Generator) -> "Case":
        between, height = chance.uniform, chance.uniform(0.7, 1.2)
        fluid = chance.choice(["radiation", "constant", "plasma"], p=[0.7, 0.15, 0.15])
        shape = {"peak": 0.009 * height, "width": log_uniform(chance, 0.1, 1.0)}
        match chance.choice(["peak", "pair", "evaporated", "edges", "plateau"]):
            case "pair":
                shape |= {"second": shape["peak"] * between(0.7, 1.1), "gap": between(1, 12)}
            case "evaporated":
                shape["evaporated"] = shape["peak"] * between(0.5, 2.5)
            case "edges":
                shape = {"flat": 0.007 * height, "length": between(1, 2.5)}
            case "plateau":
                shape = {"flat": 0.005 * height, "length": between(3, 6)}
        shape["k_0"] = 10 ** (between(5.5, 7) if fluid == "plasma" else between(5, 13))
        fluids = {"constant": pbh.ConstantW(round(between(0.25, 0.4), 3))}
        fluids |= {"radiation": pbh.ConstantW(), "plasma": pbh.StandardModel()}
        return Case(_PLAIN | rounded(shape), trial.draw_map(chance), fluids[fluid])

    @property
    def programs(self) -> str:
        """Cases for which this is the same share their compilations."""
        return f"{self.fluid.kind} {'non_gaussianity' in self.mapped}"

    def spectrum(self, margin: float = 1.0, k_unit: str = "1/Mpc", **changes: Any) -> Any:
        """Its range reaches `margin` e-folds beyond where it has power."""
        shape, unit = self.shape | changes, {"1/Mpc": 1.0, "1/pc": 1e6}[k_unit]
        own = self.shape | {"evaporated": shape["evaporated"]}
        low, high = -6 * own["width"], own["gap"] + own["length"] + 6 * own["width"]
        ends = own["k_0"] * np.exp([low - margin, high + margin])
        ends[1] = max(ends[1], 10 * _EVAPORATING_K * bool(own["evaporated"]))
        k_min, k_max = ends / unit
        return pbh.Spectrum(
            power, k_min=k_min, k_max=k_max, k_unit=k_unit, unit=unit, **shape, **self.mapped
        )

    def run(self, spectrum: Any = None, **options: Any) -> Any:
        return within(_SECONDS, pbh.abundance, spectrum or self.spectrum(), self.fluid, **options)


def _value(found: Any) -> Value:
    return Value(float(found.ln_f_pbh), float(found.error))


def tighter(case: Case, own: Any) -> float:
    return miss(_value(own), _value(case.run(tol=_TIGHT)))


def given_otherwise(case: Case, own: Any) -> float:
    """In another unit of k, and over a wider range."""
    return miss(_value(own), _value(case.run(case.spectrum(margin=4.0, k_unit="1/pc"))))


def with_evaporated(case: Case, own: Any) -> float:
    """Holes that have evaporated cannot change how hard a bound on the others is pressed."""
    without = case.run(case.spectrum(evaporated=0.0))
    if without.status != pbh.Status.OK or without.ln_f_pbh < -40:  # far below any bound
        return np.nan
    bound = pbh.Bound(float(without.mean_mass) * np.array([1e-5, 1e3]), [1e-20, 1e-20])

    def seen(evaporated: float) -> Value:
        found = case.run(case.spectrum(evaporated=evaporated), bounds=[bound])
        shares = found.mass_shares * (found.masses > bound.masses[0])
        error = np.minimum(found.mass_function_error, 20.0) @ shares / shares.sum()
        return Value(float(found.ln_f_pbh - np.log(found.allowed(bound))), float(error))

    return miss(seen(0.02), seen(0.0))


def after_others(case: Case, own: Any) -> float:
    """Nothing may change, if the process has first simulated another epoch and another map."""
    pbh.forget()
    case._replace(mapped={"fnl": 1e-3}).run(case.spectrum().shifted(1e-3), tol=1.0)
    case.run(case.spectrum().scaled(0.9), tol=1.0)
    if (again := case.run()).status == pbh.Status.TIME_LIMIT:
        return np.nan
    return miss(Value(float(own.ln_f_pbh), float(own.error) / 10), Value(_value(again).number, 0))


def gradient(case: Case, own: Any) -> float:
    """By the place of an edge, or by the width."""
    name = "length" if case.shape["flat"] else "width"

    def function(value: Any) -> Any:
        return pbh.abundance(case.spectrum(**{name: value}), case.fluid, throw=False).ln_f_pbh

    def value_at(value: float) -> Value:
        return _value(case.run(case.spectrum(**{name: value})))

    return trial.gradient_miss(function, value_at, case.shape[name], 0.15 * case.shape[name])


def run(chance: np.random.Generator) -> Outcome:
    """Every case meets a tighter call, and one of the other checks."""
    case = Case.draw(chance)
    name = f"abundance, {trial.described(case.spectrum())}, {trial.described(case.fluid)}"
    own = case.run()
    checks = [chance.choice([given_otherwise, with_evaporated, after_others, gradient]), tighter]
    checks = checks if own.status == pbh.Status.OK else []
    misses = {check.__name__: check(case, own) for check in checks}
    return Outcome(name, own.summary()["status"], misses)
