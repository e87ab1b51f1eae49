"""A profile as numbers alone, so that the tables of an ensemble share one batched program."""

from typing import Any, ClassVar

import equinox as eqx

from pbhjax._jax.types import Jet, Scalar, Values
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import with_amplitude


class Packed(Profile):
    """The solvable form of a profile, and the other readings of its rows with their gains."""

    best: Profile
    others: list[tuple[Profile, Scalar]]
    k_unit: str | None = eqx.field(static=True)
    kind: ClassVar[str] = "packed"

    @staticmethod
    def of(profile: Profile) -> "Packed":
        k_unit = getattr(profile, "k_unit", None)
        return Packed(profile.mu, profile.solvable(), profile.other_readings(), k_unit)

    def solvable(self) -> Any:
        return with_amplitude(self.best, self.mu)

    @property
    def has_other_readings(self) -> bool:
        return bool(self.others)

    def other_readings(self) -> list[tuple[Any, Any]]:
        return [(with_amplitude(other, self.mu), gain) for other, gain in self.others]

    def zeta_jet(self, x: Values, w: Scalar) -> Jet:
        return self.solvable().zeta_jet(x, w)

    def largest_amplitude(self, w: Scalar) -> Scalar:
        return self.solvable().largest_amplitude(w)
