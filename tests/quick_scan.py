"""A scan whose points cost nothing, so that nearly all of its time goes into writing."""

import resource
import sys

import numpy as np

import pbhjax as pbh
from pbhjax.batch import jobs, store

path, count, size_limit = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
record = store.Recorder.add


def add(self, index, row):
    if size_limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
    record(self, index, row)
    print(index, flush=True)


jobs.work = lambda job, points, _: [{"status": "ok", "mass": 2 * p["mu"]} for p in points]
store.Recorder.add, store._PATIENCE = add, 1
pbh.scan("mass", pbh.Exponential(), sweep={"mu": np.arange(count)}, out=path)
