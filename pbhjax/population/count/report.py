"""From a count to the fields of an `Abundance`. These functions are pure, like the count."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics import curves
from pbhjax.physics.bounds import Bound
from pbhjax.population.count import mass_function
from pbhjax.population.count.collapse_model import CollapseModel
from pbhjax.population.count.count import Census, count, tabulate, together
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.method import Method
from pbhjax.profiles.spectra.spectrum import Spectrum


def table_error(
    method: Method, spectrum: Spectrum, universe: Universe, model: CollapseModel, log_factor: Any,
    ln_f: Scalar,
) -> Any:  # fmt: skip
    """What the other readings of a table of P change in ln f_PBH, for the same collapses."""
    changes = []
    for field in map(Field.of, spectrum.other_tables()):
        table = tabulate(method, field, universe, model)
        changes.append(count(method, table, field.log_variance + log_factor).ln_f - ln_f)
    return curves.spread(jnp.array(changes)) if changes else 0.0


@quickly_compiled
def _totals(counts: Sequence[Census], field: Field, universe: Universe) -> dict[str, Any]:
    """r_m is the geometric mean over f_PBH."""
    ln_f, _, shares = together(counts)
    radius = shares @ jnp.stack([jnp.exp(c.log_shares).sum(axis=1) @ c.radius for c in counts])
    return {
        "ln_f_pbh": ln_f,
        "f_pbh": jnp.exp(ln_f),
        "number_density": sum(jnp.exp(c.log_number) for c in counts),
        "mean_mass": 1 / (shares @ jnp.stack([jnp.exp(-c.log_mean_mass) for c in counts])),
        "r_m": jnp.exp(radius - field.log_mean_k),
        "horizon_mass": universe.horizon_mass(field.wavenumber(radius)),
    }


def _mass_shares(counts: Sequence[Census]) -> tuple[Values, Values]:
    functions = [(frozen(masses), shares) for masses, shares in map(mass_function.of, counts)]
    if len(counts) == 1:
        return functions[0]
    ends = jnp.stack([masses for masses, _ in functions])
    masses = jnp.geomspace(ends.min(), ends.max(), ends.shape[1])
    each = jnp.stack([mass_function.shares_at(*function, masses) for function in functions])
    shares = together(counts)[2] @ each
    return masses, shares / jnp.trapezoid(shares, jnp.log(masses))


@quickly_compiled
def _at_entry(found: Census, field: Field, universe: Universe) -> tuple[Census, Scalar]:
    """The count with shares of β in place of those of f_PBH; and ln of the whole β."""
    k = field.wavenumber(found.radius)
    # When 1/k enters the horizon, a sphere of that radius holds the mass M_H.
    log_density = jnp.log(universe.horizon_mass(k)) + 3 * jnp.log(k) - np.log(4 * np.pi / 3)
    log_shares = found.log_shares + (universe.log_dark_matter - log_density)[:, None]
    log_total = logsumexp(log_shares)
    return found._replace(log_shares=log_shares - log_total), found.ln_f + log_total


@quickly_compiled
def _summed_at(masses: Values, functions: list[Any], log_totals: list[Scalar]) -> Values:
    each = [mass_function.shares_at(frozen(own), shares, masses) for own, shares in functions]
    return jnp.exp(jnp.stack(log_totals)) @ jnp.stack(each)


def _beta(counts: Sequence[Census], field: Field, universe: Universe, masses: Values) -> Values:
    weighted, log_totals = zip(*(_at_entry(c, field, universe) for c in counts), strict=True)
    return _summed_at(masses, [*map(mass_function.of, weighted)], [*log_totals])


def described(
    counts: Sequence[Census], field: Field, universe: Universe, bounds: Sequence[Bound]
) -> dict[str, Any]:
    """Of the holes of all counts together. Derivatives of the mass function are at fixed masses."""
    values, (masses, shares) = _totals(counts, field, universe), _mass_shares(counts)
    limits = [mass_function.allowed(masses, shares, bound) for bound in bounds]
    return values | {
        "masses": masses,
        "mass_shares": shares,
        "mass_function": values["f_pbh"] * shares,
        "beta": _beta(counts, field, universe, masses),
        "evaporated": mass_function.evaporated(masses, shares),
        "bound_curves": np.array([b.curve for b in bounds]) if bounds else np.zeros((0, 2, 0)),
        "bound_limits": jnp.array(limits, float),
    }
