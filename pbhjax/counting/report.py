"""What a finished census says besides f_PBH: its errors, its mass function and its scale."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._validation import frozen
from pbhjax.counting.bounds import Bound
from pbhjax.counting.census import Census, Count
from pbhjax.tables import curves

_MASSES = 1024


def _mass_function(count: Count) -> tuple[np.ndarray, np.ndarray]:
    """Masses, and the share of f_PBH in each ln M there."""
    from scipy.interpolate import CubicSpline

    shares, logs = count.shares, np.asarray(frozen(count.log_mass)) + 0 * count.shares
    counted = logs[shares > 1e-10 * shares.max()]
    grid, density = np.linspace(counted.min(), counted.max() + 0.1, _MASSES), np.zeros(_MASSES)
    for row in np.flatnonzero(shares.sum(axis=1) > 1e-14):
        rising = np.cumprod(np.gradient(logs[row]) > 0).astype(bool) & (shares[row] > 1e-200)
        if rising.sum() > 3:
            own = np.log(shares[row] / np.abs(np.gradient(logs[row])) + 1e-300)[rising]
            curve = CubicSpline(logs[row, rising], own, extrapolate=False)(grid)
            density += np.nan_to_num(np.exp(np.minimum(curve, own.max() + 0.1)))
    return np.exp(grid), density / np.trapezoid(density, grid)


def _quadrature_error(count: Count, discrete: bool) -> float:
    """The change from using every second point, and what lies at the grid's ends."""
    shares = count.shares
    halved = 2 * shares[:, ::2] if discrete else 4 * shares[::2, ::2]
    cut = shares[:, -1].sum() + (0 if discrete else 10 * shares[[0, -1]].sum())
    return abs(halved.sum() - 1) + cut


def _table_error(census: Census, count: Count, log_factor: float) -> float:
    """What a spectrum's other readings change in the statistics, for the same collapses."""
    family, changes, other = census.family, [], copy.copy(census)
    likeliest = count.x[count.shares.sum(axis=1).argmax()]
    central = census.members[census.nodes[np.abs(census.nodes - likeliest).argmin()]]
    for spectrum in family.runs.spectrum._readings():
        other.family, nudge = family.reread(family.runs._replace(spectrum=spectrum), central)
        changes.append(other.count(count.x, log_factor, nudge).ln_f - count.ln_f)
    return float(curves.spread(np.array(changes))) if changes else 0.0


def _typical_scale(census: Census, count: Count) -> dict[str, Any]:
    """r_m, as a geometric mean over f_PBH, and its M_H. Doubts about that epoch are warnings."""
    runs, logs = census.family.runs, census.between(count.x).matrix() @ census.residuals("radius")
    r_m = np.exp(count.shares.sum(axis=1) @ (logs + census.family.trend(count.x).get("radius", 0)))
    if not runs.cosmology.k_eq:
        k = runs.spectrum._unit / r_m
        for text in runs.fluid._doubts(float(runs.fluid._horizon_mass(jnp.asarray(k))), k):
            warnings.warn(text, stacklevel=4)
    return {"r_m": np.asarray(r_m), "horizon_mass": np.asarray(runs.horizon_mass(r_m))}


def described(
    census: Census, count: Count, log_factor: float, bounds: Sequence[Bound]
) -> dict[str, Any]:
    """The fields of an `Abundance` that carry no derivatives."""
    errors = {name: parts.sum() for name, parts in census.errors(count, log_factor).items()}
    of_input = errors.pop("input") + _table_error(census, count, log_factor)
    error = sum(errors.values()) + _quadrature_error(count, census.family.discrete)
    masses, shares = _mass_function(count)
    logs = [[census.members[x].logs[name] for name in ("t_c", "radius")] for x in census.nodes]
    return _typical_scale(census, count) | {
        "error": np.asarray(error),
        "input_error": np.asarray(of_input),
        "masses": masses,
        "mass_shares": shares,
        "mass_function": np.exp(float(count.ln_f)) * shares,
        "members": np.column_stack([census.nodes, np.exp(np.array(logs))]),
        "bound_curves": np.array([b.curve for b in bounds]) if bounds else np.zeros((0, 2, 0)),
        "bound_limits": np.array([bound.largest(masses, shares) for bound in bounds]),
    }
