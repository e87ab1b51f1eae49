"""From the rows of a thermal table to w as a function of the density, and to the epochs."""

from typing import Any, NamedTuple

import numpy as np

from pbhjax.numerics import curves
from pbhjax.numerics.rows import Column, Rows, thinned
from pbhjax.physics import units
from pbhjax.physics.matter import saikawa_shirai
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
_NO_PRESSURE = (
    "the pressure stops rising with the density here, as in a first-order transition. A collapse "
    "needs a sound speed above 0, so give that range a small one, such as dp/dρ = 0.1"
)
# A table ends in radiation if its last w is this near to 1/3. If what is left is an era with
# w = 0.2, then ln M_H of a scale is off by so many times that distance; by less for most others.
_NEARLY_RADIATION, _MASS_PER_W = 0.02, 4.0
NO_ENTROPY = (
    "w against ρ does not say when a scale enters the horizon, unless it ends in radiation; extend "
    "the table to lower densities, where w = 1/3"
)
# Below 1 MeV neutrinos have a temperature of their own, and the plasma is no single fluid.
LEAST_T = 1e-3
DECOUPLING = units.plasma(LEAST_T, 10.75, 10.75)[0]


class History(NamedTuple):
    """A fluid's curves, and its epochs at the ends of their pieces."""

    curves: Curves
    sigma: Column
    log_mass: Column
    log_k: Column  # NaN if the table does not tell the entropy
    log_T: Column  # likewise


def degrees_of_freedom(columns: dict[str, Column]) -> tuple[Column, Column]:
    """g_ρ and g_s of a table with temperatures. Its `energy` and `pressure` are over T⁴.

    It has an `entropy`, over T³, only if that is not their sum, as with a chemical potential.
    """
    if "g_s" in columns:
        return columns["g_rho"], columns["g_s"]
    energy, pressure = columns["energy"], columns["pressure"]
    return 30 / np.pi**2 * energy, 45 / (2 * np.pi**2) * columns.get("entropy", energy + pressure)


def thermodynamics(columns: dict[str, Column]) -> tuple[Column, Column, Column]:
    """ln ρ, w and ln s of each row. Unless it is given, the pressure is Ts - ρ."""
    if "rho" in columns:
        return np.log(columns["rho"]), columns["w"], np.full_like(columns["w"], np.nan)
    g_rho, g_s = degrees_of_freedom(columns)
    log_rho, log_entropy = units.plasma(columns["T"], g_rho, g_s)
    if "entropy" in columns:
        return log_rho, columns["pressure"] / columns["energy"], log_entropy
    return log_rho, 4 * g_s / (3 * g_rho) - 1, log_entropy


def known_entropies(columns: dict[str, Column]) -> tuple[Column, Column, Column]:
    """ln ρ, ln s and ln((ρ + p)/(Ts)) in the rows that have an entropy."""
    log_rho, w, log_entropy = thermodynamics(columns)
    if "T" in columns:
        return log_rho, log_entropy, log_rho + np.log1p(w) - log_entropy - np.log(columns["T"])
    # Below a table that ends in radiation, the universe is taken to be the Standard Model's.
    last = _standard_model(log_rho[0])[1] if ends_in_radiation(columns) else np.nan
    return log_rho[:1], np.array([last]), np.zeros(1)


def _standard_model(log_rho: float) -> tuple[float, float]:
    """Its w and ln s at this density."""
    known, w, log_entropy = thermodynamics(saikawa_shirai.columns())
    over_radiation = np.interp(log_rho, known, log_entropy - 3 / 4 * known)
    return float(np.interp(log_rho, known, w)), float(over_radiation + 3 / 4 * log_rho)


def _left_of_era(columns: dict[str, Column]) -> float:
    """How far w at the lowest density lies from 1/3, or from the Standard Model's if nearer."""
    plasma = _standard_model(np.log(columns["rho"][0]))[0]
    return float(np.abs(columns["w"][0] - np.array([1 / 3, plasma])).min())


def ends_in_radiation(columns: dict[str, Column]) -> bool:
    return _left_of_era(columns) < _NEARLY_RADIATION


def entropy_error(columns: dict[str, Column]) -> float:
    """In ln M_H of a scale, from what is left of an era where a table of w against ρ ends."""
    return _MASS_PER_W * _left_of_era(columns) if "rho" in columns else 0.0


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


def _history(x: Column, w: Column, columns: dict[str, Column]) -> History:
    """From w at x = ln ρ. Between the rows' own entropies, dσ = d ln ρ/(1 + w) interpolates."""
    from scipy.interpolate import CubicSpline

    log_rho, log_entropy, log_surplus = known_entropies(columns)
    sigma = CubicSpline(x, 1 / (1 + w)).antiderivative()(x)
    even = np.linspace(sigma[0], sigma[-1], len(x))
    density = CubicSpline(sigma, x)(even)
    entropy = even + np.interp(density, log_rho, log_entropy - np.interp(log_rho, x, sigma))
    w = CubicSpline(sigma, w)(even)
    # T = (ρ + p)/s, but for a chemical potential.
    log_T = density + np.log1p(w) - entropy - np.interp(density, log_rho, log_surplus)
    epochs = units.log_horizon_mass(density), units.log_wavenumber(density, entropy), log_T
    return History(Curves.of(even, w), even, *epochs)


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
        cause = _BAD_SPEED if squared.min() > 0 else _NO_PRESSURE
        raise rows.error(cause, int(kept[np.searchsorted(log_rho, worst)]))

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
    changes = [reading - found[0] for reading in found]
    gains = [curves.gain(np.abs(change) + np.abs(np.gradient(change, x))) for change in changes]
    return [
        (_history(x, found[0] + gain * change, rows.columns), gain)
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
