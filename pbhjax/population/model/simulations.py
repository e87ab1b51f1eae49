"""Thresholds and masses of a spectrum's profiles. Each is simulated once, and kept in a store."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import bookkeeping, useful_threads
from pbhjax._jax.threads import parallel_map
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Numbers, Scalar, Values
from pbhjax._validation import require_progress
from pbhjax.collapse.driver import Driver, Progress, deadline_of
from pbhjax.collapse.mass import final_mass
from pbhjax.collapse.threshold import find_threshold
from pbhjax.errors import InputError, Status, UnresolvedError
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.era import Era
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.population.count import window_basis
from pbhjax.population.count.field import Field
from pbhjax.population.model.store import SHARED, Store, exact_key
from pbhjax.profiles.base import Profile
from pbhjax.profiles.spectra.filtered import Filter, Filtered
from pbhjax.profiles.spectra.modes import Modes
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.profiles.survey import with_amplitude
from pbhjax.solver.goals.verdict import Collapse
from pbhjax.solver.inputs import Physics, prepare, situated, without_epoch_warnings
from pbhjax.solver.run import run_along
from pbhjax.solver.settings import Settings

# Spectra count as one shape if their shares of the variance agree to this in each step of 0.04 in
# ln k. Rounding moves those by 1e-14, so about one spectrum in 10,000 falls on the other side of a
# step and is simulated again. The number is irrational, so that no round share lies on one.
_SAME_SHAPE = np.sqrt(2) * 1e-8


@bookkeeping
def _shape_and_place(field: Field) -> tuple[Values, Values]:
    """As whole numbers."""
    numbers = window_basis.on_lattice(field), field.log_mean_k + jnp.nan_to_num(field.log_unit)
    return jax.tree.map(lambda values: jnp.round(values / _SAME_SHAPE).astype(int), numbers)


class OutOfTimeError(Exception):
    """The caller's `time_limit` has passed."""


class Measured(NamedTuple):
    value: Any
    error: float  # relative
    input_error: float = 0.0
    brackets: Any = None  # of a threshold, on each grid


class Effort(NamedTuple):
    """The most that is spent on one mass."""

    points: tuple[int, ...]  # of the grids to try, each with its coarser one
    steps: int  # in one run, for each point. An easy mass takes 15.
    persists: bool = True  # whether a failure on one grid leads to the next
    tighter: float = 1.0  # the share of the tolerance that is aimed for


class Simulations(NamedTuple):
    """A spectrum in its universe, and how its profiles are to be simulated."""

    spectrum: Spectrum
    fluid: Fluid
    cosmology: Cosmology
    settings: Settings | None
    progress: Progress
    deadline: float | None
    store: Store
    least_tol: float = 0.0  # of a threshold, whatever is asked for

    @property
    def fixed(self) -> "Simulations":
        return self._replace(spectrum=frozen(self.spectrum), fluid=frozen(self.fluid))

    @property
    def has_epochs(self) -> bool:
        """Whether a collapse depends on its scale, which then sets the state of the fluid."""
        return bool(np.isnan(frozen(self.fluid.parameters.get("horizon_mass", 0.0))))

    def say(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def time_left(self) -> float | None:
        """In seconds, if there is a deadline; it raises `OutOfTimeError` once that has passed."""
        if self.deadline is not None and (left := self.deadline - time.monotonic()) <= 0:
            raise OutOfTimeError
        return None if self.deadline is None else left

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """On all cores."""
        return parallel_map(function, items, useful_threads())

    def profile(self, shape: Filter, mu: Any = 1.0) -> Filtered:
        return with_amplitude(Filtered.of(self.spectrum, shape, stretch=self.cosmology.stretch), mu)  # type: ignore[return-value]

    def recall(self, task: Any, compute: Callable[[], Any]) -> Any:
        """`compute()`, unless the store has this very task for the same fluid and settings."""
        return self.store.recall(exact_key(task, self.fluid, self.settings), compute)

    def standard(self, same_place: bool = False, same_rows: bool = False) -> "Simulations":
        """With the first spectrum of this shape that the store has seen, whose collapses it has.

        A collapse knows nothing of the amplitude of P; nor of its place along k, without epochs.
        But scaling or moving a spectrum changes the last bits of its profiles, and so their keys.
        """
        spectrum = self.spectrum
        shape, place = _shape_and_place(Field.of(spectrum))
        where = (place, spectrum.k_unit) if same_place or self.has_epochs else None
        key = (
            exact_key(shape, where, spectrum.gaussian_map),
            spectrum.table_rows if same_rows else None,
        )
        return self._replace(spectrum=self.store.recall(key, lambda: spectrum))

    def _call(self, call: Any, profile: Profile, fluid: Fluid, **options: Any) -> Any:
        self.say(f"simulating a {'mass' if call is final_mass else 'threshold'}")
        options |= {"settings": self.settings, "throw": False, "time_limit": self.time_left()}
        with without_epoch_warnings():
            result = call(profile, fluid, **options)
        if result.status == Status.TIME_LIMIT:
            raise OutOfTimeError
        # One that misses its tolerance still has an error, which the caller's takes in.
        if not np.isfinite(frozen(result.error)):
            raise UnresolvedError(frozen(result).summary()["reason"], result)
        return result

    def threshold(
        self, shape: Filter, tol: float, guess: Any = None, tables: str = "both"
    ) -> Measured:
        """The `input_error` covers the `tables` of "both" spectrum and fluid, "fluid" or "none"."""
        profile, tol = self.profile(shape), max(tol, self.least_tol)
        # A profile or fluid without its rows spends no runs on an input error.
        given = profile if tables == "both" and profile.table_rows else profile.solvable()
        fluid = self.fluid.solvable() if tables == "none" else self.fluid

        def compute() -> Measured:
            found = self._call(find_threshold, given, fluid, tol=tol, guess=guess)
            mu_c, brackets = np.mean(found.bracket), np.asarray(found.convergence)[:, 1:]
            return Measured(
                mu_c, float(found.error / mu_c), float(found.input_error / mu_c), brackets
            )

        return self.recall(("threshold", tol, tables, given), compute)

    def with_derivatives(self, shape: Filter, found: Measured) -> Scalar:
        """That threshold's value, with the derivatives that the numbers here call for."""
        loose = max(2 * found.error * found.value, 1e-4)
        live = self.profile(shape).with_fields(table_rows=None), self.fluid.solvable()
        again = self._call(find_threshold, *live, tol=loose, guess=found.value).mu_c
        return found.value + (again - frozen(again))

    def mass(self, shape: Filter, mu: Any, tol: float) -> Measured:
        """ln(M/M_H), without derivatives."""
        profile = self.profile(shape, np.asarray(mu)).solvable()

        def compute() -> Measured:
            hole = self._call(final_mass, profile, self.fluid.solvable(), tol=tol)
            if not hole.fit[0] > 0:
                raise UnresolvedError("a profile above its threshold disperses", hole)
            return Measured(-float(np.log(hole.fit[0])), float(hole.error * hole.fit[0]))

        return self.recall(("mass", tol, profile), compute)

    def brief_mass(self, shape: Filter, mu: Any, tol: float, effort: Effort) -> Measured:
        """The same with a bounded effort. Without that, a mass that fails can take hours."""
        found: Measured | None = None
        for points in effort.points:
            settings = self.settings or Settings(points, max_steps=effort.steps * points)
            try:
                found = self._replace(settings=settings).mass(shape, mu, effort.tighter * tol)
            except UnresolvedError:
                if found is None and (points == effort.points[-1] or not effort.persists):
                    raise
            if found is not None and found.error < tol:
                break
        assert found is not None
        return found

    def trapped_radius(self, given: Filtered, level: int) -> float:
        """Of the first trapped sphere on one grid, in units that do not move with r_m.

        It is 0 if the profile disperses, and NaN if the run is unresolved.
        """
        profile = given.solvable()

        def compute() -> float:
            self.time_left()
            physics = Physics(profile, self.fluid.solvable())
            # Such runs are many, so they repay a program without spare domains. A thermal fluid's
            # takes 80 MB, though, so it shares that of the search.
            grid = Driver(self.settings).grid(level, room=level + self.has_epochs)
            (verdict, seen), _ = run_along(physics, None, grid, Collapse())
            if verdict.status != Status.OK:
                return np.nan
            # The run's unit of length is the Hubble radius when r_m enters, which goes as r_m².
            unit = (float(seen.r_m) * np.exp(-float(profile.log_unit))) ** 2
            return float(verdict.order_parameter) * unit if verdict.above else 0.0

        return self.recall(("trapped", level, profile), compute)

    def trapped_slope(self, given: Filtered, toward: Filtered, level: int) -> float:
        """The `log_slope` on the straight way to another profile, which is one unit long."""
        profile = given.solvable()
        other = toward.solvable(-profile.log_unit)
        change = other.samples * other.mu / profile.mu - profile.samples
        key = "slope", level, profile, change
        return self.recall(key, lambda: self.log_slope(profile, change, level))

    def log_slope(self, profile: Modes, change: Numbers, level: int) -> float:
        """Of the first trapped sphere's radius, along a change of the profile's `samples`.

        It is NaN unless the profile collapses on this grid.
        """
        self.time_left()
        physics = Physics(profile, self.fluid.solvable())
        zero = jax.tree.map(np.zeros_like, physics)
        direction = zero._replace(profile=zero.profile.with_fields(samples=np.asarray(change)))
        grid = Driver(self.settings).grid(level, 1)
        (verdict, _), (slope, _) = run_along(physics, direction, grid, Collapse())
        collapsed = verdict.status == Status.OK and verdict.above
        return float(slope.order_parameter / verdict.order_parameter) if collapsed else np.nan

    def radius(self, shape: Filter, mu: Any) -> Scalar:
        """r_m, in the unit of 1/k."""
        physics = Physics(self.profile(shape, np.asarray(mu)).solvable(), ConstantW())
        return situated(physics)[0].survey.r_m

    def amplitude_limit(self, shape: Filter) -> float:
        """The μ at which ζ stops existing."""
        physics = Physics(self.profile(shape, np.asarray(1e-3)).solvable(), ConstantW())
        return float(situated(physics)[1])


def prepared(
    name: str, spectrum: Any, fluid: Fluid | None, settings: Settings | None, progress: Progress,
    cosmology: Cosmology | None = None, time_limit: float | None = None, store: Store = SHARED,
) -> Simulations:  # fmt: skip
    if not isinstance(spectrum, Spectrum):
        raise InputError(
            f"{name} needs a power spectrum, such as LogNormal() or read_spectrum(path) "
            "(--profile log-normal or spectrum)"
        )
    if not isinstance(cosmology, Cosmology | None):
        raise InputError(f"cosmology must be like pbhjax.Cosmology(), not {cosmology!r}")
    require_progress(progress)
    deadline, physics = deadline_of(time_limit), prepare(spectrum, fluid, settings)
    if physics.fluid.scalar_field is not None and not isinstance(fluid, Era):
        raise InputError(
            f"{name} counts holes in a fluid only, or in kination that ends, which is "
            f"Era(ScalarField(), ends_at) (--era-ends); not in a {type(fluid).__name__}, for which "
            "find_threshold and final_mass work"
        )
    return Simulations(*physics, cosmology or Cosmology(), settings, progress, deadline, store)  # type: ignore[call-arg, arg-type]
