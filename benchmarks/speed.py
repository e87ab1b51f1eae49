"""pbhjax beside the paper's scheme, in one run. The baseline takes over half an hour.

It needs ten evolutions for ±3e-4. The first five are timed and their cost doubled, which
understates it, since runs nearer the threshold are longer.

--no-baseline prints pbhjax's own times only, on whichever device JAX finds.
"""

import argparse
import tempfile
import time
from pathlib import Path

import jax

import pbhjax as pbh
from benchmarks import baseline, timing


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-baseline", action="store_true")
    skip = parser.parse_args().no_baseline
    rows = measure()
    for what, _, seconds, megabytes in rows:
        print(
            f"{what:42}{seconds:8.2f} s" + (f"{megabytes:7.0f} MB" if megabytes else ""), flush=True
        )
    if skip:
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
