"""The default method: peaks, in position and in scale, of the field that a collapse itself feels.

x is ln R. At each scale the boundary between collapse and dispersal is replaced by its tangent
plane, ∫ ζ_k W_x(k) d ln k = 1, at the likeliest profile of that scale. The holes are then the
maxima above 1 of a Gaussian field in three positions and x, and Rice's formula counts them.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from pbhjax._types import Numbers, Scalar, Values
from pbhjax.analysis.simulations import Simulations
from pbhjax.counting import tangent, window_guess
from pbhjax.counting import window_basis as basis
from pbhjax.counting.field import Field, Universe
from pbhjax.counting.interpolation import interpolated
from pbhjax.counting.method import Method, Sample, SoFar, Statistics
from pbhjax.counting.model import ROWS, CollapseModel

# Beyond this kR a window is only the basis's ripple, which would scatter the peaks' size.
_FELT = np.exp(-((np.exp(basis.LOG_KR) / 22) ** 4))
# With the universal window. Simulated windows have more than 0.4, even at the pole of F.
_LEAST_CORRELATION = 0.1
_BLUR, _BASELINE = 0.14, 5  # see `_blurred`; the second is in rows
_NEIGHBOURHOOD = 1.2  # in x: samples further apart belong to different peaks of P
# Every scale is given this share of the largest variance, to keep ν finite.
_FLOOR = 1e-8


def _derivative(values: Values) -> Values:
    """By x, to fourth order."""
    padded = jnp.pad(values, [(2, 2)] + [(0, 0)] * (values.ndim - 1), "edge")
    return (8 * (padded[3:-1] - padded[1:-3]) - (padded[4:] - padded[:-4])) / (12 * basis.STEP)


def _positive(value: Values, softness: Values | float) -> Values:
    """A smooth max(value, 0)."""
    return (value + jnp.hypot(value, softness)) / 2


def _blurred(turn: Values, rise: Values) -> Values:
    """φ′², with a floor that keeps the scales of the maxima at least 0.14/ν apart.

    For a narrow spectrum all maxima have one scale, which no grid could hold. The count is
    written so that the floor spreads them, by about 0.03 in ln M, but keeps their number.
    """
    padded = jnp.pad(rise, _BASELINE, "edge")
    curvature = (padded[2 * _BASELINE :] - padded[: -2 * _BASELINE]) / (2 * _BASELINE * basis.STEP)
    return jnp.hypot(turn, (_BLUR * curvature) ** 2 + 1e-6)


def _makes_peaks(weights: basis.Band, coefficients: Numbers) -> Values:
    """1 at the scales whose plane stands for a peak of that size, and smoothly 0 at the others.

    Far from the power, a window sees only much longer modes. With a negative fnl its plane then
    even favours their troughs. No such profile collapses.
    """
    window, universal = coefficients @ basis.VALUES.T, basis.VALUES @ basis.UNIVERSAL
    own, usual, shared = (
        jnp.sum(weights * product, axis=1)
        for product in (window**2, universal**2, window * universal)
    )
    correlation = jnp.maximum(shared, 0.0) / jnp.sqrt(jnp.maximum(own * usual, 1e-30))
    power = (usual / (basis.LEAST_VARIANCE * usual.max())) ** 4
    likeness = (jnp.minimum(correlation, 1.0) / _LEAST_CORRELATION) ** 8
    return power / (1 + power) * likeness / (1 + likeness)


class Windows(Method):
    stride: ClassVar[int] = 2
    knows_slope: ClassVar[bool] = True
    guess_error: ClassVar[float] = 0.1

    def guess(self, field: Field, universe: Universe, threshold: Any) -> CollapseModel:
        windows = window_guess.windows(field, universe, self.x)
        return CollapseModel.guessed(np.zeros(ROWS), self.x, windows)

    def statistics(self, field: Field, universe: Universe, model: CollapseModel) -> Statistics:
        """With s = ⟨W²⟩ for the average ⟨·⟩ over P, and primes for d/dx:

            ν = 1/√s                      the threshold, in deviations
            rise = (ln ν)′
            turn = φ′² = ⟨W′²⟩/s - rise²  how fast the window turns in the space of profiles
            bend = ν″/ν - rise (ln φ′)′
            κ² = ⟨k² W²⟩/s                the inverse size of a peak

        A profile whose maximum lies at x leans from W toward W′, by tilt = rise/φ′. That costs
        ν² tilt² more, and such profiles cover a length (turn + bend)/φ′ of the collapse boundary
        for each ν dx. In both, `_blurred` stands in for a φ′² that is too small.
        """
        weights = basis.band(field, np.arange(ROWS))
        coefficients = model.window * _makes_peaks(weights, model.window)[:, None]
        window = coefficients @ basis.VALUES.T
        change = coefficients @ basis.SLOPES.T + _derivative(coefficients) @ basis.VALUES.T

        variance = jnp.sum(weights * window**2, axis=1)
        floor = _FLOOR * variance.max()
        variance = jnp.maximum(variance, 0.0) + floor

        def mean(values: Values) -> Values:
            return jnp.sum(weights * values, axis=1) / variance

        rise = -mean(window * change)
        turn = jnp.maximum(mean(change**2) - rise**2, 0.0)
        blurred = _blurred(turn, rise)
        bend = _derivative(rise) + rise**2 - rise * _derivative(jnp.log(blurred)) / 2
        # Where these are negative the field has no maximum in scale.
        lengths = (_positive(rate + bend, 0.02 * blurred) for rate in (turn, blurred))
        log_length = (sum(map(jnp.log, lengths)) - jnp.log(blurred)) / 2

        felt = jnp.maximum(mean(_FELT * window**2), 1e-3)
        squares = mean(_FELT * np.exp(2 * basis.LOG_KR) * window**2)
        log_kappa = jnp.log(jnp.maximum(squares, 1e-6) / felt) / 2 - self.x
        # A maximum away from the likeliest scale is made by longer or shorter waves than usual.
        sharper = _positive(1 + rise * _derivative(log_kappa) / blurred, 0.05)
        return {
            "log_nu": -jnp.log(variance) / 2,
            "tilt": rise / jnp.sqrt(blurred),
            # Blurring moves each maximum outward, so the profile to simulate there leans less.
            "profile_tilt": rise * jnp.sqrt(turn + 1e-12) / blurred,
            "log_length": log_length,
            "log_kappa": log_kappa + jnp.log(sharper),
        }

    def log_density(self, at: Statistics, excess: Values, log_variance: Scalar, map: Any) -> Values:
        """Peaks in space, times maxima in scale, times the Gaussian weight of their profile."""
        critical = jnp.exp(at["log_nu"] - log_variance / 2)[:, None]
        nu = critical * (1 + excess)
        in_space = jnp.maximum(nu**3 - 3 * nu, 1e-3) / (3**1.5 * 4 * np.pi**2)
        in_scale = nu / np.sqrt(2 * np.pi)
        exponent = nu**2 * (1 + at["tilt"][:, None] ** 2) / 2
        log_measure = (3 * at["log_kappa"] + at["log_length"])[:, None]
        return jnp.log(critical * in_space * in_scale) + log_measure - exponent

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
        changes = [s.window - basis.window_at(guess.window, s.x)[0] for s in samples]
        return guess.window + interpolated(nodes, changes, self.x)

    def settled(self, guess: CollapseModel, samples: tuple[Sample, ...]) -> tuple[Sample, ...]:
        """A profile at its threshold must just touch the planes, at whichever scale it peaks."""
        for _ in range(3):
            windows = self.windows(guess, samples)
            peaks = [sample.response.peak(windows, sample.x) for sample in samples]
            samples = tuple(
                sample._replace(window=sample.window / height, offset=offset)
                for sample, (offset, height) in zip(samples, peaks, strict=True)
            )
        return samples
