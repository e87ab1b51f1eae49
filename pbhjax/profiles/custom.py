"""A profile from a user's function."""

from collections.abc import Callable
from typing import ClassVar

from pbhjax._jax.types import ScalarLike, Values
from pbhjax.physics.formula import Formula, refuses_shared_names
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.formula import HasFormula
from pbhjax.profiles.non_gaussianity import NonGaussianity


class Custom(Shaped, HasFormula):
    """ζ = μ shape(r, **parameters), for any JAX function of one radius.

    r may have any unit that puts r_m between 1e-5 and 1e5. The parameters are differentiable,
    and so are traced values that the function closes over.
    """

    formula: Formula
    kind: ClassVar[str] = "custom"

    @refuses_shared_names
    def __init__(
        self,
        shape: Callable[..., ScalarLike],
        mu: ScalarLike = 1.0,
        *,
        fnl: ScalarLike = 0.0,
        log_ng: ScalarLike = 0.0,
        non_gaussianity: NonGaussianity | None = None,
        **parameters: ScalarLike,
    ):
        self.formula = Formula(shape, parameters)
        self._assign(non_gaussianity, mu=mu, fnl=fnl, log_ng=log_ng)

    def _shape(self, x: Values) -> Values:
        return self.formula(x)
