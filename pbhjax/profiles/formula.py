"""A user's function, frozen at the moment it is given."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number
from pbhjax.errors import InputError
from pbhjax.profiles.base import Profile


class _Program:
    """The operations of a function. Equal programs share their compilations."""

    def __init__(self, function: Callable[..., Any], arguments: dict[str, Any]):
        self.function = function
        self.example = {name: np.zeros(np.shape(value)) for name, value in arguments.items()}

    def trace(self) -> Any:
        return jax.make_jaxpr(lambda x, named: self.function(x, **named))(np.ones(()), self.example)

    @cached_property
    def jaxpr(self) -> Any:
        return self.trace().jaxpr

    @cached_property
    def text(self) -> str:
        return str(self.jaxpr)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Program):
            return False
        return self.function is other.function and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Program, (self.function, self.example)


class Formula(eqx.Module):
    """A function of one number, with its arguments and closed-over arrays as pytree leaves.

    Tracing at once means that a global variable changed later cannot reach a stale
    compilation, and that closed-over tracers keep their derivatives.
    """

    program: _Program = eqx.field(static=True)
    arguments: dict[str, Scalar]
    constants: list[Values]

    def __init__(self, function: Callable[..., ScalarLike], arguments: dict[str, ScalarLike]):
        if not callable(function):
            raise InputError(f"the shape must be a function of r, not {function!r}")
        self.arguments = {name: as_number(name, value) for name, value in arguments.items()}
        self.program = program = _Program(function, self.arguments)
        try:
            closed = program.trace()
        except TypeError as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                "the shape must be written with jax.numpy (jnp.where in place of `if`), and "
                f"take r and the named parameters: {cause}"
            ) from error
        if [(v.shape, v.dtype.kind) for v in closed.out_avals] != [((), "f")]:
            raise InputError("the shape must return one real number for one radius")
        program.jaxpr = closed.jaxpr
        self.constants = [jnp.asarray(constant) for constant in closed.consts]

    @property
    def origin(self) -> str:
        """The module whose code this runs."""
        return str(getattr(self.program.function, "__module__", ""))

    @property
    def scalars(self) -> list[str]:
        """The arguments that are parameters, not tables."""
        return [name for name, shape in self.program.example.items() if shape.ndim == 0]

    def __call__(self, x: Values) -> Values:
        def at(x: Scalar) -> Scalar:
            inputs = jax.tree.leaves((x, self.arguments))
            return jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *inputs)[0]

        return jax.vmap(at)(jnp.ravel(x)).reshape(jnp.shape(x))


class HasFormula(Profile):
    """A profile whose parameters include those of a user's function."""

    formula: eqx.AbstractVar[Formula]

    def _slot(self, name: str) -> Any:
        return self.formula.arguments[name] if name not in self._names else getattr(self, name)

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {name: self._slot(name) for name in (*self._names, *self.formula.scalars)}
