"""Runs that only decide on which side of a threshold a fluctuation lies."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Count, Flag, Scalar
from pbhjax.errors import Status
from pbhjax.solver import diagnostics, excision, outer_edge, viscosity
from pbhjax.solver.diagnostics import Sphere
from pbhjax.solver.march import Events, Fired, Goal, Instruction, RunState
from pbhjax.solver.slices import Problem, View


class Verdict(NamedTuple):
    """What a deciding run reports."""

    above: Flag  # whether the amplitude lies above the threshold
    order_parameter: Scalar  # L, which vanishes at the threshold; NaN if it has none
    n: Scalar  # at the run's end
    escaped: Flag  # whether matter that might collapse has left the grid
    status: Count
    constraint: Scalar
    bias: Scalar  # in the threshold, from viscosity
    lasting_bias: Scalar  # see `viscosity.lasting_bias`
    steps: Count

    @staticmethod
    def blank() -> "Verdict":
        """Of a run that has shown nothing yet, and had no trouble."""
        no, count, zero = np.asarray(False), np.zeros((), int), np.zeros(())
        values: Any = {"order_parameter": zero * np.nan, "above": no, "escaped": no}
        values |= dict.fromkeys(("n", "constraint", "bias", "lasting_bias"), zero)
        return Verdict(**values, status=count, steps=count)  # type: ignore[arg-type]


class _Deciding(Goal):
    def begin(self, view: View) -> tuple[Verdict, int]:
        return Verdict.blank(), 1

    def report(self, problem: Problem, run: RunState) -> Verdict:
        return run.memory._replace(
            n=run.final.n,
            status=run.status,
            steps=run.steps,
            constraint=run.constraint,
            bias=viscosity.bias(problem.resolution, run.shock),
            lasting_bias=viscosity.lasting_bias(problem.resolution, run.shock),
        )


class Collapse(_Deciding):
    """Whether a sphere gets trapped. Its radius is the order parameter, L ∝ (μ - μ_c)^γ."""

    def events(self, view: View) -> tuple[Events, Sphere]:
        most_compact = diagnostics.most_compact(view)
        return diagnostics.trapping(most_compact)[None], most_compact

    def observe(
        self, memory: Verdict, view: View, measured: Sphere, firing: Fired
    ) -> tuple[Verdict, Instruction]:
        trapped, edge = firing[0], outer_edge.around_core(view)
        dropped = jnp.any(
            diagnostics.near_critical(view) & diagnostics.bound(view) & (view.s > edge)
        )
        escaped = memory.escaped | diagnostics.escaping(view) | dropped
        dispersed = diagnostics.dispersed(view)
        lost = ~trapped & escaped & (dispersed | diagnostics.exhausted(view))
        undecided = ~trapped & diagnostics.lingering(view)
        instruction = Instruction(
            done=trapped | dispersed | lost | undecided,
            status=jnp.select(
                [lost, undecided], [Status.DOMAIN_EXHAUSTED, Status.UNDECIDED], Status.OK
            ),
            until=jnp.array(jnp.inf),
            inner=view.inner,
            outer=edge,
            excised=view.now.excised,
        )
        L = jnp.where(trapped, measured.R, jnp.nan)
        return memory._replace(above=trapped, order_parameter=L, escaped=escaped), instruction


class Bifurcation(_Deciding):
    """Whether the throat is still open when it stops expanding. The order parameter is -Γ."""

    def events(self, view: View) -> tuple[Events, Sphere]:
        throat = diagnostics.throat(view)
        return diagnostics.stalling(view, throat)[None], throat

    def observe(
        self, memory: Verdict, view: View, measured: Sphere, firing: Fired
    ) -> tuple[Verdict, Instruction]:
        stalled = firing[0]
        # A wide throat is trapped, deep inside the hole, before its least Γ stalls.
        _, engulfed = excision.inner_edge(view)
        closed = (measured.Gamma > diagnostics.CLOSED) & (view.now.n > 0)
        done, ok = (
            stalled | closed | (engulfed & (view.U < 0).any(where=view.Gamma < 0)),
            jnp.array(Status.OK, int),
        )
        instruction = Instruction(
            done, ok, jnp.array(jnp.inf), view.inner, view.outer, view.now.excised
        )
        L = jnp.where(stalled, -measured.Gamma, jnp.nan)
        return memory._replace(above=measured.Gamma < 0, order_parameter=L), instruction
