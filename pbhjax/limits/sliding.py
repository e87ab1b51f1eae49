"""Collapse models for one spectrum at many places along k, from as few simulations as will do."""

import contextlib
import itertools
from typing import Any, NamedTuple

import numpy as np

from pbhjax.analysis.simulations import OutOfTimeError, Simulations
from pbhjax.counting import cautions, report, troughs, uncertainty
from pbhjax.counting.count import Table, count
from pbhjax.counting.method import Method, Sample
from pbhjax.counting.refinement import Estimate, Refinement
from pbhjax.counting.results import ScalingLaw
from pbhjax.counting.samples import Samples
from pbhjax.counting.tangent import ROUGH
from pbhjax.errors import Status, UnresolvedError
from pbhjax.fluids.constant_w import ConstantW
from pbhjax.limits.constraints import CLOSE, Constraints, Saturated

# With epochs, one profile is simulated every so many e-folds of k, at this tol or above. The error
# between them goes as the cube of their distance. A crossover is about 2 wide.
_SPACING, _TOL_OF_SPACING = 1.0, 0.05
# Each gets a mass, and one in so many the three masses of a whole law.
_WITH_LAW = 4
# Samples serve the spectrum at other k only if its holes have one scale, to within this deviation.
_ONE_SCALE = 0.45
# In ln f_PBH: what is lost by using the likeliest profile of each epoch for all of its scales.
_BORROWING_ERROR = 0.1
# That is about 0.5% in the amplitude, so borrowing needs a tol of thrice as much.
_LEAST_TOL_TO_BORROW = 0.015
_TYPICAL_NU = 7.0


class Point(NamedTuple):
    """The limit at one k. Errors are in ln P."""

    at: Saturated | None  # None if there is no limit, or if it is unresolved
    log_factor: float = np.inf
    error: float = 0.0
    input_error: float = 0.0
    failure: UnresolvedError | Status | None = None


class _Doubt(NamedTuple):
    excess: float  # the most by which ln f_PBH may lie above what one constraint allows
    estimate: Estimate  # for the holes that this constraint sees


def _moved(sample: Sample, shift: float) -> Sample:
    """The same collapse, in the unit of a spectrum whose k are e^shift times as large."""
    holes = tuple(hole._replace(log_mass=hole.log_mass + 2 * shift) for hole in sample.holes)
    return sample._replace(x=sample.x + shift, radius=sample.radius + shift, holes=holes)


class Sliding:
    """`tol` is relative, in the amplitude."""

    def __init__(
        self, method: Method, runs: Simulations, law: ScalingLaw, constraints: Constraints,
        tol: float,
    ):  # fmt: skip
        self.method, self.runs, self.law, self.constraints = method, runs, law, constraints
        self.tol = tol
        # Simulations are as fine as for an abundance whose tol is five times as large.
        self.own = Refinement(Samples.begin(method, runs, law), 5 * tol)
        self.is_scale_free = isinstance(runs.fluid, ConstantW)
        self.is_anchored = False
        self.table_error: float | None = None
        may_pool = not self.is_scale_free and method.is_scale and tol >= _LEAST_TOL_TO_BORROW
        self.pooling = may_pool and self._has_one_scale()
        self.for_troughs = 0.0 if runs.spectrum._map._is_identity() else troughs.NEGLIGIBLE

    def _has_one_scale(self) -> bool:
        in_radiation = self.runs._replace(fluid=ConstantW())
        guess = Refinement(Samples.begin(self.method, in_radiation, self.law), 1.0)
        nu = np.exp(np.asarray(guess.table.statistics["log_nu"]))
        minima = (nu[1:-1] < nu[:-2]) & (nu[1:-1] <= nu[2:]) & (nu[1:-1] < 1.6 * nu.min())
        found = guess.estimate(guess.table.log_variance_at(_TYPICAL_NU)).found
        shares = np.exp(np.asarray(found.log_shares)).sum(axis=1)
        spread = np.sqrt(np.cov(found.x, aweights=shares, bias=True))
        return bool(minima.sum() == 1 and spread < _ONE_SCALE)

    def _refinement(self, shift: float, pool: list[Sample]) -> Refinement:
        if self.is_scale_free:
            return self.own
        runs = self.runs._replace(spectrum=self.runs.spectrum.shifted(np.exp(shift)))
        # The nearest come first, since the first whole law among them is the one that is used.
        centre = self.method.x[np.argmin(self.own.guessed.statistics["log_nu"])]
        borrowed = sorted((_moved(s, shift) for s in pool), key=lambda s: abs(s.x - centre))
        refinement = Refinement(Samples.begin(self.method, runs, self.law), 5 * self.tol, borrowed)
        # ν may be off by half of `tol`, and a sample errs by up to twice its own tolerance. The
        # lightest mass of a whole law needs a close threshold, though.
        if refinement.samples.with_holes:
            refinement.threshold_tol = self.tol / 16
        return refinement

    def _table(self, refinement: Refinement, shift: float) -> Table:
        """Without a scale in the fluid, M goes as k⁻² and the number of holes as k³."""
        table, shift = refinement.table, shift * self.is_scale_free
        log_mass, log_volume = np.asarray(table.log_mass), np.asarray(table.log_volume)
        return table._replace(
            log_mass=log_mass - 2 * shift, log_volume=np.asarray(log_volume - 3 * shift)
        )

    def _anchors(self, shifts: np.ndarray) -> list[Sample]:
        """Samples evenly along k, so that each point lies between them and not beyond them.

        Like all that are shared, they are in the unit of the spectrum as it was given.
        """
        if not self.pooling or self.law.threshold is not None:
            return []
        spacing = _SPACING * min(self.tol / _TOL_OF_SPACING, 1.0) ** (1 / 3)
        evenly = np.linspace(shifts.min(), shifts.max(), int(np.ptp(shifts) / spacing) + 2)
        # An epoch with a single point is better served by that point's own samples.
        anchors = [a for a in np.unique(evenly) if np.sum(np.abs(shifts - a) < spacing) > 1]
        done = itertools.count(1)

        def along(chain: list[float]) -> list[Sample]:
            pool: list[Sample] = []
            for shift in chain:
                with contextlib.suppress(UnresolvedError, OutOfTimeError):
                    pool.append(self._anchor(shift, pool))
                self.runs.say(f"{next(done)} of {len(anchors)} epochs")
            return pool

        # From both ends inward, so that two cores are busy.
        half = len(anchors) // 2
        found: list[Sample] = sum(self.runs.each(along, [anchors[:half], anchors[half:][::-1]]), [])
        return list(self.own.samples.having(found).simulated) if found else []

    def _anchor(self, shift: float, before: list[Sample]) -> Sample:
        """The likeliest profile of one epoch, starting from the windows of those before it."""
        refinement = self._refinement(shift, [s._replace(holes=()) for s in before[-2:]])
        whole_law = len(before) % _WITH_LAW == 0
        refinement.threshold_tol = min(self.tol / 16, ROUGH if whole_law else np.inf)
        sample = refinement.likeliest(refinement.table.log_variance_at(_TYPICAL_NU))
        if self.law.K is None or self.law.gamma is None:
            sample = refinement.samples.with_masses(sample, refinement.mass_tol, whole_law)
        return _moved(sample, -shift)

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
        pool, done = self._anchors(shifts), itertools.count(1)
        self.is_anchored = bool(pool)

        def along(chain: np.ndarray) -> list[Point]:
            """Each point starts from the samples and the ν² of the one before."""
            points, known, nu_squared = [], pool, _TYPICAL_NU**2
            for shift in map(float, chain):
                refinement = self._refinement(shift, known)
                point = self._refined(refinement, shift, nu_squared)
                known = [_moved(s, -shift) for s in refinement.samples.simulated if self.pooling]
                if refinement.borrowed and isinstance(point.failure, UnresolvedError):
                    # Borrowed samples cannot be improved, but the point's own can.
                    point = self._refined(self._refinement(shift, []), shift, nu_squared)
                points.append(point)
                nu_squared = point.at.nu_squared if point.at else nu_squared
                self.runs.say(f"{next(done)} of {len(shifts)} points")
            return points

        # Without a scale in the fluid, all points refine one model, and so cannot run at once.
        if self.is_scale_free or len(shifts) == 1:
            return along(shifts)
        return sum(self.runs.each(along, np.array_split(shifts, 2)), [])

    def _refined(self, refinement: Refinement, shift: float, nu_squared: float) -> Point:
        margin = CLOSE + _BORROWING_ERROR * bool(refinement.borrowed)
        latest: dict[str, Any] = {"nu_squared": nu_squared}

        def assess() -> tuple[Estimate, float] | None:
            table = self._table(refinement, shift)
            at = latest["at"] = self.constraints.saturate(self.method, table, latest["nu_squared"])
            if at is None:
                # That nothing binds must rest on simulations too.
                found = refinement.estimate(table.log_variance_at(_TYPICAL_NU))
                return None if refinement.is_usable else (found, refinement.tol)
            latest["nu_squared"] = at.nu_squared
            excess, estimate = latest["doubt"] = self._most_in_doubt(refinement, table, at)
            allowed = (1 - self.for_troughs) * self.tol * at.slope - margin
            # The error may stay in the proportion that would bring the excess down to that.
            return estimate, allowed * (estimate.errors.total / excess if excess > 0 else 1.0)

        refinement.refine(assess)
        if failure := refinement.obstacle():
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
                if self.is_scale_free
                else at.found
            )
            refinement.troughs = troughs.share(
                refinement, own, at.log_variance, self.for_troughs * self.tol * at.slope
            )
            error += np.log1p(refinement.troughs)
        failure: UnresolvedError | Status | None = None
        if not error <= self.tol * at.slope:
            late = refinement.out_of_time
            failure = Status.TIME_LIMIT if late else UnresolvedError(refinement.shortfall())
        of_input = uncertainty.input_error(samples, doubt.estimate.found)
        log_factor = at.log_variance - float(samples.field.log_variance)
        return Point(
            at,
            log_factor,
            error / at.slope,
            of_input / at.slope + self._of_table(refinement),
            failure,
        )

    def _of_table(self, refinement: Refinement) -> float:
        """What a table of P leaves open in ln of the amplitude. It hardly changes along k."""
        if self.table_error is None:
            samples, table = refinement.samples, refinement.table
            log_variance = table.log_variance_at(_TYPICAL_NU)
            found = count(self.method, table, log_variance)
            given = samples.runs.spectrum, samples.universe, samples.model().with_fitted(self.law)
            log_factor = np.asarray(log_variance - samples.field.log_variance)
            in_ln_f = report.table_error(self.method, *given, log_factor, found.ln_f)
            self.table_error = float(in_ln_f / found.slope)
        return self.table_error

    def cautions(self, shifts: np.ndarray, points: list[Point]) -> list[str]:
        """The warnings on the lowest and the highest k that have a limit."""
        field, texts = self.own.samples.field, []
        limited = [(shift, p.at) for shift, p in zip(shifts, points, strict=True) if p.at]
        for shift, at in [end(limited, key=lambda pair: pair[0]) for end in (min, max) if limited]:
            radius = np.exp(np.asarray(at.found.log_shares)).sum(axis=1) @ at.found.radius
            texts += cautions.about_the_epoch(self.runs, float(field.wavenumber(radius - shift)))
            texts += cautions.about_bubbles(field, at.log_variance, at.found.log_number - 3 * shift)
        return list(dict.fromkeys(texts))
