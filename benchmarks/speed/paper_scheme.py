"""pbhjax beside the paper's scheme, in one run. The baseline takes over half an hour.

It needs ten evolutions for ±3e-4. The first five are timed and their cost doubled, which
understates it, since runs nearer the threshold are longer.

--no-baseline prints pbhjax's own times only, on whichever device JAX finds.
--sinc prints only the cost of sinc's masses, beside that of a Gaussian profile's.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

import pbhjax as pbh
from benchmarks import timing
from benchmarks.reference import baseline
from benchmarks.reference import values as reference
from pbhjax._jax.compile import compilations


def measure() -> list[tuple[str, str, float, float | None]]:
    """Rows of (what, the baseline's counterpart, seconds, megabytes)."""
    loose = ("threshold", "--beta", "1", "--tol", "3e-4")
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "scan.toml")
        config.write_text(
            'task = "threshold"\ntol = 1e-4\n[sweep]\nbeta = {start = 1, stop = 4, num = 64}'
        )
        commands = [
            ("β=1 to ±3e-4, process, nothing cached", "threshold", loose, folder),
            ("β=1 to ±3e-4, process, second use", "threshold", loose, folder),
            ("β=1 to ±1e-5, process, nothing cached", "threshold", loose[:3], ""),
            (
                "β=8 to ±2e-4, process, nothing cached",
                "threshold",
                ("threshold", "--beta", "8", "--tol", "2e-4"),
                "",
            ),
            (
                "64 thresholds to ±1e-4, nothing cached",
                "evolution",
                ("scan", str(config), "--out", f"{folder}/scan.h5"),
                "",
            ),
            ("mass and gradient, nothing cached", "horizon", ("mass", "--grad"), ""),
        ]
        rows = [
            (what, against, *timing.process(*command, cache=cache))
            for what, against, command, cache in commands
        ]

    def mass(mu: float) -> jax.Array:
        return pbh.final_mass(pbh.Exponential(mu)).mass

    calls = [
        (
            "β=1 to ±3e-4, compiled",
            "threshold",
            lambda: pbh.find_threshold(pbh.Exponential(), tol=3e-4),
        ),
        ("mass, compiled", "horizon", lambda: mass(1.0)),
        ("mass and ∂M/∂μ, compiled", "horizon", lambda: jax.value_and_grad(mass)(1.0)),
    ]
    return rows + [(what, against, timing.compiled(call), None) for what, against, call in calls]


def _clocks(profile: Any, repeats: int) -> tuple[pbh.Mass, np.ndarray]:
    """A mass at tol 1e-2, and its median seconds on the clock and of CPU once compiled."""
    seconds: list[np.ndarray] = []
    while len(seconds) < repeats:
        before, began = compilations(), np.array([time.perf_counter(), time.process_time()])
        hole = jax.block_until_ready(pbh.final_mass(profile, tol=1e-2))
        if compilations() == before:
            seconds.append([time.perf_counter(), time.process_time()] - began)
    return hole, np.median(seconds, axis=0)


def sinc() -> None:
    """In units of the mass for β = 1 at μ = 1, which is timed again beside each."""
    for distance, expected, _ in reference.SINC_MASSES:
        hole, seconds = _clocks(pbh.Sinc(0.60473 + distance), repeats=1)
        clock, cpu = seconds / _clocks(pbh.Exponential(), repeats=3)[1]
        print(
            f"sinc, {distance} above: {hole.mass:.4f} ± {hole.error / hole.mass:.2%},",
            f"off by {hole.mass / expected - 1:.2%}, {hole.points} points;",
            f"{clock:.1f} masses on the clock, {cpu:.1f} in CPU time",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-baseline", action="store_true")
    parser.add_argument("--sinc", action="store_true")
    given = parser.parse_args()
    if given.sinc:
        return sinc()
    rows = measure()
    for what, _, seconds, megabytes in rows:
        print(
            f"{what:42}{seconds:8.2f} s" + (f"{megabytes:7.0f} MB" if megabytes else ""), flush=True
        )
    if given.no_baseline:
        return

    from threadpoolctl import threadpool_limits

    # One core's time, which other load on the machine does not inflate.
    with threadpool_limits(1):
        began = time.process_time()
        baseline.Baseline(1.0).collapses()
        horizon = time.process_time() - began
        bracket = baseline.bisect(half_width=0.01)
        threshold = 2 * (time.process_time() - began - horizon)
    costs = {"horizon": horizon, "threshold": threshold, "evolution": threshold / 10}
    print(
        f"\nbaseline: {horizon:.0f} s to the horizon at μ=1;",
        f"{threshold / 2:.0f} s and 5 evolutions to {bracket}",
    )
    for what, against, seconds, _ in rows:
        print(f"{what:42}{costs[against] / seconds:8.1f} times faster than its {against}")


if __name__ == "__main__":
    main()
