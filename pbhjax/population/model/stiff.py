"""A stiff fluid, in which masses near the threshold cannot be simulated.

The fluid leaves a small hole at nearly the speed of light, and there the slices end. So two masses
are simulated further out, and the mass law goes on from them with a bend that is nearly universal.
"""

from collections.abc import Callable

import numpy as np

from pbhjax.errors import UnresolvedError
from pbhjax.population.model.family import Hole
from pbhjax.population.model.simulations import Effort

# Up to this w, a mass resolves at all of `MASS_STEPS`.
STIFF = 0.39
# A mass that fails is sooner had further out than on a finer grid. Its error will be magnified, and
# an easy one is no dearer at a quarter of the tolerance.
EFFORT = Effort(points=(192, 384), steps=120, persists=False, tighter=0.25)
# A mass that does not resolve is tried so many times further from the threshold, up to this
# μ/μ_c - 1. The second mass lies so many times further than the first.
_FURTHER, _FURTHEST, _APART = 1.5, 0.5, 2.5
# The `MassLaw`'s bend toward the threshold is _BEND exp(-step/_FADING), for the step of the first
# mass. Over profiles and w it scatters by up to the share _SCATTER of that, plus _LEAST_SCATTER.
# `python -m benchmarks.validation.eras stiff` tests those against masses that do resolve.
_BEND, _FADING, _SCATTER, _LEAST_SCATTER = 3.9, 0.11, 0.3, 0.4
# Above the first w, a search spends half a minute on finer grids without getting much below this
# tol. Above the second, a threshold is known only to 1% or worse, which is 1 in ln f_PBH.
_VERY_STIFF, _TOO_STIFF, _LEAST_TOL = 0.72, 0.85, 1e-3


def least_tol(w: float) -> float:
    """Of a threshold that is worth asking for."""
    if w > _TOO_STIFF:
        raise UnresolvedError(
            f"a fluid with w = {w:.2g} has no threshold that is good enough for a count, which "
            f"needs w below {_TOO_STIFF}; kination is Era(ScalarField(), ends_at)"
        )
    return _LEAST_TOL if w > _VERY_STIFF else 0.0


def nearest_pair(simulate: Callable[[float], Hole], step: float) -> tuple[Hole, Hole]:
    """The first mass from this step on that resolves, and a heavier one."""
    while step < _FURTHEST:
        try:
            return simulate(step), simulate(_APART * step)
        except UnresolvedError:
            step *= _FURTHER
    raise UnresolvedError(
        "in so stiff a fluid, no mass resolves near the threshold; a ScalingLaw with K and gamma "
        "(--scaling-k, --gamma) needs none"
    )


def continued(near: Hole, far: Hole, gamma: float, step: float, excess: float) -> Hole:
    """The mass at a smaller step. Beyond critical scaling, ln M is a parabola in excess^γ."""
    wanted, first, second = np.array([excess, near.excess, far.excess]) ** gamma
    weights = np.array([second - wanted, wanted - first]) / (second - first)
    departures = [hole.log_mass - gamma * np.log(hole.excess) for hole in (near, far)]
    bend, reach = _BEND * np.exp(-near.step / _FADING), (first - wanted) * (second - wanted)
    log_mass = gamma * np.log(excess) + weights @ departures + bend * reach
    of_bend = (_SCATTER * bend + _LEAST_SCATTER) * abs(reach)
    return Hole(step, excess, log_mass, np.abs(weights) @ [near.error, far.error] + of_bend)
