"""Scans on shared file systems and GPU hosts, and their reruns. The points cost nothing."""

import fcntl
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import distributed
import h5py
import pytest

import pbhjax as pbh
from pbhjax import pools
from pbhjax._jax import cache
from pbhjax.io import locks
from pbhjax.scans import jobs

# The first worker dies at its first point. Each row says what its worker was started with.
PRELOAD = """
import json, os
from pbhjax._jax import cache
from pbhjax.scans import jobs

def work(self, points, _):
    if not os.path.exists({died!r}):
        open({died!r}, "w").close()
        os._exit(1)
    names = "XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_PYTHON_CLIENT_MEM_FRACTION"
    found = [str(cache.current_folder()), *map(os.environ.get, names)]
    return [dict(status="ok", reason=json.dumps(found))]

jobs.Worker.__call__ = work
"""


@pytest.fixture(autouse=True)
def fluids(monkeypatch):
    """Those with which points were run."""
    used = []

    def single(job, point, _):
        used.append(job.physics.fluid)
        return {"status": "ok", "mass": 2 * point["mu"]}

    monkeypatch.setattr(jobs, "_single", single)
    return used


def masses(path, fluid=None, **options):
    return pbh.scan("mass", pbh.Exponential(), fluid, sweep={"mu": [1, 2, 3]}, out=path, **options)


def interrupt(_):
    raise KeyboardInterrupt


def without_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [37, 38, 524])
def test_without_flock_a_scan_runs_resumes_and_keeps_others_out(number, tmp_path, monkeypatch):
    without_flock(monkeypatch, number)
    monkeypatch.setattr(locks, "_HEARTBEAT", 0.2)
    path = tmp_path / "scan.h5"

    def intrude(_):
        with pytest.raises(pbh.InputError, match="another scan is writing it on"):
            masses(path)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        masses(path, progress=intrude)
    assert masses(path).computed == 2 and list(pbh.load(path)["mass"]) == [2, 4, 6]


def test_a_claim_lasts_as_long_as_its_scan(tmp_path, monkeypatch):
    without_flock(monkeypatch, 37)
    path, claim = tmp_path / "scan.h5", tmp_path / "scan.h5.owner"
    # Longer than the 2 s for which filelock watches a claim that it cannot read.
    monkeypatch.setattr(locks, "_ABANDONED", 2.5)
    monkeypatch.setattr(locks, "_HEARTBEAT", 0.2)
    with locks.exclusive(path):
        own = claim.read_text()
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        killed = own.replace(str(os.getpid()), str(ended.pid))
    claim.write_text(killed)
    assert masses(path).computed == 3 and not claim.exists()

    # Version 0.1 wrote another kind of claim.
    claim.write_text(f"{socket.gethostname()} {ended.pid} a")
    os.utime(claim, (0, 0))
    assert masses(path).computed == 0

    # On another node, only the silence of its lease shows that a scan was killed.
    claim.write_text(elsewhere := killed.replace(socket.gethostname(), "another-node"))
    with pytest.warns(pbh.MachineWarning, match="waiting.*scan.h5.owner; or delete"):
        assert masses(path).computed == 0

    with locks.exclusive(path):
        os.utime(claim, (0, 0))
        assert any(time.sleep(0.01) or claim.stat().st_mtime > 0 for _ in range(6000))

    def take_over(_):
        claim.unlink()
        claim.write_text(elsewhere)

    with pytest.raises(pbh.InputError, match="this one stops"):
        masses(path, force=True, progress=take_over)
    assert claim.exists() and list(pbh.load(path)["status"]).count("ok") == 1


def test_reading_needs_no_lock_of_hdf5(tmp_path):
    masses(path := tmp_path / "scan.h5")
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(path, locking=True)
        assert list(pbh.load(path)["mass"]) == [2, 4, 6] and masses(path).computed == 0


def test_workers_share_a_gpu_and_keep_the_cache_through_a_restart(tmp_path, monkeypatch):
    start, preload = distributed.LocalCluster, PRELOAD.format(died=str(tmp_path / "died"))
    monkeypatch.setattr(distributed, "LocalCluster", lambda **o: start(preload=[preload], **o))
    for name in "PREALLOCATE", "MEM_FRACTION":
        monkeypatch.delenv(f"XLA_PYTHON_CLIENT_{name}", raising=False)
    monkeypatch.setattr(cache, "folder", None)  # so that it is put back
    pbh.enable_cache(tmp_path / "cache")
    rows = [json.loads(reason) for reason in masses(None, workers=1)["reason"]]
    assert (tmp_path / "died").exists() and pools.PREALLOCATE not in os.environ
    assert all(row == [str(tmp_path / "cache"), "false", "0.75"] for row in rows)
    assert pools.shared_among(3)["XLA_PYTHON_CLIENT_MEM_FRACTION"] == "0.25"
    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.1")
    assert pools.shared_among(3) == {pools.PREALLOCATE: "false"}


def test_a_rerun_replaces_its_own_csv_and_no_other(command, fluids):
    Path("a.toml").write_text('task = "mass"\n[sweep]\nmu = [1, 2, 3]')
    line = "scan a.toml --out a.h5 --csv a.csv"
    assert command(line)[0] == 0
    written = Path("a.csv").read_text()
    assert command(line)[0] == 0 and Path("a.csv").read_text() == written and len(fluids) == 3
    Path("a.csv").write_text(edited := written.replace("4.0", "4.5"))
    status, _, err = command(line)
    assert status == 2 and "--force" not in err and Path("a.csv").read_text() == edited
    assert "does not use --gamma" in command("scan a.toml --out a.h5 --gamma 0.3")[2]


def test_a_stored_scan_keeps_its_plasma(tmp_path, fluids):
    with pytest.raises(KeyboardInterrupt):
        masses(
            path := tmp_path / "a.h5", pbh.StandardModel(1, plasma="borsanyi"), progress=interrupt
        )
    with h5py.File(path, "r+") as file:  # as the releases with one plasma wrote it
        file.attrs["input"] = file.attrs["input"].replace(', "plasma": "borsanyi"', "")
        assert "plasma" not in file.attrs["input"]
    assert pbh.load(path).fluid.plasma == "borsanyi"
    for missing in 2, 0:
        with pytest.warns(match="Borsanyi"):
            assert masses(path, pbh.StandardModel(1)).computed == missing
    assert {fluid.plasma for fluid in [*fluids, pbh.load(path).fluid]} == {"borsanyi"}

    masses(path, pbh.StandardModel(1), force=True)
    assert fluids[-1].plasma == pbh.load(path).fluid.plasma == "saikawa-shirai"
    with pytest.raises(pbh.InputError, match="different config"):
        masses(path, pbh.StandardModel(1, plasma="borsanyi"))
