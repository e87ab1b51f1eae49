"""A run that follows the hole's growth until its final mass can be extrapolated."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Count, Flag, Scalar
from pbhjax.errors import Status
from pbhjax.evolution import diagnostics, viscosity
from pbhjax.evolution.march import Events, Fired, Goal, Journey, Order, reached
from pbhjax.evolution.slices import Problem, View
from pbhjax.goals import edges, formation
from pbhjax.goals.formation import Formation, Spheres
from pbhjax.physics.matter import Law

# The mass is read at fixed times, so that it is a smooth function of the parameters.
_OCTAVE = 4
TIMES = 1000 * 2.0 ** (np.arange(-20 * _OCTAVE, 14 * _OCTAVE + 1) / _OCTAVE)
# The fit errs by up to _RESIDUE Ψ², for Ψ = Ṁ/(HM) below _SLOW. Above that it still swings with
# the sound of the collapse, by 1e-3 at Ψ = 0.07.
_SLOW, _RESIDUE = 0.035, 0.15

Series = Float[Array, " time"]


class Fit(NamedTuple):
    """1/M = 1/mass + slope H + bend H², with M in M_H and H = 1 at t_H."""

    mass: Scalar
    slope: Scalar
    bend: Scalar


class Growth(NamedTuple):
    formation: Formation
    next: Count  # the index of the next reading
    masses: Series
    hubble: Series
    constraints: Series
    fit: Fit
    error: Scalar  # of the extrapolation
    psi: Scalar


class Accreted(NamedTuple):
    status: Count
    growth: Growth
    t_form: Scalar
    efficiency: Scalar  # F in Ṁ = 4π F R² ρ_b
    constraint: Scalar
    crude: Flag
    steps: Count

    @property
    def formation(self) -> Formation:
        return self.growth.formation

    @property
    def main(self) -> Scalar:
        return self.growth.fit.mass


def _fit(hubble: Series, masses: Series, last: Count) -> Fit:
    """The Zeldovich-Novikov law and its first correction, through the last doubling of time."""
    at = last - _OCTAVE // 2 * np.arange(3)
    x, y = hubble[at], 1 / masses[at]
    slopes = jnp.diff(y) / jnp.diff(x)
    bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
    slope = slopes[0] - bend * (x[0] + x[1])
    return Fit(1 / (y[0] - x[0] * (slope + bend * x[0])), slope, bend)


class Accretion(Goal):
    tolerance: Scalar  # on the relative error of the mass
    t_end: Scalar

    def begin(self, view: View) -> tuple[Growth, int]:
        blank, unknown = jnp.full(len(TIMES), jnp.nan), jnp.full((), jnp.nan)
        fit = Fit(unknown, unknown, unknown)
        index = jnp.zeros((), int)
        return Growth(formation.begin(view), index, blank, blank, blank, fit, unknown, unknown), 2

    def events(self, view: View) -> tuple[Events, Spheres]:
        return formation.events(view)

    def _extrapolate(
        self, law: Law, hubble: Series, masses: Series, last: Count
    ) -> tuple[Fit, Scalar, Scalar, Flag]:
        """The fit, its error, Ψ, and whether accretion has settled."""
        fits = jax.vmap(lambda i: _fit(hubble, masses, i))(last - np.array([0, 1, 2, _OCTAVE]))
        at = last - np.arange(3)
        psi = jnp.diff(jnp.log(masses[at])) / jnp.diff(law.efolds(jnp.asarray(TIMES)[at]))
        slow = jnp.minimum(_SLOW, jnp.sqrt(self.tolerance / (4 * _RESIDUE)))
        # The fit is taken where Ψ crosses its limit, so the mass has no jumps in the parameters.
        back = jnp.where(psi[1] > slow, jnp.clip((slow - psi[0]) / (psi[1] - psi[0]), 0, 1), 0.0)
        fit = Fit(*(value[0] + back * (value[1] - value[0]) for value in fits))
        # Errors fall at least eightfold as time doubles.
        moved = jnp.abs(fits.mass - fits.mass[0]) * np.array([1, 1, 1, 1 / 8])
        error = moved.max() + _RESIDUE * psi[0] ** 2 * fit.mass
        settled = (error < 0.6 * self.tolerance * fit.mass) & (psi[0] > 0) & (psi[0] < slow)
        return fit, error, psi[0], settled

    def observe(
        self, memory: Growth, view: View, measured: Spheres, firing: Fired
    ) -> tuple[Growth, Order]:
        law, n, times = view.problem.law, view.now.n, jnp.asarray(TIMES)
        birth = formation.observe(memory.formation, view, measured, firing)
        i = memory.next
        reading = memory.formation.formed & reached(view, law.efolds(times[i]))

        def noted(series: Series, value: Scalar) -> Series:
            return series.at[i].set(jnp.where(reading, value, series[i]))

        # M = R/2 at the horizon, and M_H = 1/2.
        masses = noted(memory.masses, diagnostics.outer_horizon(view).R)
        hubble = noted(memory.hubble, law.hubble(n))
        constraints = noted(memory.constraints, diagnostics.constraint(view))
        fit, error, psi, settled = self._extrapolate(law, hubble, masses, i)
        settled &= reading

        upcoming = jnp.sum(law.time(n) * (1 + 1e-6) >= TIMES)
        index = jnp.where(memory.formation.formed, i + reading, upcoming)
        late = (times[index] > self.t_end * (1 + 1e-9)) & (reading | ~birth.formed)
        status = jnp.select(
            [birth.lost, settled | birth.dispersed, birth.formed],
            [Status.DOMAIN_EXHAUSTED, Status.OK, Status.NOT_SETTLED],
            Status.UNDECIDED,
        )
        inner, excised = edges.inner_edge(view)
        until = jnp.where(birth.formed, law.efolds(times[index]), jnp.inf)
        order = Order(
            settled | birth.dispersed | late, status, until, inner, edges.outer_edge(view), excised
        )
        return Growth(birth, index, masses, hubble, constraints, fit, error, psi), order

    def report(self, problem: Problem, journey: Journey) -> Accreted:
        growth, w = journey.memory, problem.law.background(journey.final.n).w
        t_form = problem.law.time(growth.formation.n)
        efficiency = growth.fit.slope * (1 + w) / 2
        crude = viscosity.is_crude(problem.resolution, journey.shock)
        return Accreted(
            journey.status, growth, t_form, efficiency, journey.constraint, crude, journey.steps
        )
