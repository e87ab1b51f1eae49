"""A guessed collapse model, and the simulated samples that correct it."""

from typing import Any, NamedTuple

import jax
import numpy as np

from pbhjax._compile import quickly_compiled
from pbhjax._types import Numbers
from pbhjax.abundances import valleys
from pbhjax.abundances.families import family_of
from pbhjax.abundances.family import Family, Hole, Sample
from pbhjax.abundances.interpolation import interpolated
from pbhjax.analysis.simulations import Simulations
from pbhjax.counting.field import Field, Universe, log_softening
from pbhjax.counting.method import Method
from pbhjax.counting.model import MASS_STEPS, CollapseModel, MassLaw
from pbhjax.counting.results import ScalingLaw
from pbhjax.errors import UnresolvedError
from pbhjax.fluids.base import Fluid
from pbhjax.profiles.estimates import critical_exponent

# The largest mass lies at most this share of the way from the threshold to a pole of F.
_TOWARD_POLE = 0.6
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


@quickly_compiled
def _exponent(fluid: Fluid) -> Numbers:
    return critical_exponent(fluid.law(1.0).background(np.asarray(-30.0)).w)  # type: ignore[arg-type]


def mass_exponent(fluid: Fluid) -> float:
    """γ of critical scaling. The core of such a collapse is far denser than its epoch."""
    return float(_exponent(fluid._solvable()))


class Samples(NamedTuple):
    """Only the difference from the `guess` is interpolated, since it is small and smooth."""

    method: Method
    runs: Simulations
    law: ScalingLaw
    field: Field
    universe: Universe
    guess: CollapseModel
    has_crossover: bool  # whether the fluid's w changes across the scales that have power
    gamma: float  # see `mass_exponent`
    valleys: np.ndarray  # see `valleys.depth`
    simulated: tuple[Sample, ...] = ()

    @staticmethod
    def begin(method: Method, runs: Simulations, law: ScalingLaw) -> "Samples":
        field, universe = Field.of(runs.spectrum), Universe.of(runs.fluid, runs.cosmology)
        guess = jax.tree.map(np.asarray, method.guess(field, universe, law.threshold))
        has_crossover, gamma = _has_crossover(runs, field, universe), mass_exponent(runs.fluid)
        depth = valleys.depth(field)
        return Samples(method, runs, law, field, universe, guess, has_crossover, gamma, depth)

    @property
    def family(self) -> Family:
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

    def hole(self, sample: Sample, step: float, tol: float) -> Hole:
        """The simulated mass at μ = μ_c (1 + step)."""
        shape = sample.shape.dilated(-self.field.log_mean_k)
        found = self.runs.mass(shape, sample.mu_c * (1 + step), tol)
        if not (excess := self.family.excess(self.field, sample, step)) > 0:
            raise UnresolvedError(
                "the compaction falls as the amplitude rises, so it cannot count this collapse"
            )
        # M goes as the cube root of the step, whose error is that of the threshold.
        error = found.error + sample.threshold_error / step / 3
        return Hole(step, excess, found.value + 2 * sample.radius, error)

    def with_masses(self, sample: Sample, tol: float, whole_law: bool) -> Sample:
        """One mass gives a factor on the law. The law itself takes three."""
        limit = self.runs.amplitude_limit(sample.shape.dilated(-self.field.log_mean_k))
        steps = MASS_STEPS * min(1, _TOWARD_POLE * (limit / sample.mu_c - 1) / MASS_STEPS[-1])
        chosen = steps if whole_law else steps[1:2]
        holes = self.runs.each(lambda step: self.hole(sample, step, tol), chosen)
        return sample._replace(holes=tuple(holes))

    def mass_law(self, degree: int = 2) -> MassLaw:
        """Through the three masses, and relative to the middle one."""
        gamma = np.asarray(self.gamma)
        holes = max((sample.holes for sample in self.with_holes), key=len)
        powers = np.array([hole.excess for hole in holes]) ** gamma
        logs = np.array([hole.log_mass - holes[1].log_mass for hole in holes])
        correction = np.polyfit(powers, logs - np.log(powers), degree)
        return MassLaw(gamma, np.pad(correction, (2 - degree, 0)), np.asarray(powers[-1]))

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
