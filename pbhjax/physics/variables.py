"""From the scaled fields of `equations.py` to the paper's six variables, and back.

`dr_dx` relates the comoving radius r to the grid's coordinate x.
"""

import jax.numpy as jnp

from pbhjax._jax.types import Scalar, Values
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.law import Law
from pbhjax.physics.state import Variables


def background_density(law: Law, n: Scalar) -> Scalar:
    """ρ_b = 3H²/8π."""
    return 3 * law.hubble(n) ** 2 / (8 * jnp.pi)


def to_variables(law: Law, n: Scalar, f: Fields, dr_dx: Values) -> Variables:
    """The density is the perfect fluid's."""
    a = jnp.exp(n)
    return Variables(
        U=f.U(law.background(n).epsilon),
        R=a * f.R,
        rho=background_density(law, n) * law.matter(n, f.d).rho,
        Gamma=f.Gamma,
        B=a * f.B / dr_dx,
        K=-3 * law.hubble(n) * (1 + f.k),
    )


def to_fields(law: Law, n: Scalar, y: Variables, r: Values, dr_dx: Values) -> Fields:
    a, hubble = jnp.exp(n), law.hubble(n)
    return Fields(
        R=y.R / a,
        u=y.U / (hubble * y.R) - 1,
        k=-y.K / (3 * hubble) - 1,
        g=(1 - y.Gamma) * (a / y.R) ** 2,
        label=jnp.log(a * r / y.R),
        B=y.B / a * dr_dx,
        matter={"d": law.log_entropy(n, y.rho / background_density(law, n))},
    )
