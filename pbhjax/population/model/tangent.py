"""The tangent plane of the collapse boundary at one scale, by simulation.

The guessed window gives a likeliest profile. Its simulated threshold is a point on the boundary,
and one run along each of a few directions gives the boundary's normal there. That normal is the
true window. If it points to another profile, the steps are repeated with that one.

Profiles and windows are both vectors of coefficients of `window_basis.functions`. Their inner
product is the average over the spectrum, so a profile's norm is its ν at unit variance.
"""

import contextlib
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import Compiled
from pbhjax._jax.types import Scalar, Values
from pbhjax.errors import InputError, UnresolvedError
from pbhjax.population.count import window_basis as basis
from pbhjax.population.count.collapse_model import ROWS
from pbhjax.population.count.field import Field
from pbhjax.population.count.window_basis import Window
from pbhjax.population.descent import optima
from pbhjax.population.model.family import LOOSEST_TOL, Sample
from pbhjax.population.model.lifts import Neighbourhood
from pbhjax.population.model.simulations import Measured, Simulations
from pbhjax.profiles.spectra.filtered import Filter

_REACH = 25  # rows on each side of a sample, in which its own scale is sought
_NEAR = basis.STEP * np.arange(-_REACH, _REACH + 1)
# A profile is moved sideways by this share. With less, the ripple of the adaptive grid shows.
_NUDGE = 0.02
# Directions with less than this share of the largest variance's root are not tried. Up to
# _DOUBTFUL they are believed only in part, or noise would bend the window where P is small.
_LEAST, _DOUBTFUL = 3e-3, 1e-2
_MOST_ROUNDS = 5
# The secant at most doubles a step, or takes back 0.8 of the last. Beyond that it follows noise.
_SECANT_WEIGHTS = -1.0, 0.8
# Beyond this tolerance in ν, thresholds are sought only to the second, in μ_c, on coarser grids.
# With a looser search, its bracket would not be small beside the clearance of `lifts.py`.
ROUGH, _ROUGH_SEARCH = 2e-3, 8e-4
# In ν: the most that the guessed window has been seen to lose where its distance was right.
_UNCHECKED = 3e-3
# In ν. Normals that keep scattering by more, or 0.06 radians, mostly show the ripple of the grid.
_NOISY = 2e-3
# In ν. A first guess is off by up to 0.07. A normal that says more has a stray run among its own,
# and would lead to profiles that take minutes and spoil their neighbours.
_IMPLAUSIBLE = 0.12
# Within this tilt a sample is its population's likeliest profile, which the full descent can find.
_CENTRAL = 0.08
_LARGEST_TILT = 0.5
# A profile that peaks further than this from the scale it was made for is assigned to its own.
_ASTRAY = 0.04
# In radians: about how far the normals of well-resolved neighbours scatter.
_ANGLE_NOISE = 0.01


class Start(NamedTuple):
    x: float
    tilt: float  # of the likeliest profile at x, from its window toward those of larger scales
    windows: np.ndarray  # the guess, for every row
    alone: bool  # whether no other sample lies near
    finer: bool = False  # whether to skip the coarsest grid in measuring the normal


@Compiled
def _bands(field: Field, shape: Filter | None, x: Scalar) -> Values:
    """The `window_basis.band` of the spectrum, or of a profile, at the scales `_NEAR` x."""
    weights = field.weights if shape is None else shape(field.log_k, field.weights)
    row = jnp.clip(jnp.round(x / basis.STEP), _REACH - ROWS // 2, ROWS // 2 - _REACH - 1)
    moved = field._replace(log_k=field.log_k + x - row * basis.STEP, weights=weights)
    return basis.band(moved, ROWS // 2 + row.astype(int) + np.arange(-_REACH, _REACH + 1))


class Response(NamedTuple):
    """∫ ζ_k function(kR) d ln k of one profile, at the scales `_NEAR` its own."""

    values: np.ndarray

    @staticmethod
    def of(field: Field, shape: Filter, mu: float, x: float) -> "Response":
        return Response(mu * np.asarray(_bands(field, shape, np.asarray(x))) @ basis.VALUES)

    def heights(self, windows: np.ndarray, x: float) -> Any:
        """The profile's height in each window, as a function of the distance from x."""
        from scipy.interpolate import CubicSpline

        near = basis.window_at(windows, x + _NEAR)[0]
        return CubicSpline(_NEAR, np.sum(self.values * near, axis=1))

    def peak(self, windows: np.ndarray, x: float) -> tuple[float, float]:
        """How far from x the profile comes closest to collapse, and its height there."""
        curve = self.heights(windows, x)
        candidates = np.append(curve.derivative().roots(extrapolate=False), _NEAR[[0, -1]])
        best = candidates[np.argmax(curve(candidates))]
        return float(best), float(curve(best))


class _Scale:
    """The inner product at one x, and the guessed window there."""

    def __init__(self, field: Field, x: float, windows: np.ndarray):
        self.x, weights = x, np.asarray(_bands(field, None, np.asarray(x)))[_REACH]
        self.gram = basis.VALUES.T @ (weights[:, None] * basis.VALUES)
        self.centre = weights @ basis.VALUES  # a profile's ζ_G(0) is this times its vector
        self.window, self.drift = basis.window_at(windows, x)

    def dot(self, one: np.ndarray, other: np.ndarray) -> Any:
        return one @ self.gram @ other

    def frame(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit normal, and its derivative by x."""
        norm = np.sqrt(self.dot(window, window))
        normal, change = window / norm, (basis.fit() @ basis.SLOPES @ window + self.drift) / norm
        return normal, change - self.dot(normal, change) * normal

    def likeliest(self, window: np.ndarray, tilt: float) -> np.ndarray:
        """A profile along the normal, but for a `tilt` toward the window of larger scales."""
        normal, turning = self.frame(window)
        return normal + tilt * turning / np.sqrt(self.dot(turning, turning) + 1e-6)

    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal profiles, and how far a measurement along each is to be believed."""
        variances, axes = np.linalg.eigh(self.gram)
        kept = variances > _LEAST**2 * variances[-1]
        axes = axes * np.sign(np.arange(1, len(axes) + 1) @ axes)  # the same signs in every call
        trust = variances[kept] / (variances[kept] + _DOUBTFUL**2 * variances[-1])
        return (axes[:, kept] / np.sqrt(variances[kept])).T, trust

    def window_to_keep(
        self, normal: np.ndarray, guess: np.ndarray, alone: bool
    ) -> tuple[np.ndarray, tuple[float, float]]:
        """The window to keep at this x for a measured normal, and its `Sample.allowed_offsets`.

        Between neighbours, project out ∂W/∂ln R, which their thresholds fix. Where the boundary is
        nearly flat, noise along it would make the planes of nearby scales cross, and the same holes
        would count twice.
        """
        window, turning = normal, self.frame(guess)[1]
        squared_rate = self.dot(turning, turning) + 1e-6
        if not alone:
            window = normal - turning * self.dot(turning, normal - guess) / squared_rate
        rate = np.sqrt(squared_rate)
        angle = self.dot(turning, normal - window) / (rate * np.sqrt(self.dot(guess, guess)))
        return window, (float((angle - _ANGLE_NOISE) / rate), float((angle + _ANGLE_NOISE) / rate))

    def across(self, vector: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Its part outside of all that a window's dilations span."""
        span = np.array(self.frame(window))
        inner = self.dot(span, span.T) + 1e-6 * np.eye(2)
        return vector - np.linalg.solve(inner, self.dot(span, vector)) @ span

    def misalignment(self, point: np.ndarray, window: np.ndarray) -> float:
        """Half the squared angle between a point and that span."""
        rest = self.across(point, window)
        return float(self.dot(rest, rest) / self.dot(point, point) / 2)

    def step(self, miss: np.ndarray, last_miss: np.ndarray, last_step: np.ndarray) -> np.ndarray:
        """Of the window, toward where it would not miss the measured one (Anderson's secant).

        Where the boundary is strongly curved, steps by the miss itself swing to and fro for ever.
        """
        change = self.across(miss - last_miss, self.window)
        weight = self.dot(change, miss) / (self.dot(change, change) + 1e-30)
        return miss - np.clip(weight, *_SECANT_WEIGHTS) * (
            self.across(last_step, self.window) + change
        )


def _on_boundary(
    runs: Simulations, field: Field, at: _Scale, tilt: float, tol: float, tables: str
) -> tuple[Window, Measured]:
    """The profile that the window at this scale makes likeliest, and its threshold."""
    profile = at.likeliest(at.window, tilt)
    guess = (at.centre @ profile) / at.dot(at.window, profile)
    if not guess > 0:
        raise UnresolvedError("the likeliest profile at this scale has no peak at its centre")
    # A search that starts too near a pole of F gives up.
    guess = min(guess, 0.98 / max(float(field.map.inverse_poles()[1]), 1e-9))
    shape = Window(np.asarray(at.x), profile)
    absolute_tol = _ROUGH_SEARCH if tol > ROUGH else min(tol * guess, LOOSEST_TOL)
    return shape, runs.threshold(shape.dilated(-field.log_mean_k), absolute_tol, guess, tables)


def _with_measured_window(
    runs: Simulations, field: Field, at: _Scale, point: np.ndarray, found: Measured, start: Start,
    sample: Sample,
) -> Sample | None:  # fmt: skip
    """With the normal at its point of the boundary; None if no grid can tell."""
    through = at.window / at.dot(at.window, point)  # the guessed plane, moved through the point
    (directions, trust), size = at.directions(), _NUDGE * np.sqrt(at.dot(point, point))
    in_plane = directions - np.outer(at.dot(directions, through), point)
    beside = Neighbourhood(runs, field, at.x, at.centre, point, found)
    if (lifts := beside.lifts(size * in_plane, start.finer)) is None:
        return None
    normal = through + (trust * lifts / size) @ directions
    window, offsets = at.window_to_keep(normal, through, start.alone)
    disbelieved = np.sum(((1 - trust) * lifts / _NUDGE) ** 2) / 2
    error = at.misalignment(point, window) + disbelieved
    if error > _IMPLAUSIBLE and not start.finer:
        return _with_measured_window(
            runs, field, at, point, found, start._replace(finer=True), sample
        )
    if error > _IMPLAUSIBLE:
        return None
    return sample._replace(
        window=window / at.dot(window, point), window_error=error, allowed_offsets=offsets
    )


def _checked(runs: Simulations, field: Field, start: Start, tol: float) -> Sample:
    """Threshold and normal in turn, until they agree or stop getting closer."""
    windows, tilt = start.windows, float(np.clip(start.tilt, -_LARGEST_TILT, _LARGEST_TILT))
    at = _Scale(field, start.x, windows)
    rounds: list[Sample] = []
    miss = step = np.zeros(len(at.window))
    for _ in range(_MOST_ROUNDS):
        # The rounds' profiles are so alike that the fluid's table leaves the same open in each.
        shape, found = _on_boundary(runs, field, at, tilt, tol, "none" if rounds else "fluid")
        found = found._replace(input_error=rounds[0].input_error) if rounds else found
        point = np.asarray(shape.coefficients) * found.value / (at.centre @ shape.coefficients)
        offset = Response.of(field, shape, found.value, at.x).peak(windows, at.x)[0]
        if abs(offset) > _ASTRAY:
            point = basis.fit() @ basis.functions(basis.LOG_KR - offset) @ point
            at = _Scale(field, at.x + offset, windows)

        # Without a normal, the guess's direction is taken to be as wrong as its distance was.
        height = at.dot(at.window, point)
        error = abs(height - 1) + _UNCHECKED
        guessed = Sample(at.x, shape, *found[:3], window=at.window / height, window_error=error)
        measured = None
        if error >= 2 * tol:
            measured = _with_measured_window(runs, field, at, point, found, start, guessed)
            if rounds and not measured:  # that error holds for the first window only
                break
        rounds.append(measured or guessed)
        error = rounds[-1].window_error
        # The second round may be worse than the first, and still shows the secant the way.
        is_stuck = len(rounds) > 2 and error > min(s.window_error for s in rounds)
        if not measured or error < 2 * tol or is_stuck:
            break
        last_miss, miss = miss, measured.window - at.window
        step = at.step(miss, last_miss, step) if len(rounds) > 1 else miss
        windows = windows + step
        at = _Scale(field, at.x, windows)
    return min(rounds, key=lambda sample: sample.error)


def _descended(
    runs: Simulations, field: Field, x: float, windows: np.ndarray, tol: float
) -> Sample:
    """By the full descent. At an optimum the window is parallel to the profile's own ζ_G,k/P(k)."""
    origin = float(field.log_mean_k)
    best = optima.find(runs, 4 * tol, near=x - origin)[0]
    shape = best.shape.dilated(origin)
    x += Response.of(field, shape, best.mu_c.value, x).peak(windows, x)[0]
    at, response = _Scale(field, x, windows), Response.of(field, shape, best.mu_c.value, x)
    overlaps = response.values[_REACH]
    through, (directions, trust) = at.window / (at.window @ overlaps), at.directions()
    change = directions @ overlaps / best.nu**2 - at.dot(directions, through)
    window, offsets = at.window_to_keep(
        through + (trust * change) @ directions, through, alone=True
    )
    miss = abs(best.nu * np.sqrt(at.dot(window, window)) / (window @ overlaps) - 1)
    sample = Sample(x, shape, *best.mu_c[:3], window=window, window_error=best.error + miss)
    return sample._replace(allowed_offsets=offsets)


def find(runs: Simulations, field: Field, start: Start, tol: float) -> Sample:
    """The likeliest profile of one scale, at its threshold, and its window."""
    x, windows, central = start.x, start.windows, start.alone and abs(start.tilt) < _CENTRAL
    try:
        sample = _checked(runs, field, start, tol)
    except (UnresolvedError, InputError) as failure:
        if not central:
            raise UnresolvedError(str(failure), getattr(failure, "result", None)) from None
        return _descended(runs, field, x, windows, tol)
    if central and sample.error > 8 * tol:
        with contextlib.suppress(UnresolvedError):
            return min(sample, _descended(runs, field, x, windows, tol), key=lambda s: s.error)
    if not central and sample.window_error > max(8 * tol, _NOISY):
        with contextlib.suppress(UnresolvedError, InputError):
            again = _checked(runs, field, start._replace(finer=True), tol)
            return min(sample, again, key=lambda s: s.error)
    return sample
