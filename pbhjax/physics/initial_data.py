"""The growing mode outside the horizon, to first order in ε² = (aH r_m)⁻²."""

import jax.numpy as jnp

from pbhjax._jax.types import Flag, Jet, Scalar, Values
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.law import Background, Law


def density_source(r: Values, zeta: Values, slope: Values, second: Values) -> Values:
    """-exp(-2ζ) (∇²ζ + ζ′²/2), which sets the density contrast outside the horizon."""
    return -jnp.exp(-2 * zeta) * (second + slope * (2 / r + slope / 2))


def long_wavelength(r: Values, curvature: Jet, law: Law, n: Scalar, exact_k: Flag) -> Fields:
    """Of the fluid alone at comoving radius r, for ζ, ζ′ and ζ″. The grid coordinate is x = r."""
    zeta, slope, second = curvature
    w, epsilon = law.background(n)
    eps2 = epsilon**2
    d = 2 * eps2 * density_source(r, *curvature) / (5 + 3 * w)
    u = eps2 * jnp.exp(-2 * zeta) * slope * (2 / r + slope) / (5 + 3 * w)
    psi = zeta + (u - w * d) / (1 + 3 * w)
    B = jnp.exp(zeta - ((1 + w) * d + 2 * u) / (1 + 3 * w))
    R, Gamma = r * jnp.exp(psi), 1 + r * slope
    g = -r * slope / R**2

    # The paper's exact K: (K + 2U/R) U = M/R² - 4π ρ R - Γ′/B.
    enclosed = (1 + u) ** 2 + eps2 * g * (1 + Gamma)
    radial = eps2 * (slope + r * second) / (B * R) + 1.5 * law.matter(n, d).rho - enclosed / 2
    k = jnp.where(exact_k, (radial / (1 + u) - 1 + 2 * u) / 3, -d / 3)
    return Fields(R=R, u=u, k=k, g=g, label=-psi, B=B, matter={"d": d})


def uniform_expansion(r: Values, curvature: Jet, flrw: Background) -> Fields:
    """The same perturbation on a slice where U = HR and K = -3H, for any matter.

    Every component is compressed alike, by the d that meets the Hamiltonian constraint. No series
    is needed: what these data hold of other modes is of order ε², relative to the growing one.
    """
    zeta, slope, _ = curvature
    contrast = 2 / 3 * flrw.epsilon**2 * density_source(r, *curvature)
    R, zero = r * jnp.exp(zeta), jnp.zeros_like(r)
    matter = {"d": contrast / (1 + flrw.w)}
    return Fields(R, zero, zero, g=-r * slope / R**2, label=-zeta, B=jnp.exp(zeta), matter=matter)
