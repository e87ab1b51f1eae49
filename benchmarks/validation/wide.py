"""The searches that an accelerator gets, beside single calls, on the profiles of `population`.

    python -m benchmarks.validation.wide [--seed N] [--every 3] [--tol 1e-4] [--only rounds|batches]

"rounds" bisects 15 wide: without a guess, and from one that is 30% too low or too high, in turn.
"batches" scans the profiles as one ensemble. The exit status is 1 if a threshold that a single call
resolves is unresolved, or differs by more than the two errors.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import pbhjax as pbh
from benchmarks.validation import population


def _agrees(name: str, single: Any, row: dict[str, Any]) -> bool:
    if row["status"] != "ok":
        print(f"{name}: {row['status']}", flush=True)
        return False
    miss = abs(row["mu_c"] - single.mu_c) / (row["error"] + single.error)
    runs = f"{row['evolutions']} runs on up to {row['points']} points"
    print(f"{name}: off by {miss:.2f} of the summed errors, after {runs}", flush=True)
    return bool(miss <= 1)


def rounds(singles: dict[str, Any], tol: float) -> list[bool]:
    good = []
    for index, (name, single) in enumerate(singles.items()):
        for factor in None, (0.7, 1.3)[index % 2]:
            began, guess = time.monotonic(), factor and factor * single.mu_c
            options: Any = {"tol": tol, "guess": guess, "width": 15, "throw": False}
            found = pbh.find_threshold(single.profile, single.fluid, **options)
            label = f"{name}, guess × {factor}, {time.monotonic() - began:.0f} s"
            good.append(_agrees(label, single, found.summary()))
    return good


def batches(singles: dict[str, Any], tol: float) -> list[bool]:
    profiles = [single.profile for single in singles.values()]
    points = [{"w": single.fluid.w} for single in singles.values()]
    table = pbh.scan("threshold", profiles, points=points, tol=tol, batch=2)
    return [_agrees(*pair, row) for pair, row in zip(singles.items(), table.rows, strict=True)]


def main() -> None:
    parts = {"rounds": rounds, "batches": batches}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1224)
    parser.add_argument("--every", type=int, default=3, help="take one profile in so many")
    parser.add_argument("--tol", type=float, default=1e-4)
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    singles = {}
    for name, profile, fluid in population.members(given.seed, 100)[:: given.every]:
        found = pbh.find_threshold(profile, fluid, tol=given.tol, throw=False)
        if found.status == pbh.Status.OK:
            singles[name] = found
    # The quick ones come first.
    singles = dict(sorted(singles.items(), key=lambda pair: int(pair[1].points)))
    good = [
        ok for name in parts if given.only in (None, name) for ok in parts[name](singles, given.tol)
    ]
    print(f"{sum(good)} of {len(good)} agree, for {len(singles)} profiles")
    sys.exit(not all(good))


if __name__ == "__main__":
    main()
