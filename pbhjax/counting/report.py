"""From a count to the fields of an `Abundance`. These functions are pure, like the count."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._compile import quickly_compiled
from pbhjax._types import Scalar
from pbhjax._validation import frozen
from pbhjax.counting import mass_function
from pbhjax.counting.bounds import Bound
from pbhjax.counting.count import Count, count, tabulate
from pbhjax.counting.field import Field, Universe
from pbhjax.counting.method import Method
from pbhjax.counting.model import CollapseModel
from pbhjax.profiles.spectrum import Spectrum
from pbhjax.tables import curves


def table_error(
    method: Method, spectrum: Spectrum, universe: Universe, model: CollapseModel, log_factor: Any,
    ln_f: Scalar,
) -> Any:  # fmt: skip
    """What the other readings of a table of P change in ln f_PBH, for the same collapses."""
    changes = []
    for field in map(Field.of, spectrum._readings()):
        table = tabulate(method, field, universe, model)
        changes.append(count(method, table, field.log_variance + log_factor).ln_f - ln_f)
    return curves.spread(jnp.array(changes)) if changes else 0.0


@quickly_compiled
def _totals(found: Count, field: Field, universe: Universe) -> dict[str, Any]:
    """r_m is the geometric mean over f_PBH."""
    radius = jnp.exp(found.log_shares).sum(axis=1) @ found.radius
    return {
        "ln_f_pbh": found.ln_f,
        "f_pbh": jnp.exp(found.ln_f),
        "number_density": jnp.exp(found.log_number),
        "mean_mass": jnp.exp(found.log_mean_mass),
        "r_m": jnp.exp(radius - field.log_mean_k),
        "horizon_mass": universe.horizon_mass(field.wavenumber(radius)),
    }


def described(
    found: Count, field: Field, universe: Universe, bounds: Sequence[Bound]
) -> dict[str, Any]:
    """Derivatives of the mass function are at fixed masses."""
    values, (masses, shares) = _totals(found, field, universe), mass_function.of(found)
    masses = frozen(masses)
    limits = [mass_function.allowed(masses, shares, bound) for bound in bounds]
    return values | {
        "masses": masses,
        "mass_shares": shares,
        "mass_function": values["f_pbh"] * shares,
        "evaporated": mass_function.evaporated(masses, shares),
        "bound_curves": np.array([b.curve for b in bounds]) if bounds else np.zeros((0, 2, 0)),
        "bound_limits": jnp.array(limits, float),
    }
