"""An era before radiation, and its end."""

import warnings
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.tracing import frozen, is_traced
from pbhjax._jax.types import Flag, Jet, Scalar, ScalarLike, Values
from pbhjax._validation import as_floats, as_number, fails, require
from pbhjax.errors import InputError, UnusedWarning
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.blend import Blend, OneFluid, Parts
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.contents import Contents
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.law import Law, is_radiation
from pbhjax.physics.matter.mixture import FieldInFluid
from pbhjax.physics.matter.scalar_field import ScalarField
from pbhjax.physics.matter.thermal import Thermal

# In GeV. After a later end, neutrinos miss their equilibrium, and nucleosynthesis goes wrong
# (arXiv:astro-ph/0403291). No era can end above the Planck mass.
_LATEST_END, _EARLIEST_END = 4e-3, 1e19
# In GeV: where the neutrons freeze out. Their number bounds H there to about this share.
_FREEZE_OUT, _NOTABLE_CHANGE = 1e-3, 0.05
# Of the horizon mass at the end: a collapse that begins earlier hardly feels the radiation.
_FELT = 1e-3


class _Kination(FieldInFluid):
    parts: Parts


class Era(Fluid):
    """An era before radiation. Each scale collapses in its own epoch: before, at or after the end.

    Well before and well after the end, H(a) is that of a sudden change to radiation. In between,
    ρ = ρ_era + ρ_radiation for a stiffer era, and 1/ρ = 1/ρ_era + 1/ρ_radiation for a softer one.

    Args:
        fluid: a `ConstantW`, or `ScalarField()` for kination.
        ends_at: the radiation's temperature in GeV when both have the same density.
        then: that radiation: `StandardModel()` or a thermal table. By default it has g = 106.75.
        horizon_mass: the epoch, as M_H in solar masses. By default it is when the r_m of a spectrum
            with a `k_unit` enters the horizon.
    """

    fluid: ConstantW | ScalarField
    ends_at: Scalar
    then: ConstantW | Thermal
    horizon_mass: Scalar  # NaN if the profile's scale sets it
    kind: ClassVar[str] = "era"
    _title: ClassVar[str] = "era"
    _names: ClassVar[tuple[str, ...]] = ("ends_at", "horizon_mass")

    def __init__(
        self,
        fluid: ConstantW | ScalarField,
        ends_at: ScalarLike,
        *,
        then: ConstantW | Thermal | None = None,
        horizon_mass: ScalarLike | None = None,
    ):
        self.fluid, self.then = _as_early(fluid), _as_radiation(then)
        self.ends_at = as_number("ends_at", ends_at)
        self.horizon_mass = (
            as_floats(np.nan) if horizon_mass is None else as_number("horizon_mass", horizon_mass)
        )
        self._validate()

    def _validate(self) -> None:
        fluid, ends_at, horizon_mass = frozen((self.fluid, self.ends_at, self.horizon_mass))
        fluid._validate()
        late = "be at least 0.004, in GeV: an end below 4 MeV spoils nucleosynthesis"
        require("ends_at", ends_at, lambda T: T >= _LATEST_END, late)
        require("ends_at", ends_at, lambda T: T <= _EARLIEST_END, "be in GeV, and below 1e19")
        require("horizon_mass", horizon_mass, lambda mass: ~(mass <= 0), "be positive")
        if is_traced(self.fluid.w) and fails(fluid.w, lambda w: ~is_radiation(w)):
            raise InputError(
                "an era has no derivative by w at 1/3, where it turns from softer to stiffer"
            )

    @property
    def parameters(self) -> dict[str, Scalar]:
        return ({"w": self.fluid.w} if self.scalar_field is None else {}) | super().parameters

    def parameter_slot(self, name: str) -> Any:
        return self.fluid.w if name == "w" else super().parameter_slot(name)

    @property
    def other_matter(self) -> tuple[Any, ...]:
        return self.fluid.other_matter

    @property
    def scalar_field(self) -> Any:
        return self.fluid.scalar_field

    def contents(self, law: Law) -> Contents:
        """The field of kination depends on the epoch, so that is the law's own."""
        return Contents(law, () if self.scalar_field is None else (law,))

    def initial_fields(self, r: Values, profile: Jet, law: Law, n: Scalar, exact_k: Flag) -> Fields:
        matter = law if isinstance(law, FieldInFluid) else self.fluid
        return matter.initial_fields(r, profile, law, n, exact_k)

    def _blend(self, radiation_mass: Scalar, log_ratio: ScalarLike) -> Blend:
        """About the time at which the radiation alone would have this M_H."""
        later, w = self.then.law(radiation_mass), self.fluid.w
        if self.scalar_field is not None:
            return _Kination(Parts(later, 1.0, log_ratio, 1.0))
        sign = jnp.where(is_radiation(w), 0.0, jnp.sign(w - 1 / 3))
        return OneFluid(Parts(later, w, log_ratio, sign))

    def _end(self) -> tuple[Blend, Scalar, Scalar]:
        """The history about the end; and M_H and aH there, if the change were sudden."""
        w, T = self.fluid.w, self.ends_at
        # Under `jit`, no error could be raised for these.
        is_valid = (w > 0) & (w <= 1) & (T >= _LATEST_END) & (T <= _EARLIEST_END)
        mass, k = self.then.epoch_at(jnp.where(is_valid, T, jnp.nan))
        return self._blend(mass, 0.0), mass, k

    def law(self, horizon_mass: ScalarLike = jnp.nan) -> Law:
        own, (end, sudden_mass, _) = self.horizon_mass, self._end()
        mass, parts = jnp.where(jnp.isnan(own), horizon_mass, own), end.parts
        n = end.when(jnp.log(sudden_mass / mass) - parts.log_boost(0.0) / 2, 0.0)
        return self._blend(sudden_mass * jnp.exp(-parts.log_later(n) / 2), parts.log_ratio_at(n))

    def mass_of_scale(self, k: Scalar) -> Scalar:
        end, sudden_mass, sudden_k = self._end()
        faster, known = end.parts.log_boost(0.0) / 2, jnp.isfinite(k)  # ln of H over the sudden H
        # NaN is kept out of Newton's method, where it would reach the tangents.
        n = end.when(jnp.log(jnp.where(known, k, sudden_k) / sudden_k) - faster, 1.0)
        return jnp.where(known, sudden_mass * jnp.exp(-faster - end.log_hubble(n)), jnp.nan)

    def horizon_mass_at(self, k: Scalar) -> Scalar:
        return jnp.where(jnp.isnan(self.horizon_mass), self.mass_of_scale(k), self.horizon_mass)

    def require_epoch(self, has_scale: bool) -> None:
        if not (has_scale or is_traced(self.horizon_mass) or np.isfinite(self.horizon_mass)):
            raise InputError(
                "an era needs a horizon mass in solar masses (--horizon-mass), or a spectrum with "
                "a unit (--k-unit). Well before the end, a collapse is that of its fluid alone"
            )

    def epoch_cautions(self, horizon_mass: float, k: float) -> list[str]:
        end, sudden_mass, _ = self._end()
        last_mass, _ = self.then.epoch_at(as_floats(_FREEZE_OUT))
        doubts = self.other_epoch(horizon_mass, k)
        if isinstance(self.then, ConstantW):
            doubts += self.then.epoch_cautions(max(horizon_mass, float(sudden_mass)), np.nan)
        elif horizon_mass > _FELT * sudden_mass:
            doubts += self.then.epoch_cautions(horizon_mass, np.nan)
        elif not self.then.mass_range[0] <= sudden_mass <= self.then.mass_range[1]:
            doubts.append("the era ends outside the thermal table, whose w keeps its last value")
        n = end.parts.later.crossing(jnp.log(last_mass / sudden_mass) / 2)
        change = float(np.expm1(end.parts.log_boost(end.parts.log_ratio_at(n)) / 2))
        if abs(change) > _NOTABLE_CHANGE:
            doubts.append(
                f"this era fades so slowly that it still changes H by {change:.0%} at 1 MeV, which "
                "nucleosynthesis rules out"
            )
        return doubts

    @property
    def source(self) -> str:
        return self.then.source

    def solvable(self) -> Any:
        return self.with_fields(then=self.then.solvable())

    @property
    def has_other_readings(self) -> bool:
        return self.then.has_other_readings

    def other_readings(self) -> list[tuple[Any, Any]]:
        return [(self.with_fields(then=then), gain) for then, gain in self.then.other_readings()]

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        of_radiation, columns = self.then.as_stored()
        return self.parameters | {"then": {"kind": self.then.kind, **of_radiation}}, columns

    @classmethod
    def from_stored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> Self:
        keywords = dict(keywords)
        return cls(ConstantW(keywords.pop("w")) if "w" in keywords else ScalarField(), **keywords)


def _as_early(fluid: Any) -> ConstantW | ScalarField:
    if type(fluid) not in (ConstantW, ScalarField):
        raise InputError(
            f"an era is one of ConstantW(w) (--w) or ScalarField() (--eos scalar-field), not of "
            f"{type(fluid).__name__}; a thermal fluid can follow it, as then="
        )
    if isinstance(fluid, ScalarField):
        if is_traced(fluid.w) or fails(fluid.w, lambda w: w == 1):
            raise InputError(
                "an era of a field is kination, with a fixed w = 1; for another, give ConstantW(w)"
            )
        if fails(fluid.gauge_w, is_radiation):
            text = "in an era the slices follow the radiation, so gauge_w is unused"
            warnings.warn(text, UnusedWarning, stacklevel=4)
    return fluid


def _as_radiation(then: Any) -> ConstantW | Thermal:
    if then is None or (type(then) is ConstantW and not fails(then.w, is_radiation)):
        return ConstantW()
    if not isinstance(then, Thermal):
        raise InputError(
            "an era ends in radiation, so `then` must be StandardModel() or a thermal table, not "
            f"{then!r}"
        )
    if fails(then.horizon_mass, np.isnan):
        raise InputError("give horizon_mass to the era, and not to the fluid that follows it")
    if fails(then.history.log_T, np.isfinite):
        raise InputError("the table that follows an era must end in radiation, to tell T")
    return then
