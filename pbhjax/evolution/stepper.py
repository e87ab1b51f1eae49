"""The right-hand side on the moving grid, the choice of step, and one leg of steps."""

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


def plan(view: View) -> tuple[Motion, Scalar, Nodal]:
    """The grid's motion, the longest safe step in n, and each domain's highest frequency."""
    problem, f, domains, epsilon = view.problem, view.f, view.domains, view.flrw.epsilon
    viscosity = coefficients(view)
    chi = jnp.expm1(viscosity.log_pressure(f))
    heated = domains.integral(domains.derivative(f.d, f.B) * chi / (1 + chi), f.B, odd=True)
    A = jnp.exp(view.matter.log_lapse + heated[-1, -1] - heated)
    sound = A * view.matter.sound_speed

    # The inner edge keeps almost to its areal radius, where accretion is steady. It is never
    # faster than light, so it stays inside the horizon.
    infall = jnp.minimum(-0.98 * view.U[0, 0] / jnp.maximum(view.Gamma[0, 0], 1e-3), 1.0)
    speed = view.matter.sound_speed[0, 0]
    at_inner = A[0, 0] * jnp.maximum(jnp.minimum(SUPERSONIC * speed, (1 + speed) / 2), infall)
    at_inner = jnp.where(view.now.excised, at_inner, 0.0)
    # An edge faster than light would overtake a stiff fluid's core.
    at_outer = -domains.outermost(jnp.minimum(SUPERSONIC * sound, 1.07 * A))
    across = (view.s - view.inner) / (view.outer - view.inner)
    near = view.inner / view.s
    velocity = at_outer * across + at_inner * near * (1 - across)
    shear = (at_outer - at_inner * near) / (view.outer - view.inner)
    shear -= at_inner * near / view.s * (1 - across)
    motion = Motion(velocity, jnp.where(domains.active, shear * f.B, 0.0), viscosity)

    wavenumber = highest_wavenumber(view)
    diffusivity = (viscosity.shear + viscosity.bulk) * epsilon / 3 * A
    frequency = epsilon * wavenumber * (sound + jnp.abs(velocity) + diffusivity * wavenumber)
    frequency = jnp.max(jnp.where(domains.active, frequency, 0.0), axis=-1, keepdims=True)

    rate = fastest_rate(view, A)
    growth = (1 + 3 * view.flrw.w) / 2
    # Errors made far outside the horizon decay, and steady accretion makes none.
    early = jnp.clip((epsilon / view.core) ** -0.5, 1.0, 8.0)
    accurate = problem.resolution.step * jnp.where(view.now.excised, 3.0, early)
    accurate /= jnp.maximum(rate, 1.0) * jnp.maximum(growth, 0.8)
    stable = COURANT / jnp.max(frequency)
    stable *= jnp.exp(-growth * STEPS * jnp.minimum(stable, accurate))
    motion, step, frequency = jax.lax.stop_gradient(
        (motion, jnp.minimum(stable, accurate), frequency)
    )
    return motion._replace(viscosity=viscosity), step, frequency


def advance(view: View, motion: Motion, span: Scalar) -> Slice:
    """Take `STEPS` equal RK4 steps that add up to `span` in n."""
    now, step = view.now, span / STEPS

    # With the growing mode's rate factored out, long steps outside the horizon are exact.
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
