import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, special

import pbhjax as pbh
from benchmarks.reference import values as reference
from benchmarks.validation import abundances
from tests.near import near

pytestmark = pytest.mark.filterwarnings("ignore:f_PBH exceeds")
# With a whole law, nothing is simulated.
PEAKS = {"method": "peaks", "law": pbh.ScalingLaw(0.615, 1.0, 0.36)}
COMPACTION = {"method": "compaction", "law": pbh.ScalingLaw(0.28, 10.0, 0.36)}
COMPACTION["smoothing"] = "gaussian"
FITTED = "--profile log-normal --method peaks --threshold 0.615 --scaling-k 1 --gamma 0.36"


def test_a_single_wavenumber_agrees_with_its_closed_form():
    variance, k = 5e-3, 1.56e13

    def number(mu):
        x = mu / np.sqrt(variance)
        f = x * (x**2 - 3) * (special.erf(1.25**0.5 * x / 2**0.5) + special.erf(2.5**0.5 * x)) / 2
        return k**3 * (6 * np.pi) ** -1.5 * f * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi * variance)

    def total(power):
        return integrate.quad(lambda mu: number(mu) * (mu - 0.615) ** power, 0.615, 0.9)[0]

    found = pbh.abundance(pbh.LogNormal(variance, k, 0.0), **PEAKS)
    grams = 1.145e20 * 2.7437**2 * total(0.36)
    assert found.number_density == near(total(0), rel=1e-3)
    assert found.f_pbh == near(grams / 6.6223e43, rel=2e-3)
    assert found.mean_mass == near(grams / total(0) / 1.98841e33, rel=2e-3)
    log_m = np.log(found.masses)
    assert np.trapezoid(found.mass_function, log_m) == near(found.f_pbh, rel=1e-6)
    per_hole = np.trapezoid(found.mass_shares / found.masses, log_m)
    assert per_hole * found.mean_mass == near(1, rel=5e-3)


@pytest.mark.parametrize(
    ("smoothing", "law", "expected"),
    [("gaussian", (0.28, 10), 1.55906e-2), ("top-hat", (0.77, 4), 3.06630e-2)],
)
def test_a_fitted_law_reproduces_pbhstat(smoothing, law, expected):
    # The amplitudes are pbhstat 0.0.6's; `benchmarks.validation.abundances peer` runs it.
    found = pbh.required_amplitude(
        pbh.LogNormal(k_peak=1e6, sigma=1.0),
        method="compaction",
        smoothing=smoothing,
        law=pbh.ScalingLaw(*law, 0.36),
        cosmology=pbh.Cosmology(k_eq=0.01 * 0.315 / 0.31, M_eq=2.8e17, omega_dm=0.26),
    )
    assert found.amplitude == near(expected, rel=1e-4)


def test_the_non_gaussian_compaction_agrees_with_a_direct_integral():
    # One wavenumber: g_G and ζ_G are both proportional to the amplitude, so g is a quadratic in it.
    variance, fnl, x = 8e-3, 1.5, np.geomspace(0.5, 6, 2001)[:, None]
    mu, linear = np.linspace(-3, 3, 6001), 4 / 9 * x**2 * np.exp(-(x**2) / 4)
    g = linear * mu * (1 + 1.2 * fnl * mu * np.sinc(x / np.pi))
    rising = (1 + 2.4 * fnl * mu * np.sinc(x / np.pi) > 0) & (mu > 0)
    masses = 10 * np.maximum(g - 0.28, 0) ** 0.36 * rising * 1.145e20 * x**2
    weights = np.exp(-(mu**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    density = 2 * 3 / (4 * np.pi) * (1.56e13 / x) ** 3 * masses * weights
    expected = np.trapezoid(np.trapezoid(density, mu), np.log(x[:, 0])) / 6.6223e43
    found = pbh.abundance(pbh.LogNormal(variance, sigma=0.0, fnl=fnl), **COMPACTION)
    assert found.f_pbh == near(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("options", [PEAKS, COMPACTION], ids=["peaks", "compaction"])
def test_a_tiny_abundance_is_a_number_with_a_gradient(options):
    def ln_f(amplitude):
        return pbh.abundance(pbh.LogNormal(amplitude), **options).ln_f_pbh

    amplitude = float(pbh.required_amplitude(pbh.LogNormal(), f_pbh=1e-300, **options).amplitude)
    value, slope = jax.value_and_grad(ln_f)(amplitude)
    assert value == near(np.log(1e-300), abs=1e-3)
    rise = ln_f(1.001 * amplitude) - ln_f(0.999 * amplitude)
    assert slope * 0.002 * amplitude == near(rise, rel=1e-3)


def test_the_required_amplitude_has_a_gradient():
    def amplitude(sigma):
        return pbh.required_amplitude(pbh.LogNormal(sigma=sigma), **COMPACTION).amplitude

    rise = amplitude(0.51) - amplitude(0.49)
    assert jax.grad(amplitude)(0.5) == near(rise / 0.02, rel=1e-3)


def test_a_table_a_unit_and_a_cosmology_change_only_what_they_should():
    x, formula = (
        np.linspace(-4, 4, 200),
        pbh.abundance(pbh.LogNormal(0.01, sigma=0.5), **COMPACTION),
    )
    power = 0.01 * np.exp(-2 * x**2) / np.sqrt(np.pi / 2)
    table = pbh.abundance(pbh.Spectrum(power, k=1.56e7 * np.exp(x), k_unit="1/pc"), **COMPACTION)
    assert abs(table.ln_f_pbh - formula.ln_f_pbh) < 1e-4 and 0 < table.input_error < 1e-3
    world = pbh.Cosmology(omega_dm_h2=0.24, t_cmb=2 * 2.7255)
    other = pbh.abundance(pbh.LogNormal(0.01, 3.12e13, 0.5), cosmology=world, **COMPACTION)
    assert other.f_pbh == near(4 * formula.f_pbh, rel=1e-4)
    assert other.mean_mass == near(formula.mean_mass, rel=1e-4)


def test_bad_input_names_its_cause():
    k, normal = np.geomspace(1e10, 1e13, 50), pbh.LogNormal()
    for spectrum, options, cause in [
        (pbh.Spectrum(np.exp(-(np.log(k / 1e12) ** 2)), k=k), PEAKS, "physical unit"),
        (pbh.Spectrum(k / 1e15, k=k, k_unit="1/Mpc"), COMPACTION, "table's edge"),
        (pbh.LogNormal(sigma=1.0), PEAKS, "too broad"),
        (pbh.LogNormal(sigma=2.0), PEAKS, "too broad"),
        (abundances.flat(1e9, 1e15), PEAKS, "too broad"),
        (pbh.Exponential(), PEAKS, "needs a power spectrum"),
        (normal, {"method": "peak"}, "peaks"),
        (normal, {"law": pbh.ScalingLaw(0.6)}, "fitted threshold"),
        (normal, {"smoothing": "gaussian"}, "compaction"),
        (normal, PEAKS | {"f_pbh": 0}, "positive"),
    ]:
        with pytest.raises(pbh.InputError, match=cause):
            pbh.abundance(spectrum, **options)
    with pytest.raises(pbh.InputError, match="jit or vmap"):
        jax.jit(lambda a: pbh.abundance(pbh.LogNormal(a)).f_pbh)(5e-3)
    with pytest.warns(UserWarning, match="exceeds 1"):
        pbh.abundance(normal, **PEAKS)


@pytest.mark.parametrize("options", [PEAKS, COMPACTION], ids=["peaks", "compaction"])
def test_a_fitted_law_runs_under_jit_and_vmap(options):
    def numbers(sigma):
        found = pbh.abundance(pbh.LogNormal(sigma=sigma), f_pbh=0.1, **options)
        return found.amplitude, found.mean_mass, found.status

    traced = jax.jit(jax.vmap(numbers))(np.array([0.05, 0.15, 1.0]))
    assert [column[1] for column in traced] == near(numbers(0.15), rel=1e-6)
    # What an eager call refuses is NaN there, with a status.
    refused = options is PEAKS
    assert np.isnan(traced[0][2]) == refused == (traced[2][2] == pbh.Status.INVALID_INPUT)


@pytest.mark.parametrize("amplitude", [1e-6, 1e-20, 1e-200])
@pytest.mark.filterwarnings("ignore:.*evaporated")
def test_a_vanishing_amplitude_follows_the_limits_of_rare_peaks(amplitude):
    # The excess over the threshold is then exponential, with the mean amplitude/threshold.
    found = pbh.abundance(pbh.LogNormal(amplitude, sigma=0.0), **PEAKS)
    horizon = 1.145e20 * 2.7437**2 / 1.98841e33
    assert found.mean_mass == near(
        horizon * special.gamma(1.36) * (amplitude / 0.615) ** 0.36, rel=3e-3
    )
    assert found.ln_f_pbh == near(-(0.615**2) / (2 * amplitude), rel=5e-4)


def test_what_is_no_dark_matter_or_is_not_counted_is_warned_of():
    with pytest.warns(UserWarning, match="100% .* evaporated"):
        assert pbh.abundance(pbh.LogNormal(4e-3, 1e19), **PEAKS).evaporated == 1
    with pytest.warns(UserWarning, match="evaporated"):
        part = pbh.abundance(pbh.LogNormal(4e-3, 1e16), **PEAKS)
    light = part.mass_shares * (part.masses < 5e14 / 1.98841e33)
    assert 0.05 < part.evaporated == near(np.trapezoid(light, np.log(part.masses)), abs=0.01)
    with pytest.warns(UserWarning) as said:
        assert pbh.abundance(pbh.LogNormal(k_peak=0.05), **PEAKS).status == pbh.Status.OK
    assert any("equality" in str(warning.message) for warning in said)
    with pytest.warns(UserWarning, match="vacuum bubbles"):
        pbh.abundance(
            pbh.LogNormal(4e-3, log_ng=1.61), method="peaks", law=pbh.ScalingLaw(0.62, 1, 0.36)
        )
    k = np.geomspace(1e8, 1e13, 200)
    power = np.asarray(
        pbh.LogNormal(9e-3, 1e9, 0.5).power(k) + pbh.LogNormal(8e-3, 1e13, 0.5).power(k)
    )
    with pytest.warns(UserWarning, match="table ends at k = 1e.13"):
        pbh.abundance(
            pbh.Spectrum(power * (1 + 0 * k), k=k, k_unit="1/Mpc").scaled(2.0), **COMPACTION
        )


def test_the_rescaled_spectrum_is_what_was_counted(tmp_path):
    k = np.geomspace(1e11, 1e15, 120)
    table = pbh.Spectrum(np.asarray(pbh.LogNormal(1.0, sigma=0.5).power(k)), k=k, k_unit="1/Mpc")
    found = pbh.abundance(table.shifted(2.0), f_pbh=0.5, **COMPACTION)
    pbh.save(tmp_path / "a.h5", found)
    for spectrum in found.spectrum, found.profile, pbh.load(tmp_path / "a.h5").spectrum:
        assert pbh.abundance(spectrum, **COMPACTION).f_pbh == near(0.5, rel=1e-5)


def test_a_call_that_runs_out_of_time_says_so():
    spectrum = pbh.LogNormal(sigma=0.37)
    found = (
        pbh.abundance(spectrum, time_limit=1e-6),
        pbh.likeliest_profile(spectrum, time_limit=1e-6),
    )
    assert all(each.status == pbh.Status.TIME_LIMIT for each in found)
    assert np.isnan([found[0].ln_f_pbh, found[1].nu]).all()


def test_an_unresolved_collapse_gives_no_abundance(tmp_path):
    options = {"method": "peaks", "settings": pbh.Settings(32)}
    with pytest.raises(pbh.UnresolvedError, match="raise Settings") as caught:
        pbh.abundance(pbh.LogNormal(), **options)
    pbh.save(tmp_path / "a.h5", caught.value.result)
    assert pbh.load(tmp_path / "a.h5").summary()["f_pbh"] is None


def test_a_bound_counts_its_lowest_branch_and_nothing_beyond_its_ends(tmp_path):
    hook = pbh.Bound([1, 100, 10, 1000], [1.0, 1e-2, 1e-4, 1e-4])
    assert hook.at([0.5, 10**0.5, 50, 2000]) == near([np.inf, 10**-0.5, 1e-4, np.inf], rel=1e-9)
    found = pbh.abundance(pbh.LogNormal(), **PEAKS)
    # For f_max ∝ M, the limit is f_max at the mean mass.
    np.savetxt(tmp_path / "a.txt", [[2e13, 1e-9], [2e27, 1e5]], header="M[g] f_max")
    expected = 1e-9 * found.mean_mass * 1.98841e33 / 2e13
    assert found.allowed(pbh.read_bound(tmp_path / "a.txt")) == near(expected, rel=5e-3)
    assert found.allowed(hook) == np.inf
    np.savetxt(tmp_path / "a.txt", [[2e13, 1e-9], [2e27, 1e5]])
    with pytest.raises(pbh.InputError, match="look like grams"):
        pbh.read_bound(tmp_path / "a.txt")


@pytest.mark.slow
def test_the_command_its_file_its_plot_and_its_scan(command):
    np.savetxt("flat.txt", [[1e-20, 0.01], [1e-6, 0.01]])
    status, out, _ = command(
        f"abundance {FITTED} --sigma 0 --f-pbh 1 --bounds flat.txt --json --out a.h5"
    )
    result = json.loads(out)
    assert status == 0 and result["amplitude"] == near(5.3203e-3, abs=5e-6)
    assert (
        result["bounds"] == {"flat": near(0.01, rel=1e-6)} and pbh.load("a.h5").summary() == result
    )
    assert command("plot a.h5 --out a.png")[0] == 0 and Path("a.png").stat().st_size > 1000

    Path("a.toml").write_text('task = "abundance"\n[sweep]\namplitude = [5e-3, 5.02e-3]')
    assert command(f"scan a.toml {FITTED} --out s.h5")[0] == 0
    gradient = json.loads(command(f"abundance {FITTED} --amplitude 5.01e-3 --grad --json")[1])
    rise = np.diff(pbh.load("s.h5")["ln_f_pbh"])[0]
    assert gradient["gradient"]["amplitude"] == near(rise / 2e-5, rel=1e-3)

    # f_PBH is proportional to k_peak, so a larger one needs less amplitude.
    pinned = json.loads(command(f"abundance {FITTED} --f-pbh 1 --grad --json --csv m.csv")[1])
    slope = jax.grad(lambda a: pbh.abundance(pbh.LogNormal(a), **PEAKS).ln_f_pbh)(
        pinned["amplitude"]
    )
    assert pinned["gradient_of"] == "amplitude" and "amplitude" not in pinned["gradient"]
    assert pinned["gradient"]["k_peak"] * 1.56e13 == near(-1 / slope, rel=1e-3)
    assert Path("m.csv").read_text().startswith("M [Msun],df/dlnM [1],dn/dlnM [1/Mpc^3]")
    masses, shares, numbers, errors = np.loadtxt("m.csv", delimiter=",", skiprows=1).T
    assert errors == near(np.full(len(masses), pinned["error"]), rel=1e-9)
    assert np.trapezoid(shares, np.log(masses)) == near(1, rel=1e-5)
    assert np.trapezoid(numbers, np.log(masses)) == near(pinned["number_density"], rel=2e-3)


@pytest.mark.parametrize(("kappa", "mu_c", "r_m"), reference.PEAK_FAMILY[::2])
@pytest.mark.slow
def test_the_family_of_peaks(kappa, mu_c, r_m):
    assert abundances.peak_member(kappa) == near((mu_c, r_m), abs=1.3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "law", "expected", "uncertainty"), reference.AMPLITUDES)
def test_reference_amplitudes(sigma, law, expected, uncertainty):
    found = pbh.required_amplitude(pbh.LogNormal(sigma=sigma), method="peaks", law=law)
    error = found.amplitude * found.error / found.factor
    assert abs(found.amplitude - expected) <= error + uncertainty and error < 2e-5


@pytest.mark.slow
def test_simulated_peaks_serve_every_amplitude_and_agree_with_the_likeliest_profile():
    found, said = pbh.abundance(pbh.LogNormal(), method="peaks"), []
    assert abs(np.log(found.number_density) - reference.LOG_NUMBER) < 0.02 + found.error < 0.12
    peaks = pbh.required_amplitude(pbh.LogNormal(1e-3), method="peaks", progress=said.append)
    assert not said
    assert pbh.required_amplitude(pbh.LogNormal()).amplitude == near(peaks.amplitude, rel=0.01)


@pytest.mark.slow
def test_a_gradient_through_the_collapse():
    def ln_f(t):
        spectrum = pbh.LogNormal(0.01, sigma=0.5 + t, fnl=0.3 - t)
        return pbh.abundance(spectrum, method="compaction").ln_f_pbh

    assert jax.grad(ln_f)(0.0) == near((ln_f(0.02) - ln_f(-0.02)) / 0.04, rel=0.01)


@pytest.mark.slow
def test_a_fitted_threshold_has_a_gradient_beside_simulated_masses():
    def ln_f(threshold):
        law = pbh.ScalingLaw(threshold)
        return pbh.abundance(pbh.LogNormal(0.01, sigma=0.5), method="compaction", law=law).ln_f_pbh

    assert jax.grad(ln_f)(0.77) == near((ln_f(0.772) - ln_f(0.768)) / 0.004, rel=2e-3)


@pytest.mark.slow
def test_the_qcd_crossover_makes_a_peak_and_constant_g_makes_none():
    spectrum = abundances.flat(5e5, 3e7)
    found = pbh.abundance(spectrum, pbh.StandardModel(), method="compaction", f_pbh=0.01, tol=0.3)
    assert 0.5 < found.masses[found.mass_function.argmax()] < 2.5 and 0 < found.input_error < 0.3

    constant = pbh.Thermal(np.geomspace(1e3, 1e9, 16), [106.75] * 16, [106.75] * 16)
    table, radiation = (
        pbh.abundance(pbh.LogNormal(0.01, sigma=0.5), fluid, method="compaction")
        for fluid in (constant, None)
    )
    assert abs(table.ln_f_pbh - radiation.ln_f_pbh) < radiation.error
    assert table.mean_mass == near(radiation.mean_mass, rel=3e-3)


@pytest.mark.slow
def test_two_distant_peaks_add_up_in_the_compaction():
    parts = [pbh.LogNormal(6.0e-3, 1e14, 0.3), pbh.LogNormal(6.6e-3, 1e12, 0.3)]
    both = pbh.Spectrum(
        lambda k: sum(part.power(k) for part in parts), k_min=1e11, k_max=1e15, k_unit="1/Mpc"
    )
    whole, *each = (pbh.abundance(spectrum, method="compaction") for spectrum in (both, *parts))
    assert abs(whole.ln_f_pbh - np.logaddexp(*(found.ln_f_pbh for found in each))) < whole.error
