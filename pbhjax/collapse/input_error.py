"""What the spacing and the noise of input tables leave open in a result.

Each table has a few other readings (`numerics/curves.py`). One run with each shows its effect.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import bookkeeping
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Count, Scalar, unless
from pbhjax._validation import as_floats
from pbhjax.collapse.agreement import RunRequest
from pbhjax.collapse.driver import Driver
from pbhjax.collapse.search import rounds
from pbhjax.collapse.search.rounds import Found, SearchRequest
from pbhjax.errors import Status
from pbhjax.numerics.curves import spread
from pbhjax.physics.matter.fits import Fits
from pbhjax.solver.goals.verdict import Collapse
from pbhjax.solver.inputs import Physics, at_amplitude
from pbhjax.solver.run import run_along
from pbhjax.solver.settings import OWN

# A threshold's runs lie this far above it, relatively. Nearer, the other readings may disperse;
# further out, the order parameter responds to the input in ways that the threshold does not.
_CLEARANCE = np.array([2.5e-3, 3.5e-3])
# A grid whose own threshold is further off than this, relatively, gives L a wrong slope.
_NEAR = 2.5e-4


def _changes(
    driver: Driver, given: Physics, quantity: Callable[[Physics], Scalar], others: list[Physics]
) -> tuple[Scalar, Any]:
    """The error of a quantity, and the changes that the `others` make to it."""
    best, readings = given.solvable(), {k: v.other_readings() for k, v in given._asdict().items()}
    members = [best, *(physics.solvable() for physics in others)]
    members += [best._replace(**{role: one}) for role in readings for one, _ in readings[role]]
    gains = [[gain for _, gain in group] for group in readings.values() if group]
    return _spread(driver.each(quantity, members), jax.tree.map(as_floats, gains), len(others))


@bookkeeping
def _spread(values: list[Scalar], gains: list[list[Scalar]], others: int) -> tuple[Scalar, Any]:
    """The values are the best reading's, then the others', and then those of each table in turn."""
    changes, error, first = jnp.stack(values)[1:] - values[0], jnp.zeros(()), others
    for group in gains:
        error += spread(changes[first : first + len(group)] / jnp.stack(group))
        first += len(group)
    return error, changes[:others]


@bookkeeping
def _if_known(status: Count, error: Scalar, has_tables: bool) -> Scalar:
    """A call that is out of time makes no further runs, which only formulas do without."""
    known = (status == Status.OK) | ((status == Status.TIME_LIMIT) & (not has_tables))
    return jnp.where(known, error, jnp.nan)


def _measured(given: Physics, mode: Mode, status: Count, measure: Callable[[], Any]) -> Scalar:
    """`measure()`, if there are tables and a result."""
    has_tables = any(part.has_other_readings for part in given)
    is_needed = has_tables and (not mode.knows_values or int(status) == Status.OK)
    return _if_known(status, as_floats(measure() if is_needed else 0.0), has_tables)


def _levels(found: Found) -> list[int]:
    """The grids that agree with a search's result, from the coarsest."""
    last, near = max(int(found.level), 1), max(found.error, _NEAR * abs(found.mu_c))
    with np.errstate(invalid="ignore"):  # a grid that was skipped has an infinite bracket
        off = np.abs(np.mean(found.brackets, axis=1) - found.mu_c)
    return [*(level for level in range(1, last) if off[level] <= near), last]


def of_threshold(given: Physics, found: Found, request: SearchRequest, fits: Fits) -> Scalar:
    """From the order parameter L just above the threshold, where L^(1/γ) is linear in μ - μ_c.

    The runs use the coarsest grid that resolves them.
    """
    given, found, fits, request = frozen((given, found, fits, request))
    driver, mode = Driver(request.settings, request.mode), request.mode
    gamma = fits.critical_exponent if isinstance(request.goal, Collapse) else 1.0

    def on(level: int) -> Scalar:
        # In the search's own arrays, these runs need no further program.
        grid = driver.grid(level, room=1 + rounds.first_level(request, driver))

        def distance(physics: Physics) -> Scalar:
            (verdict, _), _ = run_along(physics, None, grid, request.goal, mode=mode)
            return unless(verdict.status == Status.OK, verdict.order_parameter ** (1 / gamma))

        near, far = (at_amplitude(given, found.mu_c * (1 + above)) for above in _CLEARANCE)
        error, (rise,) = _changes(driver, near, distance, [far])
        return unless(rise > 0, error / rise * abs(found.mu_c) * np.ptp(_CLEARANCE))

    def measure() -> Any:
        if not mode.knows_values:
            return on(OWN - 1)
        return next(filter(np.isfinite, map(on, _levels(found))), np.nan)

    return _measured(given, mode, found.status, measure)


def of_mass(given: Physics, status: Count, level: Count, request: RunRequest) -> Scalar:
    given, status, level, request = frozen((given, status, level, request))
    driver = Driver(request.settings, request.mode)

    def mass(physics: Physics) -> Scalar:
        grid = request.grid(driver, level - 1)
        (report, _), _ = run_along(physics, None, grid, request.goal, mode=request.mode)
        value = jnp.where(report.formation.dispersed, 0.0, report.main)
        return unless(report.status == Status.OK, value)

    return _measured(given, request.mode, status, lambda: _changes(driver, given, mass, [])[0])
