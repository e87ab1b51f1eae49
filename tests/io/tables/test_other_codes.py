"""Tables as lattice, inflation and plasma codes write them."""

import numpy as np
import pytest
from pytest import approx as near
from scipy.interpolate import interp1d

import pbhjax as pbh
from pbhjax.cli.config import build_profile

R, K = np.linspace(0, 4, 81), np.geomspace(1e10, 1e14, 81)
P = 1e-2 * np.exp(-2 * np.log(K / 1e12) ** 2)
pytestmark = pytest.mark.filterwarnings("error::pbhjax.PbhjaxWarning")


def compaction(mu, w=1 / 3):
    return 3 * (1 + w) / (5 + 3 * w) * (1 - (1 - 2 * mu * R**2 * np.exp(-(R**2))) ** 2)


@pytest.mark.parametrize("w", [None, 0.1])
def test_a_compaction_is_read_as_what_it_is(saved, w):
    path = saved("r compaction", R[::-1], compaction(0.9, w or 1 / 3)[::-1])
    profile = pbh.read_profile(path, compaction_w=w)
    np.testing.assert_allclose(profile.zeta, 0.9 * np.exp(-(R**2)), atol=1e-6)
    assert "2δM/R" in profile.source


@pytest.mark.parametrize(
    ("values", "cause"), [(compaction(1.5), "type II"), (2 * compaction(0.9), "exceeds")]
)
def test_a_compaction_that_gives_no_single_curvature_is_refused(saved, values, cause):
    with pytest.raises(pbh.InputError, match=cause):
        pbh.read_profile(saved("r C(r)", R, values))


@pytest.mark.parametrize(
    ("read", "header"),
    [
        (pbh.read_profile, "r delta"),
        (pbh.read_profile, "r K"),
        (pbh.read_profile, "r compaction_linear"),
        (pbh.read_profile, "r 2dM/R"),
        (pbh.read_profile, "r_areal zeta"),
        (pbh.read_spectrum, "k P_iso"),
        (pbh.read_spectrum, "k zeta"),
        (pbh.read_bound, "k P"),
    ],
)
def test_no_other_quantity_stands_in(saved, read, header):
    with pytest.raises(pbh.InputError, match="is no"):
        read(saved(header, R + 0.01, np.exp(-(R**2))))


@pytest.mark.parametrize(
    ("read", "header", "columns", "doubt"),
    [
        (pbh.read_profile, "R C", (R, compaction(0.9)), "areal"),
        (pbh.read_profile, "r C", (R, R**2 / (1 + R**2) ** 2), "still"),
        (pbh.read_spectrum, "k[m_Pl] P", (K / 1e56, P), "reduced"),
        (pbh.read_thermal, "T[GeV] rho[GeV^4] p[GeV^4]", (K, 3 * K**4, K**4), "T is not used"),
    ],
)
def test_what_is_assumed_is_said(saved, read, header, columns, doubt):
    with pytest.warns(pbh.InputWarning, match=doubt):
        read(saved(header, *columns))


def test_a_bare_bound_says_once_what_was_assumed(saved):
    path = saved("", [3.0, 300.0], [5e-3, 1e-3])
    with pytest.warns(pbh.InputWarning, match="solar masses.*--bound-unit Msun") as said:
        bound = pbh.read_bound(path)
    assert len(said) == 1 and np.array_equal(pbh.read_bound(path, unit="Msun").masses, bound.masses)
    with pytest.warns(pbh.InputWarning, match="β"):
        pbh.read_bound(saved("", [1e9, 8e9], [1e-17, 1e-19]), unit="g")


def test_an_entropy_column_sets_the_scale_factor(saved):
    T, ones = np.geomspace(1e-3, 1e2, 30), np.ones(30)

    def read(entropy):
        columns = T, 18 * ones, 54 * ones, entropy * ones
        return pbh.read_thermal(saved("T[GeV] p/T^4 e/T^4 s/T^3", *columns))

    plain, charged = read(72), read(38)
    assert charged.mass_of_scale(1e7) / plain.mass_of_scale(1e7) == near((72 / 38) ** (2 / 3))
    assert charged.law(1.0).background(0.0).w == near(1 / 3)
    assert "entropy" not in plain.table_rows.columns


def test_a_pressure_that_stops_rising_is_named(saved):
    rho = np.geomspace(1e-3, 10, 200)
    path = saved("rho[GeV^4] p[GeV^4]", rho, (rho - np.clip(rho - 0.05, 0, 0.2)) / 3)
    with pytest.raises(pbh.InputError, match="first-order transition"):
        pbh.read_thermal(path, 1.0)


@pytest.mark.parametrize(("unit", "size"), [("Mpl", 3.8082e56), ("GeV", 1.5637e38)])
def test_k_as_an_energy(saved, unit, size):
    spectrum = pbh.read_spectrum(saved(f"k[{unit}] P_iso P_ad", K / size, 0 * P + 1, P))
    assert spectrum.k_unit_in_mpc == near(size, rel=1e-4)
    assert spectrum.power(1e12 / size) == near(1e-2, rel=1e-4)
    with pytest.warns(pbh.InputWarning, match="not 1 today"):
        assert pbh.read_spectrum(saved(f"k[{unit}] P", K / 1e12, P)).k_unit is None


def test_one_block_for_each_time(saved):
    path = saved("t k P", np.repeat([1, 2, 3], len(K)), np.tile(K, 3), np.r_[P, 2 * P, 3 * P])
    with pytest.raises(pbh.InputError, match="3 blocks.*--block"):
        pbh.read_spectrum(path)
    last = build_profile({"kind": "spectrum", "file": path, "block": -1.0})
    assert [s.power(1e12) for s in (pbh.read_spectrum(path, block=2), last)] == near([2e-2, 3e-2])
    for block in 0, 4:
        with pytest.raises(pbh.InputError, match="block"):
            pbh.read_spectrum(path, block=block)


def test_exact_zeros_and_a_function_that_is_not_jax():
    box = pbh.Spectrum(5e-3 * ((K > 5e11) & (K < 2.5e12)), k=K)
    assert box.power(np.array([1e11, 1e12])) == near([0.0, 5e-3])
    spline = interp1d(np.log(K), np.log(P), "cubic", fill_value="extrapolate")
    sampled = pbh.Spectrum(lambda k: np.exp(spline(np.log(k))), k_min=1e10, k_max=1e14)
    assert sampled.power(K[30:50]) == near(P[30:50], rel=1e-5)


@pytest.mark.filterwarnings("ignore::pbhjax.PhysicsWarning")
@pytest.mark.slow
def test_a_power_law_is_offered_its_ends():
    def count(**ends):
        spectrum = pbh.Spectrum(1e-2 * (K / 1e14) ** 4, k=K, k_unit="1/Mpc", **ends)
        return pbh.abundance(spectrum, method="compaction", law=pbh.ScalingLaw(0.77, 3.0, 0.36))

    with pytest.raises(pbh.InputError, match="k_min and k_max"):
        count()
    assert count(k_max=1e14).ln_f_pbh == near(float(count(k_max=0.99999e14).ln_f_pbh), rel=1e-3)


@pytest.mark.slow
def test_a_coarse_lattice_has_a_wide_input_error():
    r = np.arange(16.0)
    found = pbh.find_threshold(pbh.Tabulated(r, np.sinc(r / 3.5)), tol=1e-3)
    assert abs(found.mu_c - 0.6047) < 2e-3 < found.input_error < 0.05
