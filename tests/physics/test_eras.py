"""An era's history, beside its formulas, and as input."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx as near
from scipy.integrate import quad

import pbhjax as pbh
from benchmarks.validation.eras import as_table
from pbhjax.cli.config import build_fluid, overridden
from pbhjax.io import inputs

GRAMS, M_END, K_END = 1.98841e33, 9.46e23, 1.717e11  # at 1e4 GeV
LAW = pbh.ScalingLaw(threshold=0.6, K=3.0, gamma=0.4)


def era(w, ends_at=1e4, **options):
    return pbh.Era(pbh.ScalarField() if w == 1 else pbh.ConstantW(w), ends_at, **options)


@pytest.mark.parametrize(("w", "grams"), [(0.2, 1.794e13), (1, 6.726e16)])
def test_horizon_masses_far_from_the_end_are_those_of_a_sudden_change(w, grams):
    early, late = era(w).mass_of_scale(np.array([1e16, 1e3])) * GRAMS
    assert early == near(grams, rel=5e-3) and late == near(M_END * (K_END / 1e3) ** 2, rel=2e-3)


@pytest.mark.parametrize("w", [0.05, 0.6])
@pytest.mark.parametrize("then", [None, pytest.param(pbh.StandardModel(), marks=pytest.mark.slow)])
def test_the_fluid_is_barotropic_and_its_clock_is_right(w, then):
    law, d = era(w, 0.2, then=then).law(0.5), jnp.linspace(-2, 4, 7)
    matter, slopes = jax.jvp(lambda d: law.matter(0.3, d), (d,), (jnp.ones(7),))
    np.testing.assert_allclose(slopes.rho, matter.rho + matter.p, rtol=1e-8)
    np.testing.assert_allclose(slopes.p / slopes.rho, matter.sound_speed**2, rtol=1e-8)
    np.testing.assert_allclose(slopes.log_lapse, -(matter.sound_speed**2), rtol=1e-7)
    # Compressed fluid is as the background was before.
    np.testing.assert_allclose(matter.rho, (law.hubble(0.3 - d / 3) / law.hubble(0.3)) ** 2)
    slowness = jax.jit(lambda n: 1 / law.hubble(n))
    late, entry = (quad(slowness, -25, n)[0] for n in (2.0, 0.0))
    assert law.time(2.0) == near(late / entry, rel=1e-4)
    assert law.efolds(law.time(2.0)) == near(2.0, abs=1e-4)


@pytest.mark.parametrize("w", [0.2, 0.6])
def test_a_table_of_the_same_history_has_the_same_epochs(w):
    table, history, k = as_table(w, 1e12), era(w, 1e12), 1e8 * K_END * np.geomspace(1e-3, 1e3, 5)
    # The table ends in the Standard Model, whose g is 1.5% lower.
    np.testing.assert_allclose(table.mass_of_scale(k), history.mass_of_scale(k), rtol=0.01)
    mass = history.mass_of_scale(k[2])
    expected = float(history.law(mass).background(1.0).w)
    assert table.law(mass).background(1.0).w == near(expected, abs=1e-4)


def test_the_standard_model_can_follow():
    plasma, k = pbh.StandardModel(), np.array([1e5, 1e7])
    after = era(0.1, 1e10, then=plasma).mass_of_scale(k)
    np.testing.assert_allclose(after, plasma.mass_of_scale(k), rtol=1e-4)
    # The two are equally dense at the plasma's own 0.15 GeV.
    g = np.interp(0.15, *(plasma.table_rows.columns[name] for name in ("T", "g_rho")))
    sudden = M_END / GRAMS * (1e4 / 0.15) ** 2 * np.sqrt(106.75 / g)
    assert era(1, 0.15, then=plasma).law(sudden / np.sqrt(2)).early_share(0.0) == near(0.5, 2e-3)


@pytest.mark.filterwarnings("ignore::pbhjax.PhysicsWarning")
@pytest.mark.parametrize("w", [0.2, 1])
@pytest.mark.slow
def test_the_exact_scalings_with_a_fitted_law(w):
    def ln_f(point):
        k_peak, ends_at = jnp.exp(point)
        spectrum = pbh.LogNormal(5e-3, k_peak, sigma=0.1)
        return pbh.abundance(spectrum, era(w, ends_at), method="peaks", law=LAW).ln_f_pbh

    slopes = jax.grad(ln_f)(np.log([1e21, 1e4]))
    assert slopes == near(np.array([6 * w, 1 - 3 * w]) / (1 + 3 * w), abs=1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: era(0.2, 3e-3), "4 MeV"),
        (lambda: jax.grad(lambda T: era(0.2, T).mass_of_scale(1e16))(3e-3), "4 MeV"),
        (lambda: era(0.0), "shape and spin"),
        (lambda: pbh.Era(pbh.StandardModel(), 1e4), "then="),
        (lambda: pbh.Era(pbh.ScalarField(0.5), 1e4), "kination"),
        (lambda: era(0.2, then=pbh.ConstantW(0.2)), "ends in radiation"),
        (lambda: era(0.2, then=pbh.StandardModel(1.0)), "horizon_mass to the era"),
        (lambda: pbh.find_threshold(pbh.Exponential(), era(0.2)), "needs a horizon mass"),
        (lambda: pbh.abundance(pbh.LogNormal(k_peak=1e16), era(1e-4)), "dust"),
        (lambda: jax.grad(lambda w: era(w).mass_of_scale(1e16))(1 / 3), "no derivative"),
        (lambda: build_fluid({"then": "standard-model"}), "era-ends"),
        (lambda: build_fluid({"era_ends": 1e4, "plasma": "borsanyi"}), "--then"),
        (
            lambda: pbh.abundance(
                pbh.LogNormal(), era(0.2), cosmology=pbh.Cosmology(k_eq=1, M_eq=1, omega_dm=1)
            ),
            "k_eq",
        ),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(pbh.InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("history", "caution"),
    [(era(0.05), "shape and spin"), (era(0.3), "nucleosynthesis"), (era(0.1, 10.0), "106.75")],
)
def test_cautions(history, caution):
    with warnings.catch_warnings(record=True, action="always") as said:
        pbh.abundance(pbh.LogNormal(k_peak=1e14), history, method="peaks", law=LAW)
    assert any(caution in str(warning.message) for warning in said)


@pytest.mark.slow
def test_under_jit_what_would_be_refused_has_no_number():
    def status(w, ends_at):
        spectrum, history = pbh.LogNormal(k_peak=1e16), pbh.Era(pbh.ConstantW(w), ends_at)
        return pbh.abundance(spectrum, history, method="peaks", law=LAW).status

    w, ends_at = np.array([[0.6, 0.6, 0.6, 1.2, 5e-4], [1e4, -1, 1e-3, 1e4, 1e4]])
    assert list(jax.jit(jax.vmap(status))(w, ends_at)) == [0] + 4 * [pbh.Status.INVALID_INPUT]


def test_flags_and_files_describe_it():
    config = {"fluid": {"eos": "scalar-field", "era_ends": 10.0, "then": "standard-model"}}
    kination = build_fluid(config["fluid"])
    soft = build_fluid(overridden(config, {"fluid": {"w": 0.2}})["fluid"])
    assert "w" not in kination.parameters and soft.parameters["w"] == 0.2 and soft.ends_at == 10
    for history in kination, soft, era(0.6, horizon_mass=1e-12):
        back = inputs.restore(*inputs.describe(None, history, None))[1]
        assert jax.tree.structure(back) == jax.tree.structure(history)
        np.testing.assert_equal(jax.tree.leaves(back), jax.tree.leaves(history))


@pytest.mark.slow
def test_a_collapse_is_that_of_its_epoch():
    for mass, expected in (1e-30, 0.93307), (1e10, 0.79583):
        history = era(1, 1e10, horizon_mass=mass * 1e-12)
        with warnings.catch_warnings(action="ignore"):
            found = pbh.find_threshold(pbh.Exponential(), history, tol=1e-3)
        assert found.mu_c == near(expected, abs=float(found.error))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbhjax.PhysicsWarning")
def test_a_stiff_era_has_an_abundance_and_a_stiffer_one_says_why_not():
    spectrum = pbh.LogNormal(k_peak=1e18, sigma=0.5)
    found = pbh.abundance(spectrum, era(0.5), f_pbh=1, tol=0.2)
    # The typical excess is 1%, where masses that resolve on finer grids are a third of M_H.
    assert 0.25 < found.mean_mass / found.horizon_mass < 0.5
    with pytest.raises(pbh.UnresolvedError, match="kination"):
        pbh.abundance(spectrum, era(0.95))
