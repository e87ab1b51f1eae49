"""What the runs on one grid have shown: an amplitude below the threshold, and one above."""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._jax.types import Count, Flag, Scalar
from pbhjax.errors import Status

# Half-width of each grid's bracket, over the tolerance. Two grids then meet the tolerance
# even if their brackets only touch.
_SHARE = 1 / 6.2
# Bisection would reach rounding in 50 rounds, and strides any amplitude in 20.
MOST_ROUNDS, _ROUNDS_WITHOUT_BRACKET = 80, 24
# A profile that disperses at this share of its highest amplitude is taken to have no threshold.
NEAR_CEILING = 0.93


class Trial(NamedTuple):
    """What one run showed."""

    mu: Scalar
    status: Count  # other than OK, the run is unresolved: a miss
    constraint: Scalar  # its largest violation of Einstein's constraints, relatively
    bias: Scalar  # how far the artificial viscosity, which widens shocks, may move the threshold
    above: Flag  # whether it collapsed
    order_parameter: Scalar  # L ∝ (μ - μ_c)^γ; NaN if the run has none, and for bisection
    tangent: Scalar  # ∂L/∂μ, or NaN
    lasting_bias: Scalar  # the part of `bias` that falls no faster than the grid's spacing


class Criteria(NamedTuple):
    """What stays fixed through a search."""

    tol: Scalar
    ceiling: Scalar  # no amplitude reaches this
    exponent: Scalar  # the expected γ
    last_level: Count  # the finest grid that may be used
    longest_stride: Scalar | float = jnp.inf  # upward, over μ; finite if only a window collapses
    fallback: Scalar | float = 0.0  # the error to aim for if `tol` is out of reach; 0 to stop then
    narrowing: Scalar | float = 1.0  # below 1, coarse grids get narrower brackets than `tol` needs

    @property
    def half(self) -> Scalar:
        """The half-width at which one grid's bracket is finished."""
        return _SHARE * self.tol * self.narrowing

    def for_one_grid(self, level: Count, half: Scalar) -> "Criteria":
        """Those of a search that ends with a bracket of this half-width on that level."""
        return self._replace(tol=half / _SHARE, last_level=level, fallback=0 * self.fallback)


class Bracket(NamedTuple):
    low: Scalar  # the highest amplitude that dispersed; -∞ until one has
    high: Scalar  # the lowest that collapsed; +∞ until one has
    first_miss: Scalar  # the span of the unresolved runs between the two; empty if it is reversed
    last_miss: Scalar
    misses: Count
    failure: Count  # the status of the latest miss
    constraint: Scalar  # the worst of the runs that counted
    bias: Scalar  # of the nearest run above the threshold
    lasting_bias: Scalar
    rounds: Count  # on this grid

    @staticmethod
    def blank() -> "Bracket":
        count, zero, far = jnp.zeros((), int), jnp.zeros(()), jnp.full((), jnp.inf, float)
        return Bracket(
            low=-far, high=far, first_miss=far, last_miss=-far, misses=count, failure=count,
            constraint=zero, bias=zero, lasting_bias=zero, rounds=count,
        )  # fmt: skip

    @property
    def closed(self) -> Flag:
        """Whether it has a run on each side."""
        return jnp.isfinite(self.high - self.low)

    @property
    def blocked(self) -> Flag:
        """Whether unresolved runs lie between its ends."""
        return self.first_miss <= self.last_miss

    def narrowed(self, trial: Trial) -> "Bracket":
        """An unresolved run counts for neither side."""
        inside, resolved = (trial.mu > self.low) & (trial.mu < self.high), trial.status == Status.OK
        missed, counts = inside & ~resolved, inside & resolved
        above = counts & trial.above
        low = jnp.where(counts & ~trial.above, trial.mu, self.low)
        high = jnp.where(above, trial.mu, self.high)
        first = jnp.minimum(self.first_miss, jnp.where(missed, trial.mu, jnp.inf))
        last = jnp.maximum(self.last_miss, jnp.where(missed, trial.mu, -jnp.inf))
        between = (first > low) & (last < high)
        return self._replace(
            low=low,
            high=high,
            first_miss=jnp.where(between, first, jnp.inf),
            last_miss=jnp.where(between, last, -jnp.inf),
            misses=self.misses + missed,
            failure=jnp.where(missed, trial.status, self.failure),
            constraint=jnp.maximum(self.constraint, jnp.where(counts, trial.constraint, 0.0)),
            bias=jnp.where(above, trial.bias, self.bias),
            lasting_bias=jnp.where(above, trial.lasting_bias, self.lasting_bias),
        )

    def is_finished(self, criteria: Criteria, patience: Count) -> Flag:
        """Whether it is narrow enough, or as narrow as this grid gets within `patience` misses."""
        half = criteria.half
        # The factors just above 1 allow for rounding, where a trial was aimed at just this width.
        narrow = self.high - self.low <= 2.001 * half
        # The ends have closed in on the unresolved runs, and nothing between can be learned.
        gap = jnp.maximum(self.first_miss - self.low, self.high - self.last_miss)
        hemmed_in = gap <= jnp.maximum(half, (self.last_miss - self.first_miss) / 2) * 1.001
        at_ceiling = jnp.isinf(self.high) & (self.low > NEAR_CEILING * criteria.ceiling)
        out_of_rounds = self.rounds >= jnp.where(self.closed, MOST_ROUNDS, _ROUNDS_WITHOUT_BRACKET)
        given_up = (self.misses >= patience) | out_of_rounds | at_ceiling
        return narrow | (self.blocked & hemmed_in) | given_up
