"""Calls without a tol where the usual one is out of reach, and the band of a mass function.

    python -m benchmarks.validation.ordinary [thresholds] [masses] [bands]

Costs are CPU time once compiled, in units of an easy call in the same run.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks import timing
from benchmarks.validation.checks import check, run_parts


def _unit(call: Callable[[], Any]) -> float:
    return float(np.median([timing.afresh(call)[1][1] for _ in range(5)]))


def thresholds() -> None:
    unit = _unit(partial(pbh.find_threshold, pbh.Exponential(), tol=1e-4))
    for beta, w in (5.5, 1 / 3), (8, 1 / 3), (12, 1 / 3), (1, 0.8):
        search = partial(pbh.find_threshold, pbh.Exponential(beta=beta), pbh.ConstantW(w))
        found, (_, seconds) = timing.afresh(search)
        settings = pbh.Settings(points=2 * int(found.points))
        finer = search(tol=1e-3, guess=found.mu_c, settings=settings, throw=False)
        low, high = finer.convergence[np.isfinite(finer.convergence).all(axis=1)][-1, 1:]
        check(
            low - found.error <= found.mu_c <= high + found.error,
            f"β = {beta}, w = {w:.3g}: {found.mu_c:.5f} ± {found.error:.1e} on {found.points}",
            f"points, for {seconds / unit:.0f} thresholds;",
            f"on {finer.points}, {low:.5f} to {high:.5f}",
        )


def masses() -> None:
    unit = _unit(partial(pbh.final_mass, pbh.Exponential(mu=1.0)))
    for mu in 0.62, 0.7, 1.0:
        hole, (_, seconds) = timing.afresh(partial(pbh.final_mass, pbh.Sinc(mu=mu)))
        finer = pbh.final_mass(pbh.Sinc(mu=mu), settings=pbh.Settings(points=576))
        check(
            abs(hole.mass - finer.mass) <= hole.error,
            f"sinc, μ = {mu}: {hole.mass:.4f} ± {hole.error / hole.mass:.1%} on {hole.points}",
            f"points, for {seconds / unit:.0f} masses; on 576, {finer.mass:.4f}",
        )


def _two_peaks(k: Any) -> Any:
    x = jnp.log(k / 1e10)
    return 0.008 * jnp.exp(-((x / 0.4) ** 2) / 2) + 0.0075 * jnp.exp(-(((x - 4) / 0.4) ** 2) / 2)


def _check_band(name: str, found: Any, tight: Any) -> None:
    """Of the masses at which the tight mass function has 1e-6 of its peak."""
    shown = np.asarray(tight.mass_shares > 1e-6 * tight.mass_shares.max())
    at, own = np.log(tight.masses[shown]), np.log(found.masses)
    values = np.interp(at, own, np.log(found.mass_function + 1e-300), left=-np.inf, right=-np.inf)
    band = np.interp(at, own, np.minimum(found.mass_function_error, 1e300))
    held = np.abs(values - np.log(tight.mass_function[shown])) <= band
    check(
        held.mean() >= 0.95,
        f"{name}: {found.summary()['status']}, holds {held.mean():.0%};",
        f"the band is {band.min():.2f} at its narrowest, {np.median(band):.2f} in the median,",
        f"and infinite at {np.mean(band > 1e99):.0%}",
    )


def band(name: str, spectrum: Any, fluid: Any, tol: float) -> None:
    call = partial(pbh.abundance, spectrum, fluid, throw=False)
    tight, unit = call(tol=tol), _unit(partial(pbh.find_threshold, pbh.Exponential(), tol=1e-4))
    found, (seconds, spent) = timing.afresh(call)
    _check_band(
        f"{name}, for {spent / unit:.0f} thresholds, beside ±{tight.error:.3f}", found, tight
    )
    # An easy spectrum meets the usual tol with its first samples, so the tight call is cut.
    for share in 0.5, 0.75, 1.0, 1.5:
        pbh.forget()
        if len((cut := call(tol=tol, time_limit=share * seconds)).masses):
            _check_band(f"    cut short at {share:.0%} of that time", cut, tight)
            break


def bands() -> None:
    band("log-normal", pbh.LogNormal(8e-3, sigma=0.5), None, 0.01)
    band("two peaks", pbh.Spectrum(_two_peaks, k_min=1e8, k_max=1e14, k_unit="1/Mpc"), None, 0.015)
    plateau = pbh.Spectrum(lambda k: 0.006 + 0 * k, k_min=1e4, k_max=1e9, k_unit="1/Mpc")
    band("QCD plateau", plateau, pbh.StandardModel(), 0.035)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(thresholds, masses, bands)
