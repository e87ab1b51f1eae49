"""The limit at each place along k: refine its collapse model until the error is small enough."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from pbhjax.abundances import causes, cautions, troughs, uncertainty
from pbhjax.abundances.refinement import Estimate, Refinement
from pbhjax.analysis.simulations import Simulations
from pbhjax.counting import report
from pbhjax.counting.count import Table, count
from pbhjax.counting.method import Method
from pbhjax.counting.results import ScalingLaw
from pbhjax.errors import Status, UnresolvedError
from pbhjax.limits.constraints import CLOSE, Constraints, Saturated
from pbhjax.limits.sharing import BORROWING_ERROR, TYPICAL_NU, Sharing

# With epochs, the points run in so many stretches of k. Fewer leave a core idle beside a hard one,
# and more repeat the samples at their ends.
_STRETCHES = 4


class Point(NamedTuple):
    """The limit at one k. Errors are in ln P."""

    at: Saturated | None  # None if there is no limit, or if it is unresolved
    log_factor: float = np.inf
    error: float = 0.0
    input_error: float = 0.0
    failure: UnresolvedError | Status | None = None
    is_only_rough: bool = False  # see `causes.is_only_rough`


class _Doubt(NamedTuple):
    excess: float  # the most by which ln f_PBH may lie above what one constraint allows
    estimate: Estimate  # for the holes that this constraint sees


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
        self.for_troughs = 0.0 if runs.spectrum._map._is_identity() else troughs.NEGLIGIBLE

    def _estimate(
        self, refinement: Refinement, table: Table, at: Saturated, which: int
    ) -> Estimate:
        """The error of ln(f_PBH/its limit) for one constraint, over the holes that it sees."""
        seen, steepness = self.constraints.as_seen(at, which)
        shared = bool(refinement.borrowed) and self.is_anchored
        errors = uncertainty.errors(refinement.samples, table, refinement.guessed, seen, shared)
        masses = {name: steepness * getattr(errors, name) for name in ("masses", "between_masses")}
        return Estimate(seen, errors._replace(**masses))

    def _most_in_doubt(self, refinement: Refinement, table: Table, at: Saturated) -> _Doubt:
        """Mostly the binding constraint. But another may see holes that are still only guessed."""
        estimate = self._estimate(refinement, table, at, at.binding)
        doubts = [_Doubt(estimate.errors.total, estimate)]
        for which in np.flatnonzero(at.ratios > -uncertainty.LARGEST_EXPONENT).tolist():
            if which != at.binding:
                estimate = self._estimate(refinement, table, at, which)
                doubts.append(_Doubt(at.ratios[which] + np.log1p(estimate.errors.total), estimate))
        return max(doubts, key=lambda doubt: doubt.excess)

    def points(self, shifts: np.ndarray) -> list[Point]:
        """For the spectrum at e^shift times its wavenumbers."""
        pool, done = self.sharing.anchors(shifts), itertools.count(1)
        self.is_anchored = bool(pool)

        def along(chain: np.ndarray) -> list[Point]:
            """Each point starts from the samples and the ν² of the one before."""
            points, known, nu_squared = [], pool, TYPICAL_NU**2
            for shift in map(float, chain):
                refinement = self.sharing.refinement(shift, known)
                point = self._refined(refinement, shift, nu_squared)
                known = self.sharing.kept(refinement, shift)
                if refinement.borrowed and isinstance(point.failure, UnresolvedError):
                    # Borrowed samples cannot be improved, but the point's own can.
                    refinement = self.sharing.refinement(shift, [])
                    point = self._refined(refinement, shift, nu_squared)
                    known = self.sharing.kept(refinement, shift, known)
                points.append(point)
                nu_squared = point.at.nu_squared if point.at else nu_squared
                self.runs.say(f"{next(done)} of {len(shifts)} points")
            return points

        # Without a scale in the fluid, all points refine one model, and so cannot run at once.
        if self.sharing.is_scale_free or len(shifts) == 1:
            return along(shifts)
        return sum(self.runs.each(along, np.array_split(shifts, _STRETCHES)), [])

    def _refined(self, refinement: Refinement, shift: float, nu_squared: float) -> Point:
        margin = CLOSE + BORROWING_ERROR * bool(refinement.borrowed)
        latest: dict[str, Any] = {"nu_squared": nu_squared}

        def assess() -> tuple[Estimate, float] | None:
            table = self.sharing.table(refinement, shift)
            at = latest["at"] = self.constraints.saturate(self.method, table, latest["nu_squared"])
            if at is None:
                # That nothing binds must rest on simulations too.
                found = refinement.estimate(table.log_variance_at(TYPICAL_NU))
                return None if refinement.is_usable else (found, refinement.tol)
            latest["nu_squared"] = at.nu_squared
            excess, estimate = latest["doubt"] = self._most_in_doubt(refinement, table, at)
            allowed = (1 - self.for_troughs) * self.tol * at.slope - margin
            # The error may stay in the proportion that would bring the excess down to that.
            return estimate, allowed * (estimate.errors.total / excess if excess > 0 else 1.0)

        refinement.refine(assess)
        if failure := causes.obstacle(refinement):
            return Point(None, np.nan, np.nan, np.nan, failure)
        if (at := latest["at"]) is None:
            return Point(None)
        return self._concluded(refinement, at, latest["doubt"], margin)

    def _concluded(
        self, refinement: Refinement, at: Saturated, doubt: _Doubt, margin: float
    ) -> Point:
        samples: Any = refinement.samples
        error = doubt.excess + float(at.found.error) + margin
        if self.for_troughs and self.law.threshold is None:
            own = (
                refinement.estimate(np.asarray(at.log_variance)).found
                if self.sharing.is_scale_free
                else at.found
            )
            refinement.troughs = troughs.share(
                refinement, own, at.log_variance, self.for_troughs * self.tol * at.slope
            )
            error += np.log1p(refinement.troughs)
        failure: UnresolvedError | Status | None = None
        if not error <= self.tol * at.slope:
            late = refinement.out_of_time
            failure = Status.TIME_LIMIT if late else UnresolvedError(causes.shortfall(refinement))
        of_input = uncertainty.input_error(samples, doubt.estimate.found)
        log_factor = at.log_variance - float(samples.field.log_variance)
        return Point(
            at,
            log_factor,
            error / at.slope,
            of_input / at.slope + self._of_table(refinement),
            failure,
            causes.is_only_rough(refinement) and not refinement.out_of_time,
        )

    def _of_table(self, refinement: Refinement) -> float:
        """What a table of P leaves open in ln of the amplitude. It hardly changes along k."""
        if self.table_error is None:
            samples, table = refinement.samples, refinement.table
            log_variance = table.log_variance_at(TYPICAL_NU)
            found = count(self.method, table, log_variance)
            given = samples.runs.spectrum, samples.universe, samples.model().with_fitted(self.law)
            log_factor = np.asarray(log_variance - samples.field.log_variance)
            in_ln_f = report.table_error(self.method, *given, log_factor, found.ln_f)
            self.table_error = float(in_ln_f / found.slope)
        return self.table_error

    def cautions(self, shifts: np.ndarray, points: list[Point]) -> list[str]:
        """The warnings on the lowest and the highest k that have a limit."""
        field, texts = self.sharing.own.samples.field, []
        limited = [(shift, p.at) for shift, p in zip(shifts, points, strict=True) if p.at]
        for shift, at in [end(limited, key=lambda pair: pair[0]) for end in (min, max) if limited]:
            radius = np.exp(np.asarray(at.found.log_shares)).sum(axis=1) @ at.found.radius
            texts += cautions.about_the_epoch(self.runs, float(field.wavenumber(radius - shift)))
            texts += cautions.about_bubbles(field, at.log_variance, at.found.log_number - 3 * shift)
        return list(dict.fromkeys(texts))
