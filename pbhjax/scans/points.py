"""A point of a scan, and the profile and fluid there."""

from pbhjax.errors import InputError
from pbhjax.pools import Point
from pbhjax.solver.inputs import Physics

MEMBER = "input"  # under this name, a point of an ensemble holds its profile


def moved(physics: Physics, point: Point) -> Physics:
    point = dict(point)
    profile, fluid = point.pop(MEMBER, physics.profile), physics.fluid
    of_fluid = {name: value for name, value in point.items() if name in fluid.parameters}
    for name in of_fluid.keys() & profile.parameters.keys():
        raise InputError(
            f"{name!r} is a parameter of both the profile and the fluid; rename the profile's "
            "to scan either"
        )
    of_profile = {name: value for name, value in point.items() if name not in of_fluid}
    return Physics(profile.replace(**of_profile), fluid.replace(**of_fluid))
