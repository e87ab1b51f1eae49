"""The limit at each place along k: refine its collapse model until the error is small enough."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from pbhjax.errors import Status, UnresolvedError
from pbhjax.population import cautions
from pbhjax.population.count import report
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.count.count import CountTable, count
from pbhjax.population.count.method import Method
from pbhjax.population.limits.constraints import CLOSE, Constraints, Saturated
from pbhjax.population.limits.sharing import BORROWING_ERROR, TYPICAL_NU, Sharing
from pbhjax.population.model import causes, troughs, uncertainty
from pbhjax.population.model.builder import Assessment, Builder
from pbhjax.population.model.simulations import Simulations
from pbhjax.population.model.troughs import Uncounted

# With epochs, the points run in so many stretches of k. Fewer leave a core idle beside a hard one,
# and more repeat the samples at their ends.
_STRETCHES = 4


class LimitAt(NamedTuple):
    """The limit at one k. Errors are in ln P."""

    at: Saturated | None  # None if there is no limit, or if it is unresolved
    log_factor: float = np.inf
    error: float = 0.0
    input_error: float = 0.0
    failure: UnresolvedError | Status | None = None
    is_only_rough: bool = False  # see `causes.is_only_rough`


class _Doubt(NamedTuple):
    excess: float  # the most by which ln f_PBH may lie above what one constraint allows
    estimate: Assessment  # for the holes that this constraint sees


class Sliding:
    """`tol` is relative, in the amplitude."""

    def __init__(
        self, method: Method, runs: Simulations, law: ScalingLaw, constraints: Constraints,
        tol: float,
    ):  # fmt: skip
        self.method, self.runs, self.law, self.constraints = method, runs, law, constraints
        self.tol, self.sharing = tol, Sharing(method, runs, law, tol)
        self.is_anchored = False
        self.table_error: float | None = None
        # The share of the error that is set aside for troughs that collapse, and are not counted.
        self.for_troughs = 0.0 if runs.spectrum.gaussian_map.is_identity() else troughs.NEGLIGIBLE

    def _estimate(
        self, builder: Builder, table: CountTable, at: Saturated, which: int
    ) -> Assessment:
        """The error of ln(f_PBH/its limit) for one constraint, over the holes that it sees."""
        seen, steepness = self.constraints.as_seen(at, which)
        shared = bool(builder.borrowed) and self.is_anchored
        errors = uncertainty.errors(builder.samples, table, builder.guessed, seen, shared)
        masses = {name: steepness * getattr(errors, name) for name in ("masses", "between_masses")}
        return Assessment(seen, errors._replace(**masses))

    def _most_in_doubt(self, builder: Builder, table: CountTable, at: Saturated) -> _Doubt:
        """Mostly the binding constraint. But another may see holes that are still only guessed."""
        estimate = self._estimate(builder, table, at, at.binding)
        doubts = [_Doubt(estimate.errors.total, estimate)]
        for which in np.flatnonzero(at.ratios > -uncertainty.LARGEST_EXPONENT).tolist():
            if which != at.binding:
                estimate = self._estimate(builder, table, at, which)
                doubts.append(_Doubt(at.ratios[which] + np.log1p(estimate.errors.total), estimate))
        return max(doubts, key=lambda doubt: doubt.excess)

    def points(self, shifts: np.ndarray) -> list[LimitAt]:
        """For the spectrum at e^shift times its wavenumbers."""
        pool, done = self.sharing.anchors(shifts), itertools.count(1)
        self.is_anchored = bool(pool)

        def along(chain: np.ndarray) -> list[LimitAt]:
            """Each point starts from the samples and the ν² of the one before."""
            points, known, nu_squared = [], pool, TYPICAL_NU**2
            for shift in map(float, chain):
                builder = self.sharing.builder(shift, known)
                point = self._refined(builder, shift, nu_squared)
                known = self.sharing.kept(builder, shift)
                if builder.borrowed and isinstance(point.failure, UnresolvedError):
                    # Borrowed samples cannot be improved, but the point's own can.
                    builder = self.sharing.builder(shift, [])
                    point = self._refined(builder, shift, nu_squared)
                    known = self.sharing.kept(builder, shift, known)
                points.append(point)
                nu_squared = point.at.nu_squared if point.at else nu_squared
                self.runs.say(f"{next(done)} of {len(shifts)} points")
            return points

        # Without a scale in the fluid, all points refine one model, and so cannot run at once.
        if self.sharing.is_scale_free or len(shifts) == 1:
            return along(shifts)
        return sum(self.runs.each(along, np.array_split(shifts, _STRETCHES)), [])

    def _refined(self, builder: Builder, shift: float, nu_squared: float) -> LimitAt:
        margin = CLOSE + BORROWING_ERROR * bool(builder.borrowed)
        latest: dict[str, Any] = {"nu_squared": nu_squared}

        def within_tol(builder: Builder) -> tuple[Assessment, float] | None:
            table = self.sharing.table(builder, shift)
            at = latest["at"] = self.constraints.saturate(self.method, table, latest["nu_squared"])
            if at is None:
                # That nothing binds must rest on simulations too.
                found = builder.estimate(table.log_variance_at(TYPICAL_NU))
                return None if builder.is_usable else (found, builder.tol)
            latest["nu_squared"] = at.nu_squared
            excess, estimate = latest["doubt"] = self._most_in_doubt(builder, table, at)
            allowed = (1 - self.for_troughs) * self.tol * at.slope - margin
            # The error may stay in the proportion that would bring the excess down to that.
            return estimate, allowed * (estimate.errors.total / excess if excess > 0 else 1.0)

        builder.meet(within_tol)
        if failure := causes.obstacle(builder):
            return LimitAt(None, np.nan, np.nan, np.nan, failure)
        if (at := latest["at"]) is None:
            return LimitAt(None)
        return self._concluded(builder, at, latest["doubt"], margin)

    def _concluded(self, builder: Builder, at: Saturated, doubt: _Doubt, margin: float) -> LimitAt:
        samples: Any = builder.samples
        error = doubt.excess + float(at.found.error) + margin
        left_out = Uncounted()
        if self.for_troughs and self.law.threshold is None:
            own = (
                builder.estimate(np.asarray(at.log_variance)).found
                if self.sharing.is_scale_free
                else at.found
            )
            left_out = troughs.uncounted(
                builder, own, at.log_variance, self.for_troughs * self.tol * at.slope
            )
            error += np.log1p(left_out.share)
        late = builder.out_of_time or left_out.out_of_time
        failure: UnresolvedError | Status | None = None
        if not error <= self.tol * at.slope:
            failure = (
                Status.TIME_LIMIT if late else UnresolvedError(causes.shortfall(builder, left_out))
            )
        of_input = uncertainty.input_error(samples, doubt.estimate.found)
        log_factor = at.log_variance - float(samples.field.log_variance)
        return LimitAt(
            at,
            log_factor,
            error / at.slope,
            of_input / at.slope + self._of_table(builder),
            failure,
            causes.is_only_rough(builder, left_out) and not late,
        )

    def _of_table(self, builder: Builder) -> float:
        """What a table of P leaves open in ln of the amplitude. It hardly changes along k."""
        if self.table_error is None:
            samples, table = builder.samples, builder.table
            log_variance = table.log_variance_at(TYPICAL_NU)
            found = count(self.method, table, log_variance)
            given = samples.runs.spectrum, samples.universe, samples.model().with_fitted(self.law)
            log_factor = np.asarray(log_variance - samples.field.log_variance)
            in_ln_f = report.table_error(self.method, *given, log_factor, found.ln_f)
            self.table_error = float(in_ln_f / found.slope)
        return self.table_error

    def cautions(self, shifts: np.ndarray, points: list[LimitAt]) -> list[str]:
        """The warnings on the lowest and the highest k that have a limit."""
        field, texts = self.sharing.own.samples.field, []
        limited = [(shift, p.at) for shift, p in zip(shifts, points, strict=True) if p.at]
        for shift, at in [end(limited, key=lambda pair: pair[0]) for end in (min, max) if limited]:
            radius = np.exp(np.asarray(at.found.log_shares)).sum(axis=1) @ at.found.radius
            texts += cautions.about_the_epoch(self.runs, float(field.wavenumber(radius - shift)))
            texts += cautions.about_bubbles(field, at.log_variance, at.found.log_number - 3 * shift)
        return list(dict.fromkeys(texts))
