"""The profiles of each method, and how their simulated thresholds enter its collapse model."""

from typing import Any, ClassVar

import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.types import Scalar
from pbhjax.population.count.collapse_model import CollapseModel
from pbhjax.population.count.compaction import Compaction
from pbhjax.population.count.field import Field
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.count.method import Method
from pbhjax.population.count.peaks import Curvature, Peaks
from pbhjax.population.count.window_basis import window_at
from pbhjax.population.model import tangent
from pbhjax.population.model.family import ProfileFamily, Sample, SoFar
from pbhjax.population.model.interpolation import interpolated
from pbhjax.population.model.simulations import Simulations
from pbhjax.profiles.spectra import modes
from pbhjax.profiles.spectra.filtered import Gaussians
from pbhjax.profiles.spectra.smoothing import smoothed

_NEIGHBOURHOOD = 1.2  # in x: samples further apart belong to different peaks of P
# Samples that lie well apart have 1. Below this, a fit would magnify their noise more than 3 times.
_LEAST_LEVERAGE = 0.3


def _factors(nodes: np.ndarray, places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """On the windows at the nodes, to bring each profile's height at its place to 1.

    Its *height* is its largest overlap with any window, and its *place* the x of that window. A
    profile at its threshold must have the height 1.

    Two profiles may peak at nearly one place. Only a ripple between their nodes could fit both,
    and the count would take that for more maxima. Such combinations are left alone.
    """
    leverage = interpolated(nodes, np.eye(len(nodes)), places)
    left, strengths, right = np.linalg.svd(leverage)
    gains = (strengths > _LEAST_LEVERAGE) / np.maximum(strengths, _LEAST_LEVERAGE)
    return np.exp(-right.T @ (gains * (left.T @ np.log(heights))))


def _misfit(sample: Sample, windows: np.ndarray) -> float:
    """Large if the windows, by bending wrongly between samples, touch a profile in the wrong place.

    The right place is the scale whose window is the profile's measured normal.
    """
    heights = sample.response.heights(windows, sample.x)
    peak, allowed = heights([sample.offset, np.clip(sample.offset, *sample.allowed_offsets)])
    return float(abs(peak - 1) + abs(peak - allowed))


class LikeliestProfiles(ProfileFamily):
    """The default method's: the likeliest profile of each scale, with its window."""

    guess_error: ClassVar[float] = 0.1
    knows_slope: ClassVar[bool] = True
    reads_rows: ClassVar[bool] = False

    def __init__(self, method: Windows):
        self.x = method.x

    def simulate(
        self, runs: Simulations, field: Field, x: float, tol: float, so_far: SoFar | None = None
    ) -> Sample:
        assert so_far is not None
        tilt = float(np.interp(x, self.x, so_far.statistics["profile_tilt"]))
        alone = all(not 0 < abs(x - node) < _NEIGHBOURHOOD for node in so_far.nodes)
        start = tangent.Start(x, tilt, np.asarray(so_far.model.window), alone)
        return self.describe(runs, field, tangent.find(runs, field, start, tol))

    def describe(self, runs: Simulations, field: Field, sample: Sample) -> Sample:
        response = tangent.Response.of(field, sample.shape, sample.mu_c, sample.x)
        return super().describe(runs, field, sample._replace(response=response))

    def windows(self, guess: CollapseModel, samples: tuple[Sample, ...]) -> Any:
        nodes = [sample.x for sample in samples]
        changes = np.array([s.window for s in samples]) - window_at(guess.window, nodes)[0]
        return guess.window + interpolated(nodes, changes, self.x)

    def settled(self, guess: CollapseModel, samples: tuple[Sample, ...]) -> tuple[Sample, ...]:
        """A profile at its threshold must just touch the planes, at whichever scale it peaks."""
        nodes = np.array([sample.x for sample in samples])
        for _ in range(3):
            windows = self.windows(guess, samples)
            offsets, heights = np.transpose([s.response.peak(windows, s.x) for s in samples])
            factors = _factors(nodes, nodes + offsets, heights)
            samples = tuple(
                sample._replace(window=sample.window * factor, offset=float(offset))
                for sample, factor, offset in zip(samples, factors, offsets, strict=True)
            )
        windows = self.windows(guess, samples)
        return tuple(sample._replace(misfit=_misfit(sample, windows)) for sample in samples)


class MeanPeaks(ProfileFamily):
    """Peak theory's: the mean profile of the peaks with each curvature."""

    guess_error: ClassVar[float] = 0.3

    def simulate(
        self, runs: Simulations, field: Field, x: float, tol: float, so_far: SoFar | None = None
    ) -> Sample:
        return self.at_threshold(runs, field, x, Curvature(np.asarray(x)), tol)


@quickly_compiled
def _peak(field: Field, shape: Gaussians, mu: Scalar, smoothing: str) -> tuple[Scalar, Scalar]:
    """A profile's g at its innermost high peak, and ln R there."""
    centre = -shape.log_radii[0]
    sums = mu * smoothed(field.log_k, shape(field.log_k, field.weights), smoothing, centre)
    gain = field.map.slope(field.map.short_of_pole(sums[1], 1e-6))
    height, place = modes.innermost_peak(sums[0] * gain)
    return height, modes.LOG_RADII[0] + place - centre


class SmoothedPeaks(ProfileFamily):
    """The compaction's: the mean peak on each scale, whose threshold is told by its g."""

    guess_error: ClassVar[float] = 0.15

    def __init__(self, method: Compaction):
        self.smoothing = method.smoothing

    def simulate(
        self, runs: Simulations, field: Field, x: float, tol: float, so_far: SoFar | None = None
    ) -> Sample:
        return self.at_threshold(runs, field, x, Gaussians(np.array([x]), np.ones(1)), tol)

    def describe(self, runs: Simulations, field: Field, sample: Sample) -> Sample:
        sample = super().describe(runs, field, sample)
        g, peak = _peak(field, sample.shape, np.asarray(sample.mu_c), self.smoothing)
        # Masses are in M_H at r_m, which is not where a window finds the peak.
        radius = sample.x + sample.radius - float(peak)
        return sample._replace(threshold=float(np.log(g)), radius=radius)

    def excess(self, field: Field, sample: Sample, step: float) -> float:
        g = _peak(field, sample.shape, np.asarray(sample.mu_c * (1 + step)), self.smoothing)[0]
        return float(g) / np.exp(sample.threshold) - 1


def family_of(method: Method) -> ProfileFamily:
    match method:
        case Windows():
            return LikeliestProfiles(method)
        case Peaks():
            return MeanPeaks()
        case Compaction():
            return SmoothedPeaks(method)
    raise TypeError(f"{type(method).__name__} has no family of profiles")
