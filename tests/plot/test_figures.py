"""What a figure must show, and what must not hide it."""

import numpy as np
import pytest
from matplotlib import pyplot

import pbhjax as pbh
from tests.paths import DATA


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def test_the_fields_show_the_outgoing_shell():
    run = pbh.evolve(pbh.Exponential(mu=0.5), t_end=100.0, save_at=[100.0])
    shell = run.final.r[np.argmax(run.final.rho)]
    assert 3.5 < shell < pbh.plot.fields(run).get_xlim()[1]


def test_the_horizons_give_the_formation_room_and_the_legend_covers_nothing():
    run = pbh.evolve(pbh.Exponential(mu=2.0), t_end=18.0)
    ax = pbh.plot.horizons(run)
    ax.figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    assert ax.get_yscale() == "log" and run.t_form / 5 < ax.get_ylim()[0] < run.t_form


def test_bounds_that_overlap_keep_the_colours_of_the_legend():
    bounds = [pbh.Bound([1e-16, 1e3], [f, f], name) for name, f in (("a", 0.1), ("b", 0.01))]
    ax = pbh.plot.mass_function(pbh.load(DATA / "format_3" / "abundance.h5"), bounds)
    areas = [area for area in ax.collections if area.get_label() in ("a", "b")]
    assert [area.get_facecolor()[0, 3] for area in areas] == [1, 1]
