"""Evolve one fluctuation, and keep what happened."""

import warnings
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import Mode, frozen, is_traced
from pbhjax._jax.types import Count, Scalar, ScalarLike, Values, unless
from pbhjax._validation import as_number, one_positive_number, require
from pbhjax.collapse import agreement, scales
from pbhjax.collapse.driver import Progress, deadline_of
from pbhjax.collapse.result import finish
from pbhjax.collapse.results import Evolution
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import AccuracyWarning, InputError, Status
from pbhjax.numerics.chebyshev import NODES
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.state import State
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Fluctuation, nearest_peak
from pbhjax.solver.goals.recording import Recorded, Recording
from pbhjax.solver.inputs import physical_scales, prepare, situated
from pbhjax.solver.settings import Settings

_MOST_SNAPSHOTS = 4096
# Snapshots are allotted in blocks, so that asking for one more does not compile again.
_BLOCK = 16
LATEST = 1e7


def _timing_error(coarse: Recorded, fine: Recorded) -> Scalar:
    return 1.5 * jnp.abs(fine.t_form - coarse.t_form) + 1e-6 * fine.t_form


@quickly_compiled
def _judge(
    coarse: Recorded, fine: Recorded, tolerance: Tolerance, smoothing: Any = 0.0
) -> tuple[Count, Scalar]:
    error = _timing_error(coarse, fine) / fine.t_form
    return agreement.judged(coarse, fine, error, tolerance, smoothing)


@quickly_compiled
def _describe(
    fluctuation: Fluctuation, settings: Settings, pair: agreement.Pair, tolerance: Tolerance
) -> dict[str, Any]:
    coarse, fine = pair.coarse, pair.fine
    values = agreement.describe(fluctuation, settings, pair, _judge, tolerance)
    error = jax.lax.stop_gradient(_timing_error(coarse, fine) + pair.smoothing * fine.t_form)
    return values | {
        "t_form_error": unless(values["collapsed"], error),
        "bifurcations": jnp.where(values["type_b"], fine.bifurcations, jnp.nan),
        "final": fine.final,
        "snapshots": fine.snapshots,
        "history": fine.history,
        "horizons": fine.horizons,
        "constraint_history": fine.constraints,
    }


def _in_units(values: dict[str, Any], own: Fluctuation, whole: Fluctuation) -> dict[str, Any]:
    """From those of one scale to those of the whole profile."""
    units = scales.Units.of(own, whole)
    return values | {
        **{name: units.state(values[name]) for name in ("final", "snapshots", "history")},
        **{name: values[name] * units.t for name in ("t_form", "t_form_error")},
        "type_ii": whole.survey.steepest > 1,
        "horizons": units.horizons(values["horizons"]),
        "bifurcations": values["bifurcations"] * jnp.array([units.t, units.r, units.R]),
        "collapsed_scale": nearest_peak(whole.survey, values["collapsed_scale"] * units.r),
    }


def _following_times(run: Recorded, save_at: Values, t_end: Scalar) -> Recorded:
    """The same values, whose derivatives gain the share from the times that were asked for."""

    def moved(states: State, times: Values, index: int | slice) -> State:
        # This is zero, and has the derivative of each time that the run came to.
        arrived = jnp.abs(states.t / times - 1) < 1e-9
        shift = jnp.where(arrived, times - jax.lax.stop_gradient(times), 0.0)

        def move(value: Values, rates: Values) -> Values:
            rate = jax.lax.stop_gradient(rates[index])
            return value + (jnp.where(jnp.isfinite(rate), rate, 0.0).T * shift).T

        return jax.tree.map(move, states, run.rates)

    # Without t_end, a run that has no other reason to go on ends at its last snapshot.
    last = jnp.where(jnp.isnan(t_end), jnp.where(jnp.isnan(save_at), 0.0, save_at).max(), t_end)
    return run._replace(
        snapshots=moved(run.snapshots, save_at, slice(-1)), final=moved(run.final, last, -1)
    )


def _trimmed(values: dict[str, Any]) -> dict[str, Any]:
    """Without the NaN that pads arrays to their compiled shapes."""
    values = jax.device_get(values)
    size = int(values["points"]) // NODES * (NODES - 1) + 1
    times = np.isfinite(values["history"].t).sum()
    for name in ("history", "horizons", "constraint_history"):
        values[name] = jax.tree.map(lambda leaf: leaf[:times], values[name])
    for name in ("final", "snapshots", "history"):
        rank = values[name].r.ndim
        values[name] = jax.tree.map(
            lambda leaf, rank=rank: leaf[..., :size] if leaf.ndim == rank else leaf, values[name]
        )
    return values


def _warn_if_early(run: Evolution, times: Any, end: Any) -> None:
    """Of a time that lies before the initial data, and so was given a later slice."""
    asked, given = np.append(times, end), np.append(run.snapshots.t, run.final.t)
    if np.any(early := given > 1.001 * asked):
        warnings.warn(
            f"t = {asked[early][0]:g} lies before the run starts, so its slice is at "
            f"t = {given[early][0]:.3g}; lower Settings.start",
            AccuracyWarning,
            stacklevel=3,
        )


def evolve(
    profile: Profile,
    fluid: Fluid | None = None,
    *,
    save_at: ArrayLike | list[float] | tuple[float, ...] = (),
    t_end: ScalarLike | None = None,
    tol: ScalarLike | None = None,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Evolution:
    """Evolve a fluctuation until it disperses, or forms a black hole of known class.

    Args:
        save_at: times of the snapshots, in t_H. The run goes on until the last of them.
        t_end: when to stop instead, be it before or after the fate is known. A run that is
            undecided by then has the outcome "unresolved", and does not raise.
        tol: the largest acceptable relative error in the formation time. Without one, the run aims
            for 1e-3, and warns if it has to settle for more.
        settings: as for `find_threshold`.
        throw: as for `find_threshold`.
        progress: as for `find_threshold`.
        time_limit: as for `find_threshold`.
    """
    physics, tolerance = prepare(profile, fluid, settings), Tolerance.of("evolve", tol)
    times = as_number("save_at", save_at)
    if times.ndim > 1 or times.size > _MOST_SNAPSHOTS:
        raise InputError(f"save_at must be a list of at most {_MOST_SNAPSHOTS} times")
    require("save_at", times, lambda t: (t > 0) & (t <= LATEST), f"lie in (0, {LATEST:g}]")
    end: Any = np.asarray(np.nan)
    if t_end is not None:
        end = one_positive_number("t_end", t_end)
        require("t_end", end, lambda t: t <= LATEST, f"be at most {LATEST:g}")
        require("t_end", end - times, lambda margin: margin >= 0, "not come before save_at ends")
    padding = np.full(-times.size % _BLOCK if times.size else _BLOCK, np.nan)
    padded = times.__array_namespace__().concatenate([times.ravel(), padding])
    goal = Recording(frozen(padded), frozen(end), with_rates=is_traced((times, t_end)))
    # A run that goes on must resolve the sound wave that leaves the fluctuation.
    goes_on = bool(times.size) or t_end is not None
    spread = np.asarray(0.6 if goes_on else 0.0)
    mode = Mode.of(physics, settings, tolerance, times, end)
    request = agreement.RunRequest(settings, goal, spread, tolerance, deadline_of(time_limit), mode)

    whole = situated(physics.solvable())[0]
    # Slices at given times must hold every scale, so they come from one run.
    parts = [scales.Scale(physics)] if goes_on else scales.split(physics, mode, whole)
    solve = partial(agreement.solve, request=request, judge=_judge, progress=progress)
    part, pair = agreement.first_collapse(physics, parts, request, _judge, solve, around_hole=False)
    if goal.with_rates:
        pair = pair._replace(fine=_following_times(pair.fine, padded, end))
    own = whole if part is physics else situated(part.solvable())[0]
    values = _describe(own, settings or Settings(), pair, tolerance)
    if part is not physics:
        values = _in_units(values, own, whole)
    values |= physical_scales(physics, mode, whole, own)
    if mode is Mode.EAGER:
        values = _trimmed(values)
    values["snapshots"] = jax.tree.map(lambda leaf: leaf[: times.size], values["snapshots"])
    result = Evolution(*physics, settings, **values)
    if mode is Mode.EAGER:
        _warn_if_early(result, times, end)
        throw = throw and bool(result.status != Status.UNDECIDED)
    return finish(result, throw, tolerance, mode)
