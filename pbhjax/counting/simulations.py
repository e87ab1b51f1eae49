"""Thresholds and masses for an abundance. Each is simulated once, whatever the amplitude of P."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from pbhjax._types import Scalar
from pbhjax._validation import frozen, is_traced
from pbhjax.analysis import calls
from pbhjax.analysis.driver import Progress, driver
from pbhjax.analysis.mass import final_mass
from pbhjax.analysis.results import Result
from pbhjax.analysis.threshold import find_threshold
from pbhjax.errors import InputError, UnresolvedError
from pbhjax.evolution.run import Physics
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.fluids.constant_w import ConstantW
from pbhjax.physics.cosmology import Cosmology
from pbhjax.profiles.filtered import Filter, Filtered
from pbhjax.profiles.log_normal import LogNormal
from pbhjax.profiles.spectrum import Spectrum
from pbhjax.profiles.survey import with_amplitude

_MEMORY: deque[tuple[Any, np.ndarray, Any]] = deque(maxlen=512)
_LOCK = threading.Lock()


class Measured(NamedTuple):
    value: Any
    error: float  # relative
    input_error: float = 0.0


def remembered(label: Any, numbers: Any, compute: Callable[[], Any]) -> Any:
    """`compute()`, unless it was done for this label and these numbers, up to their rounding."""
    flat = np.nan_to_num(np.concatenate([np.ravel(x) for x in jax.tree.leaves(numbers)]), nan=-1e9)
    with _LOCK:
        kept = [(known, value) for other, known, value in _MEMORY if other == label]
    for known, value in kept:
        if known.shape == flat.shape and np.allclose(known, flat, rtol=1e-10, atol=1e-10):
            return value
    _MEMORY.append((label, flat, value := compute()))
    return value


class Simulations(NamedTuple):
    """A spectrum in its universe. Its calls carry derivatives if its numbers do."""

    spectrum: Spectrum
    fluid: Fluid
    cosmology: Cosmology
    settings: Settings | None
    progress: Progress

    @property
    def fixed(self) -> "Simulations":
        return self._replace(spectrum=frozen(self.spectrum), fluid=frozen(self.fluid))

    def say(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def profile(self, shape: Filter, mu: Any = 1.0) -> Filtered:
        spectrum = self.spectrum
        if isinstance(spectrum, LogNormal):  # whose amplitude then needs no tangent
            spectrum = spectrum.replace(amplitude=1.0)
        return with_amplitude(Filtered.of(spectrum, shape, stretch=self.cosmology.stretch), mu)  # type: ignore[return-value]

    def recall(self, task: Any, numbers: Any, compute: Callable[[], Any]) -> Any:
        fluid = frozen(self.fluid)
        label = task, type(fluid), fluid._rows, jax.tree.structure(self.settings)
        return remembered(label, (numbers, fluid.parameters, self.settings), compute)

    def _run(self, call: Any, profile: Filtered, tables: bool, **options: Any) -> Any:
        """Without `tables`, no runs are spent on the input error."""
        models = [m if tables else m._with(_rows=None) for m in (profile, self.fluid)]
        with calls.quiet():
            return call(*models, settings=self.settings, throw=False, **options)

    def _once(self, call: Any, profile: Filtered, tables: bool, **options: Any) -> Any:
        modes = (profile := frozen(profile))._solvable()
        numbers = modes._with(samples=np.asarray(modes.samples)[:, ::64])

        def compute() -> Result:
            self.say(f"simulating: {call.__name__} from mu = {float(profile.mu):.5g}")
            result = self.fixed._run(call, profile, tables, **options)
            return type(result)(**vars(result) | {"profile": profile.spectrum})

        result = self.recall((call, options["tol"], tables and profile._rows), numbers, compute)
        # One that misses its tolerance still has an error, which the abundance's takes in.
        if not np.isfinite(result.error):
            raise UnresolvedError(result.summary()["reason"], result)
        return result

    def threshold(self, shape: Filter, tol: float, guess: Any = None) -> Measured:
        profile = self.profile(shape)
        found = self._once(find_threshold, profile, True, tol=tol, guess=guess)
        mu_c = value = np.mean(found.bracket)
        if is_traced((profile, self.fluid)):
            loose = max(tol, 2 * float(found.error), 1e-4)
            again = self._run(find_threshold, profile, False, tol=loose, guess=mu_c).mu_c
            value = mu_c + (again - frozen(again))
        return Measured(value, float(found.error / mu_c), float(found.input_error / mu_c))

    def mass(self, shape: Filter, mu: Any, tol: float) -> Measured:
        """ln(M/M_H), without derivatives."""
        hole = self._once(final_mass, self.profile(shape, mu), False, tol=tol)
        if not hole.fit[0] > 0:
            raise UnresolvedError("a profile above its threshold disperses", hole)
        return Measured(-np.log(hole.fit[0]), float(hole.error * hole.fit[0]))

    def radius(self, shape: Filter, mu: Any) -> Scalar:
        """r_m, in the unit of 1/k."""
        physics = Physics(self.profile(shape, mu)._solvable(), ConstantW())
        return calls.inspect(physics)[0].survey.r_m

    def horizon_mass(self, radius: Any) -> Any:
        """M_H in solar masses when a radius, in the unit of 1/k, enters."""
        k, world = self.spectrum._unit / radius, self.cosmology
        if world.k_eq and world.M_eq:
            return world.M_eq * (world.k_eq / k) ** 2
        # Another constant w is taken to hold during the collapse alone.
        of_scale = getattr(self.fluid, "_mass_of_scale", ConstantW()._horizon_mass)
        return of_scale(k * world.stretch)


def prepared(
    name: str, spectrum: Any, fluid: Fluid | None, settings: Settings | None, progress: Progress,
    cosmology: Cosmology | None = None,
) -> Simulations:  # fmt: skip
    if not isinstance(spectrum, Spectrum):
        raise InputError(
            f"{name} needs a power spectrum, such as LogNormal() or read_spectrum(path) "
            "(--profile log-normal or spectrum)"
        )
    if not isinstance(cosmology, Cosmology | None):
        raise InputError(f"cosmology must be like pbhjax.Cosmology(), not {cosmology!r}")
    physics: Any = calls.prepare(spectrum, fluid, settings)
    if driver(frozen(physics)).known(lambda: False, True):
        raise InputError(f"{name} chooses its runs as it goes, so it cannot run under jit or vmap")
    return Simulations(*physics, cosmology or Cosmology(), settings, progress)  # type: ignore[call-arg]
