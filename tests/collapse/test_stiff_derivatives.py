"""A threshold's derivatives by differences: of made-up thresholds, and then of real ones."""

import jax
import numpy as np
import pytest
from pytest import approx as near

import pbhjax as pbh
from pbhjax.collapse.search import differences
from pbhjax.solver.inputs import Physics


class Unbounded(pbh.Fluid):
    a: float

    def law(self, horizon_mass=None):
        return pbh.ConstantW(0.5)


def slope_by(name, fluid, threshold, half_width=5e-5):
    def search(moved):
        return threshold(float(moved.fluid.parameters[name])), half_width

    physics = Physics(pbh.Exponential(), fluid)
    zero = jax.tree.map(np.zeros_like, physics)
    direction = zero._replace(fluid=zero.fluid.with_fields(**{name: np.ones(())}))
    return differences.slope(search, physics, direction, search(physics)[0])


@pytest.mark.parametrize("mass", [1e-20, 1.0, 1e6])
def test_the_step_suits_the_size_of_a_parameter(mass):
    era = pbh.Era(pbh.ConstantW(0.6), 1e4, horizon_mass=mass)
    assert slope_by("horizon_mass", era, lambda m: 1 + 0.1 * np.log(m / mass)) * mass == near(
        0.1, rel=0.02
    )


def test_the_step_shrinks_where_the_threshold_bends():
    found = slope_by("w", pbh.ConstantW(0.5), lambda w: 1 + 0.1 * np.tanh(40 * (w - 0.5)), 1e-6)
    assert found == near(4, rel=0.01)


@pytest.mark.parametrize("threshold", [lambda w: np.nan, lambda w: 1.0 + (w > 0.5)])
def test_what_has_no_derivative_gets_none(threshold):
    with pytest.warns(pbh.AccuracyWarning, match="NaN"):
        assert np.isnan(slope_by("w", pbh.ConstantW(0.5), threshold))


@pytest.mark.parametrize("w", [1.0, 0.9999])
def test_at_the_end_of_a_range_the_steps_go_one_way(w):
    assert slope_by("w", pbh.ConstantW(w), np.sqrt) == near(0.5, rel=0.01)


@pytest.mark.parametrize("strength", [1e-3, 1e3])
def test_the_step_suits_the_strength_of_a_parameter(strength):
    def threshold(a):
        return np.round(1 + np.sin(strength * a), 4) if abs(strength * a) < 1 else np.nan

    assert slope_by("a", Unbounded(0.0), threshold) == near(strength, rel=0.02)


def test_what_drowns_in_the_brackets_is_warned_of():
    with pytest.warns(pbh.AccuracyWarning, match="rough"):
        slope_by("w", pbh.ConstantW(0.5), lambda w: np.round(1 + 1e-4 * w, 4))


@pytest.mark.slow
def test_in_a_stiff_fluid():
    """The tangent of a run gives -0.30 here."""

    def threshold(beta):
        return pbh.find_threshold(pbh.Exponential(beta=beta), pbh.ConstantW(0.5), tol=3e-4).mu_c

    difference = float(threshold(1.2) - threshold(1.0)) / 0.2
    assert jax.grad(threshold)(1.1) == near(difference, rel=0.02)
