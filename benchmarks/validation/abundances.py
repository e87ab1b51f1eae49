"""Checks of `abundance`. The part `peer` needs `pip install pbhstat`."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks.reference import values as reference
from benchmarks.validation.checks import agrees, check, run_parts
from pbhjax.population.count import peaks
from pbhjax.population.count.field import Field
from pbhjax.population.model import simulations
from pbhjax.population.model.families import MeanPeaks


def flat(k_min: float, k_max: float) -> pbh.Spectrum:
    return pbh.Spectrum(lambda k: 4e-3 + 0 * k, k_min=k_min, k_max=k_max, k_unit="1/Mpc")


def peak_member(kappa: float) -> tuple[float, float]:
    """μ_c and r_m k_peak of peak theory's profile with this κ, for σ = 0.1."""
    runs = simulations.prepared("", pbh.LogNormal(k_peak=1.0), None, None, None)
    field = Field.of(runs.spectrum)
    _, gamma, spread, _ = peaks._moments(field.log_k, field.weights)
    sample = MeanPeaks().simulate(runs, field, float((kappa**2 - gamma) / spread), 4e-5)
    return sample.mu_c, float(np.exp(sample.radius))


def references() -> None:
    for sigma, law, expected, uncertainty in reference.AMPLITUDES:
        found = pbh.required_amplitude(pbh.LogNormal(sigma=sigma), method="peaks", law=law)
        error = found.amplitude * found.error / found.factor
        agrees(f"σ={sigma}, amplitude", found.amplitude, expected, error + uncertainty)
    found = pbh.abundance(pbh.LogNormal(), method="peaks")
    agrees("ln n", np.log(found.number_density), reference.LOG_NUMBER, found.error + 0.02)
    for kappa, expected, _ in reference.PEAK_FAMILY:
        agrees(f"κ={kappa}, μ_c", peak_member(kappa)[0], expected, 1.4e-4)


def default_references() -> None:
    for spectrum, fluid, expected, uncertainty in reference.abundances():
        found = pbh.abundance(spectrum, fluid)
        allowed = found.error + uncertainty + reference.PREFACTOR
        agrees(f"ln f_PBH ± {found.error:.3f}", found.ln_f_pbh, expected, allowed)

    def ln_f(p: Any) -> Any:
        spectrum = pbh.LogNormal(5.5e-3 * jnp.exp(p[1]), 1.56e13 * jnp.exp(p[2]), p[0])
        return pbh.abundance(spectrum, law=pbh.ScalingLaw(K=4, gamma=0.36)).ln_f_pbh

    slopes = jax.grad(ln_f)(np.array([0.2, 0.0, 0.0]))
    holds = np.allclose(slopes, reference.SLOPES, rtol=0.02)
    check(holds, f"by σ, ln amplitude and ln k_peak: {np.round(slopes, 3)} for {reference.SLOPES}")


def tight() -> None:
    """The default tolerance beside a third of it, which has more samples and finer ones."""
    spectra = [pbh.LogNormal(sigma=sigma) for sigma in (0.05, 0.3, 1.5)]
    for spectrum in *spectra, pbh.LogNormal(sigma=0.7, fnl=1.2):
        loose = pbh.abundance(spectrum, f_pbh=1.0)
        fine = pbh.abundance(loose.spectrum, tol=0.02, throw=False)
        check(
            abs(fine.ln_f_pbh) <= loose.error + fine.error,
            f"σ={spectrum.sigma}, fnl={spectrum.fnl}: 0 ± {loose.error:.3f} becomes",
            f"{fine.ln_f_pbh:+.3f} ± {fine.error:.3f}",
        )


def gradients_of_the_default() -> None:
    def ln_f(p: Any) -> Any:
        spectrum = pbh.LogNormal(7e-3, 1.56e13 * jnp.exp(p[0]), p[1], fnl=p[2])
        return pbh.abundance(spectrum).ln_f_pbh

    point, steps = np.array([0.0, 0.6, 0.4]), np.diag([1.0, 0.04, 0.08])
    for name, slope, step in zip(("ln k", "σ", "fnl"), jax.grad(ln_f)(point), steps, strict=True):
        difference = (ln_f(point + step) - ln_f(point - step)) / (2 * step.sum())
        agrees(f"{name}, autodiff", slope, difference, 0.05 * abs(difference))


def gradients() -> None:
    def ln_f(p: Any) -> Any:
        spectrum = pbh.LogNormal(p[0], sigma=p[1], fnl=p[2])
        return pbh.abundance(spectrum, pbh.ConstantW(p[3]), method="peaks").ln_f_pbh

    point, steps = np.array([5e-3, 0.1, 0.0, 1 / 3]), np.diag([5e-5, 0.01, 0.05, 0.015])
    names = "amplitude", "σ", "fnl", "w"
    for name, slope, step in zip(names, jax.grad(ln_f)(point), steps, strict=True):
        difference = (ln_f(point + step) - ln_f(point - step)) / (2 * step.sum())
        agrees(f"{name}, autodiff", slope, difference, 0.05 * abs(difference))


def peer() -> None:
    """The amplitude for f_PBH = 1 beside pbhstat's, with its fitted laws and its cosmology."""
    from pbhstat import constants
    from pbhstat.mass_function import MassFunction
    from pbhstat.mass_variance import MassVariance
    from pbhstat.power_spectrum import PowerSpectrum
    from scipy.optimize import brentq

    world = pbh.Cosmology(k_eq=constants.keq, M_eq=constants.Meq, omega_dm=constants.OmegaCDM)
    k = 1e6 * np.geomspace(1e-3, 1e3, 1500)
    cases = ("gaussian", "gaussian", 0.28, 10), ("top-hat", "realtophat", 0.77, 4)
    for (smoothing, window, threshold, K), sigma in [(c, s) for c in cases for s in (0.3, 1.0)]:
        options: Any = {"law": pbh.ScalingLaw(threshold, K, 0.36), "cosmology": world}
        spectrum = pbh.LogNormal(k_peak=1e6, sigma=sigma)
        ours = pbh.required_amplitude(spectrum, method="compaction", smoothing=smoothing, **options)

        def ln_f(amplitude: float, case: Any = (sigma, window, threshold, K)) -> float:
            height = amplitude / (np.sqrt(2 * np.pi) * case[0])
            power = PowerSpectrum("lognormal", height, 1e6, case[0])
            variance = MassVariance(case[1], power, "press", cutoff=True)
            masses = MassFunction(variance, "press", g_c=case[2], K=case[3])
            return np.log(masses.fpbh(*masses.evaluate(k, 400)[::-1]))

        theirs = brentq(ln_f, *(float(ours.amplitude) * np.array([0.9, 1.1])), rtol=1e-5)
        agrees(f"{smoothing}, σ={sigma}", ours.amplitude, theirs, 1e-4 * theirs)


def thermal() -> None:
    found = pbh.abundance(flat(1e5, 1e8), pbh.StandardModel(), method="compaction", f_pbh=0.01)
    print(found, f"\nthe mass function peaks at {found.masses[found.mass_function.argmax()]:.2f}")
    constant = pbh.Thermal(np.geomspace(1e3, 1e9, 16), [106.75] * 16, [106.75] * 16)
    table, radiation = (
        pbh.abundance(pbh.LogNormal(0.01, sigma=0.5), fluid, method="compaction")
        for fluid in (constant, None)
    )
    agrees("ln f_PBH with constant g", table.ln_f_pbh, radiation.ln_f_pbh, table.error)


def methods() -> None:
    """The amplitude for f_PBH = 1, and each method's ln f_PBH at the likeliest profile's."""
    for sigma in 0.05, 0.1, 0.5, 1.0, 2.0:
        spectrum = pbh.LogNormal(sigma=sigma)
        for method in "likeliest", "peaks", "compaction":
            try:
                found = pbh.abundance(spectrum, method=method, f_pbh=1.0, throw=False)
            except pbh.InputError as error:
                print(f"σ={sigma} {method}: {error}")
                continue
            spectrum = found.profile if method == "likeliest" else spectrum
            relative = found.factor_error / found.factor
            there = pbh.abundance(spectrum, method=method, throw=False)
            print(
                f"σ={sigma} {method}: {found.amplitude:.4e}, to {relative:.0e} of itself;",
                f"ln f_PBH = {there.ln_f_pbh:.1f} {found.cause}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "f_PBH exceeds")
    run_parts(
        references, default_references, tight, gradients, gradients_of_the_default, peer, thermal,
        methods,
    )  # fmt: skip
