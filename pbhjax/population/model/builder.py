"""Which profiles to simulate: always where the error is largest, until it is small enough.

Abundances, limits and emulators all build their collapse model here, each with its `aims.py`.
"""

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pbhjax.errors import UnresolvedError
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.count.count import Census, CountTable, count, tabulate
from pbhjax.population.count.method import Method
from pbhjax.population.model import uncertainty
from pbhjax.population.model.family import Sample, SoFar
from pbhjax.population.model.samples import Samples
from pbhjax.population.model.simulations import OutOfTimeError, Simulations
from pbhjax.population.model.uncertainty import Errors

# Of the largest weight. A Gaussian falls to this at 1.7 deviations, where three samples do best.
_BULK = 0.22
# Scales within this of the least ln ν form a plateau, which gets a mass every so many e-folds.
_PLATEAU, _LONGEST_GAP = 0.02, 2.0
_MOST_STEPS, _MOST_FAILURES = 80, 4
# Samples nearer than this tell the same, and their noise would make a steep slope.
_NEAREST = 0.01
# None is asked for within this of another. That is the step of the tables.
_LEAST_GAP = 0.04
# A sample this near to another finds nothing new, and is noise if it moves ln f_PBH by so many
# errors.
_FAMILIAR, _SURPRISING = 0.1, 4.0
# That is tested where the likeliest holes have this significance, and f_PBH is large.
_TESTED_NU = 6.0
# A sample is simulated again, with so much less tolerance, at most twice.
_TIGHTER, _MOST_REPEATS = 4.0, 2
# No simulation lowers the error of masses that are continued. If the tolerance is less than the
# first factor above it, the rest is made only as small as the second says.
_ROOM, _BESIDE_LASTING = 1.2, 1.5


class Assessment(NamedTuple):
    """A count with the model so far, and what that model leaves open in it."""

    found: Census
    errors: Errors


# From the builder so far to the error that matters, and how large it may be; None if none does.
Aim = Callable[["Builder"], tuple[Assessment, float] | None]


class Builder:
    """The samples so far, and what has been tried."""

    def __init__(
        self, method: Method, runs: Simulations, law: ScalingLaw, tol: float, *,
        borrowed: Sequence[Sample] = (), threshold_tol: float | None = None,
    ):  # fmt: skip
        """`tol` is in ln f_PBH. `borrowed` samples were made for another spectrum, and stay so."""
        self.tol, self.began = tol, time.monotonic()
        # ln f_PBH moves by ν² ≈ 100 times a threshold's relative error, which gets tol/8.
        self.threshold_tol = threshold_tol or float(np.clip(tol / 800, 2e-6, 3e-4))
        self.mass_tol = min(0.3 * tol, 0.05)
        self.status, self.steps, say = "choosing the first profile", 0, runs.progress
        runs = runs._replace(progress=say and (lambda text: say(f"{self.status}; {text}")))
        self.samples = Samples.begin(method, runs, law)
        self.guessed = self.table = self._tabulated()
        if borrowed:
            self.samples = self.samples._replace(simulated=tuple(borrowed))
            self.table = self._tabulated()
        self.borrowed = {sample.x for sample in borrowed}
        self.tried: list[float] = []  # the x that samples were asked for, with or without success
        self.no_mass_at = set(self.borrowed)
        self.repeats: dict[tuple[str, float], int] = {}
        self.failures: list[UnresolvedError] = []
        self.out_of_time = False

    def _tabulated(self) -> CountTable:
        samples = self.samples
        model = samples.model().with_fitted(samples.law)
        return tabulate(samples.method, samples.field, samples.universe, model)

    def _keep(self, new: Any, old: Any = None) -> None:
        others = [sample for sample in self.samples.simulated if sample is not old]
        together = self.samples.having([*others, new])
        # Where a profile can collapse on two scales, the runs may give a normal that is neither's.
        if others and max(s.misfit for s in together.simulated) > together.family.guess_error:
            raise UnresolvedError("its simulated window contradicts those of its neighbours")
        self.samples = together
        self.table = self._tabulated()

    def _keep_unless_noise(self, new: Sample) -> None:
        before = self.samples, self.table
        if all(abs(new.x - old.x) > _FAMILIAR for old in self.samples.simulated):
            return self._keep(new)
        log_variance = self.table.log_variance_at(_TESTED_NU)
        found, errors = self.estimate(log_variance)
        self._keep(new)
        moved = abs(count(self.samples.method, self.table, log_variance).ln_f - found.ln_f)
        if moved > _SURPRISING * max(errors.total, self.tol):
            self.samples, self.table = before
            raise UnresolvedError("its simulated window contradicts those of its neighbours")

    def estimate(self, log_variance: Any) -> Assessment:
        """Its cells are the same at any k, so that samples are chosen alike and can be recalled."""
        found = count(self.samples.method, self.table, log_variance, least_f=np.inf)
        return Assessment(found, uncertainty.errors(self.samples, self.table, self.guessed, found))

    def _simulate(self, x: float, tol: float) -> Any:
        samples = self.samples
        nodes = [sample.x for sample in samples.simulated]
        so_far = SoFar(samples.model(), self.table.statistics, nodes)
        return samples.family.simulate(*samples.for_threshold(x), x, tol, so_far)

    def _add_threshold(self, x: np.ndarray, errors: np.ndarray) -> bool:
        taken = [*self.tried, *(sample.place for sample in self.samples.simulated)]
        free = np.abs(x[:, None] - taken).min(axis=1, initial=np.inf) > _LEAST_GAP
        if not np.any(free & (errors > 0.05 * errors.max())):
            return False
        self.tried.append(place := round(float(x[np.argmax(errors * free)]), 3))
        sample = self._simulate(place, self.threshold_tol)
        if all(abs(sample.x - other.x) > _NEAREST for other in self.samples.simulated):
            self._keep_unless_noise(sample)
        return True

    def _add_mass(self, x: np.ndarray, errors: np.ndarray) -> bool:
        """At a sample that has none, unless that is much further off than the masses so far."""
        worst, samples = x[np.argmax(errors)], self.samples
        free = [s for s in samples.simulated if not s.holes and s.x not in self.no_mass_at]
        nearest = min(free, key=lambda sample: abs(sample.place - worst), default=None)
        reach = min((abs(sample.place - worst) for sample in samples.with_holes), default=np.inf)
        if nearest is None or abs(nearest.place - worst) > 0.8 * reach:
            return self._add_threshold(x, errors)
        self.no_mass_at.add(nearest.x)
        self._keep(samples.with_masses(nearest, self.mass_tol, not samples.with_holes), nearest)
        return True

    def _worst(self, kind: str, among: Any, x: np.ndarray, errors: np.ndarray) -> tuple[Any, float]:
        """The sample with the most error around it, if it may be repeated; and how much tighter."""
        nearest = np.abs(x[:, None] - [sample.place for sample in among]).argmin(axis=1)
        sample = among[np.bincount(nearest, errors, len(among)).argmax()]
        repeats = self.repeats[kind, sample.x] = self.repeats.get((kind, sample.x), 0) + 1
        may = repeats <= _MOST_REPEATS and sample.x not in self.borrowed
        return sample if may else None, _TIGHTER**repeats

    def _tighten_threshold(self, x: np.ndarray, errors: np.ndarray) -> bool:
        old, tighter = self._worst("threshold", self.samples.simulated, x, errors)
        if old is None or self.samples.for_threshold(old.x)[0].least_tol:
            return False
        new = self._simulate(old.x, max(self.threshold_tol / tighter, 1e-6))
        if new.error < old.error and abs(new.x - old.x) < _NEAREST:
            masses: Any = {"holes": old.holes, "nearest_step": old.nearest_step}
            self._keep(new._replace(x=old.x, **masses), old)
        return True

    def _tighten_mass(self, x: np.ndarray, errors: np.ndarray) -> bool:
        old, tighter = self._worst("mass", self.samples.with_holes, x, errors)
        # A stiff fluid's masses err mostly by their continuation, which no tolerance lowers.
        if old is None or old.nearest_step:
            return False
        tol = self.mass_tol / tighter
        self._keep(self.samples.with_masses(old, tol, len(old.holes) > 1), old)
        return True

    def _improve(self, estimate: Assessment, allowed: float) -> bool:
        """Simulate against the largest cause of error that can still be lowered."""
        x, errors = np.asarray(estimate.found.x), estimate.errors
        # The far wings seem most in doubt, but a sample in the bulk of the holes settles them too.
        shares = np.exp(np.asarray(estimate.found.log_shares)).sum(axis=1)
        in_bulk = errors.between_thresholds * (shares > _BULK * shares.max())
        wanted = (
            in_bulk if in_bulk.sum() > max(allowed, self.tol) / 3 else errors.between_thresholds
        )
        # Without a mass there is no result at all, so a call that may run out of time secures one.
        is_due = self.samples.runs.deadline and self.samples.simulated and not self.is_usable
        for_masses = np.inf if is_due else 2 * errors.between_masses.sum()
        # New samples go first, since they also move the weight.
        actions = [
            (2 * errors.between_thresholds.sum(), self._add_threshold, wanted),
            (for_masses, self._add_mass, errors.between_masses),
            (errors.thresholds.sum(), self._tighten_threshold, errors.thresholds),
            (errors.masses.sum() / 2, self._tighten_mass, errors.masses),
        ]
        for urgency, action, part in sorted(actions, key=lambda action: -action[0]):
            try:
                if urgency > allowed / 20 and action(x, part):
                    return True
            except UnresolvedError as failure:
                self.failures.append(failure)
                # A first mass that has used up its effort would do so at any other scale too.
                samples = self.samples
                if action == self._add_mass and not samples.with_holes and samples.is_soft:
                    return False
                return len(self.failures) < _MOST_FAILURES and bool(samples.simulated)
        return False

    def _report(self, error: float, allowed: float) -> None:
        """Each step takes about a third off the error, and a first mass is always needed."""
        excess = np.fmin(error, 1.0) / max(allowed, self.tol / 100)
        left = max(1, int(np.ceil(np.log(excess) / np.log(1.5))))
        pace = (time.monotonic() - self.began) / max(self.steps, 1)
        seconds = f" ({left * pace:.0f} s)" if self.steps > 2 else ""
        reached = f"error {error:.2g}, to reach {allowed:.2g}" if self.steps > 1 else "starting"
        self.status = f"step {self.steps + 1}, about {left} left{seconds}: {reached}"

    def weigh_plateaus(self) -> None:
        """Their heavy end adds little to f_PBH, but is most of the mass function's range.

        A window's scale can drift from its x along a plateau, which only a simulated mass shows.
        """
        log_nu = np.asarray(self.table.statistics["log_nu"])
        for x in sorted(sample.x for sample in self.samples.simulated):
            samples = self.samples
            sample = next(each for each in samples.simulated if each.x == x)
            gap = min((abs(x - other.x) for other in samples.with_holes), default=0.0)
            if gap > _LONGEST_GAP and samples.guessed(log_nu, x) < log_nu.min() + _PLATEAU:
                with contextlib.suppress(UnresolvedError, OutOfTimeError):
                    self._keep(samples.with_masses(sample, self.mass_tol, False), sample)

    def likeliest(self, log_variance: Any) -> Sample:
        """A new sample where most holes form, which is not kept here."""
        found = count(self.samples.method, self.table, log_variance, least_f=np.inf)
        shares = np.exp(np.asarray(found.log_shares)).sum(axis=1)
        return self._simulate(round(float(found.x[shares.argmax()]), 3), self.threshold_tol)

    def meet(self, aim: Aim) -> None:
        """Simulate until the aim's error is within what it allows, or cannot be lowered."""
        while (assessed := aim(self)) and self.steps < _MOST_STEPS and not self.out_of_time:
            estimate, allowed = assessed
            error = estimate.errors.total + float(estimate.found.error)
            if self.samples.has_continued_masses:
                lasting = float(estimate.errors.masses.sum())
                allowed = allowed if _ROOM * lasting < allowed else _BESIDE_LASTING * lasting
            if error <= allowed and self.is_usable:
                return
            self._report(error, allowed)
            self.steps += 1
            try:
                if not self._improve(estimate, allowed if self.is_usable else 0.0):
                    return
            except OutOfTimeError:
                self.out_of_time = True

    @property
    def is_usable(self) -> bool:
        """Whether simulations stand behind all that is not fitted, however loose the tolerance."""
        law = self.samples.law
        fitted_masses = law.K is not None and law.gamma is not None
        simulated = bool(self.samples.simulated) and (
            fitted_masses or bool(self.samples.with_holes)
        )
        return simulated or law.is_complete
