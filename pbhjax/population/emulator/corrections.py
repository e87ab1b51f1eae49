"""What simulations add to `universal.py`, at any point of the box and any scale.

A correction is the sum of up to three Gaussian processes. All depend on the point of the box. The
second also depends on the scale relative to the spectrum. The third depends on how soft the fluid
is around the scale's epoch, so that all holes of like epochs inform each other, whatever k_peak is.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics import regression
from pbhjax.numerics.regression import Features, Noise, Process, Term
from pbhjax.numerics.stencil import from_position
from pbhjax.population.count.collapse_model import MASS_STEPS, MassLaw
from pbhjax.population.emulator import universal
from pbhjax.population.emulator.box import Box
from pbhjax.population.emulator.points import Points
from pbhjax.population.emulator.universal import Grids, ModelColumns

# Of each of `ModelColumns`, and of the law at a light and a heavy hole: how large a correction
# usually is, and how much the simulations of one point scatter. The fit adjusts both.
_SIZES = 0.05, 0.3, 0.1, 0.4, 0.05, 0.05
_SCATTERS = 3e-4, 0.02, 0.005, 0.01, 0.01, 0.01
_TILTS = 5e-4, 0.06, 0.02, 0.08  # of the columns, for each e-fold; see `_noises`
_COLUMNS = len(ModelColumns._fields)
# For each process: its share of that size, and its usual length across the box, which is longer
# along an axis that only slides the spectrum.
_SHARES, _ACROSS, _ALONG_K = (1.0, 0.3, 0.4), 0.8, (2.0, 2.0, np.inf)
# The usual lengths in x, in ln R of the epoch, and in the fluid's softening.
_IN_SCALE, _IN_EPOCH, _IN_SOFTENING = 1.2, 6.0, 0.1
# In ln R: where the softening is read around a scale. A hole is larger than its window.
_OFFSETS = np.array([-0.4, 0.0, 0.3, 0.6, 0.9])
_OF_EPOCH = 1 + len(_OFFSETS)  # so many features, which come last
# In ln of their weight: places this far from a point's likeliest scale hardly matter to it.
_WING = 6.0


class Corrections(NamedTuple):
    """The processes' means. Their sum over each point's places is done, at every scale."""

    centres: Float[np.ndarray, "centre axis"]  # the points, in the unit cube
    inverse_lengths: Float[np.ndarray, "process output axis"]
    mean: Float[np.ndarray, " output"]
    constant: Float[np.ndarray, "output centre"]
    by_scale: Float[np.ndarray, "column centre scale"]
    by_epoch: Float[np.ndarray, "column centre near_epoch"]
    first_epoch: Float[np.ndarray, ""]  # the row of `EPOCHS` at which those start
    gamma: Float[np.ndarray, ""]

    def __call__(self, cube: Float[Array, " axis"], epoch: Scalar) -> tuple[Values, MassLaw]:
        """What to add to each of `ModelColumns`, and the mass law, at that `first_epoch`."""
        distances = (cube - self.centres) * self.inverse_lengths[:, :, None]
        nearness = jnp.exp(-jnp.sum(distances**2, axis=-1) / 2)
        constant = self.mean + jnp.sum(nearness[0] * self.constant, axis=1)
        by_scale = jnp.einsum("oc,ocs->os", nearness[1, :_COLUMNS], self.by_scale)
        columns = constant[:_COLUMNS, None] + by_scale
        if self.by_epoch.shape[-1]:
            by_epoch = jnp.einsum("oc,oce->oe", nearness[2, :_COLUMNS], self.by_epoch)
            scales = columns.shape[1]
            padded = jnp.pad(by_epoch, [(0, 0), (scales + 3,) * 2])
            columns += from_position(padded, epoch - self.first_epoch + scales + 3, scales)
        return columns, MassLaw.through(self.gamma, MASS_STEPS, *constant[_COLUMNS:])


def features(grids: Grids, cubes: np.ndarray, x: np.ndarray, epochs: np.ndarray) -> Features:
    """What the processes depend on. `epochs` is ln(R/Mpc)."""
    softening = np.interp(epochs[:, None] + _OFFSETS, universal.EPOCHS, grids.softening)
    return np.column_stack([cubes, x, epochs, softening])


class Data(NamedTuple):
    """Every place of every point."""

    point: np.ndarray  # its index
    features: Features
    differences: Float[np.ndarray, "datum column"]  # from the universal ones
    guessed: Float[np.ndarray, "datum threshold_mass"]
    depth: Float[np.ndarray, " datum"]  # see `Points.depths`

    @staticmethod
    def empty(axes: int) -> "Data":
        columns = (np.zeros((0, size)) for size in (axes + 1 + _OF_EPOCH, _COLUMNS, 2))
        return Data(np.zeros(0, int), *columns, np.zeros(0))  # type: ignore[call-arg]


def _terms(family: Box, size: float) -> list[Term]:
    own = np.full((len(_SHARES), 1 + _OF_EPOCH), np.inf)
    own[1, 0], own[2, 1], own[2, 2:] = _IN_SCALE, _IN_EPOCH, _IN_SOFTENING
    terms = []
    for share, along_k, lengths in zip(_SHARES, _ALONG_K, own, strict=True):
        across = np.select([family.reshapes, family.simulated], [_ACROSS, along_k], np.inf)
        terms.append(Term(share * size, np.append(across, lengths)))
    return terms if family.has_epochs else terms[:2]


def _noises(data: Data, column: int) -> list[Noise]:
    """How the places of a column scatter about the smooth correction."""
    size, scatter, tilt = _SIZES[column], _SCATTERS[column], _TILTS[column]
    guessed = data.guessed[:, int(ModelColumns._fields[column] == "log_mass")]
    same_point, weights = data.point[:, None] == data.point, np.exp(-data.depth)
    x = data.features[:, -1 - _OF_EPOCH]
    from_middle = x - (same_point @ (weights * x)) / (same_point @ weights)
    return [
        # A whole point's error is known, and must not be raised to explain what the fit misses.
        Noise(scatter**2 * same_point, spread=0.3),
        Noise((scatter / 2) ** 2 * np.eye(len(x))),
        Noise(np.diag((0.2 * size * guessed) ** 2)),
        # Where a model makes no holes, it need not be followed.
        Noise(np.diag((0.1 * size * np.minimum(data.depth / _WING, 1)) ** 2)),
        # Nor does x name a profile uniquely. That tilts and bends a point's correction about its
        # likeliest scale, but leaves its holes almost as they are.
        Noise(same_point * np.outer(from_middle, from_middle) * tilt**2),
        Noise(same_point * np.outer(from_middle, from_middle) ** 2 * (2 * tilt) ** 2),
    ]


def _fit_column(family: Box, data: Data, column: int) -> tuple[float, Process]:
    values, terms = data.differences[:, column], _terms(family, _SIZES[column])
    mean = float(np.median(values)) if len(values) else 0.0
    return mean, regression.fit(data.features, values - mean, terms, _noises(data, column))


def _fit_law(family: Box, cubes: np.ndarray, values: np.ndarray) -> tuple[float, Process]:
    """It has no scale, so its one process must follow the epochs across the box."""
    mean = float(np.median(values)) if len(values) else 0.0
    term = Term(_SIZES[-1], np.where(family.simulated, _ACROSS / 2, np.inf))
    return mean, regression.fit(
        cubes, values - mean, [term], [Noise(_SCATTERS[-1] ** 2 * np.eye(len(cubes)))]
    )


def _summed(process: Process, term: int, data: Data, count: int, at: Features) -> np.ndarray:
    """Each point's part of a term, without its factor across the box."""
    curves = np.zeros((count, len(at)))
    if term < len(process.terms):
        (size, lengths), own = process.terms[term], slice(-1 - _OF_EPOCH, None)
        parts = Term(size, lengths[own])(data.features[:, own], at)
        np.add.at(curves, data.point, process.weights[:, None] * parts)
    return curves


def fit(
    family: Box, grids: Grids, gamma: float, points: Points, data: Data
) -> tuple[Corrections, Process]:
    """Also the process of ln ν, whose uncertainty decides where to simulate next."""
    cubes, count = family.to_cube(points.parameters), len(points.status)
    laws = points.law - gamma * np.log(MASS_STEPS[[0, -1]] / MASS_STEPS[1])
    fits = [_fit_column(family, data, column) for column in range(_COLUMNS)]
    means, processes = zip(*fits, *(_fit_law(family, cubes, law) for law in laws.T), strict=True)

    inverse_lengths = np.zeros((len(_SHARES), len(processes), cubes.shape[1]))
    constant = np.zeros((len(processes), count))
    for output, process in enumerate(processes):
        for index, term in enumerate(process.terms):
            inverse_lengths[index, output] = 1 / term.lengths[: cubes.shape[1]]
        owners = data.point if output < _COLUMNS else np.arange(count)
        np.add.at(constant[output], owners, process.terms[0].size ** 2 * process.weights)

    near, epochs = np.zeros(len(universal.EPOCHS), bool), data.features[:, -_OF_EPOCH]
    if family.has_epochs and count:
        # No scale of a spectrum in the box lies further from the places than the grid is long.
        reach = np.ptp(grids.x)
        near = (epochs.min() - reach < universal.EPOCHS) & (epochs.max() + reach > universal.EPOCHS)
    on_grids = [
        features(grids, np.zeros((len(at), 0)), at, at) for at in (grids.x, universal.EPOCHS[near])
    ]
    by_scale, by_epoch = (
        np.array([_summed(process, term, data, count, at) for process in processes[:_COLUMNS]])
        for term, at in enumerate(on_grids, 1)
    )
    first_epoch = np.asarray(float(near.argmax()))
    corrections = Corrections(
        cubes, inverse_lengths, np.array(means), constant, by_scale, by_epoch, first_epoch,
        np.asarray(gamma),
    )  # fmt: skip
    return corrections, processes[0]
