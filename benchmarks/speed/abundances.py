"""What an abundance costs, in thresholds of β = 1 at tol=1e-4 in the same run.

    python -m benchmarks.speed.abundances [--table FILE]... [--qcd FILE] [--first-use]

Tables are P(k) with k in 1/Mpc. The one after --qcd is counted with the Standard Model's plasma.
"""

import argparse
import resource
import warnings
from typing import Any

import numpy as np

import pbhjax as pbh
from benchmarks import timing


def _unit() -> np.ndarray:
    times = [
        timing.afresh(lambda: pbh.find_threshold(pbh.Exponential(), tol=1e-4))[1] for _ in range(3)
    ]
    return np.median(times, axis=0)


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def cost(name: str, spectrum: pbh.Spectrum, fluid: Any = None) -> None:
    before = _unit()
    found, spent = timing.afresh(lambda: pbh.abundance(spectrum, fluid, f_pbh=1.0))
    said: list[str] = []
    other = found.spectrum.scaled(0.85).shifted(1.0 if fluid else 30.0)
    again = timing.once(lambda: pbh.abundance(other, fluid, progress=said.append))
    wall, cpu = spent / ((before + _unit()) / 2)
    simulated = sum("simulating" in text for text in said)
    print(
        f"{name:22}{spent[0]:5.1f} s, {wall:4.1f} thresholds ({cpu:4.1f} in CPU time),",
        f"± {found.error:.3f} from {len(found.members)} samples; another amplitude and k:",
        f"{again:.1f} s, {simulated} simulations",
        flush=True,
    )


def first_use() -> None:
    threshold = timing.process("threshold", "--beta", "2")[0]
    counted = timing.process(
        *["abundance", "--profile", "log-normal", "--sigma", "0.5", "--f-pbh", "1"]
    )[0]
    print(f"nothing cached: {counted:.0f} s, or {counted / threshold:.1f} first thresholds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", action="append", default=[])
    parser.add_argument("--qcd")
    parser.add_argument("--first-use", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.first_use:
        return first_use()
    if given.qcd:
        physics = pbh.read_spectrum(given.qcd, k_unit="1/Mpc"), pbh.StandardModel()
        pbh.abundance(*physics, f_pbh=1.0)
        print(f"the abundance alone peaks at {_megabytes():.0f} MB")
        return cost("QCD epoch", *physics)
    for sigma, fnl in (0.1, 0), (0.2, 0), (0.5, 0), (1, 0), (2, 0), (0.1, 2), (0.5, 1), (2, 2):
        cost(f"σ = {sigma}, fnl = {fnl}", pbh.LogNormal(sigma=sigma, fnl=fnl))
    cost("broken power law", pbh.BrokenPowerLaw())
    for path in given.table:
        cost(path.rpartition("/")[2][:21], pbh.read_spectrum(path, k_unit="1/Mpc"))


if __name__ == "__main__":
    main()
