"""How often a random spherical profile collapses: by simulation, beside the default method's count.

    python -m benchmarks.validation.random_profiles [--draws 48] [--only 15]

The default method replaces the collapse boundary by planes, and counts by Rice's formula. Here
neither is assumed. Profiles are drawn from the Gaussian field itself, and each one's threshold is
simulated. The planes only say where to draw, which changes the scatter and not the mean.

A profile is a vector of n independent Gaussian numbers. Along one direction it collapses beyond
the simulated distance ν, which happens with the chance that χ² of n degrees exceeds ν². The mean
of that over all directions is the chance of a collapse around a given centre.

The cases are the spectra of `random_spectra.py`, at f_PBH = 1e-3, or log-normals.
"""

import argparse
import warnings
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp
from scipy.stats import chi2

import pbhjax as pbh
from benchmarks.validation import random_spectra
from benchmarks.validation.checks import check, conclude
from pbhjax.population import branches
from pbhjax.population.abundance import posed
from pbhjax.population.count import window_basis
from pbhjax.population.count.amplitude import log_variance_for
from pbhjax.population.count.count import count
from pbhjax.population.descent import descent, optima
from pbhjax.population.descent.basis import Basis
from pbhjax.population.model.builder import Builder

_F_PBH = 1e-3
# Planes with more than this times the least ν add less than 1e-6 to the chance.
_RAREST_PLANE = 1.25
# The manual gives a factor of 1.3 for what the formula leaves out. Beyond this one, that misleads.
_MOST_LEFT_OUT = 1.6
_CHEAP_DRAWS = 200_000
# In μ_c. It scatters each draw's chance by about 3%, which is small beside their own spread.
_THRESHOLD_TOL = 8e-4


def _chance_by_formula(statistics: Any, rows: np.ndarray, variance: float) -> float:
    """Rice's maxima in scale above the threshold, without the factor of the three positions."""
    # A narrow spectrum's maxima lie within one row of x.
    x = np.linspace(rows[0], rows[-1], 10 * len(rows))
    log_nu, tilt, log_length = (
        CubicSpline(rows, statistics[name])(x) for name in ("log_nu", "tilt", "log_length")
    )
    squared = 1 + tilt**2
    exponent = np.exp(2 * log_nu) / variance * squared / 2
    return float(np.sum(np.exp(log_length - exponent) / (2 * np.pi * squared)) * (x[1] - x[0]))


def _planes(builder: Builder, basis: Basis, variance: float) -> np.ndarray:
    """The windows near the likeliest, such that a vector of unit Gaussians collapses beyond 1."""
    samples, log_nu = builder.samples, np.asarray(builder.table.statistics["log_nu"])
    log_k, roots = np.asarray(samples.field.log_k), np.sqrt(np.asarray(samples.field.weights))
    coefficients = samples.model().window
    windows = [
        window_basis.functions(log_k + samples.method.x[row]) @ coefficients[row]
        for row in np.flatnonzero(log_nu < log_nu.min() + np.log(_RAREST_PLANE))
    ]
    return np.sqrt(variance) * (roots * np.array(windows)) @ basis.values


def _beyond(planes: np.ndarray, draws: int, chance: Any) -> tuple[float, np.ndarray]:
    """The chance to lie beyond any of the planes, and so many vectors that do."""
    nearest = planes / np.sum(planes**2, axis=1)[:, None]
    log_odds = -np.sum(nearest**2, axis=1) / 2
    odds = np.exp((log_odds - log_odds.max()) / 2)
    odds /= odds.sum()
    # Each vector is drawn around one plane's nearest point, and weighted to undo that.
    vectors = chance.normal(size=(_CHEAP_DRAWS, planes.shape[1]))
    vectors += chance.choice(nearest, _CHEAP_DRAWS, p=odds)
    weights = np.exp(-logsumexp(vectors @ nearest.T + log_odds, b=odds, axis=1))
    weights *= (vectors @ planes.T).max(axis=1) > 1
    return float(weights.mean()), chance.choice(vectors, draws, p=weights / weights.sum())


def left_out(name: str, spectrum: pbh.Spectrum, fluid: Any, draws: int) -> None:
    """ln of the simulated chance over the formula's, and its parts."""
    job = posed(spectrum, fluid)
    ln_f = np.log(_F_PBH)
    builder = branches.simulated(job.counting, job.runs, job.law, 0.1, ln_f, []).builders[0]
    log_variance = log_variance_for(job.counting, builder.table, ln_f)
    found, variance = count(job.counting, builder.table, log_variance), np.exp(log_variance)
    log_radius = np.exp(found.log_shares).sum(axis=1) @ found.radius
    basis = optima.basis_at(job.runs, float(log_radius - builder.samples.field.log_mean_k))
    planes = _planes(builder, basis, variance)
    by_planes, vectors = _beyond(planes, draws, np.random.default_rng(0))

    def gain(vector: np.ndarray) -> float:
        """The simulated chance along this direction, over that of the planes."""
        on_plane = vector / (planes @ vector).max()
        try:
            profile = np.sqrt(variance) * on_plane
            simulated = descent.on_boundary(job.runs, basis, profile, _THRESHOLD_TOL)[0]
        except (pbh.UnresolvedError, pbh.InputError):
            return np.nan
        squares = simulated @ simulated / variance, on_plane @ on_plane
        return float(np.divide(*chi2.sf(squares, len(vector))))

    gains = np.array(job.runs.each(gain, list(vectors)))
    gains = gains[np.isfinite(gains)]
    formula = _chance_by_formula(builder.table.statistics, job.counting.x, variance)
    of_boundary, of_formula = np.log(gains.mean()), np.log(by_planes / formula)
    error = gains.std(ddof=1) / gains.mean() / np.sqrt(len(gains))
    check(
        abs(of_boundary + of_formula) < np.log(_MOST_LEFT_OUT),
        f"{name}: {of_boundary + of_formula:+.3f} ± {error:.3f}, of which {of_formula:+.3f} is",
        f"Rice's formula; {draws - len(gains)} of {draws} unresolved",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=48)
    parser.add_argument("--seed", type=int, default=random_spectra.SEED)
    parser.add_argument("--only", type=int, nargs="+", default=[], help="of the random spectra")
    parser.add_argument("--sigma", type=float, nargs="+", default=[], help="of log-normals")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = {f"σ = {sigma}": (pbh.LogNormal(sigma=sigma), None) for sigma in given.sigma}
    cases |= {f"number {index}": random_spectra.draw(given.seed, index) for index in given.only}
    for name, physics in cases.items():
        left_out(name, *physics, given.draws)
    conclude()


if __name__ == "__main__":
    main()
