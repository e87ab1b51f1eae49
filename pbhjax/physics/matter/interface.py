"""What each component of the matter gives to the solver, and what it is told of the geometry."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from pbhjax._jax.types import Scalar, Values

Fieldset = dict[str, Values]  # matter fields, by name


class MatterField(NamedTuple):
    """How the solver is to treat one field. It should be constant where space is flat.

    Attributes:
        odd: Whether it changes sign through the centre, as a radial velocity does.
        grows: Whether it grows as ε² outside the horizon, which then allows longer steps.
        unit: For the labels of plots.
        scale: The size of the changes that the grid must resolve; by default, its largest value.
    """

    odd: bool = False
    grows: bool = False
    unit: str = ""
    scale: float | None = None


class Stress(NamedTuple):
    """The stress-energy in the frame of the slices, over the background's density.

    Attributes:
        rho: The energy density.
        flux: The outward flux of energy; None if there never is any.
        p_radial: The pressure along the radius.
        p_tangential: The pressure across it.
    """

    rho: Any = 0.0
    flux: Any = None
    p_radial: Any = 0.0
    p_tangential: Any = 0.0


class Geometry(NamedTuple):
    """The slice that matter lives on. Lengths are in r_m, and a = H = 1 at t_H.

    Attributes:
        n: The time, as ln a.
        w: The background's p/ρ.
        epsilon: Its comoving Hubble radius, 1/(aH).
        r: The comoving radius, which stays with the fluid.
        R: The areal radius over a.
        u: U/(HR) - 1, for the fluid's velocity U.
        k: -K/(3H) - 1. Volumes grow at 3A (1 + k) for each e-fold, where A is the lapse.
        Gamma: The slope of R.
        slope: `slope(values, odd=False)` is the derivative along proper length over a.
    """

    n: Scalar
    w: Scalar
    epsilon: Scalar
    r: Values
    R: Values
    u: Values
    k: Values
    Gamma: Values
    slope: Callable[..., Values]


class Lapse(NamedTuple):
    """The fluid's proper time for each unit of the background's.

    Attributes:
        A: The lapse itself.
        slope: A′/A, where a prime is `Geometry.slope`.
        laplacian: (A″ + 2 A′ R′/R)/A.
    """

    A: Values
    slope: Values
    laplacian: Values


class Component(Protocol):
    """The perfect fluid is one, and so is each `Matter`, whose docstrings explain the methods."""

    def stress(self, values: Fieldset, at: Geometry) -> Stress: ...

    def rates(self, values: Fieldset, at: Geometry, lapse: Lapse) -> Fieldset: ...

    def fastest_speed(self, values: Fieldset, at: Geometry) -> Any: ...
