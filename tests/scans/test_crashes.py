import multiprocessing
import os
import random
import resource
import signal
import time

import numpy as np
import pytest

import pbhjax as pbh
from pbhjax.scans import jobs, journal

# Children are forked from a server that has done the slow imports.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["pbhjax"])


def quick_scan(path, count, size_limit, pipe):
    """A scan whose points cost nothing, so that nearly all of its time goes into writing."""
    record = journal.Recorder.record

    def add(self, index, row):
        if size_limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
        record(self, index, row)
        pipe.send(index)

    jobs.Worker.__call__ = lambda self, points, _: [
        {"status": "ok", "mass": 2 * p["mu"]} for p in points
    ]
    journal.Recorder.record, journal._PATIENCE = add, 1
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        pbh.scan("mass", pbh.Exponential(), sweep={"mu": np.arange(count)}, out=path)
    except (OSError, KeyboardInterrupt) as error:
        pipe.send(repr(error))


def run(path, count, size_limit=0, stop=None, delay=0.0):
    """The points that a scan reported as stored, and the error that ended it."""
    ours, theirs = PROCESSES.Pipe(duplex=False)
    child = PROCESSES.Process(target=quick_scan, args=(path, count, size_limit, theirs))
    child.start()
    theirs.close()
    said = [ours.recv()]
    if stop:
        time.sleep(delay)
        os.kill(child.pid, stop)
    try:
        while True:
            said.append(ours.recv())
    except EOFError:
        child.join()
    error = said.pop() if isinstance(said[-1], str) else ""
    return set(said), error


def finished(path):
    return set(np.flatnonzero(pbh.load(path)["status"] == "ok").tolist())


@pytest.mark.slow
def test_signals_lose_and_repeat_nothing(tmp_path):
    path, chance, stored = tmp_path / "scan.h5", random.Random(1), set()
    for stop in [signal.SIGKILL] * 20 + [signal.SIGINT, None]:
        reported, _ = run(path, 4000, stop=stop, delay=chance.uniform(0, 0.06))
        assert not reported & stored and reported | stored <= finished(path)
        stored = finished(path)
    assert np.array_equal(pbh.load(path)["mass"], 2 * np.arange(4000))
    assert {file.name for file in tmp_path.iterdir()} <= {"scan.h5", "scan.h5.lock"}


def test_a_point_is_on_disk_before_it_counts(tmp_path, monkeypatch):
    path, synced = tmp_path / "scan.h5", []
    monkeypatch.setattr(
        jobs.Worker, "__call__", lambda self, points, _: [{"status": "ok"}] * len(points)
    )
    monkeypatch.setattr(journal, "_PATIENCE", 1e9)

    def fsync(descriptor):
        lines = tmp_path / "scan.h5.journal"
        if lines.exists() and os.path.samestat(os.fstat(descriptor), lines.stat()):
            synced.append(len(finished(path)))

    monkeypatch.setattr(os, "fsync", fsync)
    pbh.scan("mass", pbh.Exponential(), sweep={"mu": [1, 2, 3]}, out=path)
    assert synced == [1, 2, 3]


def test_a_full_disk_leaves_a_readable_file(tmp_path):
    path = tmp_path / "scan.h5"
    reported, error = run(path, 200, size_limit=500)
    assert "File too large" in error and reported <= finished(path) != set()
    run(path, 200)
    assert len(finished(path)) == 200
