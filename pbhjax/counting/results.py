"""What the counting calls take and return."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Count, Scalar, ScalarLike
from pbhjax._validation import one_positive_number
from pbhjax.analysis.results import Result
from pbhjax.counting import mass_function
from pbhjax.counting.bounds import Bound, as_bounds
from pbhjax.errors import InputError, Status, UnresolvedError

Points = Float[Array | np.ndarray, " point"]
Number = Scalar | np.ndarray


class ScalingLaw(eqx.Module):
    """M = K M_H (t - threshold)^gamma, in place of simulations.

    What is left out is simulated. Without gamma, simulated masses correct the fluid's own scaling.
    t is μ for "peaks" and "likeliest", and the smoothed linear compaction for "compaction".
    """

    threshold: Any
    K: Any
    gamma: Any

    def __init__(
        self,
        threshold: ScalarLike | None = None,
        K: ScalarLike | None = None,
        gamma: ScalarLike | None = None,
    ):
        for name, value in {"threshold": threshold, "K": K, "gamma": gamma}.items():
            setattr(self, name, None if value is None else one_positive_number(name, value))

    @property
    def is_complete(self) -> bool:
        """Whether it leaves nothing to simulate."""
        return all(value is not None for value in (self.threshold, self.K, self.gamma))


class Counted(Result):
    cause: str = eqx.field(static=True, default="", kw_only=True)  # of a status other than OK

    @classmethod
    def blank(cls, runs: Any, tol: Any, failure: UnresolvedError | Status, **known: Any) -> Self:
        """The result of a call that a simulation has failed, or that ran out of time."""
        if isinstance(failure, Status):
            status, cause = int(failure), f"{failure.message}. Nothing was established so far"
        else:
            status = int(getattr(failure.result, "status", 0)) or Status.NOT_CONVERGED
            cause = str(failure)
        shared = {field.name for field in dataclasses.fields(Result) if not field.kw_only}
        shared |= {"traced", "relaxed"}  # which keep their defaults
        own = [f for f in dataclasses.fields(cls) if f.name not in shared and f.type is not str]
        values = {
            f.name: np.full([0] * len(cls._axes.get(f.name, ())), 0 if f.type is Count else np.nan)
            for f in own
        }
        given = runs.fixed.spectrum, runs.fixed.fluid, runs.settings, tol, np.asarray(status)
        return cls(*given, **values | known, cause=cause)  # type: ignore[arg-type]

    def _message(self) -> str:
        return self.cause or super()._message()


class Likeliest(Counted):
    """The result of `likeliest_profile`. Its `profile` is at the threshold, and μ is ζ_G(0)."""

    nu: Number
    error: Number  # in ν, from the threshold, the iteration and the basis
    input_error: Number
    mu_c: Number
    delta_c: Number
    k: Points
    window: Points  # b(k), for which ζ_G = ∫ P b sinc(kr) d ln k and ν² = ∫ P b² d ln k
    optima: Float[np.ndarray, "optimum 3"]  # ν, r_m and δ_c of each local optimum, the best first
    steps: Count
    _shown = "nu error input_error mu_c delta_c optima steps"
    _axes = {"k": ("mode",), "window": ("mode",), "optima": ("optimum", "nu_r_m_delta_c")}
    _units = {"k": "as given"}

    def _shortfall(self) -> str:
        return "" if self.cause else f". The best is nu = {self.nu:.6g} ± {self.error:.1e}"


class Abundance(Counted):
    """The result of `abundance`. Its `r_m` and `horizon_mass` are those of the typical hole."""

    ln_f_pbh: Number
    f_pbh: Number
    error: Number  # in ln f_PBH; it does not cover the choice of statistics
    input_error: Number
    number_density: Number  # comoving, in 1/Mpc³
    mean_mass: Number  # in solar masses
    masses: Points
    mass_function: Points  # df_PBH/d ln M
    mass_shares: Points  # the same over f_PBH, which is finite however small that is
    factor: Number  # on P, if `f_pbh` was asked for; otherwise NaN
    factor_error: Number
    amplitude: Number  # a built-in spectrum's, with that factor
    members: Float[np.ndarray, "member 3"]  # x, threshold and r_m of each simulated profile
    bound_curves: Float[np.ndarray, "bound 2 row"]  # masses and f_max of the given bounds
    bound_limits: Points  # the largest f_PBH that each allows
    bound_names: str = eqx.field(static=True)  # one to a line
    method: str = eqx.field(static=True)
    # The share of f_PBH in holes that have evaporated by today.
    evaporated: Number = eqx.field(default_factory=lambda: np.asarray(np.nan), kw_only=True)
    # In ln(df/d ln M). It is infinite where nothing that was simulated bears on a mass.
    mass_function_error: Points = eqx.field(
        default_factory=lambda: np.asarray(np.nan), kw_only=True
    )
    choices: str = eqx.field(static=True)  # JSON: the law, the smoothing and the cosmology
    _shown = (
        "f_pbh ln_f_pbh error input_error number_density mean_mass factor factor_error amplitude "
        "evaporated method"
    )
    _axes = {
        **dict.fromkeys(("masses", "mass_function", "mass_shares"), ("masses",)),
        "mass_function_error": ("masses",),
        "members": ("member", "x_threshold_r_m"),
        "bound_curves": ("bound", "mass_f_max", "bound_row"),
        "bound_limits": ("bound",),
    }
    _units = {"masses": "solar masses", "mean_mass": "solar masses", "number_density": "1/Mpc^3"}

    @property
    def spectrum(self) -> Any:
        """What was counted. With `f_pbh`, it is the rescaled spectrum."""
        return self.profile

    def allowed(self, bound: Bound | Sequence[Bound]) -> float:
        """The largest f_PBH that a bound, or all of a list, allow for this mass function."""
        if not len(self.masses):
            raise InputError("an unresolved abundance has no mass function to compare with a bound")
        own: Any = self.masses, self.mass_shares
        limits = [float(mass_function.allowed(own[0], own[1], each)) for each in as_bounds(bound)]
        return min(limits, default=np.inf)

    def _values(self) -> dict[str, Any]:
        limits = np.where(np.isinf(self.bound_limits), np.nan, self.bound_limits)
        bounds = dict(zip(self.bound_names.splitlines(), limits, strict=False))
        return super()._values() | {"bounds": bounds or None}

    def _shortfall(self) -> str:
        best = f". The best is ln f_PBH = {self.ln_f_pbh:.6g} ± {self.error:.2g}"
        return best if np.isfinite(self.ln_f_pbh) else ""


class Amplitude(Counted):
    """The result of `required_amplitude`."""

    factor: Number  # on P
    error: Number  # in the factor
    input_error: Number
    amplitude: Number  # a built-in spectrum's, with that factor; otherwise NaN
    f_pbh: Number
    mean_mass: Number
    # The bound that keeps f_PBH below what was asked for, if any does.
    binding: str = eqx.field(static=True, default="", kw_only=True)
    _shown = "factor error input_error amplitude f_pbh mean_mass"
    _units = {"mean_mass": "solar masses"}

    def _values(self) -> dict[str, Any]:
        return super()._values() | ({"binding": self.binding} if self.binding else {})
