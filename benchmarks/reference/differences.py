"""Finite differences that see through the ripple which the adaptive grid leaves in a result."""

from collections.abc import Callable
from typing import Any

import numpy as np


def differenced(
    function: Callable[[Any], Any], point: Any, reach: Any, steps: int, terms: int = 3
) -> float:
    """The derivative along `reach`: central differences out to it, extrapolated to a zero step."""
    shares = np.arange(1, steps + 1) / steps
    rises = np.array([function(point + s * reach) - function(point - s * reach) for s in shares])
    return np.linalg.lstsq(2 * shares[:, None] ** [1, 3, 5][:terms], rises)[0][0]
