"""Emulators. All but the slow tests rest on a stored one, or on a model that is not simulated."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from pbhjax.numerics import regression
from pbhjax.numerics.regression import Noise, Term
from pbhjax.population.count import report
from pbhjax.population.count.collapse_model import MASS_STEPS, MassLaw
from pbhjax.population.count.count import count, tabulate
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.emulator import box, points
from pbhjax.population.model import simulations
from tests.near import near
from tests.paths import DATA, ROOT

pytestmark = pytest.mark.filterwarnings("ignore:f_PBH exceeds")
STORED = DATA / "format_3" / "emulator.h5"
BOX = {"sigma": (0.1, 2.0), "fnl": (0.0, 1.0)}
LENSING = pbh.Bound([1e-13, 3e-12, 1e-9], [1.0, 1e-2, 1e-3], "lensing")


@pytest.fixture(scope="module")
def fast():
    return pbh.load(STORED)


@pytest.mark.parametrize(
    "spectrum, expected",
    [
        (pbh.LogNormal(5e-3, 1e12, 0.1), -4.365),
        (pbh.LogNormal(5.5e-3, sigma=0.2), -1.703),
        (pbh.LogNormal(8e-3, sigma=0.5), -1.727),
    ],
)
def test_a_stored_emulator_gives_the_descents_abundances(fast, spectrum, expected):
    found = fast(spectrum)
    assert found.status == pbh.Status.OK and abs(found.ln_f_pbh - expected) < found.error < 0.3
    log_masses, values = np.log(found.masses), np.asarray(found.mass_function)
    assert np.trapezoid(values, log_masses) == near(found.f_pbh, rel=1e-6)
    number = np.trapezoid(values / np.exp(log_masses), log_masses)
    assert found.f_pbh / number == near(found.mean_mass, rel=2e-3)
    light = np.asarray(found.masses < 1e-2 * found.mean_mass)
    slopes = np.gradient(np.log(values[light]), log_masses[light])
    assert slopes == near(np.full(light.sum(), 3.81), abs=0.06)


@pytest.mark.slow
def test_it_runs_under_jit_vmap_and_grad(fast):
    def numbers(p):
        found = fast(pbh.LogNormal(jnp.exp(p[0]), jnp.exp(p[1]), p[2], fnl=p[3]))
        return jnp.stack([found.ln_f_pbh, jnp.log(found.allowed(LENSING))])

    point, steps = np.array([np.log(7e-3), np.log(1e13), 0.7, 0.4]), 1e-4 * np.eye(4)
    up, down = jax.jit(jax.vmap(numbers))(point + np.vstack([steps, -steps])).reshape(2, 4, 2)
    slopes = np.asarray(jax.jit(jax.jacrev(numbers))(point)).T
    assert slopes.ravel() == near(np.ravel(up - down) / 2e-4, rel=0.01, abs=1e-3)
    assert slopes[1, 0] == near(1, abs=1e-6)


def test_it_never_extrapolates(fast):
    def other_function(k, amplitude, k_peak, sigma):
        return amplitude * jnp.exp(-jnp.abs(jnp.log(k / k_peak)) / sigma)

    shape = {"amplitude": 5e-3, "k_peak": 1e13, "sigma": 0.5}
    for spectrum in (
        pbh.LogNormal(sigma=2.01),
        pbh.LogNormal(fnl=-0.01),
        pbh.LogNormal(log_ng=0.01),
        pbh.LogNormal(amplitude=1.0),
        pbh.Spectrum(other_function, k_min=1e10, k_max=1e16, k_unit="1/Mpc", **shape),
    ):
        found = fast(spectrum)
        assert found.status == pbh.Status.OUT_OF_RANGE and "out_of_range" in repr(found)
        assert np.isnan([found.ln_f_pbh, found.allowed(LENSING), *found.mass_function]).all()
    assert np.isfinite(fast(pbh.LogNormal(1e-9, sigma=2.0, fnl=1.0)).ln_f_pbh)
    with pytest.raises(pbh.InputError, match="with the parameters sigma, fnl"):
        fast(pbh.BrokenPowerLaw())


def test_a_finished_build_is_only_read_again(fast, command):
    shutil.copy(STORED, "fast.h5")
    config = ROOT / "configs" / "emulator.toml"
    status, out, said = command(f"emulate {config} --out fast.h5 --json")
    assert status == 0 and "simulating" not in said and json.loads(out) == fast.summary()
    assert pbh.load("fast.h5")(pbh.LogNormal()).ln_f_pbh == fast(pbh.LogNormal()).ln_f_pbh
    assert command("plot fast.h5 --out a.png")[0] == 0
    assert pbh.plot.result(fast(pbh.LogNormal())).size == 1
    for line, cause in [
        (f"emulate {config} --out fast.h5 --log-ng 0.1", r"different config (spectrum)"),
        (f"emulate {config} --out fast.h5 --w 0.3", r"different config (fluid)"),
        (f"emulate {config} --out fast.h5 --fnl 0", r"different config (box)"),
        (f"abundance {config}", "pbhjax emulate"),
    ]:
        status, _, said = command(line)
        assert status == 2 and cause in said


@pytest.mark.parametrize(
    "box, cause",
    [
        ({}, "1 to 4"),
        ({"sigmas": (0.1, 1)}, "did you mean 'sigma'"),
        ({"sigma": (1, 0.1)}, "least, largest"),
        ({"sigma": 0.5}, "least, largest"),
        ({"sigma": (0.1, 9)}, "sigma must lie"),
        ({"mu": (0.1, 1)}, "varies mu itself"),
    ],
)
def test_a_bad_box_is_named(box, cause):
    with pytest.raises(pbh.InputError, match=cause):
        pbh.emulate(pbh.LogNormal(), box)


def kinked(gaussian, a):
    return gaussian + a * jnp.maximum(gaussian - 0.3, 0) ** 3


def test_a_change_far_from_the_centre_tells_spectra_apart():
    """In the map at a high ζ_G, and in P far from its mean k."""

    def two_peaks(k, width):
        near, far = jnp.log(k / 1e6) / 0.3, jnp.log(k / 1e16) / width
        return jnp.exp(-(near**2)) / 0.3 + jnp.exp(-(far**2)) / width

    mapped = pbh.LogNormal(non_gaussianity=pbh.LocalMap(kinked, a=1.0))
    peaks = pbh.Spectrum(two_peaks, k_min=1e4, k_max=1e18, k_unit="1/Mpc", width=0.3)
    for pair in (mapped, mapped.replace(a=1.01)), (peaks, peaks.replace(width=0.33)):
        one, other = (box.signature(each, np.linspace(0, 1, 1025), False) for each in pair)
        assert np.abs(one - other).max() > 1


def test_the_law_passes_through_its_three_masses():
    law = MassLaw.through(np.asarray(0.36), MASS_STEPS, np.asarray(-0.03), np.asarray(0.1))
    scaling = 0.36 * np.log(MASS_STEPS / MASS_STEPS[1])
    assert np.asarray(law(MASS_STEPS) - law(MASS_STEPS[1])) - scaling == near(
        [-0.03, 0, 0.1], abs=1e-12
    )


def test_the_regression_finds_what_a_function_depends_on():
    chance = np.random.default_rng(0)
    known, fresh = chance.uniform(size=(2, 40, 2))
    values = np.sin(5 * known[:, 0]) + 1e-3 * chance.normal(size=40)
    process = regression.fit(known, values, [Term(1.0, np.ones(2))], [Noise(1e-4 * np.eye(40))])
    (term,) = process.terms
    misses = term(fresh, known) @ process.weights - np.sin(5 * fresh[:, 0])
    assert term.lengths[1] > 5 * term.lengths[0] and np.abs(misses).max() < 0.01
    assert np.all(np.abs(misses) < 4 * np.sqrt(np.diag(process.covariance(fresh))))


def bumps(k, height, w):
    """The height of the second is named like the fluid's parameter, which must not matter."""
    x = jnp.log(k / 1e12)
    return height * (jnp.exp(-2 * x**2) + w * jnp.exp(-4 * (x + 4) ** 2))


def made_up(runs):
    """A collapse model like a simulated one, which differs from the plane with the point."""
    field, universe = Field.of(runs.spectrum), Universe.of(runs.fluid, runs.cosmology)
    guess, second = Windows().guess(field, universe, None), runs.spectrum.parameters["w"]
    ease = 1 + 0.03 * second * np.tanh(Windows().x / 3)[:, None]
    law = MassLaw(np.asarray(0.3558), np.array([0.5, -0.2, 1.0]), np.asarray(0.407))
    return guess._replace(window=guess.window * ease, mass=guess.mass + 0.2 * second, law=law)


@pytest.mark.slow
def test_a_build_resumes_and_follows_two_populations(monkeypatch, tmp_path):
    """A known model replaces the simulations, and the build is stopped at its sixth point."""
    asked = []

    def refined(runs, tol):
        asked.append(float(runs.spectrum.parameters["w"]))
        if len(asked) == 6:
            raise KeyboardInterrupt
        return points.Builder(Windows(), runs, pbh.ScalingLaw(), tol)

    def begin(method, runs, law, begin=points.Samples.begin):
        return begin(method, runs, law)._replace(guess=made_up(runs))

    monkeypatch.setattr(points.Samples, "begin", begin)
    monkeypatch.setattr(points, "_refined", refined)
    monkeypatch.setattr(points, "_errors", lambda refinement, variances, tol: (0.9 * tol, 0.0))
    spectrum = pbh.Spectrum(bumps, k_min=1e9, k_max=1e14, k_unit="1/Mpc", height=1e-2, w=1.0)
    box, out = {"w": (0.8, 1.8), "height": (1e-3, 1e-1)}, tmp_path / "a.h5"
    with pytest.raises(KeyboardInterrupt):
        pbh.emulate(spectrum, box, tol=0.05, out=out)
    half = pbh.load(out)
    kept = half.points.parameters[half.points.status == pbh.Status.OK, 0]
    assert len(kept) >= 4 and np.isnan(half(spectrum).ln_f_pbh) and "unfinished" in repr(half)

    before, fast = len(asked), pbh.emulate(spectrum, box, tol=0.05, out=out)
    assert not set(kept) & set(asked[before:]) and list(fast.family.simulated) == [True, False]
    for second in 0.9, 1.3, 1.7:
        there = spectrum.replace(w=second, height=6e-3).shifted(3.0)
        runs = simulations.prepared("emulate", there, None, None, None)
        field, universe = Field.of(there), Universe.of(runs.fluid, runs.cosmology)
        table = tabulate(Windows(), field, universe, made_up(runs))
        exact = report.described(
            [count(Windows(), table, field.log_variance)], field, universe, [LENSING]
        )
        found = pbh.load(out)(there)
        assert abs(found.ln_f_pbh - exact["ln_f_pbh"]) < max(fast.error, 0.01) < 0.05
        assert found.allowed(LENSING) == near(exact["bound_limits"][0], rel=0.03)

    tighter = pbh.emulate(spectrum, box, tol=0.04, out=out)
    assert fast.simulation_error > 0.04 > tighter.simulation_error


@pytest.mark.slow
def test_a_simulated_emulator_of_a_curvaton_agrees_with_a_full_abundance():
    spectrum = pbh.LogNormal(sigma=0.5, non_gaussianity=pbh.Curvaton(0.5))
    fast = pbh.emulate(spectrum, {"k_peak": (1e10, 1e15)})
    full = pbh.abundance(spectrum.shifted(0.1), f_pbh=1e-3)
    assert len(fast.points.status) == 2
    assert abs(fast(full.spectrum).ln_f_pbh - full.ln_f_pbh) < fast.error + 0.01 < 0.1
    assert fast(spectrum.replace(r_dec=0.51)).status == pbh.Status.OUT_OF_RANGE


@pytest.mark.parametrize("change", ["unit", "place"])
@pytest.mark.parametrize("stored", ["format 3", "format 4"])
def test_a_build_does_not_resume_at_another_k(fast, change, stored, tmp_path):
    path, spectrum = Path(shutil.copy(STORED, tmp_path)), fast.profile
    if stored == "format 4":
        assert pbh.emulate(spectrum, BOX, out=path).error == fast.error
    before = path.read_bytes()
    moved = spectrum.with_fields(k_unit="h/Mpc") if change == "unit" else spectrum.shifted(2.0)
    with pytest.raises(pbh.InputError, match="different config"):
        pbh.emulate(moved, BOX, out=path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_simulated_emulator_along_a_shape_agrees_with_the_descent():
    fast = pbh.emulate(pbh.LogNormal(sigma=0.5), {"sigma": (0.4, 0.6)})
    found = fast(pbh.LogNormal(8e-3, sigma=0.5))
    assert list(fast.family.simulated) == [True] and len(fast.points.status) > 2
    assert abs(found.ln_f_pbh + 1.727) < found.error + 0.03 < 0.4
