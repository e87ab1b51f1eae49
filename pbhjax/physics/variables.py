"""From the scaled fields of `equations.py` to the paper's six variables, and back.

`dr_dx` relates the comoving radius r to the grid's coordinate x.
"""

import jax.numpy as jnp

from pbhjax._jax.types import Scalar, Values
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.contents import Contents
from pbhjax.physics.matter.law import Law
from pbhjax.physics.state import FieldVariables, Variables

AnyVariables = Variables | FieldVariables


def background_density(law: Law, n: Scalar) -> Scalar:
    """ρ_b = 3H²/8π."""
    return 3 * law.hubble(n) ** 2 / (8 * jnp.pi)


def geometry_variables(law: Law, n: Scalar, f: Fields, dr_dx: Values) -> dict[str, Values]:
    a, U = jnp.exp(n), f.U(law.background(n).epsilon)
    K = -3 * law.hubble(n) * (1 + f.k)
    return {"U": U, "R": a * f.R, "Gamma": f.Gamma, "B": a * f.B / dr_dx, "K": K}


def to_variables(contents: Contents, n: Scalar, f: Fields, dr_dx: Values) -> AnyVariables:
    law, field = contents.law, contents.scalar_field
    geometry = geometry_variables(law, n, f, dr_dx)
    if field is None:
        return Variables(**geometry, rho=background_density(law, n) * law.matter(n, f.d).rho)
    return FieldVariables(**geometry, d=f.d, **field.with_background(f.matter, law, n))


def to_fields(contents: Contents, n: Scalar, y: AnyVariables, r: Values, dr_dx: Values) -> Fields:
    law, a, hubble = contents.law, jnp.exp(n), contents.law.hubble(n)
    if isinstance(y, Variables):
        matter = {"d": law.log_entropy(n, y.rho / background_density(law, n))}
    else:
        matter = {"d": y.d} | contents.scalar_field.without_background(y._asdict(), law, n)
    return Fields(
        R=y.R / a,
        u=y.U / (hubble * y.R) - 1,
        k=-y.K / (3 * hubble) - 1,
        g=(1 - y.Gamma) * (a / y.R) ** 2,
        label=jnp.log(a * r / y.R),
        B=y.B / a * dr_dx,
        matter=matter,
    )
