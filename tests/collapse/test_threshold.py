"""The references come from an independent finite-difference solver; see docs/validation.md."""

import threading

import jax
import numpy as np
import pytest

import pbhjax as pbh
from benchmarks.reference import second_solver
from pbhjax._jax.compile import compilations
from pbhjax.collapse.search import rounds, sensitivity
from pbhjax.solver import run


@pytest.mark.parametrize(
    ("beta", "w", "kind", "expected", "uncertainty"),
    [
        (1, 1 / 3, "A", 0.7958317, 3e-7),
        (2, 1 / 3, "A", 0.5843013, 5e-7),
        (3, 1 / 3, "A", 0.5150296, 5e-7),
        (1, 0.15, "A", 0.534500, 1e-5),
        (1, 1 / 3, "B", 1.720333, 2e-6),
        (3, 1 / 3, "B", 1.124235, 2e-6),
    ],
)
def test_reference_thresholds(beta, w, kind, expected, uncertainty):
    found = pbh.find_threshold(pbh.Exponential(beta=beta), pbh.ConstantW(w), kind=kind)
    assert abs(found.mu_c - expected) <= found.error + uncertainty and found.error <= 1e-5
    assert found.fluctuation_type == ("II" if expected > np.e / (2 * beta) else "I")
    slope = 2 * beta * found.mu_c / np.e
    assert found.delta_c == pytest.approx(3 * (1 + w) / (5 + 3 * w) * slope * (2 - slope))


@pytest.mark.parametrize(("beta", "expected"), [(5, 0.45937), (6, 0.44528)])
def test_the_error_covers_a_shocks_width(beta, expected):
    found = pbh.find_threshold(pbh.Exponential(beta=beta), tol=7e-4, settings=pbh.Settings())
    assert abs(found.mu_c - expected) <= found.error


@pytest.mark.slow
def test_a_soft_fluids_core_has_room_to_disperse():
    found = pbh.find_threshold(pbh.KExponential(), pbh.ConstantW(0.1), tol=3e-5)
    assert abs(found.mu_c - 0.29835) <= found.error + 2e-5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["secant", "newton"])
def test_the_measure_halves_the_evolutions(method):
    found, bisected = (
        pbh.find_threshold(pbh.Exponential(), tol=1e-6, method=m) for m in (method, "bisect")
    )
    assert 2 * found.evolutions <= bisected.evolutions
    assert abs(found.mu_c - bisected.mu_c) < found.error and abs(found.mu_c - 0.7958317) < 1e-6
    assert found.delta_c_analytic == pytest.approx(float(found.delta_c), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_a_gradient_for_many_parameters_agrees_with_one_for_few(monkeypatch, threads):
    monkeypatch.setattr(run, "useful_threads", lambda: threads)
    weights = np.arange(1.0, 8.0)

    def threshold(c):
        shape = pbh.Custom(lambda r, c: jax.numpy.exp(-(r**2) - c @ weights[: len(c)] * r**4), c=c)
        return pbh.find_threshold(shape).mu_c

    few, many = (jax.grad(threshold)(c) for c in (np.array([0.2]), 0.2 / 7 / weights))
    assert np.asarray(many) == pytest.approx(weights * float(few[0]), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("distortion", [1.05, np.nan])
def test_derivatives_that_differ_between_grids_come_with_a_warning(monkeypatch, distortion):
    # Whether two grids disagree across a real shock depends on the machine's rounding.
    tangents, factors = sensitivity.tangents, iter([1.0, distortion])

    def distorted(*arguments):
        value, (change, rest) = tangents(*arguments)
        return value, (
            change._replace(order_parameter=change.order_parameter * np.array([next(factors), 1])),
            rest,
        )

    monkeypatch.setattr(sensitivity, "tangents", distorted)
    with pytest.warns(UserWarning, match="derivatives are rough: one is -0.104"):
        jax.grad(lambda beta: pbh.find_threshold(pbh.Exponential(beta=beta)).mu_c)(2.0)


@pytest.mark.filterwarnings("error:the threshold's derivatives")
@pytest.mark.slow
def test_gradients():
    def threshold(beta, w):
        return pbh.find_threshold(pbh.Exponential(beta=beta), pbh.ConstantW(w)).mu_c

    assert jax.grad(threshold)(2.0, 1 / 3) == pytest.approx(-0.1042, rel=5e-3)
    assert jax.grad(threshold, 1)(1.0, 1 / 3) == pytest.approx(0.9034, rel=5e-3)
    with pytest.raises(RuntimeError, match="first derivatives"):
        jax.grad(jax.grad(threshold))(2.0, 1 / 3)


@pytest.mark.slow
def test_thresholds_and_gradients_under_jit_and_vmap():
    def threshold(beta):
        return pbh.find_threshold(pbh.Exponential(beta=beta), tol=1e-4).mu_c

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(threshold)))(np.array([2.0, 3.0]))
    assert values.tolist() == pytest.approx([0.5843013, 0.5150296], abs=1e-4)
    assert slopes[0] == pytest.approx(-0.1042, rel=2e-2)


@pytest.mark.slow
def test_critical_exponent():
    found = pbh.critical_exponent()
    assert abs(found.gamma - 0.35580192) < min(found.error, 1e-3)


def test_runs_made_ahead_are_used_and_change_nothing(monkeypatch):
    threads, run_along = [], rounds.run_along

    def noted(*arguments, **options):
        threads.append(threading.current_thread())
        return run_along(*arguments, **options)

    def search(idle):
        monkeypatch.setattr(rounds, "has_idle_core", lambda: idle)
        return pbh.find_threshold(pbh.Exponential(), tol=3e-4)

    serial = search(False)
    monkeypatch.setattr(rounds, "run_along", noted)
    ahead = search(True)
    assert (ahead.mu_c, ahead.evolutions) == (serial.mu_c, serial.evolutions)
    assert threads.count(threading.main_thread()) < serial.evolutions


def test_new_numbers_compile_nothing():
    pbh.find_threshold(pbh.Exponential(), tol=3e-4)
    before = compilations()
    pbh.find_threshold(pbh.Exponential(mu=3, beta=1.7), pbh.ConstantW(0.3), tol=1e-3)
    assert compilations() == before


def test_a_coarse_grid_gives_no_number():
    found = pbh.find_threshold(
        pbh.Exponential(beta=3), tol=3e-4, settings=pbh.Settings(32), throw=False
    )
    assert found.status != pbh.Status.OK and np.isnan(found.mu_c) and np.isnan(found.delta_c)


def test_an_unreachable_tolerance_is_refused():
    with pytest.raises(pbh.InputError, match="tol must be at least"):
        pbh.find_threshold(pbh.Exponential(), tol=1e-12)


@pytest.mark.slow
def test_a_wide_bisection():
    found = pbh.find_threshold(pbh.Exponential(beta=2), tol=3e-4, width=7)
    assert found.method == "bisect" and found.evolutions % 7 == 0
    assert abs(found.mu_c - 0.5843013) <= found.error <= 3e-4


@pytest.mark.slow
def test_the_second_solver_agrees_on_a_new_profile():
    def shape(r, numbers=np):
        return numbers.exp(-(r**2)) * (1 + 0.3 * r**2)

    found = pbh.find_threshold(pbh.Custom(lambda r: shape(r, jax.numpy)), tol=1e-4)
    below, above = (
        second_solver.formation_time(lambda r, d=d: (float(found.mu_c) + d) * shape(r), points=300)
        for d in (-5e-4, 5e-4)
    )
    assert np.isinf(below) and np.isfinite(above)
