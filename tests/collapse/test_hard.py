"""Collapses with several scales, near the threshold, without a threshold, or out of time."""

import time
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from benchmarks.validation import population
from pbhjax.collapse.driver import Driver


@pytest.mark.parametrize(("profile", "expected"), population.KNOWN)
def test_several_scales(profile, expected):
    found = pbh.find_threshold(profile, tol=1e-4)
    assert abs(found.mu_c - expected) <= found.error + 1e-5


def test_no_black_hole_is_an_answer(command):
    found = pbh.find_threshold(pbh.LogNormal(sigma=0.5, fnl=-1), tol=1e-4, throw=False)
    assert found.status == pbh.Status.NO_BRACKET and found.bracket[0] >= 3 and np.isnan(found.mu_c)
    status, _, err = command("threshold --profile log-normal --sigma 0.5 --fnl -1 --tol 1e-4")
    assert status == 3 and "negative fnl" in err


def test_a_search_out_of_time_gives_its_best_with_a_true_error(monkeypatch):
    now, errors = [0.0], []
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def a_second_passes(_):
        now[0] += 1

    for limit in 3.5, 25.5:
        options = {"tol": 1e-7, "time_limit": limit, "progress": a_second_passes}
        found = pbh.find_threshold(pbh.Exponential(beta=4), **options)
        assert found.status == pbh.Status.TIME_LIMIT and found.evolutions <= limit + 2
        assert not abs(found.mu_c - 0.480323) > found.error + 2e-6
        assert np.isnan(found.mu_c) == np.isnan(found.error)
        errors.append(found.error)
    assert np.isnan(errors[0]) and errors[1] < 0.01


def test_the_pace_is_that_of_a_run_that_has_ended(monkeypatch):
    """JAX hands back a run's steps while it is still under way."""
    count = jax.jit(
        lambda n: jax.lax.while_loop(lambda x: x < n, lambda x: x + jnp.cos(x) ** 2 + 1, 0.0)
    )
    run = Driver(None, deadline=time.monotonic() + 1e3)
    run.timed(grid := run.grid(0), count(1.0))
    steps, ended = count(3e6), []
    clock = SimpleNamespace(monotonic=lambda: ended.append(steps.is_ready()) or run.began + 1)
    monkeypatch.setattr("pbhjax.collapse.driver.time", clock)
    run.timed(grid, steps)
    assert ended == [True]


def test_a_mass_out_of_time_gives_no_number():
    hole = pbh.final_mass(pbh.Exponential(), time_limit=1e-6)
    assert hole.status == pbh.Status.TIME_LIMIT and np.isnan(hole.mass)


@pytest.mark.slow
def test_masses_near_the_threshold_have_the_exact_exponent():
    heavy, light = (pbh.final_mass(pbh.Exponential(0.79583174 + d), tol=1e-2) for d in (1e-4, 1e-5))
    assert np.log10(heavy.mass / light.mass) == pytest.approx(0.35580192, abs=3e-3)


@pytest.mark.slow
def test_the_mass_of_a_log_normal():
    hole = pbh.final_mass(pbh.LogNormal(sigma=0.5, mu=0.884434))
    assert abs(hole.mass - 2.2308) <= hole.error + 5e-4


@pytest.mark.slow
def test_the_error_of_a_sinc_mass_covers_where_its_shells_are_tapered():
    # At 1e-2, two grids scatter by as much as the tolerance, so rounding decides whether it is met.
    usual = pbh.final_mass(pbh.Sinc(0.80473), tol=2e-2)
    wider = pbh.final_mass(pbh.Sinc(0.80473), tol=2e-2, settings=pbh.Settings(384, radius=20))
    assert abs(usual.mass - wider.mass) < usual.error
