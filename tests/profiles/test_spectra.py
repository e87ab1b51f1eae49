"""Spectra as inflation codes give them, and physical units."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import pbhjax as pbh
from benchmarks.reference.values import LOG_NORMAL


def slow_tail(k):
    return k**4 / (1 + k**2) ** 2.35


@pytest.mark.slow
@pytest.mark.parametrize(("options", "expected", "uncertainty"), LOG_NORMAL[:4])
def test_log_normal_thresholds(options, expected, uncertainty):
    found = pbh.find_threshold(pbh.LogNormal(**options), tol=1e-4)
    assert abs(found.mu_c - expected) <= found.error + uncertainty and found.input_error == 0


def test_the_mean_peak_against_exact_ones():
    r = np.linspace(0.01, 20, 99)
    np.testing.assert_allclose(
        pbh.curvature(pbh.LogNormal(sigma=0), r), pbh.curvature(pbh.Sinc(), r), atol=1e-7
    )
    step = pbh.Spectrum(lambda k: 1.0 * ((k > 1) & (k < 3)), k_min=1e-3, k_max=1e3)
    np.testing.assert_allclose(
        pbh.curvature(step, r),
        pbh.curvature(pbh.Spectrum(jnp.ones_like, k_min=1, k_max=3), r),
        atol=1e-6,
    )


@pytest.mark.slow
def test_a_slow_tail_needs_no_window(command):
    k = np.geomspace(1e-4, 1e9, 500)
    np.savetxt("pk.txt", np.c_[1e12 * k, slow_tail(k)], header="k P")
    status, out, err = command("threshold --profile spectrum --file pk.txt --k-unit 1/Mpc --json")
    found = json.loads(out)
    assert (status, err) == (0, "") and "k from column 1 (k), in 1/Mpc" in found["profile_source"]
    assert found["horizon_mass"] * 1.98841e33 == pytest.approx(
        1.145e20 * (1.56e13 * found["r_m"]) ** 2, rel=1e-3
    )

    # Leaving the short modes out in k, with μ still counting them, is a second method.
    def kept(k):
        return slow_tail(k) * jnp.exp(-((k / 120) ** 6))

    share = np.divide(*(quad(lambda x, p=p: p(np.exp(x)), -9, 20.7)[0] for p in (kept, slow_tail)))
    filtered = pbh.find_threshold(pbh.Spectrum(kept, k_min=1e-4, k_max=300), tol=1e-4)
    assert abs(found["mu_c"] - filtered.mu_c / share) < 2e-4 and found["input_error"] < 1e-4


@pytest.mark.slow
def test_a_finite_central_density_is_accepted():
    found = pbh.find_threshold(pbh.KExponential(q=0.3))
    assert abs(found.mu_c - 0.44760) <= found.error + 2e-5
    custom = pbh.CustomK(lambda s: jnp.exp(-(s**0.6) / 0.3))
    assert pbh.find_threshold(custom, tol=1e-4).mu_c == pytest.approx(0.44760, abs=1e-4)


@pytest.mark.slow
def test_masses_in_physical_units():
    hole = pbh.final_mass(pbh.LogNormal(sigma=0.5, mu=0.884434))
    assert abs(hole.mass - 2.2308) <= hole.error + 5e-4
    grams = hole.mass * 1.145e20 * (1.56e13 * hole.r_m) ** 2
    assert hole.mass_grams == pytest.approx(float(grams), rel=1e-3)
    assert hole.mass_solar == pytest.approx(float(hole.mass_grams) / 1.98841e33)
    bare = pbh.final_mass(pbh.LogNormal(k_peak=2.0, sigma=0.5, mu=0.884434, k_unit=None))
    assert bare.r_m == pytest.approx(float(hole.r_m) * 1.56e13 / 2) and np.isnan(bare.horizon_mass)
    with pytest.warns(match="g = 106.75"):
        pbh.find_threshold(pbh.LogNormal(k_peak=1e6, sigma=0.5), tol=1e-3)


@pytest.mark.parametrize(("rows", "noise", "most"), [(61, 0, 1e-5), (9, 0, 0.1), (200, 0.02, 0.02)])
def test_input_error_of_a_spectrum(rows, noise, most):
    x = np.linspace(-3, 3, rows)
    power = np.exp(-2 * x**2) * (1 + noise * np.random.default_rng(1).normal(size=rows))
    found = pbh.find_threshold(pbh.Spectrum(power, k=np.exp(x)), tol=3e-5)
    assert abs(found.mu_c - 0.834434) <= found.error + found.input_error + 1e-5
    assert noise / 100 < found.input_error < most


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "digits", "most"), [(200, 8, 1e-4), (60, 3, 2e-2)])
def test_input_error_of_a_profile(rows, digits, most):
    r = np.linspace(0, 5, rows)
    found = pbh.find_threshold(pbh.Tabulated(7 * r, np.exp(-(r**2)).round(digits)), tol=3e-5)
    assert abs(found.mu_c - 0.7958317) <= found.error + found.input_error < most
    assert found.r_m == pytest.approx(7, rel=1e-2)


def test_a_function_keeps_its_own_parameter_names():
    def power(k, amplitude, sigma, k_unit):
        return amplitude * jnp.exp(-(jnp.log(k / k_unit) ** 2) / (2 * sigma**2))

    own = pbh.Spectrum(power, k_min=0.01, k_max=100, amplitude=2, sigma=0.3, k_unit=1.5)
    expected = pbh.curvature(pbh.LogNormal(sigma=0.5), 0.7)
    assert pbh.curvature(own.replace(sigma=0.5), 0.7) == pytest.approx(float(expected), abs=1e-8)


@pytest.mark.slow
def test_gradients_and_jit():
    def threshold(sigma, k_peak=1e13):
        return pbh.find_threshold(pbh.LogNormal(k_peak=k_peak, sigma=sigma))

    slope = (threshold(0.52).mu_c - threshold(0.48).mu_c) / 0.04
    assert jax.grad(lambda s: threshold(s).mu_c)(0.5) == pytest.approx(float(slope), rel=3e-3)
    power = jax.grad(lambda x: jnp.log(threshold(0.5, jnp.exp(x)).horizon_mass))(30.0)
    assert power == pytest.approx(-2, rel=1e-4)
    x = np.linspace(-3, 3, 61)
    table = pbh.Spectrum(np.exp(-2 * x**2) / np.cosh(x), k=np.exp(x))
    eager, traced = (f(table) for f in (pbh.find_threshold, jax.jit(pbh.find_threshold)))
    assert abs(eager.mu_c - traced.mu_c) < 2e-5 and 0 < traced.input_error < 1e-4


@pytest.mark.parametrize("width", [3e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("as_table", [False, True])
def test_a_spike_between_the_samples_keeps_its_power(width, as_table):
    def power(k, width):
        def bump(x, sigma):
            return jnp.exp(-((x / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))

        return 2 * bump(jnp.log(k), 0.5) + bump(jnp.log(k / 1.1), width)

    spectrum = pbh.Spectrum(power, k_min=1e-8, k_max=1e7, width=width)
    if as_table:
        k = np.exp(
            np.union1d(np.linspace(-4, 4, 400), np.log(1.1) + width * np.linspace(-6, 6, 61))
        )
        spectrum = pbh.Spectrum(np.asarray(power(k, width)), k=k)
    assert spectrum.weighted_modes()[1].sum() == pytest.approx(3, rel=2e-3)
