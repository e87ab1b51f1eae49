"""What the built-in spectra share: a formula with an amplitude and a peak, for every k."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import one_positive_number, require
from pbhjax.physics.formula import Formula
from pbhjax.profiles.spectra.resampling import SAMPLES
from pbhjax.profiles.spectra.spectrum import Spectrum


class Peaked(Spectrum):
    """A subclass chooses its own modes in `sampled_modes`, since it has no k_min and k_max.

    Args:
        amplitude: the variance of a log-normal spectrum, or the peak of a broken power law.
        k_peak: where P peaks, in `k_unit`.
    """

    amplitude = property(lambda self: self.parameter_slot("amplitude"))
    k_peak = property(lambda self: self.parameter_slot("k_peak"))

    def _define(self, power: Callable[..., Any], arguments: dict[str, Any], **common: Any) -> None:
        self.formula, self.span = Formula(power, arguments), np.array([0.0, np.inf])
        self._complete(**common)

    def _validate(self) -> None:
        super()._validate()
        for name in "amplitude", "k_peak":
            require(name, self.parameter_slot(name), lambda value: value > 0, "be positive")

    def scaled(self, factor: ScalarLike) -> Self:
        return self.replace(amplitude=self.amplitude * one_positive_number("factor", factor))

    def shifted(self, factor: ScalarLike) -> Self:
        factor = one_positive_number("factor", factor)
        moved = self.replace(k_peak=self.k_peak * factor)
        return moved.with_fields(window_radius=self.window_radius / factor)

    def _measure(self) -> tuple[Values, Values]:
        return self.sampled_modes(SAMPLES)

    def _typical_k(self) -> Scalar:
        return self.k_peak
