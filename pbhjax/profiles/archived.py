"""A profile as a file keeps it, when it was a Python function."""

from typing import ClassVar

import equinox as eqx

from pbhjax._jax.types import Jet, Scalar, Values
from pbhjax.errors import InputError
from pbhjax.profiles.base import Profile


class Archived(Profile):
    """What a file keeps of a profile that was a Python function: its parameters, and ζ(r/r_m)."""

    others: dict[str, Scalar]
    r: Values
    zeta: Values
    original: str = eqx.field(static=True)
    kind: ClassVar[str] = "archived"

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {"mu": self.mu, **self.others}

    def zeta_jet(self, x: Values, w: Scalar) -> Jet:
        raise InputError("a file holds no function; use pbhjax.Tabulated(profile.r, profile.zeta)")

    def largest_amplitude(self, w: Scalar) -> Scalar:
        return self.zeta_jet(w, w)[0]
