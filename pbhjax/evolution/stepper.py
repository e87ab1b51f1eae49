"""The right-hand side on the moving grid, the choice of step, and RK4 under diffrax."""

from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._types import Nodal, Scalar
from pbhjax.evolution.slices import Problem, Slice, View
from pbhjax.evolution.viscosity import Viscosity, coefficients
from pbhjax.physics.equations import Fields, Lapse, rates
from pbhjax.physics.fluid import Background, Matter
from pbhjax.spectral.domains import Domains

# Steps between regrids. With more, a front outruns its refined zone; fewer cost regrids.
STEPS = 8
# Edges move this much faster than sound, so that nothing enters and they need no condition.
SUPERSONIC = 1.15
# The derivative's largest eigenvalue, times an end node's share of length.
_EIGENVALUE = 0.31
# RK4 is stable to 2.8; the rest allows for speeds that grow between regrids.
_COURANT = 2.2
_ODD = np.array([name == "R" for name in Fields._fields])[:, None, None]


class Motion(NamedTuple):
    """What is held fixed between regrids."""

    velocity: Nodal  # of the nodes through the fluid: ds/dn, over ε
    divergence: Nodal  # its derivative by x
    viscosity: Viscosity


class RK4(diffrax.AbstractSolver):
    """The classical Runge-Kutta step. Its stages are a loop, so they compile once."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, None, dict[str, Any], None, diffrax.RESULTS]:
        dt = terms.contr(t0, t1)

        def shifted(y: Any, slope: Any, share: Scalar) -> Any:
            return jax.tree.map(lambda a, b: a + share * dt * b, y, slope)

        def stage(carry: tuple[Any, Any], row: Any) -> tuple[tuple[Any, Any], None]:
            (y, total), (now, ahead, weight) = carry, row
            slope = terms.vf(t0 + now * dt, y, args)
            return (shifted(y0, slope, ahead), shifted(total, slope, weight)), None

        tableau = np.array([[0, 0.5, 0.5, 1], [0.5, 0.5, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])
        (_, y1), _ = jax.lax.scan(stage, (y0, y0), tuple(tableau))
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class Flow(NamedTuple):
    flrw: Background
    matter: Matter
    chi: Nodal  # the viscous pressure over ρ + p
    lapse: Lapse
    slopes: Nodal  # of the fields, along proper length


def flow(problem: Problem, domains: Domains, viscosity: Viscosity, n: Scalar, f: Fields) -> Flow:
    """Everything that the equations need besides the fields themselves."""
    flrw, matter = problem.law.background(n), problem.law.matter(n, f.d)

    # The lapse follows from A′/A = -P′/(ρ + P), for the pressure P with its viscous part.
    log_pressure = viscosity.log_pressure(f)
    chi = jnp.exp(log_pressure) - 1
    local = matter.log_lapse - log_pressure
    dy = domains.derivative(jnp.stack([*f[:-1], local]), f.B, odd=_ODD)
    heating = dy[1] * chi / (1 + chi)
    slope = dy[-1] - heating
    curvature = domains.derivative(slope, f.B, odd=True)
    heated = domains.integral(heating, f.B, odd=True)
    A = jnp.exp(local + heated[-1, -1] - heated)
    lapse = Lapse(A, slope, curvature + slope * (slope + 2 * dy[0] / f.R))
    return Flow(flrw, matter, chi, lapse, dy)


def right_hand_side(
    problem: Problem, domains: Domains, motion: Motion, n: Scalar, f: Fields
) -> Fields:
    """d/dn of the fields at nodes that move through the fluid."""
    flrw, matter, chi, lapse, slopes = flow(problem, domains, motion.viscosity, n, f)
    transport = [*(motion.velocity * slopes[i] for i in range(len(f) - 1)), motion.divergence]
    along = rates(f, lapse, matter, chi, flrw)
    return Fields(*(a + flrw.epsilon * b for a, b in zip(along, transport, strict=True)))


def plan(view: View) -> tuple[Motion, Scalar, Nodal]:
    """The grid's motion, the longest safe step in n, and each domain's highest frequency."""
    problem, f, domains, epsilon = view.problem, view.f, view.domains, view.flrw.epsilon
    viscosity = coefficients(view)
    chi = jnp.expm1(viscosity.log_pressure(f))
    heated = domains.integral(domains.derivative(f.d, f.B) * chi / (1 + chi), f.B, odd=True)
    A = jnp.exp(view.matter.log_lapse + heated[-1, -1] - heated)
    sound = A * view.matter.sound_speed

    # The inner edge keeps almost to its areal radius, where accretion is steady.
    infall = jnp.minimum(-0.98 * view.U[0, 0] / jnp.maximum(view.Gamma[0, 0], 1e-3), 3.0)
    speed = view.matter.sound_speed[0, 0]
    at_inner = A[0, 0] * jnp.maximum(jnp.minimum(SUPERSONIC * speed, (1 + speed) / 2), infall)
    at_inner = jnp.where(view.now.excised, at_inner, 0.0)
    at_outer = -SUPERSONIC * domains.outermost(sound)
    across = (view.s - view.inner) / (view.outer - view.inner)
    near = view.inner / view.s
    velocity = at_outer * across + at_inner * near * (1 - across)
    shear = (at_outer - at_inner * near) / (view.outer - view.inner)
    shear -= at_inner * near / view.s * (1 - across)
    motion = Motion(velocity, jnp.where(domains.active, shear * f.B, 0.0), viscosity)

    wavenumber = _EIGENVALUE / (domains.geometry.end_weight * f.B)
    diffusivity = (viscosity.shear + viscosity.bulk) * epsilon / 3 * A
    frequency = epsilon * wavenumber * (sound + jnp.abs(velocity) + diffusivity * wavenumber)
    frequency = jnp.max(jnp.where(domains.active, frequency, 0.0), axis=-1, keepdims=True)

    expansion = jnp.maximum(jnp.abs(1 + f.k), jnp.abs(1 + f.u))
    rate = jnp.max(jnp.where(domains.active, A * jnp.maximum(expansion, jnp.sqrt(view.matter.rho)), 0.0))
    growth = (1 + 3 * view.flrw.w) / 2
    # Errors made far outside the horizon decay, and steady accretion makes none.
    early = jnp.clip((epsilon / view.core) ** -0.5, 1.0, 8.0)
    accurate = problem.resolution.step * jnp.where(view.now.excised, 3.0, early)
    accurate /= jnp.maximum(rate, 1.0) * jnp.maximum(growth, 0.8)
    stable = _COURANT / jnp.max(frequency)
    stable *= jnp.exp(-growth * STEPS * jnp.minimum(stable, accurate))
    motion, step, frequency = jax.lax.stop_gradient((motion, jnp.minimum(stable, accurate), frequency))
    return motion._replace(viscosity=viscosity), step, frequency


def advance(view: View, motion: Motion, span: Scalar) -> Slice:
    """Take `STEPS` equal RK4 steps that add up to `span` in n."""
    now, step = view.now, span / STEPS

    # With the growing mode's rate factored out, long steps outside the horizon are exact.
    growth = (1 + 3 * view.flrw.w) / (1 + (view.flrw.epsilon / view.core) ** 2)
    rate = jax.lax.stop_gradient(growth) * step

    def grown(z: Fields, index: Any) -> Fields:
        factor = jnp.exp(rate * index)
        return z._replace(d=z.d * factor, u=z.u * factor, k=z.k * factor)

    def vector_field(index: Any, z: Fields, args: None) -> Fields:
        change = right_hand_side(view.problem, view.domains, motion, now.n + step * index, grown(z, index))
        dz = grown(Fields(*(step * value for value in change)), -index)
        return dz._replace(d=dz.d - rate * z.d, u=dz.u - rate * z.u, k=dz.k - rate * z.k)

    # Time is the step's index: constant limits let diffrax make its checks while tracing,
    # where traced ones would each be a call to the host.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(vector_field),
        RK4(),
        t0=0.0,
        t1=float(STEPS),
        dt0=1.0,
        y0=view.f,
        max_steps=STEPS,
        adjoint=diffrax.ForwardMode(),
        throw=False,
    )
    final = grown(Fields(*(saved[0] for saved in solution.ys)), STEPS)
    return Slice(now.n + span, jnp.stack(final), now.excised)
