"""What every right answer obeys: a few seeded trials, and the cases that once broke a rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from benchmarks.validation.invariants import __main__ as invariants
from benchmarks.validation.invariants.trial import Outcome
from tests.near import near

pytestmark = pytest.mark.filterwarnings("ignore::pbhjax.PhysicsWarning")
LAW = {"method": "compaction", "law": pbh.ScalingLaw(0.55, 4.0, 0.36)}
HEAVY = pbh.Bound([1e-2, 1e4], [1e-3, 1e-3])


def two_populations(light):
    def power(k, light):
        def log_normal(k_peak):
            return jnp.exp(-((jnp.log(k / k_peak) / 0.3) ** 2) / 2) / (np.sqrt(2 * np.pi) * 0.3)

        return 0.01 * log_normal(1e6) + light * log_normal(1e21)

    return pbh.Spectrum(power, k_min=1e4, k_max=1e23, k_unit="1/Mpc", light=light)


def box(log_edge):
    def power(k, log_edge):
        return jnp.where((k > 1e12) & (k < jnp.exp(log_edge)), 6.5e-3, 0.0)

    return pbh.Spectrum(power, k_min=1e10, k_max=1e15, k_unit="1/Mpc", log_edge=log_edge)


def test_the_trials_fail_on_a_miss_or_on_too_many_refusals():
    good, refused = Outcome("", "ok", {"a": 0.5, "b": np.nan}), Outcome("", "not_converged", {})
    outside, wrong = Outcome("", "ok", {"a": 1.5}), Outcome("", "ok", {"a": 2.5})
    assert invariants.passes([good] * 19 + [outside, refused])
    for outcomes in [good] * 99 + [wrong], [good] * 9 + [outside], [good] * 4 + [refused]:
        assert not invariants.passes(outcomes)


@pytest.mark.slow
@pytest.mark.parametrize("index", [8, 24, 53])  # a threshold, an evolution and a mass, in radiation
def test_seeded_trials(index):
    found = invariants.outcome("collapses", 1, index)
    assert found.status == "ok" and found.worst <= 1
    assert np.isfinite(list(found.misses.values())).any()


@pytest.mark.parametrize("light", [0.02, 0.3])
def test_evaporated_holes_hide_no_heavy_ones_from_a_fitted_count(light):
    alone = pbh.amplitude_limit(two_populations(0.0), [1e6], HEAVY, **LAW)
    both = pbh.amplitude_limit(two_populations(light), [1e21], HEAVY, **LAW)
    assert both.binding[0] == "bound" and both.factor == near(alone.factor, rel=2e-3)


@pytest.mark.slow
def test_evaporated_holes_hide_no_heavy_ones():
    limit = pbh.amplitude_limit(two_populations(0.02), [1e21], HEAVY)
    assert abs(limit.factor[0] - 0.890) < limit.error[0] < 0.01
    found = pbh.abundance(two_populations(0.02).scaled(0.890), bounds=[HEAVY])
    assert np.log(found.f_pbh / found.bound_limits[0]) == near(0, abs=0.15)


@pytest.mark.slow
def test_a_step_in_the_spectrum_moves_with_its_parameter():
    def variance(log_edge, shift=1.0):
        return box(log_edge).shifted(shift).weighted_modes()[1].sum()

    edge = np.log(7e12)
    by_edge, by_shift = jax.grad(variance, (0, 1))(edge, 1.0)
    assert by_edge == near(6.5e-3, rel=1e-5) and by_shift == near(0, abs=1e-8)

    def ln_f(log_edge):
        return pbh.abundance(box(log_edge), **LAW).ln_f_pbh

    assert jax.grad(ln_f)(edge) == near((ln_f(edge + 0.01) - ln_f(edge - 0.01)) / 0.02, rel=5e-3)


def test_so_does_a_smooth_step_of_any_width():
    def power(k, log_edge, width):
        return jax.nn.sigmoid((log_edge - jnp.log(k)) / width)

    def variance(log_edge, width):
        spectrum = pbh.Spectrum(power, k_min=1, k_max=1e3, log_edge=log_edge, width=width)
        return spectrum.weighted_modes()[1].sum()

    for width in 1e-1, 1e-3, 1e-4, 1e-5, 1e-6, 3e-7, 1e-7, 1e-8, 1e-13:
        assert jax.grad(variance)(3.0, width) == near(1, abs=2e-3)


def test_the_holes_that_last_are_not_lost_in_rounding():
    alone, both = (pbh.abundance(two_populations(light), **LAW) for light in (0.0, 0.007))
    assert both.f_pbh > 1e3 * alone.f_pbh
    assert both.f_pbh * (1 - both.evaporated) == near(alone.f_pbh, rel=0.02)


@pytest.mark.slow
def test_a_spectrum_with_sharp_edges():
    edge = np.log(7e12)
    found = pbh.abundance(box(edge))
    assert abs(found.ln_f_pbh - 5.960) < found.error
    # At the usual tol, rounding in the shocks of its ringing profiles moves the slope by 3%.
    slope = jax.grad(lambda log_edge: pbh.abundance(box(log_edge), tol=0.05).ln_f_pbh)(edge)
    assert slope == near(3.88, rel=0.05)


@pytest.mark.slow
def test_another_small_horizon_mass_is_simulated_anew():
    def simulates(horizon_mass):
        said, fluid = [], pbh.StandardModel(horizon_mass=horizon_mass)
        law, spectrum = pbh.ScalingLaw(K=4, gamma=0.36), pbh.LogNormal(8e-3, sigma=0.5)
        pbh.abundance(spectrum, fluid, law=law, tol=0.3, progress=said.append)
        return any("simulating" in line for line in said)

    assert [simulates(mass) for mass in (1e-13, 1e-10, 1e-13)] == [True, True, False]


@pytest.mark.slow
def test_the_band_holds_a_tighter_mass_function():
    spectrum = pbh.LogNormal(8e-3, sigma=0.5)
    usual, tight = pbh.abundance(spectrum), pbh.abundance(spectrum, tol=0.02)
    shown = np.asarray(usual.mass_shares > 1e-6 * usual.mass_shares.max())
    log_masses, band = np.log(usual.masses[shown]), usual.mass_function_error[shown]
    other = np.interp(log_masses, np.log(tight.masses), np.log(tight.mass_function + 1e-300))
    assert np.mean(np.abs(np.log(usual.mass_function[shown]) - other) < band) > 0.9
    assert band[usual.mass_shares[shown].argmax()] < 0.25 < band[-1]
