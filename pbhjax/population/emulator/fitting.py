"""Fit an emulator to its points, and measure how far it misses them."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from pbhjax.numerics.newton import newton_step
from pbhjax.numerics.regression import Process
from pbhjax.population.emulator import corrections
from pbhjax.population.emulator.corrections import Data, features
from pbhjax.population.emulator.design import at_point, universal_at
from pbhjax.population.emulator.emulator import Emulator, counted
from pbhjax.population.emulator.points import LN_F, Points
from pbhjax.population.emulator.universal import TURN_OFFSET
from pbhjax.profiles.spectra.spectrum import Spectrum

_REFITS = 2
# A narrow spectrum's κ hardly changes with x. Where ln κ falls more slowly than this, labels stay.
_STAY = 0.25


def _relabelled(x: np.ndarray, columns: np.ndarray, usual: Any) -> tuple[np.ndarray, np.ndarray]:
    """A point's places and columns, with each window moved to where the `usual` one has its κ.

    The x of a window is only a label, on which the count does not depend. Simulations let theirs
    drift between points, by up to half an e-fold. Corrections are smooth only with common labels.
    """
    log_nu, log_turn, log_kappa, log_mass = columns.T

    def least_squares(moved: Any) -> tuple[Any, Any]:
        """The slope of the squared miss in ln κ, and Gauss's estimate of its curvature."""
        excess, slope = usual(moved)[:, 2] - log_kappa, usual(moved, 1)[:, 2]
        return excess * slope + _STAY**2 * (moved - x), slope**2 + _STAY**2

    moved: Any = x
    for _ in range(6):
        moved = newton_step(least_squares, moved)
    stretch = np.clip(np.gradient(moved, x), 1 / 3, 3)
    turn = (np.exp(log_turn) - TURN_OFFSET) / stretch**2
    return moved, np.column_stack([log_nu, np.log(turn + TURN_OFFSET), log_kappa, log_mass])


def _data(emulator: Emulator, spectrum: Spectrum, points: Points) -> Data:
    """The points' models beside the universal one, at their places within the grid."""
    from scipy.interpolate import CubicSpline

    grids, parts = emulator.grids, [Data.empty(points.parameters.shape[1])]
    for index, values in enumerate(points.parameters):
        columns, _, log_k = universal_at(grids, at_point(spectrum, emulator.names, values))
        usual, known = CubicSpline(grids.x, np.transpose(columns)), np.isfinite(points.x[index])
        x, own = _relabelled(points.x[index, known], points.columns[index, known], usual)
        cubes = np.tile(emulator.family.to_cube(values), (len(x), 1))
        whole = Data(
            point=np.full(len(x), index),
            features=features(grids, cubes, x, x - float(log_k)),
            differences=own - usual(x),
            guessed=points.guessed[index, known],
            depth=points.depths(index),
        )
        parts.append(Data(*(field[(x > grids.x[0]) & (x < grids.x[-1])] for field in whole)))
    return Data(*map(np.concatenate, zip(*parts, strict=True)))


def _residuals(
    emulator: Emulator, spectrum: Spectrum, points: Points
) -> Float[np.ndarray, "3 point abundance"]:
    """The emulator less the full abundance, in ln f_PBH and in ln of the mean mass; and its ν²."""
    rows = np.zeros((3, *points.log_variance.shape))
    for index, values in enumerate(points.parameters):
        there = at_point(spectrum, emulator.names, values)
        own = float(universal_at(emulator.grids, there)[1])
        for column, log_variance in enumerate(points.log_variance[index]):
            holes, totals, _ = counted(
                *emulator.for_counting, there, values, np.asarray(log_variance - own)
            )
            least = np.min(np.asarray(holes.rows.statistics["log_nu"]))
            rows[:, index, column] = *totals[:2], np.exp(2 * least - log_variance)
    rows[0] -= LN_F
    rows[1] -= points.log_mean_mass
    return rows


def misses(emulator: Emulator, spectrum: Spectrum, points: Points) -> Float[np.ndarray, "point 2"]:
    """The largest in ln f_PBH, and in ln of the mean mass."""
    return np.abs(_residuals(emulator, spectrum, points)[:2]).max(axis=2).T


def fitted(emulator: Emulator, spectrum: Spectrum, points: Points) -> tuple[Emulator, Process]:
    """Also the process of ln ν.

    A few places cannot hold all of a point's model. What that leaves in its f_PBH is put into its
    ν, and the fit is repeated.
    """
    data, gamma = _data(emulator, spectrum, points), float(emulator.corrections.gamma)
    for refit in range(_REFITS + 1):
        if refit:
            miss, _, nu_squared = _residuals(emulator, spectrum, points)
            rise = np.sum(miss * nu_squared, axis=1) / np.sum(nu_squared**2, axis=1)
            data.differences[:, 0] += rise[data.point]
        found, process = corrections.fit(emulator.family, emulator.grids, gamma, points, data)
        emulator = dataclasses.replace(emulator, points=points, corrections=found)
    return emulator, process
