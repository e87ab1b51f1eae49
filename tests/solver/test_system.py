"""`System` against the reference solver, exact solutions, `evolve` and differences."""

import subprocess
import sys

import diffrax
import jax
import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

import pbhjax as pbh

TIMES = [5.0, 1.0, 11.0]


def stepped(system, end):
    t, y = float(system.t0), system.initial()
    while t < end:
        dt = min(float(system.stable_step(t, y)), end - t)
        t, y = t + dt, system.step(t, y, dt)
    return y


@pytest.mark.parametrize(("beta", "expected"), [(1, 15.97035), (2, 9.83947)])
def test_reference_formation_times(beta, expected):
    solution = pbh.System(pbh.Exponential(1.0, beta)).solve(20.0, TIMES)
    assert solution.collapsed and solution.t_form == pytest.approx(expected, abs=1e-3)
    assert solution.final.t == solution.t_form and solution.constraint < 1e-4
    assert np.isfinite(solution.ys.rho).all(axis=1).tolist() == [True, True, expected > 11]
    assert solution.snapshots.t.tolist() == TIMES and "t_form" in repr(solution)


def test_tsit5_and_solve_agree_with_evolve():
    profile = pbh.Exponential(1.0, 2.0)
    system, theirs = pbh.System(profile), pbh.evolve(profile, save_at=[5.0]).snapshots[0]
    controller = diffrax.PIDController(rtol=1e-9, atol=1e-9)
    ys = diffrax.diffeqsolve(
        diffrax.ODETerm(system.rhs), diffrax.Tsit5(), system.t0, 5.0, None, system.initial(),
        stepsize_controller=controller,
    ).ys  # fmt: skip
    tsit5 = system.state(5.0, jax.tree.map(lambda field: field[0], ys))
    inside = theirs.r < 2
    for ours in tsit5, system.solve(20.0, TIMES).snapshots[0]:
        for name in *pbh.Variables._fields, "lapse", "compaction":
            found = make_interp_spline(ours.r, getattr(ours, name), 5)(theirs.r[inside])
            expected = getattr(theirs, name)[inside]
            assert np.abs(found - expected).max() < 2e-4 * np.abs(expected).max(), name


def test_a_step_is_fourth_order():
    system = pbh.System(pbh.Exponential())

    def density(steps):
        y, dt = system.initial(), float(system.t0) / steps
        for i in range(steps):
            y = system.step(system.t0 + i * dt, y, dt)
        return y.rho

    exact = density(512)
    errors = [np.abs(density(steps) - exact).max() for steps in (32, 64, 128)]
    assert -np.diff(np.log2(errors)) == pytest.approx([4, 4], abs=0.2)


@pytest.mark.parametrize("w", [0.1, 1 / 3, 1.0])
def test_flat_space_stays_flat_and_no_wave_grows(w):
    final = pbh.System(pbh.Exponential(mu=0.0), pbh.ConstantW(w)).solve(30.0, TIMES).final
    np.testing.assert_allclose(final.rho, 3 / (8 * np.pi * 30**2), rtol=1e-4)
    assert np.ptp(final.rho) < 1e-8 * final.rho[0]


def test_a_run_that_cannot_be_trusted_says_why():
    # Near its threshold this profile makes a shock, which a fixed grid cannot hold.
    with pytest.raises(pbh.UnresolvedError, match="constraints.*evolve") as failure:
        pbh.System(pbh.Exponential(0.445, 6)).solve(100.0, TIMES)
    lost = failure.value.result
    assert lost.status == pbh.Status.CONSTRAINT_VIOLATED and np.isnan(lost.t_form)
    late = pbh.System(pbh.Exponential(0.01), radius=3).solve(100.0, TIMES, throw=False)
    assert late.status == pbh.Status.DOMAIN_EXHAUSTED and late.final.t < 20


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.solve(1e-6), "after t0"),
        (lambda s: s.solve(2.0, [3.0]), "after t1"),
        (lambda s: s.solve(2.0, solver="tsit5"), "solver must be like"),
        (lambda s: s.solve(2.0, stepsize_controller=diffrax.PIDController(1, 1)), "RK4"),
        (lambda s: s.solve(2.0, stepsize_controller=diffrax.ConstantStepSize()), "dt0"),
        (lambda s: s.solve(2.0, dt0=0.1), "needs a stepsize_controller"),
        (lambda s: s.rhs(1.0, tuple(s.initial())), "like system.initial"),
        (lambda s: s.rhs(1.0, s.initial()._replace(K=np.ones(3))), "y.K must have the shape"),
        (lambda s: s.step(-1.0, s.initial(), 0.1), "t must be positive"),
        (lambda s: pbh.System(s.profile, points=5), "points must be"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(pbh.InputError, match=cause):
        call(pbh.System(pbh.Exponential()))


def test_diffrax_is_not_imported_until_it_is_needed():
    code = "import sys, pbhjax; sys.exit('diffrax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_a_thermal_fluid_agrees_with_evolve():
    physics = pbh.Exponential(0.9), pbh.StandardModel(horizon_mass=1.0)
    theirs = pbh.evolve(*physics, save_at=[4.0]).snapshots[0]
    y = stepped(pbh.System(*physics, points=192), 4.0)
    assert y.rho[0] == pytest.approx(float(theirs.rho[0]), rel=2e-4)
    assert y.K[0] == pytest.approx(float(theirs.K[0]), rel=2e-4)


@pytest.mark.slow
def test_reverse_mode_agrees_with_differences():
    @jax.jit
    @jax.value_and_grad
    def measured(p):
        system = pbh.System(pbh.Exponential(p[0], p[1]), pbh.ConstantW(p[2]), points=144)
        solution = system.solve(30.0, jax.numpy.array([p[3], 29.0]))
        return solution.t_form + 100 * solution.snapshots.rho[0, 30]

    point, step = np.array([1.0, 1.5, 0.3, 3.0]), 1e-4 * np.array([1, 1, -0.3, 1])
    difference = (measured(point + step)[0] - measured(point - step)[0]) / 2
    assert measured(point)[1] @ step == pytest.approx(float(difference), rel=1e-4)
