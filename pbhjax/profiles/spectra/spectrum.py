"""The mean profile of a high peak of a Gaussian field with a given power spectrum."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.types import Numbers, Scalar, ScalarLike, Values
from pbhjax._validation import as_number, fails, one_positive_number, require, require_choice
from pbhjax.errors import InputError, InputWarning
from pbhjax.numerics.rows import Rows, Source
from pbhjax.physics import units
from pbhjax.physics.formula import Formula, refuses_shared_names
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.formula import HasFormula
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.spectra.dimension import dimension_of
from pbhjax.profiles.spectra.modes import Modes, central
from pbhjax.profiles.spectra.moving_steps import Quadrature, with_moving_steps
from pbhjax.profiles.spectra.resampling import SAMPLES, even_tables, lookup, sampled, support

# So many of the roughest intervals are each divided so finely, to place any steps in P.
_ROUGHEST, _DIVISIONS = 16, 512
# Over the largest P: an interval that is less rough errs by under 1e-9 of the variance.
_SMOOTH = 1e-6
# A function is looked at in so many places within each interval, for spikes between its samples.
_LOOKS = 32
# A k_min or k_max within this factor of a table's end is that end, as someone would type it.
_SAME_K = 1.01


def _top_hat(x: Values) -> Values:
    safe = jnp.maximum(x, 1e-2)
    return jnp.where(x < 1e-2, 1 - x**2 / 10, 3 * (jnp.sin(safe) - safe * jnp.cos(safe)) / safe**3)


WINDOWS: dict[str, Callable[[Values], Values]] = {
    "none": jnp.ones_like,
    "gaussian": lambda x: jnp.exp(-(x**2) / 2),
    "top-hat": _top_hat,
}


def _as_table(
    power: Any, parameters: dict[str, Any], span: Any, not_jax: InputError
) -> tuple[Any, Any, Source]:
    """k, P and their source, for a function that can only be called with numbers."""
    try:
        k, values = sampled(power, parameters, span)
    except (TypeError, ValueError):
        raise not_jax from None
    if parameters:
        warnings.warn(
            f"P is not written with jax.numpy, so it is sampled once, and {', '.join(parameters)} "
            "cannot be varied or differentiated",
            InputWarning,
            stacklevel=4,
        )
    return k, values, Source("the samples of P")


@quickly_compiled
def _measured(spectrum: "Spectrum") -> tuple[Values, Values]:
    """Padded to one length, so that what follows compiles once for all spectra."""
    log_k, weights = spectrum._measure()
    spare = len(SAMPLES) + _ROUGHEST * _DIVISIONS - len(log_k)
    return jnp.pad(log_k, (0, spare), "edge"), jnp.pad(weights, (0, spare))


@quickly_compiled
def _mean_peak(blank: Modes, log_k: Values, weights: Values, centre: Scalar) -> Modes:
    centre = jnp.where(jnp.isnan(centre), central(log_k, weights), centre)
    return blank.summed(log_k, weights / weights.sum(), centre)


class Spectrum(Shaped, HasFormula):
    """ζ = μ ∫ P W² sinc(kr) d ln k / ∫ P W² d ln k, for the dimensionless spectrum P(k).

    Args:
        power: an array that goes with `k`, or a function power(k, **parameters). One that is not
            written in JAX is sampled, and is then a table.
        k_min: the range of k. A function needs both.
        k_max: the range of k. A function needs both.
        k_unit: the physical unit of k, such as "1/Mpc". It gives results their horizon mass.
        window_radius: in the unit of 1/k.
        window: W(k window_radius), which is "none", "gaussian" or "top-hat".
    """

    formula: Formula
    span: Float[Array | np.ndarray, "2"]
    window_radius: Scalar
    # P(k) = _factor formula(k/_shift), after `scaled` and `shifted`.
    _factor: Scalar = eqx.field(repr=False)
    _shift: Scalar = eqx.field(repr=False)
    window: str = eqx.field(static=True)
    k_unit: str | None = eqx.field(static=True)
    kind: ClassVar[str] = "spectrum"

    @refuses_shared_names
    def __init__(
        self,
        power: ArrayLike | Callable[..., ScalarLike],
        mu: ScalarLike = 1.0,
        *,
        k: ArrayLike | None = None,
        k_min: float | None = None,
        k_max: float | None = None,
        k_unit: str | None = None,
        window: Literal["none", "gaussian", "top-hat"] = "none",
        window_radius: ScalarLike | None = None,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
        source: Source | None = None,
        **parameters: ScalarLike,
    ):
        for name, value in ("k_min", k_min), ("k_max", k_max):
            if value is not None:
                require(name, as_number(name, value), lambda value: value > 0, "be positive")
        if callable(power):
            if k is not None or k_min is None or k_max is None:
                raise InputError("a function P(k) needs k_min and k_max, and no k")
            require("k_max - k_min", k_max - k_min, lambda width: width > 0, "be positive")
            if not isinstance(k_unit, str | None):  # a number, which the function takes
                parameters["k_unit"], k_unit = k_unit, None
            self.span = jnp.array([k_min, k_max], float)
            try:
                self.formula = Formula(power, parameters, "P", "k")
            except InputError as not_jax:
                k, power, source = _as_table(power, parameters, (k_min, k_max), not_jax)
                parameters = {}
        if not callable(power):
            if k is None or parameters:
                raise InputError("a table of P needs its k, and takes no further parameters")
            self.table_rows = rows = Rows({"k": k, "power": power}, 3, source)
            if source is None and (cause := dimension_of(*rows.columns.values())):
                warnings.warn(
                    f"{cause}, but is taken as the dimensionless k³P/(2π²)",
                    InputWarning,
                    stacklevel=3,
                )
            first, last = rows.columns["k"][[0, -1]]
            cut = bool(k_min and k_min > first / _SAME_K), bool(k_max and k_max < last * _SAME_K)
            rows.source = rows.source._replace(cut=cut)
            ends = rows.columns["k"][support(rows)][[0, -1]]
            self.span = span = np.array([max(ends[0], k_min or 0), min(ends[1], k_max or np.inf)])
            if not span[0] < span[1]:
                raise rows.error("there is no power between k_min and k_max")
            self.formula = Formula(lookup, {"span": span, "table": even_tables(rows, span)[0]})
        self._complete(
            k_unit,
            window,
            window_radius,
            mu=mu,
            fnl=fnl,
            log_ng=log_ng,
            non_gaussianity=non_gaussianity,
        )
        total = self.windowed_power(self.even_log_k())
        if fails(total, lambda p: np.all(p >= 0) and np.sum(p > 1e-4 * p.max()) > 8):
            raise InputError(
                f"{(source or Source('the spectrum')).name}: P W² must be finite, not negative, "
                "and wider than 1/2000 of the range of ln k; narrow k_min and k_max"
            )

    def _complete(self, k_unit: str | None, window: str, radius: Any, **numbers: Any) -> None:
        require_choice("window", window, WINDOWS)
        if (window == "none") != (radius is None):
            raise InputError("window and window_radius go together: give both or neither")
        if radius is not None:
            require("window_radius", as_number("window_radius", radius), np.sign, "be positive")
        self.k_unit = None if k_unit is None else units.spelled("k", k_unit, units.WAVENUMBERS)
        self.window = window
        radius = 0.0 if radius is None else radius
        self._assign(**numbers, window_radius=radius, _factor=1.0, _shift=1.0)
        require("window_radius", self.window_radius, lambda value: value >= 0, "be positive")

    @property
    def parameters(self) -> dict[str, Scalar]:
        return super().parameters | (
            {} if self.window == "none" else {"window_radius": self.window_radius}
        )

    def parameter_slot(self, name: str) -> Any:
        return self.window_radius if name == "window_radius" else super().parameter_slot(name)

    def power(self, k: ArrayLike) -> Values:
        """P at these k, in the spectrum's own unit: without the window, and 0 outside its range."""
        k, (low, high) = jnp.asarray(as_number("k", k)), self.span
        inside = (k > 0) & (k >= low * (1 - 1e-12)) & (k <= high * (1 + 1e-12))
        outside = jnp.where(jnp.isnan(k), jnp.nan, 0.0)
        return jnp.where(inside, self._power(jnp.where(inside, k, self._typical_k())), outside)

    def scaled(self, factor: ScalarLike) -> Self:
        """The same spectrum with `factor` times the power."""
        return self.with_fields(_factor=self._factor * one_positive_number("factor", factor))

    def shifted(self, factor: ScalarLike) -> Self:
        """The same spectrum, and its window, at `factor` times the wavenumbers."""
        factor = one_positive_number("factor", factor)
        moved = {"span": self.span * factor, "window_radius": self.window_radius / factor}
        return self.with_fields(_shift=self._shift * factor, **moved)

    def _typical_k(self) -> Scalar:
        return jnp.sqrt(self.span[0] * self.span[1])

    def _power(self, k: Values) -> Values:
        return self._factor * self.formula(k / self._shift)

    def even_log_k(self) -> Values:
        return jnp.log(self.span[0]) + SAMPLES * jnp.log(self.span[1] / self.span[0])

    def windowed_power(self, log_k: Values) -> Values:
        k = jnp.exp(log_k)
        return self._power(k) * WINDOWS[self.window](k * self.window_radius) ** 2

    def _measure(self) -> tuple[Values, Values]:
        """Values of ln k, and the weights of P W² d ln k at them."""
        log_k = self.even_log_k()
        step, power = log_k[1] - log_k[0], jax.lax.stop_gradient(self.windowed_power(log_k))
        roughness = jnp.abs(jnp.diff(jnp.pad(power, 1, "edge"), 3)) + self._spikes(log_k, power)
        # In steps, so that rounding does not choose among intervals that are equally smooth.
        _, rough = jax.lax.top_k(jnp.floor(roughness / power.max() / _SMOOTH), _ROUGHEST)
        plain = jnp.ones(len(SAMPLES) - 1).at[rough].set(0.0)
        midpoints = (np.arange(_DIVISIONS) + 0.5) / _DIVISIONS
        finer = log_k[rough, None] + step * midpoints
        modes = Quadrature(
            jnp.asarray(SAMPLES), rough, SAMPLES[1] * (rough[:, None].astype(float) + midpoints)
        )
        widths = (jnp.pad(plain, (0, 1)) + jnp.pad(plain, (1, 0))) / 2
        widths = jnp.append(widths, jnp.full(finer.size, 1 / _DIVISIONS))
        log_k = jnp.append(log_k, finer)
        return log_k, self._with_steps(step * widths * self.windowed_power(log_k), modes)

    def _spikes(self, log_k: Values, power: Values) -> Values:
        """How far P W² rises within each interval above twice what it has at the ends."""
        spectrum, log_k = jax.lax.stop_gradient((self, log_k))
        usual = 2 * jnp.maximum(power[:-1], power[1:])

        def look(index: Scalar, highest: Values) -> Values:
            return jnp.fmax(
                highest, spectrum.windowed_power(log_k[:-1] + jnp.diff(log_k) * index / _LOOKS)
            )

        return jax.lax.fori_loop(1, 1 if self._is_table else _LOOKS, look, usual) - usual

    @property
    def _is_table(self) -> bool:
        return self.formula.origin == lookup.__module__

    def sampled_modes(self, along: Numbers) -> tuple[Values, Values]:
        """As `_measure`, but only at these even steps from 0 to 1 through the range of ln k."""
        low, high = jnp.log(self.span)
        log_k, trapezoid = low + along * (high - low), np.r_[0.5, np.ones(len(along) - 2), 0.5]
        modes = Quadrature(jnp.asarray(along), jnp.zeros(0, int), jnp.zeros((0, 1)))
        weights = along[1] * (high - low) * trapezoid * self.windowed_power(log_k)
        return log_k, self._with_steps(weights, modes)

    def _with_steps(self, weights: Values, modes: Quadrature) -> Values:
        """Only a user's function can have steps that move."""
        if self._is_table:
            return weights
        return with_moving_steps(weights, self.with_fields(mu=np.ones(())), modes)

    def weighted_modes(self) -> tuple[Values, Values]:
        return _measured(self.with_fields(table_rows=None, k_unit=None))

    @property
    def k_unit_in_mpc(self) -> float:
        """Of k, in 1/Mpc; NaN if it has none."""
        return units.WAVENUMBERS.get(self.k_unit or "", np.nan)

    def solvable(self, centre: Any = np.nan) -> Modes:
        blank = Modes.blank(self, self.mu, np.asarray(self.k_unit_in_mpc))
        return _mean_peak(blank, *self.weighted_modes(), jnp.asarray(centre, float))

    def other_tables(self) -> list[Self]:
        """The spectrum in each other reading of its rows."""
        if self.table_rows is None:
            return []
        # The span may be traced, so the readings are taken over all rows and cut to it.
        span = self.table_rows.columns["k"][support(self.table_rows)][[0, -1]]
        k = jnp.exp(self.even_log_k()) / self._shift
        best, *others = (
            lookup(k, span, jnp.asarray(table)) for table in even_tables(self.table_rows, span)
        )
        tables = (jnp.maximum(self.parameter_slot("table") + other - best, 0.0) for other in others)
        return [eqx.tree_at(lambda s: s.parameter_slot("table"), self, table) for table in tables]

    def other_readings(self) -> list[tuple[Modes, Scalar]]:
        own = self.solvable()
        return [own.toward(other.solvable(-own.log_unit)) for other in self.other_tables()]

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        keywords, columns = super().as_stored()
        keywords |= {"window": self.window, "k_unit": self.k_unit}
        if columns:
            keywords["k_min"], keywords["k_max"] = np.reshape(self.parameter_slot("span"), (-1, 2))[
                0
            ]
        changes = {"scaled": self._factor, "shifted": self._shift}
        return keywords | {k: v for k, v in changes.items() if np.any(v != 1)}, columns

    @classmethod
    def from_stored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> Self:
        keywords = dict(keywords)
        factor, shift = keywords.pop("scaled", 1.0), keywords.pop("shifted", 1.0)
        # The range is always stored, but only one inside the table says that P ends there.
        for name in "k_min", "k_max":
            if "k" in columns and keywords.get(name) in (columns["k"][0], columns["k"][-1]):
                del keywords[name]
        built = super().from_stored(keywords, columns)
        # The stored window is already that of the shifted spectrum.
        return built.scaled(factor).shifted(shift).with_fields(window_radius=built.window_radius)
