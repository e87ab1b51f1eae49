"""What simulating a method's profiles takes, and what one such simulation gives."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pbhjax.population.count.collapse_model import CollapseModel
from pbhjax.population.count.field import Field
from pbhjax.population.count.method import Statistics
from pbhjax.population.model.simulations import Simulations
from pbhjax.profiles.spectra.filtered import Filter

# In μ_c. A looser search would start on a coarser grid, and so compile another time loop.
LOOSEST_TOL = 1.9e-4


class Hole(NamedTuple):
    """A simulated mass, at μ = μ_c (1 + step)."""

    step: float
    excess: float  # t/t_c - 1 there, for the method's amplitude t: μ, or the compaction g
    log_mass: float  # ln(r_m² M/M_H), which stays smooth where r_m jumps
    error: float


class Sample(NamedTuple):
    """One profile of the family, at its simulated threshold. Its errors are relative."""

    x: float
    shape: Filter  # in the unit of `Field`
    mu_c: float
    threshold_error: float
    input_error: float
    threshold: float = np.nan  # ln t_c. With ln r_m below, it is a row of `CollapseModel`
    radius: float = np.nan
    holes: tuple[Hole, ...] = ()
    nearest_step: float = 0.0  # that was simulated, if its lighter holes were not: see `stiff.py`
    # The default method's own: the tangent plane, and how far ν may lie below that plane's.
    window: Any = None
    window_error: float = 0.0
    response: Any = None  # see `tangent.Response`
    offset: float = 0.0  # from x to the scale at which the profile peaks
    # The least and the largest offset at which the windows point along its measured normal.
    allowed_offsets: tuple[float, float] = (-np.inf, np.inf)
    misfit: float = 0.0  # how far the nearest of those planes misses it, relatively

    @property
    def error(self) -> float:
        return self.threshold_error + self.window_error

    @property
    def place(self) -> float:
        """The x that its hole belongs to. Its window is kept at `x`, which is next to that."""
        return self.x + self.offset


class SoFar(NamedTuple):
    """What the earlier samples have made of the model. It may serve to choose the next profile."""

    model: CollapseModel
    statistics: Statistics
    nodes: list[float]


class ProfileFamily(ABC):
    """The profiles that a `Method` counts, one for each x. See `families.py`."""

    guess_error: ClassVar[float]  # by which the method's guessed threshold may be off, relatively
    knows_slope: ClassVar[bool] = False  # whether a sample also tells how ν changes with x
    reads_rows: ClassVar[bool] = True  # whether its `input_error` covers a table of P

    @abstractmethod
    def simulate(
        self, runs: Simulations, field: Field, x: float, tol: float, so_far: SoFar | None = None
    ) -> Sample:
        """The profile at x, with its threshold to `tol`. Thresholds are of order 1."""

    def at_threshold(
        self, runs: Simulations, field: Field, x: float, shape: Filter, tol: float
    ) -> Sample:
        """For a shape that is known beforehand."""
        found = runs.threshold(shape.dilated(-field.log_mean_k), min(0.8 * tol, LOOSEST_TOL))
        return self.describe(runs, field, Sample(x, shape, *found[:3]))

    def describe(self, runs: Simulations, field: Field, sample: Sample) -> Sample:
        """With the `threshold` and `radius` that follow from its shape and μ_c."""
        r_m = runs.radius(sample.shape.dilated(-field.log_mean_k), sample.mu_c)
        radius = float(np.log(r_m) + np.asarray(field.log_mean_k))
        return sample._replace(threshold=float(np.log(sample.mu_c)), radius=radius)

    def excess(self, field: Field, sample: Sample, step: float) -> float:
        """t/t_c - 1 at μ = μ_c (1 + step)."""
        return step

    def windows(self, guess: CollapseModel, samples: tuple[Sample, ...]) -> Any:
        """The model's column of windows."""
        return guess.window

    def settled(self, guess: CollapseModel, samples: tuple[Sample, ...]) -> tuple[Sample, ...]:
        """The samples, made consistent with each other."""
        return samples
