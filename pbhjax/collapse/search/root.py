"""Where the threshold is, judged from the order parameter L of the runs above it.

The model is critical scaling, with a correction that grows away from the threshold:

    μ - μ_c = scale L^(1/γ) exp(correction L)

It only chooses the next amplitude: a result rests on outcomes alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Scalar

# correction L is about this times ((μ - μ_c)/μ)^γ for most profiles. Fitting it saves no runs.
_CORRECTION = 4.0
# The correction depends on μ - μ_c itself, so the two are iterated.
_PASSES = 12
# The root's likely error, as a share of the distance to it: for the first root, and at most.
_FIRST_ERROR, _MOST_ERROR = 0.05, 0.12


class Root(NamedTuple):
    """The last collapse of a level, and what followed from it. Unknowns are NaN."""

    mu: Scalar  # that collapse's amplitude
    L: Scalar  # and its order parameter
    mu_c: Scalar  # the estimate of the threshold
    scale: Scalar  # this alone carries over to the next level

    @staticmethod
    def blank(scale: Scalar) -> "Root":
        unknown = jnp.full((), jnp.nan, float)
        return Root(unknown, unknown, unknown, scale)


def extend(
    last: Root, mu: Scalar, L: Scalar, tangent: Scalar, exponent: Scalar, noise: Scalar
) -> tuple[Root, Scalar]:
    """Take in a run, and give the new root's likely error too.

    The scale comes from the `tangent` ∂L/∂μ, or if that is NaN from a secant. Amplitudes that
    differ by less than `noise` leave it as it was.
    """
    # `gap` below is μ - μ_c, and `exponent` is γ.
    both = jnp.stack([L, last.L])
    powers = jnp.sign(both) * jnp.abs(both) ** (1 / exponent)
    too_close = jnp.isfinite(last.scale) & (jnp.abs(mu - last.mu) < noise)

    def refine(_: int, carry: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        # The correction is for critical collapse. At γ = 1, as for type B, L is smooth and needs
        # none.
        correction = jnp.where(
            exponent < 1, _CORRECTION * jnp.abs(carry[0] / mu) ** exponent / L, 0.0
        )
        here, before = powers * jnp.exp(correction * both)
        newton = L / (tangent * (1 / exponent + correction * L) * here)
        secant = (mu - last.mu) / (here - before)
        scale = jnp.select([tangent > 0, (secant > 0) & ~too_close], [newton, secant], last.scale)
        return scale * here, scale

    gap, scale = jax.lax.fori_loop(0, _PASSES, refine, (jnp.zeros(()), last.scale))
    # The root moved by about the last one's error, which shrinks with the distance to it.
    error = 0.6 * jnp.abs((mu - gap - last.mu_c) * powers[0] / powers[1])
    error = jnp.where(
        jnp.isfinite(error), jnp.clip(error, 0.01 * gap, _MOST_ERROR * gap), _FIRST_ERROR * gap
    )
    return Root(mu, L, mu - gap, scale), error
