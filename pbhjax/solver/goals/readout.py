"""Slices in the terms that users see: the variables of arXiv:2504.05813, and the horizons."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pbhjax._jax.types import Nodal, Scalar, Values
from pbhjax.numerics import series
from pbhjax.numerics.domains import joined
from pbhjax.physics.matter.perfect_fluid import FLUID_FIELDS
from pbhjax.physics.state import State
from pbhjax.physics.variables import background_density, geometry_variables
from pbhjax.solver import diagnostics, viscosity
from pbhjax.solver.rhs import Flow, flow
from pbhjax.solver.slices import View

_MOST_HORIZONS = 8


class Horizons(NamedTuple):
    """The trapping horizons at each time of the history, from the centre out. NaN marks none."""

    r: Float[Array, "*time horizon"]
    R: Float[Array, "*time horizon"]
    future: Bool[Array, "*time horizon"]  # otherwise past
    outer: Bool[Array, "*time horizon"]  # otherwise inner


def nodal_state(view: View, here: Flow) -> State:
    """With a value for each node of each domain."""
    law, n, stress = view.problem.law, view.now.n, here.stress
    dr_dx = view.domains.derivative(view.r, view.f.B, odd=True) * view.f.B
    density = background_density(law, n)
    matter = {name: view.f.matter[name] for name in view.f.matter.keys() - FLUID_FIELDS.keys()}
    if (field := view.problem.contents.scalar_field) is not None:
        matter = field.with_background(matter, law, n)
    return State(
        **geometry_variables(law, n, view.f, dr_dx),
        rho=density * stress.rho,
        r=view.r,
        t=law.time(n),
        lapse=here.lapse.A,
        pressure=density * stress.p_radial,
        acceleration=here.lapse.slope / jnp.exp(n),
        constraint=diagnostics.residuals(view)[0],
        rho_background=density,
        flux=None if stress.flux is None else density * stress.flux * jnp.ones_like(view.r),
        matter=matter,
    )


def _horizons(view: View, state: State) -> Horizons:
    def zeros(sign: Values, side: Values) -> tuple[Values, ...]:
        """Where side × Θ_sign rises through zero."""
        theta = side * (view.U + sign * view.Gamma)
        # U is odd, so the central domain polishes on the product of both expansions.
        smooth = jnp.where(view.domains.folded, view.compactness - 1, theta)
        xi, found = series.roots(view.domains, theta, rising=True, of=smooth)
        lie = state.lie_derivative(-sign, sign) * state.R**2
        nearest = jnp.argmin(jnp.abs(xi[:, None] - series.XI), axis=-1, keepdims=True)
        sphere = diagnostics.spheres(view, xi)
        outer = jnp.take_along_axis(lie, nearest, axis=-1)[:, 0] < 0
        return (
            jnp.where(found, sphere.r, jnp.nan),
            jnp.where(found, sphere.R, jnp.nan),
            found & (sphere.U < 0),
            found & outer,
        )

    found = jax.vmap(zeros)(jnp.array([1.0, 1, -1, -1]), jnp.array([1.0, -1, 1, -1]))
    order = jnp.argsort(jax.lax.stop_gradient(found[0]).ravel())[:_MOST_HORIZONS]
    return Horizons(*(values.ravel()[order] for values in found))


def _flow(view: View) -> Flow:
    return flow(view.problem, view.domains, viscosity.coefficients(view), view.now.n, view.f)


def time_derivative(view: View) -> State:
    """d/dt of the `State` that `read` gives, at fixed comoving radii."""

    def state(n: Scalar, y: Nodal) -> State:
        return read(View(view.problem, view.now._replace(n=n, y=y)))[0]

    rates = _flow(view).rates.stacked()
    _, per_efold = jax.jvp(state, (view.now.n, view.now.y), (jnp.ones(()), rates))
    return jax.tree.map(lambda rate: rate / per_efold.t, per_efold)


def read(view: View) -> tuple[State, Horizons]:
    """Points beyond the domains in use are NaN."""

    def flattened(values: Nodal) -> Values:
        if values.ndim == 0:
            return values
        return joined(jnp.where(view.domains.active, values, jnp.nan))

    state = nodal_state(view, _flow(view))
    return jax.tree.map(flattened, state), _horizons(view, state)
