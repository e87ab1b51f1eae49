"""A log-normal's abundance in an era before radiation, compiled, in thresholds of radiation."""

import warnings
from functools import partial

import pbhjax as pbh
from benchmarks import timing


def main() -> None:
    warnings.simplefilter("ignore", pbh.PhysicsWarning)
    spectrum = pbh.LogNormal(k_peak=1e16, sigma=0.5)
    threshold = partial(pbh.find_threshold, pbh.Exponential(), tol=1e-4)
    for matter in *map(pbh.ConstantW, (0.1, 0.2, 0.5, 0.6)), pbh.ScalarField():
        call = partial(pbh.abundance, spectrum, pbh.Era(matter, 1e4), f_pbh=1.0, tol=0.1)
        (found, (seconds, _)), unit = timing.afresh(call), timing.compiled(threshold)
        name = f"{matter.kind}, w = {matter.w}"
        print(f"{name}: {seconds / unit:.0f} × {unit:.2f} s, ± {found.error:.3f}", flush=True)


if __name__ == "__main__":
    main()
