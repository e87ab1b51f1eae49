"""This checkout beside another release, in alternating processes.

    git worktree add ../first 3e92929
    python -m benchmarks.releases ../first

That release needs diffrax as well.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import timing

_THRESHOLD = "threshold", "--beta", "1", "--tol", "3e-4"
_COMPILED = """
import pbhjax as pbh
from benchmarks.timing import compiled
pbh.enable_cache()
print(compiled(lambda: pbh.find_threshold(pbh.Exponential(), tol=3e-4), 21))
print(compiled(lambda: pbh.final_mass(pbh.Exponential())))
"""
_ROWS = (
    "β=1 to ±3e-4, nothing cached",
    "the same, second use",
    "the same, compiled",
    "mass, compiled",
    "mass --grad, nothing cached",
)


def measure(checkout: Path) -> list[float]:
    os.chdir(checkout)
    with tempfile.TemporaryDirectory() as cache:
        seconds = [timing.process(*_THRESHOLD, cache=cache)[0] for _ in range(2)]
        environment = os.environ | {"PBHJAX_CACHE": cache}
        said = subprocess.check_output([sys.executable, "-c", _COMPILED], env=environment)
    return [*seconds, *map(float, said.split()), timing.process("mass", "--grad")[0]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other release")
    parser.add_argument("--repeats", type=int, default=7)
    given = parser.parse_args()
    both = given.other.resolve(), Path(__file__).resolve().parents[1]
    theirs, ours = np.median([[*map(measure, both)] for _ in range(given.repeats)], axis=0)
    for name, there, here in zip(_ROWS, theirs, ours, strict=True):
        print(f"{name:32}{there:8.3g} s there{here:8.3g} s here{there / here:6.2f} times as fast")


if __name__ == "__main__":
    main()
