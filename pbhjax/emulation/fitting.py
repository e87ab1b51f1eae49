"""Fit an emulator to its points, and measure how far it misses them."""

import dataclasses

import numpy as np
from jaxtyping import Float

from pbhjax.emulation import corrections
from pbhjax.emulation.corrections import Data, features
from pbhjax.emulation.design import at_point, plane_of
from pbhjax.emulation.points import LN_F, Points
from pbhjax.emulation.regression import Process
from pbhjax.emulation.results import Emulator, counted
from pbhjax.profiles.spectrum import Spectrum

_REFITS = 2


def _data(emulator: Emulator, spectrum: Spectrum, points: Points) -> Data:
    """The points' models beside the plane, at their places within the grid."""
    from scipy.interpolate import CubicSpline

    grids = emulator.grids
    point, place = np.nonzero((points.x > grids.x[0]) & (points.x < grids.x[-1]))
    x, differences = points.x[point, place], points.columns[point, place]
    epochs, depths = np.zeros((2, len(x)))
    for index, values in enumerate(points.parameters):
        columns, _, log_k = plane_of(grids, at_point(spectrum, emulator.names, values))
        own = point == index
        differences[own] -= CubicSpline(grids.x, np.transpose(columns))(x[own])
        epochs[own], depths[own] = x[own] - float(log_k), points.depths(index)[place[own]]
    cubes = emulator.family.to_cube(points.parameters, np)[point]
    at = features(grids, cubes, x, epochs)
    return Data(point, at, differences, points.guessed[point, place], depths)


def _residuals(
    emulator: Emulator, spectrum: Spectrum, points: Points
) -> Float[np.ndarray, "3 point abundance"]:
    """The emulator less the full abundance, in ln f_PBH and in ln of the mean mass; and its ν²."""
    rows = np.zeros((3, *points.log_variance.shape))
    for index, values in enumerate(points.parameters):
        there = at_point(spectrum, emulator.names, values)
        own = float(plane_of(emulator.grids, there)[1])
        for column, log_variance in enumerate(points.log_variance[index]):
            cells, totals, _ = counted(
                *emulator._parts, there, values, np.asarray(log_variance - own)
            )
            least = np.min(np.asarray(cells.statistics["log_nu"]))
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
