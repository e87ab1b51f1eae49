"""Calls without a tol, and what they say when they fall short."""

import ast
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import pbhjax as pbh
from pbhjax.collapse import mass
from pbhjax.collapse.driver import Driver
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import Status, remedy
from pbhjax.solver.goals.accretion import Accreted, Growth
from pbhjax.solver.goals.extrapolation import Fit
from tests.near import near


def test_only_a_missing_tol_is_relaxed_and_only_so_far():
    usual, given = Tolerance.of("mass", None), Tolerance.of("mass", 1e-3)
    assert [float(usual.met(error)) for error in (1e-4, 0.02, 0.5, np.nan)] == near(
        [1e-3, 0.02, 1e-3, 1e-3], rel=2e-3
    )
    assert given.met(0.02) == 1e-3


@pytest.mark.parametrize("status", list(Status))
def test_a_remedy_is_one_that_applies(status):
    plain = status.message + remedy(status, traced=False, fixed_grid=False)
    assert "jit" not in plain and "points" not in plain
    if status in (Status.CONSTRAINT_VIOLATED, Status.BROKE_DOWN, Status.NOT_CONVERGED):
        assert "Settings(points=384)" in remedy(status, traced=True, fixed_grid=False)
        assert "raise Settings.points" in remedy(status, traced=False, fixed_grid=True)


def test_every_warning_is_one_of_ours():
    calls = [
        node
        for path in Path(pbh.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "warnings.warn"
    ]
    kinds = {getattr(pbh, ast.unparse(call.args[1])) for call in calls}
    assert kinds == set(pbh.PbhjaxWarning.__subclasses__())


def test_a_call_that_meets_the_usual_tol_is_silent():
    with warnings.catch_warnings(action="error", category=pbh.PbhjaxWarning):
        found = pbh.find_threshold(pbh.Exponential())
    assert found.error <= found.tol == 1e-5 and "tol" not in found.summary()


@pytest.mark.slow
def test_a_steep_threshold_settles_unless_a_tol_is_given(command):
    status, out, said = command("threshold --beta 6 --json")
    found = json.loads(out)
    assert status == 0 and said.count("out of reach") == 1
    assert abs(found["mu_c"] - 0.44528) < found["error"] <= found["tol"] <= 1.001e-3
    with pytest.raises(pbh.UnresolvedError, match="larger tol") as caught:
        pbh.find_threshold(pbh.Exponential(beta=6), tol=1e-5)
    assert "jit" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "on_576_points"), [(0.7, 1.443), (1.0, 3.532)])
def test_the_mass_of_sinc_settles(mu, on_576_points):
    with pytest.warns(pbh.AccuracyWarning, match="usual tol"):
        hole = pbh.final_mass(pbh.Sinc(mu=mu))
    assert hole.status == Status.OK and hole.relaxed
    assert abs(hole.mass - on_576_points) < hole.error <= hole.tol * hole.mass < 0.03 * hole.mass


@pytest.mark.slow
def test_a_scan_warns_once_and_says_which_points_settled(tmp_path):
    arguments = {"sweep": {"beta": [1.0, 5.8, 6.0]}, "out": tmp_path / "scan.h5"}
    with pytest.warns(pbh.AccuracyWarning, match="2 of 3") as caught:
        table = pbh.scan("threshold", pbh.Exponential(), **arguments)
    assert len(caught) == 1 and list(table["status"]) == ["ok"] * 3
    assert np.isnan(table["tol"][0]) and np.all(table["error"][1:] <= table["tol"][1:])
    with pytest.raises(pbh.InputError, match="options"):
        pbh.scan("threshold", pbh.Exponential(), tol=1e-5, **arguments)


@pytest.mark.slow
def test_a_call_that_ran_out_of_time_does_not_say_that_its_aim_is_out_of_reach(monkeypatch):
    monkeypatch.setattr(Driver, "out_of_time", True)
    hole = pbh.final_mass(pbh.Sinc(mu=1.0), time_limit=1e6)
    assert hole.status == Status.TIME_LIMIT and not hole.relaxed and hole.tol == 1e-3
    assert abs(hole.mass - 3.532) < hole.error


def test_two_rough_grids_that_agree_on_a_mass_by_accident_are_not_believed():
    def run(mass, constraint):
        series, unknown = np.full(8, mass), np.full(8, np.nan)
        fit = Fit(np.asarray(mass), 0.0, 0.0)
        growth = Growth(None, 8, series, None, None, None, None, unknown, fit, 0.0, 0.0)
        return Accreted(Status.OK, growth, 0.0, 0.0, constraint, False, 0, 0.0)

    def error(constraint):
        earlier, coarse, fine = (run(each, constraint) for each in (5.142, 5.093, 5.090))
        return mass._error(coarse.after(earlier), fine)

    # These are a deep void's masses on 288 to 576 points. On 768 it has 5.051.
    assert error(4.7e-4) > 0.035 and error(1e-6) == near(0.0045, rel=0.01)
