"""The numerical choices of a run, and the ladder of resolutions that error estimates climb."""

from functools import partial
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Count, Scalar, ScalarLike
from pbhjax._validation import as_count, as_number, require, require_choice
from pbhjax.numerics.chebyshev import NODES
from pbhjax.solver.slices import Resolution

MOST_POINTS = 8192
_POINTS = 16 * NODES
# The step, start, radius and viscosity that go with _POINTS; `Settings` says what they are.
_DEFAULTS = 0.018, 8e-4, 10.0, 0.012
# A cusp is rounded inside this share of the innermost peak's radius. The error goes as its fourth
# power, and is 2e-6 here; half as much makes sound waves that the grid cannot follow.
_CUSP = 0.11
# Errors come from comparing successive levels of this ladder.
# Each level's number of points, relative to the settings' own, which are level OWN.
LADDER = np.array([0.375, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0])
OWN, FINEST = 3, len(LADDER) - 1
_LARGEST = {"step": 0.5, "start": 0.3, "radius": 1e4, "viscosity": 0.2, "constraint_limit": 1.0}


class Settings(eqx.Module):
    """A fixed resolution, in place of the automatic one.

    New `points` may compile the time loop again. `max_steps` and `initial_k` compile only the
    initial data, and the other numbers nothing.

    Errors are estimated against a second run with three quarters of the points. Whatever is
    left as None follows from `points`.

    Args:
        points: the fixed number of grid points, in domains of 12.
        step: the time step, in units of the fastest local expansion or collapse time.
        start: the initial ε = 1/(aH r_m). It is lowered for steep profiles.
        radius: where the profile is tapered off, in radii of its outermost peak.
        viscosity: the width of a shock, relative to its radius. 0 turns viscosity off.
        constraint_limit: the constraint violation at which a run is given up.
        max_steps: the limit on RK4 steps in one run.
        initial_k: K from the long-wavelength "series", or from the paper's "exact" expression.
    """

    points: int = eqx.field(static=True)
    step: Scalar
    start: Scalar
    radius: Scalar
    viscosity: Scalar
    constraint_limit: Scalar
    max_steps: int = eqx.field(static=True)
    initial_k: str = eqx.field(static=True)

    def __init__(
        self,
        points: int = _POINTS,
        *,
        step: ScalarLike | None = None,
        start: ScalarLike | None = None,
        radius: ScalarLike | None = None,
        viscosity: ScalarLike | None = None,
        constraint_limit: ScalarLike = 2e-2,
        max_steps: int = 1_000_000,
        initial_k: Literal["series", "exact"] = "series",
    ):
        self.points = as_count("points", points, NODES, MOST_POINTS)
        self.max_steps = as_count("max_steps", max_steps, 1, 10**9)
        require_choice("initial_k", initial_k, ("series", "exact"))
        self.initial_k = initial_k
        defaults = _scaled(*_DEFAULTS, _fineness(points))
        given = step, start, radius, viscosity, constraint_limit
        for name, value, default in zip(_LARGEST, given, (*defaults, None), strict=True):
            setattr(self, name, number := as_number(name, default if value is None else value))
            require(
                name,
                number,
                partial(np.greater_equal, _LARGEST[name]),
                f"be at most {_LARGEST[name]:g}",
            )
        for name in ("step", "constraint_limit"):
            require(name, getattr(self, name), lambda value: value > 0, "be positive")
        require("start", self.start, lambda value: value >= 1e-6, "be at least 1e-6")
        require("radius", self.radius, lambda value: value >= 3, "be at least 3")
        require("viscosity", self.viscosity, lambda value: value >= 0, "not be negative")


class Grid(NamedTuple):
    """One level of the settings, in arrays of `capacity` domains. Only that compiles anew."""

    settings: Settings
    level: Any  # an index of `LADDER`
    capacity: int
    spread: Any = np.zeros(())  # the share of the Hubble radius to resolve, for outgoing waves
    mass_tol: Any = np.asarray(np.inf)  # the profile is tapered far enough out for this
    narrow: Any = np.ones(())  # 1 narrows shocks faster than the grid, for thresholds; 0 does not
    most_steps: Any = np.asarray(10**9)  # that fit before a deadline


def _fineness(points: int) -> float:
    """Over the default grid's. It is bounded, so that extreme grids keep workable settings."""
    return float(np.clip(points / _POINTS, 0.3, 6))


def _scaled(
    step: Any, start: Any, radius: Any, viscosity: Any, factor: Any
) -> tuple[Any, Any, Any, Any]:
    """Refine every source of error with the grid, so that comparing two grids shows them all.

    Each falls at least as factor², but for a strong shock's. That is of first order in the
    viscosity, and `viscosity.bias` covers it.
    The radius grows slowly, since a profile's tail falls fast and a wider domain costs points.
    """
    return step / factor, start / factor**2.5, radius * factor**0.25, viscosity / factor


def _domains(settings: Settings) -> np.ndarray:
    own = -(-settings.points // NODES)
    return np.maximum(np.floor(own * LADDER), 1).astype(int)


def points_at(settings: Settings, level: Count | int) -> Count:
    return jnp.asarray(_domains(settings) * NODES)[level]


def capacity(settings: Settings, level: int) -> int:
    """The array size, in domains, that holds a level. Few sizes mean few compilations."""
    needed = int(_domains(settings)[level])
    return max(8, 1 << (needed - 1).bit_length()) if needed <= 64 else needed


def resolution(settings: Settings, level: Count | int) -> Resolution:
    factor = jnp.asarray(LADDER)[level]
    return Resolution(
        points_at(settings, level) // NODES,
        *_scaled(settings.step, settings.start, settings.radius, settings.viscosity, factor),
        _CUSP / (factor * _fineness(settings.points)) ** 0.6,
        jnp.asarray(settings.constraint_limit),
        jnp.asarray(settings.max_steps, dtype=int),
    )
