import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from benchmarks.reference.differences import differenced
from pbhjax.collapse.scaling import fit_power_law


@pytest.mark.parametrize(
    ("beta", "mu", "label", "at_1000", "final"),
    [
        (1, 1.0, "I-A", 3.88445, 3.9652),
        (2, 1.0, "II-A", 5.12161, 5.2634),
        (1, 2.0, "II-B", 9.51388, 10.022),
    ],
)
def test_reference_masses(beta, mu, label, at_1000, final):
    hole = pbh.final_mass(pbh.Exponential(mu, beta))
    assert f"{hole.fluctuation_type}-{hole.pbh_type}" == label
    assert abs(hole.mass - final) < hole.error + 2e-4 * final and hole.error < 1e-3 * final
    assert hole.mass_at(1000.0) == pytest.approx(at_1000, rel=2e-4)
    assert hole.accretion_efficiency == pytest.approx(2 * np.sqrt(3), rel=0.02)
    assert hole.mass_areal == pytest.approx(hole.mass * np.exp(-2 * mu / np.e))


@pytest.mark.slow
def test_a_throat_that_is_excised_early_is_still_type_b():
    hole = pbh.final_mass(pbh.Exponential(2.6, 3), tol=1e-3)
    assert hole.pbh_type == "B" and hole.mass == pytest.approx(7.717, rel=1e-3)


@pytest.mark.slow
def test_autodiff_agrees_with_differences():
    def mass(p, settings=None):
        profile, fluid = pbh.Exponential(p[0], p[1]), pbh.ConstantW(p[2])
        return pbh.final_mass(profile, fluid, settings=settings).mass

    # Over short steps, or on the default grid, the ripple in the mass would exceed the tolerance.
    point, direction = np.array([1.1, 1.2, 0.33]), np.array([1.0, 1.0, -0.2]) * 0.08
    slope = differenced(lambda p: mass(p, pbh.Settings(points=384)), point, direction, steps=6)
    # Rounding alone scatters one gradient by 1.2e-4, so it takes a mean to see a bias of that size.
    slopes = [jax.grad(mass)(point * (1 + 1e-9 * k)) @ direction for k in range(28)]
    assert np.mean(slopes) == pytest.approx(slope, rel=1e-4) and np.std(slopes) < 2.5e-4 * slope


@pytest.mark.slow
def test_a_derivative_is_confirmed_on_two_grids_or_withheld():
    def mass(mu):
        return pbh.final_mass(pbh.Exponential(mu, 3), settings=pbh.Settings()).mass

    value, slope = jax.value_and_grad(mass)(1.5)
    assert value == pytest.approx(6.8811, rel=3e-4) and np.isnan(slope)
    assert jax.grad(mass)(0.6) == pytest.approx(14.41, rel=3e-3)


@pytest.mark.slow
def test_jit_and_vmap():
    batch = jax.jit(jax.vmap(lambda mu, beta: pbh.final_mass(pbh.Exponential(mu, beta))))
    holes = batch(jnp.array([0.5, 1.0, 1.0]), jnp.array([1.0, 1.0, 0.5]))
    assert list(holes.outcome) == ["dispersal", "collapse", "unresolved"]
    assert holes.mass == pytest.approx(np.array([0, 3.9652, np.nan]), rel=3e-4, nan_ok=True)
    assert holes.status[2] == pbh.Status.INVALID_INPUT


def test_unsettled_accretion_gives_no_mass():
    hole = pbh.final_mass(pbh.Exponential(), t_end=100.0, throw=False)
    assert hole.status == pbh.Status.NOT_SETTLED and hole.outcome == "collapse"
    assert np.isnan(hole.mass) and len(hole.mass_history) > 4


def test_power_law_fit():
    x = np.geomspace(1e-3, 1e-2, 6)
    (gamma, log_k), errors = fit_power_law(x, 5 * x**0.36, np.full(6, 1e-3))
    assert (gamma, np.exp(log_k)) == pytest.approx((0.36, 5)) and 1e-4 < errors[0] < 2e-3


@pytest.mark.slow
def test_critical_scaling():
    fit = pbh.critical_scaling(pbh.Exponential(), distances=[3e-3, 1e-2, 0.85 - 0.7958317])
    assert fit.masses == pytest.approx([0.6385, 0.9903, 2.0075], rel=2e-3)
    slopes = np.array([37.63, 17.40]) * fit.distances[1:] / [0.9903, 2.0075]
    assert fit.local_exponents[1:] == pytest.approx(slopes, rel=1e-2)
    gamma, log_k = np.polyfit(np.log(fit.distances), np.log([0.6385, 0.9903, 2.0075]), 1)
    assert abs(fit.gamma - gamma) < 1e-3 < fit.gamma_error and fit.K == pytest.approx(
        np.exp(log_k), rel=5e-3
    )
