"""What the spacing and the noise of input tables leave open in a result.

Each table has a few other readings (`tables/curves.py`). One run with each shows its effect.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._compile import is_staged
from pbhjax._types import Scalar
from pbhjax.analysis import calls
from pbhjax.errors import Status
from pbhjax.evolution.march import Goal
from pbhjax.evolution.run import Grid, Physics, at_amplitude, run_along
from pbhjax.tables.curves import spread

# A threshold's runs lie this far above it, relatively. Nearer, the other readings may disperse;
# further out, the measure responds to the input in ways that the threshold does not.
_CLEARANCE = np.array([2.5e-3, 3.5e-3])


def has_tables(given: Physics) -> bool:
    return any(model._rows for model in given)


def _changes(
    given: Physics, measure: Callable[[Physics], Scalar], others: list[Physics]
) -> tuple[Scalar, Any]:
    """The error of a measure, and the changes that the `others` make to it."""
    best, groups = given.solvable(), {k: v._variants() for k, v in given._asdict().items()}
    members = [best, *(physics.solvable() for physics in others)]
    members += [best._replace(**{k: variant}) for k in groups for variant, _ in groups[k]]
    if is_staged(members):
        values = jax.lax.map(measure, jax.tree.map(lambda *leaves: jnp.stack(leaves), *members))
    else:
        values = np.array([measure(physics) for physics in members])
    changes, error, first = values[1:] - values[0], 0.0, len(others)
    for group in filter(None, groups.values()):
        gains = jnp.array([gain for _, gain in group])
        error, first = (
            error + spread(changes[first : first + len(group)] / gains),
            first + len(group),
        )
    return jnp.asarray(error), changes[: len(others)]


def of_threshold(given: Physics, mu_c: Scalar, grid: Grid, goal: Goal, gamma: Scalar) -> Scalar:
    """From the measure L of runs just above the threshold, where L^(1/γ) is linear in μ - μ_c."""

    def height(physics: Physics) -> Scalar:
        (verdict, _), _ = run_along(physics, None, grid, goal)
        return calls.unless(verdict.status == Status.OK, verdict.measure ** (1 / gamma))

    given, mu_c, gamma = jax.lax.stop_gradient((given, mu_c, gamma))
    near, far = (at_amplitude(given, mu_c * (1 + clearance)) for clearance in _CLEARANCE)
    error, (rise,) = _changes(near, height, [far])
    return calls.unless(rise > 0, error / rise * mu_c * (_CLEARANCE[1] - _CLEARANCE[0]))


def of_mass(given: Physics, grid: Grid, goal: Goal) -> Scalar:
    def mass(physics: Physics) -> Scalar:
        (report, _), _ = run_along(physics, None, grid, goal)
        value = jnp.where(report.formation.dispersed, 0.0, report.main)
        return calls.unless(report.status == Status.OK, value)

    return _changes(jax.lax.stop_gradient(given), mass, [])[0]
