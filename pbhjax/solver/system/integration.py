"""A run on the fixed grid through diffrax. Only `System.solve` imports this, when it is called."""

from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from pbhjax._jax import watch
from pbhjax._jax.compile import Compiled
from pbhjax._jax.types import Count, Flag, Scalar, select
from pbhjax.errors import InputError, Status
from pbhjax.numerics import rk4
from pbhjax.physics.variables import AnyVariables
from pbhjax.solver.system import comoving
from pbhjax.solver.system.comoving import Mesh

# States kept for reverse mode. With these, a run of 8,000 steps is recomputed only once.
_CHECKPOINTS = 128
# Secant steps back to the first trapping. Four reach rounding from one stable step beyond it, and
# the rest allow for a solver whose steps are longer.
_LANDING_STEPS = 12
# -U - |Γ| counts as zero below this, and a smaller change in it gives no slope.
_LANDED = 1e-8


class RK4(diffrax.AbstractSolver):
    """The step of `System.step`. Between steps it interpolates by a cubic."""

    term_structure: ClassVar[Any] = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Any] = diffrax.ThirdOrderHermitePolynomialInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> Any:
        def change(share: Scalar, y: Any) -> Any:
            return terms.vf_prod(t0 + share * (t1 - t0), y, args, t1 - t0)

        y1, slopes = rk4.step(change, y0)
        first, last = (jax.tree.map(lambda k, i=i: k[i], slopes) for i in (0, -1))
        return y1, None, dict(y0=y0, y1=y1, k0=first, k1=last), None, diffrax.RESULTS.successful


class StableSteps(diffrax.AbstractStepSizeController):
    """Always `System.stable_step`. The choice of step carries no derivative."""

    def wrap(self, direction: Any) -> "StableSteps":
        return self

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any,
        error_order: Any,
    ) -> Any:  # fmt: skip
        return t0 + dt0, None

    def adapt_step_size(
        self, t0: Any, t1: Any, y0: Any, y1_candidate: Any, args: Any, y_error: Any,
        error_order: Any, controller_state: None,
    ) -> Any:  # fmt: skip
        dt = comoving.stable_step(*jax.lax.stop_gradient((args, t1, y1_candidate)))
        # Fields that are no longer finite end the run by its event, which needs a finite time.
        dt = jnp.where(dt > 0, dt, t1 - t0)
        return True, t1, t1 + dt, False, None, diffrax.RESULTS.successful


class Integrator(NamedTuple):
    """How diffrax is to integrate."""

    solver: Any
    controller: Any
    adjoint: Any
    max_steps: int


def checked_method(
    solver: Any, controller: Any, adjoint: Any, max_steps: int, dt0: Any
) -> Integrator:
    for name, value, kind, example in (
        ("solver", solver, diffrax.AbstractSolver, "Tsit5()"),
        ("stepsize_controller", controller, diffrax.AbstractStepSizeController, "PIDController(…)"),
        ("adjoint", adjoint, diffrax.AbstractAdjoint, "ForwardMode()"),
    ):
        if not (value is None or isinstance(value, kind)):
            raise InputError(f"{name} must be like diffrax.{example}, not {value!r}")
    adaptive = isinstance(controller, diffrax.AbstractAdaptiveStepSizeController)
    if adaptive and not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise InputError(
            "an adaptive stepsize_controller needs a solver that estimates its error, which RK4 "
            "does not: pass solver=diffrax.Tsit5()"
        )
    if isinstance(controller, diffrax.ConstantStepSize) and dt0 is None:
        raise InputError("diffrax.ConstantStepSize needs its step: pass dt0")
    if dt0 is not None and (controller is None or isinstance(controller, diffrax.StepTo)):
        raise InputError("dt0 needs a stepsize_controller that takes it, such as ConstantStepSize")
    if isinstance(adjoint, diffrax.BacksolveAdjoint | diffrax.ImplicitAdjoint):
        raise InputError(
            f"{type(adjoint).__name__} cannot follow a run to a trapped sphere: use diffrax's "
            "RecursiveCheckpointAdjoint (the default), ForwardMode or DirectAdjoint"
        )
    return Integrator(
        solver or RK4(),
        controller or StableSteps(),
        adjoint or diffrax.RecursiveCheckpointAdjoint(checkpoints=min(_CHECKPOINTS, max_steps)),
        max_steps,
    )


class Run(NamedTuple):
    ys: AnyVariables  # at the times asked for; NaN at those that the run did not reach
    t: Scalar  # at its end
    y: AnyVariables
    trapped: Flag
    constraint: Scalar
    steps: Count
    status: Count


def _vector_field(t: Any, y: AnyVariables, mesh: Mesh) -> AnyVariables:
    return comoving.rhs(mesh, t, y)


def _back_to_trapping(mesh: Mesh, t: Scalar, y: AnyVariables, trapped: Flag) -> Any:
    """From the end of the step that trapped a sphere to that moment, and whether it was found.

    Each secant step carries the derivative of -U - |Γ|, and so the time has its own. Diffrax's root
    finder would do the same, but compiles the search for that sphere several times over.
    """
    longest = comoving.stable_step(*jax.lax.stop_gradient((mesh, t, y)))

    def secant(carry: Any, _: None) -> Any:
        t, y, last_value, last_dt, slope = carry
        value = comoving.trapping(mesh, t, y)
        change = jax.lax.stop_gradient(value) - last_value
        slope = jnp.where(jnp.abs(change) > _LANDED, change / last_dt, slope)
        known = trapped & (slope > 0)
        dt = jnp.where(known, -value / jnp.where(known, slope, 1.0), -longest * trapped)
        dt = jnp.clip(dt, -longest, longest)
        measured = jax.lax.stop_gradient((value, dt))
        return (t + dt, comoving.step(mesh, t, y, dt), *measured, slope), value

    unknown = jnp.full((), jnp.nan)
    (*end, _, _, _), values = jax.lax.scan(
        secant, (t, y, unknown, unknown, unknown), length=_LANDING_STEPS
    )
    return *select(trapped, end, [t, y]), jnp.abs(values[-1]) < _LANDED


@Compiled
def integrate(
    mesh: Mesh, t0: Scalar, y0: AnyVariables, t1: Scalar, save_at: Float[Array, " time"],
    dt0: Scalar | None, limit: Scalar, method: Integrator,
) -> Run:  # fmt: skip
    # Under jit or vmap bad times cannot raise, so the run gets harmless ones and a status.
    valid = (t1 > t0) & jnp.all((save_at >= t0) & (save_at <= t1))
    valid &= jnp.isfinite(jnp.stack(y0)).all()
    start = jax.lax.stop_gradient((mesh, t0, y0))
    valid &= (comoving.trapping(*start) <= 0) & comoving.ends_in_background(*start)
    t1 = jnp.where(valid, t1, t0)
    order = jnp.argsort(save_at)
    ts = jnp.where(valid, save_at[order], t0)
    if dt0 is None and not isinstance(method.controller, diffrax.StepTo):
        dt0 = jnp.where(valid, comoving.stable_step(*jax.lax.stop_gradient((mesh, t0, y0))), t0)
    saved = {"end": diffrax.SubSaveAt(t1=True)}
    if len(ts):
        saved["times"] = diffrax.SubSaveAt(ts=ts)

    def is_trapped(t: Scalar, y: AnyVariables, args: Mesh, **_: Any) -> Flag:
        return comoving.trapping(*jax.lax.stop_gradient((args, t, y))) > 0

    def is_untrusted(t: Scalar, y: AnyVariables, args: Mesh, **_: Any) -> Flag:
        violation = comoving.constraint(*jax.lax.stop_gradient((args, t, y)))
        return ~(violation <= limit) | comoving.edge_is_felt(args, t)

    solved = diffrax.diffeqsolve(
        diffrax.ODETerm(_vector_field), method.solver, t0, t1, dt0, y0, mesh,
        saveat=diffrax.SaveAt(subs=saved),
        stepsize_controller=method.controller,
        adjoint=method.adjoint,
        event=diffrax.Event((is_untrusted, is_trapped)),
        max_steps=method.max_steps,
        throw=False,
    )  # fmt: skip
    t, y = jax.tree.map(lambda leaf: leaf[0], (solved.ts["end"], solved.ys["end"]))
    constraint = comoving.constraint(*jax.lax.stop_gradient((mesh, t, y)))
    trapped = solved.event_mask[1]
    t, y, landed = _back_to_trapping(mesh, t, y, trapped)
    failures = {
        Status.INVALID_INPUT: ~valid,
        Status.BROKE_DOWN: jnp.isnan(constraint),
        Status.CONSTRAINT_VIOLATED: constraint > limit,
        Status.DOMAIN_EXHAUSTED: comoving.edge_is_felt(mesh, t),
        Status.STEP_LIMIT: solved.result == diffrax.RESULTS.max_steps_reached,
        Status.NOT_CONVERGED: ~diffrax.is_okay(solved.result) | (trapped & ~landed),
    }
    status = jnp.select(list(failures.values()), list(failures), Status.OK)
    trapped &= status == Status.OK

    reached = valid & (save_at <= t)
    ys = solved.ys["times"] if len(ts) else jax.tree.map(lambda leaf: leaf[None][:0], y)
    ys = jax.tree.map(lambda f: jnp.where(reached[:, None], f[jnp.argsort(order)], jnp.nan), ys)
    return Run(ys, t, y, trapped, constraint, solved.stats["num_steps"], status)


watch.note(__name__)
