"""A threshold search that starts from what the searches of nearby profiles have shown.

With μ_c and the scale of the order parameter foreseen, two runs close a bracket. The second grid
is then most of the cost. It can be spared if the neighbours have measured the error of the first,
and if this profile proves to be like them. Otherwise the search is the full one.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from pbhjax._jax.compile import bookkeeping
from pbhjax.collapse import scales, threshold
from pbhjax.collapse.driver import Driver
from pbhjax.collapse.result import finish
from pbhjax.collapse.results import Threshold
from pbhjax.collapse.search import rounds, steps
from pbhjax.collapse.search.bracket import Criteria
from pbhjax.collapse.search.error import ROUGH
from pbhjax.collapse.search.rounds import Found, SearchRequest, Surveyed
from pbhjax.collapse.search.steps import Search
from pbhjax.errors import Status
from pbhjax.solver.inputs import Physics

# Usual brackets tell a grid's error only to 0.65 tol. These tell it to 0.16, for about 3 more runs.
_NARROWING = 0.25
# A grid's error between two neighbours is taken to be at most this times the larger of theirs.
# It ripples with the parameters, so theirs may be small by accident.
_MARGIN = 2.0
# Of the tolerance: the most that this may take, and the widest half of a bracket beside it.
_MOST_BORROWED, _WIDEST = 0.85, 0.5
# Rough runs are unlike the neighbours' if they violate the constraints this many times more.
_ROUGHER = 2.0
_begin = bookkeeping(steps.begin)


class Lesson(NamedTuple):
    """What a search can tell its neighbours. What it cannot is NaN."""

    size: float = np.nan  # the best estimate of |μ_c|, which is mostly far inside the bracket
    scale: float = np.nan  # of the order parameter; see `collapse/search/root.py`
    level: float = np.nan  # the coarsest grid that is good enough by itself
    grid_error: float = np.nan  # a bound on the error of that grid's threshold
    constraint: float = np.nan  # the worst violation on that grid


class Hint(NamedTuple):
    expected: Lesson = Lesson()
    spread: float = np.nan  # the likely error of the expected size
    allowance: float = 0.0  # a larger miss shows a kink, a jump, or neighbours too far away
    teaches: bool = False  # whether others may borrow this search's `grid_error`
    compact: bool = False  # whether the searches are enough to repay arrays of their own size


def _lesson(search: Search, tol: float) -> Lesson:
    """Of a full search. The true threshold is within its error of the best bracket's middle."""
    with np.errstate(invalid="ignore"):  # a grid that was skipped has an infinite bracket
        errors = np.abs(search.brackets - search.brackets[search.best].mean()).max(axis=1)
    errors = np.maximum(errors + search.error, search.biases)
    lesson = Lesson(float(search.estimate), float(search.aim.root.scale))
    for level in np.flatnonzero(_MARGIN * errors <= _MOST_BORROWED * tol)[:1]:
        return Lesson(*lesson[:2], *map(float, (level, errors[level], search.constraints[level])))
    return lesson


class _Searches:
    """Those of one profile, which share its survey."""

    def __init__(self, physics: Physics, request: SearchRequest, hint: Hint, survey: Surveyed):
        self.physics, self.request, self.hint = physics, request, hint
        self.driver, self.evolutions = Driver(request.settings), 0
        self.unguided, self.criteria = rounds.begin(physics, request, self.driver, survey)

    def _pursued(self, search: Search, criteria: Criteria) -> tuple[Search, Found]:
        criteria = jax.tree.map(np.asarray, criteria)
        search, n_form = rounds.pursued(
            self.physics, self.request, self.driver, search, criteria, self.hint.compact
        )
        self.evolutions += int(search.evolutions)
        found = rounds.found_by(search, n_form, self.request)
        return search, found._replace(evolutions=np.asarray(self.evolutions))  # type: ignore[arg-type]

    def _begun(self, criteria: Criteria, level: Any, expected: Lesson, spread: float) -> Search:
        numbers = criteria, level, expected.size, max(spread, criteria.half), expected.scale
        return _begin(*jax.tree.map(np.asarray, numbers))

    def on_one_grid(self) -> tuple[Found | None, Lesson]:
        """With the neighbours' error for that grid; None if this profile is not like them."""
        (expected, spread, allowance, *_), tol = self.hint, float(self.request.tol)
        level, borrowed = int(expected.level), _MARGIN * expected.grid_error
        half = min(0.99 * (tol - borrowed), _WIDEST * tol)
        criteria = self.criteria.for_one_grid(level, half)  # type: ignore[arg-type]
        search, found = self._pursued(self._begun(criteria, level, expected, spread), criteria)
        low, high = search.brackets[level]
        error = (high - low) / 2 + max(borrowed, float(search.biases[level]))
        own = expected._replace(size=float(search.estimate), scale=float(search.aim.root.scale))
        is_smooth = abs(own.size - expected.size) <= allowance
        calm = max(_ROUGHER * expected.constraint, ROUGH * tol)
        is_as_calm = search.constraints[level] <= calm
        if not (is_smooth and is_as_calm and error <= tol):
            return None, own
        return found._replace(error=np.asarray(error), status=np.asarray(Status.OK, int)), own  # type: ignore[arg-type]

    def in_full(self, expected: Lesson, spread: float) -> tuple[Found, Lesson]:
        criteria = self.criteria._replace(narrowing=_NARROWING if self.hint.teaches else 1.0)
        is_guided, start = 0 < expected.size < criteria.ceiling, self.unguided
        if is_guided:
            start = self._begun(criteria, start.level, expected, spread)
        search, found = self._pursued(start, criteria)
        # Where only a window of amplitudes collapses, a neighbour's threshold may lie beyond it.
        if is_guided and not np.isfinite(found.mu_c):
            search, found = self._pursued(self.unguided, self.criteria)
        return found, _lesson(search, float(self.request.tol))


def _found(searches: _Searches) -> tuple[Found, Lesson]:
    expected, spread, allowance, *_ = searches.hint
    # The spread is that of a lower order, and so mostly several times the miss.
    if np.isfinite(expected.grid_error) and spread < 5 * allowance:
        found, own = searches.on_one_grid()
        if found is not None:
            return found, own
        if np.isfinite(own.size):
            expected, spread = own, 0.0
    return searches.in_full(expected, spread)


def find(physics: Physics, request: SearchRequest, hint: Hint) -> tuple[Threshold, Lesson]:
    """As `find_threshold` does, for checked input. It does not raise if it is unresolved."""
    solvable = physics.solvable()
    survey = rounds.surveyed(solvable, request)
    modest = rounds.signed(physics, request, survey.mu)
    parts = scales.split(physics, request.mode, survey.fluctuation, modest)
    if len(parts) > 1 or request.deadline:
        # Such a search is several, and takes no more than a guess.
        guided = request._replace(guess=np.asarray(hint.expected.size))  # type: ignore[arg-type]
        result, lesson = threshold.searched(physics, guided, None), Lesson()
    else:
        found, lesson = _found(_Searches(solvable, request, hint, survey))
        result = threshold.conclude(physics, request, found)
    return finish(result, False, request.tolerance), lesson
