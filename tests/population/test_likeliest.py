import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import pbhjax as pbh
from benchmarks.reference import values as reference
from benchmarks.validation import abundances
from pbhjax.population.descent.pins import Planes
from tests.near import near


def test_the_closest_point_agrees_with_a_general_optimiser():
    chance = np.random.default_rng(0)
    rows, offsets, point = chance.normal(size=(5, 6)), chance.normal(size=5), chance.normal(size=6)
    conditions = [
        {"type": kind, "fun": lambda a, part=part: (rows @ a - offsets)[part]}
        for kind, part in (("eq", slice(2)), ("ineq", slice(2, None)))
    ]
    expected = minimize(
        lambda a: np.sum((a - point) ** 2), point, constraints=conditions, tol=1e-12
    )
    assert Planes(rows, offsets, 2).closest(point) == near(expected.x, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "expected", "uncertainty"), reference.LIKELIEST)
def test_reference_optima(sigma, expected, uncertainty):
    spectrum = pbh.LogNormal(4.0, sigma=sigma)
    best = pbh.likeliest_profile(spectrum)
    assert (
        abs(2 * best.nu - expected) <= 2 * best.error + uncertainty and best.error < 1e-3 * best.nu
    )
    assert 2 * best.nu < pbh.find_threshold(spectrum, tol=1e-4).mu_c + 2 * best.error
    # The window gives back ν and the profile's height, and the profile is at its threshold.
    x = np.log(best.k / 1.56e13)
    power = 4 * np.exp(-((x / sigma) ** 2) / 2) / (np.sqrt(2 * np.pi) * sigma)
    assert np.trapezoid(power * best.window**2, x) == near(best.nu**2, rel=1e-3)
    assert np.trapezoid(power * best.window, x) == near(best.mu_c, rel=2e-3)
    assert pbh.find_threshold(best.profile, tol=2e-4).mu_c == near(best.mu_c, abs=3e-4)


@pytest.mark.slow
def test_the_command_its_file_and_its_plot(command):
    status, out, _ = command(
        "likeliest --profile log-normal --amplitude 1 --sigma 0 --json --out a.h5"
    )
    assert status == 0 and json.loads(out)["nu"] == near(0.60473, abs=2e-4)
    best = pbh.load("a.h5")
    assert best.summary() == json.loads(out)
    r = np.linspace(0.1, 5, 20)
    sinc = best.mu_c * np.sinc(2.7437 * r / np.pi)
    assert np.asarray(pbh.curvature(best.profile, r)) == near(sinc, abs=1e-3)
    assert command("plot a.h5 --out a.png")[0] == 0 and Path("a.png").stat().st_size > 1000


@pytest.mark.slow
def test_a_radius_that_the_spectrum_cannot_make_is_unresolved():
    best = pbh.likeliest_profile(pbh.LogNormal(sigma=0.0), radius=1e-12, throw=False)
    assert np.isnan(best.nu) and "too little power" in best.summary()["reason"]


@pytest.mark.slow
def test_derivatives_agree_with_differences():
    def nu(sigma, fnl):
        return pbh.likeliest_profile(pbh.LogNormal(1.0, sigma=sigma, fnl=fnl), tol=3e-4).nu

    by_sigma, by_fnl = jax.grad(nu, (0, 1))(0.8, 0.5)
    assert by_sigma == near((nu(0.9, 0.5) - nu(0.7, 0.5)) / 0.2, rel=0.01)
    assert by_fnl == near((nu(0.8, 0.6) - nu(0.8, 0.4)) / 0.2, rel=0.015)


@pytest.mark.slow
def test_each_peak_of_a_spectrum_has_its_optimum():
    def power(k):
        bumps = jnp.exp(-2 * jnp.log(k) ** 2) + 0.81 * jnp.exp(-2 * jnp.log(k / 1e3) ** 2)
        return bumps / np.sqrt(np.pi / 2)

    both = pbh.likeliest_profile(pbh.Spectrum(power, k_min=0.01, k_max=1e5))
    one = pbh.likeliest_profile(pbh.LogNormal(1.0, 1.0, 0.5))
    assert both.optima[:, 0] == near(one.nu / np.array([1, 0.9]), rel=1e-3)
    assert both.optima[:, 1] == near(one.r_m / np.array([1, 1e3]), rel=0.03)


@pytest.mark.slow
def test_a_radius_is_held_and_costs_significance():
    spectrum = pbh.LogNormal(1.0, 1.0, 1.0)
    free = pbh.likeliest_profile(spectrum)
    for share in 0.5, 2.0:
        held = pbh.likeliest_profile(spectrum, radius=share * free.r_m)
        assert held.r_m == near(share * free.r_m, rel=1e-3) and held.nu > 1.03 * free.nu


@pytest.mark.slow
def test_a_flat_spectrum_has_no_scale():
    spectrum = abundances.flat(1e9, 1e15)
    one, other = (pbh.likeliest_profile(spectrum, radius=r) for r in (1e-11, 2e-13))
    assert abs(one.nu - other.nu) < one.error
    found = pbh.abundance(spectrum)
    scaled = (found.mass_function * found.masses**0.5)[
        (found.masses > 1e-13) & (found.masses < 1e-7)
    ]
    assert scaled == near(scaled.mean(), rel=0.05)
