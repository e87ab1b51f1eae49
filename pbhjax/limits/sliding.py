"""Collapse models for one spectrum at many places along k, from as few simulations as will do."""

from typing import Any, NamedTuple

import numpy as np

from pbhjax.analysis.simulations import Simulations
from pbhjax.counting import cautions, report, troughs, uncertainty
from pbhjax.counting.count import Table, count
from pbhjax.counting.method import Method, Sample
from pbhjax.counting.refinement import Estimate, Refinement
from pbhjax.counting.results import ScalingLaw
from pbhjax.counting.samples import Samples
from pbhjax.counting.tangent import UNCHECKED
from pbhjax.errors import Status, UnresolvedError
from pbhjax.fluids.constant_w import ConstantW
from pbhjax.limits.constraints import CLOSE, Constraints, Saturated

# With epochs, one profile is simulated every so many e-folds of k. A crossover is about 2 wide.
_SPACING = 0.5
# Within so many e-folds of a measured window, the others take that one.
_TRUSTED = 1.9
# Samples serve the spectrum at other k only if its holes have one scale, to within this deviation.
_ONE_SCALE = 0.45
# In ln f_PBH: what is lost by using the likeliest profile of each epoch for all of its scales.
_BORROWING_ERROR = 0.1
# Borrowing costs about 0.5% in the amplitude, and trusting 1% more. Each needs a tol of thrice
# that.
_LEAST_TOL_TO_BORROW, _LEAST_TOL_TO_TRUST = 0.015, 0.045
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
        self.tol, self.nu_squared = tol, _TYPICAL_NU**2
        # Simulations are as fine as for an abundance whose tol is five times as large.
        self.own = Refinement(Samples.begin(method, runs, law), 5 * tol)
        self.is_scale_free = isinstance(runs.fluid, ConstantW)
        self.table_error: float | None = None
        self.pool: list[Sample] = []  # in the unit of the spectrum as it was given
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

    def _refinement(self, shift: float) -> Refinement:
        if self.is_scale_free:
            return self.own
        runs = self.runs._replace(spectrum=self.runs.spectrum.shifted(np.exp(shift)))
        borrowed = [_moved(sample, shift) for sample in self.pool]
        refinement = Refinement(Samples.begin(self.method, runs, self.law), 5 * self.tol, borrowed)
        # ν may be off by half of `tol`, and a single sample takes a twentieth of that.
        refinement.threshold_tol = max(refinement.threshold_tol, self.tol / 40)
        return refinement

    def _keep(self, refinement: Refinement, shift: float) -> None:
        if self.pooling:
            self.pool = [_moved(sample, -shift) for sample in refinement.samples.simulated]

    def _table(self, refinement: Refinement, shift: float) -> Table:
        """Without a scale in the fluid, M goes as k⁻² and the number of holes as k³."""
        table, shift = refinement.table, shift * self.is_scale_free
        log_mass, log_volume = np.asarray(table.log_mass), np.asarray(table.log_volume)
        return table._replace(
            log_mass=log_mass - 2 * shift, log_volume=np.asarray(log_volume - 3 * shift)
        )

    def prepare(self, shifts: np.ndarray) -> None:
        """Simulate evenly along k, so that each point lies between samples and not beyond them."""
        if not self.pooling or self.law.threshold is not None:
            return
        steps = np.arange(np.floor(shifts.min() / _SPACING), np.ceil(shifts.max() / _SPACING) + 1)
        anchors = [a for a in _SPACING * steps if np.sum(np.abs(shifts - a) < _SPACING) > 1]
        measured_at = -np.inf
        for done, shift in enumerate(anchors):
            self.runs.say(f"epoch {done + 1} of {len(anchors)}")
            refinement = self._refinement(shift)
            refinement.trusting = self.tol >= _LEAST_TOL_TO_TRUST and shift - measured_at < _TRUSTED
            refinement.add_likeliest(refinement.table.log_variance_at(_TYPICAL_NU))
            new = [s for s in refinement.samples.simulated if s.x not in refinement.borrowed]
            if not refinement.trusting and new and new[0].window_error < UNCHECKED:
                measured_at = shift
            self._keep(refinement, shift)

    def _estimate(
        self, refinement: Refinement, table: Table, at: Saturated, which: int
    ) -> Estimate:
        """The error of ln(f_PBH/its limit) for one constraint, over the holes that it sees."""
        seen, steepness = self.constraints.as_seen(at, which)
        errors = uncertainty.errors(refinement.samples, table, refinement.guessed, seen)
        masses = {name: steepness * getattr(errors, name) for name in ("masses", "between_masses")}
        return Estimate(seen, errors._replace(**masses))

    def _most_in_doubt(self, refinement: Refinement, table: Table, at: Saturated) -> _Doubt:
        """Mostly the binding constraint. But another may see holes that are still only guessed."""
        estimate = self._estimate(refinement, table, at, at.binding)
        doubts = [_Doubt(estimate.errors.total, estimate)]
        for which in np.flatnonzero(at.ratios > -uncertainty.LARGEST_EXPONENT):
            if which != at.binding:
                estimate = self._estimate(refinement, table, at, which)
                doubts.append(_Doubt(at.ratios[which] + np.log1p(estimate.errors.total), estimate))
        return max(doubts, key=lambda doubt: doubt.excess)

    def point(self, shift: float) -> Point:
        """For the spectrum at e^shift times its wavenumbers."""
        refinement = self._refinement(shift)
        margin = CLOSE + _BORROWING_ERROR * bool(refinement.borrowed)
        latest: dict[str, Any] = {}

        def assess() -> tuple[Estimate, float] | None:
            table = self._table(refinement, shift)
            at = latest["at"] = self.constraints.saturate(self.method, table, self.nu_squared)
            if at is None:
                # That nothing binds must rest on simulations too.
                found = refinement.estimate(table.log_variance_at(_TYPICAL_NU))
                return None if refinement.is_usable else (found, refinement.tol)
            self.nu_squared = at.nu_squared
            excess, estimate = latest["doubt"] = self._most_in_doubt(refinement, table, at)
            allowed = (1 - self.for_troughs) * self.tol * at.slope - margin
            # The error may stay in the proportion that would bring the excess down to that.
            return estimate, allowed * (estimate.errors.total / excess if excess > 0 else 1.0)

        refinement.refine(assess)
        self._keep(refinement, shift)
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
