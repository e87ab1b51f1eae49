"""Sweeps of thresholds beside another checkout, in CPU time with a warm cache.

git worktree add ../other COMMIT
python -m benchmarks.speed.sweeps ../other [--pairs 3] [--only NAME...]
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

TOL = 1e-4
# As text, since they run in either release.
SWEEPS = {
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
    line = [sys.executable, "-c", _TIMED.format(sweep=SWEEPS[name], tol=TOL)]
    return [*map(float, subprocess.check_output(line, cwd=checkout, env=environment).split())]


def speed(other: Path, pairs: int, names: list[str] | None) -> None:
    here = Path(__file__).resolve().parents[2]
    for name in names or SWEEPS:
        both = np.array([[_rate(each, name) for each in (other, here)] for _ in range(pairs)])
        theirs, ours = np.median(both, axis=0)
        ratios = both[:, 1, 0] / both[:, 0, 0]
        print(
            f"{name}: {ours[0]:.1f} thresholds a second from {ours[1]:.1f} runs each, against",
            f"{theirs[0]:.1f} from {theirs[1]:.1f}; {np.median(ratios):.2f} times as fast",
            f"({', '.join(f'{ratio:.2f}' for ratio in ratios)})",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=SWEEPS)
    given = parser.parse_args()
    speed(given.other, given.pairs, given.only)


if __name__ == "__main__":
    main()
