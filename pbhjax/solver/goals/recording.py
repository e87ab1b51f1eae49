"""A run that keeps what happened: snapshots, a thinned history and the bifurcation points.

Those are the spheres with U = Γ = 0, where past and future trapping horizons meet.
"""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pbhjax._jax.types import Count, Flag, Scalar
from pbhjax.errors import Status
from pbhjax.physics.state import State
from pbhjax.solver import diagnostics, excision, outer_edge, viscosity
from pbhjax.solver.goals import formation, readout
from pbhjax.solver.goals.formation import Formation, Spheres
from pbhjax.solver.goals.readout import Horizons
from pbhjax.solver.march import Events, Fired, Goal, Instruction, RunState, reached
from pbhjax.solver.slices import Problem, Slice, View

_HISTORY = 128
# In e-folds, from shortly before t_H. Longer gaps leave the horizons' tracks too sparse to follow.
_LONGEST_GAP = 0.025


class _Record(NamedTuple):
    formation: Formation
    bifurcations: Float[Array, "2 3"]  # (t, r, R) at the maximum of R, and at its minimum
    passed: Fired  # whether each extremum has stopped expanding
    snapshots: Slice
    history: Slice
    constraints: Float[Array, " slot"]
    intervals: Int[Array, " slot"]  # the regrid interval that each slot holds; -1 if none
    interval: Count
    stride: Count


class Recorded(NamedTuple):
    status: Count
    formation: Formation
    t_form: Scalar
    bifurcations: Float[Array, "2 3"]
    final: State
    snapshots: State
    history: State
    horizons: Horizons
    constraints: Float[Array, " time"]
    constraint: Scalar
    crude: Flag
    steps: Count
    rates: State | None  # d/dt of the snapshots and then of the final state, if it was asked for

    @property
    def main(self) -> Scalar:
        return self.t_form

    def after(self, coarser: "Recorded") -> "Recorded":
        """Its error takes nothing from the grid before."""
        return self


def _blank(now: Slice, count: int) -> Slice:
    return Slice(
        jnp.full(count, jnp.nan), jnp.full((count, *now.y.shape), jnp.nan), jnp.zeros(count, bool)
    )


def _keep(record: _Record, view: View) -> _Record:
    """Add the slice to the history. A full one drops every other slice, one at a time."""
    spare = (record.intervals < 0) | (record.intervals % record.stride != 0)
    due = (record.interval % record.stride == 0) & spare.any()
    slot = jnp.argmax(spare * (1 + (record.intervals < 0)))
    history, constraints, intervals = jax.tree.map(
        lambda kept, new: kept.at[slot].set(jnp.where(due, new, kept[slot])),
        (record.history, record.constraints, record.intervals),
        (view.now, diagnostics.constraint(view), record.interval),
    )
    stride = jnp.where(spare.any(), record.stride, 2 * record.stride)
    return record._replace(
        history=history,
        constraints=constraints,
        intervals=intervals,
        interval=record.interval + 1,
        stride=stride,
    )


class Recording(Goal):
    save_at: Float[Array, " snapshot"]  # NaN where unused
    t_end: Scalar  # NaN to stop once the fate and the class are known
    with_rates: bool = eqx.field(static=True, default=False)
    keeps_slices: ClassVar[bool] = True

    def begin(self, view: View) -> tuple[_Record, int]:
        record = _Record(
            formation.begin(view),
            jnp.full((2, 3), jnp.nan),
            jnp.zeros(2, bool),
            _blank(view.now, len(self.save_at)),
            _blank(view.now, _HISTORY),
            jnp.full(_HISTORY, jnp.nan),
            jnp.full(_HISTORY, -1, int),
            jnp.zeros((), int),
            jnp.ones((), int),
        )
        return record, 4

    def events(self, view: View) -> tuple[Events, Spheres]:
        values, measured = formation.events(view)
        return jnp.concatenate([values, diagnostics.stalling(view, measured.extrema)]), measured

    def observe(
        self, memory: _Record, view: View, measured: Spheres, firing: Fired
    ) -> tuple[_Record, Instruction]:
        law, now, extrema = view.problem.law, view.now, measured.extrema
        # An extremum that is born contracting fires too, but is no bifurcation.
        forking = firing[2:] & (jnp.abs(diagnostics.stalling(view, extrema)) < 1e-4)
        point = jnp.stack([jnp.full(2, law.time(now.n)), extrema.r, extrema.R], axis=-1)
        bifurcations = jnp.where(forking[:, None], point, memory.bifurcations)
        birth = formation.observe(memory.formation, view, measured, firing)

        wanted = jnp.where(jnp.isnan(memory.snapshots.n), law.efolds(self.save_at), jnp.nan)
        due = reached(view, wanted)
        snapshots = jax.tree.map(
            lambda kept, new: jnp.where(due.reshape(-1, *[1] * new.ndim), new, kept),
            memory.snapshots,
            now,
        )
        next_save = jnp.min(jnp.where(due | jnp.isnan(wanted), jnp.inf, wanted))

        end = law.efolds(self.t_end)
        passed = memory.passed | firing[2:]
        awaited = birth.type_b & jnp.any(~passed & jnp.isfinite(extrema.U))
        undecided = ~birth.formed & diagnostics.lingering(view)
        finished = (birth.classified | undecided) & ~awaited & jnp.isinf(next_save)
        status = jnp.select(
            [birth.lost, birth.formed | birth.dispersed],
            [Status.DOMAIN_EXHAUSTED, Status.OK],
            Status.UNDECIDED,
        )
        inner, excised = excision.inner_edge(view)
        done = jnp.where(jnp.isnan(end), finished, reached(view, end)) | birth.lost
        until = jnp.minimum(
            next_save, jax.lax.stop_gradient(jnp.maximum(now.n, -0.5)) + _LONGEST_GAP
        )
        until = jnp.where(end < until, end, until)
        record = memory._replace(
            formation=birth, bifurcations=bifurcations, passed=passed, snapshots=snapshots
        )
        return _keep(record, view), Instruction(
            done, status, until, inner, outer_edge.in_flat_space(view), excised
        )

    def report(self, problem: Problem, run: RunState) -> Recorded:
        record = run.memory
        order = jnp.argsort(jax.lax.stop_gradient(record.history.n))
        slices = jax.tree.map(
            lambda past, saved, last: jnp.concatenate([past[order], saved, last[None]]),
            record.history,
            record.snapshots,
            run.final,
        )
        states, horizons = jax.lax.map(lambda now: readout.read(View(problem, now)), slices)

        def part(tree: Any, index: slice | int) -> Any:
            return jax.tree.map(lambda values: values[index], tree)

        rates = None
        if self.with_rates:
            still, timed = jax.lax.stop_gradient((problem, part(slices, slice(_HISTORY, None))))
            rates = jax.lax.map(lambda now: readout.time_derivative(View(still, now)), timed)
        return Recorded(
            run.status,
            record.formation,
            problem.law.time(record.formation.n),
            jnp.where(record.formation.type_b, record.bifurcations, jnp.nan),
            part(states, -1),
            part(states, slice(_HISTORY, -1)),
            part(states, slice(_HISTORY)),
            part(horizons, slice(_HISTORY)),
            record.constraints[order],
            run.constraint,
            viscosity.is_crude(problem.resolution, run.shock),
            run.steps,
            rates,
        )
