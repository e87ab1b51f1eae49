"""`System`: the state, the right-hand side and the step, in the user's hands."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Scalar, ScalarLike, select, unless
from pbhjax._schema import raise_if_unresolved
from pbhjax._validation import (
    as_count,
    as_floats,
    as_number,
    one_number,
    one_positive_number,
    require,
    require_float64,
)
from pbhjax.errors import InputError
from pbhjax.numerics.chebyshev import NODES
from pbhjax.numerics.domains import joined
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.matter import Matter
from pbhjax.physics.state import FieldVariables, State, Variables
from pbhjax.physics.variables import AnyVariables
from pbhjax.profiles.base import Profile
from pbhjax.solver.inputs import physical_scales, prepare, require_usable, situated
from pbhjax.solver.settings import MOST_POINTS, Settings
from pbhjax.solver.system import comoving
from pbhjax.solver.system.comoving import Mesh
from pbhjax.solver.system.solution import Solution


class System(eqx.Module):
    """The Misner-Sharp equations for one profile and fluid, on a fixed comoving Chebyshev grid.

    Every method is pure, and works under `jit`, `vmap` and `grad`. Units are those of `State`.
    The grid does not adapt, and nothing captures shocks or excises a hole: `evolve` does those.

    Args:
        points: the number of nodes, in domains of 12. Neighbouring domains share a node, so `r` is
            about a twelfth shorter.
        start: the initial 1/(aHr) for the radius r of the innermost peak, which sets `t0`. The
            initial data err as its square.
        radius: where the profile is tapered off, in radii of its outermost peak. The grid ends at a
            reflecting wall 1.8 times as far out.
    """

    profile: Profile
    fluid: Fluid
    t0: Scalar  # the time of `initial()`, in t_H
    points: int = eqx.field(static=True)
    _layout: Mesh = eqx.field(repr=False)

    def __init__(
        self,
        profile: Profile,
        fluid: Fluid | None = None,
        points: int = 384,
        *,
        start: ScalarLike = 0.01,
        radius: ScalarLike = 10.0,
    ):
        given = prepare(profile, fluid, None)
        if isinstance(given.fluid, Matter):
            raise InputError("a System holds a fluid or a scalar field; for a Matter use evolve")
        domains = -(-as_count("points", points, 2 * NODES, MOST_POINTS) // NODES)
        checked = Settings(start=one_number("start", start), radius=one_number("radius", radius))
        solvable = given.solvable()
        fluctuation, _ = situated(solvable)
        if (mode := Mode.of(given)).knows_values:
            require_usable(solvable, fluctuation.survey)
        physical_scales(given, mode, fluctuation)  # which warns of a doubtful epoch
        self.profile, self.fluid, self.points = *given, domains * NODES
        mesh, self.t0 = comoving.lay_out(
            fluctuation, solvable.fluid, domains, checked.start, checked.radius
        )
        self._layout = mesh._replace(fluid=None)

    @property
    def _mesh(self) -> Mesh:
        """The fluid is kept once, so that a gradient with respect to the module finds it there."""
        return self._layout._replace(fluid=self.fluid.solvable())

    @property
    def r(self) -> Float[Array, " r"]:
        """The comoving radii, in r_m. The first is the centre, and stands at 1e-31 or so."""
        return jnp.vectorize(joined, signature="(d,n)->(r)")(self._layout.r)

    def _at(self, t: ScalarLike, y: AnyVariables) -> tuple[Mesh, Scalar, AnyVariables]:
        """The checked arguments of a function of `comoving`."""
        require_float64()
        if not isinstance(y, Variables if self.fluid.scalar_field is None else FieldVariables):
            raise InputError(f"y must be like system.initial(), not a {type(y).__name__}")
        size = self.points // NODES * (NODES - 1) + 1
        for name, field in y._asdict().items():
            if jnp.shape(field) != (size,):
                raise InputError(
                    f"y.{name} must have the shape {(size,)} of system.r, not {jnp.shape(field)}; "
                    "for several states, use jax.vmap"
                )
        return self._mesh, one_positive_number("t", t), y

    def initial(self) -> AnyVariables:
        """U, R, rho, Gamma, B and K at `t0`: the growing mode outside the horizon.

        With a scalar field they are `FieldVariables`.
        """
        require_float64()
        return comoving.initial(self._mesh, self.profile.solvable(), self.t0)

    def rhs(self, t: ScalarLike, y: AnyVariables, args: Any = None) -> AnyVariables:
        """dy/dt, for t in t_H. `args` is there for diffrax, and plays no part."""
        return comoving.rhs(*self._at(t, y))

    def step(self, t: ScalarLike, y: AnyVariables, dt: ScalarLike) -> AnyVariables:
        """y at t + dt, by one classical RK4 step of `rhs`."""
        return comoving.step(*self._at(t, y), one_number("dt", dt))

    def stable_step(self, t: ScalarLike, y: AnyVariables) -> Scalar:
        """A dt for `step` that is stable for sound, and follows the expansion and the collapse."""
        return comoving.stable_step(*self._at(t, y))

    def state(self, t: ScalarLike, y: AnyVariables) -> State:
        """The fields with their lapse, compaction, expansions and Hamiltonian constraint."""
        return comoving.state(*self._at(t, y))

    def constraint(self, t: ScalarLike, y: AnyVariables) -> Scalar:
        """The largest violation of the constraints, which `solve` holds to its limit."""
        return comoving.constraint(*self._at(t, y))

    def trapping(self, t: ScalarLike, y: AnyVariables) -> Scalar:
        """The largest -U - |Γ|, between the nodes too. It is positive once a sphere is trapped."""
        return comoving.trapping(*self._at(t, y))

    def _start(
        self, t0: ScalarLike | None, y0: AnyVariables | None, limit: Scalar, mode: Mode
    ) -> tuple[Scalar, AnyVariables]:
        """The time and the state from which to solve."""
        if y0 is None:
            if t0 is not None:
                raise InputError("t0 is the time of y0; for another start, give System its `start`")
            return self.t0, self.initial()
        start = self.t0 if t0 is None else one_positive_number("t0", t0)
        y0 = jax.tree.map(as_floats, self._at(start, y0)[2])
        if mode.knows_values:
            known = frozen((self._mesh, start, y0))
            violation, most = float(comoving.constraint(*known)), float(frozen(limit))
            if not violation <= most:
                raise InputError(
                    f"y0 violates the constraints by {violation:.1e}, which is beyond "
                    f"constraint_limit = {most:g}; check it, and that t0 is its time"
                )
            if not comoving.ends_in_background(*known):
                raise InputError("at its outer end, y0 is not the background of the time t0")
            if comoving.trapping(*known) > 0:
                raise InputError("y0 has a trapped sphere already, and a System cannot excise it")
        return start, y0

    def solve(
        self,
        t1: ScalarLike,
        save_at: ArrayLike | list[float] | tuple[float, ...] = (),
        *,
        y0: AnyVariables | None = None,
        t0: ScalarLike | None = None,
        solver: Any = None,
        stepsize_controller: Any = None,
        adjoint: Any = None,
        dt0: ScalarLike | None = None,
        max_steps: int = 100_000,
        constraint_limit: ScalarLike = 2e-3,
        throw: bool = True,
    ) -> Solution:
        """Evolve through diffrax, until t1 or the first trapped sphere.

        Args:
            t1: the latest time, in t_H.
            save_at: times of the snapshots, from `t0` to t1.
            y0: a state of your own on the radii `r`, in place of `initial()`. It must meet the
                constraints, have no trapped sphere, and be the background beyond the taper.
            t0: its time; by default the system's `t0`.
            solver: as for `diffrax.diffeqsolve`; by default the RK4 of `step`.
            stepsize_controller: likewise; by default the steps of `stable_step`.
            adjoint: likewise; by default for reverse mode.
            dt0: likewise, the first step.
            max_steps: likewise, the most steps.
            constraint_limit: the violation at which the run is given up.
            throw: whether an eager run that fails raises `UnresolvedError`.
        """
        from pbhjax.solver.system import integration

        end, times = one_positive_number("t1", t1), as_number("save_at", save_at)
        if times.ndim > 1:
            raise InputError("save_at must be a list of times")
        mode = Mode.of(self, end, times, dt0, constraint_limit, y0, t0)
        limit = one_positive_number("constraint_limit", constraint_limit)
        start, y0 = self._start(t0, y0, limit, mode)
        if mode.knows_values:
            began, latest = map(float, frozen((start, end)))
            require("t1", end, lambda t: t > began, f"come after t0 = {began:.3g}")
            require("save_at", times, lambda t: t >= began, f"not come before t0 = {began:.3g}")
            require("save_at", times, lambda t: t <= latest, f"not come after t1 = {latest:g}")
        steps = as_count("max_steps", max_steps, 1, 10**9)
        method = integration.checked_method(solver, stepsize_controller, adjoint, steps, dt0)
        first = None if dt0 is None else one_positive_number("dt0", dt0)
        mesh, times = self._mesh, times.reshape(-1)
        run = integration.integrate(mesh, start, y0, end, times, first, limit, method)
        solution = _solution(mesh, times, run)
        if throw and mode is Mode.EAGER:
            raise_if_unresolved(solution)
        return solution


@quickly_compiled
def _solution(mesh: Mesh, ts: Float[Array, " time"], run: Any) -> Solution:
    reached = jnp.isfinite(run.ys.R[:, 0])

    def snapshot(t: Scalar, y: AnyVariables, reached: Any) -> State:
        """A time that was not reached is computed from the last, to keep NaN out of gradients."""
        found = comoving.state(mesh, *select(reached, (t, y), (run.t, run.y)))
        blanked = jax.tree.map(lambda leaf: jnp.where(reached, leaf, jnp.nan), found)
        return State(**vars(blanked) | {"r": found.r, "t": t})

    return Solution(
        ts=ts,
        ys=run.ys,
        snapshots=jax.vmap(snapshot)(ts, run.ys, reached),
        final=comoving.state(mesh, run.t, run.y),
        collapsed=run.trapped,
        t_form=unless(run.trapped, run.t),
        constraint=run.constraint,
        steps=run.steps,
        status=run.status,
    )
