"""Thresholds and masses of a spectrum's profiles. A process simulates each collapse only once."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pbhjax._compile import useful_threads
from pbhjax._threads import parallel_map
from pbhjax._types import Scalar
from pbhjax._validation import frozen, is_traced, require_progress
from pbhjax.analysis import calls
from pbhjax.analysis.driver import Eager, Progress
from pbhjax.analysis.mass import final_mass
from pbhjax.analysis.memory import remembered
from pbhjax.analysis.threshold import find_threshold
from pbhjax.errors import InputError, Status, UnresolvedError
from pbhjax.evolution.run import Physics, run_along
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.fluids.constant_w import ConstantW
from pbhjax.goals.verdict import Collapse
from pbhjax.physics.cosmology import Cosmology
from pbhjax.profiles.base import Profile
from pbhjax.profiles.filtered import Filter, Filtered
from pbhjax.profiles.modes import Modes
from pbhjax.profiles.spectrum import Spectrum
from pbhjax.profiles.survey import with_amplitude


class OutOfTimeError(Exception):
    """The caller's `time_limit` has passed."""


class Measured(NamedTuple):
    value: Any
    error: float  # relative
    input_error: float = 0.0
    brackets: Any = None  # of a threshold, on each grid


class Simulations(NamedTuple):
    """A spectrum in its universe. Its thresholds carry derivatives if its numbers do."""

    spectrum: Spectrum
    fluid: Fluid
    cosmology: Cosmology
    settings: Settings | None
    progress: Progress
    deadline: float | None = None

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

    def recall(self, task: Any, shape: Any, compute: Callable[[], Any]) -> Any:
        """See `memory.remembered`. The parameters are the map's, the fluid's and the settings'."""
        parameters = frozen((self.spectrum._map, self.fluid, self.settings))
        return remembered(task, parameters, shape, compute)

    def _recall_collapse(self, task: Any, modes: Modes, compute: Callable[[], Any]) -> Any:
        """A collapse knows nothing of the amplitude of P; nor of its scale, without epochs."""
        scale = np.log(modes.k_unit) - modes.log_unit if self.has_epochs else 0.0
        # These lie 0.06 e-folds of r apart, which is closer than any structure that a run sees.
        shape = np.asarray(modes.samples)[:, ::16]
        return self.recall(task, (modes.mu, shape, scale), compute)

    def _call(self, call: Any, profile: Profile, fluid: Fluid, **options: Any) -> Any:
        self.say(f"simulating a {'mass' if call is final_mass else 'threshold'}")
        options |= {"settings": self.settings, "throw": False, "time_limit": self.time_left()}
        with calls.quiet():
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
        profile, fixed = self.profile(shape), self.fixed
        modes = frozen(profile)._solvable()
        # A profile or fluid without its rows spends no runs on an input error.
        given = frozen(profile) if tables == "both" and profile._rows else modes
        fluid = fixed.fluid._solvable() if tables == "none" else fixed.fluid

        def compute() -> Measured:
            found = self._call(find_threshold, given, fluid, tol=tol, guess=guess)
            mu_c, brackets = np.mean(found.bracket), np.asarray(found.convergence)[:, 1:]
            return Measured(
                mu_c, float(found.error / mu_c), float(found.input_error / mu_c), brackets
            )

        task = "threshold", f"{tol:.3g}", given._rows and hash(given._rows), bool(fluid._rows)
        found = self._recall_collapse(task, modes, compute)
        if not is_traced((profile, self.fluid)):
            return found
        loose = max(tol, 2 * found.error * found.value, 1e-4)
        live = profile._with(_rows=None), self.fluid._solvable()
        again = self._call(find_threshold, *live, tol=loose, guess=found.value).mu_c
        return found._replace(value=found.value + (again - frozen(again)))

    def mass(self, shape: Filter, mu: Any, tol: float) -> Measured:
        """ln(M/M_H), without derivatives."""
        profile = self.profile(shape, np.asarray(mu))._solvable()

        def compute() -> Measured:
            hole = self._call(final_mass, profile, self.fluid._solvable(), tol=tol)
            if not hole.fit[0] > 0:
                raise UnresolvedError("a profile above its threshold disperses", hole)
            return Measured(-float(np.log(hole.fit[0])), float(hole.error * hole.fit[0]))

        return self._recall_collapse(("mass", f"{tol:.3g}"), profile, compute)

    def trapped_radius(self, shape: Filter, mu: float, level: int) -> float:
        """Of the first trapped sphere on one grid, in units that do not move with r_m.

        It is 0 if the profile disperses, and NaN if the run is unresolved.
        """
        profile = self.profile(shape, np.asarray(mu))._solvable()

        def compute() -> float:
            self.time_left()
            physics = Physics(profile, self.fluid._solvable())
            # Such runs are many, so they repay a program without spare domains. A thermal fluid's
            # takes 80 MB, though, so it shares that of the search.
            grid = Eager(self.settings, None).grid(level, room=level + self.has_epochs)
            (verdict, seen), _ = run_along(physics, None, grid, Collapse())
            if verdict.status != Status.OK:
                return np.nan
            # The run's unit of length is the Hubble radius when r_m enters, which goes as r_m².
            unit = (float(seen.r_m) * np.exp(-float(profile.log_unit))) ** 2
            return float(verdict.order_parameter) * unit if verdict.above else 0.0

        return self._recall_collapse(("trapped", level), profile, compute)

    def radius(self, shape: Filter, mu: Any) -> Scalar:
        """r_m, in the unit of 1/k."""
        physics = Physics(self.profile(shape, np.asarray(mu))._solvable(), ConstantW())
        return calls.inspect(physics)[0].survey.r_m

    def amplitude_limit(self, shape: Filter) -> float:
        """The μ at which ζ stops existing."""
        physics = Physics(self.profile(shape, np.asarray(1e-3))._solvable(), ConstantW())
        return float(calls.inspect(physics)[1])


def prepared(
    name: str, spectrum: Any, fluid: Fluid | None, settings: Settings | None, progress: Progress,
    cosmology: Cosmology | None = None, time_limit: float | None = None,
) -> Simulations:  # fmt: skip
    if not isinstance(spectrum, Spectrum):
        raise InputError(
            f"{name} needs a power spectrum, such as LogNormal() or read_spectrum(path) "
            "(--profile log-normal or spectrum)"
        )
    if not isinstance(cosmology, Cosmology | None):
        raise InputError(f"cosmology must be like pbhjax.Cosmology(), not {cosmology!r}")
    require_progress(progress)
    deadline, physics = calls.deadline(time_limit), calls.prepare(spectrum, fluid, settings)
    return Simulations(*physics, cosmology or Cosmology(), settings, progress, deadline)  # type: ignore[call-arg, arg-type]
