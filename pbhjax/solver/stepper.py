"""The right-hand side on the moving grid, the choice of step, and the steps of one interval."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Nodal, Scalar, ScalarLike
from pbhjax.numerics.domains import Domains
from pbhjax.numerics.rk4 import integrate
from pbhjax.physics.equations import Fields
from pbhjax.solver import excision, outer_edge
from pbhjax.solver.lapse import with_heating
from pbhjax.solver.rhs import flow
from pbhjax.solver.slices import Problem, Slice, View
from pbhjax.solver.viscosity import Viscosity, coefficients

# Steps between regrids. With more, a front outruns its refined zone; fewer cost regrids.
STEPS = 8
# The derivative's largest eigenvalue, times an end node's share of length.
_EIGENVALUE = 0.31
# RK4 is stable to 2.8; the rest allows for speeds that grow between regrids.
COURANT = 2.2
# Steps are up to so many times longer far outside the horizon, where errors decay, and after
# excision, since steady accretion makes none.
_EARLY_STEPS, _LATE_STEPS = 8.0, 3.0
# The step follows the growth of ε. Toward dust that falls to 1/2, but the background changes no
# more slowly, so the step stops lengthening here.
_SLOWEST_GROWTH = 0.8
# In a step, other matter may turn by so many times the usual step in n. An oscillation then loses
# 3e-6 of its amplitude in each period on 192 points.
_MATTER_STEPS = 8.0


class Motion(NamedTuple):
    """What is held fixed between regrids."""

    velocity: Nodal  # of the nodes through the fluid: ds/dn, over ε
    divergence: Nodal  # its derivative by x
    viscosity: Viscosity


def right_hand_side(
    problem: Problem, domains: Domains, motion: Motion, n: Scalar, f: Fields
) -> Fields:
    """d/dn of the fields at nodes that move through the fluid."""
    here = flow(problem, domains, motion.viscosity, n, f)
    transport = jax.tree.map(lambda slope: motion.velocity * slope, here.slopes)
    transport = transport._replace(B=motion.divergence)
    return jax.tree.map(lambda a, b: a + here.flrw.epsilon * b, here.rates, transport)


def highest_wavenumber(view: View) -> Nodal:
    """Of the shortest wave that the grid holds, along proper length."""
    return _EIGENVALUE / (view.domains.node_map.end_weight * view.f.B)


def fastest_rate(view: View, A: Nodal) -> Scalar:
    """The fastest local expansion, collapse or free fall, in units of the Hubble rate."""
    expansion = jnp.maximum(jnp.abs(1 + view.f.k), jnp.abs(1 + view.f.u))
    rate = A * jnp.maximum(expansion, jnp.sqrt(view.stress.rho))
    return jnp.max(jnp.where(view.domains.active, rate, 0.0))


def _node_motion(view: View, A: Nodal) -> tuple[Nodal, Nodal]:
    """The nodes' velocity through the fluid and its divergence, from the speeds of the two edges.

    Both edges move into the grid at least as fast as any signal, so no wave enters through them.
    """
    f, domains = view.f, view.domains
    at_inner, at_outer = excision.speed(view, A), outer_edge.speed(view, A)

    # The outer edge's speed falls linearly inward, and the inner edge's as 1/s outward.
    across = (view.s - view.inner) / (view.outer - view.inner)
    near = view.inner / view.s
    velocity = at_outer * across + at_inner * near * (1 - across)
    gradient = (at_outer - at_inner * near) / (view.outer - view.inner)
    gradient -= at_inner * near / view.s * (1 - across)
    return velocity, jnp.where(domains.active, gradient * f.B, 0.0)


def _frequencies(view: View, A: Nodal, motion: Motion) -> Nodal:
    """Each domain's fastest change per e-fold, from signals, the nodes' motion and viscosity."""
    epsilon, wavenumber = view.flrw.epsilon, highest_wavenumber(view)
    diffusivity = (motion.viscosity.shear + motion.viscosity.bulk) * epsilon / 3 * A
    speed = A * view.speed + jnp.abs(motion.velocity) + diffusivity * wavenumber
    frequency = jnp.where(view.domains.active, epsilon * wavenumber * speed, 0.0)
    return jnp.max(frequency, axis=-1, keepdims=True)


def following_matter(view: View, A: Nodal, longest: Scalar, usual: ScalarLike) -> Scalar:
    """The `longest` step, shortened for any other matter that oscillates by itself."""
    if not (contents := view.problem.contents).others:
        return longest
    own = contents.local_frequency(view.f.matter, view.geometry, A)
    own = jnp.max(jnp.where(view.domains.active, own, 0.0))
    return jnp.minimum(longest, _MATTER_STEPS * usual / own)


def lapse_for_step(view: View, viscosity: Viscosity | None = None) -> Nodal:
    """Without its factor 1/(1 + χ), which errs toward a shorter step inside a shock."""
    f, drag = view.f, view.problem.law.drag(view.f.R, view.U, view.Gamma)
    if viscosity is None and drag is None:
        return jnp.exp(view.fluid.log_lapse)
    chi = jnp.zeros_like(f.d) if viscosity is None else jnp.expm1(viscosity.log_pressure(f))
    d_slope = view.domains.derivative(f.d, f.B)
    return jnp.exp(with_heating(view.domains, f, view.fluid.log_lapse, d_slope, chi, drag)[0])


def _longest_step(view: View, A: Nodal, frequency: Nodal) -> Scalar:
    """In n: the shorter of the steps that accuracy and stability allow."""
    growth = (1 + 3 * view.flrw.w) / 2  # d ln ε/dn
    early = jnp.clip((view.flrw.epsilon / view.core) ** -0.5, 1.0, _EARLY_STEPS)
    accurate = view.problem.resolution.step * jnp.where(view.now.excised, _LATE_STEPS, early)
    accurate /= jnp.maximum(fastest_rate(view, A), 1.0) * jnp.maximum(growth, _SLOWEST_GROWTH)
    accurate = following_matter(view, A, accurate, view.problem.resolution.step)
    stable = COURANT / jnp.max(frequency)
    # Frequencies grow as ε, and the step must still be stable at the end of the interval.
    stable *= jnp.exp(-growth * STEPS * jnp.minimum(stable, accurate))
    return jnp.minimum(stable, accurate)


def plan(view: View) -> tuple[Motion, Scalar, Nodal]:
    """The grid's motion, the longest safe step in n, and each domain's highest frequency.

    Only the viscosity is physics. The rest are choices of coordinates, and carry no derivative.
    """
    viscosity = coefficients(view)
    A = lapse_for_step(view, viscosity)
    motion = Motion(*_node_motion(view, A), viscosity)
    frequency = _frequencies(view, A, motion)
    step = _longest_step(view, A, frequency)
    motion, step, frequency = jax.lax.stop_gradient((motion, step, frequency))
    return motion._replace(viscosity=viscosity), step, frequency


def advance(view: View, motion: Motion, span: Scalar) -> Slice:
    """Take `STEPS` equal RK4 steps that add up to `span` in n."""
    now, step = view.now, span / STEPS

    # Outside the horizon the `growing` fields go as ε² = exp((1 + 3w) n). Evolving them without
    # that factor, as z, allows long steps there. The denominator ends this at horizon entry.
    growth = (1 + 3 * view.flrw.w) / (1 + (view.flrw.epsilon / view.core) ** 2)
    rate = jax.lax.stop_gradient(growth) * step

    growing = [name for name, kind in view.problem.kinds.items() if kind.grows]

    def grown(z: Fields, index: Any) -> Fields:
        return z.having({name: z.by_name()[name] * jnp.exp(rate * index) for name in growing})

    def vector_field(index: Any, z: Fields) -> Fields:
        n = now.n + step * index
        change = right_hand_side(view.problem, view.domains, motion, n, grown(z, index))
        dz = grown(jax.tree.map(lambda value: step * value, change), -index)
        return dz.having({name: dz.by_name()[name] - rate * z.by_name()[name] for name in growing})

    final = grown(integrate(vector_field, view.f, STEPS), STEPS)
    return Slice(now.n + span, final.stacked(), now.excised)
