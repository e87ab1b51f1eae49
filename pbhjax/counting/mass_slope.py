"""How a mass at a fixed share above its threshold depends on the parameters.

This is a small part of the derivative of ln f_PBH, and is taken by central differences. Near the
threshold a tangent crosses the shock beside the hole, and can be wrong by many times its size.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from pbhjax._compile import useful_threads
from pbhjax._validation import frozen, is_traced
from pbhjax.analysis import calls
from pbhjax.counting.simulations import Simulations
from pbhjax.errors import InputError
from pbhjax.evolution.run import Physics
from pbhjax.profiles.filtered import Filter

# A step changes ζ, or w, by at most this share. With less, the masses' ripple shows.
_CHANGE = 0.04
_RADII = np.linspace(0, 3, 31)
_THRESHOLD_TOL, _MASS_TOL = 5e-5, 0.03


def _state(runs: Simulations, shape: Filter, mu: float) -> np.ndarray:
    """What a collapse depends on, in relative measures; NaN if the parameters are out of range."""
    try:
        physics = calls.prepare(runs.profile(shape, mu), runs.fluid, None)
        runs.spectrum._validate()
    except InputError:
        return np.array(np.nan)
    setting = calls.inspect(Physics.solvable(physics))[0]
    zeta = np.asarray(calls.curvature(physics.profile, _RADII, physics.fluid)) / mu
    epoch = np.log(setting.horizon_mass) / 15 if "horizon_mass" in runs.fluid.parameters else 0.0
    return np.append(zeta, [np.log(setting.w), epoch])


def _step(change: Callable[[float], float], value: float) -> float:
    """The longest step that changes the collapse little; 0 if none changes it at all."""
    step = 0.3 * max(abs(value), 1.0)
    while not (size := np.max([change(step), change(-step)])) <= _CHANGE and step > 1e-30:
        step /= 2
    return step if size > 1e-9 else 0.0


def variation(runs: Simulations, shape: Filter, mu_c: float, above: float) -> Any:
    """Zero, with the derivatives of ln(M/M_H) at μ = μ_c (1 + above)."""
    leaves, structure = jax.tree.flatten((runs.spectrum, runs.fluid, shape))
    live = {i: leaf for i, leaf in enumerate(leaves) if is_traced(leaf)}
    if not live:
        return 0.0
    traced, unravel = ravel_pytree(live)
    point = np.asarray(frozen(traced))

    def moved(shift: np.ndarray) -> tuple[Simulations, Filter]:
        values = dict(enumerate(leaves)) | unravel(point + shift)
        spectrum, fluid, own = jax.tree.unflatten(
            structure, [values[i] for i in range(len(leaves))]
        )
        return runs._replace(spectrum=spectrum, fluid=fluid), own

    def log_mass(shift: np.ndarray) -> float:
        there, own = moved(shift)
        threshold = there.threshold(own, _THRESHOLD_TOL, mu_c).value
        return there.mass(own, threshold * (1 + above), _MASS_TOL).value

    def slope(along: np.ndarray) -> float:
        here = _state(*moved(0 * along), mu_c)
        step = _step(lambda h: np.abs(_state(*moved(h * along), mu_c) - here).max(), point @ along)
        if not step:
            return 0.0
        with ThreadPoolExecutor(useful_threads()) as pool:
            up, down = pool.map(log_mass, (step * along, -step * along))
        return (up - down) / (2 * step)

    return np.array([slope(along) for along in np.eye(len(point))]) @ (traced - point)
