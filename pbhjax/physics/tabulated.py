"""A profile from a table of ζ(r), smoothed enough to take two derivatives."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._types import Scalar, ScalarLike, Values
from pbhjax.physics.profiles import Shaped
from pbhjax.physics.rows import Column, Rows, Source
from pbhjax.spectral.piecewise import Piecewise

_LEAST_ROWS, _FITTED_ROWS = 16, 8192
# Three continuous derivatives of the density contrast keep the spectral grid converging.
_DEGREE = 7
# A fit that misses the rows by more than this share of the amplitude describes another profile.
_WORST_FIT = 0.02


def _smoothing_spline(x: Column, y: Column) -> Any:
    """The even least-squares spline whose number of knots has the best information criterion."""
    from scipy.interpolate import make_lsq_spline

    both, mirrored = np.concatenate([-x[x > 0][::-1], x]), np.concatenate([y[x > 0][::-1], y])
    fits = []
    for pieces in np.unique(np.geomspace(2, 400, 32).astype(int)):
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


class Tabulated(Shaped):
    """ζ from rows of r, in any unit and on any spacing, and ζ.

    The shape is scaled so that its value of largest size is 1, and `mu` defaults to that value.
    The table must reach from near the centre to where ζ is flat, or to 3 r_m.
    """

    r: Values
    zeta: Values
    unit: Scalar
    spline: Piecewise
    kind: ClassVar[str] = "table"

    def __init__(
        self,
        r: ArrayLike,
        zeta: ArrayLike,
        mu: ScalarLike | None = None,
        *,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        source: Source | None = None,
    ):
        from scipy.interpolate import PPoly

        rows = Rows({"the radius": r, "zeta": zeta}, _LEAST_ROWS, source)
        rows.require(rows.columns[0] >= 0, "the radius is negative")
        radii, values = rows.thinned(_FITTED_ROWS)
        if np.ptp(values) == 0:
            raise rows.error("zeta is the same in every row")
        amplitude = values[np.argmax(np.abs(values))]
        shape = values / amplitude
        unit = radii[np.argmax(np.abs(shape - shape[0]) > 0.25 * np.ptp(shape))]
        if radii[0] > 0.4 * unit:
            raise rows.error("the table starts too far from the centre to tell ζ there", 0)
        if np.sum(radii < 2 * unit) < 6:
            raise rows.error("too few rows across the central peak: at least 6 are needed")
        _require_regular(rows, radii / unit, shape)

        x = np.arcsinh(radii / unit)
        spline = _smoothing_spline(x, shape)
        miss = np.abs(spline(x) - shape)
        if miss.max() > _WORST_FIT:
            row = int(np.searchsorted(rows.columns[0], radii[miss.argmax()]))
            raise rows.error("zeta jumps here, or the rows are too sparse to follow it", row)
        slope = np.abs(spline(x, 1) * np.tanh(x))
        if (
            slope[-2:].min() > 0.01 * slope.max()
            and radii[-1] < 3 * radii[np.argmax(slope > 0.9 * slope.max())]
        ):
            raise rows.error(
                "the table ends before ζ is flat; extend it to 3 r_m", len(rows.order) - 1
            )

        arrays: Any = radii, values, np.asarray(unit)
        self.r, self.zeta, self.unit = arrays
        self.spline = Piecewise.of(PPoly.from_spline(spline))
        self._assign(mu=amplitude if mu is None else mu, fnl=fnl, log_ng=log_ng)

    def _shape(self, x: Values) -> Values:
        unit, end = jax.lax.stop_gradient((self.unit, self.r[-1]))
        # The radius levels off smoothly at the last row, and so ζ does.
        held = x * jnp.exp(-jax.nn.softplus(32 * jnp.log(x / end)) / 32)
        return self.spline(jnp.arcsinh(held / unit))

    def _radii(self) -> Values:
        return self.unit * super()._radii()
