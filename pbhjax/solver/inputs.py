"""The input of a run, which is a profile and a fluid: its checks, and its physical scales."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._jax import watch
from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Flag, Scalar, Values
from pbhjax._validation import as_floats, as_number, one_number, require_float64
from pbhjax.errors import InputError, InputWarning, PhysicsWarning
from pbhjax.numerics.rows import Source
from pbhjax.physics.formula import program_text
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.parametrised import Parametrised, is_ours
from pbhjax.profiles.areal import Areal
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import VANISHING, Fluctuation, Survey, situate, with_amplitude
from pbhjax.solver.settings import Settings

_SAME_W = 1e-3  # which changes a compaction by 3e-4
_QUIET = ContextVar("quiet", default=False)


class Physics(NamedTuple):
    """Everything that can be differentiated. A direction has the same structure."""

    profile: Profile
    fluid: Fluid

    def solvable(self) -> "Physics":
        return Physics(self.profile.solvable(), self.fluid.solvable())


def at_amplitude(physics: Physics, mu: Any) -> Physics:
    return physics._replace(profile=with_amplitude(physics.profile, mu))


def _note_operations(part: Parametrised) -> None:
    """So that neither a program nor a remembered simulation outlives an edit of a user's class."""
    traced = jax.make_jaxpr(lambda part, x: part.own_outputs(x))(part, np.ones(()))
    structure = str(jax.tree.structure(part))
    watch.note_operations(type(part), structure, program_text(traced.jaxpr, traced.consts))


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
    if isinstance(profile, Areal) and not fluid.profile_is_zeta:
        raise InputError(f"the {profile.kind} profile is a curvature, so it cannot be a field's")
    # Python numbers, as `tree_at` may leave them, would be static and compile anew.
    physics = jax.tree.map(as_floats, Physics(profile, fluid))
    for name, value in (*physics.profile.parameters.items(), *physics.fluid.parameters.items()):
        one_number(name, np.zeros(np.shape(value)))
    for part in physics:
        part._validate()
        if not is_ours(type(part)):
            _note_operations(part)
    if epoch:
        physics.fluid.require_epoch(getattr(profile, "k_unit", None) is not None)
    return physics


def is_valid(fluctuation: Fluctuation) -> Flag:
    return fluctuation.survey.usable & (fluctuation.w > 0) & (fluctuation.w <= 1)


@quickly_compiled
def situated(physics: Physics) -> tuple[Fluctuation, Scalar]:
    """The profile in its universe, and the amplitude at which it stops existing."""
    fluctuation = situate(*physics)
    return fluctuation, physics.profile.largest_amplitude(fluctuation.w)


@contextmanager
def without_epoch_warnings() -> Iterator[None]:
    """Keep back the warnings about each run's epoch, for a caller that gives them once."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def physical_scales(
    given: Physics, mode: Mode, fluctuation: Fluctuation, evolved: Fluctuation | None = None
) -> dict[str, Any]:
    """The fields that place every result in physical units. It warns where they are uncertain.

    `evolved` is the part of the profile that the result comes from, if that is not all of it.
    """
    evolved = evolved or fluctuation
    fluid, *epoch = frozen((given.fluid, evolved.horizon_mass, evolved.k))
    if mode.knows_values and not _QUIET.get():
        for warning in fluid.epoch_cautions(*map(float, epoch)):
            warnings.warn(warning, PhysicsWarning, stacklevel=3)
        source = given.profile.table_rows.source if given.profile.table_rows else Source()
        if source.w is not None and abs((w := float(frozen(fluctuation.w))) - source.w) > _SAME_W:
            warnings.warn(
                f"{source.name} was read as the compaction in radiation, but w = {w:.3g} here; say "
                "which it was made for with --compaction-w (compaction_w=)",
                InputWarning,
                stacklevel=3,
            )
    return {"r_m": fluctuation.survey.r_m, "horizon_mass": fluctuation.horizon_mass}


@quickly_compiled
def _curvature(physics: Physics, r: Values) -> Values:
    fluctuation = situate(*physics)
    return physics.profile.zeta_jet(jnp.maximum(r, 1e-6) * fluctuation.survey.r_m, fluctuation.w)[0]


def curvature(profile: Profile, r: ArrayLike, fluid: Fluid | None = None) -> Values:
    """ζ at radii r in units of r_m. With `Isocurvature` it is the field φ instead.

    Otherwise the fluid matters only to profiles that are given as K.
    """
    return _curvature(prepare(profile, fluid, None, epoch=False).solvable(), as_number("r", r))


def require_usable(physics: Physics, seen: Survey) -> None:
    """Name what is wrong with a profile, if anything is. Its values must be known."""
    if jax.device_get(frozen(seen)).usable:
        return
    physics = frozen(physics)
    kind, mu = physics.profile.kind, float(physics.profile.mu)
    if not seen.finite:
        limit = float(situated(physics)[1])
        cause = f"mu must be below {limit:.6g}" if mu > 0 else f"mu must be above {-limit:.6g}"
        cause = cause if abs(mu) >= limit else "it gives NaN or infinity"
        raise InputError(f"the {kind} profile does not exist at mu = {mu:g}: {cause}")
    if not seen.peaked:
        raise InputError(
            f"the {kind} profile has no r_m: -r ζ′ has no peak for r between 1e-6 and 1e6"
        )
    if not physics.fluid.profile_is_zeta and abs(seen.far) >= VANISHING:
        raise InputError(f"the {kind} profile of a field must fall to 0, not to {seen.far:.3g}")
    raise InputError(f"the {kind} profile is singular at the centre: ζ′/r must stay finite there")
