"""Check batched results on JAX's default device against single calls on the CPU, and time them.

The exit status is 1 if any result differs by more than the two errors.
"""

import argparse
import json
import os
import subprocess
import sys
from functools import partial
from typing import Any

import jax
import numpy as np

import pbhjax as pbh
from benchmarks import timing
from pbhjax.analysis import calls
from pbhjax.batch import batches, devices, lanes
from pbhjax.batch.jobs import Job, Worker
from pbhjax.evolution.stepper import STEPS

_OPTIONS = {"tol": 1e-4, "kind": "A", "method": None}
# A task, its options, its main column and its points.
_CHECKS: list[tuple[str, Any, str, Any]] = [
    ("threshold", _OPTIONS, "mu_c", [{"beta": beta} for beta in np.linspace(1, 3, 8)]),
    ("mass", {"tol": 1e-3}, "mass", [{"mu": mu} for mu in np.linspace(0.9, 1.6, 4)]),
]


def job(task: str, options: Any, batch: int) -> Job:
    return Job(task, calls.prepare(pbh.Exponential(), None, None), None, options, batch)


def singles() -> list[Any]:
    return [
        Worker(job(task, options, 1))(points, [np.nan] * len(points))
        for task, options, _, points in _CHECKS
    ]


def agrees() -> bool:
    line = [sys.executable, "-m", "benchmarks.device", "--singles"]
    on_cpu = json.loads(subprocess.check_output(line, env=os.environ | {"JAX_PLATFORMS": "cpu"}))
    worst = []
    for (task, options, column, points), rows in zip(_CHECKS, on_cpu, strict=True):
        batched = batches.Batches(job(task, options, len(points)))(points)
        here, there = (
            np.array([[r[column], r["error"]] for r in each], float).T for each in (batched, rows)
        )
        worst.append(np.max(np.abs(here[0] - there[0]) / (here[1] + there[1])))
        print(f"{task}: the largest difference is {worst[-1]:.2f} of the summed errors", flush=True)
    return bool(np.max(worst) <= 1)


def throughput(size: int) -> None:
    """With four points for each lane, so that finished members are replaced."""
    scan, points = job("threshold", _OPTIONS, size), {"beta": np.linspace(1, 3, 4 * size)}
    searches = lanes.Searches(scan, batches.request_for(scan, 4 * size), points, size)
    rate = 4 * size / timing.once(partial(searches, points))
    print(
        f"a batch of {size}: {rate:.3g} thresholds a second,",
        f"{searches.intervals * STEPS / (4 * size):,.0f} lane-steps each",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [4, 16] if jax.default_backend() == "cpu" else [16, 128, 1024, 4096]
    parser.add_argument("--sizes", type=int, nargs="+", default=usual, help="of the timed batches")
    parser.add_argument("--singles", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.singles:
        print(json.dumps(singles()))
        return
    print(f"{jax.local_device_count()} × {jax.devices()[0].device_kind}, JAX {jax.__version__}")
    good = agrees()
    for size in given.sizes:
        throughput(devices.whole(size))
    sys.exit(not good)


if __name__ == "__main__":
    main()
