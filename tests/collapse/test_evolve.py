"""Single runs against exact solutions, the paper's cases and a second implementation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import erfc

import pbhjax as pbh
from benchmarks.reference.baseline import Baseline
from pbhjax._jax.compile import Compiled
from pbhjax.collapse import agreement
from pbhjax.solver import stepper
from pbhjax.solver.initial_slice import initial_data
from pbhjax.solver.inputs import prepare, situated
from pbhjax.solver.settings import Grid
from pbhjax.solver.slices import View


@pytest.mark.parametrize("w", [0.1, 1 / 3, 1.0])
def test_flat_space_stays_flat(w):
    run = pbh.evolve(pbh.Exponential(mu=0.0), pbh.ConstantW(w), t_end=5.0)
    assert run.outcome == "dispersal"
    # Rounding seeds the growing mode, which gains ε², a factor of 1e7, on the way.
    np.testing.assert_allclose(run.final.rho, 3 / (8 * np.pi * 25), rtol=1e-8)
    np.testing.assert_allclose(run.final.R, run.final.r * 5 ** (2 / (3 + 3 * w)), rtol=1e-8)


def test_small_perturbation_follows_the_linear_solution():
    times, k = np.array([0.1, 1.0, 4.0]), 2.743707269992269
    states = pbh.evolve(pbh.Sinc(mu=1e-5), save_at=times).snapshots
    x = k * np.sqrt(times / 3)
    expected = 4e-5 * (np.sin(x) / x - np.cos(x))
    np.testing.assert_allclose(states.rho[:, 0] / states.rho_background - 1, expected, rtol=1e-3)


@pytest.mark.slow
def test_closed_interior_turns_around_on_time():
    closed = pbh.Custom(lambda r: jnp.log(4 / (1 + r**2 / 4)) * erfc((r - 3.5) / 0.6) / 2)
    radius = 4 / float(situated(prepare(closed, None, None))[0].survey.r_m)
    angles = np.array([0.5, 1.0, np.pi / 2])
    states = pbh.evolve(closed, save_at=(angles * radius) ** 2).snapshots
    contrast = states.rho[:, 0] / states.rho_background
    np.testing.assert_allclose(contrast, (angles / np.sin(angles)) ** 4, rtol=1e-5)
    assert abs(states.K[2, 0]) < 1e-5 * abs(states.K[1, 0])


def test_time_steps_are_fourth_order():
    settings = pbh.Settings(96, start=0.3, viscosity=0.0)
    start = Compiled(initial_data)(
        pbh.Exponential(), pbh.ConstantW(), Grid(settings, np.array(3), 8)
    )
    motion = Compiled(lambda *run: stepper.plan(View(*run))[0])(start.problem, start.first)
    interval = Compiled(lambda problem, now, *rest: stepper.advance(View(problem, now), *rest))

    def density(intervals):
        now = start.first
        for _ in range(intervals):
            now = interval(start.problem, now, motion, np.array(0.24 / intervals))
        return View(start.problem, now).f.matter["d"][:3]

    errors = [np.abs(density(intervals) - density(32)).max() for intervals in (1, 2, 4)]
    assert -np.diff(np.log2(errors)) == pytest.approx([4, 4], abs=0.3)


def test_the_papers_cases():
    a, b, none = (pbh.evolve(pbh.Exponential(*case)) for case in [(1, 2), (2, 1), (0.45, 4)])
    assert [run.fluctuation_type for run in (a, b, none)] == ["II"] * 3
    assert [run.pbh_type for run in (a, b, none)] == ["A", "B", None]
    assert a.t_form == pytest.approx(9.83947, abs=1e-4) and none.outcome == "dispersal"
    assert np.isfinite(b.bifurcations).all() and np.isnan(a.bifurcations).all()
    assert b.t_form == pytest.approx(b.bifurcations[:, 0].min())


def test_fields_agree_with_the_papers_scheme():
    other = Baseline(1.0, 2.0, points=121, dt0=1e-2, horizons=10.0, extent=4.0)
    while other.t < 4 * other.t_H:
        other.step(until=4 * other.t_H)
    same_start = pbh.Settings(start=0.1 * np.sqrt(2.0), initial_k="exact")
    state = pbh.evolve(pbh.Exponential(1.0, 2.0), t_end=4.0, settings=same_start, throw=False).final
    inside, unit = state.r < 2, other.t_H / other.alpha
    for name, theirs, power in zip(
        ["U", "R", "rho", "Gamma", "K"], other.y[[0, 1, 2, 3, 5]], [0, -1, 2, 0, 1], strict=True
    ):
        series = np.polynomial.Chebyshev.fit(other.r / other.r_m, theirs * unit**power, 120)
        ours = getattr(state, name)[inside]
        assert np.abs(series(state.r[inside]) - ours).max() < 1e-2 * np.abs(ours).max(), name


def test_horizons_and_lie_derivatives():
    run = pbh.evolve(pbh.Exponential(), save_at=[9.99, 10.0, 10.01], t_end=30.0)
    before, state, after = run.snapshots
    inside = (state.r > 0.5) & (state.r < 1.5)
    for of, index in (1, 0), (-1, 1):
        early, late = (
            np.polynomial.Chebyshev.fit(s.r[near], s.expansions[index][near], 16)
            for s in (before, after)
            for near in [(s.r > 0.4) & (s.r < 1.7)]
        )
        r = state.r[inside]
        rate = (late(r) - early(r)) / (0.02 / 2 * state.lapse[inside])
        slope = (late.deriv()(r) + early.deriv()(r)) / 2 / state.B[inside]
        for along in 1, -1:
            np.testing.assert_allclose(
                state.lie_derivative(along, of)[inside], rate + along * slope, atol=1e-3
            )
    future = run.horizons.future.any(axis=1)
    assert run.history.t[future].min() == pytest.approx(run.t_form, rel=0.06)
    assert run.horizons.outer[-1][run.horizons.future[-1]].all()


@pytest.mark.slow
def test_a_coarse_grid_gives_no_verdict():
    with pytest.raises(pbh.UnresolvedError, match="Settings.points") as failure:
        pbh.evolve(pbh.Exponential(0.52, 3.0), settings=pbh.Settings(32))
    assert failure.value.result.outcome == "unresolved" and np.isnan(failure.value.result.t_form)


def test_an_outgoing_shock_is_followed():
    run = pbh.evolve(pbh.Exponential(0.79), t_end=300.0)
    assert run.outcome == "dispersal" and run.final.t == pytest.approx(300)
    interior = run.final.r < 4
    assert np.abs(run.final.constraint[interior]).max() < 1e-3
    np.testing.assert_allclose(run.final.rho[interior], run.final.rho_background, rtol=0.05)


def test_edge_cases():
    assert pbh.evolve(pbh.Exponential(mu=-0.5)).outcome == "dispersal"
    early = pbh.evolve(pbh.Exponential(), t_end=2.0)
    assert (early.outcome, early.status) == ("unresolved", pbh.Status.UNDECIDED)
    with pytest.raises(pbh.UnresolvedError, match="max_steps"):
        pbh.evolve(pbh.Exponential(), settings=pbh.Settings(max_steps=40))
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(pbh.InputError, match="float64"):
            pbh.evolve(pbh.Exponential())
    finally:
        jax.config.update("jax_enable_x64", True)


@pytest.mark.slow
def test_a_tangent_that_needs_a_finer_grid_brings_its_slices_along(monkeypatch):
    confirm, asked = agreement._confirm, []

    def unconfirmed_at_first(*arguments):
        asked.append(confirm(*arguments))
        return (False, None) if len(asked) == 1 else asked[-1]

    def formation(mu):
        run = pbh.evolve(pbh.Exponential(mu=mu))
        return run.t_form, run.points

    monkeypatch.setattr(agreement, "_confirm", unconfirmed_at_first)
    slope, points = jax.grad(formation, has_aux=True)(1.0)
    differences = (formation(1.01)[0] - formation(0.99)[0]) / 0.02
    assert points == 288 and slope == pytest.approx(differences, rel=0.01)
