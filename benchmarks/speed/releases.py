"""This checkout beside another one, in alternating processes.

    git worktree add ../other COMMIT
    python -m benchmarks.speed.releases ../other [--pairs 7]

Each figure is a median over the pairs. CPU time counts every thread, so it shows the work done, and
other load on the machine disturbs it less than it does the time on the clock.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import timing

_HERE = Path(__file__).resolve().parents[2]
_THRESHOLD = "threshold", "--beta", "1", "--tol", "3e-4"
# It runs in either checkout, so it takes nothing from `benchmarks`.
_COMPILED = """
import json, time, warnings, jax, jax.numpy as jnp, numpy as np, pbhjax as pbh
warnings.simplefilter("ignore")

def seconds(call, repeats):
    times = []
    for _ in range(repeats + 1):
        began = np.array([time.perf_counter(), time.process_time()])
        jax.block_until_ready(call())
        times.append([time.perf_counter(), time.process_time()] - began)
    return np.median(times[1:], axis=0).tolist()

def abundance():
    pbh.forget()
    return pbh.abundance(pbh.LogNormal(8e-3, sigma=0.5)).ln_f_pbh

fast, spectrum = pbh.load("notebooks/qcd_emulator.h5"), pbh.LogNormal(1e-2, 2e6, 0.7)
bound = pbh.Bound([1e-3, 1.0, 1e3], [1.0, 1e-2, 1e-3])
ln_f = jax.jit(jax.value_and_grad(lambda s: fast(spectrum.replace(sigma=s)).ln_f_pbh))
limit = jax.jit(jax.value_and_grad(lambda s: fast(spectrum.replace(sigma=s)).allowed(bound)))
print(json.dumps({
    "a threshold, compiled": seconds(lambda: pbh.find_threshold(pbh.Exponential(), tol=3e-4), 11),
    "an abundance, compiled": seconds(abundance, 1),
    "an emulator's call": seconds(lambda: fast(spectrum).ln_f_pbh, 101),
    "the same under jit, with gradient": seconds(lambda: ln_f(0.7), 501),
    "the same for a bound": seconds(lambda: limit(0.7), 101),
}))
"""


def measured(checkout: Path, kept: str) -> dict[str, tuple[float, ...]]:
    """Seconds on the clock and of CPU. `kept` is a cache that lasts through all pairs."""
    os.chdir(checkout)
    with tempfile.TemporaryDirectory() as cache:
        first, second = (timing.usage(*_THRESHOLD, cache=cache)[:2] for _ in range(2))
    environment = os.environ | {"PBHJAX_CACHE": kept}
    compiled = json.loads(
        subprocess.check_output([sys.executable, "-c", _COMPILED], env=environment)
    )
    return {"β=1 to ±3e-4, nothing cached": first, "the same, second use": second} | compiled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--pairs", type=int, default=7)
    given = parser.parse_args()
    # Importing this checkout has set them, and each must choose its own.
    os.environ.pop("XLA_FLAGS", None)
    checkouts, pairs = (given.other.resolve(), _HERE), []
    with tempfile.TemporaryDirectory() as kept:
        for index in range(given.pairs):
            pairs.append([measured(checkout, kept) for checkout in checkouts])
            print(f"{index + 1} of {given.pairs} pairs", file=sys.stderr, flush=True)

    for column, clock in enumerate(("On the clock", "CPU time")):
        print(clock)
        for name in pairs[0][0]:
            there, here = np.median(
                [[each[name][column] for each in pair] for pair in pairs], axis=0
            )
            print(f"  {name:36}{there:9.3g} s there{here:9.3g} s here{there / here:6.2f} × as fast")


if __name__ == "__main__":
    main()
