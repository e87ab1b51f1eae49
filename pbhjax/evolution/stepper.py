"""The right-hand side on the moving grid, the choice of step, and the steps of one interval."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pbhjax._types import Nodal, Scalar
from pbhjax.evolution.rhs import flow
from pbhjax.evolution.rk4 import integrate
from pbhjax.evolution.slices import Problem, Slice, View
from pbhjax.evolution.viscosity import Viscosity, coefficients
from pbhjax.physics.equations import GROWING, Fields
from pbhjax.spectral.domains import Domains

# Steps between regrids. With more, a front outruns its refined zone; fewer cost regrids.
STEPS = 8
# Edges move this much faster than sound, so that nothing enters and they need no condition.
SUPERSONIC = 1.15
# The derivative's largest eigenvalue, times an end node's share of length.
_EIGENVALUE = 0.31
# RK4 is stable to 2.8; the rest allows for speeds that grow between regrids.
COURANT = 2.2
# The grid's inner end moves outward through the fluid at this share of the speed that would hold
# its areal radius. That radius thus falls slowly, and the next regrid can put it back; no regrid
# could recover what a rise had lost.
_HOLDING = 0.98
# In units of the speed of light. The outer edge must outrun sound even at w = 1, but one that is
# much faster overtakes a stiff fluid's core.
_FASTEST_EDGE = 1.07
# Steps are up to so many times longer far outside the horizon, where errors decay, and after
# excision, since steady accretion makes none.
_EARLY_STEPS, _LATE_STEPS = 8.0, 3.0
# The step follows the growth of ε. Toward dust that falls to 1/2, but the background changes no
# more slowly, so the step stops lengthening here.
_SLOWEST_GROWTH = 0.8


class Motion(NamedTuple):
    """What is held fixed between regrids."""

    velocity: Nodal  # of the nodes through the fluid: ds/dn, over ε
    divergence: Nodal  # its derivative by x
    viscosity: Viscosity


def right_hand_side(
    problem: Problem, domains: Domains, motion: Motion, n: Scalar, f: Fields
) -> Fields:
    """d/dn of the fields at nodes that move through the fluid."""
    here = flow(problem.law, domains, motion.viscosity, n, f)
    transport = Fields(*(motion.velocity * slope for slope in here.slopes))
    transport = transport._replace(B=motion.divergence)
    return jax.tree.map(lambda a, b: a + here.flrw.epsilon * b, here.rates(f), transport)


def highest_wavenumber(view: View) -> Nodal:
    """Of the shortest wave that the grid holds, along proper length."""
    return _EIGENVALUE / (view.domains.geometry.end_weight * view.f.B)


def fastest_rate(view: View, A: Nodal) -> Scalar:
    """The fastest local expansion, collapse or free fall, in units of the Hubble rate."""
    expansion = jnp.maximum(jnp.abs(1 + view.f.k), jnp.abs(1 + view.f.u))
    rate = A * jnp.maximum(expansion, jnp.sqrt(view.matter.rho))
    return jnp.max(jnp.where(view.domains.active, rate, 0.0))


def _node_motion(view: View, A: Nodal) -> tuple[Nodal, Nodal]:
    """The nodes' velocity through the fluid and its divergence, from the speeds of the two edges.

    Both edges move into the grid faster than sound, so no wave enters through them.
    """
    f, domains, sound = view.f, view.domains, view.matter.sound_speed
    # The inner edge keeps almost to its areal radius, where accretion is steady. It is never
    # faster than light, so it stays inside the horizon.
    infall = jnp.minimum(-_HOLDING * view.U[0, 0] / jnp.maximum(view.Gamma[0, 0], 1e-3), 1.0)
    supersonic = jnp.minimum(SUPERSONIC * sound[0, 0], (1 + sound[0, 0]) / 2)
    at_inner = jnp.where(view.now.excised, A[0, 0] * jnp.maximum(supersonic, infall), 0.0)
    at_outer = -domains.outermost(A * jnp.minimum(SUPERSONIC * sound, _FASTEST_EDGE))

    # The outer edge's speed falls linearly inward, and the inner edge's as 1/s outward.
    across = (view.s - view.inner) / (view.outer - view.inner)
    near = view.inner / view.s
    velocity = at_outer * across + at_inner * near * (1 - across)
    gradient = (at_outer - at_inner * near) / (view.outer - view.inner)
    gradient -= at_inner * near / view.s * (1 - across)
    return velocity, jnp.where(domains.active, gradient * f.B, 0.0)


def _frequencies(view: View, A: Nodal, motion: Motion) -> Nodal:
    """Each domain's fastest change per e-fold, from sound, the nodes' motion and viscosity."""
    epsilon, wavenumber = view.flrw.epsilon, highest_wavenumber(view)
    diffusivity = (motion.viscosity.shear + motion.viscosity.bulk) * epsilon / 3 * A
    speed = A * view.matter.sound_speed + jnp.abs(motion.velocity) + diffusivity * wavenumber
    frequency = jnp.where(view.domains.active, epsilon * wavenumber * speed, 0.0)
    return jnp.max(frequency, axis=-1, keepdims=True)


def _longest_step(view: View, A: Nodal, frequency: Nodal) -> Scalar:
    """In n: the shorter of the steps that accuracy and stability allow."""
    growth = (1 + 3 * view.flrw.w) / 2  # d ln ε/dn
    early = jnp.clip((view.flrw.epsilon / view.core) ** -0.5, 1.0, _EARLY_STEPS)
    accurate = view.problem.resolution.step * jnp.where(view.now.excised, _LATE_STEPS, early)
    accurate /= jnp.maximum(fastest_rate(view, A), 1.0) * jnp.maximum(growth, _SLOWEST_GROWTH)
    stable = COURANT / jnp.max(frequency)
    # Frequencies grow as ε, and the step must still be stable at the end of the interval.
    stable *= jnp.exp(-growth * STEPS * jnp.minimum(stable, accurate))
    return jnp.minimum(stable, accurate)


def plan(view: View) -> tuple[Motion, Scalar, Nodal]:
    """The grid's motion, the longest safe step in n, and each domain's highest frequency.

    Only the viscosity is physics. The rest are choices of coordinates, and carry no derivative.
    """
    f, domains, viscosity = view.f, view.domains, coefficients(view)
    # The lapse, as in `rhs.flow`.
    chi = jnp.expm1(viscosity.log_pressure(f))
    heated = domains.integral(domains.derivative(f.d, f.B) * chi / (1 + chi), f.B, odd=True)
    A = jnp.exp(view.matter.log_lapse + heated[-1, -1] - heated)
    motion = Motion(*_node_motion(view, A), viscosity)
    frequency = _frequencies(view, A, motion)
    step = _longest_step(view, A, frequency)
    motion, step, frequency = jax.lax.stop_gradient((motion, step, frequency))
    return motion._replace(viscosity=viscosity), step, frequency


def advance(view: View, motion: Motion, span: Scalar) -> Slice:
    """Take `STEPS` equal RK4 steps that add up to `span` in n."""
    now, step = view.now, span / STEPS

    # Outside the horizon the `GROWING` fields go as ε² = exp((1 + 3w) n). Evolving them without
    # that factor, as z, allows long steps there. The denominator ends this at horizon entry.
    growth = (1 + 3 * view.flrw.w) / (1 + (view.flrw.epsilon / view.core) ** 2)
    rate = jax.lax.stop_gradient(growth) * step

    def grown(z: Fields, index: Any) -> Fields:
        return z._replace(**{name: getattr(z, name) * jnp.exp(rate * index) for name in GROWING})

    def vector_field(index: Any, z: Fields) -> Fields:
        n = now.n + step * index
        change = right_hand_side(view.problem, view.domains, motion, n, grown(z, index))
        dz = grown(Fields(*(step * value for value in change)), -index)
        return dz._replace(
            **{name: getattr(dz, name) - rate * getattr(z, name) for name in GROWING}
        )

    final = grown(integrate(vector_field, view.f, STEPS), STEPS)
    return Slice(now.n + span, jnp.stack(final), now.excised)
