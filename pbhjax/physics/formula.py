"""A user's function, frozen at the moment it is given."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.tracing import is_traced
from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number
from pbhjax.errors import InputError

Init = TypeVar("Init", bound=Callable[..., None])


def _inner_programs(step: Any) -> Iterator[Any]:
    """Of a step that is a loop, a branch or a call."""
    values = jax.tree.leaves(list(step.params.values()))
    return (value for value in values if hasattr(value, "eqns"))


def _steps(jaxpr: Any) -> Iterator[Any]:
    for step in jaxpr.eqns:
        yield step
        for inner in _inner_programs(step):
            yield from _steps(inner)


def _inner_arrays(jaxpr: Any) -> Iterator[Any]:
    """The constants that are written into a program, and not passed to it."""
    for step in _steps(jaxpr):
        yield from (value.val for value in step.invars if hasattr(value, "val"))
        for inner in _inner_programs(step):
            yield from getattr(inner, "consts", ())


def program_text(jaxpr: Any, constants: Any = ()) -> str:
    """With the arrays that JAX's own text leaves out."""
    arrays = [np.asarray(a) for a in (*_inner_arrays(jaxpr), *constants) if not is_traced(a)]
    return str(jaxpr) + hashlib.sha256(b"".join(a.tobytes() for a in arrays)).hexdigest()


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
        return program_text(self.jaxpr)

    @cached_property
    def is_plain(self) -> bool:
        """Whether `text` says all: it does not show a callback, or a rule for a derivative."""
        inner = [*_inner_arrays(self.jaxpr)]
        primitives = {step.primitive for step in _steps(self.jaxpr)}
        known = {getattr(jax.lax, name) for name in dir(jax.lax) if name.endswith("_p")}
        opaque = {p.name for p in primitives - known} - {"jit", "pjit"}
        calls_out = any("custom" in p.name or "callback" in p.name for p in primitives)
        return not (opaque or calls_out or is_traced(inner))

    @property
    def origin(self) -> str:
        return str(getattr(self.function, "__module__", ""))

    def identity(self) -> Any:
        """What a `Signature` takes of this."""
        return self.function, self.text

    def __eq__(self, other: object) -> bool:
        """A notebook's cell makes a new function each time that it runs, with the same steps."""
        if not isinstance(other, _Program) or self.text != other.text:
            return False
        plain = self.is_plain and other.is_plain and self.origin == other.origin
        return self.function is other.function or plain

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

    def __init__(
        self, function: Callable[..., ScalarLike], arguments: dict[str, ScalarLike],
        title: str = "the shape", variable: str = "r",
    ):  # fmt: skip
        """The `title` and the name of the `variable` are for messages."""
        if not callable(function):
            raise InputError(f"{title} must be a function of {variable}, not {function!r}")
        self.arguments = {name: as_number(name, value) for name, value in arguments.items()}
        self.program = program = _Program(function, self.arguments)
        try:
            closed = program.trace()
        except TypeError as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                f"{title} must be written with jax.numpy (jnp.where in place of `if`), and "
                f"take {variable} and the named parameters: {cause}"
            ) from error
        if [(v.shape, v.dtype.kind) for v in closed.out_avals] != [((), "f")]:
            raise InputError(f"{title} must return one real number for one {variable}")
        program.jaxpr = closed.jaxpr
        self.constants = [jnp.asarray(constant) for constant in closed.consts]

    @property
    def origin(self) -> str:
        """The module whose code this runs."""
        return self.program.origin

    @property
    def scalars(self) -> list[str]:
        """The arguments that are parameters, not tables."""
        return [name for name, shape in self.program.example.items() if shape.ndim == 0]

    def __call__(self, x: Values) -> Values:
        def at(x: Scalar) -> Scalar:
            inputs = jax.tree.leaves((x, self.arguments))
            return jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *inputs)[0]

        return jax.vmap(at)(jnp.ravel(x)).reshape(jnp.shape(x))


def _free_parameters(function: Any) -> dict[str, Any]:
    """The defaults of what a function takes by name, after its radius or wavenumber."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # a table, or a built-in function
        return {}
    bound = function.keywords if isinstance(function, partial) else {}
    named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name: p.default for p in named if p.name not in bound}


def refuses_shared_names(init: Init) -> Init:
    """For a constructor that takes a user's function first, and passes on unknown keywords to it.

    A keyword of the constructor's own never reaches the function, so one that both name is refused,
    unless the function's default is that same value.
    """
    parameters = inspect.signature(init).parameters.values()
    _, first, *own = (p.name for p in parameters if p.kind != p.VAR_KEYWORD)

    @wraps(init)
    def checked(self: Any, *arguments: Any, **keywords: Any) -> None:
        theirs = _free_parameters(arguments[0] if arguments else keywords.get(first))
        for name in theirs.keys() & set(own):
            # `Spectrum` passes on a k_unit that is a number.
            passed_on = name == "k_unit" and not isinstance(keywords.get(name), str | None)
            default = theirs[name]
            value = keywords.get(name, default)
            same = value is default or (
                not is_traced((value, default)) and np.array_equal(value, default)
            )
            if not passed_on and (default is inspect.Parameter.empty or not same):
                raise InputError(
                    f"{name!r} is an argument of {type(self).__name__} itself, so it would not "
                    f"reach the function's parameter {name!r}; rename that parameter, or fix its "
                    "value with functools.partial"
                )
        init(self, *arguments, **keywords)

    return cast(Init, checked)
