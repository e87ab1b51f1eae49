"""What a `Builder` is asked to make accurate. A limit has an aim of its own, in `sliding.py`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pbhjax.physics.bounds import Bound
from pbhjax.population.count import mass_function
from pbhjax.population.count.count import CountTable, count
from pbhjax.population.model import uncertainty
from pbhjax.population.model.builder import Aim, Assessment, Builder

# From a table to ln of the variance of P at which to count, which may depend on the model so far.
Variance = Callable[[CountTable], Any]

# These significances span f_PBH from 1e-10 to 1 at any k. In a crossover the samples serve one k
# alone, and that is low.
_USUAL_NU, _USUAL_NU_IN_CROSSOVER = (10.5, 6.0), (8.0, 5.5)
# Below exp(-_RARE), the tolerance applies to that share of ln f_PBH.
_RARE = 100.0
# ln of a bound's limit on f_PBH is resolved to this, unless the limit surely exceeds the second.
_BOUND_TOL, _FAR_FROM_BOUND = 0.3, 10.0


def allowed_error(tol: Any, ln_f: Any) -> Any:
    xp = ln_f.__array_namespace__()
    return tol * xp.maximum(1, -ln_f / _RARE)


def at_variance(log_variance: Variance, reserved: float = 0.0) -> Aim:
    """ln f_PBH to the builder's tolerance, less what is `reserved` for another error."""

    def aim(builder: Builder) -> tuple[Assessment, float] | None:
        if not np.isfinite(chosen := log_variance(builder.table)):
            return None
        estimate = builder.estimate(chosen)
        return estimate, allowed_error(builder.tol, np.asarray(estimate.found.ln_f)) - reserved

    return aim


def at_usual_amplitudes(has_crossover: bool) -> list[Aim]:
    """After these, another amplitude, or in radiation another k, needs no further simulation.

    They leave a margin, and spend nothing on masses beyond those masses' own tolerance.
    """

    def aim(nu: float, builder: Builder) -> tuple[Assessment, float] | None:
        whole = at_variance(lambda table: table.log_variance_at(nu))(builder)
        if whole is None:
            return None
        (found, errors), allowed = whole
        masses = errors.masses * builder.mass_tol / max(errors.masses.sum(), builder.mass_tol)
        return Assessment(found, errors._replace(masses=masses)), 0.9 * allowed

    return [partial(aim, nu) for nu in (_USUAL_NU_IN_CROSSOVER if has_crossover else _USUAL_NU)]


def seen_by(bound: Bound, log_variance: Variance) -> Aim:
    """The holes that a bound sees, though they add nothing to f_PBH; unless it is far off."""
    curve = mass_function.sampled(bound)

    def aim(builder: Builder) -> tuple[Assessment, float] | None:
        if not np.isfinite(chosen := log_variance(builder.table)):
            return None
        found = count(builder.samples.method, builder.table, chosen)
        limit = float(mass_function.largest(*mass_function.of(found), curve))
        shares = mass_function.seen_shares(found, curve, limit)
        seen = found._replace(log_shares=shares, error=0.0)  # type: ignore[arg-type]
        errors = uncertainty.errors(builder.samples, builder.table, builder.guessed, seen)
        # Evaporated holes can make the count exceed 1 many times over.
        at_stake = np.exp(max(float(found.ln_f), 0.0))
        if not limit < _FAR_FROM_BOUND * at_stake * (1 + errors.total):
            return None
        nothing = 0 * errors.masses
        between_samples = errors._replace(thresholds=nothing, masses=nothing)
        return Assessment(seen, between_samples), max(builder.tol, _BOUND_TOL)

    return aim


def is_met(aim: Aim, builder: Builder) -> bool:
    return not (assessed := aim(builder)) or assessed[0].errors.total <= assessed[1]
