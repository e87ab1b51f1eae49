"""Thresholds of a Gaussian with scalar fields, compiled, in units of radiation's."""

from functools import partial

import pbhjax as pbh
from benchmarks import timing
from benchmarks.reference.values import SCALAR_THRESHOLDS


def main() -> None:
    threshold = partial(pbh.find_threshold, pbh.Exponential(), tol=1e-3)
    for matter, *_ in SCALAR_THRESHOLDS:
        unit, own = (timing.compiled(partial(threshold, each)) for each in (None, matter))
        print(f"{matter.kind} {dict(matter.parameters)}: {own / unit:.1f} × {unit:.2f} s")


if __name__ == "__main__":
    main()
