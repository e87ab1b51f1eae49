"""A guessed collapse model, and the simulated samples that correct it."""

import contextlib
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from pbhjax._jax.types import Numbers
from pbhjax.errors import UnresolvedError
from pbhjax.population.count.collapse_model import MASS_STEPS, CollapseModel, MassLaw, ScalingLaw
from pbhjax.population.count.field import Field, Universe, log_softening
from pbhjax.population.count.method import Method
from pbhjax.population.model import cores, stiff, valleys
from pbhjax.population.model.cores import Cores
from pbhjax.population.model.families import family_of
from pbhjax.population.model.family import Hole, ProfileFamily, Sample
from pbhjax.population.model.interpolation import interpolated
from pbhjax.population.model.simulations import Effort, Simulations
from pbhjax.profiles.spectra.spectrum import Spectrum

# The largest mass lies at most this share of the way from the threshold to a pole of F.
_TOWARD_POLE = 0.6
# Factors on a step, which stay well below the next of `MASS_STEPS`.
_NEARBY = 1.0, 1.35, 1.8
# In ln μ_c: a fluid that changes less over all scales is sampled as one that does not change.
_NOTICEABLE = 1e-4


def _has_crossover(runs: Simulations, field: Field, universe: Universe) -> bool:
    if not runs.has_epochs:
        return False
    weights = np.asarray(field.weights)
    radii = -np.asarray(field.log_k)[weights > 1e-2 * weights.max()]
    # A hole's r_m lies within a few e-folds of 1/k for the modes that make it.
    softening = log_softening(field, universe, np.linspace(radii.min() - 1, radii.max() + 3, 256))
    return bool(np.ptp(softening) > _NOTICEABLE)


class Samples(NamedTuple):
    """Only the difference from the `guess` is interpolated, since it is small and smooth."""

    method: Method
    runs: Simulations
    law: ScalingLaw
    field: Field
    universe: Universe
    standard: tuple[Spectrum, Field]  # the same shape, on which collapses are simulated and stored
    guess: CollapseModel
    has_crossover: bool  # whether the fluid's w changes across the scales that have power
    cores: Cores  # along the family
    valleys: np.ndarray  # see `valleys.depth`
    simulated: tuple[Sample, ...] = ()

    @staticmethod
    def begin(method: Method, runs: Simulations, law: ScalingLaw) -> "Samples":
        universe = Universe.of(runs.fluid, runs.cosmology)
        spectrum = runs.standard(same_rows=family_of(method).reads_rows).spectrum
        standard = Field.of(spectrum)
        # With the very same modes, the same samples are chosen, and the store has them.
        field = Field.of(runs.spectrum)._replace(log_k=standard.log_k, weights=standard.weights)
        guess = jax.tree.map(np.asarray, method.guess(standard, universe, law.threshold))
        return Samples(
            method, runs, law, field, universe,
            standard=(spectrum, standard),
            guess=guess,
            has_crossover=_has_crossover(runs, field, universe),
            cores=cores.of(field, universe, guess.radius),
            valleys=valleys.depth(field),
        )  # fmt: skip

    @property
    def to_simulate(self) -> tuple[Simulations, Field]:
        """See `Simulations.standard`."""
        return self.runs._replace(spectrum=self.standard[0]), self.standard[1]

    def for_threshold(self, x: float) -> tuple[Simulations, Field]:
        """`to_simulate`, with no closer a tolerance than the fluid of that scale allows."""
        runs, field = self.to_simulate
        return runs._replace(least_tol=self.core_at(x).least_tol), field

    @property
    def family(self) -> ProfileFamily:
        return family_of(self.method)

    @property
    def with_holes(self) -> list[Sample]:
        """Those with simulated masses."""
        return [sample for sample in self.simulated if sample.holes]

    def having(self, simulated: Any) -> "Samples":
        return self._replace(simulated=self.family.settled(self.guess, tuple(simulated)))

    def guessed(self, column: Numbers, x: Any) -> np.ndarray:
        return np.interp(x, self.method.x, column)

    def members(self) -> np.ndarray:
        """x, the threshold and r_m of each sample, with lengths in the unit of 1/k."""
        origin = float(self.field.log_mean_k)
        rows = [
            (
                s.place - origin * self.method.is_scale,
                np.exp(s.threshold),
                np.exp(s.radius - origin),
            )
            for s in self.simulated
        ]
        return np.array(sorted(rows))

    def core_at(self, x: float) -> Cores:
        return Cores(*(self.guessed(column, x) for column in self.cores))

    def core_of(self, sample: Sample) -> Cores:
        return self.core_at(sample.place)

    def hole(self, sample: Sample, step: float, tol: float, effort: Effort | None = None) -> Hole:
        """The simulated mass at μ = μ_c (1 + step)."""
        runs, field = self.to_simulate
        effort = effort or self.core_of(sample).effort
        simulate = partial(runs.brief_mass, effort=effort) if effort else runs.mass
        found = simulate(sample.shape.dilated(-field.log_mean_k), sample.mu_c * (1 + step), tol)
        if not (excess := self.family.excess(field, sample, step)) > 0:
            raise UnresolvedError(
                "the compaction falls as the amplitude rises, so it cannot count this collapse"
            )
        # M goes about as the cube root of the step, whose error is that of the threshold.
        error = found.error + sample.threshold_error / step / 3
        return Hole(step, excess, found.value + 2 * sample.radius, error)

    def with_masses(self, sample: Sample, tol: float, whole_law: bool) -> Sample:
        """One mass gives a factor on the law. The law itself takes three."""
        runs, field = self.to_simulate
        limit = runs.amplitude_limit(sample.shape.dilated(-field.log_mean_k))
        steps = MASS_STEPS * min(1, _TOWARD_POLE * (limit / sample.mu_c - 1) / MASS_STEPS[-1])
        if sample.nearest_step or self.core_of(sample).w > stiff.STIFF:
            return self._with_far_masses(sample, steps, tol)
        chosen = steps if whole_law else steps[1:2]
        holes = self.runs.each(lambda step: self._hole_near(sample, step, tol), chosen)
        return sample._replace(holes=tuple(holes))

    def _hole_near(self, sample: Sample, step: float, tol: float) -> Hole:
        """Whether a hard mass resolves changes quickly with its step, and any nearby will do."""
        if self.core_of(sample).effort:
            for factor in _NEARBY[:-1]:
                with contextlib.suppress(UnresolvedError):
                    return self.hole(sample, factor * step, tol)
            step *= _NEARBY[-1]
        return self.hole(sample, step, tol)

    def _with_far_masses(self, sample: Sample, steps: np.ndarray, tol: float) -> Sample:
        """In a stiff fluid. It starts from the step that has served this sample, or any other."""
        served = [each.nearest_step for each in self.simulated if each.nearest_step]
        start = sample.nearest_step or min(served, default=steps[1])
        simulate = partial(self.hole, sample, tol=tol, effort=stiff.EFFORT)
        near, far = stiff.nearest_pair(simulate, start)
        gamma, field = float(self.core_of(sample).gamma), self.to_simulate[1]
        lighter = (
            stiff.continued(near, far, gamma, step, self.family.excess(field, sample, step))
            for step in steps[:2]
        )
        return sample._replace(holes=(*lighter, far), nearest_step=near.step)

    @property
    def is_soft(self) -> bool:
        """Whether all samples collapse in a fluid whose masses take too many steps."""
        return bool(self.simulated) and all(self.core_of(s).is_soft for s in self.simulated)

    @property
    def has_continued_masses(self) -> bool:
        """Whether their error is mostly that of lighter ones than could be simulated."""
        return any(s.nearest_step or self.core_of(s).echoes > 0.5 for s in self.with_holes)

    @property
    def law_sample(self) -> Sample:
        """The first that has a whole law."""
        return max(self.with_holes, key=lambda sample: len(sample.holes))

    @property
    def law_holes(self) -> tuple[Hole, ...]:
        return self.law_sample.holes

    @property
    def gamma(self) -> float:
        return float(self.core_of(self.law_sample).gamma)

    def _departures(self) -> tuple[np.ndarray, np.ndarray]:
        """Their excesses, and ln of their masses beyond critical scaling from the middle one."""
        excess, log_mass = np.array([(hole.excess, hole.log_mass) for hole in self.law_holes]).T
        return excess, log_mass - log_mass[1] - self.gamma * np.log(excess / excess[1])

    def mass_law(self) -> MassLaw:
        excess, (light, _, heavy) = self._departures()
        return MassLaw.through(np.asarray(self.gamma), excess, light, heavy)

    def straight_law(self) -> MassLaw:
        """With a correction of one order less, which shows how well the law is known."""
        (excess, departures), law = self._departures(), self.mass_law()
        slope, level = np.polyfit(excess**self.gamma, departures, 1)
        return law._replace(correction=np.array([0, slope, level - self.gamma * np.log(excess[1])]))

    def mass_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Where masses were simulated, and ln of their factors on the law for the guessed r_m."""
        law, x = self.mass_law(), np.array([sample.place for sample in self.with_holes])
        middle = [sample.holes[len(sample.holes) // 2] for sample in self.with_holes]
        logs = np.array([hole.log_mass - law(np.asarray(hole.excess)) for hole in middle])
        return x, logs - 2 * self.guessed(self.guess.radius, x)

    def model(self) -> CollapseModel:
        """Without the fitted K and γ, which `with_fitted` puts in."""
        model, x = self.guess, self.method.x
        if not self.simulated:
            return model
        places = [sample.place for sample in self.simulated]

        def corrected(name: str) -> np.ndarray:
            column, values = getattr(model, name), [getattr(s, name) for s in self.simulated]
            return column + interpolated(places, values - self.guessed(column, places), x)

        if self.law.threshold is None:
            window = self.family.windows(model, self.simulated)
            own_radius = self.law.K is not None and self.method.has_own_radius
            radius = model.radius if own_radius else corrected("radius")
            model = model._replace(threshold=corrected("threshold"), radius=radius, window=window)
        if not self.with_holes:
            return model
        # The mass is smooth in x even where r_m jumps from one peak of a profile to another.
        mass = interpolated(*self.mass_factors(), x) - 2 * (model.radius - self.guess.radius)
        return model._replace(mass=mass, law=self.mass_law())
