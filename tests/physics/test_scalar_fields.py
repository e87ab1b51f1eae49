"""Scalar fields. `benchmarks/validation/scalars.py` has the longer comparisons."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot

import pbhjax as pbh
from benchmarks.reference.values import ISOCURVATURE_TIMES, SCALAR_THRESHOLDS
from benchmarks.validation.scalars import FLAT, massive, momentum_violation
from pbhjax.cli.config import build_fluid, overridden
from pbhjax.collapse.scaling import fit_power_law
from pbhjax.io import inputs
from tests.near import near
from tests.paths import DATA

E, KINATION = pbh.Exponential, pbh.ScalarField()


def test_a_mixtures_background_is_that_of_radiation_and_kination():
    """With root² = s + (1 - s) a², dt = a² da/root and dφ = √(6s) da/(a root)."""
    s, n = 0.3, np.array([-1.5, 0.0, 0.7, 5.0])
    mixture, root = pbh.Mixture(share=s), np.sqrt(s + (1 - s) * np.exp(2 * n))
    x = np.exp(n) * np.sqrt((1 - s) / s)
    age = x * np.hypot(1, x) - np.arcsinh(x)
    assert mixture.time(n) == near(age / age[1], rel=1e-10)
    assert np.abs(mixture.efolds(mixture.time(n)) - n).max() < 1e-12
    phi = -np.sqrt(6) * np.arctanh(np.sqrt(s) / root)
    assert mixture.background_field(n[2])[0] == near(phi[2] - phi[1], rel=1e-10)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pbh.ScalarField(1.5), "w must lie"),
        (lambda: pbh.ScalarField(0.2, gauge_w=0.9), "gauge_w"),
        (lambda: pbh.Mixture(share=1.0), "ScalarField"),
        (lambda: pbh.Mixture(pbh.StandardModel(1.0)), "ConstantW"),
        (lambda: pbh.Isocurvature(m=1.0), "needs a potential"),
        (lambda: pbh.Isocurvature(fluid=KINATION), "fluid alone"),
        (lambda: pbh.Isocurvature(lambda phi: phi**2 + 1), "minimum"),
        (lambda: pbh.Isocurvature(lambda phi: phi**3), "minimum"),
        (lambda: pbh.Isocurvature(lambda phi, w: w * phi**2, w=1.0), "in use"),
        (lambda: pbh.Isocurvature(lambda phi: np.sin(phi) ** 2), "potential must be written"),
        (lambda: pbh.evolve(pbh.KExponential(), pbh.Isocurvature()), "is a curvature"),
        (lambda: pbh.find_threshold(E(), pbh.Isocurvature(), kind="B"), "no throat"),
        (lambda: pbh.System(pbh.Custom(lambda r: 1 + jnp.exp(-r * r)), pbh.Isocurvature()), "to 0"),
        (lambda: pbh.final_mass(E(), pbh.Isocurvature(massive, m=1.0)), "no final mass"),
        (lambda: pbh.critical_exponent(KINATION), "critical_scaling"),
        (lambda: pbh.abundance(pbh.LogNormal(), KINATION), "fluid only"),
        (lambda: pbh.likeliest_profile(pbh.LogNormal(), pbh.Mixture()), "fluid only"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(call, cause):
    with pytest.raises(pbh.InputError, match=cause):
        call()


def test_flags_change_a_configs_field_and_do_not_drop_it():
    def built(config, flags):
        matter = build_fluid(overridden({"fluid": config}, {"fluid": flags})["fluid"])
        return type(matter), {name: float(value) for name, value in matter.parameters.items()}

    assert built({"eos": "scalar-field"}, {"w": 0.5}) == (pbh.ScalarField, {"w": 0.5})
    assert built({"field_share": 0.1}, {"w": 0.2}) == (pbh.Mixture, {"w": 0.2, "share": 0.1})
    assert built({"w": 0.2}, {"field_share": 0.1}) == (pbh.Mixture, {"w": 0.2, "share": 0.1})
    assert built({"w": 0.5}, {"eos": "scalar-field"}) == (pbh.ScalarField, {"w": 0.5})
    assert built({"w": 0.2}, {"eos": "isocurvature"}) == (pbh.Isocurvature, {"w": 0.2})
    assert built({"eos": "isocurvature"}, {"w": 0.2}) == (pbh.Isocurvature, {"w": 0.2})
    with pytest.raises(pbh.InputError, match="not both"):
        built({"eos": "standard-model", "w": 0.2}, {})


@pytest.mark.parametrize(
    "matter",
    [
        pbh.ScalarField(0.5, gauge_w=0.25),
        pbh.Mixture(pbh.ConstantW(0.2), 0.1),
        pbh.Isocurvature(fluid=pbh.StandardModel(2.0)),
    ],
    ids=lambda matter: matter.kind,
)
def test_a_file_gives_the_same_matter_back(matter):
    description, arrays = inputs.describe(None, matter, None)
    back = inputs.restore_model("fluid", json.loads(json.dumps(description)), arrays)
    assert type(back) is type(matter)
    assert all(map(np.array_equal, jax.tree.leaves(back), jax.tree.leaves(matter)))


def test_a_stored_mixture_opens():
    found = pbh.load(DATA / "format_6" / "mixture.h5")
    assert found.fluid.share == 0.5 and found.mu_c == near(0.86385, abs=float(found.error))


def test_an_unresolved_stiff_fluid_points_to_kination():
    found = pbh.load(DATA / "format_6" / "mixture.h5")
    failed = dataclasses.replace(found, status=np.asarray(pbh.Status.CONSTRAINT_VIOLATED))
    assert "ScalarField()" in repr(dataclasses.replace(failed, fluid=pbh.ConstantW(1.0)))
    assert "ScalarField()" not in repr(dataclasses.replace(failed, fluid=pbh.ConstantW(0.9)))


def test_a_wiggle_is_fitted_over_its_period_and_is_an_error_over_less():
    def fitted(x):
        y = 2 * x**0.374 * np.exp(0.15 * np.sin(2 * np.pi * np.log(x) / 4.61))
        fit, errors = fit_power_law(x, y, 0 * x, echoes=True)
        return abs(fit[0] - 0.374), errors[0]

    assert max(fitted(np.geomspace(1e-4, 1e-2, 7))) < 1e-10
    miss, error = fitted(np.geomspace(3e-3, 1e-2, 5))
    assert 0.1 < miss < error


@pytest.mark.slow
@pytest.mark.parametrize(("matter", "expected", "uncertainty"), SCALAR_THRESHOLDS)
def test_reference_thresholds(matter, expected, uncertainty):
    found = pbh.find_threshold(E(), matter, tol=1e-3)
    assert abs(found.mu_c - expected) < found.error + uncertainty
    assert np.isnan(found.delta_c_analytic)
    assert np.isnan(found.delta_c) == isinstance(matter, pbh.Isocurvature)


@pytest.mark.slow
def test_a_massive_bump_collapses_on_time_is_saved_and_is_never_dispersed(tmp_path):
    for m, expected, uncertainty in ISOCURVATURE_TIMES:
        run = pbh.evolve(E(4.0), pbh.Isocurvature(massive, m=m))
        assert abs(run.t_form - expected) < run.t_form_error + uncertainty
    assert run.fluctuation_type == "I" and run.history.phi[0, 0] == near(4, rel=1e-6)
    pbh.save(tmp_path / "run.h5", run)
    back = pbh.load(tmp_path / "run.h5")
    assert back.fluid.parameters["m"] == 1 and np.array_equal(back.history.Pi, run.history.Pi)
    assert all(ax.has_data() for ax in pbh.plot.result(back).flat)
    pyplot.close("all")
    with pytest.raises(pbh.InputError, match="holds no function"):
        pbh.evolve(back.profile, back.fluid)

    scan = "evolve", E(1.0), pbh.Isocurvature(massive, m=1.0)
    for computed in 2, 0:
        table = pbh.scan(*scan, sweep={"m": [0.0, 1.0]}, out=tmp_path / "scan.h5")
        assert list(table["status"]) == ["ok", "undecided"] and table.computed == computed
    with pytest.raises(pbh.InputError, match="different config"):
        quartic = pbh.Isocurvature(lambda phi, m: m**2 * phi**4, m=1.0)
        pbh.scan(*scan[:2], quartic, sweep={"m": [0.0, 1.0]}, out=tmp_path / "scan.h5")


@pytest.mark.slow
def test_a_weak_bump_follows_the_wave_equation():
    """In radiation a φ r is a free wave, so the centre has the initial φ at r = η = √t."""
    times = np.array([0.25, 1.0, 2.25])
    run = pbh.evolve(E(1e-2), pbh.Isocurvature(massive, m=0.0), save_at=times)
    assert run.snapshots.phi[:, 0] == near(1e-2 * np.exp(-times), rel=1e-4)


@pytest.mark.slow
def test_kination_stays_flat_keeps_its_constraints_and_is_the_stiff_fluid_at_first():
    flat = pbh.evolve(E(0.0), pbh.ScalarField(0.5), t_end=30.0).final
    assert flat.rho == near(flat.rho_background, rel=FLAT)
    assert flat.phi == near(np.sqrt(4.5) * np.log(30) / 2.25, rel=FLAT)

    run = pbh.evolve(E(1.0), KINATION, t_end=10.0)
    assert run.constraint < 1e-4 and momentum_violation(run.final) < 1e-4
    assert momentum_violation(run.final, with_flux=False) > 1e-2

    field, fluid = (
        pbh.evolve(E(0.5), matter, t_end=11.0).final
        for matter in (pbh.ScalarField(gauge_w=1.0), pbh.ConstantW(1.0))
    )
    assert field.rho[0] == near(fluid.rho[0], rel=1e-4) and fluid.phi is None


@pytest.mark.slow
def test_a_mass_in_kination_waits_out_a_pause_and_has_no_gauge():
    """At this amplitude the hole all but stops growing around 50 t_H, 3% below its final mass."""
    rough, close = (pbh.final_mass(E(1.1), KINATION, tol=tol) for tol in (5e-2, 1e-3))
    soft = pbh.final_mass(E(1.1), pbh.ScalarField(gauge_w=0.25), tol=1e-3)
    assert abs(rough.mass - close.mass) < rough.error
    assert abs(soft.mass - close.mass) < soft.error + close.error
    assert close.accretion_efficiency == near(2, rel=0.05) and np.isnan(close.mass_solar)


@pytest.mark.slow
def test_a_system_steps_a_field_and_starts_from_a_state_of_ones_own():
    system = pbh.System(E(1.2), KINATION, points=192)
    whole = system.solve(20.0, [3.0])
    assert whole.t_form == near(pbh.evolve(E(1.2), KINATION).t_form, rel=1e-3)
    y = jax.tree.map(lambda field: field[0], whole.ys)
    assert system.solve(20.0, [4.0], y0=y, t0=3.0).t_form == near(whole.t_form, rel=1e-5)
    for options, cause in (
        ({"y0": y._replace(Pi=1.1 * y.Pi), "t0": 3.0}, "violates the constraints"),
        ({"y0": y, "t0": 2.0}, "not the background"),
        ({"t0": 3.0}, "time of y0"),
    ):
        with pytest.raises(pbh.InputError, match=cause):
            system.solve(20.0, **options)


@pytest.mark.slow
def test_the_command_scans_a_mixture_and_resumes(command, tmp_path):
    config = "task = 'threshold'\ntol = 1e-3\n[fluid]\nfield_share = 0.5\n"
    (tmp_path / "scan.toml").write_text(config + "[sweep]\nshare = [0.1, 0.5]")
    for computed in 2, 0:
        status, out, _ = command("scan scan.toml --out scan.h5 --json")
        assert status == 0 and json.loads(out)["computed"] == computed
    table = pbh.load(tmp_path / "scan.h5")
    assert 0.796 < table["mu_c"][0] < table["mu_c"][1] == near(0.86385, abs=1e-3)
