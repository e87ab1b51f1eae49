"""What the solver returns. Each result is a pytree that carries its input and a status."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Count, Flag, Scalar, Values
from pbhjax._validation import is_traced
from pbhjax.errors import Status, remedy
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.goals.readout import Horizons
from pbhjax.physics.state import State
from pbhjax.profiles.base import Profile


def _label(names: list[str | None], index: Any) -> Any:
    """One name, or an array of them for a vmapped result."""
    return np.array(names, dtype=object)[np.asarray(index, dtype=int)]


def status_labels(status: Any, fixed_grid: bool = False) -> dict[str, Any]:
    """The name of a status, and its reason. An array of them comes from `vmap`."""
    traced, failures = np.ndim(status) > 0, list(Status)[1:]
    reasons: list[str | None] = ["", *(s.message + remedy(s, traced, fixed_grid) for s in failures)]
    names = _label([each.name.lower() for each in Status], status)
    return {"status": names, "reason": _label(reasons, status)}


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: None for what is not finite."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    value = np.asarray(value).tolist() if hasattr(value, "dtype") else value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def format_value(value: Any, name: str = "") -> str:
    if isinstance(value, float) and name.endswith(("error", "constraint", "tol")):
        return f"{value:.1e}"
    if isinstance(value, list):
        return "[" + ", ".join(map(format_value, value)) + "]"
    if isinstance(value, dict):
        return ", ".join(f"{key}: {format_value(item)}" for key, item in value.items())
    return f"{value:.8g}" if isinstance(value, float) else "-" if value is None else str(value)


def format_summary(summary: dict[str, Any]) -> str:
    """One line for each value that was established."""
    lines = {
        key: format_value(value, key)
        for key, value in summary.items()
        if value is not None and (key, value) != ("reason", "")
    }
    return "\n".join(f"{key:<{max(map(len, lines))}}  {text}" for key, text in lines.items())


def _unknown() -> Any:
    """The default of a field that the first release lacked."""
    return np.asarray(np.nan)


def sources(profile: Profile | None, fluid: Fluid) -> dict[str, Any]:
    """The files behind a result, with the columns and units that were used."""
    read = "" if profile is None else profile.source
    return {"profile_source": read or None, "fluid_source": fluid.source or None}


class Result(eqx.Module):
    """`status` is a `Status`. Numbers that could not be established are NaN."""

    profile: Profile
    fluid: Fluid
    settings: Settings | None
    tol: Scalar  # the one that was asked for; if none was, the one that was met
    status: Count
    # In the unit of the profile's r or 1/k.
    r_m: Scalar = eqx.field(default_factory=_unknown, kw_only=True)
    # M_H in solar masses; NaN if neither scale nor epoch is known.
    horizon_mass: Scalar = eqx.field(default_factory=_unknown, kw_only=True)
    # Whether the call ran under `jit` or `vmap`, where it cannot refine its grid.
    traced: Flag = eqx.field(default_factory=lambda: np.asarray(False), kw_only=True)
    # Whether no tol was given, and the result has settled for a larger one than is usual.
    relaxed: Flag = eqx.field(default_factory=lambda: np.asarray(False), kw_only=True)

    _shown: ClassVar[str]  # the fields and labels of the summary, which are a scan's columns too
    _axes: ClassVar[dict[str, tuple[str, ...]]] = {}  # of the fields that are no single numbers
    _records: ClassVar[dict[str, Any]] = {}  # the types of fields that are named tuples of arrays
    _units: ClassVar[dict[str, str]] = {}  # where they are not the usual ones for the name

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._shown.split()}

    def _message(self) -> str:
        status = Status(int(self.status))
        return status.message + remedy(status, bool(self.traced), self.settings is not None)

    def _shortfall(self) -> str:
        """What to add to the message of a status other than OK."""
        return ""

    def summary(self) -> dict[str, Any]:
        """The main values as plain Python, with None for those not established."""
        labels = status_labels(self.status, self.settings is not None)
        if np.ndim(self.status) == 0 and self.status != Status.OK:
            labels["reason"] = self._message() + self._shortfall()
        scales = {"r_m": self.r_m, "horizon_mass": self.horizon_mass}
        scales |= {"tol": self.tol} if np.any(self.relaxed) else {}
        read = sources(self.profile, self.fluid)
        return plain({**self._values(), **scales, **read, **labels})

    def _text(self, summary: dict[str, Any]) -> str:
        return format_summary(summary)

    def __repr__(self) -> str:
        if is_traced(self) or not all(map(eqx.is_array, [self.status, self.tol])):
            return eqx.tree_pformat(self)
        inputs = dict(self.profile.parameters)
        for name, value in self.fluid.parameters.items():  # a user's function may have its own w
            inputs[f"fluid's {name}" if name in inputs else name] = value
        shown = {k: v for k, v in inputs.items() if k not in ("fnl", "log_ng") or np.any(v)}
        shown = {k: v for k, v in shown.items() if not np.isnan(v).all()}
        title = f"{type(self).__name__} of the {self.profile.kind} profile"
        return f"{title} ({format_value(plain(shown))})\n{self._text(self.summary())}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


class _Fate(Result):
    """The outcome and class of one fluctuation."""

    collapsed: Flag
    dispersed: Flag
    type_ii: Flag
    type_a: Flag
    type_b: Flag
    t_form: Scalar  # the time of the first marginally trapped surface
    collapsed_scale: Scalar  # the radius of the peak that collapsed
    constraint: Scalar  # the largest violation during the run
    points: Count
    steps: Count

    @property
    def outcome(self) -> Any:
        """ "collapse", "dispersal" or "unresolved"."""
        index = np.asarray(self.collapsed) + 2 * np.asarray(self.dispersed)
        return _label(["unresolved", "collapse", "dispersal"], index)

    @property
    def fluctuation_type(self) -> Any:
        """ "II" if the initial areal radius has a throat, otherwise "I"."""
        return _label(["I", "II"], self.type_ii)

    @property
    def pbh_type(self) -> Any:
        """ "B" if a trapping horizon bifurcates, "A" if none does, None if that is not known."""
        return _label([None, "A", "B"], np.asarray(self.type_a) + 2 * np.asarray(self.type_b))


class Evolution(_Fate):
    """The result of `evolve`."""

    t_form_error: Scalar
    bifurcations: Float[Array, "2 3"]  # (t, r, R) at the maximum of R, and at the throat
    final: State
    snapshots: State  # at `save_at`
    history: State  # up to 128 slices, spread over the steps
    horizons: Horizons  # at the times of `history`
    constraint_history: Float[Array, " time"]

    _shown = (
        "outcome fluctuation_type pbh_type t_form bifurcations collapsed_scale constraint "
        "points t_form_error"
    )
    _axes = {"bifurcations": ("extremum", "t_r_R"), "constraint_history": ("times",)}

    def _shortfall(self) -> str:
        return f" (at t = {self.final.t:.4g} t_H on {self.points} points)"

    def _values(self) -> dict[str, Any]:
        values = super()._values()
        return values if np.any(self.type_b) else {**values, "bifurcations": None}


class Mass(_Fate):
    """The result of `final_mass`. Masses are in M_H."""

    mass: Scalar
    error: Scalar
    mass_areal: Scalar  # in the horizon mass at which r_m exp(ζ(r_m)) enters
    mass_solar: Scalar  # NaN unless `horizon_mass` is known
    accretion_efficiency: Scalar  # F
    psi: Scalar  # Ṁ/(HM) at the end of the run
    times: Float[Array, " time"]
    mass_history: Float[Array, " time"]
    constraint_history: Float[Array, " time"]
    fit: Float[Array, "3"]  # 1/M = fit[0] + fit[1] H + fit[2] H², with H = 1 at t_H
    mass_grams: Scalar = eqx.field(default_factory=_unknown, kw_only=True)
    # What input tables leave open, apart from `error`.
    input_error: Scalar = eqx.field(default_factory=_unknown, kw_only=True)

    _shown = (
        "mass error input_error mass_areal mass_solar mass_grams accretion_efficiency outcome "
        "fluctuation_type pbh_type t_form collapsed_scale constraint points"
    )
    _axes = dict.fromkeys(("times", "mass_history", "constraint_history"), ("times",)) | {
        "fit": ("power_of_H",)
    }
    _units = {"error": "M_H", "input_error": "M_H"}

    def fitted(self, t: Any) -> Values:
        """The fitted Zeldovich-Novikov law at times t."""
        law = self.fluid.law(self.horizon_mass)
        hubble = law.hubble(law.efolds(jnp.asarray(t, float)))
        return 1 / (self.fit[0] + hubble * (self.fit[1] + hubble * self.fit[2]))

    def mass_at(self, t: Any) -> Values:
        """The outer horizon's mass: interpolated in the history, and from the fit after it."""
        known = jnp.isfinite(self.mass_history)
        inverse = jnp.interp(
            -1 / jnp.asarray(t, float), -1 / self.times, 1 / self.mass_history, left=jnp.nan
        )
        read = jnp.abs(self.times / jnp.asarray(t, float)[..., None] - 1) < 1e-9
        exact = jnp.sum(jnp.where(read, self.mass_history, 0.0), axis=-1)
        past = jnp.where(read.any(axis=-1), exact, 1 / inverse)
        return jnp.where(t > jnp.max(jnp.where(known, self.times, 0.0)), self.fitted(t), past)

    def _shortfall(self) -> str:
        if not np.isfinite(self.error):
            return f" (on {self.points} points)"
        mass, error = 1 / float(self.fit[0]), float(self.error)
        best = f"{mass:.5g} ± {error:.1e}, on {self.points} points"
        return f". The best is {best}; try tol={1.5 * error / mass:.0e}"


class Threshold(Result):
    """The result of `find_threshold`. Its `profile` has the amplitude μ_c, if one was found."""

    mu_c: Scalar
    error: Scalar  # covers the bracket and the discretisation
    bracket: Float[Array, "2"]  # a run below and a run above, on the finest grid that counted
    delta_c: Scalar  # the compaction at r_m
    c_linear: Scalar  # the linear compaction at r_m
    delta_c_analytic: Scalar  # arXiv:1907.13311; NaN outside its range
    c_linear_analytic: Scalar  # arXiv:2504.05814; NaN outside its range
    type_ii: Flag
    collapsed_scale: Scalar  # the radius of the peak that collapses
    convergence: Float[Array, "level 3"]  # points and bracket of each grid that was tried
    evolutions: Count
    points: Count
    kind: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    # What input tables leave open, apart from `error`.
    input_error: Scalar = eqx.field(default_factory=_unknown, kw_only=True)

    _shown = (
        "mu_c error input_error bracket delta_c delta_c_analytic c_linear c_linear_analytic "
        "fluctuation_type collapsed_scale kind method evolutions points"
    )
    _axes = {"bracket": ("side",), "convergence": ("level", "points_low_high")}

    @property
    def fluctuation_type(self) -> Any:
        """ "I" or "II", at the threshold; None if there is none."""
        return _label([None, "I", "II"], np.isfinite(self.mu_c) * (1 + np.asarray(self.type_ii)))

    def _shortfall(self) -> str:
        low, high = np.asarray(self.bracket)
        if self.status == Status.NO_BRACKET and np.isinf(low) and high < 0:
            return f". No collapse was found down to mu = {high:.4g}"
        if self.status == Status.NO_BRACKET and low > 0:
            voids = np.any(self.profile.parameters.get("fnl", 0) < 0)
            cause = "; a negative fnl turns higher peaks into voids" if voids else ""
            return f". None above the threshold was found up to mu = {low:.4g}{cause}"
        if np.isfinite(self.error):
            best = f"{(low + high) / 2:.9g} ± {float(self.error):.1e}"
            return f". The best is mu_c = {best}, on {self.points} points"
        return f". On {self.points} points, unconfirmed: {low:.9g} < mu_c < {high:.9g}"
