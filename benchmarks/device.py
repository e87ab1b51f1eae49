"""The one command for a new GPU: it checks each kind of work against the CPU, and times batches.

    python -m benchmarks.device [--sizes 128 1024 4096]

Each check is a process of its own, so that they compile side by side. The exit status is 1 if one
fails, if a result differs by more than the two errors, or if a second process compiles anything.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

import pbhjax as pbh
from benchmarks import timing
from pbhjax._jax.compile import compilations
from pbhjax.pools import PREALLOCATE
from pbhjax.scans import batches, devices, lanes
from pbhjax.scans.jobs import TaskJob
from pbhjax.solver.inputs import prepare
from pbhjax.solver.stepper import STEPS

_TOL = 1e-4
_OPTIONS = {"tol": _TOL, "kind": "A", "method": None}
# No process runs longer than this, and no size is timed later than the second, in seconds.
_LONGEST, _LATEST = 330.0, 400.0
Values = list[tuple[float, float]]  # each with its error


def _job(task: str, options: Any, batch: int) -> TaskJob:
    return TaskJob(task, prepare(pbh.Exponential(), None, None), None, options, batch)


def _scanned(task: str, options: Any, column: str, points: Any, is_reference: bool) -> Values:
    """A scan would run again alone what its batch leaves unresolved, and so hide that."""
    job = _job(task, options, len(points))
    rows = [job.row(p, None) for p in points] if is_reference else batches.Batches(job)(points)
    return [(row[column], row["error"]) for row in rows]


def batched_thresholds(is_reference: bool) -> Values:
    points = [{"beta": beta} for beta in np.linspace(1, 3, 8)]
    return _scanned("threshold", _OPTIONS, "mu_c", points, is_reference)


def batched_masses(is_reference: bool) -> Values:
    points = [{"mu": mu} for mu in np.linspace(0.9, 1.6, 4)]
    return _scanned("mass", {"tol": 1e-3}, "mass", points, is_reference)


def wide_search(is_reference: bool) -> Values:
    width = 1 if is_reference else 15
    found = pbh.find_threshold(pbh.Exponential(beta=2), guess=0.55, tol=_TOL, width=width)
    return [(found.mu_c, found.error)]


def single_calls(is_reference: bool) -> Values:
    """They run on the CPU, unless the user says otherwise as here."""
    found = pbh.find_threshold(pbh.Exponential(), tol=_TOL)
    with jax.default_device(jax.devices()[0]):
        hole = pbh.final_mass(pbh.Exponential(mu=1.0))
    return [(found.mu_c, found.error), (hole.mass, hole.error)]


def gradient(is_reference: bool) -> Values:
    with jax.default_device(jax.devices()[0]):
        slope = jax.grad(lambda mu: pbh.final_mass(pbh.Exponential(mu=mu)).mass)(1.0)
    return [(slope, 5e-3 * abs(slope))]  # to which two grids must agree on it


def abundance(is_reference: bool) -> Values:
    found = pbh.abundance(pbh.LogNormal(8e-3, sigma=0.5))
    return [(found.ln_f_pbh, found.error)]


_CHECKS = batched_thresholds, batched_masses, wide_search, single_calls, gradient, abundance
_CACHED = batched_thresholds, wide_search


def _searches(size: int) -> tuple[lanes.Searches, list[Any]]:
    """With four points for each lane, so that finished members are replaced."""
    job = _job("threshold", _OPTIONS, size)
    points = [{"beta": np.asarray(beta)} for beta in np.linspace(1, 3, 4 * size)]
    return lanes.Searches(job.physics, batches.request_for(job, size), points[0], size), points


def _batch_rate(size: int) -> str:
    searches, points = _searches(size)
    rate = len(points) / timing.once(partial(searches, points))
    steps = searches.intervals * STEPS / len(points)
    return f"a batch of {size}: {rate:.3g} thresholds a second, {steps:,.0f} lane-steps each"


def _cpu_rates() -> str:
    """In a sweep, points learn from their neighbours. In a list of profiles they cannot."""
    betas = np.linspace(1, 3, 64)
    scan = partial(pbh.scan, "threshold", tol=_TOL)
    swept = timing.warm(lambda: len(scan(pbh.Exponential(), sweep={"beta": betas})))[1]
    listed = timing.once(lambda: len(scan([pbh.Exponential(beta=beta) for beta in betas])))
    return (
        f"the CPU's {len(os.sched_getaffinity(0))} cores: {64 / listed:.3g} thresholds a second "
        f"for a list of profiles, and {64 / swept:.3g} in a sweep"
    )


def _part(name: str, argument: str) -> Any:
    """What a process of its own is asked for."""
    if name == "describe":
        device = jax.devices()[0]
        return device.platform, f"{devices.count()} × {device.device_kind}, JAX {jax.__version__}"
    if name == "compile":
        return bool(_searches(devices.whole(int(argument))))
    if name == "time":
        return _cpu_rates() if argument == "cpu" else _batch_rate(devices.whole(int(argument)))
    values = {check.__name__: check for check in _CHECKS}[name](argument == "cpu")
    return np.array(values, float).tolist(), compilations(with_loaded=False)


def _process(cache: str, name: str, argument: Any = "device") -> Any:
    """The answer of `_part`; None if that fails, which it shows."""
    environment = os.environ | {"PBHJAX_CACHE": cache, PREALLOCATE: "false"}
    environment |= {"JAX_PLATFORMS": "cpu"} if argument == "cpu" else {}
    line = [sys.executable, "-m", "benchmarks.device", "--part", name, str(argument)]
    try:
        return json.loads(subprocess.check_output(line, env=environment, timeout=_LONGEST))
    except subprocess.SubprocessError as error:
        print(f"{name} {argument}: FAILED: {error}", flush=True)
        return None


def _agrees(name: str, here: Any, on_cpu: Any) -> bool:
    if here is None or on_cpu is None:
        return False
    (values, errors), (theirs, their_errors) = np.transpose(here[0]), np.transpose(on_cpu[0])
    worst = np.max(np.abs(values - theirs) / (errors + their_errors))
    print(f"{name}: the largest difference is {worst:.2f} of the summed errors", flush=True)
    return bool(worst <= 1)


def run(cache: str, sizes: list[int] | None) -> bool:
    began, process = time.monotonic(), partial(_process, cache)
    platform, description = process("describe")
    print(description, flush=True)
    sizes = sizes or ([4] if platform == "cpu" else [128, 1024, 4096])
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        names = [check.__name__ for check in _CHECKS]
        here = {name: pool.submit(process, name) for name in names}
        compiled = [pool.submit(process, "compile", size) for size in sizes]
        on_cpu = {name: pool.submit(process, name, "cpu") for name in names}
        good = [_agrees(name, here[name].result(), on_cpu[name].result()) for name in names]
        again = [*pool.map(process, [check.__name__ for check in _CACHED])]
        good += [future.result() for future in compiled]
    counts = [answer and answer[1] for answer in again]
    print(f"programs that a second process compiles: {counts}", flush=True)
    for size in sizes[0], "cpu", *sizes[1:]:
        if platform != "cpu" and time.monotonic() > began + _LATEST:
            print(f"no time is left for {size}")
        elif said := process("time", size):
            print(said, flush=True)
        else:
            good.append(False)
    print(f"all of this took {time.monotonic() - began:.0f} s")
    return all(good) and counts == [0] * len(_CACHED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", help="of the timed batches")
    parser.add_argument("--part", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.part:
        print(json.dumps(_part(*given.part)))
        return
    with tempfile.TemporaryDirectory() as cache:
        good = run(cache, given.sizes)
    sys.exit(not good)


if __name__ == "__main__":
    main()
