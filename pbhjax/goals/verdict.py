"""Runs that only decide on which side of a threshold a fluctuation lies."""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._types import Count, Flag, Scalar
from pbhjax.errors import Status
from pbhjax.evolution import diagnostics, viscosity
from pbhjax.evolution.diagnostics import Sphere
from pbhjax.evolution.march import Events, Fired, Goal, Instruction, RunState
from pbhjax.evolution.slices import Problem, View
from pbhjax.goals import edges

# The cut keeps matter whose entropy density is within exp(-_FALL) of the centre's. At 3 the
# core is lost; much more keeps the shock that opens outside it.
_FALL = 4.9
_CORE_RADII = 2.5
# A softer fluid's core needs more room to disperse in, and opens no shock nearby.
_SOFT = 1.5
# The cut also drops outflow beyond this Γ. In a stiff fluid it reaches the speed of light, where
# the comoving slices end, long before the density has fallen.
_RUNAWAY = 2.0


class Verdict(NamedTuple):
    above: Flag
    order_parameter: Scalar  # L, which vanishes at the threshold; NaN if it has none
    n: Scalar
    escaped: Flag
    status: Count
    constraint: Scalar
    bias: Scalar  # in the threshold, from viscosity
    lasting_bias: Scalar
    steps: Count


class _Deciding(Goal):
    def begin(self, view: View) -> tuple[Verdict, int]:
        no, zero, unknown = jnp.array(False), jnp.zeros((), int), jnp.full((), jnp.nan)
        return Verdict(no, unknown, view.now.n, no, zero, unknown, unknown, unknown, zero), 1

    def report(self, problem: Problem, run: RunState) -> Verdict:
        return run.memory._replace(
            n=run.final.n,
            status=run.status,
            steps=run.steps,
            constraint=run.constraint,
            bias=viscosity.bias(problem.resolution, run.shock),
            lasting_bias=viscosity.lasting_bias(problem.resolution, run.shock),
        )


def _core_edge(view: View) -> Scalar:
    """Where to cut a collapsing core out of the flow around it, which sound cannot outrun."""
    f, slack = view.f, 1 + _SOFT * jnp.maximum(1 / 3 - view.flrw.w, 0.0)
    outside = (
        (f.d < f.d[0, 0] - slack * _FALL)
        & (f.R > slack * _CORE_RADII * view.core)
        & view.domains.active
    )
    strong = diagnostics.near_critical(view)
    edge = jnp.maximum(jnp.min(jnp.where(outside, view.s, view.outer)), jnp.max(view.s * strong))
    # While a second scale further out could collapse, the core's fate is not the whole answer.
    alone = view.problem.single | ~jnp.any(strong & outside)
    cutting = (1 + f.k[0, 0] < 0) & alone
    runaway = jnp.min(jnp.where(view.domains.active & (view.Gamma > _RUNAWAY), view.s, view.outer))
    return jnp.where(cutting, jnp.minimum(edge, runaway), view.outer)


class Collapse(_Deciding):
    """Whether a sphere gets trapped. Its radius is the order parameter, L ∝ (μ - μ_c)^γ."""

    def events(self, view: View) -> tuple[Events, Sphere]:
        densest = diagnostics.densest(view)
        return diagnostics.trapping(densest)[None], densest

    def observe(
        self, memory: Verdict, view: View, measured: Sphere, firing: Fired
    ) -> tuple[Verdict, Instruction]:
        trapped, edge = firing[0], _core_edge(view)
        dropped = jnp.any(
            diagnostics.near_critical(view) & diagnostics.bound(view) & (view.s > edge)
        )
        escaped = memory.escaped | diagnostics.escaping(view) | dropped
        dispersed = diagnostics.dispersed(view)
        lost = ~trapped & escaped & (dispersed | diagnostics.exhausted(view))
        instruction = Instruction(
            done=trapped | dispersed | lost,
            status=jnp.where(lost, Status.DOMAIN_EXHAUSTED, Status.OK),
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
        _, engulfed = edges.inner_edge(view)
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
