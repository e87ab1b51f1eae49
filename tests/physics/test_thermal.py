"""Thermal tables in the forms that people have, against one crossover that is known exactly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from benchmarks.reference.values import CROSSOVER, crossover
from pbhjax.physics.matter import saikawa_shirai

T, G_RHO, G_S = crossover(200)
E = np.pi**2 / 30 * G_RHO
P = 2 * np.pi**2 / 45 * G_S - E
FORMS = {
    "T[GeV] g_rho g_s": [np.append(0, T), np.append(17, G_RHO), np.append(17, G_S)],
    "1. T [GeV]  2. g_*rho  3. g_*rho (err.)  4. g_*s  5. g_*s (err.)": [T, G_RHO, T, G_S, T],
    "log10(T/MeV) h_eff g_eff": [np.log10(1e3 * T), G_S, G_RHO],
    "T[K] g_rho g_s": [T / 8.617333262e-14, G_RHO, G_S],
    "T[MeV] p/T^4 e/T^4": [1e3 * T, P, E],
    "T(MeV) (e-3p)/T^4 p/T^4": [1e3 * T, E - 3 * P, P],
    "T_GeV s/T^3 e/T^4": [T, E + P, E],
    "rho[GeV^4] w": [E * T**4, P / E],
    "p[MeV/fm^3] e[MeV/fm^3]": [x * T**4 * 1e3 / 0.1973269804**3 for x in (P, E)],
}


def threshold(fluid, tol=1e-4):
    return pbh.find_threshold(pbh.Exponential(), fluid, tol=tol)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("header", FORMS)
def test_each_form_gives_the_exact_fluid(tmp_path, header):
    np.savetxt(tmp_path / "g.dat", np.column_stack(FORMS[header]), header=header)
    row = 90
    solar = 1.220890e19**3 / 1.11542e57 * np.sqrt(3 / (32 * np.pi * E[row] * T[row] ** 4))
    fluid = pbh.read_thermal(tmp_path / "g.dat", solar)
    d = np.log(G_S * T**3 / (G_S * T**3)[row])
    matter = fluid.law().matter(jnp.zeros(()), d)
    np.testing.assert_allclose(matter.p / matter.rho, P / E, atol=1e-6)
    np.testing.assert_allclose(matter.log_lapse, np.log(T[row] / T), atol=1e-5)


def test_tables_that_cannot_be_what_they_are_taken_for(tmp_path):
    path = tmp_path / "g.dat"
    np.savetxt(path, np.c_[T, G_RHO, G_S], header="T[GeV] g_rho g_s")
    with pytest.raises(pbh.InputError, match="chosen as g_rho, but is headed 'g_s'"):
        pbh.read_thermal(path, 1.0, columns=[1, 3, 2])
    with pytest.raises(pbh.InputError, match="swapped"):
        pbh.Thermal(T, G_S, G_RHO, 1.0)
    with pytest.warns(match="breaks dρ = T ds"):
        pbh.Thermal(T, G_RHO, G_RHO, 1.0)
    np.savetxt(path, np.c_[T, P - 1.7, E - 5.1], header="T[GeV] p/T^4 e/T^4")
    with pytest.warns(match="only QCD"):
        pbh.read_thermal(path, 1.0)
    np.savetxt(path, np.c_[E * T**4, 0 * E + 0.2], header="rho[GeV^4] w")
    with pytest.raises(pbh.InputError, match="does not say when a scale enters"):
        pbh.find_threshold(pbh.LogNormal(k_peak=2e6), pbh.read_thermal(path))


def test_the_thermal_law_is_consistent():
    law, n = pbh.StandardModel(1.0).law(), jnp.array(0.3)
    d = jnp.linspace(-2, 4, 9)
    matter, slopes = jax.jvp(lambda d: law.matter(n, d), (d,), (jnp.ones(9),))
    np.testing.assert_allclose(slopes.rho, matter.rho + matter.p, rtol=1e-9)
    np.testing.assert_allclose(slopes.p / slopes.rho, matter.sound_speed**2, rtol=1e-9)
    np.testing.assert_allclose(slopes.log_lapse, -(matter.sound_speed**2), rtol=1e-9)
    pace = jax.grad(law.time)
    assert pace(n) * law.hubble(n) == pytest.approx(float(pace(0.0)), rel=1e-5)
    assert law.efolds(law.time(n)) == pytest.approx(0.3, abs=1e-12)
    # The lattice rows themselves, at 158 MeV.
    rho = np.pi**2 / 30 * 29.84 * 10 ** (4 * 2.2 - 12)
    solar = 1.220890e19**3 / 1.11542e57 * np.sqrt(3 / (32 * np.pi * rho))
    at_row = pbh.StandardModel(solar, plasma="borsanyi")
    assert at_row.law().background(jnp.zeros(())).w == pytest.approx(4 / 3.22734 - 1, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("mass", "expected", "uncertainty"), CROSSOVER)
def test_a_smooth_table_is_followed_without_bias(mass, expected, uncertainty):
    found = threshold(pbh.Thermal(*crossover(400), mass), tol=2e-5)
    assert abs(found.mu_c - expected) <= found.error + uncertainty
    assert found.error + found.input_error < 5e-5 and found.horizon_mass == mass


@pytest.mark.parametrize(
    ("rows", "digits", "most"), [(60, 12, 1e-3), (30, 12, 2e-2), (400, 4, 1e-3)]
)
def test_input_error_covers_spacing_and_rounding(rows, digits, most):
    table = [[float(f"{x:.{digits}g}") for x in column] for column in crossover(rows)]
    mass, expected, _ = CROSSOVER[1]
    found = threshold(pbh.Thermal(*table, mass), tol=2e-5)
    assert abs(found.mu_c - expected) <= found.error + found.input_error
    assert 1e-5 < found.input_error < most


@pytest.mark.slow
def test_input_error_covers_noise_and_a_table_that_ends_early():
    mass, expected, _ = CROSSOVER[1]
    noise = 1 + 1e-3 * np.random.default_rng(5).normal(size=(2, len(T)))
    noisy = threshold(pbh.Thermal(T, *(noise * [G_RHO, G_S]), mass))
    assert abs(noisy.mu_c - expected) <= noisy.error + noisy.input_error < 1e-2
    with pytest.warns(match="reaches outside the thermal table"):
        short = threshold(pbh.Thermal(*(column[T > 0.25] for column in (T, G_RHO, G_S)), mass))
    assert 1e-3 < abs(short.mu_c - expected) <= short.input_error


def test_the_built_in_plasma_obeys_thermodynamics_and_agrees_with_the_lattice():
    T, g_rho, g_s = saikawa_shirai.columns().values()
    log_rho, log_entropy = np.log(g_rho * T**4), np.log(g_s * T**3)
    slope = np.gradient(log_rho, log_entropy, edge_order=2)
    np.testing.assert_allclose(slope, 4 * g_s / (3 * g_rho), atol=2e-5)
    # Borsanyi et al. are a calculation of their own, whose table lies 5% above the other at 1 GeV.
    smooth, lattice = pbh.StandardModel(), pbh.StandardModel(plasma="borsanyi")
    assert smooth.T == pytest.approx(lattice.T) and lattice.g_rho[7] == 29.84
    assert smooth.g_rho == pytest.approx(lattice.g_rho, rel=0.06)
    assert smooth.g_s == pytest.approx(lattice.g_s, rel=0.06)
    with pytest.raises(pbh.InputError, match="plasma"):
        pbh.StandardModel(plasma="lattice")


# From every tenth row of Saikawa and Shirai's own table, read as any other.
@pytest.mark.parametrize(
    ("mass", "expected", "uncertainty"),
    [(0.1, 0.7783, 6e-4), (1, 0.6930, 1.4e-3), (10, 0.7562, 4e-4)],
)
def test_the_built_in_plasma_gives_its_tables_thresholds(mass, expected, uncertainty):
    found = threshold(pbh.StandardModel(mass))
    assert abs(found.mu_c - expected) < min(uncertainty, found.error + found.input_error)
    assert found.input_error < 3e-3


def test_the_sixteen_rows_cover_finer_tables():
    # Saikawa and Shirai's tables of 2018 and 2020 give 0.693.
    found = threshold(pbh.StandardModel(1.0, plasma="borsanyi"))
    assert abs(found.mu_c - 0.693) < min(found.input_error, 0.0069) and found.input_error < 0.02
    with pytest.warns(match="below 1 MeV"), pytest.warns(match="outside the thermal table"):
        threshold(pbh.StandardModel(1e4))


@pytest.mark.slow
def test_a_spectrums_scale_sets_the_epoch():
    spectrum = pbh.LogNormal(k_peak=2e6, sigma=0.5)
    found = pbh.find_threshold(spectrum, pbh.Thermal(T, G_RHO, G_S), tol=1e-4)
    # k = aH from entropy conservation, row by row.
    hubble = np.sqrt(8 * np.pi / 3 * E) * T**2 / 1.220890e19
    k = (3.931 / G_S) ** (1 / 3) * 2.34865e-13 / T * hubble * 1.56374e38
    solar = 1.220890e19**2 / (2 * hubble) / 1.11542e57
    expected = np.exp(np.interp(-np.log(found.r_m), np.log(k), np.log(solar)))
    assert found.horizon_mass == pytest.approx(expected, rel=1e-3)
    fixed = pbh.find_threshold(spectrum, pbh.Thermal(T, G_RHO, G_S, expected), tol=1e-4)
    assert abs(found.mu_c - fixed.mu_c) < 1e-4 and found.mu_c < 0.834434 - 0.02
    with pytest.warns(match="but the given horizon_mass of 0.03 is used"):
        other = pbh.find_threshold(spectrum, pbh.Thermal(T, G_RHO, G_S, 0.03), tol=1e-4)
    assert other.horizon_mass == 0.03 and other.mu_c > 0.82


@pytest.mark.slow
def test_constant_degrees_of_freedom_are_radiation():
    fluid = pbh.Thermal(np.geomspace(1e-4, 1e2, 16), [50] * 16, [50] * 16, 1.0)
    found, hole = threshold(fluid, tol=1e-5), pbh.final_mass(pbh.Exponential(), fluid)
    assert abs(found.mu_c - 0.7958317) < found.error and found.input_error < 1e-9
    assert hole.mass_solar == pytest.approx(3.9652, rel=3e-4) and hole.input_error < 1e-6
