"""What the points of a sweep learn from each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbhjax as pbh
from pbhjax.collapse.search import hints
from pbhjax.collapse.search.hints import Hint, Lesson
from pbhjax.collapse.threshold import checked_request
from pbhjax.scans import scan_file
from pbhjax.scans.neighbours import Neighbours
from pbhjax.scans.table import Scan, blank_columns
from pbhjax.solver.inputs import prepare

GAUSSIAN_THRESHOLD = 0.7958317


def filled(threshold, seed=None, **axes):
    """The hints of a made-up sweep, whose points finish in any order that is allowed."""
    parameters = scan_file.product(axes)
    truth = threshold(**parameters)
    physics, columns = (pbh.Exponential(), pbh.ConstantW()), blank_columns("threshold", len(truth))
    table = Scan("threshold", *physics, None, {"tol": 1e-4}, axes, parameters, columns)
    near, given = Neighbours(table), {}
    waiting = list(
        near.order if seed is None else np.random.default_rng(seed).permutation(near.order)
    )
    while waiting:
        waiting.remove(index := next(filter(near.is_ready, waiting)))
        given[index], lesson = near.hint(index), [truth[index], 0.2, 1, 2e-5, 1e-4]
        status = "ok" if np.isfinite(truth[index]) else "broke_down"
        table.record(index, {"status": status, "mu_c": truth[index], "lesson": lesson})
    return [given[index] for index in range(len(truth))], truth


def are_foreseen(given, truth):
    return np.abs([hint.expected.size for hint in given] - truth) < [h.allowance for h in given]


def smooth(a, b=0.3):
    return (0.4 + 0.4 / a) * (0.5 + 1.5 * b)


def test_most_of_a_smooth_sweep_is_foreseen_within_a_bracket():
    given, truth = filled(smooth, a=np.linspace(1, 3, 32), b=np.linspace(0.25, 0.4, 8))
    assert are_foreseen(given, truth).sum() > 230
    assert np.nanmedian(np.abs([hint.expected.size for hint in given] - truth)) < 1e-5


@pytest.mark.parametrize("jump", [0.0, 0.01])
def test_the_points_beside_a_kink_or_a_jump_are_not_foreseen(jump):
    a = np.linspace(0.5, 1.3, 33)
    foreseen = are_foreseen(*filled(lambda a: np.minimum(0.8, 0.73 / a) - jump * (a > 0.91), a=a))
    assert not foreseen[16:18].any() and foreseen.sum() > 12


@given(st.lists(st.lists(st.integers(1, 9), min_size=1, max_size=7), min_size=2, max_size=2))
def test_hints_do_not_depend_on_the_order_of_finishing(values):
    """On axes that are unsorted and repeat values, and with unresolved points."""

    def threshold(a, b):
        return np.where(a + b == 9, np.nan, smooth(1 + a / 9, b / 90))

    axes = dict(zip("ab", map(np.array, values), strict=True))
    assert repr(filled(threshold, 1, **axes)) == repr(filled(threshold, **axes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "points"),
    [({}, 96), ({"size": 0.79}, 144), ({"size": 0.83}, 144), ({"grid_error": np.nan}, 144)],
)
def test_a_point_that_is_unlike_its_neighbours_gets_the_full_search(change, points):
    physics = prepare(pbh.Exponential(), None, None)
    request = checked_request(physics.profile, tol=1e-4, kind="A", method=None)
    expected = Lesson(GAUSSIAN_THRESHOLD, 0.07, 1, 2e-5, 1e-4)._replace(**change)
    found, lesson = hints.find(physics, request, Hint(expected, 1e-5, 1e-4))
    assert abs(found.mu_c - GAUSSIAN_THRESHOLD) < found.error <= 1e-4 and found.points == points
    assert found.bracket[0] < lesson.size < found.bracket[1]
    assert points == 144 or found.evolutions == 2


@pytest.mark.slow
def test_a_sweep_borrows_its_errors_and_resumes_to_the_same_table(tmp_path):
    def scan(**options):
        sweep = {"beta": np.linspace(2, 2.5, 9), "w": [0.33, 0.34]}
        return pbh.scan("threshold", pbh.Exponential(), sweep=sweep, tol=1e-4, **options)

    def interrupt(text):
        if text.startswith("9 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan(out=tmp_path / "a.h5", progress=interrupt)
    table = scan()
    assert scan(out=tmp_path / "a.h5").rows == table.rows
    borrowed = [row for row in table.rows if row["points"] == 96]
    assert len(borrowed) >= 6
    for row in borrowed[::3]:
        tight = pbh.find_threshold(pbh.Exponential(beta=row["beta"]), pbh.ConstantW(row["w"]))
        assert abs(row["mu_c"] - tight.mu_c) + tight.error < row["error"] <= 1e-4
