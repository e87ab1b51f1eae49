"""Values between the nodes: interpolation, roots and peaks of each domain's polynomial.

Only even functions can be expanded, since a folded domain is a polynomial in x².
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from pbhjax._jax.types import Nodal, PerDomain, Values
from pbhjax.numerics.chebyshev import NODES, TO_POWERS, XI
from pbhjax.numerics.domains import Domains
from pbhjax.numerics.newton import newton_step

Series = Float[Array, "... node"]
_DEGREES = np.arange(NODES)


def expand(values: Nodal) -> Series:
    """Each domain's coefficients of powers of ξ."""
    return values @ TO_POWERS


def evaluate(series: Series, xi: Values | float) -> Values:
    """Sum the power series at ξ, which broadcasts against the series' leading axes."""
    total = series[..., -1]
    for degree in range(NODES - 2, -1, -1):
        total = total * xi + series[..., degree]
    return total


def differentiate(series: Series) -> Series:
    return jnp.roll(series * _DEGREES, -1, axis=-1)


def solve(series: Series, target: Values | float, xi: Values) -> Values:
    """Polish ξ toward series(ξ) = target, inside the domain. The last pass carries tangents."""
    slope = differentiate(series)

    def equation(xi: Values) -> tuple[Values, Values]:
        rate = jax.lax.stop_gradient(evaluate(slope, xi))
        return evaluate(series, xi) - target, jnp.where(rate == 0, 1.0, rate)

    def polish(_: int, xi: Values) -> Values:
        xi = newton_step(equation, jax.lax.stop_gradient(xi))
        return xi + jax.lax.stop_gradient(jnp.clip(xi, -1.0, 1.0) - xi)

    return jax.lax.fori_loop(0, 4, polish, xi)


def peaks(values: Nodal, allowed: Bool[Array, "domain node"]) -> PerDomain:
    """ξ of each domain's maximum, sought from its highest allowed node."""
    start = jnp.asarray(XI)[jnp.argmax(jnp.where(allowed, values, -jnp.inf), axis=-1)]
    series = expand(values)
    xi = solve(differentiate(series), 0.0, start)
    found = (evaluate(series, xi) >= evaluate(series, start)) & (jnp.abs(xi - start) < 0.3)
    return jnp.where(found, jnp.where(jnp.abs(xi) < 1, xi, jnp.sign(xi)), start)


def roots(
    domains: Domains, values: Nodal, rising: bool, of: Nodal | None = None
) -> tuple[PerDomain, Bool[Array, " domain"]]:
    """ξ of each domain's outermost rising (or falling) zero, and whether it has one.

    Where `values` has been masked, `of` is the smooth function whose zero is meant.
    """
    negative = values < 0 if rising else values > 0
    crossing = negative[:, :-1] & ~negative[:, 1:] & domains.active
    index = NODES - 2 - jnp.argmax(crossing[:, ::-1], axis=-1)
    start = jnp.asarray((XI[1:] + XI[:-1]) / 2)[index]
    return solve(expand(values if of is None else of), 0.0, start), crossing.any(axis=-1)
