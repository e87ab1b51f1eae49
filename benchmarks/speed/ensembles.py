"""A scan over random tables of ζ, killed and resumed: its memory, its cost and its file.

    python -m benchmarks.speed.ensembles [--count 1000]

The cost is CPU time with a warm cache, beside single calls for one profile in twenty. The exit
status is 1 if a point is lost or differs, if it costs more than a single call, or above 1.5 GB.
"""

import argparse
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import pbhjax as pbh
from benchmarks.timing import usage

_TOL = 1e-3
_RADII = np.linspace(0, 10, 200)


def _zeta(index: int) -> np.ndarray:
    """A peak with a random steepness, and a random second one."""
    beta, share, size = np.random.default_rng(index).uniform([1, -0.2, 1.2], [2, 0.4, 2.2])
    return np.exp(-(_RADII ** (2 * beta))) + share * np.exp(-((_RADII / size) ** 2))


def _finished(folder: Path) -> int:
    path = folder / "set.h5"
    return int(np.sum(pbh.load(path)["status"] != "pending")) if path.exists() else 0


def _single(path: Path) -> tuple[pbh.Threshold, float]:
    began = time.process_time()
    found = pbh.find_threshold(pbh.read_profile(path), tol=_TOL)
    return found, time.process_time() - began


def run(folder: Path, count: int) -> bool:
    paths = [folder / f"{index:05}.dat" for index in range(count)]
    for index, path in enumerate(paths):
        np.savetxt(path, np.column_stack([_RADII, _zeta(index)]), header="r zeta")
    config = f'task = "threshold"\ntol = {_TOL}\n[profile]\nfiles = "*.dat"'
    (folder / "set.toml").write_text(config)
    pbh.enable_cache(folder / "cache")
    _single(paths[0])
    singles, seconds = zip(*map(_single, paths[::20]), strict=True)

    command = "scan", f"{folder}/set.toml", "--out", f"{folder}/set.h5"
    scan = partial(usage, *command, cache=f"{folder}/cache")
    first = scan(until=lambda: _finished(folder) >= count // 10)
    kept = [row for row in pbh.load(folder / "set.h5").rows if row["status"] != "pending"]
    second = scan()
    table = pbh.load(folder / "set.h5")
    rows = {row["file"]: row for row in table.rows}
    lost = sum(rows[row["file"]] != row for row in kept)
    same = all(np.allclose(table.profile[i].zeta, _zeta(i), 0, 1e-15) for i in range(0, count, 20))
    gaps = np.abs(table["mu_c"][::20] - [single.mu_c for single in singles]) / _TOL
    cost = (first[1] + second[1]) / count / np.mean(seconds)
    megabytes = max(first[2], second[2])
    resolved = np.sum(table["status"] == "ok")
    print(f"{resolved} of {count} resolve, in {megabytes:.0f} MB")
    print(f"a point costs {cost:.2f} single calls of {np.mean(seconds):.2f} s, with both starts")
    print(f"killed at {len(kept)}, it lost {lost}; its file gives the profiles back: {same}")
    print(f"single calls differ by at most {gaps.max():.2f} of the tolerance")
    return same and not lost and gaps.max() <= 1 and cost <= 1 and megabytes < 1500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    with tempfile.TemporaryDirectory() as folder:
        good = run(Path(folder), parser.parse_args().count)
    sys.exit(not good)


if __name__ == "__main__":
    main()
