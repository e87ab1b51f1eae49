"""This checkout beside another release, in alternating processes.

    git worktree add ../other 1ea1300
    python -m benchmarks.releases ../other

Each figure is a median over the pairs. CPU time counts every thread, so it shows the work done, and
other load on the machine disturbs it less than it does the time on the clock.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import timing

_HERE = Path(__file__).resolve().parents[1]
_THRESHOLD = "threshold", "--beta", "1", "--tol", "3e-4"
# It runs in either release, so it takes nothing from `benchmarks`.
_COMPILED = """
import time, numpy as np, pbhjax as pbh
pbh.enable_cache()
times = []
for _ in range(12):
    began = np.array([time.perf_counter(), time.process_time()])
    float(pbh.find_threshold(pbh.Exponential(), tol=3e-4).mu_c)
    times.append([time.perf_counter(), time.process_time()] - began)
print(*np.median(times[1:], axis=0))
"""
_ROWS = "β=1 to ±3e-4, nothing cached", "the same, second use", "the same, compiled"


def thresholds(checkout: Path) -> list[tuple[float, ...]]:
    """Seconds on the clock and of CPU, for each of the rows."""
    os.chdir(checkout)
    with tempfile.TemporaryDirectory() as cache:
        seconds = [timing.usage(*_THRESHOLD, cache=cache)[:2] for _ in range(2)]
        environment = os.environ | {"PBHJAX_CACHE": cache}
        said = subprocess.check_output([sys.executable, "-c", _COMPILED], env=environment)
    return [*seconds, tuple(map(float, said.split()))]


def gradient() -> tuple[float, ...]:
    os.chdir(_HERE)
    with tempfile.TemporaryDirectory() as cache:
        return timing.usage("mass", "--grad", cache=cache)[:2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other release")
    parser.add_argument("--repeats", type=int, default=7, help="pairs of thresholds")
    parser.add_argument("--gradients", type=int, default=3, help="runs of mass --grad")
    given = parser.parse_args()
    # Importing this checkout has set them, and each release must choose its own.
    os.environ.pop("XLA_FLAGS", None)
    other, pairs, gradients = given.other.resolve(), [], []
    for index in range(given.repeats):
        pairs.append([thresholds(other), thresholds(_HERE)])
        if index < given.gradients:
            gradients.append(gradient())
        print(f"{index + 1} of {given.repeats} pairs", file=sys.stderr, flush=True)

    theirs, ours = np.median(pairs, axis=0)
    for column, clock in enumerate(("On the clock", "CPU time")):
        print(clock)
        for name, there, here in zip(_ROWS, theirs[:, column], ours[:, column], strict=True):
            print(f"  {name:30}{there:7.3g} s there{here:7.3g} s here{there / here:6.2f} × as fast")
        if gradients:
            here = np.median(gradients, axis=0)[column]
            ratio = f"{here / ours[0, column]:6.2f} first thresholds"
            print(f"  {'mass --grad, nothing cached':45}{here:7.3g} s here{ratio}")


if __name__ == "__main__":
    main()
