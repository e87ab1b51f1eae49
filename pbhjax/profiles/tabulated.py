"""A profile from a table of ζ(r), smoothed enough to take two derivatives."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax.numerics import curves
from pbhjax.numerics.piecewise import Piecewise
from pbhjax.numerics.rows import Column, Rows, Source, thinned
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.non_gaussianity import NonGaussianity

_LEAST_ROWS, _FITTED_ROWS = 10, 8192
# Rows across the central peak. Fewer than the first leave nothing to smooth, so the curve goes
# through them all; fewer than the second do not show the peak.
_ROWS_TO_SMOOTH, _ROWS_IN_PEAK = 6, 4
# Three continuous derivatives of the density contrast keep the spectral grid converging.
_DEGREE = 7
# A fit that misses the rows by more than this share of the amplitude describes another profile.
_WORST_FIT = 0.02
# Every spline is padded to this many pieces, so that all tables share their compilations.
_MOST_PIECES = 400


def _smoothing_spline(x: Column, y: Column) -> Any:
    """The even least-squares spline whose number of knots has the best information criterion."""
    from scipy.interpolate import make_lsq_spline

    both, mirrored = np.concatenate([-x[x > 0][::-1], x]), np.concatenate([y[x > 0][::-1], y])
    fits = []
    for pieces in np.unique(np.geomspace(2, _MOST_PIECES, 32).astype(int)):
        # Even spacing, except that every piece holds at least two rows.
        rows = np.unique(np.searchsorted(x, np.linspace(0, x[-1], pieces + 1)[1:-1]) // 2 * 2)
        inner = x[rows[(rows >= 2) & (rows < len(x) - _DEGREE)]]
        knots = np.concatenate(
            [[-x[-1]] * (_DEGREE + 1), -inner[::-1], inner, [x[-1]] * (_DEGREE + 1)]
        )
        spline = make_lsq_spline(both, mirrored, knots, _DEGREE)
        variance = np.mean((spline(x) - y) ** 2) + 1e-20
        fits.append((len(x) * np.log(variance) + (len(inner) + 4) * np.log(len(x)), spline))
    return min(fits, key=lambda fit: np.nan_to_num(fit[0], nan=np.inf))[1]


def _interpolating_spline(x: Column, y: Column) -> Any:
    """The even spline through the rows. Far out, it may skip some."""
    from scipy.interpolate import make_interp_spline

    near = min(len(x), _MOST_PIECES // 2)
    kept = np.r_[:near, near + thinned(len(x) - near, _MOST_PIECES // 2 - 2 * _DEGREE)]
    x, y = x[kept], y[kept]
    both, mirrored = np.concatenate([-x[x > 0][::-1], x]), np.concatenate([y[x > 0][::-1], y])
    natural = [(order, 0.0) for order in range((_DEGREE + 1) // 2, _DEGREE)]
    return make_interp_spline(both, mirrored, _DEGREE, bc_type=(natural, natural))


def _fit_for(radii: Column, unit: float) -> Any:
    is_coarse = np.sum(radii < 2 * unit) < _ROWS_TO_SMOOTH
    return _interpolating_spline if is_coarse else _smoothing_spline


def _require_regular(rows: Rows, r: Column, shape: Column) -> None:
    """Near a regular centre ζ - ζ(0) goes as r² or faster."""
    drop = np.abs(shape - shape[0])
    near, far = (int(np.argmax(drop > level)) for level in (2e-3, 2e-2))
    far = max(far, near + 1)
    if far < len(r) and drop[far] < 0.25 and np.all(np.diff(drop[: far + 1]) > -1e-4):
        rises = r[[near, far]] ** 1.5 - r[0] ** 1.5
        if drop[far] / drop[near] < rises[1] / rises[0]:
            raise rows.error(
                "the profile is singular at the centre: ζ - ζ(0) must go as r² or faster"
            )


def _scaled(rows: Rows) -> tuple[Column, Column, float, float]:
    """The fitted radii, the shape at them, the unit of length and the amplitude."""
    radii, values = (c[thinned(len(c), _FITTED_ROWS)] for c in rows.columns.values())
    if np.ptp(values) == 0:
        raise rows.error("zeta is the same in every row")
    amplitude = values[np.argmax(np.abs(values))]
    shape = values / amplitude
    return (
        radii,
        shape,
        radii[np.argmax(np.abs(shape - shape[0]) > 0.25 * np.ptp(shape))],
        amplitude,
    )


def _checked_spline(rows: Rows) -> Any:
    """The shape against arcsinh(r/unit)."""
    hint = "; if the column is ln r or log10 r, name it so"
    rows.require(rows.columns["r"] >= 0, f"the radius is negative{hint}")
    radii, shape, unit, _ = _scaled(rows)
    if radii[0] > 0.4 * unit:
        raise rows.error(f"the table starts too far from the centre to tell ζ there{hint}", 0)
    if np.sum(radii < 2 * unit) < _ROWS_IN_PEAK:
        raise rows.error(f"too few rows across the central peak: it needs {_ROWS_IN_PEAK}")
    _require_regular(rows, radii / unit, shape)

    x = np.arcsinh(radii / unit)
    spline = _fit_for(radii, unit)(x, shape)
    miss = np.abs(spline(x) - shape)
    if miss.max() > _WORST_FIT:
        row = int(np.searchsorted(rows.columns["r"], radii[miss.argmax()]))
        raise rows.error("zeta jumps here, or the rows are too sparse to follow it", row)
    slope = np.abs(spline(x, 1) * np.tanh(x))
    peak = radii[np.argmax(slope > 0.9 * slope.max())]
    if slope[-2:].min() > 0.01 * slope.max() and radii[-1] < 3 * peak:
        raise rows.error("the table ends before ζ is flat; extend it to 3 r_m", len(rows.order) - 1)
    return spline


def _padded(spline: Any) -> Piecewise:
    from scipy.interpolate import PPoly

    breaks, coefficients = Piecewise.of(PPoly.from_spline(spline))
    spare = 2 * _MOST_PIECES - len(breaks)
    return Piecewise(
        np.pad(breaks, (0, spare), constant_values=1e300),
        np.pad(coefficients, ((0, spare), (0, 0))),
    )


def _other_readings(rows: Rows) -> list[tuple[Piecewise, float]]:
    radii, shape, unit, _ = _scaled(rows)
    x = np.arcsinh(radii / unit)
    noise = np.maximum(np.abs(rows.kept(_checked_spline)(x) - shape), curves.scatter(x, shape))
    fit = _fit_for(radii, unit)
    found = curves.readings(x, shape, noise, lambda chosen, y: fit(x[chosen], y))
    slopes = [np.tanh(x) * spline(x, 1) for spline in found]
    # Far outside the steepest point, a table's errors have no say in the collapse.
    scale = np.abs(slopes[0]).max()
    felt = radii <= 5 * radii[np.argmax(np.abs(slopes[0]) > 0.9 * scale)]
    gains = [curves.gain((slope - slopes[0])[felt] / scale) for slope in slopes[1:]]
    return list(zip(map(_padded, found[1:]), gains, strict=True))


class Tabulated(Shaped):
    """ζ from rows of r, in any unit and on any spacing, and ζ.

    The shape is scaled so that its value of largest size is 1, and `mu` defaults to that value.
    The table must reach from near the centre to where ζ is flat, or to 3 r_m.
    """

    unit: Scalar
    end: Scalar
    spline: Piecewise
    other: Piecewise  # another reading, which makes up `share` of the shape
    share: Scalar
    kind: ClassVar[str] = "table"

    def __init__(
        self,
        r: ArrayLike,
        zeta: ArrayLike,
        mu: ScalarLike | None = None,
        *,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
        source: Source | None = None,
    ):
        self.table_rows = rows = Rows({"r": r, "zeta": zeta}, _LEAST_ROWS, source)
        self.spline = self.other = _padded(rows.kept(_checked_spline))
        radii, _, unit, amplitude = _scaled(rows)
        mu = amplitude if mu is None else mu
        self._assign(
            non_gaussianity, mu=mu, fnl=fnl, log_ng=log_ng, unit=unit, end=radii[-1], share=0.0
        )

    r = property(lambda self: self.table_rows.columns["r"])
    zeta = property(lambda self: self.table_rows.columns["zeta"])

    def _shape(self, x: Values) -> Values:
        unit, end, share = jax.lax.stop_gradient((self.unit, self.end, self.share))
        # The radius levels off smoothly at the last row, and so ζ does.
        held = jnp.arcsinh(x * jnp.exp(-jax.nn.softplus(32 * jnp.log(x / end)) / 32) / unit)
        return (1 - share) * self.spline(held) + share * self.other(held)

    def survey_radii(self) -> Values:
        return self.unit * super().survey_radii()

    def other_readings(self) -> list[tuple[Self, float]]:
        others = self.table_rows.kept(_other_readings) if self.table_rows else []
        return [
            (self.with_fields(other=other, share=np.asarray(gain), table_rows=None), gain)
            for other, gain in others
        ]
