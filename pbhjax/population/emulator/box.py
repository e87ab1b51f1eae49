"""The spectra that an emulator is built for: a box of parameters, with all others held."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Flag, Numbers, Values
from pbhjax._validation import as_number, suggest
from pbhjax.errors import InputError
from pbhjax.population.emulator import universal
from pbhjax.profiles.spectra.spectrum import Spectrum

MOST_PARAMETERS = 4
# A positive range whose ends differ by this factor or more is spanned evenly in its logarithm.
_LOGARITHMIC = 4.0
# A spectrum's shape is told by its averages of exp(iω ln k) about its mean, which see a change at
# any k. The ω are these multiples of the lowest, and the highest resolves a window.
_LOWEST, _HARMONICS = 0.2, (1, 2, 4, 8, 16)
# Its map is told by F at these ζ_G. They reach beyond any threshold, and miss a round-numbered
# pole.
_GAUSSIAN = np.outer([-1, 1], [0.073, 0.173, 0.373, 0.613, 0.893, 1.273, 1.913, 2.873]).ravel()
# Where in the box two functions are compared. At the middle, a parameter is too often zero.
_GENERIC = np.array([0.618, 0.414, 0.732, 0.236])
# Two spectra count as one if those averages, and ln k with epochs, differ by less than the first.
# `universal.py` still follows the difference, and the corrections then err by about 1e-4 in ν.
_SAME_SHAPE, _SAME_MAP = 5e-4, 1e-9


class Box(NamedTuple):
    """Parameters are in the order of an emulator's `parameter_names`, those of the box first."""

    ranges: Float[np.ndarray, "axis end"]
    simulated: Bool[np.ndarray, " axis"]  # not if it leaves every collapse as it is
    reshapes: Bool[np.ndarray, " axis"]  # not if it only slides the spectrum along k
    held: Float[np.ndarray, " held"]  # the values of the other parameters
    has_epochs: Bool[np.ndarray, ""]  # whether a collapse depends on its scale
    signature: Float[np.ndarray, " feature"]  # of the spectrum at the `generic` point

    @property
    def logarithmic(self) -> Any:
        """For each axis, whether it is spanned evenly in its logarithm."""
        low, high = self.ranges.T
        return (low > 0) & (high >= _LOGARITHMIC * low)

    @property
    def generic(self) -> np.ndarray:
        """A point of the unit cube that has no symmetry."""
        return _GENERIC[: len(self.ranges)]

    def _evened(self, values: Any) -> Any:
        xp = values.__array_namespace__()
        return xp.where(self.logarithmic, xp.log(xp.where(values > 0, values, 1.0)), values)

    def to_cube(self, values: Any) -> Any:
        """Coordinates that run from 0 to 1 across the box."""
        low, high = self._evened(self.ranges.T)
        return (self._evened(values) - low) / (high - low)

    def from_cube(self, cube: Any) -> Any:
        low, high = self._evened(self.ranges.T)
        even = low + cube * (high - low)
        xp = even.__array_namespace__()
        values = xp.where(self.logarithmic, xp.exp(even * self.logarithmic), even)
        return xp.clip(values, *self.ranges.T)

    def contains(self, values: Float[Array, " axis"]) -> Flag:
        """With room for the rounding of an end, as in 10 ** log10(k)."""
        room = 1e-12 * jnp.abs(self.ranges.T)
        return jnp.all(
            (values >= self.ranges[:, 0] - room[0]) & (values <= self.ranges[:, 1] + room[1])
        )


def checked_box(spectrum: Spectrum, box: Any) -> tuple[list[str], np.ndarray]:
    """The names of all parameters, those of the box first; and the box's ranges."""
    if not isinstance(box, Mapping) or not 0 < len(box) <= MOST_PARAMETERS:
        raise InputError(
            f"the box must give the ranges of 1 to {MOST_PARAMETERS} parameters, as in "
            '{"sigma": (0.1, 2.0)}. An overall amplitude needs none'
        )
    known, ranges = [name for name in spectrum.parameters if name != "mu"], []
    for name, ends in box.items():
        if name == "mu":
            raise InputError("an abundance varies mu itself, so it cannot be emulated")
        if name not in known:
            raise InputError(f"the spectrum has no parameter {name!r}; {suggest(name, known)}")
        ranges.append(ends := as_number(f"the range of {name}", ends))
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"the range of {name} must be (least, largest); got {ends.tolist()}")
        for end in ends:
            spectrum.replace(**{name: end})
    return [*box, *(name for name in known if name not in box)], np.array(ranges)


def with_values(spectrum: Spectrum, names: Sequence[str], values: Any) -> Spectrum:
    """`replace`, without its checks."""
    return eqx.tree_at(lambda s: [s.parameter_slot(name) for name in names], spectrum, list(values))


def signature(spectrum: Spectrum, along: Numbers, has_epochs: Any) -> Values:
    """All that collapses depend on, scaled so that a difference of 1 matters."""
    field = universal.field_of(spectrum, along)
    wave = jnp.exp(1j * _LOWEST * field.log_k)
    averages = jnp.stack([jnp.sum(wave**harmonic * field.weights) for harmonic in _HARMONICS])
    epoch = has_epochs * (field.log_mean_k + field.log_unit)
    shape = jnp.hstack([averages.real, averages.imag, epoch])
    mapped = jnp.arctan(jnp.nan_to_num(field.map(jnp.asarray(_GAUSSIAN))))
    return jnp.append(shape / _SAME_SHAPE, mapped / _SAME_MAP)


def includes(family: Box, names: Sequence[str], spectrum: Spectrum, along: Numbers) -> Flag:
    """Whether the corrections hold for a spectrum, given that it lies in the box.

    The parameters outside the box may change its amplitude, and without epochs its place along k,
    but not its shape. And it must be the same function, as far as one point of the box shows.
    """
    spectrum, axes = frozen(spectrum), len(family.ranges)
    restored = with_values(spectrum, names[axes:], family.held)
    sample = with_values(restored, names[:axes], family.from_cube(family.generic))
    own, held, generic = (
        signature(s, along, family.has_epochs) for s in (spectrum, restored, sample)
    )
    return jnp.all((jnp.abs(own - held) < 1) & (jnp.abs(generic - family.signature) < 1))
