"""The pure parts of an abundance, against answers that need no simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate
from scipy.special import logsumexp

import pbhjax as pbh
from pbhjax.population.count import mass_function, report, window_basis
from pbhjax.population.count.amplitude import log_variance_for
from pbhjax.population.count.count import count, tabulate
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.model import families, interpolation, valleys
from tests.near import near

RADIATION = Universe.of(pbh.ConstantW(), pbh.Cosmology())


def guessed(spectrum):
    """The count with the universal window, which is a linear criterion of collapse."""
    field, method = Field.of(spectrum), Windows()
    table = tabulate(method, field, RADIATION, method.guess(field, RADIATION, None))
    return count(method, table, field.log_variance)


def universal(x):
    return window_basis.functions(np.log(np.ravel(x))) @ window_basis.UNIVERSAL


def peaks_above(nu, k):
    return (k**2 / 3) ** 1.5 * (nu**2 - 1) * np.exp(-(nu**2) / 2) / (4 * np.pi**2)


def test_a_single_wavenumber_gives_the_peaks_of_one_scale():
    variance, k = 5e-3, 1e13
    nu = 1 / (universal(np.geomspace(1, 5, 2000)).max() * np.sqrt(variance))
    found = guessed(pbh.LogNormal(variance, k, 0.0))
    assert np.exp(found.log_number) == near(peaks_above(nu, k), rel=0.015)


def test_the_count_in_scale_agrees_with_random_fields():
    """At one point in space, the count is that of maxima in scale. Drawing fields gives it too."""
    sigma, nu, draws = 0.7, 8.0, 40_000
    log_k, x = np.linspace(-4, 4, 161), np.linspace(-1.5, 3, 226)
    weights = np.exp(-((log_k / sigma) ** 2) / 2)
    windows = universal(np.exp(x[:, None] + log_k)).reshape(len(x), -1)
    windows *= np.sqrt(weights / weights.sum())
    norms = np.linalg.norm(windows, axis=1)
    level = nu * norms.max()

    # Each field is drawn around the likeliest profile of some scale, and weighted to undo that.
    chance, near_top = np.random.default_rng(0), norms > 0.85 * norms.max()
    centres = level * windows[near_top] / norms[near_top, None] ** 2
    fields = chance.normal(size=(draws, len(log_k))) + chance.choice(centres, draws)
    bias = logsumexp(fields @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
    heights = fields @ windows.T
    weight = (heights.max(axis=1) > level) * len(centres) * np.exp(-bias)

    field = Field.of(pbh.LogNormal(1.0, 1.0, sigma))
    method = Windows()
    at = tabulate(method, field, RADIATION, method.guess(field, RADIATION, None)).statistics
    # Without the factor of the three positions, Rice's density integrates in closed form.
    own, tilt = np.exp(at["log_nu"]) * level, np.asarray(at["tilt"])
    length = np.exp(at["log_length"])
    density = length * np.exp(-(own**2) * (1 + tilt**2) / 2) / (2 * np.pi * (1 + tilt**2))
    assert density.sum() * method.step == near(weight.mean(), rel=0.03)
    scales = x[heights.argmax(axis=1)]
    spread = np.sqrt(np.cov(method.x, aweights=density, bias=True))
    assert spread == near(np.sqrt(np.cov(scales, aweights=weight, bias=True)), rel=0.04)


def test_distant_populations_add_up_whatever_their_widths():
    parts = [pbh.LogNormal(5.6e-3, 1e19, 0.05), pbh.LogNormal(2.7e-2, 1e4, 1.0)]
    both = pbh.Spectrum(
        lambda k: sum(part.power(k) for part in parts), k_min=1.0, k_max=1e21, k_unit="1/Mpc"
    )
    whole, *each = (guessed(spectrum) for spectrum in (both, *parts))
    assert abs(each[0].ln_f - each[1].ln_f) < 25
    assert whole.ln_f == near(np.logaddexp(*(found.ln_f for found in each)), abs=3e-3)
    masses, shares = mass_function.of(whole)
    heavy = np.trapezoid(shares * (masses > 1e-6), np.log(masses))
    assert heavy == near(np.exp(each[1].ln_f - whole.ln_f), rel=0.02)


def test_ten_thousand_rows_of_fast_oscillations_count_as_their_mean():
    smooth, k = pbh.LogNormal(8e-3, 1e13, 0.5), 1e13 * np.geomspace(0.02, 50, 10_000)
    power = np.asarray(smooth.power(k)) * (1 + 0.8 * np.cos(150 * np.log(k)))
    assert guessed(pbh.Spectrum(power, k=k, k_unit="1/Mpc")).ln_f == near(
        guessed(smooth).ln_f, abs=5e-3
    )


def test_a_plateau_has_no_scale():
    flat = pbh.Spectrum(lambda k: 4e-3 + 0 * k, k_min=1e7, k_max=1e16, k_unit="1/Mpc")
    masses, shares = mass_function.of(guessed(flat))
    scaled = (shares * masses**0.5)[(masses > 1e-14) & (masses < 1e-6)]
    assert scaled == near(np.full(len(scaled), scaled.mean()), rel=5e-3)


def test_the_tail_reaches_a_steep_bound():
    found = guessed(pbh.LogNormal(sigma=0.5, amplitude=8e-3))
    masses, shares = map(np.asarray, mass_function.of(found))
    power, low = 1 + 1 / 0.36, masses < 1e-3 * masses[shares.argmax()]
    assert np.gradient(np.log(shares), np.log(masses))[low] == near(
        np.full(low.sum(), power), abs=0.01
    )
    # This bound lies wholly below the tabulated masses, and sees every e-fold of the tail alike.
    ends = masses[0] * np.array([1e-6, 1e-2])
    bound = pbh.Bound(ends, shares[0] * (ends / masses[0]) ** power)
    assert mass_function.allowed(masses, shares, bound) == near(1 / np.log(1e4), rel=0.01)


def test_only_valleys_within_a_window_have_a_depth():
    k = np.geomspace(1e-6, 1e6, 4000)

    def depth(power):
        return valleys.depth(Field.of(pbh.Spectrum(power, k=k)))

    def peak(place, width):
        return np.exp(-((np.log(k) - place) ** 2) / (2 * width**2)) + 1e-12

    assert depth(peak(0, 0.1)).max() < 1e-3 and depth(peak(0, 2)).max() < 1e-3
    assert depth(peak(-4, 0.3) + peak(4, 0.3)).max() < 1e-3
    # On a plateau, a ripple of amplitude a takes away a/(1 + a), after the smoothing.
    ripple = 0.8 * np.exp(-((6 * valleys._FINEST) ** 2) / 2)
    middle = depth(1 + 0.8 * np.cos(6 * np.log(k)))[np.abs(Windows().x) < 3]
    assert middle.mean() == near(ripple / (1 + ripple), rel=0.03)


def test_profiles_that_peak_at_one_place_put_no_ripple_into_the_windows():
    nodes, heights = np.array([0.0, 0.3, 0.33, 0.7]), np.array([1.01, 1.001, 0.999, 0.98])
    assert families._factors(nodes, nodes, heights) == near(1 / heights, rel=1e-12)
    factors = families._factors(nodes, np.array([0.0, 0.314, 0.316, 0.7]), heights)
    assert factors == near([1 / 1.01, 1, 1, 1 / 0.98], abs=3e-4)


def test_interpolation_follows_a_parabola_and_does_not_swing_across_a_gap():
    nodes, x = np.array([0.2, -0.1, 0.0]), np.linspace(-0.1, 0.2, 30)
    assert interpolation.interpolated(nodes, nodes**2, x) == near(x**2, abs=5e-4)
    curve = interpolation.interpolated([*nodes, 25.0], [*nodes**2, 0.0], np.linspace(-9, 40, 999))
    assert np.abs(curve).max() < 0.25


TABLE = np.geomspace(1e5, 1e7, 80)
SPECTRA = {
    "log-normal": pbh.LogNormal(0.02, 1e6, 0.4),
    "broken power law": pbh.BrokenPowerLaw(0.02, 1e6),
    "function": pbh.Spectrum(lambda k, a: a * k / (1e6 + k**2 / 1e6), k_min=1, k_max=1e9, a=0.04),
    "table": pbh.Spectrum(
        0.02 * np.exp(-(np.log(TABLE / 1e6) ** 2)), k=TABLE, window="gaussian", window_radius=1e-7
    ),
}


@pytest.mark.parametrize("spectrum", SPECTRA.values(), ids=SPECTRA)
def test_power_scaled_and_shifted(spectrum):
    k = np.array([4e5, 1e6, 3e6])
    changed = spectrum.scaled(2.0).shifted(10.0)
    assert np.asarray(changed.power(10 * k)) == near(2 * spectrum.power(k), rel=1e-10)
    assert spectrum.power(1e6) == near(0.02, rel=3e-3) and spectrum.power(0.0) == 0
    slope = jax.jit(jax.vmap(jax.grad(lambda a, k: spectrum.scaled(a).power(k)), (None, 0)))
    assert np.asarray(slope(3.0, k)) == near(spectrum.power(k), rel=1e-10)
    # The mean peak is the same, in units of r_m, window and all.
    r = jnp.linspace(0.1, 3, 9)
    assert np.asarray(pbh.curvature(changed, r)) == near(pbh.curvature(spectrum, r), abs=1e-6)
    with pytest.raises(pbh.InputError, match="positive"):
        spectrum.scaled(0.0)


def test_a_broken_power_law_has_its_slopes_and_its_variance():
    spectrum = pbh.BrokenPowerLaw(0.01, 1.0, rise=3, fall=0.5, width=2)
    slope = jax.grad(lambda x: jnp.log(spectrum.power(jnp.exp(x))))
    assert [slope(x) for x in (-20.0, 0.0, 20.0)] == near([3, 0, -0.5], abs=1e-9)
    variance = integrate.quad(
        lambda x: 0.01 * 3.5**2 / (0.5 * np.exp(-1.5 * x) + 3 * np.exp(x / 4)) ** 2, -30, 90
    )[0]
    assert np.exp(Field.of(spectrum).log_variance) == near(variance, rel=1e-6)


def test_two_branches_add_up():
    """The second has a higher threshold, and holes that are 50 times as heavy."""
    spectrum, method = pbh.LogNormal(8e-3, sigma=0.5), Windows()
    field, universe = Field.of(spectrum), RADIATION
    first = method.guess(field, universe, None)
    second = first._replace(window=first.window / 1.05, mass=first.mass + np.log(50))
    tables = [tabulate(method, field, universe, model) for model in (first, second)]
    log_variance = np.asarray(log_variance_for(method, tables[0], np.log(0.1), tables[1:]))
    counts = [count(method, table, log_variance) for table in tables]
    both, *each = (
        report.described(c, field, universe, []) for c in (counts, counts[:1], counts[1:])
    )
    assert both["f_pbh"] == near(0.1, rel=1e-6) and min(part["f_pbh"] for part in each) > 0.01
    assert both["number_density"] == near(sum(part["number_density"] for part in each), rel=1e-9)
    assert both["mean_mass"] * both["number_density"] == near(
        0.1 * pbh.Cosmology().dark_matter, rel=1e-6
    )
    for part in each:
        mass = part["masses"][np.argmax(part["mass_function"])]
        whole, *parts = (np.interp(mass, v["masses"], v["mass_function"]) for v in (both, *each))
        assert whole == near(sum(parts), rel=0.01)
