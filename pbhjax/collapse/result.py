"""What every result carries: its input, its tolerance, a status, and its physical scales."""

import dataclasses
from typing import Any

import numpy as np

from pbhjax._jax.tracing import Mode
from pbhjax._jax.types import Count, Flag, Scalar
from pbhjax._printing import format_value, plain
from pbhjax._schema import Stored, Summarised, field, nan, raise_if_unresolved, unknown
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import Status, remedy
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.era import Era
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.profiles.base import Profile
from pbhjax.solver.settings import Settings


def sources(profile: Profile | None, fluid: Fluid) -> dict[str, Any]:
    """The files behind a result, with the columns and units that were used."""
    read = "" if profile is None else profile.source
    return {"profile_source": read or None, "fluid_source": fluid.source or None}


def _no() -> Any:
    return np.asarray(False)


def _given_epoch(stored: Stored) -> np.ndarray:
    return np.asarray(stored["fluid"].parameters.get("horizon_mass", unknown(stored)))


def _was_vmapped(stored: Stored) -> np.ndarray:
    return np.full(np.shape(stored["status"]), np.ndim(stored["status"]) > 0)


def _never(stored: Stored) -> np.ndarray:
    return np.full(np.shape(stored["status"]), False)


class Result(Summarised):
    """A pytree that carries its input. Numbers that could not be established are NaN.

    Attributes:
        profile: As it was given, unless the subclass says otherwise.
        fluid: As it was given.
        settings: A fixed resolution, or None for the automatic one.
        tol: The one that was asked for; if none was, the one that was met.
        status: A `Status`.
        r_m: In the unit of the profile's r or 1/k.
        horizon_mass: M_H in solar masses; NaN if neither scale nor epoch is known.
        traced: Whether the call ran under `jit` or `vmap`, where it cannot refine its grid.
        relaxed: Whether no tol was given, and the result has settled for more than the usual one.
    """

    profile: Profile
    fluid: Fluid
    settings: Settings | None
    tol: Scalar
    status: Count
    r_m: Scalar = field(unit="as given", older=unknown, default_factory=nan, kw_only=True)
    horizon_mass: Scalar = field(
        unit="solar masses", older=_given_epoch, default_factory=nan, kw_only=True
    )
    traced: Flag = field(older=_was_vmapped, default_factory=_no, kw_only=True)
    relaxed: Flag = field(older=_never, default_factory=_no, kw_only=True)

    def _title(self) -> str:
        inputs = dict(self.profile.parameters)
        for name, value in self.fluid.parameters.items():  # a user's function may have its own w
            inputs[f"fluid's {name}" if name in inputs else name] = value
        shown = {k: v for k, v in inputs.items() if k not in ("fnl", "log_ng") or np.any(v)}
        shown = {k: v for k, v in shown.items() if not np.isnan(v).all()}
        profile = f"{self.profile.kind} profile ({format_value(plain(shown))})"
        return f"{type(self).__name__} of the {profile}"

    def _findings(self) -> dict[str, Any]:
        """The part of the summary that belongs to the subclass."""
        return super()._values()

    def _values(self) -> dict[str, Any]:
        scales = {"r_m": self.r_m, "horizon_mass": self.horizon_mass}
        scales |= {"tol": self.tol} if np.any(self.relaxed) else {}
        return self._findings() | scales | sources(self.profile, self.fluid)

    def _reason(self, status: Status) -> str:
        traced = bool(np.ndim(self.status) or self.traced)
        reason = status.message + remedy(status, traced, self.settings is not None)
        fluid = self.fluid.fluid if isinstance(self.fluid, Era) else self.fluid
        if isinstance(fluid, ConstantW) and np.all(np.asarray(fluid.w) == 1):
            reason += "; the slices of a w = 1 fluid end where it reaches the speed of light, and "
            reason += "kination is pbhjax.ScalarField() (--eos scalar-field)"
        return reason


def finish(
    result: Any, throw: bool, tolerance: Tolerance | None = None, mode: Mode = Mode.EAGER
) -> Any:
    """The last step of a call: mark the result, warn if it has settled, and raise if it failed."""
    if not mode.knows_values:
        result = dataclasses.replace(result, traced=np.asarray(True))
    if tolerance is not None:
        result = tolerance.announced(result, mode)
    if throw and mode is Mode.EAGER:
        raise_if_unresolved(result)
    return result
