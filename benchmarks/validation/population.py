"""Thresholds of seeded profiles from five families: how many resolve, how fast, and how honestly.

Each is found at tol 1e-4, once compiled, and compared with a search at 1e-5. Where that tol is
out of reach, the call is made again without one.
"""

import argparse
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks import timing
from benchmarks.reference import values as reference
from benchmarks.validation.checks import check, conclude

_MODES = np.linspace(-4.5, 4.5, 2048)


def two_gaussians(r: Any, a: Any, s: Any) -> Any:
    return jnp.exp(-(r**2)) + a * jnp.exp(-((r / s) ** 2))


def rippled(r: Any, a: Any, k: Any) -> Any:
    return jnp.exp(-(r**2)) * (1 + a * jnp.cos(k * r))


KNOWN = [(pbh.Custom(two_gaussians, a=a, s=s), mu_c) for a, s, mu_c in reference.TWO_GAUSSIANS]
KNOWN += [(pbh.Custom(rippled, a=a, k=k), mu_c) for a, k, mu_c in reference.RIPPLED]


def random_peak(sigma: float, chance: np.random.Generator) -> Any:
    """The spherical part of a log-normal's Gaussian field around a peak of 8σ, as a table."""
    k, weights = np.exp(sigma * _MODES), np.exp(-(_MODES**2) / 2)
    weights /= weights.sum()
    noise = np.sqrt(weights) * chance.normal(size=len(k))
    r = 0.03 * np.sinh(np.linspace(0, np.arcsinh(4000), 4000))
    # Each mode is followed for 10 wavelengths, which no collapse sees the end of.
    waves = np.sinc(np.outer(r, k) / np.pi) * np.exp(-((np.outer(r, k) / 80) ** 8))
    return pbh.Tabulated(r, waves @ (weights + (noise - noise.sum() * weights) / 8))


def draw(family: int, chance: np.random.Generator) -> tuple[str, Any, Any]:
    def between(**ranges: tuple[float, float]) -> dict[str, float]:
        return {name: round(chance.uniform(*ends), 3) for name, ends in ranges.items()}

    if family == 0:
        values = between(a=(-0.5, 1), s=(1.5, 5))
        return f"two Gaussians {values}", pbh.Custom(two_gaussians, **values), None
    if family == 1:
        values = between(a=(-0.3, 0.3), k=(2, 6))
        return f"rippled {values}", pbh.Custom(rippled, **values), None
    if family == 2:
        values = between(sigma=(0.05, 2), fnl=(-1.5, 3))
        return f"log-normal {values}", pbh.LogNormal(**values), None
    if family == 3:
        values = between(sigma=(0.2, 1))
        return f"random peak {values}", random_peak(values["sigma"], chance), None
    kind, values = [(pbh.Exponential, between(beta=(1, 6))), (pbh.Polynomial, between(p=(1, 4)))][
        chance.integers(2)
    ]
    w = between(w=(0.15, 0.5))
    return f"{kind.kind} {values | w}", kind(**values), pbh.ConstantW(**w)


def members(seed: int, count: int) -> list[tuple[str, Any, Any]]:
    return [draw(i % 5, np.random.default_rng([seed, i])) for i in range(count)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--time-limit", type=float, default=8, help="seconds for each comparison")
    given = parser.parse_args()
    times, answered, relaxed, compared, outside = [], 0, 0, 0, 0
    for name, profile, fluid in members(given.seed, given.count):
        found, seconds = timing.warm(
            partial(pbh.find_threshold, profile, fluid, tol=1e-4, throw=False)
        )
        if found.status not in (pbh.Status.OK, pbh.Status.NO_BRACKET):
            found, relaxed = pbh.find_threshold(profile, fluid, throw=False), relaxed + 1
        status, verdict = pbh.Status(int(found.status)), ""
        if status == pbh.Status.OK:
            options: Any = {"guess": found.mu_c, "throw": False, "time_limit": given.time_limit}
            finer = pbh.find_threshold(profile, fluid, tol=1e-5, **options)
            # A finer search that falls short still counts, with the error that it reached.
            if finer.error < found.error:
                miss = abs(found.mu_c - finer.bracket.mean())
                compared, outside = compared + 1, outside + int(miss > found.error + finer.error)
                verdict = f"off by {miss / found.error:.2f} errors, against ±{finer.error:.0e}"
        times.append(seconds)
        answered += status in (pbh.Status.OK, pbh.Status.NO_BRACKET)
        print(
            f"{name}: {status.name} {found.bracket[0]:.5f} in {seconds:.1f} s {verdict}", flush=True
        )
    median, tenth, slowest = np.quantile(times, [0.5, 0.9, 1])
    check(answered == len(times), f"\n{answered} of {len(times)} answered")
    check(not outside, f"{outside} of {compared} outside their error bar")
    print(f"{relaxed} missed tol 1e-4, and were tried without a tol")
    print(f"median {median:.2f} s; in medians, 90% take {tenth / median:.1f} or less,", end=" ")
    print(f"and the slowest {slowest / median:.1f}")
    conclude()


if __name__ == "__main__":
    main()
