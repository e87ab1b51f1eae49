"""A curve through rows, and the other curves that the same rows allow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pbhjax.numerics.rows import Column

Curve = Callable[..., Column]

# With fewer rows than this, scatter cannot be told from structure, and only rounding is noise.
_LEAST_FOR_SCATTER = 40
# Scatter is read from differences of this order; lower ones take a smooth curve for noise.
_SCATTER_ORDER, _WINDOW = 12, 17
# The penalty's order. A smooth curve's bias goes as the smoothing length to twice this power.
_PENALTY_ORDER = 4
# Noise below this share of the range is left in; it would only spoil the conditioning.
_LEAST_NOISE = 1e-7
# The largest mean of (miss/noise)² in any window. Pure noise reaches about 2 somewhere.
_WORST_MISS = 2.0
_REDRAWS = 4
# Each other reading is moved nearer or further, until it differs from the best by this in the
# sound speed squared or, relatively, in r ζ′. More could tip a run just above the threshold
# below it; less would drown in the ripple of the adaptive grid.
_NUDGE = 1e-3


def rounding(column: Column) -> Column:
    """The step to which each value was rounded, in decimals or in significant digits."""
    if len(np.unique(column)) <= 2:
        return np.zeros_like(column)
    size = np.abs(column) + 1e-300
    leading = 10 ** np.floor(np.log10(size) + 1e-12)

    def coarsest(scale: Column) -> Column:
        for digits in range(3, 10):
            step = scale * 10.0 ** (1 - digits)
            if np.all(np.abs(size / step - np.round(size / step)) < 1e-5):
                return step
        return 0 * scale

    return np.maximum(coarsest(leading), coarsest(np.full_like(size, leading.max())))


def _differences(x: Column, order: int) -> Any:
    """Divided differences as a sparse matrix, scaled so that white noise keeps its size."""
    from scipy import sparse

    near = sliding_window_view(x, order + 1)
    gaps = (near[:, :, None] - near[:, None, :]) / np.ptp(near, axis=1)[:, None, None]
    weights = 1 / np.prod(gaps + np.eye(order + 1), axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return sparse.diags_array(weights.T, offsets=range(order + 1), shape=(len(near), len(x)))


def scatter(x: Column, y: Column, steps: bool = True) -> Column:
    """The local standard deviation of the rows about a smooth curve.

    Lone `steps` and kinks are taken as real, or else as part of the scatter.
    """
    from scipy.ndimage import convolve1d, median_filter

    if len(x) < _LEAST_FOR_SCATTER:
        return np.zeros_like(y)
    size = np.pad(np.abs(_differences(x, _SCATTER_ORDER) @ y), _SCATTER_ORDER // 2, "reflect")
    size = median_filter(size, 2 * _WINDOW + 1) / 0.6745 if steps else size
    return np.sqrt(convolve1d(size**2, np.hanning(2 * _WINDOW + 1) / _WINDOW))


def denoised(x: Column, y: Column, noise: Column) -> Column:
    """The smoothest values (Whittaker's) that no stretch of rows misses by more than its noise."""
    from scipy.linalg import solveh_banded
    from scipy.ndimage import uniform_filter1d

    floor = _LEAST_NOISE * np.ptp(y)
    if len(x) < _LEAST_FOR_SCATTER or not noise.max() > floor > 0:
        return y
    noise, rough = np.maximum(noise, floor), _differences(x, _PENALTY_ORDER)
    penalty, best = rough.T @ rough, y
    bands = np.array([np.pad(penalty.diagonal(i), (0, i)) for i in range(_PENALTY_ORDER + 1)])
    for strength in np.geomspace(1e-2, 1e11, 27) / noise.max() ** 2:
        system = strength * bands
        system[0] += noise**-2
        miss = solveh_banded(system, strength * (rough.T @ (rough @ y)), lower=True)
        if uniform_filter1d((miss / noise) ** 2, _WINDOW).max() > _WORST_MISS:
            break
        best = y - miss
    return best


def _halves(count: int) -> list[Any]:
    """Every second row, both ways, with the ends."""
    return [np.unique([0, *range(start, count, 2), count - 1]) for start in (0, 1)]


def spline(x: Column, y: Column, degree: int) -> Any:
    """The interpolant of degree 3 or 5; for degree 1, the monotone cubic, which cannot ring."""
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    if degree == 1 or len(x) <= degree:
        return PchipInterpolator(x, y)
    natural = [(order, 0.0) for order in range((degree + 1) // 2, degree)]
    return make_interp_spline(x, y, degree, bc_type=(natural, natural))


def best_degree(x: Column, y: Column, degrees: tuple[int, ...], value: Any = np.positive) -> int:
    """The degree whose spline through half of the rows best predicts value(y) in the others."""

    def miss(degree: int) -> float:
        curves = (spline(x[half], y[half], degree)(x) for half in _halves(len(x)))
        return sum(np.abs(value(curve) - value(y)).sum() for curve in curves)

    return min(degrees, key=miss)


def readings(
    x: Column, y: Column, noise: Column, fit: Callable[[Any, Column], Curve]
) -> list[Curve]:
    """The curve `fit(rows, y[rows])`, then two from every second row, then some with new noise."""
    every = np.arange(len(x))
    curves = [fit(rows, y[rows]) for rows in (every, *_halves(len(x)))]
    if noise.max() > _LEAST_NOISE * np.ptp(y):
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_REDRAWS, len(x)))
        curves += [fit(every, curves[0](x) + sign * noise) for sign in signs]
    return curves


def gain(difference: Any) -> Any:
    """The factor on the difference between two readings that makes its effect measurable."""
    return _NUDGE / (abs(difference).max() + 1e-6 * _NUDGE)


def spread(changes: Any) -> Any:
    """An error from the changes that the other readings, in their order, make to a result.

    Half of the rows err at least twice as much as all, and the redraws give three deviations.
    """
    return abs(changes[:2]).max() + 3 * ((changes[2:] ** 2).sum() / _REDRAWS) ** 0.5
