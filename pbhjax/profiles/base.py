"""What every profile of the curvature perturbation ζ(r) offers."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.tracing import is_traced
from pbhjax._jax.types import Jet, Scalar, ScalarLike, Values
from pbhjax._validation import as_number
from pbhjax.errors import InputError
from pbhjax.numerics.jets import jet
from pbhjax.physics.parametrised import Parametrised, is_ours
from pbhjax.profiles.non_gaussianity import Curvaton, NonGaussianity, QuadraticLog


class Profile(Parametrised):
    """Base class of the profiles. `mu` is the amplitude that a threshold search varies."""

    mu: Scalar
    _title: ClassVar[str] = "{} profile"
    _regular: ClassVar[bool] = False  # whether the density is known to be finite at the centre
    _names: ClassVar[tuple[str, ...]] = ("mu",)

    @abstractmethod
    def zeta_jet(self, x: Values, w: Scalar) -> Jet:
        """ζ, ζ′ and ζ″ at comoving radius x, in the profile's own unit of length."""

    @abstractmethod
    def largest_amplitude(self, w: Scalar) -> Scalar:
        """The |μ| at which ζ stops existing, for the sign that μ has."""

    def survey_radii(self) -> Values:
        """Where to look for peaks, evenly spaced in ln x."""
        return jnp.asarray(np.geomspace(1e-6, 1e6, 2048))

    def wavenumber_of(self, radius: Scalar) -> Scalar:
        """1/radius in 1/Mpc; NaN if the profile's length has no physical unit."""
        return jnp.full((), jnp.nan)

    def in_epoch(self, fluid: Any, r_m: Scalar) -> tuple[Any, Scalar]:
        """The fluid, and M_H in solar masses when this r_m enters the horizon."""
        return fluid, fluid.horizon_mass_at(self.wavenumber_of(r_m))


def _require_fitting(map: Any, profile: "Shaped") -> None:
    if not isinstance(map, NonGaussianity):
        raise InputError(
            "non_gaussianity must be like pbhjax.Curvaton(0.5), or pbhjax.LocalMap(function), "
            f"not {map!r}"
        )
    if any(is_traced(value) or np.any(value) for value in (profile.fnl, profile.log_ng)):
        raise InputError("give either non_gaussianity (--r-dec), or fnl and log_ng, not both")
    for name in map.parameters.keys() & (profile.parameters.keys() - {"fnl", "log_ng"}):
        raise InputError(f"{name!r} is a parameter of both the map and the profile; rename one")


class Shaped(Profile):
    """ζ_G = μ shape(r), with optional local non-Gaussianity.

    ζ = -ln(1 - log_ng ζ_G)/log_ng + (3/5) fnl ζ_G², whose first term is ζ_G at log_ng = 0.
    `non_gaussianity` takes any other map in their place, such as a `Curvaton` or a `LocalMap`.

    A family of your own needs just the method `shape`, in JAX and elementwise in r. Each field
    that it adds is a parameter, which can be varied and differentiated. A change of anything else
    that `shape` reads compiles it again. Such a class cannot be saved to a file.

        class Lorentzian(Shaped):
            tail: float = 1.0

            def shape(self, r):
                return (1 + r**2) ** -self.tail

        pbhjax.find_threshold(Lorentzian(mu=1.0, tail=2.0))

    Args:
        mu: the amplitude (δ for k-exponential).
        fnl: local non-Gaussianity.
        log_ng: logarithmic non-Gaussianity.
    """

    fnl: Scalar = eqx.field(default=0.0, kw_only=True)
    log_ng: Scalar = eqx.field(default=0.0, kw_only=True)
    non_gaussianity: NonGaussianity | None = eqx.field(default=None, kw_only=True)
    _names: ClassVar[tuple[str, ...]] = ("mu", "fnl", "log_ng")

    def __check_init__(self) -> None:
        """Under one of the package's profiles, a user's `shape` would be silently ignored."""
        if hasattr(self, "shape"):
            if any(Shaped in base.__bases__ and is_ours(base) for base in type(self).__mro__):
                raise TypeError("a `shape` of your own needs a subclass of Shaped itself")
            if self.non_gaussianity is not None:
                _require_fitting(self.non_gaussianity, self)

    def own_outputs(self, x: Scalar) -> Any:
        return self._shape(x) if hasattr(self, "shape") else None

    @property
    def gaussian_map(self) -> NonGaussianity:
        given = self.non_gaussianity
        return QuadraticLog(self.fnl, self.log_ng) if given is None else given

    @property
    def parameters(self) -> dict[str, Scalar]:
        own = super().parameters
        if self.non_gaussianity is None:
            return own
        return {k: own[k] for k in own if k not in ("fnl", "log_ng")} | self.gaussian_map.parameters

    def parameter_slot(self, name: str) -> Any:
        mapped = {} if self.non_gaussianity is None else self.non_gaussianity.parameters
        return mapped[name] if name in mapped else super().parameter_slot(name)

    def _validate(self) -> None:
        super()._validate()
        self.gaussian_map._validate()

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        keywords, columns = super().as_stored()
        if self.non_gaussianity is not None:
            keywords["non_gaussianity"] = self.non_gaussianity.kind
        return keywords, columns

    @classmethod
    def from_stored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> Self:
        if "non_gaussianity" in (keywords := dict(keywords)):
            keywords["non_gaussianity"] = Curvaton(keywords.pop("r_dec"))
        return super().from_stored(keywords, columns)

    def _shape(self, x: Values) -> Values:
        """The package's profiles override this, and a user's defines `shape`."""
        return self.shape(x)  # type: ignore[attr-defined]

    def _shape_jet(self, x: Values) -> Jet:
        return jet(self._shape, x)

    def _assign(self, non_gaussianity: NonGaussianity | None, **numbers: ScalarLike) -> None:
        for name, value in numbers.items():
            setattr(self, name, as_number(name, value))
        self.non_gaussianity = None
        if non_gaussianity is not None:
            _require_fitting(non_gaussianity, self)
        self.non_gaussianity = non_gaussianity
        self._validate()

    def zeta_jet(self, x: Values, w: Scalar) -> Jet:
        gaussian, slope, second = (self.mu * part for part in self._shape_jet(x))
        zeta, gain, bend = self.gaussian_map.zeta_jet(gaussian)
        return zeta, gain * slope, gain * second + bend * slope**2

    def largest_amplitude(self, w: Scalar) -> Scalar:
        shape = self._shape_jet(self.survey_radii())[0] * jnp.where(self.mu < 0, -1, 1)
        return 1 / jnp.maximum(jnp.nanmax(self.gaussian_map.toward_pole(shape)), 1e-300)
