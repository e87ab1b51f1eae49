"""Scans over lists of profiles, over arrays, and over folders of tables."""

import csv
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import pbhjax as pbh
from pbhjax._jax.compile import compilations
from pbhjax.cli import main

R = np.linspace(0, 6, 150)
# Of exp(-r^2β), by β.
THRESHOLDS = {1: 0.7958317, 2: 0.5843013}


def table_of(beta, rows=R):
    return pbh.Tabulated(rows, np.exp(-(rows ** (2 * beta))))


def series(r, c):
    return jnp.exp(-c[0] * r**2 - c[1] * r**4)


def test_any_profiles_run_resume_and_come_back_from_the_file(tmp_path):
    profiles = [table_of(2), pbh.Exponential(), table_of(1, R[:-7]), pbh.Exponential(beta=2)]

    def scan(profiles, **options):
        return pbh.scan("threshold", profiles, tol=1e-3, out=tmp_path / "a.h5", **options)

    def interrupt(text):
        if text.startswith("2 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan(profiles, progress=interrupt)
    table, stored = scan(iter(profiles)), pbh.load(tmp_path / "a.h5")
    assert table.computed == 2 and table.dimensions == ("point",) and stored.rows == table.rows
    assert table["mu_c"] == pytest.approx([THRESHOLDS[beta] for beta in (2, 1, 1, 2)], abs=1e-3)
    assert stored.profile[3].beta == 2 and np.array_equal(stored.profile_at(2).r, R[:-7])
    assert np.array_equal(stored.profile[0].zeta, profiles[0].zeta)
    pbh.save(tmp_path / "b.h5", stored)
    assert repr(pbh.load(tmp_path / "b.h5")) == repr(stored)
    assert len(pbh.plot.result(stored).flat[0].lines[0].get_xdata()) == 4
    for others in profiles[::-1], profiles[:3], [table_of(2.001), *profiles[1:]]:
        with pytest.raises(pbh.InputError, match="different config"):
            scan(others)


def test_a_parameter_may_be_an_array(tmp_path):
    points, profile = [{"c": [1.0, 0.0]}, {"c": [0.0, 1.0]}], pbh.Custom(series, c=np.zeros(2))
    table = pbh.scan("threshold", profile, points=points, tol=1e-3, out=tmp_path / "a.h5")
    assert table["mu_c"] == pytest.approx([*THRESHOLDS.values()], abs=1e-3)
    assert pbh.load(tmp_path / "a.h5").rows == table.rows and table.rows[1]["c"] == [0, 1]
    assert table.csv_text().startswith("c[0],c[1],status") and "mu_c" in repr(table)
    with xarray.open_dataset(tmp_path / "a.h5") as data:
        assert data.c.dims == table.to_xarray().c.dims == ("point", "c_0")


@pytest.mark.parametrize(
    ("profile", "options", "cause"),
    [
        ([], {}, "empty"),
        ([pbh.Exponential(), "a.dat"], {}, "index 1 .* profile must be"),
        ([pbh.Exponential()], {"sweep": {"w": [0.2]}}, "no sweep"),
        ([pbh.Exponential()], {"points": [{"w": 0.2}] * 2}, "one for each"),
        ([pbh.Exponential(), pbh.Sinc()], {"points": [{"beta": 2}] * 2}, "index 1 .* no parameter"),
        (pbh.Exponential(), {"points": [{"beta": [1, 2]}]}, "one number"),
        (pbh.Custom(series, c=np.ones(2)), {"points": [{"c": 1.0}]}, r"shape \(2,\)"),
        (pbh.Custom(series, c=np.ones(2)), {"points": [{"c": [1, 2]}, {"c": [1]}]}, "same shape"),
        (pbh.Custom(series, c=np.ones(2)), {"sweep": {"c": np.eye(2)}}, "list of points"),
    ],
)
def test_bad_input_is_named_before_anything_runs(profile, options, cause):
    with pytest.raises(pbh.InputError, match=cause):
        pbh.scan("threshold", profile, **options)


def test_a_folder_of_tables_from_the_command_line(command):
    (folder := Path("runs [1]", "tables")).mkdir(parents=True)
    for name, beta in ("=1+1.dat", 2), ("007", 1):
        np.savetxt(folder / name, np.column_stack([R, np.exp(-(R ** (2 * beta)))]))
    (folder.parent / "a.toml").write_text('task = "threshold"\n[profile]\nfiles = "tables"')
    Path("a.toml").write_text('task = "threshold"\n[profile]\nfiles = "runs*/tables/*"')
    line = "scan a.toml --tol 1e-3 --out a.h5 --csv a.csv --json"
    status, out, _ = command(line)
    assert status == 0 and [row["file"] for row in json.loads(out)["rows"]] == ["007", "=1+1.dat"]
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [row["file"] for row in rows] == ["'007", "'=1+1.dat"]
    assert [float(row["mu_c"]) for row in rows] == pytest.approx([*THRESHOLDS.values()], abs=1e-3)
    assert json.loads(command(line)[1])["computed"] == 0
    assert main(["scan", str(folder.parent / "a.toml"), "--tol", "1e-3", "--out", "a.h5"]) == 0

    (folder / "notes.txt").write_text("no table")
    assert "1 of 3 files cannot be used" in command(line)[2]
    assert "no file matches" in command(line + " --files *.npy")[2]
    assert "describes a scan" in command("threshold a.toml")[2]


@pytest.mark.slow
def test_members_go_to_workers():
    profiles = [table_of(2), pbh.Custom(lambda r: jnp.exp(-(r**2)))]
    table = pbh.scan("threshold", profiles, tol=1e-3, workers=1)
    assert table["mu_c"] == pytest.approx([THRESHOLDS[2], THRESHOLDS[1]], abs=1e-3)


@pytest.mark.slow
def test_tables_share_one_batched_program_that_gives_their_input_errors(monkeypatch):
    def scan(betas, **options):
        return pbh.scan("threshold", [*map(table_of, betas)], tol=1e-3, **options)

    singles = scan([1.2, 1.5])
    monkeypatch.setattr("pbhjax.scans.jobs._single", None)
    batched, before = scan([1.2, 1.5], batch=2), compilations()
    assert np.all(np.abs(batched["mu_c"] - singles["mu_c"]) < batched["error"] + singles["error"])
    assert batched["input_error"] == pytest.approx(singles["input_error"], rel=0.5, abs=1e-6)
    assert np.all(scan([1.5, 1.7], batch=2)["status"] == "ok") and compilations() == before


@pytest.mark.parametrize(
    "build",
    [
        lambda edit: pbh.Custom(lambda r, b: jnp.exp(-(r**2)) + b * jnp.exp(-(r**2) / edit), b=0.0),
        lambda edit: pbh.Spectrum(
            lambda k, b: edit * jnp.exp(-((jnp.log(k) - b) ** 2)), k_min=1e-3, k_max=1e3, b=0.0
        ),
    ],
    ids=["hidden by a placeholder", "of the power alone"],
)
def test_a_scan_does_not_resume_after_an_edit_of_its_function(build, tmp_path):
    def scan(edit):
        options = {"sweep": {"b": [0, 0.2]}, "time_limit": 1e-6, "out": tmp_path / "a.h5"}
        return pbh.scan("threshold", build(edit), **options)

    scan(4.0)
    pbh.save(tmp_path / "a.h5", pbh.load(tmp_path / "a.h5"), force=True)
    assert scan(4.0).computed == 0
    with pytest.raises(pbh.InputError, match="the function"):
        scan(9.0)
