"""The one time loop. A goal watches the run, places its edges and says when to stop."""

from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pbhjax._jax.types import Count, Flag, Nodal, Scalar, Values, select
from pbhjax.errors import Status
from pbhjax.solver import diagnostics, stepper
from pbhjax.solver.damping import damp_constraints
from pbhjax.solver.filtering import filter_top_modes
from pbhjax.solver.regrid import regrid
from pbhjax.solver.slices import Problem, Slice, View

Events = Float[Array, " event"]
Fired = Bool[Array, " event"]

# An event is landed on when its function is this close to zero.
_LANDED = 1e-8
# Closer to an event than this, damping, filter and regrid are skipped: they would shake the secant.
_NEAR = 2e-3
# The secant needs three or four tries. An event whose function jumps never converges.
_LANDING_TRIES = 8
# A smaller change in an event function is rounding, and gives no slope.
_ROUNDING = 1e-10


class Instruction(NamedTuple):
    """What a goal asks of the loop, after it has seen a slice."""

    done: Flag
    status: Count  # of the run, if it is done
    until: Scalar  # a time n that the next steps must not pass
    inner: Scalar  # where the next grid begins and ends, as proper lengths on this slice
    outer: Scalar
    excised: Flag  # whether it begins inside a black hole, and so has no centre


class Goal(eqx.Module):
    """What a run is for. `memory` is any pytree of the goal's own, carried through the loop.

    An event is a moment that must be hit exactly, such as the first trapping of a sphere.
    """

    keeps_slices: ClassVar[bool] = False  # whether its report has arrays of the grid's size

    @abstractmethod
    def begin(self, view: View) -> tuple[Any, int]:
        """The first memory, and the number of events."""

    @abstractmethod
    def events(self, view: View) -> tuple[Events, Any]:
        """Functions whose first rise through zero the loop lands on (NaN where undefined),
        and whatever was measured on the way for `observe`."""

    @abstractmethod
    def observe(
        self, memory: Any, view: View, measured: Any, firing: Fired
    ) -> tuple[Any, Instruction]:
        """Take note of a slice, on which the events marked in `firing` occur."""

    @abstractmethod
    def report(self, problem: Problem, run: "RunState") -> Any:
        """The run's result."""


def reached(view: View, n: Values) -> Bool[Array, "..."]:
    """Whether the run has come to a time that a goal asked for."""
    return view.now.n > n - 1e-11


class _Landing(NamedTuple):
    """The secant method that makes an interval end on an event, such as the first trapping."""

    values: Events  # of the event functions, one interval ago
    slopes: Events  # their derivatives by n
    fired: Fired  # each event occurs only once
    tries: Count  # intervals spent on the event that is near


class RunState(NamedTuple):
    """A run so far. A goal makes its report from the last one."""

    final: Slice
    memory: Any  # the goal's
    status: Count
    steps: Count
    constraint: Scalar  # the largest on the way
    shock: Scalar  # the strongest viscous pressure, as ln(1 + χ), while the fate was open


class _Carry(NamedTuple):
    state: RunState
    landing: _Landing
    span: Scalar  # of the last interval, in n
    phase: Nodal  # that span times each domain's highest frequency, which sets the filter
    done: Flag


def _land(landing: _Landing, values: Events, span: Scalar) -> tuple[_Landing, Fired, Scalar, Flag]:
    """One secant iteration: which events fire now, the span to the next, and if it is near.

    The span is negative if the event was overshot, and the loop then steps back. It carries the
    event function's tangent, so event times are differentiable.
    """
    known = jax.lax.stop_gradient(values)
    change = known - landing.values
    slopes = jnp.where(jnp.abs(change) < _ROUNDING, landing.slopes, change / span)
    # An event that cannot be aimed at fires as soon as its function is no longer negative.
    can_aim = (slopes > 0) & jnp.isfinite(known) & (landing.tries < _LANDING_TRIES)
    # It takes two secant steps for the tangent to converge, even if the value already has.
    converged = (jnp.abs(known) < _LANDED) & (landing.tries >= 2)
    firing = ~landing.fired & jnp.where(can_aim, converged, known > -_LANDED)
    pending = ~landing.fired & can_aim & ~firing
    spans = jnp.where(
        pending, -jnp.where(pending, values, 0.0) / jnp.where(pending, slopes, 1.0), jnp.inf
    )
    nearest = jnp.argmin(spans)
    near = pending[nearest] & (known[nearest] > -_NEAR)
    tries = jnp.where(near & ~firing.any(), landing.tries + 1, 0)
    return _Landing(known, slopes, landing.fired | firing, tries), firing, spans[nearest], near


def _status(problem: Problem, violation: Scalar, instruction: Instruction, steps: Count) -> Count:
    """What a goal concludes from fields that violate the constraints does not count."""
    return jnp.select(
        [
            ~jnp.isfinite(violation),
            violation > problem.resolution.constraint_limit,
            instruction.done,
            steps >= problem.resolution.max_steps,
        ],
        [Status.BROKE_DOWN, Status.CONSTRAINT_VIOLATED, instruction.status, Status.STEP_LIMIT],
        Status.OK,
    )


def _shock_strength(view: View, motion: stepper.Motion) -> Scalar:
    """The largest ln(1 + χ) that can still affect whether a hole forms."""
    open_fate = diagnostics.near_critical(view).any() & ~view.now.excised
    # The viscosity of a weightless fluid only changes the slices.
    open_fate &= view.fluid.rho > 0
    return jnp.where(view.watched & open_fate, motion.viscosity.log_pressure(view.f), 0.0).max()


def interval(problem: Problem, goal: Goal, carry: _Carry) -> _Carry:
    """One pass of the loop: observe, damp, filter, regrid, and take `stepper.STEPS` steps."""
    run = carry.state
    view = View(problem, run.final)
    values, measured = goal.events(view)
    # The slice is judged before anything changes it, so a run ends on the slice that was judged.
    landing, firing, to_event, near_event = _land(carry.landing, values, carry.span)
    memory, instruction = goal.observe(run.memory, view, measured, firing)
    violation = diagnostics.constraint(view)
    status = _status(problem, violation, instruction, run.steps)
    done = instruction.done | (status != Status.OK)

    fields = damp_constraints(view)
    fields = filter_top_modes(view, fields, carry.phase)
    regridded = regrid(view, fields, instruction.inner, instruction.outer, instruction.excised)
    view = View(problem, select(near_event, run.final, regridded))

    motion, step, frequency = stepper.plan(view)
    longest = step * stepper.STEPS
    span = jnp.clip(jnp.minimum(to_event, instruction.until - view.now.n), -longest, longest)
    # A compiled loop has no early exit, so the last pass computes its steps and discards them.
    after = select(done, run.final, stepper.advance(view, motion, span))

    steps = run.steps + jnp.where(done, 0, stepper.STEPS)
    worst = jnp.maximum(run.constraint, violation)
    shock = jnp.where(done, run.shock, jnp.maximum(run.shock, _shock_strength(view, motion)))
    span, shock = jax.lax.stop_gradient((span, shock))
    state = RunState(after, memory, status, steps, worst, shock)
    return _Carry(state, landing, span, frequency * jnp.abs(span), done)


def begin(problem: Problem, first: Slice, goal: Goal) -> _Carry:
    memory, events = goal.begin(View(problem, first))
    zero, unknown = jnp.zeros((), int), jnp.full(events, jnp.nan)
    return _Carry(
        RunState(first, memory, zero, zero, jnp.zeros(()), jnp.zeros(())),
        _Landing(unknown, unknown, jnp.zeros(events, bool), zero),
        jnp.ones(()),
        jnp.zeros((first.y.shape[1], 1)),
        jnp.array(False),
    )


def march(problem: Problem, first: Slice, goal: Goal) -> RunState:
    """Evolve until the goal is met or the run can no longer be trusted."""
    start = begin(problem, first, goal)
    onward = partial(interval, problem, goal)
    return jax.lax.while_loop(lambda carry: ~carry.done, onward, start).state
