"""One point of an emulator's box: a full abundance, and the collapse model behind it."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from pbhjax._jax.compile import Compiled
from pbhjax.errors import UnresolvedError
from pbhjax.population import cautions
from pbhjax.population.count import report
from pbhjax.population.count.amplitude import log_variance_for
from pbhjax.population.count.collapse_model import MASS_STEPS, ScalingLaw
from pbhjax.population.count.count import Census, count
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.emulator.universal import ModelColumns
from pbhjax.population.model import aims, causes, troughs, uncertainty
from pbhjax.population.model.builder import Builder
from pbhjax.population.model.interpolation import ignorance
from pbhjax.population.model.samples import Samples
from pbhjax.population.model.simulations import OutOfTimeError, Simulations

PENDING = -1
# Each point is counted at the amplitudes that give these f_PBH.
LN_F = np.log([1.0, 1e-5, 1e-10])
# Its model is kept at the scales whose weight is within exp(-_DEPTH) of the largest. Within one
# population they lie from _NEAREST to the first of _FURTHEST apart, or the second in a crossover.
_DEPTH, _NEAREST, _FURTHEST = 6.0, 0.16, (0.8, 0.3)
_PLACES = 48
_METHOD, _moments = Windows(), Compiled(Windows.moments)


class Points(NamedTuple):
    """What the simulations gave. A point with fewer places is filled up with NaN."""

    parameters: Float[np.ndarray, "point axis"]
    status: Int[np.ndarray, " point"]  # a `Status`, or `PENDING`
    miss: Float[np.ndarray, " point"]  # of the emulator before it had this point, in ln f_PBH
    mass_miss: Float[np.ndarray, " point"]  # the same in ln of the mean mass
    error: Float[np.ndarray, " point"]  # the full abundance's own
    input_error: Float[np.ndarray, " point"]
    log_variance: Float[np.ndarray, "point abundance"]  # for each of `LN_F`
    log_mean_mass: Float[np.ndarray, "point abundance"]
    nu_squared: Float[np.ndarray, " point"]  # at the last of them
    x: Float[np.ndarray, "point place"]
    columns: Float[np.ndarray, "point place column"]  # those of `ModelColumns`
    # From 0 where the model's threshold, or its mass, was simulated to 1 where it is only guessed.
    guessed: Float[np.ndarray, "point place threshold_mass"]
    law: Float[np.ndarray, "point light_heavy"]  # at the outer `MASS_STEPS`, less the middle one

    @staticmethod
    def pending(parameters: np.ndarray) -> "Points":
        size = len(parameters)
        shapes: list[Any] = [(), (), (), (), LN_F.shape, LN_F.shape, (), (_PLACES,)]
        shapes += [(_PLACES, 4), (_PLACES, 2), (2,)]
        blanks = (np.full((size, *shape), np.nan) for shape in shapes)
        return Points(parameters, np.full(size, PENDING), *blanks)

    def depths(self, index: int) -> np.ndarray:
        """About how far ln of each place's share in f_PBH lies below the largest, at f_PBH = 1."""
        known = np.isfinite(self.x[index])
        log_nu, log_turn, log_kappa, log_mass = self.columns[index, known].T
        tilt = np.gradient(log_nu, self.x[index, known], edge_order=2) * np.exp(-log_turn / 2)
        nu_squared = np.exp(2 * log_nu - self.log_variance[index, 0])
        # The peaks in a volume, times their mass, times the Gaussian tail; see `count/rice.py`.
        log_share = 3 * log_kappa + log_mass - nu_squared * (1 + tilt**2) / 2
        return log_share.max() - log_share

    def select(self, which: Any) -> "Points":
        return Points(*(field[which] for field in self))

    def joined(self, other: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(self, other, strict=True)))

    def having(self, index: int, values: dict[str, Any]) -> "Points":
        changed = Points(*map(np.copy, self))
        for name in values.keys() & set(self._fields):
            getattr(changed, name)[index] = values[name]
        return changed


def _places(samples: Samples, counts: list[Census]) -> np.ndarray:
    """Even steps through each population of holes, and the simulated scales far from those."""
    wanted = []
    for found in counts:
        shares = np.exp(np.asarray(found.log_shares)).sum(axis=1)
        wanted.append(np.asarray(found.x)[shares > np.exp(-_DEPTH) * shares.max()])
    x, furthest = np.sort(np.concatenate(wanted)), _FURTHEST[samples.has_crossover]
    places: list[float] = []
    for population in np.split(x, np.flatnonzero(np.diff(x) > 2 * _NEAREST) + 1):
        width, middle = np.ptp(population), population[[0, -1]].mean()
        step = np.clip(width / 4, _NEAREST, furthest)
        on_each_side = max(round(width / step / 2), 1)
        places += [*(middle + step * np.arange(-on_each_side, on_each_side + 1))]
    for sample in samples.simulated:
        if np.abs(sample.place - np.array(places)).min() > furthest:
            places.append(sample.place)
    return np.sort(places)[:: -(-len(places) // _PLACES)]


def _model(builder: Builder, x: np.ndarray) -> dict[str, np.ndarray]:
    from scipy.interpolate import CubicSpline

    samples, table = builder.samples, builder.table
    moments = _moments(_METHOD, samples.field, samples.model())
    light, middle, heavy = np.asarray(table.law(MASS_STEPS))
    columns = np.transpose(ModelColumns.of(moments, np.asarray(table.log_mass) + middle))
    length = uncertainty.guess_length(samples)
    guessed = [
        ignorance([sample.place for sample in samples.simulated], x, length, tangent=True),
        ignorance([sample.place for sample in samples.with_holes], x, length),
    ]
    at_places = {
        "x": x,
        "columns": CubicSpline(samples.method.x, columns)(x),
        "guessed": np.stack(guessed, axis=1),
    }
    filled = {
        name: np.concatenate([value, np.full((_PLACES - len(x), *value.shape[1:]), np.nan)])
        for name, value in at_places.items()
    }
    return filled | {"law": np.array([light, heavy]) - middle}


def _refined(runs: Simulations, tol: float) -> Builder:
    """For the least and the largest of `LN_F`."""
    builder = Builder(_METHOD, runs, ScalingLaw(), tol)
    for ln_f in LN_F[[-1, 0]]:
        builder.meet(aims.at_variance(partial(log_variance_for, _METHOD, ln_f=ln_f)))
    if builder.is_usable:
        builder.weigh_plateaus()
    if builder.out_of_time:
        raise OutOfTimeError
    if isinstance(failure := causes.obstacle(builder), UnresolvedError):
        raise failure
    return builder


def _errors(builder: Builder, variances: np.ndarray, tol: float) -> tuple[float, float]:
    """The full abundance's largest `error` at these amplitudes, and its `input_error`."""
    samples = builder.samples
    counts, errors = zip(*(builder.estimate(np.asarray(v)) for v in variances), strict=True)
    # The troughs matter most, beside the peaks, at one end of the amplitudes.
    left_out = max(
        troughs.uncounted(builder, counts[end], float(variances[end]), troughs.NEGLIGIBLE * tol)
        for end in (0, -1)
    )
    error = max(part.total + float(found.error) for found, part in zip(counts, errors, strict=True))
    if not (error := error + np.log1p(left_out.share)) <= tol:
        if builder.out_of_time or left_out.out_of_time:
            raise OutOfTimeError
        raise UnresolvedError(causes.shortfall(builder, left_out))
    rarest, log_factor = counts[-1], np.asarray(variances[-1] - samples.field.log_variance)
    of_table = report.table_error(
        _METHOD, samples.runs.spectrum, samples.universe, samples.model(), log_factor, rarest.ln_f
    )
    return error, float(of_table) + uncertainty.input_error(samples, rarest)


def simulate(runs: Simulations, tol: float) -> dict[str, Any]:
    """Fields of `Points`, and any `cautions`. It aims at half of `tol`, and raises beyond it."""
    builder = _refined(runs, tol / 2)
    samples, table = builder.samples, builder.table
    variances = np.array([log_variance_for(_METHOD, table, ln_f) for ln_f in LN_F])
    if not np.isfinite(variances).all():
        raise UnresolvedError("no amplitude of this spectrum gives f_PBH = 1")
    counts = [count(_METHOD, table, jnp.asarray(variance)) for variance in variances]
    error, input_error = _errors(builder, variances, tol)
    values = report.described(counts[:1], samples.field, samples.universe, [])
    values["factor"] = np.exp(variances[0] - np.asarray(samples.field.log_variance))
    return _model(builder, _places(samples, counts)) | {
        "error": error,
        "input_error": input_error,
        "log_variance": variances,
        "log_mean_mass": np.array([found.log_mean_mass for found in counts]),
        "nu_squared": np.exp(2 * np.min(table.statistics["log_nu"]) - variances[-1]),
        "cautions": cautions.about(runs, samples.field, counts[0], values),
    }
