"""Points of sweeps, which learn from their neighbours, beside much tighter single calls.

python -m benchmarks.validation.sweeps [--only NAME...]
"""

import argparse
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks.speed.sweeps import SWEEPS, TOL
from benchmarks.validation.checks import check, conclude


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


def errors(names: list[str] | None) -> None:
    cases = {name: (*eval(SWEEPS[name]), 20) for name in ("shapes", "spectra")}
    cases["kink"] = pbh.Custom(_two_peaks, a=1.0), {"a": np.linspace(0.5, 1.3, 33)}, 10
    cases["shocks"] = pbh.Exponential(), {"beta": np.linspace(2, 6, 17)}, 10
    worst = 0.0
    for name in names or cases:
        profile, sweep, count = cases[name]
        table = pbh.scan("threshold", profile, sweep=sweep, tol=TOL)
        resolved = np.flatnonzero(table.columns["status"] == "ok")
        alone = np.sum(table.columns["points"][resolved] == 96)
        print(f"{name}: {len(resolved)} of {len(table)} resolve, {alone} on one grid", flush=True)
        chosen = np.sort(np.random.default_rng(0).permutation(resolved)[:count])
        worst = np.max([worst, *(_miss(table, index) for index in chosen)])
    check(worst <= 1, f"the largest miss is {worst:.2f} errors")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=("shapes", "spectra", "kink", "shocks"))
    warnings.simplefilter("ignore")
    errors(parser.parse_args().only)
    conclude()
