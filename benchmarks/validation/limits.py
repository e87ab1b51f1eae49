"""Limits on the amplitude beside fresh abundances, and their cost in abundances.

    python -m benchmarks.validation.limits fresh|cost|thermal [--bounds FILE ...] [--alone]

Tables of bounds join two made-up ones, unless they are to stand --alone.
"""

import argparse
import warnings
from typing import Any

import numpy as np

import pbhjax as pbh
from benchmarks import timing
from benchmarks.validation.checks import check, conclude

_OWN = [
    pbh.Bound([1e-4, 1e-2, 1.0, 30.0], [1.0, 3e-2, 0.2, 1.0], "shallow"),
    pbh.Bound([3.0, 100.0, 1e4], [1.0, 1e-4, 1e-9], "steep"),
]


def _pressures(found: pbh.Abundance, bounds: list[pbh.Bound]) -> dict[str, float]:
    """ln of f_PBH over what each constraint allows."""
    ratios = {bound.name: found.f_pbh / found.allowed(bound) for bound in bounds}
    ratios["dark matter"] = found.f_pbh * (1 - found.evaporated)
    return {name: float(np.log(ratio + 1e-300)) for name, ratio in ratios.items()}


def _compare(limit: pbh.Limit, bounds: list[pbh.Bound], fluid: Any, which: Any) -> None:
    """An abundance with simulations of its own, at the limit and at both ends of its error."""
    for index in which:
        k, factor, name = limit.k_peak[index], limit.factor[index], limit.binding[index]
        if not np.isfinite(factor):
            print(f"k = {k:.2e}: {name}")
            continue
        pbh.forget()
        moved, error = limit.profile.replace(k_peak=k), limit.error[index]
        there, below, above = (
            _pressures(pbh.abundance(moved.scaled(factor + side), fluid, bounds=bounds), bounds)
            for side in (0.0, -error, error)
        )
        holds = max(below.values()) < 0 < above[name]
        others = max((value for other, value in there.items() if other != name), default=-np.inf)
        check(
            holds,
            f"k = {k:.2e}: {limit.amplitude[index]:.4e} ± {error / factor:.1%}, from {name};",
            f"ln(f/limit) = {there[name]:+.3f}, and {others:+.1f} for the next",
        )


def _cost(k_peaks: np.ndarray, bounds: list[pbh.Bound], fluid: Any, k_unit: float) -> pbh.Limit:
    spectrum = pbh.LogNormal(k_peak=k_unit, sigma=0.5)

    def unit() -> np.ndarray:
        return timing.afresh(lambda: pbh.abundance(spectrum, fluid, f_pbh=1.0))[1]

    before = unit()
    pbh.amplitude_limit(spectrum, k_unit * np.geomspace(1, 3, 4), bounds, fluid)  # which compiles
    limit, spent = timing.afresh(
        lambda: pbh.amplitude_limit(spectrum, k_peaks, bounds, fluid, throw=False)
    )
    wall, cpu = spent / ((before + unit()) / 2)
    print(
        f"{len(k_peaks)} points: {spent[0]:.0f} s, {wall:.1f} abundances ({cpu:.1f} in CPU time),",
        f"{limit.summary()['status']} {limit.cause}",
        flush=True,
    )
    return limit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("fresh", "cost", "thermal"))
    parser.add_argument("--bounds", nargs="+", default=[])
    parser.add_argument("--alone", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    bounds = [*_OWN * (not given.alone), *map(pbh.read_bound, given.bounds)]
    if given.part == "fresh":
        limit = pbh.amplitude_limit(pbh.LogNormal(sigma=0.5), np.geomspace(1e5, 1e16, 10), bounds)
        _compare(limit, bounds, None, range(10))
    elif given.part == "cost":
        _cost(np.geomspace(1e5, 1e16, 100), bounds, None, 1e13)
    else:
        limit = _cost(np.geomspace(1e4, 1e9, 100), bounds, fluid := pbh.StandardModel(), 2e6)
        _compare(limit, bounds, fluid, (4, 12, 30, 38, 43, 47, 56, 71, 95))
    conclude()


if __name__ == "__main__":
    main()
