"""Slices in the terms that users see: the paper's variables, and the trapping horizons."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pbhjax._types import Nodal, Values
from pbhjax.evolution import diagnostics, stepper, viscosity
from pbhjax.evolution.slices import View
from pbhjax.physics.state import State
from pbhjax.spectral import series

_MOST_HORIZONS = 8


class Horizons(NamedTuple):
    """The trapping horizons at each time of the history, from the centre out. NaN marks none."""

    r: Float[Array, "*time horizon"]
    R: Float[Array, "*time horizon"]
    future: Bool[Array, "*time horizon"]  # otherwise past
    outer: Bool[Array, "*time horizon"]  # otherwise inner


def _nodal_state(view: View) -> State:
    f, n, epsilon = view.f, view.now.n, view.flrw.epsilon
    a = jnp.exp(n)
    hubble = 1 / (a * epsilon)
    density = 3 * hubble**2 / (8 * jnp.pi)
    flow = stepper.flow(view.problem, view.domains, viscosity.coefficients(view), n, f)
    return State(
        U=view.U,
        R=a * f.R,
        rho=density * view.matter.rho,
        Gamma=view.Gamma,
        B=a / view.domains.derivative(view.r, f.B, odd=True),
        K=-3 * hubble * (1 + f.k),
        r=view.r,
        t=view.problem.law.time(n),
        lapse=flow.lapse.A,
        pressure=density * (view.matter.p + flow.chi * (view.matter.rho + view.matter.p)),
        acceleration=flow.lapse.slope / a,
        constraint=diagnostics.residuals(view)[0],
        rho_background=density,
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


def read(view: View) -> tuple[State, Horizons]:
    """Points beyond the domains in use are NaN."""

    def flattened(values: Nodal) -> Values:
        if values.ndim == 0:
            return values
        values = jnp.where(view.domains.active, values, jnp.nan)
        return jnp.concatenate([values[0, :1], values[:, 1:].ravel()])

    state = _nodal_state(view)
    return jax.tree.map(flattened, state), _horizons(view, state)
