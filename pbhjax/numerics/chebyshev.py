"""The matrices of one Chebyshev domain, plain or folded about the origin.

Every domain has Chebyshev-Lobatto nodes in ξ on [-1, 1]. A plain domain has x = ξ. A folded
one is the positive half of a domain that is symmetric about the origin, with ξ = 2x² - 1:
even functions are polynomials in ξ, and odd ones are x times such a polynomial. That builds
regularity in, so the centre needs no boundary condition and nodes do not crowd there.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Legendre, chebyshev, legendre

# Fewer nodes need many more domains for six digits; more shorten the stable step as NODES².
NODES = 12
# The central node stands this far from the origin, so ratios of odd functions need no limit.
_ORIGIN = 1e-30

XI = np.sin(np.pi * (np.arange(NODES) / (NODES - 1) - 0.5))
_TO_MODES = np.linalg.inv(chebyshev.chebvander(XI, NODES - 1))

# Matrices act from the right, as `values @ matrix`.
DERIVATIVE = chebyshev.chebval(XI, chebyshev.chebder(_TO_MODES))
DERIVATIVE -= np.diag(DERIVATIVE.sum(axis=0))
INTEGRAL = chebyshev.chebval(XI, chebyshev.chebint(_TO_MODES, lbnd=-1))
TO_POWERS = np.linalg.inv(np.vander(XI, increasing=True)).T
TO_TAIL = np.linalg.inv(legendre.legvander(XI, NODES - 1)).T[:, -3:]
# Pₖ - Pₖ₋₂ at the nodes, for the tail's three degrees. They vanish at both ends.
BUBBLES = legendre.legval(XI, (np.eye(NODES) - np.eye(NODES, k=2))[:, -3:])


def _folded_integral() -> np.ndarray:
    """∫ f dx from the origin, for even f, by Gauss quadrature."""
    x, (points, weights) = node_map(True).x, legendre.leggauss(NODES)
    basis = chebyshev.chebval(2 * np.outer(x, points) ** 2 - 1, _TO_MODES)
    return basis @ weights * x / 2


Vector = Float[np.ndarray | Array, "*domain node"]


class NodeMap(NamedTuple):
    """What distinguishes a folded domain from a plain one, node by node."""

    x: Vector
    dxi_dx: Vector
    odd_factor: Vector  # odd functions over this are polynomials in ξ
    odd_slope: Vector  # its derivative by x
    lift_inner: Vector
    lift_even: Vector  # how a join at the outer end corrects the derivative of an even function
    lift_odd: Vector
    end_weight: Vector


@cache
def node_map(folded: bool) -> NodeMap:
    """Joins are spread over a domain by the Legendre-Lobatto cardinal function of its end.

    This (Don and Gottlieb's Chebyshev-Legendre method) makes the global derivative skew.
    Averaging the two sides at the shared node alone leaves growing modes.
    """
    degree = 2 * NODES - 1 if folded else NODES - 1
    weight = np.array([2 / (degree * (degree + 1))])
    cardinal = Legendre.basis(degree).deriv() * weight[0] / 2
    one, zero = np.ones(NODES), np.zeros(NODES)
    if folded:
        x = np.sqrt((1 + XI) / 2) + _ORIGIN
        return NodeMap(x, 4 * x, x, one, zero, 2 * x * cardinal(x), 2 * cardinal(x), weight)
    lift = (1 + XI) * cardinal(XI)
    return NodeMap(XI, one, one, zero, lift[::-1], lift, lift, weight)


FOLDED_INTEGRAL = _folded_integral()
