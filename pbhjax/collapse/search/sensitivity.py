"""A threshold's derivatives, by the implicit function theorem: ∂μ_c/∂θ = -(∂L/∂θ)/(∂L/∂μ).

Both derivatives of the order parameter L diverge at the threshold, but their ratio does not. It is
taken in a run just above.
"""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Count, Scalar, unless
from pbhjax.collapse.driver import Driver
from pbhjax.errors import AccuracyWarning, Status
from pbhjax.solver.inputs import Physics, at_amplitude
from pbhjax.solver.march import Goal
from pbhjax.solver.run import FEW, amplitude_direction, tangents
from pbhjax.solver.settings import OWN

Slopes = Float[Array | np.ndarray, " direction"]
# L is read this far above the bracket, relatively, which biases a derivative by about 3e-4.
# At the bracket itself, rounding can tip the run to the other side.
_CLEARANCE = 3e-5
# A coarser level stands in for the last if its threshold is within this many tolerances.
_NEAR = 10.0
# Two grids' derivatives may differ by this share, plus the tolerance, without a warning.
AGREEMENT = 0.01
# Beyond this bias a collapse has a shock, and tangents at these clearances are averaged.
_SHOCKED, _SPREAD = 2e-5, np.linspace(1e-4, 1.5e-3, 24)


def slopes(
    physics: Physics,
    directions: Physics,
    goal: Goal,
    driver: Driver,
    brackets: Float[Array, "level 2"],
    last: Count,
    tol: Scalar,
) -> Slopes:
    """∂μ_c along each direction, from a search's brackets up to level `last`."""
    both = jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b]), amplitude_direction(physics), directions
    )

    def on(level: Any, clearance: float = _CLEARANCE) -> tuple[Slopes, Scalar]:
        """The slopes, and the bias that the run's shocks leave in the threshold."""
        above = at_amplitude(physics, brackets[level, 1] * (1 + clearance))
        (verdict, _), (change, _) = tangents(above, both, driver.grid(level, 0), goal, driver.mode)
        ratios = -change.order_parameter[1:] / change.order_parameter[0]
        return unless(verdict.status == Status.OK, ratios), verdict.bias

    if not driver.knows_values:
        return on(last)[0]
    level = int(last)
    if len(directions.profile.mu) > FEW:
        near = np.abs(brackets[:level] - brackets[level].mean()).max(axis=1) < _NEAR * tol
        tried = (on(cheaper)[0] for cheaper in np.flatnonzero(near).tolist())
        cheap = next((found for found in tried if np.isfinite(found).all()), None)
        return on(level)[0] if cheap is None else cheap

    found, bias = on(level)
    if not level or not np.isfinite(found).all():
        return found
    if bias > _SHOCKED:
        usable = [n for n in range(OWN, level + 1) if np.isfinite(brackets[n]).all()][:2] or [level]
        found, other = _averaged(lambda i, above: on(usable[i % len(usable)], above)[0], tol)
    else:
        other = on(level - 1)[0]
    excess = np.abs(other - found) - AGREEMENT * np.abs(found) - tol
    if not (excess < 0).all():
        worst = int(np.argmax(excess))
        warn_of_rough(found[worst], other[worst])
    return found


def warn_of_rough(found: Any, other: Any) -> None:
    text = f"the threshold's derivatives are rough: one is {found:.4g}, but could be {other:.4g}"
    warnings.warn(text, AccuracyWarning, stacklevel=2)


def _averaged(sample: Callable[[int, float], Slopes], tol: Scalar) -> tuple[Slopes, Slopes]:
    """The mean of runs at several amplitudes, and that plus its standard error.

    Across a shock each run's tangent scatters by about 3%, as the front crosses the nodes.
    """
    samples = []
    for i, clearance in enumerate(_SPREAD):
        samples.append(sample(i, clearance))
        mean, error = np.nanmean(samples, axis=0), np.nanstd(samples, axis=0) / np.sqrt(max(i, 1))
        if i >= 5 and np.all(error < AGREEMENT / 2 * np.abs(mean) + tol / 10):
            break
    return mean, mean + error
