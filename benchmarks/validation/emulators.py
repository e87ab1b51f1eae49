"""Emulators beside full abundances at fresh points, with their build time and their speed.

    python -m benchmarks.validation.emulators radiation|qcd|bump [--out FILE] [--points 20]

With --out the build is kept, so that a second run only checks it.
"""

import argparse
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks import timing
from benchmarks.validation.checks import check, conclude
from pbhjax._jax.compile import useful_threads


def _bump(k: Any, log_height: Any, second: Any, gap: Any) -> Any:
    """A peak, and a second one `gap` e-folds further."""
    x = jnp.log(k / 1e12)
    return 10**log_height * (jnp.exp(-2 * x**2) + second * jnp.exp(-4 * (x - gap) ** 2))


def family(name: str) -> tuple[pbh.Spectrum, dict[str, tuple[float, float]], Any]:
    if name == "radiation":
        return pbh.LogNormal(), {"sigma": (0.1, 2.0), "fnl": (0.0, 1.0)}, None
    if name == "qcd":
        return pbh.LogNormal(), {"sigma": (0.3, 1.5), "k_peak": (1e5, 1e8)}, pbh.StandardModel()
    shape = {"log_height": -2.0, "second": 1.0, "gap": 1.0}
    spectrum = pbh.Spectrum(_bump, k_min=1e10, k_max=1e15, k_unit="1/Mpc", **shape)
    return spectrum, {"second": (0.3, 1.5), "gap": (1.0, 2.5)}, None


def _distance(full: pbh.Abundance, found: pbh.Emulated) -> float:
    """The share of f_PBH that the two mass functions place differently."""
    log_masses = np.log(full.masses)
    shares = np.interp(log_masses, np.log(found.masses), found.mass_shares, left=0, right=0)
    return float(np.trapezoid(np.abs(shares - full.mass_shares), log_masses) / 2)


def accuracy(fast: pbh.Emulator, spectrum: pbh.Spectrum, fluid: Any, count: int) -> None:
    """Half of the points are drawn evenly in each parameter, and half as the emulator spans it."""
    chance, (low, high) = np.random.default_rng(1224), np.transpose(list(fast.box.values()))
    cubes, targets = chance.uniform(size=(count, len(low))), 10 ** chance.uniform(-10, 0, count)
    points = [
        fast.family.from_cube(cube) if index % 2 else low + cube * (high - low)
        for index, cube in enumerate(cubes)
    ]

    def full(values: np.ndarray, f_pbh: float) -> pbh.Abundance:
        there = spectrum.replace(**dict(zip(fast.box, values, strict=True)))
        return pbh.abundance(there, fluid, f_pbh=f_pbh)

    misses = []
    with ThreadPoolExecutor(useful_threads()) as threads:
        for values, exact in zip(points, threads.map(full, points, targets), strict=True):
            found = fast(exact.spectrum)
            miss = float(found.ln_f_pbh - exact.ln_f_pbh)
            misses.append((abs(miss), abs(miss) / float(fast.error + exact.error)))
            print(
                *(f"{name} {value:<9.3g}" for name, value in zip(fast.box, values, strict=True)),
                f"ln f {exact.ln_f_pbh:6.2f} ± {exact.error:.3f}, missed by {miss:+.3f};",
                f"mean mass {found.mean_mass / exact.mean_mass - 1:+.1%},",
                f"mass function {_distance(exact, found):.1%}",
                flush=True,
            )
    largest, share = np.max(misses, axis=0)
    check(share <= 1, f"the largest miss is {largest:.3f}; at most {share:.2f} of the two errors")


def speed(fast: pbh.Emulator, spectrum: pbh.Spectrum) -> None:
    """And the gradient beside differences, at 20 points."""
    bound = pbh.Bound([1e-20, 1e-10, 1.0, 1e6], [1e-3, 1.0, 1e-2, 1e-3])

    def found(point: Any) -> pbh.Emulated:
        there = spectrum.replace(**dict(zip(fast.box, point[1:], strict=True)))
        return fast(there.scaled(point[0]))

    chance = np.random.default_rng(0)
    cubes = chance.uniform(0.01, 0.99, (20, len(fast.box)))
    points = np.column_stack([chance.uniform(1, 2, 20), fast.family.from_cube(cubes)])
    unit = timing.compiled(lambda: pbh.find_threshold(pbh.Exponential(), tol=1e-4))
    for name, function in (
        ("ln f_PBH", lambda point: found(point).ln_f_pbh),
        ("a bound's limit", lambda point: jnp.log(found(point).allowed(bound))),
    ):
        both, errors = jax.jit(jax.value_and_grad(function)), []
        seconds = timing.compiled(lambda both=both: both(points[0]), 501)
        for point in points:
            steps = 1e-4 * np.diag(point)
            differences = np.array([both(point + s)[0] - both(point - s)[0] for s in steps]) / 2e-4
            # By the logarithm of each parameter; a slope below 1 is compared with 1.
            error = np.abs(both(point)[1] * point - differences) / np.maximum(abs(differences), 1)
            errors.append(error.max())
        check(
            np.max(errors) < 1e-2,
            f"{name} and its gradient: {1e3 * seconds:.2f} ms, or 1/{unit / seconds:.0f} of a",
            f"threshold; differences agree to {np.max(errors):.1e}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=("radiation", "qcd", "bump"))
    parser.add_argument("--out")
    parser.add_argument("--points", type=int, default=20)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    (spectrum, box, fluid), began = family(given.family), time.perf_counter()
    fast = pbh.emulate(spectrum, box, fluid, out=given.out)
    print(fast)
    print(f"built in {time.perf_counter() - began:.0f} s, {time.process_time():.0f} s of CPU time")
    speed(fast, spectrum)
    if given.points:
        accuracy(fast, spectrum, fluid, given.points)
    conclude()


if __name__ == "__main__":
    main()
