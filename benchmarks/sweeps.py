"""Sweeps of thresholds: their speed beside another release, and whether their errors hold.

    git worktree add ../other cac45e7
    python -m benchmarks.sweeps speed ../other [--pairs 3] [--only NAME...]
    python -m benchmarks.sweeps errors [--only NAME...]

Speed is in CPU time with a warm cache, in alternating processes.
"""

import argparse
import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import pbhjax as pbh

_TOL = 1e-4
# As text, since they run in either release.
_SWEEPS = {
    "shapes": "pbh.Exponential(), dict(beta=np.linspace(1, 3, 32), w=np.linspace(0.25, 0.4, 8))",
    "spectra": "pbh.LogNormal(), dict(sigma=np.linspace(0.2, 0.8, 24), fnl=np.linspace(0, 1, 8))",
    "short": "pbh.Exponential(), dict(beta=np.linspace(1, 3, 4))",
}
_TIMED = """
import time, numpy as np, pbhjax as pbh
profile, sweep = {sweep}
pbh.scan("threshold", profile, sweep={{name: axis[:1] for name, axis in sweep.items()}}, tol={tol})
began = time.process_time()
table = pbh.scan("threshold", profile, sweep=sweep, tol={tol})
print(len(table) / (time.process_time() - began), table["evolutions"].mean())
"""


def _rate(checkout: Path, name: str) -> list[float]:
    """Thresholds in a second of CPU time, and the runs of each."""
    # Importing this checkout has set the flags, and each release must choose its own.
    environment = {k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", "PYTHONPATH")}
    line = [sys.executable, "-c", _TIMED.format(sweep=_SWEEPS[name], tol=_TOL)]
    return [*map(float, subprocess.check_output(line, cwd=checkout, env=environment).split())]


def speed(other: Path, pairs: int, names: list[str] | None) -> bool:
    here = Path(__file__).resolve().parents[1]
    for name in names or _SWEEPS:
        both = np.array([[_rate(each, name) for each in (other, here)] for _ in range(pairs)])
        theirs, ours = np.median(both, axis=0)
        ratios = both[:, 1, 0] / both[:, 0, 0]
        print(
            f"{name}: {ours[0]:.1f} thresholds a second from {ours[1]:.1f} runs each, against",
            f"{theirs[0]:.1f} from {theirs[1]:.1f}; {np.median(ratios):.2f} times as fast",
            f"({', '.join(f'{ratio:.2f}' for ratio in ratios)})",
            flush=True,
        )
    return True


def _two_peaks(r: Any, a: Any) -> Any:
    """The outer one has the lower threshold from about a = 0.9."""
    return jnp.exp(-(r**2)) + a * jnp.exp(-((r / 6) ** 2))


def _miss(table: pbh.Scan, index: int) -> float:
    """Beside a single call at an eighth of its error, in units of the point's own error."""
    row = table.row(index)
    fluid = pbh.ConstantW(row.get("w", 1 / 3))
    options: Any = {"tol": row["error"] / 8, "guess": row["mu_c"], "throw": False}
    tight = pbh.find_threshold(table.profile_at(index), fluid, **options)
    if not tight.error < row["error"] / 2:  # a shock allows no tighter result, only a finer grid
        options |= {"tol": row["error"], "settings": pbh.Settings(points=384)}
        finer = pbh.find_threshold(table.profile_at(index), fluid, **options)
        tight = finer if finer.points > tight.points or not tight.error < finer.error else tight
    miss = abs(tight.bracket.mean() - row["mu_c"]) / row["error"]
    grids = (
        f"± {row['error']:.1e} on {row['points']}, against ± {tight.error:.1e} on {tight.points}"
    )
    print(f"    {table.point(index)}: off by {miss:.2f} errors; {grids}", flush=True)
    return float(miss)


def errors(names: list[str] | None) -> bool:
    cases = {name: (*eval(_SWEEPS[name]), 20) for name in ("shapes", "spectra")}
    cases["kink"] = pbh.Custom(_two_peaks, a=1.0), {"a": np.linspace(0.5, 1.3, 33)}, 10
    cases["shocks"] = pbh.Exponential(), {"beta": np.linspace(2, 6, 17)}, 10
    worst = 0.0
    for name in names or cases:
        profile, sweep, count = cases[name]
        table = pbh.scan("threshold", profile, sweep=sweep, tol=_TOL)
        resolved = np.flatnonzero(table.columns["status"] == "ok")
        alone = np.sum(table.columns["points"][resolved] == 96)
        print(f"{name}: {len(resolved)} of {len(table)} resolve, {alone} on one grid", flush=True)
        chosen = np.sort(np.random.default_rng(0).permutation(resolved)[:count])
        worst = np.max([worst, *(_miss(table, index) for index in chosen)])
    print(f"the largest miss is {worst:.2f} errors")
    return worst <= 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "errors"))
    parser.add_argument("other", type=Path, nargs="?", help="the folder of the other release")
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--only", nargs="+", help="the sweeps with these names")
    given = parser.parse_args()
    if (given.part == "speed") != (given.other is not None):
        parser.error("speed takes the folder of another release, and errors takes none")
    warnings.simplefilter("ignore")
    is_speed = given.part == "speed"
    sys.exit(not (speed(given.other, given.pairs, given.only) if is_speed else errors(given.only)))


if __name__ == "__main__":
    main()
