import argparse
import sys
import time
import warnings
from collections.abc import Sequence

import numpy as np

from benchmarks.validation import invariants
from benchmarks.validation.invariants import abundances, collapses, scalars
from benchmarks.validation.invariants.trial import Outcome

KINDS = {"collapses": collapses, "abundances": abundances, "scalars": scalars}
_MOST_OUTSIDE, _LEAST_RESOLVED = 1 / 20, 0.85


def _chance(kind: str, seed: int, index: int) -> np.random.Generator:
    return np.random.default_rng([seed, list(KINDS).index(kind), index])


def _in_order(kind: str, seed: int, indices: Sequence[int]) -> list[int]:
    """Like cases together, since a process keeps only its latest compilations."""
    return sorted(indices, key=lambda i: KINDS[kind].Case.draw(_chance(kind, seed, i)).programs)


def outcome(kind: str, seed: int, index: int) -> Outcome:
    with warnings.catch_warnings(action="ignore"):
        try:
            return KINDS[kind].run(_chance(kind, seed, index))
        except Exception as error:  # a fault, which must not end the other cases
            return Outcome(kind, f"raised {error!r}", {"exception": np.inf})


def passes(outcomes: list[Outcome]) -> bool:
    worst = np.array([each.worst for each in outcomes if each.misses])
    resolved = sum(each.resolved for each in outcomes)
    checks = np.array([miss for each in outcomes for miss in each.misses.values()])
    print(
        f"{resolved} of {len(outcomes)} resolved; {np.sum(worst > 1)} outside their error, and",
        f"{np.sum(worst > 2)} by more than twice; the largest miss is {worst.max(initial=0):.2f};",
        f"{np.sum(~np.isnan(checks))} of {len(checks)} checks had something to compare with",
    )
    honest = not np.any(worst > 2) and np.sum(worst > 1) <= _MOST_OUTSIDE * len(worst)
    return honest and resolved >= _LEAST_RESOLVED * len(outcomes)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=invariants.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--collapses", type=int, default=150)
    parser.add_argument("--abundances", type=int, default=30)
    parser.add_argument("--scalars", type=int, default=30)
    parser.add_argument("--only", type=int, nargs="+", help="the cases with these numbers")
    given, outcomes = parser.parse_args(argv), []
    for kind in KINDS:
        count = getattr(given, kind)
        for index in _in_order(kind, given.seed, (count and given.only) or range(count)):
            began = time.monotonic()
            outcomes.append(found := outcome(kind, given.seed, index))
            misses = "".join(f"; {name} {miss:.2f}" for name, miss in found.misses.items())
            seconds = time.monotonic() - began
            print(f"{index} {found.case}: {found.status}{misses} ({seconds:.0f} s)", flush=True)
            if found.worst > 1:
                skipped = " ".join(f"--{other} 0" for other in KINDS if other != kind)
                command = f"--seed {given.seed} {skipped} --only {index}"
                print(
                    f"    MISS; to repeat it: python -m benchmarks.validation.invariants {command}"
                )
    return 0 if passes(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
