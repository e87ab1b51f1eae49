"""What the spacing and the noise of input tables leave open in a result.

Each table has a few other readings (`tables/curves.py`). One run with each shows its effect.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._types import Count, Scalar
from pbhjax._validation import frozen
from pbhjax.analysis import calls, rounds
from pbhjax.analysis.driver import Eager, driver
from pbhjax.errors import Status
from pbhjax.evolution.run import Physics, at_amplitude, run_along
from pbhjax.evolution.settings import OWN
from pbhjax.goals.verdict import Collapse
from pbhjax.profiles.estimates import critical_exponent
from pbhjax.tables.curves import spread

# A threshold's runs lie this far above it, relatively. Nearer, the other readings may disperse;
# further out, the order parameter responds to the input in ways that the threshold does not.
_CLEARANCE = np.array([2.5e-3, 3.5e-3])
# A grid whose own threshold is further off than this, relatively, gives L a wrong slope.
_NEAR = 2.5e-4


def _changes(
    run: Eager, given: Physics, quantity: Callable[[Physics], Scalar], others: list[Physics]
) -> tuple[Scalar, Any]:
    """The error of a quantity, and the changes that the `others` make to it."""
    best, groups = (
        given.solvable(),
        {k: v._variants() for k, v in given._asdict().items() if v._has_variants},
    )
    members = [best, *(physics.solvable() for physics in others)]
    members += [best._replace(**{k: variant}) for k in groups for variant, _ in groups[k]]
    values = run.numbers.array(run.each(quantity, members))
    changes, error, first = values[1:] - values[0], 0.0, len(others)
    for group in filter(None, groups.values()):
        gains = jnp.array([gain for _, gain in group])
        error, first = (
            error + spread(changes[first : first + len(group)] / gains),
            first + len(group),
        )
    return jnp.asarray(error), changes[: len(others)]


def _has_tables(given: Physics) -> bool:
    return any(model._has_variants for model in given)


def _is_needed(run: Eager, given: Physics, status: Count) -> bool:
    return _has_tables(given) and run.known(lambda: status == Status.OK, True)


def _unless_known(run: Eager, given: Physics, status: Count, error: Any) -> Scalar:
    """A call that is out of time makes no further runs, which only formulas do without."""
    status, formulas = run.numbers.asarray(status), not _has_tables(given)
    known = (status == Status.OK) | ((status == Status.TIME_LIMIT) & formulas)
    return run.numbers.where(known, error, np.nan)


def _levels(found: Any) -> list[int]:
    """The grids that agree with a search's result, from the coarsest."""
    last = max(int(found.level), 1)
    with np.errstate(invalid="ignore"):  # a grid that was skipped has an infinite bracket
        off = np.abs(np.mean(found.brackets, axis=1) - found.mu_c)
    return [n for n in range(1, last) if off[n] <= max(found.error, _NEAR * abs(found.mu_c))] + [
        last
    ]


def of_threshold(given: Physics, found: Any, request: Any, w: Scalar) -> Scalar:
    """From the order parameter L just above the threshold, where L^(1/γ) is linear in μ - μ_c.

    The runs use the coarsest grid that resolves them.
    """
    given, found, w = frozen((given, found, w))
    run = driver((given, found), request.settings)
    if not _is_needed(run, given, found.status):
        return _unless_known(run, given, found.status, 0.0)
    gamma = critical_exponent(w) if isinstance(request.goal, Collapse) else 1.0
    near, far = (at_amplitude(given, found.mu_c * (1 + clearance)) for clearance in _CLEARANCE)

    # In the search's own arrays, these runs need no further program.
    room = run.known(lambda: 1 + rounds.first_level(request, run), 1)

    def distance(physics: Physics) -> Scalar:
        (verdict, _), _ = run_along(physics, None, run.grid(level, room), request.goal)
        return calls.unless(verdict.status == Status.OK, verdict.order_parameter ** (1 / gamma))

    for level in run.known(partial(_levels, found), [OWN - 1]):  # noqa: B007
        error, (rise,) = _changes(run, near, distance, [far])
        error = calls.unless(rise > 0, error / rise * abs(found.mu_c) * np.ptp(_CLEARANCE))
        if run.known(partial(np.isfinite, error), True):
            break
    return _unless_known(run, given, found.status, error)


def of_mass(given: Physics, status: Count, level: Count, request: Any) -> Scalar:
    given = frozen(given)
    run = driver((given, status, level), request.settings)

    def mass(physics: Physics) -> Scalar:
        (report, _), _ = run_along(physics, None, request.grid(run, level - 1), request.goal)
        value = jnp.where(report.formation.dispersed, 0.0, report.main)
        return calls.unless(report.status == Status.OK, value)

    error = _changes(run, given, mass, [])[0] if _is_needed(run, given, status) else 0.0
    return _unless_known(run, given, status, error)
