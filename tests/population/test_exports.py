"""β, and the table for BlackHawk."""

import numpy as np
import pytest
from pytest import approx as near

import pbhjax as pbh
from tests.paths import DATA

GRAMS, CM = 1.98841e33, 3.0857e24
LAW = pbh.ScalingLaw(threshold=0.615, K=1.0, gamma=0.36)
FLAGS = "--profile log-normal --method peaks --threshold 0.615 --scaling-k 1 --gamma 0.36 --f-pbh 1"


@pytest.fixture(scope="module")
def found():
    return pbh.abundance(pbh.LogNormal(sigma=0.0), method="peaks", law=LAW, f_pbh=1e-3)


def test_beta_is_the_share_of_the_density_at_entry(found):
    # ρ_DM/ρ = (Ω_DM/Ω_γ) (2/g) (g_s/3.931) T_0/T, and M_H is 9.46e23 g at 1e4 GeV.
    T = 1e4 * np.sqrt(9.46e23 / (found.horizon_mass * GRAMS))
    share = 0.12 / 2.4728e-5 * 2 / 3.931 * 2.3487e-13 / T
    seen = found.mass_shares > 1e-3
    np.testing.assert_allclose(found.beta[seen], share * found.mass_function[seen], rtol=3e-3)


def test_beta_is_stored_and_older_files_lack_it():
    stored = pbh.load(DATA / "format_6" / "era.h5")
    assert stored.fluid.ends_at == 1e4 and 0 < stored.beta.max() < 1e-12
    assert np.isnan(pbh.load(DATA / "format_4" / "abundance.h5").beta).all()


@pytest.mark.parametrize("bins", [None, 20])
def test_the_bins_hold_all_holes_and_all_their_mass(found, bins, tmp_path):
    found.to_blackhawk(path := tmp_path / "holes.txt", bins=bins)
    # As BlackHawk reads it: one word, one spin, and then pairs.
    _, spin, *pairs = path.read_text().split()
    masses, numbers = np.array(pairs, float).reshape(-1, 2).T
    assert float(spin) == 0 and len(masses) == (bins or len(found.masses))
    assert numbers.sum() * CM**3 == near(float(found.number_density), rel=1e-4)
    assert masses @ numbers / numbers.sum() == near(float(found.mean_mass) * GRAMS, rel=1e-3)
    with pytest.raises(pbh.InputError, match="already exists"):
        found.to_blackhawk(path)


def test_the_flag(command, tmp_path):
    assert command(f"abundance {FLAGS} --blackhawk a --csv a")[0] == 2
    assert command(f"abundance {FLAGS} --blackhawk a")[0] == 0
    assert np.loadtxt(tmp_path / "a", skiprows=1).shape == (1024, 2)
