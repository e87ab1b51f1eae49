"""Real Dask workers that die or run out of memory. The points themselves cost nothing."""

import dask
import distributed
import pytest

import pbhjax as pbh
from pbhjax import pools

PRELOAD = """
import os, time, numpy as np
from pbhjax.scans import jobs

def work(self, points, _):
    for point in points:
        if point["mu"] == 2:
            os._exit(1)
        if point["mu"] == 4:
            hoard = np.ones(100_000_000)
            time.sleep(20)
    return [{"status": "ok", "mass": 2 * point["mu"]} for point in points]

jobs.Worker.__call__ = work
"""
OPTIONS = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


def masses(mus, path, **options):
    return pbh.scan("mass", pbh.Exponential(), sweep={"mu": mus}, out=path, **options)


@pytest.mark.parametrize("fatal", [2, 4], ids=["crash", "memory"])
@pytest.mark.slow
def test_a_point_that_kills_its_workers_is_recorded_and_can_be_retried(
    fatal, tmp_path, monkeypatch
):
    start, mus, path = distributed.LocalCluster, [1, fatal, 0.9, 1.1, 1.2], tmp_path / "scan.h5"
    monkeypatch.setattr(
        distributed,
        "LocalCluster",
        lambda **given: start(preload=[PRELOAD], memory_limit=7e8, **given),
    )
    # A restart that outlasts Dask's patience must not cost the scan its worker.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        masses(mus, path, workers=2)
    stored = pbh.load(path)
    assert list(stored["status"]) == ["ok", "worker_died", "ok", "ok", "ok"]
    assert "memory" in stored["reason"][1] and stored["mass"][-1] == 2.4

    monkeypatch.setattr("pbhjax.scans.jobs._single", lambda *_: {"status": "ok", "mass": 7.0})
    assert masses(mus, path).computed == 0 and masses(mus, path, retry=True).computed == 1
    assert list(pbh.load(path)["mass"][:2]) == [2, 7]


@pytest.mark.slow
def test_a_joined_cluster_whose_workers_have_all_paused_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "_PATIENCE", 1.0)
    preload = [PRELOAD.replace("100_000_000", "200_000_000")]
    with (
        distributed.LocalCluster(
            n_workers=1, preload=preload, memory_limit=2.2e9, **OPTIONS
        ) as own,
        pytest.raises(ChildProcessError, match="paused for lack of memory"),
    ):
        masses([1, 4, 3], tmp_path / "scan.h5", scheduler=own.scheduler_address)
    assert pbh.load(tmp_path / "scan.h5")["mass"][0] == 2
