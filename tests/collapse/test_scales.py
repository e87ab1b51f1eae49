"""Voids, shells, and peaks on scales far apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from pbhjax._jax.tracing import Mode
from pbhjax.collapse import scales
from pbhjax.solver.inputs import prepare, situated
from tests.near import near

GAUSSIAN_THRESHOLD = 0.7958317


def two_peaks(r, a, s):
    return jnp.exp(-(r**2)) + a * jnp.exp(-((r / s) ** 2))


def survey(profile):
    physics = prepare(profile, None, None)
    return physics, situated(physics.solvable())[0]


@pytest.mark.parametrize(
    ("a", "s", "count"), [(1.0, 5.0, 1), (1.0, 30.0, 2), (0.1, 300.0, 1), (1.3, 1000.0, 2)]
)
def test_only_strong_peaks_that_lie_far_apart_are_split(a, s, count):
    physics, whole = survey(pbh.Custom(two_peaks, mu=0.8, a=a, s=s))
    assert len(scales.split(physics, Mode.EAGER, whole)) == count


def test_a_peak_that_can_collapse_counts_beside_a_far_higher_one():
    seen = survey(pbh.Custom(two_peaks, mu=5.0, a=0.17, s=100.0))[1].survey
    assert seen.peaks[-1] == near(100, rel=0.03)


def test_the_shell_around_a_void_is_watched_but_not_those_of_a_peak():
    assert survey(pbh.Sinc(mu=-1.5))[1].survey.peaks[-1] == near(6.117 / 2.7437, rel=0.02)
    assert survey(pbh.Sinc(mu=1.5))[1].survey.peaks[-1] == 1


def test_a_search_says_that_it_ignores_a_negative_amplitude():
    with pytest.warns(pbh.UnusedWarning, match="sign=-1"):
        assert pbh.find_threshold(pbh.Exponential(mu=-1), tol=1e-3).mu_c > 0
    for options in {"sign": 0}, {"sign": -1, "guess": 0.8}, {"guess": -0.8}:
        with pytest.raises(pbh.InputError, match="sign"):
            pbh.find_threshold(pbh.Exponential(), **options)


@pytest.mark.slow
def test_the_negative_threshold_of_an_inverted_shape_is_the_mirror_image():
    def threshold(sign, depth):
        profile = pbh.Custom(lambda r, depth: depth * jnp.exp(-(r**2)), depth=depth, fnl=0.5)
        return pbh.find_threshold(profile, sign=sign, tol=1e-4)

    peak, void = threshold(1, 1.0), threshold(-1, -1.0)
    assert void.mu_c == near(-peak.mu_c, abs=1e-4) and void.profile.mu == void.mu_c
    assert void.bracket[0] < void.mu_c < void.bracket[1]
    # μ_c × depth is constant.
    slope = jax.grad(lambda depth: threshold(-1, depth).mu_c)(-1.0)
    assert slope == near(void.mu_c, rel=2e-3)


@pytest.mark.slow
def test_the_shell_around_a_deep_void_collapses(command):
    run = pbh.evolve(pbh.Sinc(mu=-3))
    # Across this shock, rounding decides which grid is the last, and so how large the error is.
    assert run.outcome == "collapse" and abs(run.t_form - 23.064) < 0.01 + run.t_form_error < 0.2
    status, out, _ = command("threshold --profile sinc --sign -1 --tol 1e-3")
    assert status == 0 and float(out.split("mu_c")[1].split()[0]) == near(-1.588, abs=1.5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("s", [3e3, 2e4])
def test_a_weak_peak_far_inside_is_no_singularity(s):
    found = pbh.find_threshold(pbh.Custom(two_peaks, a=7 / 3, s=s), tol=1e-3)
    assert abs(found.mu_c - GAUSSIAN_THRESHOLD * 3 / 7) < found.error


@pytest.mark.slow
def test_the_mass_is_that_of_the_outer_hole():
    def hole(mu):
        return pbh.final_mass(pbh.Custom(two_peaks, mu=mu, a=0.98, s=300.0))

    both, alone = hole(0.9), pbh.final_mass(pbh.Exponential(mu=0.9 * 0.98))
    assert both.mass / 300**2 == near(2.516, abs=2e-3)
    assert abs(both.mass - 300**2 * alone.mass) < both.error
    assert both.t_form == near(300**2 * alone.t_form, rel=1e-3)
    assert both.collapsed_scale == near(300, rel=1e-3)
    assert both.fitted(both.times[-1]) == near(both.mass_history[-1], rel=1e-4)
    slope = jax.grad(lambda mu: pbh.final_mass(pbh.Exponential(mu=0.98 * mu)).mass)(0.9)
    assert jax.grad(lambda mu: hole(mu).mass)(0.9) == near(300**2 * slope, rel=5e-3)


@pytest.mark.slow
def test_the_threshold_is_the_lowest_of_the_scales():
    def found(a):
        return pbh.find_threshold(pbh.Custom(two_peaks, a=a, s=300.0), tol=1e-4)

    inner, outer = found(0.98), found(1.05)
    assert inner.mu_c == near(GAUSSIAN_THRESHOLD, abs=1e-4) and inner.collapsed_scale == near(1)
    assert abs(outer.mu_c - GAUSSIAN_THRESHOLD / 1.05) < outer.error
    assert outer.collapsed_scale == near(300, rel=1e-3)
    slope = jax.grad(lambda a: found(a).mu_c)(1.05)
    assert slope == near(-GAUSSIAN_THRESHOLD / 1.05**2, rel=2e-3)


@pytest.mark.slow
def test_an_outer_collapse_is_given_in_the_units_of_the_whole():
    run = pbh.evolve(pbh.Custom(two_peaks, mu=0.78, a=1.08, s=500.0))
    alone = pbh.evolve(pbh.Exponential(mu=0.78 * 1.08))
    ratio = 500 / run.r_m
    assert (
        abs(run.t_form - ratio**2 * alone.t_form) < run.t_form_error + ratio**2 * alone.t_form_error
    )
    assert run.final.t == near(run.t_form, rel=1e-3)
    assert np.nanmax(run.final.misner_sharp_mass / run.final.R) > 0.49
    # The background's ρ is 3H²/8π, with H = t_H/t.
    assert run.final.rho_background * run.final.t**2 == near(3 / (8 * np.pi), rel=1e-6)
    assert np.nanmax(run.final.compaction) == near(np.nanmax(alone.final.compaction), rel=0.05)


@pytest.mark.slow
def test_each_scale_collapses_in_its_own_epoch():
    profile = pbh.Custom(two_peaks, a=0.95, s=300.0)
    found = pbh.find_threshold(profile, pbh.StandardModel(horizon_mass=1e-5), tol=1e-3)
    law = pbh.StandardModel(horizon_mass=1e-5).law()
    later = pbh.StandardModel(horizon_mass=1e-5 / law.hubble(law.crossing(np.log(300.0))))
    alone = pbh.find_threshold(pbh.Exponential(), later, tol=1e-3)
    assert found.collapsed_scale == near(300, rel=1e-3) and found.horizon_mass == 1e-5
    assert abs(0.95 * found.mu_c - alone.mu_c) < found.error + alone.error


@pytest.mark.slow
def test_a_hole_waits_for_the_sound_of_a_weak_outer_peak():
    profile = pbh.Custom(lambda r: two_peaks(r, 0.3, 15.0) - 0.3, mu=1.0)
    loose, tight = (pbh.final_mass(profile, tol=tol) for tol in (3e-2, 1e-3))
    assert abs(loose.mass - tight.mass) < loose.error
    assert tight.mass > 1.1 * pbh.final_mass(pbh.Exponential(mu=1.0)).mass
