"""From the rows of a thermal table to w as a function of the density, and to the epochs."""

from typing import Any, NamedTuple

import numpy as np

from pbhjax.numerics import curves
from pbhjax.numerics.rows import Column, Rows, thinned
from pbhjax.physics import units
from pbhjax.physics.matter.thermal_law import Curves

_PIECES, _FITTED_ROWS = 4096, 4096
# In ln ρ: how far the curves reach past the table, and how soon w levels off there.
_MARGIN, _LEVELLING = 16.0, 0.3
# In ln ρ: how soon one reading lets w return to 1/3 past the table, as it does past a crossover.
_RETURN = 3.0
# The w of a table's rows and the w of its slope d ln ρ/d ln s may differ by this on average,
# over a factor e⁴ in ρ. Public tables of the Standard Model reach 0.003.
_CONSISTENT = 0.01
_BAD_SPEED = "the sound speed is outside (0, 1]; are the columns in the right order?"
# Below 1 MeV neutrinos have a temperature of their own, and the plasma is no single fluid.
LEAST_T = 1e-3
DECOUPLING = units.plasma(LEAST_T, 10.75, 10.75)[0]


class History(NamedTuple):
    """A fluid's curves, and its epochs at the ends of their pieces."""

    curves: Curves
    sigma: Column
    log_mass: Column
    log_k: Column  # NaN if the table does not give the entropy


def degrees_of_freedom(columns: dict[str, Column]) -> tuple[Column, Column]:
    """g_ρ and g_s of a table with temperatures. Its `energy` and `pressure` are over T⁴."""
    if "g_s" in columns:
        return columns["g_rho"], columns["g_s"]
    energy, pressure = columns["energy"], columns["pressure"]
    return 30 / np.pi**2 * energy, 45 / (2 * np.pi**2) * (energy + pressure)


def thermodynamics(columns: dict[str, Column]) -> tuple[Column, Column, Column]:
    """ln ρ, w and ln s of each row. The pressure is Ts - ρ."""
    if "rho" in columns:
        return np.log(columns["rho"]), columns["w"], np.full_like(columns["w"], np.nan)
    g_rho, g_s = degrees_of_freedom(columns)
    log_rho, log_entropy = units.plasma(columns["T"], g_rho, g_s)
    return log_rho, 4 * g_s / (3 * g_rho) - 1, log_entropy


def check(rows: Rows) -> None:
    names = ", ".join(rows.columns)
    rows.require(np.min(list(rows.columns.values()), axis=0) > 0, f"{names} must be positive")
    log_rho, w, log_entropy = thermodynamics(rows.columns)
    rows.require((w > 0) & (w <= 1), _BAD_SPEED)
    for name, values in ("entropy", log_entropy), ("density", log_rho):
        falling = np.diff(values, prepend=-np.inf) <= 0
        rows.require(~falling, f"the {name} falls with T, so {_BAD_SPEED}")


def _rounding(columns: dict[str, Column]) -> tuple[Column, Column]:
    """How rounding moves w: its deviation, and its bias where a column hardly changes."""
    w = thermodynamics(columns)[1]
    variance, bias = np.zeros_like(w), np.zeros_like(w)
    for name, column in list(columns.items())[1:]:
        step = curves.rounding(column)
        change = np.abs(thermodynamics(columns | {name: column + step})[1] - w)
        variance += change**2 / 12
        bias += change / 2 * np.exp(-np.abs(np.gradient(column)) / (step + 1e-300).clip(1e-30))
    return np.sqrt(variance), bias


def densities(log_rho: Column) -> Column:
    """Evenly spaced ln ρ, over the rows and beyond them."""
    return np.linspace(log_rho[0] - _MARGIN, log_rho[-1] + _MARGIN, _PIECES + 1)


def past_the_ends(curve: Any, ends: Column, x: Column) -> Column:
    """The curve, which levels off without a kink beyond the rows."""
    inside = np.clip(x, *ends)
    return curve(inside) + curve(inside, 1) * _LEVELLING * np.tanh((x - inside) / _LEVELLING)


def _history(x: Column, w: Column, log_rho: Column, log_entropy: Column) -> History:
    """From w at x = ln ρ. Between the rows' own entropies, dσ = d ln ρ/(1 + w) interpolates."""
    from scipy.interpolate import CubicSpline

    sigma = CubicSpline(x, 1 / (1 + w)).antiderivative()(x)
    even = np.linspace(sigma[0], sigma[-1], len(x))
    density = CubicSpline(sigma, x)(even)
    entropy = even + np.interp(density, log_rho, log_entropy - np.interp(log_rho, x, sigma))
    epochs = units.log_horizon_mass(density), units.log_wavenumber(density, entropy)
    return History(Curves.of(even, CubicSpline(sigma, w)(even)), even, *epochs)


def _readings(rows: Rows) -> tuple[Column, list[Column]]:
    """Evenly spaced ln ρ, and w there: first the best reading, then the others."""
    from scipy.interpolate import CubicSpline

    kept = thinned(len(rows.order), _FITTED_ROWS)
    columns = {name: column[kept] for name, column in rows.columns.items()}
    (log_rho, w, _), (rounded, bias) = thermodynamics(columns), _rounding(columns)
    # A kink in w marks where a table's author joined two calculations.
    noise, ends = np.maximum(rounded, curves.scatter(log_rho, w, steps=False)), log_rho[[0, -1]]
    x = densities(log_rho)

    # A spline that rings can give a sound speed that the rows do not; the monotone one cannot.
    for degree in curves.best_degree(log_rho, w, (5, 3)), 1:

        def fit(chosen: Any, values: Column, degree: int = degree) -> Any:
            at = log_rho[chosen]
            return curves.spline(at, curves.denoised(at, values, noise[chosen]), degree)

        found = [past_the_ends(curve, ends, x) for curve in curves.readings(log_rho, w, noise, fit)]
        squared = found[0] + np.gradient(found[0], x)
        if squared.min() > 0 and squared.max() <= 1 + 1e-9:
            break
    else:
        worst = np.clip(x[np.argmax(np.abs(squared - 0.5))], *ends)
        raise rows.error(_BAD_SPEED, int(kept[np.searchsorted(log_rho, worst)]))

    # Half of the rows go on half of the pieces, so that the spacing of these counts too.
    found[1:3] = [CubicSpline(x[::2], half[::2])(x) for half in found[1:3]]
    beyond = -np.expm1(-(((x - np.clip(x, *ends)) / _RETURN) ** 2))
    for change in beyond * (1 / 3 - found[0]), np.interp(x, log_rho, bias):
        found += [found[0] + change] * int(np.abs(change).max() > 1e-7)
    return x, found


def histories(rows: Rows, sparse: bool = False) -> list[tuple[History, float]]:
    """The best reading of a table, then the others, each with its gain.

    Rows that are too `sparse` to halve are compared with other splines through all of them.
    """
    (x, found), (log_rho, w, _) = _readings(rows), thermodynamics(rows.columns)
    if sparse:
        others = {5, 3, 1} - {curves.best_degree(log_rho, w, (5, 3))}
        ends = log_rho[[0, -1]]
        found[1:3] = [past_the_ends(curves.spline(log_rho, w, n), ends, x) for n in others]
    return histories_of(rows, x, found)


def histories_of(rows: Rows, x: Column, found: list[Column]) -> list[tuple[History, float]]:
    """From readings of w at x = ln ρ, of which the first is the best."""
    log_rho, _, log_entropy = thermodynamics(rows.columns)
    changes = [reading - found[0] for reading in found]
    gains = [curves.gain(np.abs(change) + np.abs(np.gradient(change, x))) for change in changes]
    return [
        (_history(x, found[0] + gain * change, log_rho, log_entropy), gain)
        for gain, change in zip(gains, changes, strict=True)
    ]


def inconsistency(columns: dict[str, Column]) -> float:
    """How far the rows break dρ = T ds above 1 MeV, over what public tables do."""
    from scipy.interpolate import PchipInterpolator

    log_rho, w, log_entropy = thermodynamics(columns)
    if "T" not in columns or np.any(np.diff(log_rho) <= 0):
        return 0.0
    drift = log_entropy - PchipInterpolator(log_rho, 1 / (1 + w)).antiderivative()(log_rho)
    ahead = np.minimum(np.searchsorted(log_rho, log_rho + 4), len(w) - 1)
    miss = np.abs(drift[ahead] - drift) * (1 + w) ** 2 / np.maximum(log_rho[ahead] - log_rho, 4)
    return miss[columns["T"] >= LEAST_T].max(initial=0.0) / _CONSISTENT
