"""How a scan's cost grows with its points, and falls with its workers."""

import tempfile
from pathlib import Path

import numpy as np

import pbhjax as pbh
from benchmarks import timing


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def scan(count: int, tol: float, stop: float, *flags: str) -> tuple[float, float]:
            config, axis = Path(folder, "scan.toml"), f"{{start = 1, stop = {stop}, num = {count}}}"
            config.write_text(f'task = "threshold"\ntol = {tol}\n[sweep]\nbeta = {axis}')
            return timing.process(
                "scan", str(config), "--out", f"{folder}/scan.h5", "--force", *flags, cache=folder
            )

        scan(64, 1e-4, 4)
        one, two = (scan(64, 1e-4, 4, "--workers", count)[0] for count in "12")
        print(f"two workers are {one / two:.2f} times faster than one ({two:.0f} s)", flush=True)
        pbh.enable_cache(folder)
        rows = pbh.load(f"{folder}/scan.h5").rows
        singles = [pbh.find_threshold(pbh.Exponential(beta=row["beta"]), tol=1e-4) for row in rows]
        gaps = [
            abs(row["mu_c"] - s.mu_c) / (row["error"] + s.error)
            for row, s in zip(rows, singles, strict=True)
        ]
        print(f"single calls differ by at most {max(gaps):.2f} of the summed errors", flush=True)
        scan(2, 1e-3, 2)
        seconds, memory = np.divide(scan(200, 1e-3, 2), scan(20, 1e-3, 2))
        print(f"ten times the points: {seconds:.1f} times the time, {memory:.2f} times the memory")


if __name__ == "__main__":
    main()
