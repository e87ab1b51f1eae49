"""The final mass of a black hole, by excision and extrapolation."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Count, Scalar, ScalarLike, unless
from pbhjax._validation import one_positive_number, require
from pbhjax.collapse import agreement, input_error, scales
from pbhjax.collapse.driver import Progress, deadline_of
from pbhjax.collapse.evolve import LATEST
from pbhjax.collapse.result import finish
from pbhjax.collapse.results import Mass
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import InputError, Status
from pbhjax.physics import units
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Fluctuation, nearest_peak
from pbhjax.solver.goals.accretion import Accreted, Accretion
from pbhjax.solver.goals.extrapolation import TIMES
from pbhjax.solver.inputs import physical_scales, prepare, situated
from pbhjax.solver.settings import LADDER, OWN, Settings

# Relatively. Sinc's masses reach it on 288 or 384 points, and finer grids gain little more.
_GOOD_FOR_WAVES = 0.02
# With shocks, one refinement takes at most this factor off a mass's error. That applies up to so
# many times the constraint violation: a deep void's masses scatter by 4 to 11 times it.
_FASTEST, _BY_CONSTRAINT = 2.0, 10.0


def _error(coarse: Accreted, fine: Accreted) -> Scalar:
    """1.5 times the largest relative difference between the grids, plus the extrapolation's error.

    Three differences count: in the mass at the last time that both recorded; in the extrapolated
    mass; and half of the `shift` that the coarser grid had from the one before it, if it has one.
    """
    last = jnp.minimum(coarse.growth.next, fine.growth.next) - 1
    grid = jnp.abs(coarse.growth.masses[last] / fine.growth.masses[last] - 1)
    same_window = (jnp.abs(coarse.growth.next - fine.growth.next) <= 1) | jnp.isnan(grid)
    fitted = jnp.where(same_window, jnp.abs(coarse.growth.fit.mass / fine.growth.fit.mass - 1), 0.0)
    # A line through the mean rate drifts from one reading to the next, which its own error covers.
    lines = jnp.abs(coarse.growth.lines[last] / fine.growth.lines[last] - 1)
    fitted = jnp.where(jnp.isnan(lines), fitted, lines)
    # In rough flow two grids can agree by accident, so the grid before them must show the trend.
    trend = jnp.minimum(coarse.shift / _FASTEST, _BY_CONSTRAINT * fine.constraint)
    grid = jnp.fmax(grid, jnp.where(fine.growth.is_wave_fed, jnp.nan, trend))
    return 1.5 * jnp.fmax(grid, fitted) * fine.growth.fit.mass + fine.growth.error


@quickly_compiled
def _judge(
    coarse: Accreted, fine: Accreted, tolerance: Tolerance, smoothing: Any = 0.0
) -> tuple[Count, Scalar]:
    error = _error(coarse, fine) / fine.growth.fit.mass
    return agreement.judged(coarse, fine, error, tolerance, smoothing)


@quickly_compiled
def _describe(
    fluctuation: Fluctuation, settings: Settings, pair: agreement.Pair, tolerance: Tolerance
) -> dict[str, Any]:
    coarse, fine, law = pair.coarse, pair.fine, fluctuation.law
    values = agreement.describe(fluctuation, settings, pair, _judge, tolerance)
    ok, dispersed, growth = values["status"] == Status.OK, values["dispersed"], fine.growth
    # Two grids that disagree by more than the tolerance still give a mass with an error.
    rough = agreement.status_of(coarse, fine, jnp.array(True)) == Status.OK
    ok |= rough & (values["status"] == Status.TIME_LIMIT)
    hole = ok & ~dispersed
    mass = unless(ok, jnp.where(hole, growth.fit.mass, 0.0))
    error = _error(coarse, fine) + pair.smoothing * growth.fit.mass
    error = jnp.where(dispersed, 0.0, jax.lax.stop_gradient(error))
    fit = jnp.stack([1 / jnp.where(rough & ~dispersed, growth.fit.mass, 1.0), *growth.fit[1:]])
    known = jnp.isfinite(fluctuation.horizon_mass)
    solar = jnp.where(known, mass * jnp.where(known, fluctuation.horizon_mass, 1.0), jnp.nan)
    return values | {
        "mass": mass,
        "error": unless(ok | rough, error),
        "mass_areal": mass * law.hubble(law.crossing(pair.survey.zeta)),
        "mass_solar": solar,
        "mass_grams": solar * units.GRAMS,
        "accretion_efficiency": unless(hole, fine.efficiency),
        "psi": growth.psi,
        "times": jnp.asarray(TIMES),
        "mass_history": growth.masses,
        "constraint_history": growth.constraints,
        "fit": jnp.where(rough & ~dispersed, fit, jnp.nan),
    }


def _in_units(values: dict[str, Any], own: Fluctuation, whole: Fluctuation) -> dict[str, Any]:
    """From those of one scale to those of the whole profile."""
    units, law = scales.Units.of(own, whole), whole.law
    masses = {name: values[name] * units.R for name in ("mass", "mass_history")}
    return (
        values
        | masses
        | {
            **{name: values[name] * frozen(units.R) for name in ("error", "input_error")},
            **{name: values[name] * units.t for name in ("t_form", "times")},
            "mass_areal": masses["mass"] * law.hubble(law.crossing(whole.survey.zeta)),
            "fit": values["fit"] * units.R ** np.arange(-1, 2),
            "collapsed_scale": nearest_peak(whole.survey, values["collapsed_scale"] * units.r),
            "type_ii": whole.survey.steepest > 1,
        }
    )


def _is_hopeless(tol: Any, coarse: Accreted, fine: Accreted, level: int) -> bool:
    """Whether the profile's far field, which a run cuts off, costs more than `tol` on any grid.

    A mass that waves feed is first refined for as long as that pays.
    """
    settled = coarse.status == fine.status == Status.OK and fine.formation.formed
    least = fine.growth.error * np.sqrt(LADDER[level] / LADDER[-1]) / 2
    if not (settled and least > jax.lax.stop_gradient(tol) * fine.main):
        return False
    coarse, fine = frozen((coarse, fine))
    enough = max(_GOOD_FOR_WAVES * fine.main, 2 * fine.growth.error)
    return bool(not fine.growth.is_wave_fed or (level > OWN and _error(coarse, fine) < enough))


def final_mass(
    profile: Profile,
    fluid: Fluid | None = None,
    *,
    tol: ScalarLike | None = None,
    t_end: ScalarLike = 1.3e5,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Mass:
    """The mass that a black hole reaches as t → ∞, in M_H; 0 if the fluctuation disperses.

    If several scales collapse, it is that of the outermost hole, which holds the others.
    The result is differentiable with respect to the profile's parameters and the fluid's.

    Args:
        tol: the largest acceptable relative `error`, from grid and extrapolation together. Without
            one, the run aims for 1e-3, and warns if it has to settle for more.
        t_end: the time, in t_H, by which accretion must have settled. If the peaks lie far apart,
            it is in the t_H of the one that collapses.
        settings: as for `find_threshold`.
        throw: as for `find_threshold`.
        progress: as for `find_threshold`.
        time_limit: as for `find_threshold`.
    """
    physics, tolerance = prepare(profile, fluid, settings), Tolerance.of("mass", tol)
    if getattr(physics.fluid.scalar_field, "potential", None) is not None:
        raise InputError(
            "a hole in a field with a potential has no final mass here, since it goes on to "
            "accrete the lump around it; follow its `horizons` with evolve(t_end=...)"
        )
    end = one_positive_number("t_end", t_end)
    require("t_end", end, lambda t: t <= LATEST, f"be at most {LATEST:g}")
    goal, mode = Accretion(tolerance.aim, end), Mode.of(physics, settings, tolerance, end)
    request = agreement.RunRequest(
        settings, goal, np.zeros(()), tolerance, deadline_of(time_limit), mode
    )
    whole, hopeless = situated(physics.solvable())[0], partial(_is_hopeless, tolerance.aim)
    solve = partial(
        agreement.solve, request=request, judge=_judge, progress=progress, hopeless=hopeless
    )
    parts = scales.split(physics, mode, whole)[::-1]
    part, pair = agreement.first_collapse(physics, parts, request, _judge, solve, around_hole=True)
    own = whole if part is physics else situated(part.solvable())[0]
    values = _describe(own, settings or Settings(), pair, tolerance)
    values["input_error"] = input_error.of_mass(part, values["status"], pair.level, request)
    if part is not physics:
        values = _in_units(values, own, whole)
    values |= physical_scales(physics, mode, whole, own)
    if mode is Mode.EAGER:
        # In NumPy, since JAX would compile and keep a program for each length that is cut out.
        read, series = (
            np.isfinite(values["mass_history"]),
            ("times", "mass_history", "constraint_history"),
        )
        values |= {name: np.asarray(values[name])[read] for name in series}
    result = Mass(*physics, settings, **values)
    return finish(result, throw, tolerance, mode)
