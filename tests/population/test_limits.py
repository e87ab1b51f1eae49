import json
from pathlib import Path

import numpy as np
import pytest

import pbhjax as pbh
from tests.near import near

pytestmark = pytest.mark.filterwarnings("ignore:the horizon mass takes", "ignore:.*evaporated")
FITTED = {"method": "compaction", "smoothing": "gaussian", "law": pbh.ScalingLaw(0.28, 10.0, 0.36)}
STEEP = pbh.Bound([1e-18, 1e-16], [1e-9, 0.1], "steep")
WELL = pbh.Bound([1e-11, 1e-9, 1e-6], [1.0, 1e-3, 1.0], "well")


def pressures(found):
    """f_PBH over what each constraint allows."""
    ratios = {bound.name: float(found.f_pbh) / found.allowed(bound) for bound in (STEEP, WELL)}
    return ratios | {"dark matter": float(found.f_pbh * (1 - found.evaporated))}


def test_a_limit_just_meets_one_constraint_and_breaks_none():
    spectrum, k_peaks = pbh.LogNormal(sigma=0.5), [1e8, 3e11, 3e13, 1e15, 1e21]
    limit = pbh.amplitude_limit(spectrum, k_peaks, [STEEP, WELL], **FITTED)
    assert list(limit.binding) == ["dark matter", "well", "dark matter", "steep", "none"]
    assert limit.amplitude[-1] == np.inf and limit.amplitude == near(6e-3 * limit.factor, rel=1e-12)
    for k, amplitude, binding in list(zip(k_peaks, limit.amplitude, limit.binding, strict=True))[
        :-1
    ]:
        ratios = pressures(pbh.abundance(pbh.LogNormal(0.9999 * amplitude, k, 0.5), **FITTED))
        assert ratios[binding] == max(ratios.values()) == near(1, rel=0.01)


def test_a_required_amplitude_honours_its_bounds():
    spectrum = pbh.LogNormal(k_peak=3e11, sigma=0.5)
    with pytest.warns(UserWarning, match="the bound well allows only"):
        found = pbh.required_amplitude(spectrum, bounds=[STEEP, WELL], **FITTED)
    there = pbh.abundance(found.profile, **FITTED)
    assert found.binding == "well" and there.allowed([STEEP, WELL]) == near(found.f_pbh, rel=0.01)
    assert there.f_pbh == near(found.f_pbh, rel=1e-6)
    assert there.spectrum.amplitude == near(found.amplitude, rel=1e-12)
    free = pbh.required_amplitude(spectrum, f_pbh=1e-5, bounds=[WELL], **FITTED)
    assert not free.binding and free.f_pbh == near(1e-5, rel=1e-6)


@pytest.mark.slow
def test_the_command_its_file_and_its_plot(command):
    np.savetxt("well.txt", np.c_[WELL.masses, WELL.f_max])
    line = "limit --profile broken-power-law --method compaction --smoothing gaussian "
    line += "--threshold 0.28 --scaling-k 10 --gamma 0.36 --bounds well.txt"
    status, out, _ = command(f"{line} --k-peaks 1e9:1e13:3 --json --out a.h5")
    assert status == 0 and json.loads(out)["binding"] == ["dark matter", "well", "dark matter"]
    assert pbh.load("a.h5").summary() == json.loads(out) and "well" in repr(pbh.load("a.h5"))
    assert command("plot a.h5 --out a.png")[0] == 0 and Path("a.png").stat().st_size > 1000
    for flags, cause in ("", "--k-peaks"), ("--k-peaks 1:2", "must be like"):
        status, _, said = command(f"{line} {flags}")
        assert status == 2 and cause in said


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:f_PBH exceeds")
def test_a_simulated_limit_agrees_with_fresh_abundances():
    limit = pbh.amplitude_limit(
        pbh.LogNormal(sigma=0.5), [1e21, 1e15, 3e13, 3e11], [STEEP, WELL], tol=0.02
    )
    assert limit.binding[0] == "none"
    for k, factor, error, name in zip(
        limit.k_peak[1:], limit.factor[1:], limit.error[1:], limit.binding[1:], strict=True
    ):
        pbh.forget()
        below, above = (
            pressures(pbh.abundance(pbh.LogNormal(6e-3 * (factor + side * error), k, 0.5)))
            for side in (-1, 1)
        )
        assert max(below.values()) < 1 < above[name] and error < 0.02 * factor


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:f_PBH exceeds")
def test_points_in_the_qcd_epoch_share_their_simulations():
    said, fluid, k_peaks = [], pbh.StandardModel(), np.geomspace(1e6, 7e6, 9)
    spectrum = pbh.LogNormal(k_peak=k_peaks[3], sigma=0.5)
    limit = pbh.amplitude_limit(spectrum, k_peaks, (), fluid, progress=said.append)
    assert sum("simulating a threshold" in text for text in said) < len(k_peaks)
    own = pbh.required_amplitude(spectrum, fluid, tol=0.3)
    assert abs(limit.factor[3] - own.factor) < limit.error[3] + own.error


def test_a_coarse_table_of_p_has_an_input_error():
    k = np.geomspace(1e11, 1e15, 13)
    exact = pbh.LogNormal(k_peak=1e13, sigma=0.7)
    table = pbh.Spectrum(1e-5 + np.asarray(exact.power(k)), k=k, k_unit="1/Mpc")
    limit = pbh.amplitude_limit(table, [1e13], **FITTED)
    same = pbh.required_amplitude(table, **FITTED)
    assert limit.input_error[0] == near(same.input_error, rel=0.3) and same.input_error > 0
