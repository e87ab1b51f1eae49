"""The default method, with its simulations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from benchmarks.reference import full_descent
from benchmarks.reference import values as reference
from benchmarks.validation import random_spectra
from tests.near import near

pytestmark = pytest.mark.filterwarnings(
    "ignore:f_PBH exceeds", "ignore:the horizon mass takes", "ignore:.*evaporated"
)


def agrees(found, expected, uncertainty):
    return abs(found.ln_f_pbh - expected) < found.error + uncertainty + reference.PREFACTOR


@pytest.mark.slow
def test_a_simulated_abundance_serves_every_amplitude_and_scale():
    said, spectrum = [], pbh.LogNormal(8e-3, sigma=0.5)
    pbh.forget()
    found = pbh.abundance(spectrum, progress=said.append)
    assert agrees(found, -1.727, 0.03) and found.error < 0.1 and found.evaporated < 1e-8
    assert any("simulating" in text for text in said) and all("left" in text for text in said)
    low = found.masses < 1e-3 * found.mean_mass
    slopes = np.gradient(np.log(found.mass_function), np.log(found.masses))[low]
    assert slopes == near(np.full(low.sum(), 3.81), abs=0.02)

    said.clear()
    moved = pbh.abundance(spectrum.shifted(1e-2), progress=said.append)
    rescaled = pbh.abundance(spectrum.shifted(30), f_pbh=1e-6, progress=said.append)
    assert not any("simulating" in text for text in said)
    assert moved.ln_f_pbh - found.ln_f_pbh == near(np.log(1e-2), abs=1e-4)
    assert moved.mean_mass == near(1e4 * found.mean_mass, rel=1e-4)
    assert pbh.abundance(rescaled.spectrum).f_pbh == near(1e-6, rel=1e-5)


@pytest.mark.slow
def test_the_gradient_of_a_simulated_abundance():
    def ln_f(p):
        spectrum = pbh.LogNormal(5.5e-3 * jnp.exp(p[1]), 1.56e13 * jnp.exp(p[2]), p[0])
        return pbh.abundance(spectrum, law=pbh.ScalingLaw(K=4, gamma=0.36)).ln_f_pbh

    slopes = jax.grad(ln_f)(np.array([0.2, 0.0, 0.0]))
    assert np.all(np.abs(slopes - np.array(reference.SLOPES)) < [0.7, 0.1, 1e-3])


@pytest.mark.slow
@pytest.mark.parametrize("row", [0, 3, 4, 5])
def test_reference_abundances(row):
    spectrum, fluid, expected, uncertainty = reference.abundances()[row]
    assert agrees(pbh.abundance(spectrum, fluid), expected, uncertainty)


@pytest.mark.slow
def test_a_narrow_and_a_broad_peak_in_one_table_add_up():
    parts = [pbh.LogNormal(5e-3, 1e12, 0.1), pbh.LogNormal(9.6e-3, 1e8, 0.5)]
    k = np.geomspace(1e6, 1e13, 2000)
    both = pbh.Spectrum(2e-9 + np.asarray(sum(p.power(k) for p in parts)), k=k, k_unit="1/Mpc")
    whole, *each = (pbh.abundance(spectrum) for spectrum in (both, *parts))
    assert abs(each[0].ln_f_pbh - each[1].ln_f_pbh) < 4
    assert abs(whole.ln_f_pbh - np.logaddexp(*(found.ln_f_pbh for found in each))) < whole.error


@pytest.mark.slow
def test_the_error_covers_oscillations_as_wide_as_a_window():
    spectrum = random_spectra.draw(random_spectra.SEED, 2)[0]
    loose = pbh.abundance(spectrum, f_pbh=1e-3)
    fine = pbh.abundance(loose.spectrum, tol=0.04, throw=False)
    assert abs(fine.ln_f_pbh - loose.ln_f_pbh) < loose.error


@pytest.mark.slow
def test_the_longest_modes_help_a_broad_non_gaussian_spectrum_to_collapse():
    # They add about 1 to ln f_PBH of such a spectrum, and each method has its own basis for them.
    descended = full_descent.abundance(pbh.LogNormal(sigma=1.1, log_ng=1.5), f_pbh=1e-3)
    found = pbh.abundance(descended.spectrum)
    assert abs(found.ln_f_pbh - descended.ln_f_pbh) < found.error + descended.error


@pytest.mark.slow
def test_collapses_near_a_pole_resolve():
    assert pbh.abundance(pbh.LogNormal(sigma=0.5, log_ng=3.0), f_pbh=1e-3).error < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("log_ng, pole", [(3.5, "0.286"), (4.0, "0.25")])
def test_a_pole_that_leaves_no_room_for_a_collapse_is_named(log_ng, pole):
    with pytest.raises(pbh.UnresolvedError, match=f"pole .* = {pole}, .* Vacuum bubbles"):
        pbh.abundance(pbh.LogNormal(sigma=0.5, log_ng=log_ng), f_pbh=1e-3)


@pytest.mark.slow
def test_a_bound_on_a_negligible_population_rests_on_simulations():
    main, minor = pbh.LogNormal(8e-3, sigma=0.5), pbh.LogNormal(3e-3, 1e16, 0.1)
    k = np.geomspace(1e11, 1e17, 2000)
    both = pbh.Spectrum(np.asarray(main.power(k) + minor.power(k)) + 1e-9, k=k, k_unit="1/Mpc")
    bound = pbh.Bound([1e-19, 1e-17], [1e-12, 1e-12])
    whole, alone = pbh.abundance(both, bounds=[bound]), pbh.abundance(minor)
    assert alone.f_pbh < 1e-6 * whole.f_pbh
    pressed = [found.f_pbh / found.allowed(bound) for found in (whole, alone)]
    assert pressed[0] == near(pressed[1], rel=0.3)
