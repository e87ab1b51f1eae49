"""A scan's points in vmapped batches, as accelerators need them."""

from collections import defaultdict
from functools import partial
from typing import Any

import jax
import numpy as np

from pbhjax._jax import placement
from pbhjax._jax.tracing import Mode
from pbhjax._schema import entries
from pbhjax.collapse import threshold
from pbhjax.collapse.search.rounds import SearchRequest
from pbhjax.pools import Point, Row
from pbhjax.profiles.packed import Packed
from pbhjax.scans import devices, lanes
from pbhjax.scans.points import MEMBER, moved
from pbhjax.scans.tasks import TASKS

_WIDEST = 15


def whole_call(common: Any, point: Point) -> Any:
    call, base, options = common
    return _numbers(call(*moved(base, point), throw=False, **options))


def _numbers(result: Any) -> Any:
    """Without the tables of the input and the long arrays, which every member would copy."""
    long = [k for k, entry in entries(result).items() if {"times", "t", "point"} & {*entry.axes}]
    return type(result)(**vars(result) | dict.fromkeys(["profile", "fluid", *long]))


def _concluded(common: Any, member: Any) -> Any:
    (base, request), (point, found) = common, member
    return _numbers(threshold.conclude(moved(base, point), request, found))


def request_for(job: Any, size: int) -> SearchRequest:
    """A secant search takes a tenth of the runs of a wide bisection, but more rounds.

    Bisection is therefore for a scan that leaves most of an accelerator's lanes free.
    """
    options = {name: job.options[name] for name in ("tol", "kind", "method")}
    options["sign"] = job.options.get("sign")
    free = devices.LANES * devices.count() // size if placement.has_accelerator() else 1
    wide = free >= _WIDEST // 2 and options["method"] in (None, "bisect")
    method = "bisect" if wide or options["method"] == "bisect" else "secant"
    options |= {"method": method, "width": min(free, _WIDEST) if wide else 1}
    return threshold.checked_request(job.physics.profile, job.settings, mode=Mode.TRACED, **options)


def _as_numbers(job: Any, point: Point) -> Point:
    """A member of an ensemble takes its own parameters with it."""
    if MEMBER in point:
        profile, fluid = job.at(point)
        point = {name: point[name] for name in point if name in fluid.parameters}
        point[MEMBER] = Packed.of(profile)
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), point)


def _form(point: Point) -> Any:
    """Points of the same form share their programs."""
    leaves, structure = jax.tree.flatten(point)
    return structure, *(leaf.shape for leaf in leaves)


class Batches:
    """The programs of one job. They are compiled when first needed, and again if the size falls."""

    def __init__(self, job: Any):
        self.job, self.size = job, devices.whole(job.batch)
        self.programs: dict[Any, Any] = {}

    def _each(self, function: Any, common: Any, members: list[Any], size: int) -> list[Row]:
        rows: list[Row] = []
        for start in range(0, len(members), size):
            batch = lanes.stacked(members[start : start + size], size)
            if (key := (function, size, _form(batch))) not in self.programs:
                self.programs[key] = devices.Program(function, common, batch)
            result = jax.device_get(self.programs[key](batch))
            object.__setattr__(result, "profile", self.job.physics.profile)
            object.__setattr__(result, "fluid", self.job.physics.fluid)
            columns = {k: v for k, v in result.summary().items() if isinstance(v, list)}
            rows += [{name: column[i] for name, column in columns.items()} for i in range(size)]
        return rows[: len(members)]

    def _at_size(self, points: list[Point], size: int) -> list[Row]:
        # The job itself stays out of the programs. It leads to code that the cache cannot follow.
        job, call = self.job, TASKS[self.job.task].call
        base = job.physics._replace(profile=None) if MEMBER in points[0] else job.physics
        if call is not threshold.find_threshold:
            options = job.options | {"settings": job.settings}
            return self._each(whole_call, (call, base, options), points, size)
        request = request_for(job, size)
        searched = [lanes.searched(point) for point in points]
        if (key := (lanes.Searches, size, _form(searched[0]))) not in self.programs:
            self.programs[key] = lanes.Searches(base, request, searched[0], size)
        found = self.programs[key](searched)
        return self._each(_concluded, (base, request), list(zip(points, found, strict=True)), size)

    def __call__(self, points: list[Point]) -> list[Row]:
        """A profile that has no other of its form repays no compilation, and gets an empty row."""
        points, forms = [_as_numbers(self.job, point) for point in points], defaultdict(list)
        for index, point in enumerate(points):
            forms[_form(point)].append(index)
        rows: list[Row] = [{}] * len(points)
        for indices in forms.values():
            if len(alike := [points[i] for i in indices]) > 1 or MEMBER not in alike[0]:
                found, self.size = devices.within_memory(partial(self._at_size, alike), self.size)
                for index, row in zip(indices, found, strict=True):
                    rows[index] = row
        return rows
