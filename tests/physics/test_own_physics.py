"""Users' own profiles, spectra and fluids."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from pbhjax.solver.inputs import prepare, situated

R = np.linspace(0, 5, 200)
K = np.geomspace(0.95, 1.05, 300)


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        (pbh.KExponential(q=2), 0.532238),
        (pbh.Polynomial(p=1), 1.01481),
        (pbh.Sinc(log_ng=1), 0.49354),
        (pbh.Tabulated(3e-7 * R, np.exp(-(R**4)).round(6)), 0.5843013),
        (pbh.Spectrum(np.exp(-((np.log(K) / 0.004) ** 2) / 2), k=1e6 * K), 0.60473),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
@pytest.mark.slow
def test_reference_thresholds(profile, expected):
    found = pbh.find_threshold(profile, tol=1e-4)
    assert abs(found.mu_c - expected) < found.error + 1e-4


def test_every_way_of_giving_a_profile_gives_the_same_curvature():
    r = np.linspace(0.01, 3, 50)
    gaussian = 0.7 * np.exp(-(r**2))
    custom = pbh.Custom(lambda x, width: jnp.exp(-((x / width) ** 2)), 0.7, width=300.0)
    spectrum = pbh.Spectrum(
        lambda k: k**3, 0.7, k_min=1e-3, k_max=30, window="gaussian", window_radius=1.0
    )
    np.testing.assert_allclose(pbh.curvature(custom, r), gaussian, atol=1e-9)
    np.testing.assert_allclose(pbh.curvature(spectrum, r), gaussian, atol=1e-6)
    areal = pbh.CustomK(lambda s: 7 * jnp.exp(-(s**2) / 9))
    np.testing.assert_allclose(
        pbh.curvature(areal, r), pbh.curvature(pbh.KExponential(), r), atol=1e-7
    )
    assert pbh.curvature(pbh.Exponential(0.5, fnl=2.0), 0.0) == pytest.approx(0.5 + 1.2 * 0.25)


@pytest.mark.slow
def test_a_function_is_frozen_when_it_is_given_and_its_closure_is_differentiable():
    power = [1.0]

    def shape(r):
        return (1 + r**2) ** -power[0]

    first, power[0] = pbh.Custom(shape), 2.0
    assert pbh.curvature(first, 1.0) == pytest.approx(1 / 2)
    assert pbh.curvature(pbh.Custom(shape), 1.0) == pytest.approx(4 / 9)
    slope = jax.grad(lambda p: pbh.curvature(pbh.Custom(lambda r: (1 + r**2) ** -p), 1.0))(1.0)
    assert slope == pytest.approx((0.5 - np.log(2)) / 2, rel=1e-5)


@pytest.mark.parametrize(("inner", "outer", "peak"), [(0.9, 0.45, 0), (0.5, 0.9, 1)])
@pytest.mark.slow
def test_the_scale_that_collapsed_is_named(inner, outer, peak):
    profile = pbh.Custom(two_scales, a=inner, b=outer)
    peaks = np.unique(situated(prepare(profile, None, None))[0].survey.peaks)
    assert peaks[1] / peaks[0] == pytest.approx(12, rel=0.05)
    assert pbh.evolve(profile, tol=1e-2).collapsed_scale == pytest.approx(peaks[peak])


def two_scales(r, a, b):
    return a * jnp.exp(-(r**2)) + b * jnp.exp(-((r / 12) ** 2))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: pbh.Custom(lambda r: jnp.exp(-r)), "singular at the centre"),
        (lambda: pbh.Custom(lambda r: np.exp(-(r**2))), "jax.numpy"),
        (lambda: pbh.Custom(lambda r: -jnp.log1p(r**2)), "no r_m"),
        (lambda: pbh.KExponential(mu=0.7), "mu must be below 0.666667"),
        (lambda: pbh.Sinc(1.2, log_ng=1), "mu must be below 1"),
        (lambda: pbh.Tabulated(R, np.exp(-R)), "singular at the centre"),
        (lambda: pbh.Tabulated(R / 4, np.exp(-((R / 4) ** 2))), "ends before"),
        (lambda: pbh.Exponential(mu=[1, 2]), "one number"),
    ],
)
def test_unusable_profiles_are_named(build, cause):
    with pytest.raises(pbh.InputError, match=cause):
        pbh.evolve(build())
