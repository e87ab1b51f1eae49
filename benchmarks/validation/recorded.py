"""Results that a change of the code must leave as they are, to a tenth of their errors.

    python -m benchmarks.validation.recorded before.json --record     # before the change
    python -m benchmarks.validation.recorded before.json              # after it

It uses public names only, so it runs on any release. It takes about 10 minutes on two cores.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pbhjax as pbh

Rows = Iterator[tuple[str, Any, Any]]  # a name, a value and its error
_SHARE = 0.1
# A derivative has no error of its own, and is taken to be good to this, relatively.
_SLOPE_ERROR = 0.01


def thresholds() -> Rows:
    r = np.linspace(0, 5, 60)
    two_scales = pbh.Custom(lambda r: 0.4 * jnp.exp(-(r**2)) + 0.6 * jnp.exp(-((r / 30) ** 2)))
    cases: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "gaussian": (pbh.Exponential(), None, {}),
        "beta 3": (pbh.Exponential(beta=3.0), None, {"tol": 1e-3}),
        "type B": (pbh.Exponential(), None, {"kind": "B", "tol": 1e-3}),
        "soft": (pbh.Polynomial(p=2.0), pbh.ConstantW(0.15), {"tol": 1e-4}),
        "stiff": (pbh.Exponential(), pbh.ConstantW(0.6), {"tol": 1e-3}),
        "sinc": (pbh.Sinc(fnl=1.0), None, {"tol": 1e-4}),
        "areal": (pbh.KExponential(q=2.0), None, {"tol": 1e-4}),
        "table": (pbh.Tabulated(r, np.exp(-(r**2)).round(4)), None, {"tol": 1e-4}),
        "crossover": (pbh.Exponential(), pbh.StandardModel(1.0), {"tol": 1e-4}),
        "curvaton": (pbh.LogNormal(non_gaussianity=pbh.Curvaton(0.5)), None, {"tol": 1e-4}),
        "two scales": (two_scales, None, {"tol": 1e-3}),
        "bisection": (pbh.Exponential(), None, {"method": "bisect", "tol": 1e-3}),
    }
    for name, (profile, fluid, options) in cases.items():
        found = pbh.find_threshold(profile, fluid, **options)
        yield f"threshold, {name}", found.mu_c, found.error
        yield f"its error, {name}", found.error + found.input_error, found.error

    def threshold(beta: Any) -> Any:
        return pbh.find_threshold(pbh.Exponential(beta=beta), tol=1e-3).mu_c

    slope = jax.grad(threshold)(1.5)
    yield "threshold by beta", slope, _SLOPE_ERROR * abs(slope)
    yield "threshold under jit", jax.jit(threshold)(1.5), 1e-3
    table = pbh.scan("threshold", pbh.Exponential(), sweep={"beta": np.linspace(1, 2, 5)}, tol=1e-3)
    yield "sweep", table["mu_c"], table["error"]


def holes() -> Rows:
    for mu, fluid in (1.0, None), (1.9, None), (0.9, pbh.StandardModel(1.0)):
        run = pbh.evolve(pbh.Exponential(mu), fluid)
        yield f"formation at {mu}", run.t_form, run.t_form_error
    for mu, fluid in (0.81, None), (1.0, None), (0.8, pbh.ConstantW(0.2)):
        hole = pbh.final_mass(pbh.Exponential(mu), fluid)
        yield f"mass at {mu}", hole.mass, hole.error
    slope = jax.grad(lambda mu: pbh.final_mass(pbh.Exponential(mu)).mass)(1.0)
    yield "mass by mu", slope, _SLOPE_ERROR * abs(slope)
    solved = pbh.System(pbh.Exponential(1.0)).solve(20.0)
    yield "formation on a fixed grid", solved.t_form, 1e-4 * solved.t_form
    power = pbh.critical_exponent()
    yield "critical exponent", power.gamma, power.error


def counts() -> Rows:
    narrow, usual = pbh.LogNormal(0.01, 1e12, 0.1), pbh.LogNormal(0.02, 1e12, 0.5)
    bound = pbh.Bound([1e-14, 1e-9], [1e-3, 1e-6])
    cases: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "log-normal": (usual, None, {}),
        "peaks": (narrow, None, {"method": "peaks"}),
        "compaction": (usual, None, {"method": "compaction"}),
        "fitted": (usual, None, {"method": "compaction", "law": pbh.ScalingLaw(0.77, 4.0, 0.36)}),
        "fnl": (pbh.LogNormal(0.015, 1e12, 0.4, fnl=1.0), None, {}),
        "crossover": (pbh.LogNormal(0.02, 2e6, 0.3), pbh.StandardModel(), {"tol": 0.3}),
    }
    for name, (spectrum, fluid, options) in cases.items():
        found = pbh.abundance(spectrum, fluid, **options)
        yield f"abundance, {name}", found.ln_f_pbh, max(found.error, 1e-6)
        yield f"mean mass, {name}", np.log(found.mean_mass), max(found.error, 1e-6)
    needed = pbh.required_amplitude(usual, f_pbh=1e-3)
    yield "required amplitude", needed.factor, needed.error
    limit = pbh.amplitude_limit(usual, [1e11, 1e12, 1e13], [bound])
    yield "limit", limit.factor, limit.error
    limit = pbh.amplitude_limit(narrow, [1e6, 1.5e6, 2e6], [], pbh.StandardModel(), tol=0.1)
    yield "limit in the crossover", limit.factor, limit.error
    best = pbh.likeliest_profile(usual)
    yield "likeliest", best.nu, best.error
    emulator = pbh.emulate(usual, {"amplitude": (0.005, 0.05)})
    for amplitude in 0.012, 0.02:
        found = emulator(usual.replace(amplitude=amplitude))
        yield f"emulated at {amplitude}", found.ln_f_pbh, found.error
        yield f"emulated limit at {amplitude}", np.log(found.allowed(bound)), found.error


PARTS: dict[str, Callable[[], Rows]] = {part.__name__: part for part in (thresholds, holes, counts)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="of the recorded results")
    parser.add_argument("--record", action="store_true", help="write it, and compare nothing")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", pbh.PbhjaxWarning)
    recorded, shifts = {} if given.record else json.loads(given.file.read_text()), [0.0]
    for name, value, error in (row for part in given.only for row in PARTS[part]()):
        if given.record:
            recorded[name] = np.array([value, error], float).tolist()
            given.file.write_text(json.dumps(recorded, indent=1))
        was, its_error = np.array(recorded[name])
        shifts.append(np.max(np.abs(value - was) / its_error))
        print(f"{name:32} moved by {shifts[-1]:.1e} of its error", flush=True)
    return int(not np.max(shifts) <= _SHARE)


if __name__ == "__main__":
    sys.exit(main())
