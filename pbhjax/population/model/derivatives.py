"""How a simulated collapse model changes with the parameters of the spectrum and the fluid.

The count is differentiated by autodiff. The model's own, smaller share is taken by differences:
every sample's shape is simulated again, on both sides if a parameter's range allows. Autodiff of
those runs would not do: near the threshold it crosses the shock beside the hole, and can be wrong
by many times its size. A window keeps its direction, and only moves through the new threshold. Its
turn changes ν at second order, since the sample is the likeliest profile.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import frozen, is_traced
from pbhjax._jax.types import Scalar, Values
from pbhjax.errors import InputError
from pbhjax.physics.matter.fluid import Fluid, law_at
from pbhjax.population.count.collapse_model import CollapseModel
from pbhjax.population.count.field import Field
from pbhjax.population.model.family import Sample
from pbhjax.population.model.samples import Samples
from pbhjax.population.model.simulations import Simulations
from pbhjax.profiles.spectra import modes
from pbhjax.profiles.spectra.filtered import Filter

# A step changes ζ, w or a quarter of ln M_H by about this. With less, the ripple of thresholds
# and masses shows; with more, their third derivative.
_CHANGE = 0.03
_LOG_RADII = np.log(np.linspace(0.1, 3, 30))  # over r_m
_EFOLDS = np.linspace(-2.0, 3.0, 6)  # since t_H
_THRESHOLD_TOL = 5e-5
_MOST_PARAMETERS = 256


@quickly_compiled
def _curvature(field: Field, shape: Filter, mu: Any, log_radius: Any) -> Values:
    sums = modes.waves(field.log_k, shape(field.log_k, field.weights), -log_radius)
    return field.map(mu * modes.between(sums[0:1], jnp.asarray(_LOG_RADII))[0]) / mu


@quickly_compiled
def _history(era: Fluid, k: Values) -> Values:
    """ln w before, during and after the collapse of each k. Far from the end it changes little."""

    def log_w(k: Scalar) -> Values:
        return jnp.log(law_at(era, k).background(jnp.asarray(_EFOLDS)).w)

    return jax.vmap(log_w)(k)


def _dependence(runs: Simulations, simulated: tuple[Sample, ...]) -> np.ndarray:
    """All that the samples' collapses depend on; NaN if the parameters are out of range."""
    try:
        runs.spectrum._validate()
        runs.fluid._validate()
    except InputError:
        return np.array([np.nan])
    field, given = Field.of(runs.spectrum), runs.fluid.parameters
    profiles = [
        _curvature(field, s.shape, np.asarray(s.mu_c), np.asarray(s.radius)) for s in simulated
    ]
    if "ends_at" in given:
        k = field.wavenumber(np.array([sample.radius for sample in simulated]))
        return np.append(profiles, _history(runs.fluid.solvable(), k * runs.cosmology.stretch))
    epoch = -2 * field.log_mean_k if runs.has_epochs else np.log(given.get("horizon_mass", 1.0))
    w = runs.fluid.law(1.0).background(np.zeros(())).w  # type: ignore[arg-type]
    return np.append(profiles, [epoch / 4, np.log(w)])


def _steps(change: Callable[[float], float], value: float) -> tuple[float, float] | None:
    """Up and down, of which one is 0 at the end of a range; None if no collapse changes."""
    tiny = 1e-4 * (abs(value) or 1e-3)
    sides = [side for side in (1, -1) if np.isfinite(change(side * tiny))]
    rate = max((change(side * tiny) / tiny for side in sides), default=0.0)
    if rate * max(abs(value), 1.0 if rate > 1e-5 else 0.0) < 1e-5:
        return None
    step = min(_CHANGE / rate, 0.3 * max(abs(value), 1.0))
    while not np.max([change(side * step) for side in sides]) < 1.5 * _CHANGE:
        step /= 2
    return step * (1 in sides), -step * (-1 in sides)


def _moved(samples: Samples, runs: Simulations, mass_tol: float) -> CollapseModel:
    """The model from the same shapes, simulated for other parameters."""
    moved = Samples.begin(samples.method, runs, samples.law)

    def again(old: Sample) -> Sample:
        runs, field = moved.for_threshold(old.x)
        shape = old.shape.dilated(-field.log_mean_k)
        found = runs.threshold(shape, _THRESHOLD_TOL, old.mu_c, "none")
        new = moved.family.describe(runs, field, old._replace(mu_c=found.value))
        if not old.holes:
            return new
        if old.nearest_step:
            return moved.with_masses(new, mass_tol, whole_law=True)
        # The middle mass's change stands for all of the sample's.
        middle = old.holes[len(old.holes) // 2]
        change = moved.hole(new, middle.step, mass_tol).log_mass - middle.log_mass
        holes = (
            h._replace(excess=moved.family.excess(field, new, h.step), log_mass=h.log_mass + change)
            for h in old.holes
        )
        return new._replace(holes=tuple(holes))

    return moved.having(runs.each(again, samples.simulated)).model()


def linearised(samples: Samples, live: Simulations, mass_tol: float) -> CollapseModel:
    """The samples' model, with the derivatives that the numbers in `live` call for."""
    model, (leaves, structure) = samples.model(), jax.tree.flatten((live.spectrum, live.fluid))
    varied = {i: leaf for i, leaf in enumerate(leaves) if is_traced(leaf)}
    if not varied:
        return model
    traced, unravel = ravel_pytree(varied)
    point, here = np.asarray(frozen(traced)), _dependence(samples.runs, samples.simulated)
    if len(point) > _MOST_PARAMETERS:
        raise InputError(f"a gradient takes at most {_MOST_PARAMETERS} parameters")

    def at(shift: np.ndarray) -> Simulations:
        values = dict(enumerate(leaves)) | jax.tree.map(np.asarray, unravel(point + shift))
        spectrum, fluid = jax.tree.unflatten(structure, [values[i] for i in range(len(leaves))])
        return live._replace(spectrum=spectrum, fluid=fluid, deadline=None)

    for index, along in enumerate(np.eye(len(point))):

        def change(step: float, along: np.ndarray = along) -> float:
            return np.abs(_dependence(at(step * along), samples.simulated) - here).max()

        if steps := _steps(change, point[index]):
            live.say(f"differentiating by parameter {index + 1} of {len(point)}")
            up, down = (_moved(samples, at(step * along), mass_tol) for step in steps)
            moved = (traced[index] - point[index]) / (steps[0] - steps[1])
            model = jax.tree.map(lambda a, b, c, by=moved: a + (b - c) * by, model, up, down)
    return model
