import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from filelock import FileLock

import pbhjax as pbh

BETAS = np.linspace(1, 2, 6)


def thresholds(**options):
    return pbh.scan("threshold", pbh.Exponential(), sweep={"beta": BETAS}, tol=1e-3, **options)


@pytest.fixture(scope="module")
def expected():
    return thresholds()


def test_agrees_with_single_calls(expected):
    for row in expected.rows:
        single = pbh.find_threshold(pbh.Exponential(beta=row["beta"]), tol=1e-3)
        assert abs(row["mu_c"] - single.mu_c) < row["error"] + single.error


def test_resumes_to_the_same_table(expected, tmp_path):
    path = tmp_path / "scan.h5"

    def interrupt(text):
        if text.startswith("4 of 6"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        thresholds(out=path, progress=interrupt)
    resumed = thresholds(out=path)
    assert resumed.computed == 2 and resumed.rows == expected.rows == pbh.load(path).rows
    with pytest.raises(pbh.InputError, match="different config"):
        thresholds(out=path, fluid=pbh.ConstantW(0.3))
    with FileLock(f"{path}.lock"), pytest.raises(pbh.InputError, match="another scan"):
        thresholds(out=path)
    with xarray.open_dataset(path) as data:
        assert data.mu_c.sel(beta=2) == expected["mu_c"][-1] == expected.to_xarray().mu_c[-1]


def test_a_killed_scan_of_real_physics_resumes(expected, command):
    Path("a.toml").write_text(f'task = "threshold"\ntol = 1e-3\n[sweep]\nbeta = {BETAS.tolist()}')
    line = "scan a.toml --out a.h5"
    with subprocess.Popen([sys.executable, "-m", "pbhjax", *line.split()]) as child:
        while child.poll() is None and not (
            Path("a.h5").exists() and "ok" in pbh.load("a.h5")["status"]
        ):
            time.sleep(0.005)
        child.kill()
    stored = sum(pbh.load("a.h5")["status"] == "ok")
    assert 0 < stored < len(BETAS) and command(line)[0] == 0
    assert pbh.load("a.h5").rows == expected.rows


def test_a_failed_point_is_recorded_and_the_rest_go_on(command):
    Path("a.toml").write_text(
        'task = "evolve"\n'
        "points = [{mu = 0.3, log_ng = 0}, {mu = 2, log_ng = 1}, {mu = 1, log_ng = 0}]"
    )
    status, out, _ = command("scan a.toml --out a.h5 --csv a.csv --json")
    rows = json.loads(out)["rows"]
    assert status == 0 and [row["outcome"] for row in rows] == ["dispersal", None, "collapse"]
    assert "mu must be below 1" in rows[1]["reason"]
    assert [row["status"] for row in csv.DictReader(Path("a.csv").read_text().splitlines())] == [
        "ok",
        "invalid_input",
        "ok",
    ]
    assert json.loads(command("scan a.toml --out a.h5 --json")[1])["computed"] == 0


@pytest.mark.slow
def test_batches_agree_with_the_cpu_path(expected, monkeypatch):
    monkeypatch.setattr("pbhjax.scans.jobs._single", None)
    batched = thresholds(batch=2)
    assert np.all(batched["status"] == "ok") and np.all(batched["error"] <= 1e-3)
    assert np.all(np.abs(batched["mu_c"] - expected["mu_c"]) < expected["error"] + batched["error"])
    assert batched["mu_c"][[0, -1]] == pytest.approx([0.7958317, 0.5843013], abs=1e-3)


def test_the_batched_evolution_lowers_for_cuda():
    batched = jax.jit(jax.vmap(lambda mu: pbh.evolve(pbh.Exponential(mu)).t_form))
    text = jax.export.export(batched, platforms=["cuda"])(jnp.ones(64)).mlir_module()
    # The loops over intervals, steps and stages, on all 64 lanes, with no call out of the program.
    assert text.count("stablehlo.while") >= 3 and "tensor<64x7x16x12xf64>" in text
    assert not re.search("custom_call|callback|outfeed|stablehlo.send", text)


def test_local_workers(expected):
    assert thresholds(workers=2).rows == expected.rows


def test_a_scan_ends_when_its_own_workers_are_gone(monkeypatch, tmp_path):
    clusters, start = [], distributed.LocalCluster

    def remembered(**options):
        clusters.append(start(**options))
        return clusters[0]

    monkeypatch.setattr(distributed, "LocalCluster", remembered)
    with pytest.raises(ChildProcessError, match="every Dask worker"):
        thresholds(workers=1, out=tmp_path / "scan.h5", progress=lambda _: clusters[0].scale(0))
    assert "ok" in pbh.load(tmp_path / "scan.h5")["status"]


@pytest.mark.slow
def test_a_worker_is_killed_in_mid_scan(expected):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    options["preload"] = ["import pbhjax\npbhjax.enable_cache()\n"]
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill(text):
            if text.startswith("1 of"):
                os.kill(victims.pop(), signal.SIGKILL)

        assert thresholds(scheduler=cluster.scheduler_address, progress=kill).rows == expected.rows
        assert not victims
