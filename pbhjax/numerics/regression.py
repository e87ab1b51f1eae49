"""A Gaussian process whose covariance is a sum of terms, with its scales fitted to the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Features = Float[np.ndarray, "datum feature"]
Matrix = Float[np.ndarray, "datum other"]

# The priors' deviations in ln of a size and of a length. They keep a fit to a few points from
# explaining them by a very short length, or by one far beyond the box.
_SIZE_SPREAD, _LENGTH_SPREAD = 1.5, 0.3
_MOST_STEPS = 50


class Term(NamedTuple):
    """size² exp(-Σ (difference/length)²/2), summed over the features."""

    size: float
    lengths: Float[np.ndarray, " feature"]  # infinite for a feature that plays no part

    def __call__(self, one: Features, other: Features) -> Matrix:
        from scipy.spatial.distance import cdist

        squares = cdist(one / self.lengths, other / self.lengths, "sqeuclidean")
        return self.size**2 * np.exp(-squares / 2)


class Noise(NamedTuple):
    covariance: Matrix
    spread: float = _SIZE_SPREAD  # of the prior on ln of its size


class Process(NamedTuple):
    """Its mean at z is Σ term(z, features) @ weights."""

    terms: list[Term]
    features: Features
    weights: Float[np.ndarray, " datum"]
    precision: Matrix  # the inverse of the data's covariance

    def covariance(self, at: Features) -> Matrix:
        """What the data leave open at these features."""
        prior, shared = (
            sum(term(at, other) for term in self.terms) for other in (at, self.features)
        )
        return prior - shared @ self.precision @ np.transpose(shared)


def fit(
    features: Features,
    values: Float[np.ndarray, " datum"],
    terms: Sequence[Term],
    noises: Sequence[Noise],
) -> Process:
    """The likeliest sizes and lengths of the terms, and factors on the noises' covariances.

    The ones that are given are the centres of their priors.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    if not len(values):
        return Process(list(terms), features, values, np.zeros((0, 0)))
    free = [np.flatnonzero(np.isfinite(term.lengths)) for term in terms]
    ends = np.cumsum([len(terms), len(noises), *map(len, free)])
    spreads = np.full(ends[-1], _LENGTH_SPREAD)
    spreads[: ends[1]] = [_SIZE_SPREAD] * len(terms) + [noise.spread for noise in noises]
    squares = (features.T[:, :, None] - features.T[:, None]) ** 2

    def posterior(changes: np.ndarray) -> tuple[Process, float, np.ndarray]:
        """For these changes from the priors' centres: -ln of its probability, and the gradient."""
        of_sizes, of_noises, *of_lengths = np.split(np.exp(changes * spreads), ends[:-1])
        moved = [Term(t.size * by, t.lengths.copy()) for t, by in zip(terms, of_sizes, strict=True)]
        for term, which, factors in zip(moved, free, of_lengths, strict=True):
            term.lengths[which] *= factors
        parts = [term(features, features) for term in moved]
        parts += [n.covariance * by**2 for n, by in zip(noises, of_noises, strict=True)]
        total = np.sum(parts, axis=0)
        # A little more noise keeps a smooth term's covariance from being singular to rounding.
        factor = cho_factor(total + 1e-11 * total[0, 0] * np.eye(len(values)))
        precision = cho_solve(factor, np.eye(len(values)))
        weights = cho_solve(factor, values)
        cost = values @ weights / 2 + np.log(np.diag(factor[0])).sum() + changes @ changes / 2
        # The cost changes by half the sum of `pull` times the change of the covariance.
        pull = precision - np.outer(weights, weights)
        slopes = [np.vdot(pull, part) for part in parts]
        for term, which, part in zip(moved, free, parts, strict=False):
            slopes += [np.vdot(pull * part, squares[i]) / term.lengths[i] ** 2 / 2 for i in which]
        return Process(moved, features, weights, precision), cost, spreads * slopes + changes

    best = minimize(
        lambda changes: posterior(changes)[1:], np.zeros(len(spreads)), jac=True, method="L-BFGS-B",
        bounds=[(-6, 6)] * len(spreads), options={"maxiter": _MOST_STEPS, "ftol": 1e-5},
    )  # fmt: skip
    return posterior(best.x)[0]
