"""Checks of `likeliest_profile`, and the size of what its abundance leaves out."""

from typing import Any

import numpy as np

import pbhjax as pbh
from benchmarks import timing
from benchmarks.reference import second_solver
from benchmarks.reference import values as reference
from benchmarks.validation.abundances import flat
from benchmarks.validation.checks import agrees, check, run_parts
from pbhjax._jax.compile import compilations
from pbhjax.population.count.field import Field
from pbhjax.population.count.peaks import _moments
from pbhjax.population.descent import descent, optima
from pbhjax.population.descent.basis import LOG_RADII, Basis
from pbhjax.population.model import simulations
from pbhjax.population.model.families import MeanPeaks

# No profile is likelier than the optimum, beyond the usual tol of its ν.
_LEAST_RATIO = 1 - 1e-3


def _optimum(spectrum: pbh.Spectrum) -> tuple[Any, Basis, np.ndarray]:
    """The simulations, a basis, and the optimum's coefficients in it, at unit variance."""
    runs = simulations.prepared("", spectrum, None, None, None)
    best, (log_k, weights) = optima.find(runs, 4e-4)[0], runs.spectrum.weighted_modes()
    basis = optima.basis_at(runs, np.log(best.r_m))
    window = np.asarray(np.sqrt(weights / weights.sum()) * best.shape.b(log_k))
    return runs, basis, basis.values.T @ window * best.nu


def _posed(sigma: float) -> tuple[Any, Basis, np.ndarray]:
    return _optimum(pbh.LogNormal(1.0, sigma=sigma))


def curvature_factors(spectrum: pbh.Spectrum) -> dict[str, float]:
    """Factors on the count from the boundary's curvature at the optimum, by simulation alone.

    With J for how the normal turns with the direction, Breitung's factor is det(1 - J)^(-1/2).
    "scale" is that of J's largest eigenvalue, and "rest" that of the others.
    """
    runs, basis, a = _optimum(spectrum)
    across, step = np.linalg.svd(a[None])[2][1:], 0.03

    def normal(a: np.ndarray) -> np.ndarray:
        slopes = descent.normal(
            runs, basis, *descent.on_boundary(runs, basis, a, 1e-4), range(len(a))
        )
        return slopes / np.linalg.norm(slopes)

    here, length = normal(a), step * np.linalg.norm(a)
    turns = np.array([across @ (normal(a + length * t) - here) / step for t in across])
    stiffness = np.eye(len(across)) - (turns + turns.T) / 2
    factors = np.linalg.eigvalsh(stiffness) ** -0.5
    return {"scale": factors[0], "rest": factors[1:].prod()}


def references() -> None:
    for sigma, expected, uncertainty in [*reference.LIKELIEST, (0.0, 0.60473, 1e-4)]:
        best = pbh.likeliest_profile(pbh.LogNormal(1.0, sigma=sigma))
        agrees(f"σ={sigma}, ν", best.nu, expected, best.error + uncertainty)
    profile = pbh.likeliest_profile(pbh.LogNormal(1.0, sigma=1.0)).profile
    for share in 0.9995, 1.0005:
        scaled = profile.replace(mu=share * profile.mu)
        formed = second_solver.formation_time(lambda r, p=scaled: np.asarray(pbh.curvature(p, r)))
        said = f"σ=1, at {share} of the threshold the second solver forms a hole at {formed:.4g}"
        check(np.isfinite(formed) == (share > 1), said)


def convergence() -> None:
    runs, basis, _ = _posed(1.0)
    scale, weights = basis.log_radii[0] - LOG_RADII[0], runs.spectrum.weighted_modes()[1]
    starts = [*optima.starts(runs, basis, scale), basis.values.T @ np.sqrt(np.asarray(weights))]
    doubled = optima.basis_at(runs, scale, np.append(LOG_RADII, np.linspace(-3.3, 2.3, 18)))
    cases = zip(("Gaussian", "ringing", "mean peak"), [basis] * 3, starts, strict=True)
    for name, own, start in *cases, ("Gaussian", doubled, optima.starts(runs, doubled, scale)[0]):
        best = optima.finished(runs, own, descent.descend(runs, own, start, 1e-3, None), 1e-3)
        check(
            abs(best.nu - reference.LIKELIEST[1][1]) <= best.error + reference.LIKELIEST[1][2],
            f"{name} start, {len(own.log_radii)} functions ({len(start)} independent):",
            f"ν = {best.nu:.5f} ± {best.error + best.mu_c.error:.0e} in {best.steps} steps",
        )


def rivals() -> None:
    """Other profiles' ν, over the optimum's."""
    for sigma in 0.1, 0.5, 1.0:
        spectrum = pbh.LogNormal(1.0, sigma=sigma)
        nu = pbh.likeliest_profile(spectrum).nu
        ratio = pbh.find_threshold(spectrum, tol=1e-4).mu_c / nu
        check(ratio > _LEAST_RATIO, f"σ={sigma}: the mean peak {ratio:.5f}")
        if sigma < 1:
            runs = simulations.prepared("", spectrum, None, None, None)
            field, members = Field.of(runs.spectrum), np.linspace(-0.9, 0.1, 6)
            log_sigma = _moments(field.log_k, field.weights)[0]
            heights = [MeanPeaks().simulate(runs, field, x, 1e-4).threshold for x in members]
            own = np.exp(np.array(heights) + log_sigma[2] - 2 * log_sigma[1]) * np.hypot(1, members)
            check(min(own / nu) > _LEAST_RATIO, "  peak theory's family", np.round(own / nu, 4))
    (runs, basis, a), chance, ratios = _posed(1.0), np.random.default_rng(0), []
    for size in np.geomspace(0.02, 0.3, 100):
        step = chance.normal(size=len(a))
        moved = a + size * np.linalg.norm(a) * step / np.linalg.norm(step)
        ratios.append(np.linalg.norm(descent.on_boundary(runs, basis, moved, 1e-4)[0]))
    spread = np.quantile(ratios, [0, 0.5, 1]) / np.linalg.norm(a)
    check(spread[0] > _LEAST_RATIO, "100 perturbations of 2 to 30%:", spread)


def curvature() -> None:
    for sigma in 0.1, 0.5, 1.0:
        factors = curvature_factors(pbh.LogNormal(1.0, sigma=sigma))
        print(
            f"σ={sigma}: {factors['scale']:.2f} from the scale, {factors['rest']:.2f} from the rest"
        )


def plateau() -> None:
    spectrum = flat(1e9, 1e15)
    for radius in 1e-11, 1e-12, 1e-13:
        best = pbh.likeliest_profile(spectrum, radius=radius)
        print(f"r_m = {radius:g}: ν = {best.nu:.5f} ± {best.error:.0e}")
    found = pbh.abundance(spectrum)
    middle = (found.masses > 1e-13) & (found.masses < 1e-7)
    slopes = np.gradient(np.log(found.mass_function[middle]), np.log(found.masses[middle]))
    for slope in slopes.min(), slopes.max():
        agrees("the mass function's slope", slope, -0.5, 0.01)


def cost() -> None:
    def table(sigma: float) -> Any:
        x = np.linspace(-7, 7, int(300 * sigma)) * sigma
        return pbh.Spectrum(np.exp(-((x / sigma) ** 2) / 2), k=np.exp(x))

    def optimum() -> Any:
        pbh.forget()
        return pbh.likeliest_profile(pbh.LogNormal(1.0, sigma=1.0))

    unit = timing.compiled(lambda: pbh.find_threshold(pbh.Exponential(), tol=1e-4))
    seconds = timing.compiled(optimum, 1)
    pbh.likeliest_profile(table(1.0))
    before = compilations()
    pbh.likeliest_profile(table(0.8))
    print(f"σ=1: {seconds:.1f} s, or {seconds / unit:.0f} thresholds")
    print(f"a new table compiles {compilations() - before} programs")


if __name__ == "__main__":
    run_parts(references, convergence, rivals, curvature, plateau, cost)
