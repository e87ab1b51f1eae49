"""What simulations add to the plane, at any point of the box and any scale.

Each correction is the sum of three Gaussian processes. All depend on the point of the box. The
second also depends on the scale relative to the spectrum, and the third on the scale's epoch. The
third is why neighbours in k_peak, whose holes form in the same epochs, inform each other.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Numbers, Scalar, Values
from pbhjax.counting.model import MASS_STEPS, MassLaw
from pbhjax.emulation import plane, regression
from pbhjax.emulation.family import Family
from pbhjax.emulation.plane import Columns
from pbhjax.emulation.points import Points
from pbhjax.emulation.regression import Features, Process, Term

# Of each of `Columns`, and of the law at a light and a heavy hole: how large a correction usually
# is, and how much the simulations of one point scatter. The fit adjusts both.
_SIZES = 0.05, 0.3, 0.1, 0.4, 0.05, 0.05
_SCATTERS = 1e-4, 0.02, 0.005, 0.01, 0.01, 0.01
_COLUMNS = len(Columns._fields)
# For each process: its share of that size, and its usual length in the unit cube, in the relative
# scale and in the epoch. A crossover's correction changes within an e-fold.
_PROCESSES = (1.0, 0.8, np.inf, np.inf), (0.3, 0.8, 1.5, np.inf), (0.2, 1.5, np.inf, 0.6)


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
        """What to add to each of `Columns`, and the mass law. `epoch` is `plane.first_epoch`."""
        distances = (cube - self.centres) * self.inverse_lengths[:, :, None]
        nearness = jnp.exp(-jnp.sum(distances**2, axis=-1) / 2)
        constant = self.mean + jnp.sum(nearness[0] * self.constant, axis=1)
        by_scale = jnp.einsum("oc,ocs->os", nearness[1, :_COLUMNS], self.by_scale)
        columns = constant[:_COLUMNS, None] + by_scale
        if self.by_epoch.shape[-1]:
            by_epoch = jnp.einsum("oc,oce->oe", nearness[2, :_COLUMNS], self.by_epoch)
            scales = columns.shape[1]
            padded = jnp.pad(by_epoch, [(0, 0), (scales + 3,) * 2])
            columns += plane.from_row(padded, epoch - self.first_epoch + scales + 3, scales)
        return columns, mass_law(self.gamma, *constant[_COLUMNS:])


def mass_law(gamma: Numbers, light: Values, heavy: Values) -> MassLaw:
    """The one whose correction to critical scaling is `light`, 0 and `heavy` at `MASS_STEPS`."""
    first, middle, last = powers = MASS_STEPS**gamma
    below, above = light / (first - middle), heavy / (last - middle)
    bend = (above - below) / (last - first)
    slope = below - bend * (first + middle)
    level = -jnp.log(middle) - middle * (slope + bend * middle)
    return MassLaw(gamma, jnp.stack([bend, slope, level]), powers[-1])


class Data(NamedTuple):
    """Every place of every point."""

    point: np.ndarray  # its index
    features: Features  # the point in the unit cube, x, and ln(R/Mpc)
    differences: Float[np.ndarray, "datum column"]  # from the plane
    guessed: Float[np.ndarray, "datum threshold_mass"]

    @staticmethod
    def empty(axes: int) -> "Data":
        return Data(np.zeros(0, int), *(np.zeros((0, size)) for size in (axes + 2, _COLUMNS, 2)))


def _terms(family: Family, size: float) -> list[Term]:
    across = np.where(family.simulated, 1.0, np.inf)
    return [
        Term(share * size, np.append(length * across, of_scales))
        for share, length, *of_scales in _PROCESSES[: 2 + int(family.has_epochs)]
    ]


def _fit_column(family: Family, data: Data, column: int) -> tuple[float, Process]:
    """Its noise is an error of a whole point, of each place, and of places that were guessed."""
    values, size, scatter = data.differences[:, column], _SIZES[column], _SCATTERS[column]
    guessed = data.guessed[:, int(Columns._fields[column] == "log_mass")]
    noises = [
        scatter**2 * (data.point[:, None] == data.point),
        (scatter / 2) ** 2 * np.eye(len(values)),
        np.diag((0.2 * size * guessed) ** 2),
    ]
    mean = float(np.median(values)) if len(values) else 0.0
    return mean, regression.fit(data.features, values - mean, _terms(family, size), noises)


def _fit_law(family: Family, cubes: np.ndarray, values: np.ndarray) -> tuple[float, Process]:
    mean = float(np.median(values)) if len(values) else 0.0
    features, noise = np.pad(cubes, [(0, 0), (0, 2)]), _SCATTERS[-1] ** 2 * np.eye(len(values))
    return mean, regression.fit(features, values - mean, _terms(family, _SIZES[-1])[:1], [noise])


def _summed(process: Process, data: Data, term: int, count: int, grid: np.ndarray) -> np.ndarray:
    """Each point's part of the second or third term, along a grid of that term's own feature."""
    curves = np.zeros((count, len(grid)))
    if len(grid):
        size, lengths = process.terms[term]
        distances = (grid - data.features[:, term - 3, None]) / lengths[term - 3]
        np.add.at(
            curves, data.point, size**2 * process.weights[:, None] * np.exp(-(distances**2) / 2)
        )
    return curves


def fit(
    family: Family, x: np.ndarray, gamma: float, points: Points, data: Data
) -> tuple[Corrections, Process]:
    """Also the process of ln ν, whose uncertainty decides where to simulate next."""
    cubes, count = family.to_cube(points.parameters, np), len(points.status)
    laws = points.law - gamma * np.log(MASS_STEPS[[0, -1]] / MASS_STEPS[1])
    fits = [_fit_column(family, data, column) for column in range(_COLUMNS)]
    means, processes = zip(*fits, *(_fit_law(family, cubes, law) for law in laws.T), strict=True)

    inverse_lengths = np.zeros((len(_PROCESSES), len(processes), cubes.shape[1]))
    constant = np.zeros((len(processes), count))
    for output, process in enumerate(processes):
        for index, term in enumerate(process.terms):
            inverse_lengths[index, output] = 1 / term.lengths[:-2]
        owners = data.point if output < _COLUMNS else np.arange(count)
        np.add.at(constant[output], owners, process.terms[0].size ** 2 * process.weights)

    near = np.zeros(len(plane.EPOCHS), bool)
    if family.has_epochs and count:
        # Four lengths beyond the last place, the third term has died out.
        reach = 4 * max(process.terms[2].lengths[-1] for process in processes[:_COLUMNS])
        epochs = data.features[:, -1]
        near = (plane.EPOCHS > epochs.min() - reach) & (plane.EPOCHS < epochs.max() + reach)
    by_scale, by_epoch = (
        np.array([_summed(process, data, term, count, grid) for process in processes[:_COLUMNS]])
        for term, grid in ((1, x), (2, plane.EPOCHS[near]))
    )
    first_epoch = np.asarray(float(near.argmax()))
    corrections = Corrections(
        cubes, inverse_lengths, np.array(means), constant, by_scale, by_epoch, first_epoch,
        np.asarray(gamma),
    )  # fmt: skip
    return corrections, processes[0]
