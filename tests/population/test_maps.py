"""Non-Gaussianity by any map ζ = F(ζ_G)."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from benchmarks.reference import values as reference
from pbhjax.population.model import troughs
from tests.near import near


def quadratic(z, f):
    return z + 0.6 * f * z**2


@pytest.mark.parametrize("r", [0.02, 0.5, 0.99])
def test_a_curvaton_solves_its_equation_and_has_its_fnl(r):
    curvaton, z = pbh.Curvaton(r), np.linspace(-3, 3, 61)
    y = np.exp(curvaton(z))
    assert (3 + r) * y**4 - 4 * r * (1 + 1.5 * z / r) ** 2 * y == near(
        0 * z + 3 * (1 - r), abs=1e-9
    )
    slope = jax.grad(curvaton)
    assert [slope(0.0), slope(-2 * r / 3)] == near([1, 0], abs=1e-12)
    assert jax.grad(slope)(0.0) / 1.2 == near(5 / (4 * r) - 5 / 3 - 5 * r / 6, rel=1e-10)


def test_maps_give_the_profiles_that_they_equal():
    r = np.linspace(0.1, 4, 20)
    for map, same in [
        (pbh.Curvaton(1.0), {"log_ng": -1.5}),
        (pbh.LocalMap(quadratic, f=0.7), {"fnl": 0.7}),
        (pbh.LocalMap(lambda z: -jnp.log1p(-0.9 * z) / 0.9), {"log_ng": 0.9}),
    ]:
        ours, theirs = (pbh.LogNormal(**given) for given in ({"non_gaussianity": map}, same))
        assert np.asarray(pbh.curvature(ours, r)) == near(pbh.curvature(theirs, r), abs=1e-9)
    assert np.asarray(map.inverse_poles()) == near([0, 0.9], abs=1e-9)


def test_a_maps_parameters_are_the_profiles():
    profile = pbh.Sinc(non_gaussianity=pbh.Curvaton(0.5))
    assert list(profile.parameters) == ["mu", "r_dec"]
    assert profile.replace(r_dec=0.25).non_gaussianity.r_dec == 0.25
    for build, cause in [
        (lambda: profile.replace(r_dec=1.5), "r_dec must lie"),
        (lambda: profile.replace(fnl=1.0), "no parameter"),
        (lambda: pbh.Sinc(fnl=1, non_gaussianity=pbh.Curvaton(0.5)), "not both"),
        (lambda: pbh.Sinc(non_gaussianity=jnp.sinh), "LocalMap"),
        (lambda: pbh.LocalMap(jnp.exp), r"F\(0\) = 0"),
        (lambda: pbh.LocalMap(jnp.sqrt), "not finite"),
        (lambda: pbh.Sinc(non_gaussianity=pbh.LocalMap(lambda z, mu: mu * z, mu=1)), "rename"),
    ]:
        with pytest.raises(pbh.InputError, match=cause):
            build()


def test_a_curvatons_threshold_its_command_and_its_file(command):
    line = "threshold --profile log-normal --sigma 0.5 --r-dec 0.5 --tol 1e-4 --json --out a.h5"
    found = json.loads(command(line)[1])
    assert abs(found["mu_c"] - reference.CURVATON) < found["error"] + 2e-5
    assert pbh.load("a.h5").profile.non_gaussianity.r_dec == 0.5


@pytest.mark.slow
def test_a_users_map_has_its_threshold_and_is_archived(tmp_path):
    cubic = pbh.LocalMap(lambda z, gnl: z + 9 / 25 * gnl * z**3, gnl=1.0)
    found = pbh.find_threshold(pbh.LogNormal(sigma=0.5, non_gaussianity=cubic), tol=1e-4)
    assert abs(found.mu_c - reference.CUBIC) < found.error + 2e-5
    pbh.save(tmp_path / "a.h5", found)
    assert pbh.load(tmp_path / "a.h5").profile.parameters["gnl"] == 1


def test_the_closed_form_slope_is_the_maps_own():
    map, z = pbh.Sinc(fnl=0.7, log_ng=-1.3).gaussian_map, jnp.linspace(-0.7, 2, 28)
    assert np.asarray(map.slope(z)) == near(jax.vmap(jax.grad(map))(z), rel=1e-9)


@pytest.mark.slow
def test_an_even_map_makes_as_many_holes_from_troughs_as_from_peaks(monkeypatch):
    even = pbh.LocalMap(lambda z: jnp.sqrt(z**2 + 0.04) - 0.2)
    spectrum, law = (
        pbh.LogNormal(0.014, sigma=0.1, non_gaussianity=even),
        pbh.ScalingLaw(K=4, gamma=0.36),
    )
    both = pbh.abundance(spectrum, law=law, tol=0.5)
    monkeypatch.setattr(troughs, "uncounted", lambda *_: troughs.Uncounted())
    peaks = pbh.abundance(spectrum, law=law, tol=0.5)
    assert both.f_pbh / peaks.f_pbh == near(2, rel=0.05)
