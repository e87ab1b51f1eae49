"""The mean profile of a high peak of a Gaussian field with a given power spectrum."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pbhjax._compile import quickly_compiled
from pbhjax._types import Numbers, Scalar, ScalarLike, Values
from pbhjax._validation import as_number, is_traced, one_positive_number, require, require_choice
from pbhjax.errors import InputError, InputWarning
from pbhjax.physics import units
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.formula import Formula, HasFormula, refuses_shared_names
from pbhjax.profiles.modes import Modes, central
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.steps import Quadrature, with_moving_steps
from pbhjax.tables import curves
from pbhjax.tables.dimension import dimension_of
from pbhjax.tables.rows import Column, Rows, Source, thinned

SAMPLES = np.linspace(0, 1, 16385)
# So many of the roughest intervals are each divided so finely, to place any steps in P.
_ROUGHEST, _DIVISIONS = 16, 512
# A function is looked at in so many places within each interval, for spikes between its samples.
_LOOKS = 32


def _top_hat(x: Values) -> Values:
    safe = jnp.maximum(x, 1e-2)
    return jnp.where(x < 1e-2, 1 - x**2 / 10, 3 * (jnp.sin(safe) - safe * jnp.cos(safe)) / safe**3)


WINDOWS: dict[str, Callable[[Values], Values]] = {
    "none": jnp.ones_like,
    "gaussian": lambda x: jnp.exp(-(x**2) / 2),
    "top-hat": _top_hat,
}


def _lookup(k: Scalar, span: Any, table: Values) -> Scalar:
    """Linear interpolation in a table that is evenly spaced in ln k."""
    span, table = jax.lax.stop_gradient((span, table))
    position = jnp.log(k / span[0]) / jnp.log(span[1] / span[0]) * (len(table) - 1)
    index = jnp.clip(position.astype(int), 0, len(table) - 2)
    return table[index] + (position - index) * (table[index + 1] - table[index])


def _support(rows: Rows) -> slice:
    """The rows with power, and one more on each side."""
    k, power = rows.columns.values()
    rows.require(k >= 0, "k must be positive; if the column is ln k or log10 k, name it so")
    rows.require(power >= 0, "the power is negative; if it is ln P or log10 P, name it so")
    inside = np.flatnonzero((power > 1e-30 * power.max()) & (k > 0))
    if not len(inside):
        raise rows.error("the power is zero in every row")
    return slice(max(inside[0] - 1, int(k[0] == 0)), inside[-1] + 2)


def _used(rows: Rows) -> tuple[Column, Column]:
    """k and P in the rows that a curve is laid through."""
    k, power = (column[_support(rows)] for column in rows.columns.values())
    chosen = thinned(len(k), len(SAMPLES))
    return k[chosen], power[chosen]


def _readings(rows: Rows) -> list[curves.Curve]:
    """Curves through ln P against ln k, or through P if it has zeros."""
    k, power = _used(rows)
    x, y, noise = np.log(k), power, curves.rounding(power) / np.sqrt(12)
    if power.min() > 0:
        y, noise = np.log(power), noise / power
    noise = np.maximum(noise, curves.scatter(x, y))
    degree = curves.best_degree(x, y, (5, 3, 1), lambda y: _power(y, rows))

    def fit(chosen: Any, values: Column) -> curves.Curve:
        return curves.spline(x[chosen], curves.denoised(x[chosen], values, noise[chosen]), degree)

    return curves.readings(x, y, noise, fit)


def _power(y: Column, rows: Rows) -> Column:
    is_log = rows.columns["power"][_support(rows)].min() > 0
    return np.exp(np.minimum(y, 700)) if is_log else np.maximum(y, 0.0)


def _resampled(power: curves.Curve, log_k: Column, log_rows: Column) -> Column:
    """Where rows are closer than the samples, a sample is their mean, and so loses no power."""
    from scipy.integrate import cumulative_trapezoid

    edges = np.r_[log_k[0], (log_k[1:] + log_k[:-1]) / 2, log_k[-1]]
    crowded = np.diff(np.searchsorted(log_rows, edges)) > 2
    if not crowded.any():
        return power(log_k)
    fine = np.union1d(edges, np.clip(log_rows, edges[0], edges[-1]))
    below = cumulative_trapezoid(power(fine), fine, initial=0)[np.searchsorted(fine, edges)]
    return np.where(crowded, np.diff(below) / np.diff(edges), power(log_k))


def _tables(rows: Rows, span: Any) -> list[Column]:
    """P at even steps of ln k, in each reading of the rows."""
    log_k = np.log(span[0]) + SAMPLES * np.log(span[1] / span[0])
    known, readings = np.log(_used(rows)[0]), rows.kept(_readings)
    return [_resampled(lambda x, y=y: _power(y(x), rows), log_k, known) for y in readings]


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

    power: an array that goes with `k`, or a JAX function power(k, **parameters).
    k_min, k_max: the range of k. A function needs both.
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
            self.formula, self.span = Formula(power, parameters), jnp.array([k_min, k_max], float)
        else:
            if k is None or parameters:
                raise InputError("a table of P needs its k, and takes no further parameters")
            self._rows = rows = Rows({"k": k, "power": power}, 3, source)
            if source is None and (cause := dimension_of(*rows.columns.values())):
                warnings.warn(
                    f"{cause}, but is taken as the dimensionless k³P/(2π²)",
                    InputWarning,
                    stacklevel=3,
                )
            ends = rows.columns["k"][_support(rows)][[0, -1]]
            self.span = span = np.array([max(ends[0], k_min or 0), min(ends[1], k_max or np.inf)])
            if not span[0] < span[1]:
                raise rows.error("there is no power between k_min and k_max")
            self.formula = Formula(_lookup, {"span": span, "table": _tables(rows, span)[0]})
        self._complete(
            k_unit,
            window,
            window_radius,
            mu=mu,
            fnl=fnl,
            log_ng=log_ng,
            non_gaussianity=non_gaussianity,
        )
        total = self._weighted(self._log_k())
        if not is_traced(total) and not (
            np.all(total >= 0) and np.sum(total > 1e-4 * total.max()) > 8
        ):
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

    def _slot(self, name: str) -> Any:
        return self.window_radius if name == "window_radius" else super()._slot(name)

    def power(self, k: ArrayLike) -> Values:
        """P at these k, in the spectrum's own unit: without the window, and 0 outside its range."""
        k, (low, high) = jnp.asarray(as_number("k", k)), self.span
        inside = (k > 0) & (k >= low * (1 - 1e-12)) & (k <= high * (1 + 1e-12))
        outside = jnp.where(jnp.isnan(k), jnp.nan, 0.0)
        return jnp.where(inside, self._power(jnp.where(inside, k, self._typical_k())), outside)

    def scaled(self, factor: ScalarLike) -> Self:
        """The same spectrum with `factor` times the power."""
        return self._with(_factor=self._factor * one_positive_number("factor", factor))

    def shifted(self, factor: ScalarLike) -> Self:
        """The same spectrum, and its window, at `factor` times the wavenumbers."""
        factor = one_positive_number("factor", factor)
        moved = {"span": self.span * factor, "window_radius": self.window_radius / factor}
        return self._with(_shift=self._shift * factor, **moved)

    def _typical_k(self) -> Scalar:
        return jnp.sqrt(self.span[0] * self.span[1])

    def _power(self, k: Values) -> Values:
        return self._factor * self.formula(k / self._shift)

    def _log_k(self) -> Values:
        return jnp.log(self.span[0]) + SAMPLES * jnp.log(self.span[1] / self.span[0])

    def _weighted(self, log_k: Values) -> Values:
        k = jnp.exp(log_k)
        return self._power(k) * WINDOWS[self.window](k * self.window_radius) ** 2

    def _measure(self) -> tuple[Values, Values]:
        """Values of ln k, and the weights of P W² d ln k at them."""
        log_k = self._log_k()
        step, power = log_k[1] - log_k[0], jax.lax.stop_gradient(self._weighted(log_k))
        roughness = jnp.abs(jnp.diff(jnp.pad(power, 1, "edge"), 3)) + self._spikes(log_k, power)
        _, rough = jax.lax.top_k(roughness, _ROUGHEST)
        plain = jnp.ones(len(SAMPLES) - 1).at[rough].set(0.0)
        midpoints = (np.arange(_DIVISIONS) + 0.5) / _DIVISIONS
        finer = log_k[rough, None] + step * midpoints
        modes = Quadrature(
            jnp.asarray(SAMPLES), rough, SAMPLES[1] * (rough[:, None].astype(float) + midpoints)
        )
        widths = (jnp.pad(plain, (0, 1)) + jnp.pad(plain, (1, 0))) / 2
        widths = jnp.append(widths, jnp.full(finer.size, 1 / _DIVISIONS))
        log_k = jnp.append(log_k, finer)
        return log_k, self._with_steps(step * widths * self._weighted(log_k), modes)

    def _spikes(self, log_k: Values, power: Values) -> Values:
        """How far P W² rises within each interval above twice what it has at the ends."""
        spectrum, log_k = jax.lax.stop_gradient((self, log_k))
        usual = 2 * jnp.maximum(power[:-1], power[1:])

        def look(index: Scalar, highest: Values) -> Values:
            return jnp.fmax(
                highest, spectrum._weighted(log_k[:-1] + jnp.diff(log_k) * index / _LOOKS)
            )

        return jax.lax.fori_loop(1, 1 if self._is_table else _LOOKS, look, usual) - usual

    @property
    def _is_table(self) -> bool:
        return self.formula.origin == __name__

    def _sampled(self, along: Numbers) -> tuple[Values, Values]:
        """As `_measure`, but only at these even steps from 0 to 1 through the range of ln k."""
        low, high = jnp.log(self.span)
        log_k, trapezoid = low + along * (high - low), np.r_[0.5, np.ones(len(along) - 2), 0.5]
        modes = Quadrature(jnp.asarray(along), jnp.zeros(0, int), jnp.zeros((0, 1)))
        weights = along[1] * (high - low) * trapezoid * self._weighted(log_k)
        return log_k, self._with_steps(weights, modes)

    def _with_steps(self, weights: Values, modes: Quadrature) -> Values:
        """Only a user's function can have steps that move."""
        if self._is_table:
            return weights
        return with_moving_steps(weights, self._with(mu=np.ones(())), modes)

    def _modes(self) -> tuple[Values, Values]:
        return _measured(self._with(_rows=None, k_unit=None))

    @property
    def _unit(self) -> float:
        """Of k, in 1/Mpc; NaN if it has none."""
        return units.WAVENUMBERS.get(self.k_unit or "", np.nan)

    def _solvable(self, centre: Any = np.nan) -> Modes:
        blank = Modes.blank(self, self.mu, np.asarray(self._unit))
        return _mean_peak(blank, *self._modes(), jnp.asarray(centre, float))

    def _readings(self) -> list[Self]:
        """The spectrum in each other reading of its rows."""
        if self._rows is None:
            return []
        # The span may be traced, so the readings are taken over all rows and cut to it.
        span = self._rows.columns["k"][_support(self._rows)][[0, -1]]
        k = jnp.exp(self._log_k()) / self._shift
        best, *others = (
            _lookup(k, span, jnp.asarray(table)) for table in _tables(self._rows, span)
        )
        tables = (jnp.maximum(self._slot("table") + other - best, 0.0) for other in others)
        return [eqx.tree_at(lambda s: s._slot("table"), self, table) for table in tables]

    def _variants(self) -> list[tuple[Modes, Scalar]]:
        own = self._solvable()
        return [own.toward(other._solvable(-own.log_unit)) for other in self._readings()]

    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        keywords, columns = super()._stored()
        keywords |= {"window": self.window, "k_unit": self.k_unit}
        if columns:
            keywords["k_min"], keywords["k_max"] = np.reshape(self._slot("span"), (-1, 2))[0]
        changes = {"scaled": self._factor, "shifted": self._shift}
        return keywords | {k: v for k, v in changes.items() if np.any(v != 1)}, columns

    @classmethod
    def _restored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> Self:
        keywords = dict(keywords)
        factor, shift = keywords.pop("scaled", 1.0), keywords.pop("shifted", 1.0)
        built = super()._restored(keywords, columns)
        # The stored window is already that of the shifted spectrum.
        return built.scaled(factor).shifted(shift)._with(window_radius=built.window_radius)
