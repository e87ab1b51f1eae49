"""A plasma in equilibrium, from a table."""

import warnings
from typing import Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._jax.tracing import is_traced
from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, require
from pbhjax.errors import InputError, InputWarning
from pbhjax.numerics.rows import Column, Rows, Source
from pbhjax.physics import units
from pbhjax.physics.matter import thermal_table
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.law import Law
from pbhjax.physics.matter.thermal_law import ThermalLaw
from pbhjax.physics.matter.thermal_table import History

# A collapse feels the fluid between these multiples of its horizon mass.
_EARLIEST, _LATEST = 0.1, 100.0
_FORMS = (
    ("T", "g_rho", "g_s"), ("T", "pressure", "energy", "entropy"), ("T", "pressure", "energy"),
    ("rho", "w"),
)  # fmt: skip
# In ln M_H: an entropy that is taken from the Standard Model may err by this without a warning.
_GOOD_ENTROPY = 0.01


def _along(x: Values, xs: Any, ys: Any) -> Values:
    """Linear interpolation that goes on straight beyond the ends."""
    xs, ys = jax.lax.stop_gradient((jnp.asarray(xs), jnp.asarray(ys)))
    return jnp.interp(x, xs, ys, left="extrapolate", right="extrapolate")


def _question(rows: Rows) -> None:
    """Refuse or warn of numbers that are unlikely to be what their columns are taken for."""
    columns, name = rows.columns, rows.source.name
    if (excess := thermal_table.inconsistency(columns)) > 1:
        if "g_s" in columns:
            swapped = columns | {"g_rho": columns["g_s"], "g_s": columns["g_rho"]}
            if 0 < thermal_table.inconsistency(swapped) < min(1, excess / 3):
                raise rows.error("g_rho and g_s are swapped: only the other order obeys dρ = T ds")
        warnings.warn(
            f"{name} breaks dρ = T ds, so its w and its change with T describe different fluids; "
            "the results follow its w = Ts/ρ - 1",
            InputWarning,
            stacklevel=4,
        )
    if "energy" in columns:
        g_rho = thermal_table.degrees_of_freedom(columns)[0]
        if np.any(g_rho[columns["T"] > 5 * thermal_table.LEAST_T] < 10):
            warnings.warn(
                f"{name} has less energy than photons and leptons alone; if it holds only QCD, "
                "add them, since the table is taken as the whole plasma",
                InputWarning,
                stacklevel=4,
            )


class Thermal(Fluid):
    """A table of T, g_ρ and g_s.

    Args:
        horizon_mass: the epoch, as M_H in solar masses. By default it is when the r_m of a spectrum
            with a `k_unit` enters the horizon.
    """

    horizon_mass: Scalar  # NaN if the profile's scale sets it
    history: History
    mass_range: Values
    kind: ClassVar[str] = "thermal"
    _names: ClassVar[tuple[str, ...]] = ("horizon_mass",)

    def __init__(
        self,
        T: ArrayLike,
        g_rho: ArrayLike,
        g_s: ArrayLike,
        horizon_mass: ScalarLike | None = None,
        *,
        unit: Literal["eV", "keV", "MeV", "GeV", "TeV", "K"] = "GeV",
        source: Source | None = None,
    ):
        size = units.TEMPERATURES[units.spelled("temperature", unit, units.TEMPERATURES)]
        self._fit({"T": size * as_number("T", T), "g_rho": g_rho, "g_s": g_s}, horizon_mass, source)

    def _fit(
        self, columns: dict[str, Any], horizon_mass: Any, source: Source | None = None
    ) -> None:
        # A row at T = 0 only says where the table's author stopped.
        rows = Rows(columns, 4, source, skip_zero=True)
        thermal_table.check(rows)
        log_rho = thermal_table.thermodynamics(rows.columns)[0]
        mass = (
            np.asarray(np.nan) if horizon_mass is None else as_number("horizon_mass", horizon_mass)
        )
        vars(self).update(
            table_rows=rows, history=rows.kept(self._histories)[0][0], horizon_mass=mass
        )
        vars(self).update(mass_range=np.exp(units.log_horizon_mass(log_rho[[-1, 0]])))
        _question(rows)
        self._validate()

    def _histories(self, rows: Rows) -> list[tuple[History, float]]:
        return thermal_table.histories(rows)

    def _column(self, index: int) -> Column | None:
        if self.table_rows is None or "T" not in (columns := self.table_rows.columns):
            return None
        return (columns["T"], *thermal_table.degrees_of_freedom(columns))[index]

    T = property(lambda self: self._column(0), doc="In GeV; None for a table of w against ρ.")
    g_rho = property(lambda self: self._column(1))
    g_s = property(lambda self: self._column(2))

    def _validate(self) -> None:
        if not is_traced(self.mass_range):
            low, high = np.reshape(self.mass_range, (-1, 2))[0]
            covered = f"lie between {low:.3g} and {high:.3g} solar masses, which the table covers"
            require("horizon_mass", self.horizon_mass, lambda m: ~((m < low) | (m > high)), covered)

    def require_epoch(self, has_scale: bool) -> None:
        if is_traced(self.horizon_mass) or np.isfinite(self.horizon_mass):
            return
        log_k = self.history.log_k
        if not has_scale or not (is_traced(log_k) or np.isfinite(log_k).all()):
            other = ", or a spectrum with a unit (--k-unit)"
            raise InputError(
                "an equation of state needs a horizon mass in solar masses (--horizon-mass)"
                + (f": {thermal_table.NO_ENTROPY}" if has_scale else other)
            )

    def mass_of_scale(self, k: Scalar) -> Scalar:
        scaled = jnp.isfinite(self.history.log_k[0])
        known = scaled & jnp.isfinite(k)
        # NaN is kept out of the interpolation, where it would reach the tangents.
        log_k = jnp.where(scaled, self.history.log_k, self.history.sigma)
        mass = jnp.exp(_along(jnp.log(jnp.where(known, k, 1.0)), log_k, self.history.log_mass))
        return jnp.where(known, mass, jnp.nan)

    def epoch_at(self, T: Scalar) -> tuple[Scalar, Scalar]:
        """M_H and aH, in 1/Mpc, at this temperature in GeV."""
        history = self.history
        log_k = _along(jnp.log(T), history.log_T, history.log_k)
        return jnp.exp(_along(log_k, history.log_k, history.log_mass)), jnp.exp(log_k)

    def horizon_mass_at(self, k: Scalar) -> Scalar:
        return jnp.where(jnp.isnan(self.horizon_mass), self.mass_of_scale(k), self.horizon_mass)

    def law(self, horizon_mass: ScalarLike = jnp.nan) -> Law:
        own, history = self.horizon_mass, self.history
        mass = jnp.where(jnp.isnan(own), horizon_mass, own)
        sigma = _along(-jnp.log(mass), -history.log_mass, history.sigma)
        outside = (own < self.mass_range[0]) | (own > self.mass_range[1])
        return ThermalLaw(history.curves, jnp.where(outside, jnp.nan, sigma))

    def epoch_cautions(self, horizon_mass: float, k: float) -> list[str]:
        (low, high), epoch = self.mass_range, f"a collapse at {horizon_mass:.3g} solar masses"
        doubts = []
        if horizon_mass * _EARLIEST < low or horizon_mass * _LATEST > high:
            doubts.append(
                f"{epoch} reaches outside the thermal table, which covers {low:.3g} to "
                f"{high:.3g}; w keeps its last value there"
            )
        error = thermal_table.entropy_error(self.table_rows.columns) if self.table_rows else 0.0
        if np.isfinite(k) and np.isnan(self.horizon_mass) and error > _GOOD_ENTROPY:
            doubts.append(
                "the table's w has not quite reached radiation's at its lowest density, so the "
                f"horizon mass of a scale may be off by {error:.0%}, beyond any error given"
            )
        if np.log(horizon_mass * _LATEST) > units.log_horizon_mass(thermal_table.DECOUPLING):
            doubts.append(f"{epoch} reaches below 1 MeV, where the plasma is no single fluid")
        return doubts + self.other_epoch(horizon_mass, k)

    def other_readings(self) -> list[tuple[Self, float]]:
        found = self.table_rows.kept(self._histories)[1:] if self.table_rows else []
        return [
            (self.with_fields(history=history, table_rows=None), gain) for history, gain in found
        ]

    @classmethod
    def from_stored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> "Thermal":
        """From columns in GeV, in any of the forms that tables have."""
        names = next((form for form in _FORMS if set(form) <= set(columns)), ())
        if cls is not Thermal:
            return cls(**keywords)
        fluid = object.__new__(Thermal)
        fluid._fit({name: columns[name] for name in names}, **keywords)
        return fluid
