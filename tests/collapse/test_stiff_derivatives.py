"""A threshold's derivatives by differences: of made-up thresholds, and then of real ones."""

import jax
import numpy as np
import pytest
from pytest import approx as near

import pbhjax as pbh
from pbhjax.collapse.search import differences
from pbhjax.solver.inputs import Physics


def slope_by(name, fluid, threshold, half_width=5e-5):
    def search(moved):
        return threshold(float(moved.fluid.parameters[name])), half_width

    physics = Physics(pbh.Exponential(), fluid)
    zero = jax.tree.map(np.zeros_like, physics)
    direction = zero._replace(fluid=zero.fluid.with_fields(**{name: np.ones(())}))
    return differences.slope(search, physics, direction, 1.0)


@pytest.mark.parametrize("mass", [1e-20, 1.0, 1e6])
def test_the_step_suits_the_size_of_a_parameter(mass):
    era = pbh.Era(pbh.ConstantW(0.6), 1e4, horizon_mass=mass)
    assert slope_by("horizon_mass", era, np.log) * mass == near(1, rel=3e-3)


def test_the_step_shrinks_where_the_threshold_bends():
    found = slope_by("w", pbh.ConstantW(0.5), lambda w: np.tanh(40 * (w - 0.5)), 1e-6)
    assert found == near(40, rel=0.01)


@pytest.mark.parametrize("threshold", [lambda w: np.nan, lambda w: float(w > 0.5)])
def test_what_has_no_derivative_gets_none(threshold):
    with pytest.warns(pbh.AccuracyWarning, match="NaN"):
        assert np.isnan(slope_by("w", pbh.ConstantW(0.5), threshold))


def test_a_step_that_the_range_cuts_short_is_warned_of():
    with pytest.warns(pbh.AccuracyWarning, match="rough"):
        slope_by("w", pbh.ConstantW(0.9999), lambda w: w)


@pytest.mark.slow
def test_in_a_stiff_fluid():
    """The tangent of a run gives -0.30 here."""

    def threshold(beta):
        return pbh.find_threshold(pbh.Exponential(beta=beta), pbh.ConstantW(0.5), tol=3e-4).mu_c

    difference = float(threshold(1.2) - threshold(1.0)) / 0.2
    assert jax.grad(threshold)(1.1) == near(difference, rel=0.02)
