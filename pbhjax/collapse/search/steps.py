"""The algorithm: bracket the threshold on one grid, compare it with the last, conclude or refine.

The state is a pytree of arrays, so the same steps drive a Python loop and `lax.while_loop`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Count, Flag, Scalar, select
from pbhjax.collapse.search import wide
from pbhjax.collapse.search.aim import Proposal, next_aim
from pbhjax.collapse.search.bracket import Bracket, Criteria, Trial
from pbhjax.collapse.search.error import is_out_of_reach, of_bracket
from pbhjax.collapse.search.root import Root
from pbhjax.errors import Status
from pbhjax.solver.settings import FINEST, OWN

# Unresolved runs that a grid is allowed. A finer one is the better remedy, while there is one.
_MISSES_BEFORE_REFINING, _MISSES_AT_LAST = 3, 10
# After falling back, brackets are as narrow as for this share of the fallback. Wider ones would
# use up its error, and so cost a finer grid; narrower ones cost a third more runs.
_FALLBACK_SHARE = 0.6


class Search(NamedTuple):
    level: Count  # the grid in use, as an index of `LADDER`
    known: Bracket  # on that grid
    aim: Proposal
    brackets: Float[Array, "level 2"]  # of the grids that are finished; NaN for the others
    constraints: Float[Array, " level"]  # and the worst violation on each
    biases: Float[Array, " level"]
    estimate: Scalar  # of μ_c, from the order parameter on the last of them; it has no error
    error: Scalar  # of the best level so far; infinite until two grids have a bracket
    best: Count  # the level that `error` belongs to. μ_c is the middle of its bracket.
    evolutions: Count
    status: Count
    done: Flag
    fell_back: Flag  # whether `tol` has proved out of reach, and the fallback has replaced it


def present(search: Search, criteria: Criteria) -> Criteria:
    """With the tolerance that brackets are narrowed for by now."""
    relaxed = jnp.maximum(criteria.tol, _FALLBACK_SHARE * criteria.fallback)
    narrowing = jnp.where(search.fell_back | (search.level > OWN), 1.0, criteria.narrowing)
    tol = jnp.where(search.fell_back, relaxed, criteria.tol)
    return criteria._replace(tol=tol, narrowing=narrowing)


def update(search: Search, criteria: Criteria, trials: Trial, late: Flag | bool = False) -> Search:
    """Take in one round: one trial, or several that ran at once.

    If time has run out, so that it is `late`, conclude with what is known.
    """
    refining = jnp.isfinite(search.brackets).all(axis=1).any()
    asked, criteria = criteria, present(search, criteria)

    def take_in(search: Search, trial: Trial) -> tuple[Search, None]:
        known = search.known.narrowed(trial)
        return search._replace(known=known, evolutions=search.evolutions + 1), None

    is_first = (search.evolutions == 0) & jnp.isnan(search.aim.root.scale)
    search, _ = jax.lax.scan(take_in, search, trials)
    if len(trials.mu) > 1:
        aim = wide.next_aim(search.aim, search.known)
    else:
        trial = jax.tree.map(lambda leaf: leaf[0], trials)
        aim = next_aim(search.aim, search.known, trial, criteria, is_first, refining)
    search = search._replace(aim=aim)
    search = search._replace(known=search.known._replace(rounds=search.known.rounds + 1))
    search = search._replace(fell_back=search.fell_back | _is_plainly_out_of_reach(search, asked))
    criteria = present(search, asked)
    patience = jnp.where(_is_last(search, criteria), _MISSES_AT_LAST, _MISSES_BEFORE_REFINING)
    finished = search.known.is_finished(criteria, patience * len(trials.mu))
    error = of_bracket(search.known, search.level, search.brackets, criteria.tol)
    concluded = _conclude(search, criteria, error)
    interrupted = late & (concluded.status != Status.OK) & ~(finished & concluded.done)
    status = jnp.where(interrupted, Status.TIME_LIMIT, concluded.status)
    return select(
        finished | late, concluded._replace(status=status, done=concluded.done | late), search
    )


def _conclude(search: Search, criteria: Criteria, error: Scalar) -> Search:
    """Keep the best level so far, and stop or start on the next."""
    known, level = search.known, search.level
    middle, half = (known.low + known.high) / 2, (known.high - known.low) / 2
    # A finer level that contradicts the best so far replaces it, even with a larger error.
    contradicts = jnp.abs(middle - search.brackets[search.best].mean()) > search.error + half
    better = jnp.isfinite(error) & ((error < search.error) | contradicts)
    # The search aims for `tol`. Once that is out of reach, it aims for any looser `fallback`.
    beyond_tol = jnp.isfinite(error) & is_out_of_reach(known, level, criteria)
    fell_back = search.fell_back | (beyond_tol & (criteria.fallback > criteria.tol))
    # The coarsest grids cost so little that a search that has fallen back still goes past them.
    enough = jnp.where(fell_back & (level >= OWN), criteria.fallback, criteria.tol)
    met, one_sided = error <= enough, _is_one_sided(search, criteria)
    least = criteria._replace(tol=jnp.where(fell_back, criteria.fallback, criteria.tol))
    out_of_reach = jnp.isfinite(error) & is_out_of_reach(known, level, least)
    done = met | one_sided | _is_last(search, criteria) | out_of_reach
    statuses: list[Any] = [Status.OK, Status.NO_BRACKET, known.failure]
    failed = (known.misses > 0) & ~out_of_reach

    # The next grid starts from the lowest collapse, or else where this one stopped.
    start = jnp.where(known.blocked, known.first_miss, search.aim.mu)
    start = jnp.where(jnp.isfinite(known.low) & ~known.blocked, known.low, start)
    start = jnp.where(jnp.isfinite(known.high), known.high, start)
    # The next grid is likely to move the threshold by a third of what this one did.
    moved = jnp.nan_to_num(
        jnp.abs(middle - jnp.clip(middle, *search.brackets[level - 1])), posinf=0.0
    )
    stride = jnp.where(known.closed, jnp.maximum(2 * half, moved / 3), 0.1 * start)
    root = search.aim.root.mu_c
    return search._replace(
        level=level + ~done,
        known=Bracket.blank(),
        aim=Proposal(start, stride, Root.blank(search.aim.root.scale)),
        brackets=search.brackets.at[level].set(jnp.stack([known.low, known.high])),
        constraints=search.constraints.at[level].set(known.constraint),
        biases=search.biases.at[level].set(known.bias),
        estimate=jnp.where((known.low < root) & (root < known.high), root, middle),
        error=jnp.where(better, error, search.error),
        best=jnp.where(better | jnp.isinf(search.error), level, search.best),
        status=jnp.select([met, one_sided, failed], statuses, Status.NOT_CONVERGED),
        done=done,
        fell_back=fell_back,
    )


def _is_one_sided(search: Search, criteria: Criteria) -> Flag:
    """Whether there is no threshold: two grids found no collapse, or one found only collapses."""
    known, before = search.known, search.brackets[search.level - 1]
    none_below = jnp.isinf(known.low) & (known.misses == 0)
    again = jnp.isfinite(before[0]) & jnp.isinf(before[1]) & (search.level > 0)
    # Where only a window of amplitudes could collapse, runs fail at high ones. A finer grid that
    # gets less than a tenth further will not find a collapse either.
    no_further = (known.misses == 0) | (
        (known.low < 1.1 * before[0]) & jnp.isfinite(criteria.longest_stride)
    )
    return none_below | (jnp.isinf(known.high) & jnp.isfinite(known.low) & again & no_further)


def _is_plainly_out_of_reach(search: Search, criteria: Criteria) -> Flag:
    """Whether to fall back before this grid is finished, since its last runs are the longest.

    That takes a bracket that would do for the fallback, and in it either a shock that rules out
    even twice `tol`, or cores that leave the grid over a span that the last grid had too.
    """
    known, before = search.known, search.brackets[search.level - 1]
    shocked = is_out_of_reach(known, search.level, criteria._replace(tol=2 * criteria.tol))
    span = known.last_miss - known.first_miss
    lasting = span > jnp.maximum(criteria.tol, (before[1] - before[0]) / 4)
    leaving = (known.failure == Status.DOMAIN_EXHAUSTED) & lasting
    near = known.high - known.low < criteria.fallback
    return near & (criteria.fallback > criteria.tol) & (shocked | leaving)


def _is_last(search: Search, criteria: Criteria) -> Flag:
    """Whether to refine no further.

    More points do not help a core that leaves the grid. That is believed only beyond level `OWN`,
    the one that the settings describe. The same holds for a lump of a field that stays undecided.
    """
    leaving = jnp.isin(search.known.failure, np.array([Status.DOMAIN_EXHAUSTED, Status.UNDECIDED]))
    return (search.level >= criteria.last_level) | (leaving & (search.level > OWN))


def begin(
    criteria: Criteria, level: Count, guess: Scalar, spread: Scalar, scale: Any = np.nan
) -> Search:
    """Start above the guess by its uncertainty, since a collapse tells more than a dispersal.

    If the `scale` of the order parameter is known, that one collapse places the root.
    """
    zero, unknown = jnp.zeros((), int), jnp.full(FINEST + 1, jnp.nan, float)
    start = jnp.minimum(guess + spread, (guess + criteria.ceiling) / 2)
    aim = Proposal(start, spread, Root.blank(jnp.asarray(scale, float)))
    return Search(
        level=level,
        known=Bracket.blank(),
        aim=aim,
        brackets=jnp.column_stack([unknown, unknown]),
        constraints=unknown,
        biases=unknown,
        estimate=unknown[0],
        error=jnp.full((), jnp.inf, float),
        best=level,
        evolutions=zero,
        status=zero,
        done=jnp.array(False),
        fell_back=jnp.array(False),
    )


def amplitudes(search: Search, criteria: Criteria, width: int) -> Float[Array, " *member"]:
    """Those of the next round."""
    if width == 1:
        return search.aim.mu
    return wide.amplitudes(search.aim, search.known, present(search, criteria), width)
