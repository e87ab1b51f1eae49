"""An emulator's grids and its points. Nothing here simulates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pbhjax._jax.compile import Compiled, quickly_compiled
from pbhjax._jax.types import Scalar, Values
from pbhjax.errors import InputError
from pbhjax.numerics.regression import Process
from pbhjax.numerics.stencil import finer
from pbhjax.population.count import window_guess
from pbhjax.population.count.collapse_model import ROWS
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.method import Method
from pbhjax.population.emulator import cells, universal
from pbhjax.population.emulator.box import Box, signature, with_values
from pbhjax.population.emulator.corrections import features
from pbhjax.population.emulator.emulator import Emulator, counted
from pbhjax.population.emulator.universal import Grids
from pbhjax.population.model.simulations import Simulations
from pbhjax.profiles.spectra.spectrum import Spectrum

_PROBES, _CANDIDATES = 32, 512
# The grid holds every scale whose guessed ν is within this factor of the least, and a margin. At
# ν = 4, the scales beyond have less than e^-24 of the weight.
_RELEVANT, _MARGIN = 2.0, 0.6
# P is sampled at the fewest of these that give ν to _QUADRATURE, which is 0.01 in ln f_PBH.
_MODES, _QUADRATURE = 2 ** np.arange(7, 15) + 1, 1e-4
_TYPICAL_NU = 7.0
# A new point keeps this share of the widest gap from all others. Beside one it would test nothing.
_APART = 0.25
_signature = quickly_compiled(signature)


def spread(axes: int, count: int) -> np.ndarray:
    """The unit cube's middle, its corners, and a Sobol sequence that meets its faces."""
    from scipy.stats import qmc

    corners = np.indices([2] * axes).reshape(axes, -1).T
    inside = qmc.Sobol(axes, seed=0).random(count)
    return np.vstack([np.full(axes, 0.5), corners, np.clip(1.15 * inside - 0.075, 0, 1)])


def at_point(spectrum: Spectrum, names: Sequence[str], values: Any) -> Spectrum:
    return with_values(
        spectrum.with_fields(table_rows=None), names[: len(values)], map(np.asarray, values)
    )


@quickly_compiled
def _tables(universe: Universe, k: Values) -> tuple[Values, Values]:
    return universe.log_softening(k), universe.horizon_mass(k)


@Compiled
def universal_at(grids: Grids, spectrum: Spectrum) -> tuple[universal.ModelColumns, Scalar, Scalar]:
    """Also ln of the variance, and of the mean k in 1/Mpc."""
    field = universal.field_of(spectrum, grids.along)
    return universal.columns(grids, field), field.log_variance, field.log_mean_k + field.log_unit


def _log_nu(grids: Grids, spectrum: Spectrum) -> np.ndarray:
    columns, log_variance, _ = universal_at(grids, spectrum)
    return np.asarray(columns.log_nu) - float(log_variance) / 2


def _scales(universe: Universe, probes: list[Spectrum]) -> np.ndarray:
    x, relevant = Method.step * (np.arange(ROWS) - ROWS // 2), np.zeros(ROWS, bool)
    for spectrum in probes:
        variance, level = map(np.asarray, window_guess.universal(Field.of(spectrum), universe, x))
        strength = variance / level**2
        if not np.isfinite(strength).all():
            values = ", ".join(
                f"{k} = {v:.4g}" for k, v in spectrum.parameters.items() if k != "mu"
            )
            raise InputError(f"P is not finite, or is zero, within the box: at {values}")
        relevant |= strength > strength.max() / _RELEVANT**2
    low, high = x[relevant][[0, -1]] + [-_MARGIN, _MARGIN]
    # Lengths of one of a few sizes share their compilations.
    return low + universal.STEP * np.arange(16 * np.ceil((high - low) / universal.STEP / 16))


def grids_for(runs: Simulations, probes: list[Spectrum]) -> Grids:
    universe = Universe.of(runs.fluid, runs.cosmology)
    softening, masses = map(np.asarray, _tables(universe, np.exp(-universal.EPOCHS)))
    finest = Grids(
        np.linspace(0, 1, _MODES[-1]), _scales(universe, probes), softening, np.log(masses),
        universe.log_dark_matter,
    )  # fmt: skip
    exact = np.array([_log_nu(finest, spectrum) for spectrum in probes])
    matters = exact < exact.min(axis=1, keepdims=True) + 0.2
    for modes in _MODES:
        grids = finest._replace(along=np.linspace(0, 1, modes))
        differences = np.array([_log_nu(grids, spectrum) for spectrum in probes]) - exact
        if np.all(np.abs(differences[matters]) < _QUADRATURE):
            break
    return grids


def laid_out(runs: Simulations, names: list[str], ranges: np.ndarray) -> tuple[Box, Grids]:
    """An axis that leaves every collapse as it is, as an amplitude does, is not simulated."""
    axes, has_epochs = len(ranges), np.asarray(runs.has_epochs)
    held = np.array([runs.spectrum.parameters[name] for name in names[axes:]])
    family = Box(ranges, np.ones(axes, bool), np.ones(axes, bool), held, has_epochs, np.zeros(0))

    def spectrum_at(cube: np.ndarray) -> Spectrum:
        return at_point(runs.spectrum, names, family.from_cube(cube))

    cubes = spread(axes, _PROBES)
    grids = grids_for(runs, [*map(spectrum_at, cubes)])

    def signatures(cubes: np.ndarray, has_epochs: Any) -> np.ndarray:
        return np.array([_signature(spectrum_at(cube), grids.along, has_epochs) for cube in cubes])

    def matter(has_epochs: Any) -> np.ndarray:
        own = signatures(cubes, has_epochs)
        moved = (signatures(np.where(axis, 0.5, cubes), has_epochs) for axis in np.eye(axes))
        return np.array([not np.all(np.abs(other - own) < 0.5) for other in moved])

    return family._replace(
        simulated=matter(has_epochs),
        reshapes=matter(np.asarray(False)),
        signature=signatures(family.generic[None], has_epochs)[0],
    ), grids


def next_points(emulator: Emulator, spectrum: Spectrum, process: Process, count: int) -> np.ndarray:
    """Those at which ln ν, averaged over the holes, is least certain.

    Each is chosen as if the ones before it had been simulated, so that they lie apart.
    """
    family, x = emulator.family, np.asarray(finer(emulator.grids.x, cells.FINER))
    cubes, quantiles = spread(len(family.ranges), _CANDIDATES), np.array([0.12, 0.5, 0.88])
    at = []
    for cube in cubes:
        there = at_point(spectrum, emulator.names, values := family.from_cube(cube))
        columns, log_variance, log_k = universal_at(emulator.grids, there)
        log_factor = 2 * (np.min(columns.log_nu) - np.log(_TYPICAL_NU)) - log_variance
        shares = counted(*emulator.for_counting, there, values, np.asarray(log_factor))[1][2]
        typical = np.interp(quantiles, np.cumsum(shares), x)
        repeated = np.tile(cube, (len(typical), 1))
        at.append(features(emulator.grids, repeated, typical, typical - float(log_k)))
    blocks = (len(cubes), len(quantiles)) * 2
    covariance = process.covariance(np.concatenate(at)).reshape(blocks).mean(axis=(1, 3))

    taken = [*family.to_cube(emulator.points.parameters)]
    # An axis that is not simulated counts a little, so that a test also checks that choice.
    lengths = np.where(family.simulated, 1.0, 0.01)
    for _ in range(count):
        steps = (cubes[:, None] - np.reshape(taken, (-1, cubes.shape[1]))) * lengths
        gaps = np.linalg.norm(steps, axis=2).min(axis=1, initial=2.0)
        is_new = gaps >= _APART * gaps.max()
        # Where all are alike, as they are at first, the middle and then the corners come first.
        variances = np.diag(covariance) * (1 - 1e-6 * np.arange(len(cubes)))
        best = int(np.argmax(np.where(is_new, variances, -np.inf)))
        known = covariance[best] / np.sqrt(abs(covariance[best, best]) + _QUADRATURE**2)
        covariance = covariance - np.outer(known, known)
        taken.append(cubes[best])
    return family.from_cube(np.array(taken[-count:]))


def generic_log_k(emulator: Any, spectrum: Spectrum) -> np.ndarray:
    """See `Emulator.log_k`."""
    values = emulator.family.from_cube(emulator.family.generic)
    return np.asarray(universal_at(emulator.grids, at_point(spectrum, emulator.names, values))[2])
