"""What `abundance`, `required_amplitude` and `likeliest_profile` return."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.tracing import is_traced
from pbhjax._jax.types import Count, Scalar
from pbhjax._schema import Stored, entries, field, nan
from pbhjax.collapse.result import Result
from pbhjax.errors import InputError, Status, UnresolvedError
from pbhjax.io import blackhawk
from pbhjax.io.disk import PathLike, write_atomically
from pbhjax.physics.bounds import Bound, as_bounds
from pbhjax.population.count import mass_function

AlongCurve = Float[Array | np.ndarray, " point"]
Number = Scalar | np.ndarray


class Counted(Result):
    """A result that rests on many simulations.

    Attributes:
        cause: Of a status other than OK, if more is known than the status says.
    """

    cause: str = field(static=True, default="", kw_only=True)

    @classmethod
    def blank(cls, runs: Any, tol: Any, failure: UnresolvedError | Status, **known: Any) -> Self:
        """The result of a call that a simulation has failed, or that ran out of time."""
        if isinstance(failure, Status):
            status, cause = int(failure), f"{failure.message}. Nothing was established so far"
        else:
            status = int(getattr(failure.result, "status", 0)) or Status.NOT_CONVERGED
            cause = str(failure)
        values = {
            name: np.full([0] * len(entry.axes), 0 if entry.type is Count else np.nan)
            for name, entry in entries(cls).items()
            if name not in entries(Result) and entry.type is not str
        }
        given = runs.fixed.spectrum, runs.fixed.fluid, runs.settings, tol, np.asarray(status)
        return cls(*given, **values | known, cause=cause)  # type: ignore[arg-type]

    def _reason(self, status: Status) -> str:
        return self.cause or super()._reason(status)


class Likeliest(Counted):
    """The result of `likeliest_profile`. Its `profile` is at the threshold, and μ is ζ_G(0).

    Attributes:
        nu: Its significance, in standard deviations.
        error: Absolute, in ν, from the threshold, the iteration and the basis.
        input_error: What input tables leave open in ν.
        mu_c: Its threshold.
        delta_c: Its compaction at r_m.
        k: The wavenumbers of the window, in the spectrum's unit.
        window: b(k), for which ζ_G = ∫ P b sinc(kr) d ln k and ν² = ∫ P b² d ln k.
        optima: ν, r_m and δ_c of each local optimum, the best first.
        steps: Of the descent.
    """

    nu: Number = field(shown=1)
    error: Number = field(shown=2)
    input_error: Number = field(shown=3)
    mu_c: Number = field(shown=4)
    delta_c: Number = field(shown=5)
    k: AlongCurve = field(unit="as given", axes=("mode",))
    window: AlongCurve = field(axes=("mode",))
    optima: Float[np.ndarray, "optimum 3"] = field(axes=("optimum", "nu_r_m_delta_c"), shown=6)
    steps: Count = field(shown=7)

    def _shortfall(self) -> str:
        return "" if self.cause else f". The best is nu = {self.nu:.6g} ± {self.error:.1e}"


def _evaporated_share(stored: Stored) -> np.ndarray:
    masses, shares = stored["masses"], stored["mass_shares"]
    return np.asarray(mass_function.evaporated(masses, shares) if len(masses) > 1 else np.nan)


def _no_band(stored: Stored) -> np.ndarray:
    return np.full(np.shape(stored["mass_shares"]), np.nan)


class Abundance(Counted):
    """The result of `abundance`. Its `r_m` and `horizon_mass` are those of the typical hole.

    Attributes:
        ln_f_pbh: ln of `f_pbh`, which is finite however small that is.
        f_pbh: The share of today's dark matter, with any holes that have evaporated.
        error: In ln f_PBH. It does not cover the choice of statistics.
        input_error: What input tables leave open in ln f_PBH.
        number_density: Comoving, in 1/Mpc³.
        mean_mass: In solar masses.
        masses: Those of the mass function, in solar masses.
        mass_function: df_PBH/d ln M.
        mass_shares: The same over f_PBH.
        mass_function_error: In ln(df/d ln M); infinite far from any simulated profile.
        beta: dβ/d ln M, the holes' share of the density when each one's r_m enters the horizon.
        evaporated: The share of f_PBH in holes that have evaporated by today.
        factor: On P, if `f_pbh` was asked for; otherwise NaN.
        factor_error: Its error.
        amplitude: A built-in spectrum's, with that factor.
        members: x, the threshold and r_m of each simulated profile. The threshold is μ_c, or g for
            "compaction", and is negative for a trough.
        bound_curves: The masses and f_max of the given bounds.
        bound_limits: The largest f_PBH that each allows.
        bound_names: Their names, one to a line.
        method: As it was given.
        choices: The law, the smoothing and the cosmology, as JSON.
    """

    ln_f_pbh: Number = field(shown=2)
    f_pbh: Number = field(shown=1)
    error: Number = field(shown=3)
    input_error: Number = field(shown=4)
    number_density: Number = field(unit="1/Mpc^3", shown=5)
    mean_mass: Number = field(unit="solar masses", shown=6)
    masses: AlongCurve = field(unit="solar masses", axes=("masses",))
    mass_function: AlongCurve = field(axes=("masses",))
    mass_shares: AlongCurve = field(axes=("masses",))
    factor: Number = field(shown=7)
    factor_error: Number = field(shown=8)
    amplitude: Number = field(shown=9)
    members: Float[np.ndarray, "member 3"] = field(axes=("member", "x_threshold_r_m"))
    bound_curves: Float[np.ndarray, "bound 2 row"] = field(
        axes=("bound", "mass_f_max", "bound_row")
    )
    bound_limits: AlongCurve = field(axes=("bound",))
    bound_names: str = field(static=True)
    method: str = field(static=True, shown=11)
    evaporated: Number = field(shown=10, older=_evaporated_share, default_factory=nan, kw_only=True)
    mass_function_error: AlongCurve = field(
        axes=("masses",), older=_no_band, default_factory=nan, kw_only=True
    )
    beta: AlongCurve = field(axes=("masses",), older=_no_band, default_factory=nan, kw_only=True)
    choices: str = field(static=True)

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

    def to_blackhawk(self, path: PathLike, *, bins: int | None = None, force: bool = False) -> None:
        """Write the table that BlackHawk reads: M in g, and each bin's comoving number per cm³.

        Args:
            bins: so many rows, evenly in ln M. By default there is one for each of `masses`.
            force: whether to replace a file.
        """
        if np.ndim(self.status) or is_traced(self) or not np.isfinite(self.ln_f_pbh):
            raise InputError("only a single abundance with a mass function can be written")
        if not self.number_density > 0:
            raise InputError(f"at ln f_PBH = {self.ln_f_pbh:.4g}, every bin would be 0")
        totals = float(self.number_density), float(self.mean_mass)
        text = blackhawk.table(np.asarray(self.masses), np.asarray(self.mass_shares), *totals, bins)
        write_atomically(path, text.encode(), force)

    def _findings(self) -> dict[str, Any]:
        limits = np.where(np.isinf(self.bound_limits), np.nan, self.bound_limits)
        bounds = dict(zip(self.bound_names.splitlines(), limits, strict=False))
        return super()._findings() | {"bounds": bounds or None}

    def _shortfall(self) -> str:
        best = f". The best is ln f_PBH = {self.ln_f_pbh:.6g} ± {self.error:.2g}"
        return best if np.isfinite(self.ln_f_pbh) else ""


class Amplitude(Counted):
    """The result of `required_amplitude`.

    Attributes:
        factor: On P.
        error: In the factor.
        input_error: What input tables leave open in it.
        amplitude: A built-in spectrum's, with that factor; otherwise NaN.
        f_pbh: What that gives.
        mean_mass: In solar masses.
        binding: The bound that keeps f_PBH below what was asked for, if any does.
    """

    factor: Number = field(shown=1)
    error: Number = field(shown=2)
    input_error: Number = field(shown=3)
    amplitude: Number = field(shown=4)
    f_pbh: Number = field(shown=5)
    mean_mass: Number = field(unit="solar masses", shown=6)
    binding: str = field(static=True, older=lambda _: "", default="", kw_only=True)

    def _findings(self) -> dict[str, Any]:
        return super()._findings() | ({"binding": self.binding} if self.binding else {})
