"""What a method of counting provides: a family of profiles, and how often each occurs."""

from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from pbhjax._jax.types import Scalar, Values
from pbhjax.population.count.collapse_model import ROWS, CollapseModel
from pbhjax.population.count.field import Field, Universe

Statistics = dict[str, Values]


class Method(eqx.Module):
    """Its functions are pure, and are all that a fitted law needs."""

    step: ClassVar[float] = 0.04  # of x, between the rows of a table
    stride: ClassVar[int] = 5  # the final integral has one x for so many rows of its range
    is_scale: ClassVar[bool] = True  # whether x is ln R, for the radius R of a window
    has_own_radius: ClassVar[bool] = False  # whether a fitted K goes with M_H at R, not at r_m

    @property
    def x(self) -> np.ndarray:
        return self.step * (np.arange(ROWS) - ROWS // 2)

    @abstractmethod
    def guess(self, field: Field, universe: Universe, threshold: Any) -> CollapseModel:
        """A model without simulations. It has any fitted `threshold`, if the method takes one."""

    @abstractmethod
    def statistics(self, field: Field, universe: Universe, model: CollapseModel) -> Statistics:
        """Tables over x for `log_density`, at unit variance.

        One is "log_nu": ln of the threshold in standard deviations, at least roughly.
        """

    @abstractmethod
    def log_density(self, at: Statistics, excess: Values, log_variance: Scalar, map: Any) -> Values:
        """ln dn/(dx de), in the unit of `Field`, at t = t_c (1 + e). `at` has a row for each x."""

    def density(
        self, at: Statistics, excess: Values, log_variance: Scalar, map: Any
    ) -> tuple[Any, Values]:
        """The same as a moderate factor and ln of the rest, if that spares a logarithm."""
        return 1.0, self.log_density(at, excess, log_variance, map)

    def is_suitable(self, field: Field) -> Any:
        """Whether the method applies to this field. An eager call raises or warns instead."""
        return True
