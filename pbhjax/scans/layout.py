"""The points of a scan, checked: a sweep of axes, a list of points, or a list of profiles."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pbhjax._validation import as_number, suggest
from pbhjax.errors import InputError
from pbhjax.profiles.base import Profile
from pbhjax.scans import scan_file
from pbhjax.scans.points import MEMBER
from pbhjax.scans.table import LATER, blank_columns
from pbhjax.solver.inputs import Physics, prepare
from pbhjax.solver.settings import Settings

Parameters = dict[str, np.ndarray]
MOST_SCAN_POINTS = 1_000_000


def _require_few_enough(count: int) -> None:
    if count > MOST_SCAN_POINTS:
        raise InputError(f"a scan of {count:,} points is past the limit of {MOST_SCAN_POINTS:,}")


def _swept(sweep: Any) -> Parameters:
    axes = {name: np.atleast_1d(as_number(name, axis)) for name, axis in sweep.items()}
    for name, values in axes.items():
        if values.ndim != 1 or not len(values):
            hint = "; arrays go in a list of points" * (values.ndim > 1)
            raise InputError(
                f"the scan's values of {name} must be a list of one or more numbers{hint}"
            )
    _require_few_enough(math.prod(map(len, axes.values())))
    return axes


def _listed(points: Any) -> Parameters:
    if not all(isinstance(p, Mapping) and p and p.keys() == points[0].keys() for p in points):
        raise InputError("every point of a scan must give the same parameters")
    _require_few_enough(len(points))
    given = {name: [as_number(name, point[name]) for point in points] for name in points[0]}
    for name, values in given.items():
        if len({value.shape for value in values}) > 1:
            raise InputError(f"{name} must have the same shape at every point")
    return {name: np.array(values) for name, values in given.items()}


def members(profile: Any) -> list[Any] | None:
    """The profiles of an ensemble; None for anything else."""
    if not isinstance(profile, Iterable) or isinstance(profile, Profile | str | Mapping):
        return None
    if not (profiles := list(profile)):
        raise InputError("the list of profiles is empty")
    _require_few_enough(len(profiles))
    return profiles


def of(sweep: Any, points: Any, profiles: list[Any] | None) -> tuple[Parameters | None, Parameters]:
    """The axes, if there are any, and the parameters at each point."""
    if profiles is not None:
        if sweep is not None or (points is not None and len(points) != len(profiles)):
            raise InputError(
                "a list of profiles takes no sweep, and `points` only with one for each"
            )
        listed = {} if points is None else _listed(points)
        for name in listed.keys() & {"file", "members"}:
            raise InputError(f"with a list of profiles, a parameter cannot be called {name!r}")
        return None, listed
    if (sweep is None) == (points is None) or not len(points if sweep is None else sweep):
        raise InputError("a scan needs a sweep of axes, a list of points, or a list of profiles")
    return (
        (None, _listed(points))
        if sweep is None
        else (axes := _swept(sweep), scan_file.product(axes))
    )


def prepared(
    task: str, profile: Any, fluid: Any, settings: Settings | None, parameters: Parameters
) -> Physics:
    """A checked profile and fluid, which have every one of the scanned parameters."""
    physics = prepare(profile, fluid, settings, epoch="horizon_mass" not in parameters)
    numbers = physics.profile.parameters | physics.fluid.parameters
    shapes = dict.fromkeys(numbers, ()) | physics.profile.array_shapes
    taken = {*blank_columns(task, 0), "point", "side", MEMBER}
    for name, values in parameters.items():
        if name not in shapes:
            raise InputError(f"the scan has no parameter {name!r}; {suggest(name, shapes)}")
        if name in taken - {*LATER, "amplitude"}:
            raise InputError(f"a scanned parameter cannot be called {name!r}, as a result is")
        if values.shape[1:] != shapes[name]:
            wanted = f"an array of the shape {shapes[name]}" if shapes[name] else "one number"
            raise InputError(f"at each point, {name} must be {wanted}")
    # An array's given value may be a mere placeholder, which says nothing of the function.
    first = {name: values[0] for name, values in parameters.items() if values.ndim > 1}
    return physics._replace(profile=physics.profile.replace(**first))
