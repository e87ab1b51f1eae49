"""The default abundance beside the full descent, on seeded random spectra.

    python -m benchmarks.validation.random_spectra record descent.jsonl
    python -m benchmarks.validation.random_spectra compare descent.jsonl

`record` finds the factor on each P that gives f_PBH = 1e-3 by `reference/full_descent.py`, and
resumes. `compare` counts each spectrum with that factor by the default method. The two share the
formula of the count.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks.reference import full_descent
from benchmarks.validation.checks import check, conclude

KINDS = [*["skewed", "double", "oscillating", "non-Gaussian"] * 4, "skewed", "non-Gaussian"]
KINDS += ["QCD", "QCD"]
SEED = 1224
_F_PBH = 1e-3


def _power(
    k: Any, height: Any, k_peak: Any, width: Any, skew: Any, second: Any, gap: Any, depth: Any,
    frequency: Any, phase: Any,
) -> Any:  # fmt: skip
    """A peak with unequal sides, a second one `gap` e-folds away, and oscillations on both."""
    x = jnp.log(k / k_peak)
    side = width * (1 + skew * jnp.tanh(x / width))
    peaks = jnp.exp(-((x / side) ** 2) / 2) + second * jnp.exp(-(((x - gap) / width) ** 2) / 2)
    return height * peaks * (1 + depth * jnp.cos(frequency * x + phase))


def draw(seed: int, index: int) -> tuple[pbh.Spectrum, Any]:
    """A spectrum and its fluid."""
    kind, between = KINDS[index], np.random.default_rng([seed, index]).uniform
    shape = dict.fromkeys(("skew", "second", "gap", "depth", "frequency", "phase"), 0.0)
    shape |= {"k_peak": 10 ** between(10, 14), "width": np.exp(between(np.log(0.2), np.log(1.2)))}
    if kind == "skewed":
        shape["skew"] = between(-0.6, 0.6)
    elif kind == "double":
        shape |= {"width": between(0.25, 0.5), "second": between(0.7, 1.2), "gap": between(0.8, 2)}
    elif kind == "oscillating":
        shape |= {"width": between(0.4, 1.0), "depth": between(0.3, 0.9)}
        shape |= {"frequency": between(4, 20), "phase": between(0, 2 * np.pi)}
    elif kind == "non-Gaussian":
        shape |= {"fnl": between(-0.3, 2.0)} if index % 8 < 4 else {"log_ng": between(0.3, 2.0)}
    else:
        shape |= {"k_peak": 10 ** between(6, 7), "width": between(0.25, 0.6)}
    reach = np.exp(9 * shape["width"] + shape["gap"])
    span = {"k_min": shape["k_peak"] / reach, "k_max": shape["k_peak"] * reach}
    spectrum = pbh.Spectrum(_power, height=6e-3, k_unit="1/Mpc", **span, **shape)
    return spectrum, _plasma() if kind == "QCD" else None


def _plasma() -> pbh.Thermal:
    """The 16 rows of Borsanyi et al., arXiv:1606.07494."""
    log_T = [0, 0.5, 1, 1.25, 1.6, 2, 2.15, 2.2, 2.4, 2.5, 3, 4, 4.3, 4.6, 5, 5.45]
    g_rho = [10.71, 10.74, 10.76, 11.09, 13.68, 17.61, 24.07, 29.84, 47.83, 53.04, 73.48, 83.10]
    g_rho += [85.56, 91.97, 102.17, 104.98]
    ratio = [1.00228, 1.00029, 1.00048, 1.00505, 1.02159, 1.02324, 1.05423, 1.07578, 1.06118]
    ratio += [1.04690, 1.01778, 1.00123, 1.00389, 1.00887, 1.00750, 1.00023]
    return pbh.Thermal(10 ** np.array(log_T), g_rho, np.divide(g_rho, ratio), unit="MeV")


def _recorded(path: Path, seed: int) -> dict[int, dict[str, Any]]:
    rows = map(json.loads, path.read_text().splitlines()) if path.exists() else []
    return {row["index"]: row for row in rows if row["seed"] == seed}


def record(path: Path, seed: int, indices: list[int]) -> None:
    for index in indices:
        if index in _recorded(path, seed):
            continue
        began = time.perf_counter()
        found = full_descent.abundance(*draw(seed, index), f_pbh=_F_PBH, throw=False)
        row = {"seed": seed, "index": index, "seconds": time.perf_counter() - began}
        with path.open("a") as file:
            print(json.dumps(row | found.summary()), file=file)


def compare(path: Path, seed: int, indices: list[int]) -> None:
    recorded, misses = _recorded(path, seed), []
    for index in indices:
        if not (theirs := recorded.get(index, {})).get("factor"):
            print(f"{index:2} {KINDS[index]:13} the descent has no value")
            continue
        (spectrum, fluid), began = draw(seed, index), time.perf_counter()
        ours = pbh.abundance(spectrum.scaled(theirs["factor"]), fluid, throw=False)
        difference = float(ours.ln_f_pbh - theirs["ln_f_pbh"])
        misses.append(abs(difference) / float(ours.error + theirs["error"]))
        print(
            f"{index:2} {KINDS[index]:13} {difference:+.3f} in ln f_PBH, with errors",
            f"{ours.error:.3f} and {theirs['error']:.3f}: {misses[-1]:.2f} of their sum;",
            f"{time.perf_counter() - began:.0f} s, {ours.summary()['status']}",
            flush=True,
        )
    within = sum(miss <= 1 for miss in misses)
    worst = np.max(misses)
    check(worst <= 1, f"{within} of {len(misses)} agree; the worst is off by {worst:.2f} errors")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=("record", "compare"))
    parser.add_argument("file", type=Path)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--only", type=int, nargs="+", default=range(len(KINDS)))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.step == "record":
        record(given.file, given.seed, list(given.only))
    else:
        compare(given.file, given.seed, list(given.only))
    conclude()


if __name__ == "__main__":
    main()
