"""A run that follows the hole's growth until its final mass can be extrapolated."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Count, Flag, Scalar, select
from pbhjax.errors import Status
from pbhjax.solver import diagnostics, excision, outer_edge, viscosity
from pbhjax.solver.goals import extrapolation, formation, outskirts
from pbhjax.solver.goals.extrapolation import TIMES, Extrapolation, Fit, Readings
from pbhjax.solver.goals.formation import Formation, Spheres
from pbhjax.solver.march import Events, Fired, Goal, Instruction, RunState, reached
from pbhjax.solver.slices import Problem, View

# The share of the tolerance that the extrapolation may take. The rest is left to the grid.
_SHARE = 0.6
# The error of a line through waves scatters, so the first small one is likely to be too small. It
# ends a run only once sound has come this share of the way from the taper.
_LATE = 0.8
# Grids with fewer domains all damp the waves that feed a hole, and so agree on a mass that is too
# low. For sinc, that is by about this share of what the line adds.
_WAVE_DOMAINS, _DAMPED = 24, 0.75
# Beyond so many radii of its horizon, a hole's own compaction is below the level of dispersal.
_OWN_RADII, _OWN_RADII_IN_FIELD = 6.0, 14.0
# A field's accretion counts as steady within this share of the exact rate. More lets a pause
# pass for the end; less only takes longer.
_STEADY = 0.04
# A hole that has less than the share _SMALL still to gain shows its rate only through the noise of
# the grid. It waits until light has come so many times as far as from the taper.
_SMALL, _ALL_WAVES = 2e-3, 1.5


class _Mean(NamedTuple):
    """The mean of 1/M over n since the last reading, by the trapezoid rule."""

    began: Scalar  # n at that reading; NaN before the first
    n: Scalar  # of the latest slice that had a horizon
    inverse: Scalar  # 1/M there
    integral: Scalar

    def extended(self, n: Scalar, mass: Scalar) -> "_Mean":
        integral = self.integral + (n - self.n) * (1 / mass + self.inverse) / 2
        return select(jnp.isfinite(mass), _Mean(self.began, n, 1 / mass, integral), self)

    @property
    def value(self) -> Scalar:
        return self.integral / (self.n - self.began)


class Growth(NamedTuple):
    formation: Formation
    next: Count  # the index of the next reading
    masses: Readings
    hubble: Readings
    constraints: Readings
    running: _Mean
    means: Readings  # of 1/M, up to each reading from the one before
    lines: Readings  # the final mass at each reading where it came from the mean rate
    fit: Fit
    error: Scalar  # of the extrapolation
    psi: Scalar

    @property
    def is_wave_fed(self) -> Flag:
        """Whether the final mass came from the line through the mean rate."""
        return jnp.isfinite(self.lines[self.next - 1])


class Accreted(NamedTuple):
    status: Count
    growth: Growth
    t_form: Scalar
    efficiency: Scalar  # F in Ṁ = 4π F R² ρ_b
    constraint: Scalar
    crude: Flag
    steps: Count
    shift: Scalar  # of the mass from the grid before, relatively; the caller fills that in

    @property
    def formation(self) -> Formation:
        return self.growth.formation

    @property
    def main(self) -> Scalar:
        return self.growth.fit.mass

    def after(self, coarser: "Accreted") -> "Accreted":
        """With its `shift`, if both have a mass."""
        shift = np.abs(np.asarray(coarser.main) / np.asarray(self.main) - 1)
        is_known = coarser.status == self.status == Status.OK and np.isfinite(shift)
        return self._replace(shift=np.asarray(shift if is_known else 0.0))  # type: ignore[arg-type]


def _may_be_swallowed(view: View, horizon: Scalar) -> Flag:
    """Whether a larger region around the hole could still collapse."""
    radii = _OWN_RADII if view.problem.contents.scalar_field is None else _OWN_RADII_IN_FIELD
    beyond = view.watched & (view.f.R * jnp.exp(view.now.n) > radii * horizon)
    return jnp.any(beyond & (view.compaction > view.fits.dispersal_level))


class Accretion(Goal):
    tolerance: Scalar  # on the relative error of the mass
    t_end: Scalar

    def begin(self, view: View) -> tuple[Growth, int]:
        blank, unknown = jnp.full(len(TIMES), jnp.nan), jnp.full((), jnp.nan)
        fit = Fit(unknown, unknown, unknown)
        index = jnp.zeros((), int)
        running, birth = _Mean(*[unknown] * 4), formation.begin(view)
        series = blank, blank, blank, running, blank, blank
        return Growth(birth, index, *series, fit, unknown, unknown), 2

    def events(self, view: View) -> tuple[Events, Spheres]:
        return formation.events(view)

    def _extrapolated(
        self, view: View, past: Growth, mass: Scalar, is_reading: Flag
    ) -> tuple[Extrapolation, Flag, Flag]:
        """The best way to the final mass, whether that is the line, and whether to end with it."""
        law, last, outside = view.problem.law, past.next, outskirts.assess(view, mass, self.t_end)
        is_fed_by_waves = outside.taper_error > 0.3 * self.tolerance * mass
        is_starved = view.now.excised & (view.f.d[0, 0] < 0)

        def offered(way: Extrapolation, applies: Flag, added: Any = 0.0) -> Extrapolation:
            error = way.error + added + outside.awaited
            return way._replace(error=jnp.where(applies & (error > 0), error, jnp.inf))

        psi = extrapolation.accretion_rates(law, past.masses, last)
        curve = extrapolation.by_curve(past.hubble, past.masses, last, psi, self.tolerance)
        curve = offered(curve, is_reading & ~is_fed_by_waves, outside.taper_error)
        line = extrapolation.by_mean_rate(past.hubble, past.means, mass, last)
        line = offered(line, is_reading & is_fed_by_waves)
        steady = extrapolation.by_steady_law(
            mass, law.hubble(view.now.n), view.fits.accretion_slope, outside.disturbance
        )
        steady = offered(steady, is_starved)

        by_line = (line.error < curve.error) & (line.error <= steady.error)
        best = select(by_line, line, select(steady.error < curve.error, steady, curve))
        is_trusted = ~by_line | (outside.sound_progress > _LATE)
        is_good_enough = is_trusted & (best.error < _SHARE * self.tolerance * best.fit.mass)
        # Once the taper's sound has arrived, the line can only get worse.
        is_at_its_best = (outside.sound_progress > 1) & jnp.isfinite(line.error)
        is_final = (is_good_enough | is_at_its_best) & ~_may_be_swallowed(view, mass)
        return best._replace(error=best.error + outside.left_out), by_line, is_final

    def _extrapolated_in_field(
        self, view: View, past: Growth, mass: Scalar, is_reading: Flag
    ) -> tuple[Extrapolation, Flag, Flag]:
        """The same beside a scalar field, whose waves can halt the accretion for a while.

        So a curve must have the steady rate. A hole too small to show that waits for all waves.
        """
        law, last, outside = view.problem.law, past.next, outskirts.assess(view, mass, self.t_end)
        hubble, slope = law.hubble(view.now.n), view.fits.accretion_slope
        psi = extrapolation.accretion_rates(law, past.masses, last)
        fit, error = extrapolation.by_curve(past.hubble, past.masses, last, psi, self.tolerance)
        unsteadiness = jnp.abs(fit.slope - slope)
        error += unsteadiness * hubble * fit.mass**2
        curve = Extrapolation(fit, jnp.where(unsteadiness < _STEADY * slope, error, jnp.inf))
        small = extrapolation.by_steady_law(mass, hubble, slope, 1 + outside.disturbance)
        has_waited = (outside.sound_progress > _ALL_WAVES) & (slope * hubble * mass < _SMALL)
        fit, own = select(has_waited & ~(curve.error < small.error), small, curve)

        own = jnp.where(is_reading, own + outside.awaited, jnp.inf)
        error = own + outside.taper_error
        is_at_its_best = own < outside.taper_error / 2  # no wait lessens the taper's error
        is_final = (error < _SHARE * self.tolerance * fit.mass) | is_at_its_best
        is_final &= ~_may_be_swallowed(view, mass)
        return Extrapolation(fit, error + outside.left_out), jnp.array(False), is_final

    def observe(
        self, memory: Growth, view: View, measured: Spheres, firing: Fired
    ) -> tuple[Growth, Instruction]:
        law, n, times = view.problem.law, view.now.n, jnp.asarray(TIMES)
        birth = formation.observe(memory.formation, view, measured, firing)
        i = memory.next
        reading = memory.formation.formed & reached(view, law.efolds(times[i]))

        def noted(series: Readings, value: Scalar) -> Readings:
            return series.at[i].set(jnp.where(reading, value, series[i]))

        # M = R/2 at the horizon and M_H = 1/2, so M/M_H is its radius.
        mass = diagnostics.outer_horizon(view).R
        masses, hubble = noted(memory.masses, mass), noted(memory.hubble, law.hubble(n))
        constraints = noted(memory.constraints, diagnostics.constraint(view))
        running = memory.running.extended(n, mass)
        means = noted(memory.means, running.value)
        running = select(reading, _Mean(n, n, 1 / mass, jnp.zeros(())), running)
        memory = memory._replace(masses=masses, hubble=hubble, means=means)
        has_field = view.problem.contents.scalar_field is not None
        extrapolated = self._extrapolated_in_field if has_field else self._extrapolated
        (fit, error), by_line, settled = extrapolated(view, memory, mass, reading)
        lines = noted(memory.lines, jnp.where(by_line, fit.mass, jnp.nan))
        psi = extrapolation.accretion_rates(law, masses, i - ~reading)[0]

        upcoming = jnp.sum(law.time(n) * (1 + 1e-6) >= TIMES)
        index = jnp.where(memory.formation.formed, i + reading, upcoming)
        late = (times[index] > self.t_end * (1 + 1e-9)) & (reading | ~birth.formed)
        status = jnp.select(
            [birth.lost, settled | birth.dispersed, birth.formed],
            [Status.DOMAIN_EXHAUSTED, Status.OK, Status.NOT_SETTLED],
            Status.UNDECIDED,
        )
        inner, excised = excision.inner_edge(view)
        until = jnp.where(birth.formed, law.efolds(times[index]), jnp.inf)
        instruction = Instruction(
            settled | birth.dispersed | late,
            status,
            until,
            inner,
            outer_edge.in_flat_space(view),
            excised,
        )
        series = masses, hubble, constraints, running, means, lines
        return Growth(birth, index, *series, fit, error, psi), instruction

    def report(self, problem: Problem, run: RunState) -> Accreted:
        growth, w = run.memory, problem.law.background(run.final.n).w
        damps_waves = growth.is_wave_fed & (problem.resolution.domains < _WAVE_DOMAINS)
        damped = _DAMPED * jnp.abs(growth.fit.mass - growth.masses[growth.next - 1])
        growth = growth._replace(error=growth.error + jnp.where(damps_waves, damped, 0.0))
        t_form = problem.law.time(growth.formation.n)
        efficiency = growth.fit.slope * (1 + w) / 2
        crude = viscosity.is_crude(problem.resolution, run.shock)
        roughness = run.constraint, crude
        return Accreted(
            run.status, growth, t_form, efficiency, *roughness, run.steps, jnp.zeros(())
        )
