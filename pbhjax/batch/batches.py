"""A scan's points in vmapped batches, as accelerators need them."""

from typing import Any

import jax
import numpy as np

from pbhjax.analysis import threshold
from pbhjax.analysis.rounds import SearchRequest
from pbhjax.batch import devices, lanes
from pbhjax.batch.table import Row
from pbhjax.tasks import TASKS

_WIDEST = 15


def whole_call(job: Any, point: dict[str, Any]) -> Any:
    return _numbers(job.run(point, None))


def _numbers(result: Any) -> Any:
    """Without the tables of the input and the long arrays, which every member would copy."""
    long = [name for name, axes in result._axes.items() if "times" in axes]
    long += [
        name for name in ("final", "snapshots", "history", "horizons") if hasattr(result, name)
    ]
    return type(result)(**vars(result) | dict.fromkeys(["profile", "fluid", *long]))


def _concluded(common: Any, member: Any) -> Any:
    (job, request), (point, found) = common, member
    return _numbers(threshold.conclude(job.at(point), request, found))


def request_for(job: Any, size: int) -> SearchRequest:
    """A secant search takes a tenth of the runs of a wide bisection, but more rounds.

    Bisection is therefore for a scan that leaves most of an accelerator's lanes free.
    """
    options = {name: job.options[name] for name in ("tol", "kind", "method")}
    options["sign"] = job.options.get("sign")
    free = devices.LANES * jax.local_device_count() // size if jax.default_backend() != "cpu" else 1
    wide = free >= _WIDEST // 2 and options["method"] in (None, "bisect")
    method = "secant" if options["method"] == "newton" else options["method"]
    options |= {"method": method, "width": min(free, _WIDEST) if wide else 1}
    return threshold.checked_request(job.physics.profile, job.settings, **options)


class Batches:
    """The programs of one job. They are compiled when first needed, and again if the size falls."""

    def __init__(self, job: Any):
        self.job, self.size, self.programs = job, devices.whole(job.batch), {}  # type: ignore[var-annotated]

    def _each(self, function: Any, common: Any, members: Any, count: int, size: int) -> list[Row]:
        rows: list[Row] = []
        for start in range(0, count, size):
            padded = np.minimum(np.arange(start, start + size), count - 1)
            batch = jax.tree.map(lambda leaf, padded=padded: leaf[padded], members)
            if (function, size) not in self.programs:
                self.programs[function, size] = devices.Program(function, common, batch)
            result = jax.device_get(self.programs[function, size](batch))
            object.__setattr__(result, "profile", self.job.physics.profile)
            object.__setattr__(result, "fluid", self.job.physics.fluid)
            columns = {k: v for k, v in result.summary().items() if isinstance(v, list)}
            rows += [{name: column[i] for name, column in columns.items()} for i in range(size)]
        return rows[:count]

    def _at_size(self, points: dict[str, Any], count: int, size: int) -> list[Row]:
        if TASKS[self.job.task].call is not threshold.find_threshold:
            return self._each(whole_call, self.job, points, count, size)
        request = request_for(self.job, size)
        if (lanes.Searches, size) not in self.programs:
            self.programs[lanes.Searches, size] = lanes.Searches(self.job, request, points, size)
        found = self.programs[lanes.Searches, size](points)
        return self._each(_concluded, (self.job, request), (points, found), count, size)

    def __call__(self, points: list[dict[str, Any]]) -> list[Row]:
        stacked = {name: np.array([point[name] for point in points]) for name in points[0]}
        rows, self.size = devices.within_memory(
            lambda size: self._at_size(stacked, len(points), size), self.size
        )
        return rows
