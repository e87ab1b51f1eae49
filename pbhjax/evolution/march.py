"""The one time loop. A goal watches the run, places its edges and says when to stop."""

from abc import abstractmethod
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pbhjax._types import Count, Flag, Nodal, Scalar, Values, select
from pbhjax.errors import Status
from pbhjax.evolution import diagnostics, refinement, stepper
from pbhjax.evolution.slices import Problem, Slice, View

Events = Float[Array, " event"]
Fired = Bool[Array, " event"]

# An event is landed on when its function is this close to zero.
_LANDED = 1e-8
# Closer to an event than this the grid is held, since a regrid would shake the secant.
_NEAR = 2e-3
_LANDING_TRIES = 8


class Order(NamedTuple):
    """What a goal asks of the loop. `inner` and `outer` are proper lengths on the slice."""

    done: Flag
    status: Count
    until: Scalar
    inner: Scalar
    outer: Scalar
    excised: Flag


class Goal(eqx.Module):
    """`memory` is any pytree of the goal's own, carried through the loop."""

    @abstractmethod
    def begin(self, view: View) -> tuple[Any, int]:
        """The first memory, and the number of events."""

    @abstractmethod
    def events(self, view: View) -> tuple[Events, Any]:
        """Functions whose first rise through zero the loop lands on (NaN where undefined),
        and whatever was measured on the way for `observe`."""

    @abstractmethod
    def observe(self, memory: Any, view: View, measured: Any, firing: Fired) -> tuple[Any, Order]:
        """Take note of a slice, on which the events marked in `firing` occur."""

    @abstractmethod
    def report(self, problem: Problem, journey: "Journey") -> Any:
        """The run's result."""


def reached(view: View, n: Values) -> Bool[Array, "..."]:
    """Whether the run has come to a time that it was ordered to land on."""
    return view.now.n > n - 1e-11


class _Landing(NamedTuple):
    values: Events
    slopes: Events
    fired: Fired
    tries: Count


class Journey(NamedTuple):
    final: Slice
    memory: Any
    status: Count
    steps: Count
    constraint: Scalar  # the largest on the way
    shock: Scalar  # the strongest viscous pressure, as ln(1 + χ), while the fate was open


class _Carry(NamedTuple):
    journey: Journey
    landing: _Landing
    span: Scalar
    exposure: Nodal
    done: Flag


def _land(landing: _Landing, values: Events, span: Scalar) -> tuple[_Landing, Fired, Scalar, Flag]:
    """One secant iteration: which events fire now, the span to the next, and if it is near.

    The span carries the event function's tangent, so event times are differentiable.
    """
    known = jax.lax.stop_gradient(values)
    change = known - landing.values
    slopes = jnp.where(jnp.abs(change) < 1e-10, landing.slopes, change / span)
    usable = ~landing.fired & (slopes > 0) & jnp.isfinite(known) & (landing.tries < _LANDING_TRIES)
    converged = (jnp.abs(known) < _LANDED) & (landing.tries >= 2)
    firing = ~landing.fired & jnp.where(usable, converged, known > -_LANDED)
    pending = usable & ~firing
    spans = jnp.where(
        pending, -jnp.where(pending, values, 0.0) / jnp.where(pending, slopes, 1.0), jnp.inf
    )
    nearest = jnp.argmin(spans)
    near = pending[nearest] & (known[nearest] > -_NEAR)
    tries = jnp.where(near & ~firing.any(), landing.tries + 1, 0)
    return _Landing(known, slopes, landing.fired | firing, tries), firing, spans[nearest], near


def leg(problem: Problem, goal: Goal, carry: _Carry) -> _Carry:
    """Observe, regrid, and take `stepper.STEPS` steps."""
    journey, resolution = carry.journey, problem.resolution
    view = View(problem, journey.final)
    values, measured = goal.events(view)
    landing, firing, to_event, near = _land(carry.landing, values, carry.span)
    memory, order = goal.observe(journey.memory, view, measured, firing)

    violation = diagnostics.constraint(view)
    status = jnp.select(
        [
            ~jnp.isfinite(violation),
            violation > resolution.constraint_limit,
            order.done,
            journey.steps >= resolution.max_steps,
        ],
        [Status.BROKE_DOWN, Status.CONSTRAINT_VIOLATED, order.status, Status.STEP_LIMIT],
        Status.OK,
    )
    done = order.done | (status != Status.OK)

    moved = refinement.regrid(view, order.inner, order.outer, order.excised, carry.exposure)
    view = View(problem, select(near, journey.final, moved))
    motion, step, frequency = stepper.plan(view)
    longest = step * stepper.STEPS
    span = jnp.clip(jnp.minimum(to_event, order.until - view.now.n), -longest, longest)
    after = select(done, journey.final, stepper.advance(view, motion, span))
    steps = journey.steps + jnp.where(done, 0, stepper.STEPS)
    worst = jnp.maximum(journey.constraint, violation)
    open_fate = diagnostics.dangerous(view).any() & ~view.now.excised & ~done
    pressure = jnp.where(view.watched & open_fate, motion.viscosity.log_pressure(view.f), 0.0)
    span, shock = jax.lax.stop_gradient((span, jnp.maximum(journey.shock, pressure.max())))
    return _Carry(
        Journey(after, memory, status, steps, worst, shock),
        landing,
        span,
        frequency * jnp.abs(span),
        done,
    )


def begin(problem: Problem, first: Slice, goal: Goal) -> _Carry:
    memory, events = goal.begin(View(problem, first))
    zero, unknown = jnp.zeros((), int), jnp.full(events, jnp.nan)
    return _Carry(
        Journey(first, memory, zero, zero, jnp.zeros(()), jnp.zeros(())),
        _Landing(unknown, unknown, jnp.zeros(events, bool), zero),
        jnp.ones(()),
        jnp.zeros((first.y.shape[1], 1)),
        jnp.array(False),
    )


def march(problem: Problem, first: Slice, goal: Goal) -> Journey:
    """Evolve until the goal is met or the run can no longer be trusted."""
    start = begin(problem, first, goal)
    return jax.lax.while_loop(lambda carry: ~carry.done, partial(leg, problem, goal), start).journey
