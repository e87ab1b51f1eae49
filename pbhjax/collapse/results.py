"""What `evolve`, `final_mass` and `find_threshold` return."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Count, Flag, Scalar, Values
from pbhjax._schema import Stored, field, label, named, nan, unknown
from pbhjax.collapse.result import Result
from pbhjax.errors import Status
from pbhjax.physics import units
from pbhjax.physics.state import State
from pbhjax.solver.goals.readout import Horizons


def _exact_or_unknown(stored: Stored) -> np.ndarray:
    """Without tables, the input leaves nothing open."""
    is_exact = not any(stored[role].table_rows for role in ("profile", "fluid"))
    return np.where(is_exact & (stored["status"] == Status.OK), 0.0, unknown(stored))


def _in_grams(stored: Stored) -> np.ndarray:
    return np.asarray(stored["mass_solar"] * units.GRAMS)


class Fate(Result):
    """The outcome and class of one fluctuation. Traced code reads the flags, and not the words.

    Attributes:
        collapsed: Whether a black hole formed.
        dispersed: Whether none can form any more.
        type_ii: Whether the initial areal radius has a throat.
        type_a: Whether a hole formed, and no trapping horizon bifurcated.
        type_b: Whether one did.
        t_form: The time of the first marginally trapped surface, in t_H.
        collapsed_scale: The radius of the peak that collapsed, in r_m.
        constraint: The largest violation of Einstein's constraints during the run.
        points: Of the finest grid.
        steps: Of RK4 on that grid.
    """

    collapsed: Flag
    dispersed: Flag
    type_ii: Flag
    type_a: Flag
    type_b: Flag
    t_form: Scalar = field(unit="t_H", shown=11)
    collapsed_scale: Scalar = field(unit="r_m", shown=13)
    constraint: Scalar = field(shown=14)
    points: Count = field(shown=15)
    steps: Count

    @property
    @label(shown=8)
    def outcome(self) -> Any:
        """One of "collapse", "dispersal" and "unresolved"."""
        index = np.asarray(self.collapsed) + 2 * np.asarray(self.dispersed)
        return named(["unresolved", "collapse", "dispersal"], index)

    @property
    @label(shown=9)
    def fluctuation_type(self) -> Any:
        """It is "II" if the initial areal radius has a throat, and otherwise "I"."""
        return named(["I", "II"], self.type_ii)

    @property
    @label(shown=10)
    def pbh_type(self) -> Any:
        """It is "B" if a trapping horizon bifurcates, "A" if none does, and None if not known."""
        return named([None, "A", "B"], np.asarray(self.type_a) + 2 * np.asarray(self.type_b))


class Evolution(Fate):
    """The result of `evolve`.

    Attributes:
        t_form_error: From comparing two grids.
        bifurcations: (t, r, R) at the maximum of R, and at the throat; NaN unless of type B.
        final: The last `State`.
        snapshots: The states at `save_at`.
        history: Up to 128 states, spread over the steps.
        horizons: The trapping horizons at the times of `history`, from the centre out: their `r`
            and `R`, and whether each is `future` and `outer`. NaN marks none.
        constraint_history: The largest violation at those times.
    """

    t_form_error: Scalar = field(unit="t_H", shown=16)
    bifurcations: Float[Array, "2 3"] = field(axes=("extremum", "t_r_R"), shown=12)
    final: State = field(axes=("point",))
    snapshots: State = field(axes=("t", "point"))
    history: State = field(axes=("t", "point"))
    horizons: Horizons = field(axes=("t", "horizon"))
    constraint_history: Float[Array, " time"] = field(axes=("times",))

    def _shortfall(self) -> str:
        return f" (at t = {self.final.t:.4g} t_H on {self.points} points)"

    def _findings(self) -> dict[str, Any]:
        values = super()._findings()
        return values if np.any(self.type_b) else {**values, "bifurcations": None}


class Mass(Fate):
    """The result of `final_mass`. Masses are in M_H, unless their names say otherwise.

    Attributes:
        mass: At infinite time; 0 if the fluctuation disperses.
        error: From the grid, the extrapolation, and any smoothing of a smaller scale.
        input_error: What input tables leave open, apart from `error`.
        mass_areal: In the horizon mass at which r_m exp(ζ(r_m)) enters.
        mass_solar: NaN unless `horizon_mass` is known.
        mass_grams: Likewise.
        accretion_efficiency: F in dM/dt = 4π F R² ρ_b.
        psi: (dM/dt)/(HM) at the end of the run.
        times: At which the mass was read, in t_H.
        mass_history: The outer horizon's mass at those times.
        constraint_history: The largest violation at those times.
        fit: 1/M = fit[0] + fit[1] H + fit[2] H², with H = 1 at t_H.
    """

    mass: Scalar = field(unit="M_H", shown=1)
    error: Scalar = field(unit="M_H", shown=2)
    mass_areal: Scalar = field(unit="M_H(r_m exp(zeta))", shown=4)
    mass_solar: Scalar = field(unit="solar masses", shown=5)
    accretion_efficiency: Scalar = field(shown=7)
    psi: Scalar
    times: Float[Array, " time"] = field(unit="t_H", axes=("times",))
    mass_history: Float[Array, " time"] = field(unit="M_H", axes=("times",))
    constraint_history: Float[Array, " time"] = field(axes=("times",))
    fit: Float[Array, "3"] = field(axes=("power_of_H",))
    mass_grams: Scalar = field(
        unit="g", shown=6, older=_in_grams, default_factory=nan, kw_only=True
    )
    input_error: Scalar = field(
        unit="M_H", shown=3, older=_exact_or_unknown, default_factory=nan, kw_only=True
    )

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
    """The result of `find_threshold`. Its `profile` has the amplitude μ_c, if one was found.

    Attributes:
        mu_c: The critical amplitude.
        error: From the bracket, the grid, and any smoothing of a smaller scale.
        input_error: What input tables leave open, apart from `error`.
        bracket: A run below and a run above, on the grid that gave the result.
        delta_c: The compaction at r_m.
        c_linear: The linear compaction at r_m.
        delta_c_analytic: The estimate of arXiv:1907.13311; NaN outside its range.
        c_linear_analytic: That of arXiv:2504.05814; NaN outside its range.
        type_ii: Whether the areal radius has a throat at the threshold.
        collapsed_scale: The radius of the peak that collapses, in r_m.
        convergence: The points and the bracket of each grid; NaN where there is none.
        evolutions: How many runs the search made.
        points: Of the grid that `bracket` comes from.
        kind: As it was given.
        method: The one that was used.
    """

    mu_c: Scalar = field(shown=1)
    error: Scalar = field(shown=2)
    bracket: Float[Array, "2"] = field(axes=("side",), shown=4)
    delta_c: Scalar = field(shown=5)
    c_linear: Scalar = field(shown=7)
    delta_c_analytic: Scalar = field(shown=6)
    c_linear_analytic: Scalar = field(shown=8)
    type_ii: Flag
    collapsed_scale: Scalar = field(unit="r_m", shown=10)
    convergence: Float[Array, "level 3"] = field(axes=("level", "points_low_high"))
    evolutions: Count = field(shown=13)
    points: Count = field(shown=14)
    kind: str = field(static=True, shown=11)
    method: str = field(static=True, shown=12)
    input_error: Scalar = field(shown=3, older=_exact_or_unknown, default_factory=nan, kw_only=True)

    @property
    @label(shown=9)
    def fluctuation_type(self) -> Any:
        """It is "I" or "II" at the threshold, and None if there is none."""
        return named([None, "I", "II"], np.isfinite(self.mu_c) * (1 + np.asarray(self.type_ii)))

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
