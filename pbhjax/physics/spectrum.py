"""The mean profile of a high peak of a Gaussian field with a given power spectrum."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, is_traced, require, require_choice
from pbhjax.errors import InputError
from pbhjax.physics.formula import Formula
from pbhjax.physics.profiles import HasFormula, Shaped, sinc
from pbhjax.physics.rows import Rows, Source

SAMPLES = np.linspace(0, 1, 16385)
_PANELS = np.linspace(1e-4, 1 - 1e-4, 65)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _top_hat(x: Values) -> Values:
    safe = jnp.maximum(x, 1e-2)
    return jnp.where(x < 1e-2, 1 - x**2 / 10, 3 * (jnp.sin(safe) - safe * jnp.cos(safe)) / safe**3)


WINDOWS: dict[str, Callable[[Values], Values]] = {
    "none": jnp.ones_like,
    "gaussian": lambda x: jnp.exp(-(x**2) / 2),
    "top-hat": _top_hat,
}


def lookup(k: Scalar, span: Values, table: Values) -> Scalar:
    """Linear interpolation in a table that is evenly spaced in ln k."""
    span, table = jax.lax.stop_gradient((span, table))
    position = jnp.log(k / span[0]) / jnp.log(span[1] / span[0]) * (len(table) - 1)
    index = jnp.clip(position.astype(int), 0, len(table) - 2)
    return table[index] + (position - index) * (table[index + 1] - table[index])


def _resampled(rows: Rows, k_min: Any, k_max: Any) -> dict[str, Any]:
    from scipy.interpolate import PchipInterpolator

    k, power = rows.columns
    rows.require(k > 0, "k must be positive")
    rows.require(power >= 0, "the power is negative")
    support = np.flatnonzero(power > 1e-30 * power.max())
    if not len(support):
        raise rows.error("the power is zero in every row")
    low = max(k[max(support[0] - 1, 0)], 0.0 if k_min is None else k_min)
    high = min(k[min(support[-1] + 1, len(k) - 1)], np.inf if k_max is None else k_max)
    if not low < high:
        raise rows.error("there is no power between k_min and k_max")
    forward, back = (np.log, np.exp) if power.min() > 0 else (np.positive, np.positive)
    table = PchipInterpolator(np.log(k), forward(power))(np.log(low) + SAMPLES * np.log(high / low))
    return {"span": np.array([low, high]), "table": np.maximum(back(table), 0.0)}


class Spectrum(Shaped, HasFormula):
    """ζ = μ ∫ P W² sinc(kr) d ln k / ∫ P W² d ln k, for the dimensionless spectrum P(k).

    power: an array that goes with `k`, or a JAX function power(k, **parameters).
    k_min, k_max: the range of k, in any unit. A function needs both.
    window: W(k window_radius), which is "none", "gaussian" or "top-hat".
    """

    formula: Formula
    span: Values
    window_radius: Scalar
    window: str = eqx.field(static=True)
    kind: ClassVar[str] = "spectrum"

    def __init__(
        self,
        power: ArrayLike | Callable[..., ScalarLike],
        mu: ScalarLike = 1.0,
        *,
        k: ArrayLike | None = None,
        k_min: float | None = None,
        k_max: float | None = None,
        window: Literal["none", "gaussian", "top-hat"] = "none",
        window_radius: ScalarLike | None = None,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        source: Source | None = None,
        **parameters: ScalarLike,
    ):
        require_choice("window", window, WINDOWS)
        if (window == "none") != (window_radius is None):
            raise InputError("window and window_radius go together: give both or neither")
        for name, value in ("k_min", k_min), ("k_max", k_max), ("window_radius", window_radius):
            if value is not None:
                require(name, as_number(name, value), lambda value: value > 0, "be positive")
        if callable(power):
            if k is not None or k_min is None or k_max is None:
                raise InputError("a function P(k) needs k_min and k_max, and no k")
            require("k_max - k_min", k_max - k_min, lambda width: width > 0, "be positive")
            self.formula, self.span = Formula(power, parameters), jnp.array([k_min, k_max], float)
        else:
            if k is None or parameters:
                raise InputError("a table of P needs its k, and takes no further parameters")
            table = _resampled(Rows({"k": k, "the power": power}, 3, source), k_min, k_max)
            self.formula, self.span = Formula(lookup, table), table["span"]
        self.window = window
        radius = 0.0 if window_radius is None else window_radius
        self._assign(mu=mu, fnl=fnl, log_ng=log_ng, window_radius=radius)
        total = self._weighted(self._log_k())
        if not is_traced(total) and not (
            np.all(total >= 0) and np.sum(total > 1e-4 * total.max()) > 8
        ):
            raise InputError(
                f"{(source or Source('the spectrum')).name}: P W² must be finite, not negative, "
                "and wider than 1/2000 of the range of ln k; narrow k_min and k_max"
            )

    @property
    def parameters(self) -> dict[str, Scalar]:
        return super().parameters | (
            {} if self.window == "none" else {"window_radius": self.window_radius}
        )

    def _slot(self, name: str) -> Any:
        return self.window_radius if name == "window_radius" else super()._slot(name)

    def _log_k(self) -> Values:
        return jnp.log(self.span[0]) + SAMPLES * jnp.log(self.span[1] / self.span[0])

    def _weighted(self, log_k: Values) -> Values:
        k = jnp.exp(log_k)
        return self.formula(k) * WINDOWS[self.window](k * self.window_radius) ** 2

    def _quadrature(self) -> tuple[Values, Values, Values]:
        """Wavenumbers, weights that sum to 1, and the width in k of each one's Gauss panel."""
        frozen = jax.lax.stop_gradient(self)
        log_k = frozen._log_k()
        density = frozen._weighted(log_k) ** 0.25
        cumulative = jnp.cumsum(density) - (density + density[0]) / 2
        edges = jnp.interp(_PANELS * cumulative[-1], cumulative, log_k)
        half = jnp.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + _NODES)
        weights = half * _WEIGHTS * self._weighted(nodes)
        return jnp.exp(nodes), weights / weights.sum(), jnp.diff(jnp.exp(edges))[:, None]

    def _shape(self, x: Values) -> Values:
        k, weights, width = self._quadrature()
        x = x[..., None, None]
        # Where a panel no longer follows the oscillation, its true integral is near zero.
        followed = jnp.exp(-(jnp.minimum(x * width / 18, 3.0) ** 8))
        return jnp.sum(weights * followed * sinc(k * x), axis=(-2, -1))

    def _radii(self) -> Values:
        k, weights, _ = self._quadrature()
        first = 1e-3 / jnp.sqrt(jnp.sum(weights * k**2))
        last = 300 / jnp.exp(jnp.sum(weights * jnp.log(k)))
        return first * (last / first) ** np.linspace(0, 1, 768)
