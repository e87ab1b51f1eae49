import dataclasses
import json
import lzma
import shutil
import sys

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from matplotlib import pyplot

import pbhjax as pbh
from benchmarks.reference.values import crossover
from tests.paths import DATA

SAMPLES = DATA / "format_1"
EXPECTED = {
    "evolution": ("t_form", 9.8395),
    "threshold": ("mu_c", 0.7958),
    "mass": ("mass", 3.9652),
    "scaling": ("gamma", 0.3646),
    "exponent": ("gamma", 0.3558),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_opens_whole(name, tmp_path):
    result, (key, value) = pbh.load(SAMPLES / f"{name}.h5"), EXPECTED[name]
    assert getattr(result, key) == pytest.approx(value, rel=0.01) and key in repr(result)
    pbh.save(tmp_path / "again.h5", result)
    jax.tree.map(np.testing.assert_array_equal, pbh.load(tmp_path / "again.h5"), result)
    with xarray.open_datatree(tmp_path / "again.h5") as tree:
        assert float(tree[key]) == getattr(result, key) and tree[key].attrs["units"]
    if name != "exponent":
        assert all(ax.get_xlabel() and ax.has_data() for ax in pbh.plot.result(result).flat)
        pyplot.close("all")


def test_format_1_scan_opens_whole():
    table = pbh.load(SAMPLES / "scan.h5")
    assert table["mu_c"] == pytest.approx([0.7958, 0.5843], abs=1e-3) and list(table["beta"]) == [
        1,
        2,
    ]
    assert pbh.plot.phase_diagram(table).has_data() and pbh.plot.scan(table).has_data()


def test_format_1_scans_resume(tmp_path):
    path, x = shutil.copy(SAMPLES / "scan.h5", tmp_path), np.linspace(-3, 3, 61)
    old = pbh.load(path)
    again = pbh.scan("threshold", pbh.Exponential(), sweep=old.axes, out=path, **old.options)
    assert again.computed == 0 and again.rows == old.rows == pbh.load(path).rows

    # This one was interrupted after its first point.
    packed = SAMPLES.with_name("format_1_spectrum_scan.h5.xz")
    (path := tmp_path / "b.h5").write_bytes(lzma.decompress(packed.read_bytes()))

    def resume(width):
        spectrum = pbh.Spectrum(np.exp(-(x**2) / width), k=1e6 * np.exp(x), k_max=1.5e7)
        return pbh.scan("threshold", spectrum, sweep={"fnl": [0, 0.1, 0.2]}, tol=1e-3, out=path)

    with pytest.raises(pbh.InputError, match="different config"):
        resume(0.501)
    table = resume(0.5)
    assert table.computed == 2 and resume(0.5).computed == 0
    assert table["mu_c"][[0, 2]] == pytest.approx([0.834434, 0.772088], abs=1e-3)


def test_inputs_come_back(tmp_path):
    r, path, result = np.linspace(0, 5, 60), tmp_path / "a.h5", pbh.load(SAMPLES / "threshold.h5")
    np.savetxt(tmp_path / "k.dat", np.c_[r, np.exp(-r)], header="ln_k[1/Mpc] P")
    np.savetxt(tmp_path / "w.dat", np.c_[-r * 2, 0.3 - r / 99], header="ln_rho[GeV^4] w")
    for profile, fluid in [
        (pbh.Tabulated(r, np.exp(-(r**2)), 0.3, fnl=1), pbh.StandardModel(2.0)),
        (
            pbh.Spectrum(np.exp(-r), k=r + 1, window="top-hat", window_radius=1),
            pbh.Thermal(*crossover(50), 1e-2),
        ),
        (pbh.LogNormal(1e-2, 3e5, 0.3, k_unit="h/Mpc"), pbh.StandardModel()),
        (pbh.read_spectrum(tmp_path / "k.dat"), pbh.read_thermal(tmp_path / "w.dat", 1.0)),
    ]:
        changed = dataclasses.replace(
            result, profile=profile, fluid=fluid, settings=pbh.Settings(96)
        )
        pbh.save(path, changed, force=True)
        jax.tree.map(
            lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), pbh.load(path), changed
        )
    custom = pbh.Custom(lambda r, a: jnp.exp(-(r**2) / a), a=4.0)
    pbh.save(path, dataclasses.replace(result, profile=custom), force=True)
    kept = pbh.load(path).profile
    assert kept.parameters["a"] == 4 and kept.zeta == pytest.approx(np.exp(-(kept.r**2)), abs=1e-8)


def test_files_are_neither_replaced_nor_misread(tmp_path):
    path = shutil.copy(SAMPLES / "mass.h5", tmp_path)
    with pytest.raises(pbh.InputError, match="already exists"):
        pbh.save(path, pbh.load(path))
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(pbh.InputError, match="newer format"):
        pbh.load(path)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pbhjax\[plot\]"):
        pbh.plot.result(pbh.load(SAMPLES / "mass.h5"))


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("threshold", "mu_c", 0.8344),
        ("mass", "mass_grams", 2.689e21),
        ("likeliest", "nu", 8.841),
        ("abundance", "mean_mass", 5.753e-13),
        ("amplitude", "factor", 1.1993),
    ],
)
def test_format_2_opens_whole(name, key, value, tmp_path):
    path = SAMPLES.with_name("format_2") / f"{name}.h5"
    result = pbh.load(path)
    assert getattr(result, key) == pytest.approx(value, rel=1e-3, abs=0)
    assert "ln k from column 1" in result.summary()["profile_source"]
    pbh.save(tmp_path / "again.h5", result)
    with xarray.open_datatree(path) as old, xarray.open_datatree(tmp_path / "again.h5") as new:
        assert all(np.array_equal(old[k], new[k], equal_nan=True) for k in old.data_vars)


def test_a_format_2_scan_resumes(tmp_path):
    path = shutil.copy(SAMPLES.with_name("format_2") / "scan.h5", tmp_path)
    sweep = {"fnl": [0, 0.2]}
    table = pbh.scan("threshold", pbh.LogNormal(sigma=0.5), sweep=sweep, tol=1e-3, out=path)
    assert table.computed == 0 and table["mu_c"] == pytest.approx([0.834434, 0.772088], abs=1e-3)


def test_a_format_2_abundance_gains_what_it_lacked():
    found = pbh.load(SAMPLES.with_name("format_2") / "abundance.h5")
    k = np.sqrt(np.prod(found.spectrum.span))
    assert 0 <= found.evaporated < 1e-8
    assert found.spectrum.power(k) == pytest.approx(
        np.nan_to_num(found.factor, nan=1) * found.spectrum.formula(k)
    )


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("abundance", "evaporated", 0.93206),
        ("amplitude", "factor", 0.79160),
        ("limit", "amplitude", [5.5972e-3, 3.9580e-3]),
    ],
)
def test_format_3_opens_whole(name, key, value, tmp_path):
    path = SAMPLES.with_name("format_3") / f"{name}.h5"
    result = pbh.load(path)
    assert getattr(result, key) == pytest.approx(value, rel=1e-3, abs=0)
    pbh.save(tmp_path / "again.h5", result)
    assert pbh.load(tmp_path / "again.h5").summary() == result.summary()
    with h5py.File(path) as file:
        assert json.loads(file.attrs["summary"]) == result.summary()


def test_a_format_3_scan_resumes(tmp_path):
    path = shutil.copy(SAMPLES.with_name("format_3") / "scan.h5", tmp_path)
    old = pbh.load(path)
    again = pbh.scan("abundance", old.profile, sweep=old.axes, out=path, **old.options)
    assert again.computed == 0 and again.rows == old.rows and "r_dec" in old.axes


@pytest.mark.parametrize("name", ["threshold", "abundance", "scan"])
def test_format_4_opens_whole(name, tmp_path):
    result = pbh.load(SAMPLES.with_name("format_4") / f"{name}.h5")
    pbh.save(tmp_path / "again.h5", result)
    assert repr(pbh.load(tmp_path / "again.h5")) == repr(result)
    if name == "threshold":
        assert result.relaxed and result.mu_c == pytest.approx(0.4519, abs=3e-4)
    elif name == "abundance":
        assert result.mass_function_error.shape == result.masses.shape
    else:
        again = pbh.scan(
            "threshold", result.profile, sweep=result.axes, out=tmp_path / "again.h5", sign=-1,
            tol=1e-3,
        )  # fmt: skip
        assert again.computed == 0 and np.all(again["mu_c"] < 0)


@pytest.mark.parametrize("name", ["sweep", "ensemble"])
def test_format_5_opens_whole_and_resumes(name, tmp_path):
    path = shutil.copy(SAMPLES.with_name("format_5") / f"{name}.h5", tmp_path)
    stored = pbh.load(path)
    assert list(stored["status"]) == ["ok", "pending"] and np.isfinite(stored.lessons[0, :2]).all()
    table = pbh.scan("threshold", stored.profile, sweep=stored.axes, out=path, tol=1e-3)
    assert table.computed == 1 and table.rows[0] == stored.rows[0]
    assert table["mu_c"] == pytest.approx([0.7958, 0.5843], abs=1e-3)


@pytest.mark.parametrize("name", ["abundance", "scan"])
def test_a_zeroed_block_never_loads_as_other_numbers(name, tmp_path):
    sample, path = SAMPLES.with_name("format_4") / f"{name}.h5", tmp_path / "damaged.h5"
    data, refused = sample.read_bytes(), 0

    def numbers(result):
        return repr(result), [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(result)[1:]]

    whole = numbers(pbh.load(sample))
    for start in range(0, len(data), 1024):
        path.write_bytes(data[:start] + bytes(len(data[start : start + 512])) + data[start + 512 :])
        try:
            assert numbers(pbh.load(path)) == whole
        except pbh.InputError:
            refused += 1
    assert refused > len(data) / 1024 / 2


def test_a_file_may_be_added_to_but_not_changed(tmp_path):
    path = shutil.copy(SAMPLES.with_name("format_4") / "threshold.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["note"] = "for figure 3"
    assert pbh.load(path).relaxed
    with h5py.File(path, "r+") as file:
        file["mu_c"][()] = 0.5
    with pytest.raises(pbh.InputError, match="checksum"):
        pbh.load(path)


@pytest.mark.parametrize(
    "call",
    [
        lambda: pbh.load(None),
        lambda: pbh.read_bound(None),
        lambda: pbh.enable_cache(5),
        lambda: pbh.Bound(["light", "heavy"], [1, 1]),
        lambda: pbh.Bound([[1, 2], [3]], [1, 1]),
        lambda: pbh.find_threshold(pbh.Exponential(), progress=True),
        lambda: pbh.required_amplitude(pbh.LogNormal(), f_pbh=None),
        lambda: pbh.amplitude_limit(pbh.LogNormal(), [1e-300, 1e300]),
    ],
)
def test_arguments_of_the_wrong_kind_are_named(call):
    with pytest.raises(pbh.InputError, match="must"):
        call()
