"""An emulator, and the abundance that it gives for a spectrum."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.compile import Compiled
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Count, Scalar, Values, unless
from pbhjax._schema import Summarised, field, label, nan, unknown
from pbhjax._validation import as_floats, require_float64
from pbhjax.errors import InputError, Status
from pbhjax.physics.bounds import Bound, as_bounds
from pbhjax.population.count import mass_function
from pbhjax.population.emulator import cells, universal
from pbhjax.population.emulator.box import Box, includes
from pbhjax.population.emulator.cells import Holes
from pbhjax.population.emulator.corrections import Corrections
from pbhjax.population.emulator.points import Points
from pbhjax.population.emulator.universal import Grids, ModelColumns
from pbhjax.population.results import Counted, Number
from pbhjax.profiles.spectra.spectrum import Spectrum

# Below this ν the count of peaks falls again as the amplitude rises, which a sampler would find.
_LEAST_NU = 2.0
# The share of f_PBH that may lie in the grid's outermost 0.2 e-folds.
_AT_ENDS, _END = 0.01, 10
# Points of an integral against a bound, which is then good to about 1e-3.
_BOUND_POINTS = 4096


class Emulated(Summarised):
    """An abundance from an `Emulator`. Its numbers are NaN where the emulator does not apply.

    The mass function is computed only when it is asked for.

    Attributes:
        ln_f_pbh: As in an `Abundance`.
        error: In ln f_PBH: the emulator's, and its simulations' own.
        input_error: What input tables leave open in it.
        mean_mass: In solar masses.
        status: A `Status`.
    """

    ln_f_pbh: Scalar = field(shown=2)
    error: Scalar = field(shown=3)
    input_error: Scalar = field(shown=4)
    mean_mass: Scalar = field(shown=5)
    status: Count
    _cells: Holes

    @property
    @label(shown=1)
    def f_pbh(self) -> Scalar:
        """The share of today's dark matter."""
        return jnp.exp(self.ln_f_pbh)

    def _title(self) -> str:
        return "Emulated abundance"

    def _of_masses(self, function: Any) -> Any:
        """A function of the masses and their shares, for each member if this was vmapped."""

        def of_one(own: Holes, ln_f: Scalar) -> Any:
            return unless(jnp.isfinite(ln_f), function(*cells.mass_shares(own)))

        if not np.ndim(self.ln_f_pbh):
            return of_one(self._cells, self.ln_f_pbh)
        axes = np.shape(self.ln_f_pbh)
        flat = jax.tree.map(lambda leaf: jnp.reshape(leaf, (-1, *leaf.shape[len(axes) :])), self)
        values = jax.lax.map(lambda member: of_one(member._cells, member.ln_f_pbh), flat)
        return values.reshape(axes + values.shape[1:])

    @property
    def masses(self) -> Float[Array, " mass"]:
        """In solar masses, evenly in ln M. They move with the spectrum."""
        return self._of_masses(lambda masses, shares: masses)

    @property
    def mass_shares(self) -> Float[Array, " mass"]:
        """df_PBH/d ln M over f_PBH, which is finite however small that is."""
        return self._of_masses(lambda masses, shares: shares)

    @property
    def mass_function(self) -> Float[Array, " mass"]:
        """df_PBH/d ln M."""
        return self.f_pbh[..., None] * self.mass_shares

    @property
    def evaporated(self) -> Scalar:
        """The share of f_PBH in holes that have evaporated by today."""
        return self._of_masses(mass_function.evaporated)

    def allowed(self, bound: Bound | Sequence[Bound]) -> Scalar:
        """The largest f_PBH that a bound, or all of a list, allow for this mass function."""
        curves = [mass_function.sampled(each, _BOUND_POINTS) for each in as_bounds(bound)]

        def least(masses: Values, shares: Values) -> Scalar:
            limits = [mass_function.largest(masses, shares, curve) for curve in curves]
            return jnp.min(jnp.array(limits), initial=jnp.inf)

        return self._of_masses(least)


@Compiled
def counted(
    family: Box, grids: Grids, corrections: Corrections, spectrum: Spectrum, values: Values,
    log_factor: Scalar,
) -> tuple[Holes, tuple[Scalar, Scalar, Values], Scalar]:  # fmt: skip
    """For exp(`log_factor`) times the spectrum, whose parameters in the box have these `values`.

    It gives the holes, their totals, and whether the scales lie within the tables of epochs.
    """
    gaussian = universal.field_of(spectrum, grids.along)
    epoch = universal.first_epoch(grids, gaussian)
    added, law = corrections(family.to_cube(values), epoch)
    columns = ModelColumns(*(jnp.stack(universal.columns(grids, gaussian)) + added))
    found = Holes.of(grids, gaussian, columns, law, gaussian.log_variance + log_factor)
    tabulated = (epoch > 2) & (epoch + len(grids.x) < len(universal.EPOCHS) - 3)
    return found, found.totals(), tabulated


class Emulator(Counted):
    """The result of `emulate`. Call it with a spectrum, also under `jit`, `vmap` and `grad`.

    Attributes:
        error: The largest miss in ln f_PBH: of the latest points before they joined the fit, and of
            the final fit at all its points.
        mass_error: The same in ln of the mean mass.
        simulation_error: The largest error of the full abundances that it rests on.
        input_error: The largest that input tables leave open in them.
        points: What each simulated point gave, such as its `parameters`, `miss` and `error`.
        choices: The cosmology, as JSON.
    """

    error: Number = field(shown=1)
    mass_error: Number = field(shown=2)
    simulation_error: Number = field(shown=3)
    input_error: Number = field(shown=4)
    family: Box
    grids: Grids
    corrections: Corrections
    points: Points
    parameter_names: str = field(static=True)  # one to a line; those of the box come first
    choices: str = field(static=True)
    # ln of the mean k in 1/Mpc, at the box's `generic` point. The points' masses rest on it.
    log_k: Number = field(older=unknown, default_factory=nan, kw_only=True)

    @property
    def names(self) -> list[str]:
        """Of the spectrum's parameters, those of the box first."""
        return self.parameter_names.splitlines()

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """The range of each parameter."""
        ranges = np.asarray(self.family.ranges).tolist()
        return {name: tuple(ends) for name, ends in zip(self.names, ranges, strict=False)}

    @property
    def for_counting(self) -> tuple[Box, Grids, Corrections]:
        return self.family, self.grids, self.corrections

    def _findings(self) -> dict[str, Any]:
        done = int(np.sum(self.points.status == Status.OK))
        return {"box": self.box, **super()._findings(), "points": done}

    def _require_kind(self, spectrum: Any) -> None:
        require_float64()
        if not isinstance(spectrum, Spectrum):
            raise InputError(f"an emulator is called with a spectrum, not {spectrum!r}")
        if spectrum.k_unit is None:
            raise InputError('an abundance needs the physical unit of k: k_unit="1/Mpc"')
        parameters = spectrum.parameters
        if (given := parameters.keys() - {"mu"}) != set(self.names):
            raise InputError(
                f"this emulator is for a spectrum with the parameters {', '.join(self.names)}, "
                f"not {', '.join(sorted(given))}"
            )
        for name, value in parameters.items():
            if np.ndim(value):
                raise InputError(f"{name} must be one number; for several, use jax.vmap")

    def __call__(self, spectrum: Spectrum) -> Emulated:
        """Outside the box it gives NaN, with the status `OUT_OF_RANGE`."""
        self._require_kind(spectrum)
        errors = self.error + self.simulation_error, self.input_error
        numbers = jax.tree.map(as_floats, (spectrum.with_fields(table_rows=None), errors))
        tested = self.points.nu_squared
        return _emulated(*self.for_counting, tuple(self.names), self.status, *numbers, tested)


@Compiled
def _emulated(
    family: Box, grids: Grids, corrections: Corrections, names: tuple[str, ...],
    status: Count, spectrum: Spectrum, errors: tuple[Scalar, Scalar], tested: Values,
) -> Emulated:  # fmt: skip
    """Each point `tested` the `errors` up to some ν². They grow in proportion beyond the least."""
    values = jnp.stack([spectrum.parameter_slot(name) for name in names[: len(family.ranges)]])
    found, (ln_f, log_mass, shares), tabulated = counted(
        family, grids, corrections, spectrum, values, jnp.zeros(())
    )
    within_grid = tabulated & (shares[:_END].sum() + shares[-_END:].sum() < _AT_ENDS)
    in_range = within_grid & (found.nu_squared > _LEAST_NU**2)
    in_range &= includes(family, names, spectrum, grids.along)
    status = jnp.where(in_range, status, Status.OUT_OF_RANGE)
    status = jnp.where(jnp.isfinite(ln_f), status, Status.INVALID_INPUT)
    status = jnp.where(family.contains(values), status, Status.OUT_OF_RANGE)

    valid = in_range & family.contains(values) & jnp.isfinite(errors[0])
    growth = jnp.maximum(frozen(found.nu_squared) / jnp.nanmin(jnp.append(tested, jnp.inf)), 1.0)
    numbers = ln_f, growth * errors[0], growth * errors[1], jnp.exp(log_mass)
    return Emulated(*(unless(valid, number) for number in numbers), status, found)  # type: ignore[call-arg, arg-type]
