"""What every public call does around its computation: checks, units and failures."""

import dataclasses
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._compile import is_tracing, quickly_compiled
from pbhjax._types import Flag, Scalar, Values
from pbhjax._validation import (
    as_number,
    frozen,
    is_traced,
    one_number,
    one_positive_number,
    require_float64,
)
from pbhjax.analysis.driver import driver
from pbhjax.analysis.tolerance import Tolerance
from pbhjax.errors import InputError, PhysicsWarning, Status, UnresolvedError
from pbhjax.evolution.run import Physics
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.fluids.constant_w import ConstantW
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Fluctuation, Survey, situate

_QUIET = ContextVar("quiet", default=False)


def deadline(time_limit: Any) -> float | None:
    return (
        None
        if time_limit is None
        else time.monotonic() + float(one_positive_number("time_limit", time_limit))
    )


def prepare(
    profile: Profile, fluid: Fluid | None, settings: Settings | None, epoch: bool = True
) -> Physics:
    """The checked input. Without `epoch`, a thermal fluid need not know its own yet."""
    require_float64()
    fluid = ConstantW() if fluid is None else fluid
    for name, value, kind, example in (
        ("profile", profile, Profile, "Exponential(mu=1, beta=2)"),
        ("fluid", fluid, Fluid, "ConstantW(0.2)"),
        ("settings", settings, Settings | None, "Settings(points=256)"),
    ):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be like pbhjax.{example}, not {value!r}")
    # Python numbers, as `tree_at` may leave them, would be static and compile anew.
    physics = jax.tree.map(
        lambda leaf: jnp.asarray(leaf, float) if is_traced(leaf) else np.asarray(leaf, float),
        Physics(profile, fluid),
    )
    for name, value in (*physics.profile.parameters.items(), *physics.fluid.parameters.items()):
        one_number(name, np.zeros(np.shape(value)))
    physics.profile._validate()
    physics.fluid._validate()
    if epoch:
        physics.fluid._require_epoch(getattr(profile, "k_unit", None) is not None)
    return physics


def is_valid(fluctuation: Fluctuation) -> Flag:
    return fluctuation.survey.usable & (fluctuation.w > 0) & (fluctuation.w <= 1)


@quickly_compiled
def inspect(physics: Physics) -> tuple[Fluctuation, Scalar]:
    """The profile in its universe, and the amplitude at which it stops existing."""
    fluctuation = situate(*physics)
    return fluctuation, physics.profile._amplitude_limit(fluctuation.w)


@contextmanager
def quiet() -> Iterator[None]:
    """Keep back the warnings about each run's epoch, for a caller that gives them once."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def scales(
    given: Physics, fluctuation: Fluctuation, evolved: Fluctuation | None = None
) -> dict[str, Any]:
    """The fields that place every result in physical units. It warns where they are uncertain.

    `evolved` is the part of the profile that the result comes from, if that is not all of it.
    """
    evolved = evolved or fluctuation
    fluid, *epoch = frozen((given.fluid, evolved.horizon_mass, evolved.k))
    for warning in driver((fluid, epoch)).known(lambda: fluid._doubts(*map(float, epoch)), []):
        if not _QUIET.get():
            warnings.warn(warning, PhysicsWarning, stacklevel=3)
    return {"r_m": fluctuation.survey.r_m, "horizon_mass": fluctuation.horizon_mass}


@quickly_compiled
def _curvature(physics: Physics, r: Values) -> Values:
    fluctuation = situate(*physics)
    return physics.profile._jet(jnp.maximum(r, 1e-6) * fluctuation.survey.r_m, fluctuation.w)[0]


def curvature(profile: Profile, r: ArrayLike, fluid: Fluid | None = None) -> Values:
    """ζ at radii r in units of r_m. The fluid matters only to profiles that are given as K."""
    return _curvature(prepare(profile, fluid, None, epoch=False).solvable(), as_number("r", r))


def require_usable(physics: Physics, seen: Survey) -> None:
    """Name what is wrong with a profile, if anything is and its values are known."""
    if is_traced(seen) or jax.device_get(seen).usable:
        return
    kind, mu = physics.profile.kind, float(physics.profile.mu)
    if not seen.finite:
        limit = float(inspect(physics)[1])
        cause = f"mu must be below {limit:.6g}" if mu > 0 else f"mu must be above {-limit:.6g}"
        cause = cause if abs(mu) >= limit else "it gives NaN or infinity"
        raise InputError(f"the {kind} profile does not exist at mu = {mu:g}: {cause}")
    if not seen.peaked:
        raise InputError(
            f"the {kind} profile has no r_m: -r ζ′ has no peak for r between 1e-6 and 1e6"
        )
    raise InputError(f"the {kind} profile is singular at the centre: ζ′/r must stay finite there")


def unless(ok: Flag, value: Any) -> Any:
    """NaN where not `ok`, in the value and in its derivatives."""
    return value * jnp.where(ok, 1.0, jnp.nan)


def finish(result: Any, throw: bool, tolerance: Tolerance | None = None) -> Any:
    """A call that ran out of time was asked for its best so far, and so does not raise."""
    status = result.status
    if hasattr(result, "traced") and is_tracing(frozen(status)):
        result = dataclasses.replace(result, traced=np.asarray(True))
    if tolerance is not None:
        result = tolerance.announced(result)
    if throw and driver(result).known(
        lambda: int(status) not in (Status.OK, Status.TIME_LIMIT), False
    ):
        raise UnresolvedError(f"unresolved: {result._message()}{result._shortfall()}", result)
    return result
