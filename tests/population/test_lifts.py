"""Both ways to a lift above the boundary, beside the thresholds of the moved profiles."""

import numpy as np
import pytest

import pbhjax as pbh
from pbhjax.population.count import window_basis as basis
from pbhjax.population.count.field import Field
from pbhjax.population.model import tangent
from pbhjax.population.model.lifts import Neighbourhood
from pbhjax.population.model.simulations import prepared


@pytest.mark.slow
def test_radii_and_slopes_give_the_lifts_that_thresholds_do():
    spectrum = pbh.LogNormal(k_peak=1e13, sigma=0.5)
    runs, field, x = prepared("a test", spectrum, None, None, None), Field.of(spectrum), 0.7
    at = tangent._Scale(field, x, np.tile(basis.UNIVERSAL, (tangent.ROWS, 1)))

    def search(vector):
        shape = basis.Window(np.asarray(x), vector).dilated(-field.log_mean_k)
        return runs.threshold(shape, 2e-5)

    found = search(at.window)
    point = at.window * found.value / (at.centre @ at.window)
    moves = 1e-3 * np.sqrt(at.dot(point, point)) * at.directions()[0][-2:]
    expected = [at.centre @ moved / search(moved).value - 1 for moved in point + moves]
    beside = Neighbourhood(runs, field, x, at.centre, point, found)
    assert np.abs(expected).max() > 3e-4
    for lifts in beside._from_radii(moves, 1), beside._from_slopes(moves, 1):
        np.testing.assert_allclose(lifts, expected, atol=5e-5)
