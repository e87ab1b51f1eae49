"""Collapse models for one spectrum at many places along k, from as few simulations as will do.

With a constant w, one model serves every place. A thermal history has *epochs* with different w.
Each place then has a model of its own, which borrows the samples that were simulated for the
others. A `shift` is the logarithm of the factor on the spectrum's wavenumbers.
"""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from pbhjax.errors import UnresolvedError
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.count.count import CountTable
from pbhjax.population.count.method import Method
from pbhjax.population.model.builder import Builder
from pbhjax.population.model.family import Sample
from pbhjax.population.model.simulations import OutOfTimeError, Simulations
from pbhjax.population.model.tangent import ROUGH

# With epochs, one profile is simulated every so many e-folds of k, at this tol or above. The error
# between them goes as the cube of their distance. A crossover is about 2 wide.
_SPACING, _TOL_OF_SPACING = 1.0, 0.05
# Each gets a mass, and one in so many the three masses that fix M above the threshold.
_WITH_LAW = 4
# Samples serve the spectrum at other k only if its holes have one scale, to within this deviation.
_ONE_SCALE = 0.45
# In ln f_PBH: what is lost by using the likeliest profile of each epoch for all of its scales.
BORROWING_ERROR = 0.1
# That is about 0.5% in the amplitude, so borrowing needs a tol of thrice as much.
_LEAST_TOL_TO_BORROW = 0.015
TYPICAL_NU = 7.0  # for f_PBH near 1


def _moved(sample: Sample, shift: float) -> Sample:
    """The same collapse, in the unit of a spectrum whose k are e^shift times as large."""
    holes = tuple(hole._replace(log_mass=hole.log_mass + 2 * shift) for hole in sample.holes)
    return sample._replace(x=sample.x + shift, radius=sample.radius + shift, holes=holes)


class Sharing:
    """`tol` is relative, in the amplitude."""

    def __init__(self, method: Method, runs: Simulations, law: ScalingLaw, tol: float):
        self.method, self.runs, self.law, self.tol = method, runs, law, tol
        # Simulations are as fine as for an abundance whose tol is five times as large.
        self.own = Builder(method, runs, law, 5 * tol)
        # ν may be off by half of `tol`, and a sample errs by up to twice its own tolerance.
        self.rough_tol = tol / 16
        self.is_scale_free = isinstance(runs.fluid, ConstantW)
        may_pool = not self.is_scale_free and method.is_scale and tol >= _LEAST_TOL_TO_BORROW
        self.pooling = may_pool and self._has_one_scale()

    def _has_one_scale(self) -> bool:
        in_radiation = self.runs._replace(fluid=ConstantW())
        guess = Builder(self.method, in_radiation, self.law, 1.0)
        nu = np.exp(np.asarray(guess.table.statistics["log_nu"]))
        minima = (nu[1:-1] < nu[:-2]) & (nu[1:-1] <= nu[2:]) & (nu[1:-1] < 1.6 * nu.min())
        found = guess.estimate(guess.table.log_variance_at(TYPICAL_NU)).found
        shares = np.exp(np.asarray(found.log_shares)).sum(axis=1)
        spread = np.sqrt(np.cov(found.x, aweights=shares, bias=True))
        return bool(minima.sum() == 1 and spread < _ONE_SCALE)

    def builder(
        self, shift: float, pool: list[Sample], threshold_tol: float | None = None
    ) -> Builder:
        if self.is_scale_free:
            return self.own
        runs = self.runs._replace(spectrum=self.runs.spectrum.shifted(np.exp(shift)))
        # The nearest come first, since the first whole law among them is the one that is used.
        centre = self.method.x[np.argmin(self.own.guessed.statistics["log_nu"])]
        borrowed = sorted((_moved(s, shift) for s in pool), key=lambda s: abs(s.x - centre))
        # The lightest mass of a whole law needs a close threshold, unless that law is borrowed.
        if threshold_tol is None and any(sample.holes for sample in borrowed):
            threshold_tol = self.rough_tol
        return Builder(
            self.method,
            runs,
            self.law,
            5 * self.tol,
            borrowed=borrowed,
            threshold_tol=threshold_tol,
        )

    def table(self, builder: Builder, shift: float) -> CountTable:
        """Without a scale in the fluid, M goes as k⁻² and the number of holes as k³."""
        table, shift = builder.table, shift * self.is_scale_free
        log_mass, log_volume = np.asarray(table.log_mass), np.asarray(table.log_volume)
        return table._replace(
            log_mass=log_mass - 2 * shift, log_volume=np.asarray(log_volume - 3 * shift)
        )

    def kept(self, builder: Builder, shift: float, older: Sequence[Sample] = ()) -> list[Sample]:
        """What the next point may borrow. Its samples replace `older` ones that lie near them."""
        own = [_moved(s, -shift) for s in builder.samples.simulated if self.pooling]
        return own + [s for s in older if all(abs(s.x - new.x) > _SPACING / 2 for new in own)]

    def anchors(self, shifts: np.ndarray) -> list[Sample]:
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
        whole_law = len(before) % _WITH_LAW == 0
        threshold_tol = min(self.rough_tol, ROUGH) if whole_law else self.rough_tol
        windows = [sample._replace(holes=()) for sample in before[-2:]]
        builder = self.builder(shift, windows, threshold_tol)
        sample = builder.likeliest(builder.table.log_variance_at(TYPICAL_NU))
        if self.law.K is None or self.law.gamma is None:
            sample = builder.samples.with_masses(sample, builder.mass_tol, whole_law)
        return _moved(sample, -shift)
