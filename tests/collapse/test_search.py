"""The search's logic, on a model whose threshold and errors are known."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pbhjax import Status
from pbhjax.collapse.search import steps as search
from pbhjax.solver.settings import FINEST, LADDER, OWN

update = jax.jit(search.update)
UNMEASURED = np.nan, np.nan


def solve(verdict, tol, width=1, lasting=lambda level: 0.0, guess=0.6, spread=0.05):
    criteria = search.Criteria(*map(np.asarray, (tol, np.inf, 0.36, 7)))
    state = search.begin(criteria, np.asarray(1), np.asarray(guess), np.asarray(spread))
    while not state.done:
        trials = [
            (mu, *verdict(mu, int(state.level)), lasting(int(state.level)))
            for mu in np.atleast_1d(search.amplitudes(state, criteria, width))
        ]
        state = jax.device_get(
            update(state, criteria, search.Trial(*map(np.array, zip(*trials, strict=True))))
        )
    return state


@given(
    st.floats(0.05, 5),
    st.floats(-20, 20),
    st.floats(-7, -3),
    st.sampled_from([np.nan, -0.2, 0.1, 0.36, 2]),
    st.sampled_from([np.nan, 0.1, 1, 30]),
    st.sampled_from([1, 7]),
)
def test_the_error_covers_the_truth(truth, bias, log_tol, exponent, tangent, width):
    """Whether the order parameter and its tangent are right, wrong or missing."""
    tol = 10**log_tol

    def verdict(mu, level):
        gap = mu - truth - bias * tol / 3**level
        L = gap**exponent if gap > 0 else np.nan
        return Status.OK, 0.0, 0.0, gap > 0, L, tangent * exponent * L / gap

    state = solve(verdict, tol, width)
    assert state.status == Status.OK
    assert abs(state.brackets[state.best].mean() - truth) <= state.error <= tol


def test_the_error_covers_the_slowest_convergence_that_it_allows():
    def verdict(mu, level):
        return Status.OK, 0.0, 0.0, mu > 0.7 + 4e-3 / 1.7**level, *UNMEASURED

    state = solve(verdict, 1e-7)
    assert state.status == Status.NOT_CONVERGED
    assert 0.9 < (state.brackets[state.best].mean() - 0.7) / state.error <= 1


def test_unresolved_runs_count_for_neither_side():
    state = solve(
        lambda mu, _: (
            Status.BROKE_DOWN if 0.69 < mu < 0.71 else Status.OK,
            0.0,
            0.0,
            mu > 0.695,
            *UNMEASURED,
        ),
        1e-5,
    )
    low, high = state.brackets[state.best]
    assert state.status == Status.BROKE_DOWN and 0.67 < low <= 0.69 and 0.71 <= high < 0.73


def test_two_rough_levels_that_agree_by_accident_are_not_believed():
    shifts = {1: 1e-3, 2: 1e-3}
    state = solve(
        lambda mu, level: (Status.OK, 1e-2, 0.0, mu > 0.7 + shifts.get(level, 0), *UNMEASURED), 1e-4
    )
    assert abs(state.brackets[state.best].mean() - 0.7) <= state.error


def test_a_strong_shock_ends_the_search_early_only_if_no_grid_can_meet_the_tolerance():
    def bias(level):
        return 6e-4 / LADDER[level] * (1 if level <= OWN else 0.65)

    def verdict(mu, level):
        return Status.OK, 0.0, bias(level), mu > 0.7 + bias(level) / 10, *UNMEASURED

    reachable, hopeless = (solve(verdict, tol, lasting=bias) for tol in (1.2e-4, 1e-4))
    assert reachable.status == Status.OK and reachable.level == FINEST
    assert hopeless.status == Status.NOT_CONVERGED and hopeless.level <= OWN
    assert abs(hopeless.brackets[hopeless.best].mean() - 0.7) <= hopeless.error < 2e-3


def test_no_threshold():
    assert (
        solve(lambda *_: (Status.OK, 0.0, 0.0, False, *UNMEASURED), 1e-3).status
        == Status.NO_BRACKET
    )


@given(
    st.floats(0.3, 3), st.floats(0.5, 2), st.sampled_from([0.01, 0.08]), st.sampled_from([1, 15])
)
def test_a_poor_guess_does_not_lead_to_amplitudes_that_break_down(truth, off, spread, width):
    tried = []

    def verdict(mu, level):
        tried.append(mu)
        status = Status.BROKE_DOWN if mu > 2.1 * truth or abs(mu - truth) < 1e-6 else Status.OK
        return status, 0.0, 0.0, mu > truth, *UNMEASURED

    state = solve(verdict, 1e-4, width, guess=off * truth, spread=spread * off * truth)
    assert state.status == Status.OK and max(tried) < 4 * truth
    assert abs(state.brackets[state.best].mean() - truth) <= state.error
    assert width == 1 or state.evolutions <= 12 * width
