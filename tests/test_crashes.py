import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import pbhjax as pbh

SCRIPT = Path(__file__).with_name("quick_scan.py")


def start(path, count, size_limit=0):
    command = [sys.executable, SCRIPT, path, str(count), str(size_limit)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finished(path):
    return set(np.flatnonzero(pbh.load(path)["status"] == "ok").tolist())


def test_signals_lose_and_repeat_nothing(tmp_path):
    path, chance, stored = tmp_path / "scan.h5", random.Random(1), set()
    for stop in [signal.SIGKILL] * 20 + [signal.SIGINT, None]:
        child = start(path, 4000)
        first = child.stdout.readline()
        if stop:
            time.sleep(chance.uniform(0, 0.06))
            child.send_signal(stop)
        reported = set(map(int, (first + child.stdout.read()).split()))
        child.communicate()
        assert not reported & stored and reported | stored <= finished(path)
        stored = finished(path)
    assert np.array_equal(pbh.load(path)["mass"], 2 * np.arange(4000))
    assert {file.name for file in tmp_path.iterdir()} <= {"scan.h5", "scan.h5.lock"}


def test_a_full_disk_leaves_a_readable_file(tmp_path):
    path = tmp_path / "scan.h5"
    out, err = start(path, 200, size_limit=500).communicate()
    assert "File too large" in err and set(map(int, out.split())) <= finished(path) != set()
    start(path, 200).communicate()
    assert len(finished(path)) == 200
