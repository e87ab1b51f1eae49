"""What profiles and fluids have in common: named parameters, and perhaps a table behind them."""

import dataclasses
import inspect
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

from pbhjax._jax.types import Scalar, own_fields
from pbhjax._validation import as_number, require, suggest
from pbhjax.errors import InputError
from pbhjax.numerics.rows import Rows


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pbhjax.")


def _users_fields(kind: Any) -> list[str]:
    """The fields that a user's subclass adds to those of the package's classes."""
    if is_ours(kind):
        return []
    bases = (base for base in kind.__mro__ if is_ours(base) and dataclasses.is_dataclass(base))
    ours = {field.name for base in bases for field in dataclasses.fields(base)}
    return [field.name for field in dataclasses.fields(kind) if field.name not in ours]


class Parametrised(eqx.Module):
    """A profile or a fluid. Its leaves are numbers, so new values compile nothing."""

    kind: ClassVar[str] = "custom"
    _title: ClassVar[str]  # in messages, with the kind for {}
    _names: ClassVar[tuple[str, ...]] = ()
    table_rows: Rows | None = eqx.field(static=True, default=None, init=False, repr=False)

    def __check_init__(self) -> None:
        """Equinox calls this. The package's own constructors check their numbers themselves."""
        if not is_ours(type(self)):
            for name in *self._names, *_users_fields(type(self)):
                as_number(name, self.parameter_slot(name))

    def _validate(self) -> None:
        """Raise `InputError` if a parameter is out of range."""
        for name, value in self.parameters.items():
            require(name, value, np.isfinite, "be finite")

    def own_outputs(self, x: Scalar) -> Any:
        """Call each method that a user's subclass may define, with x for any argument."""

    def parameter_slot(self, name: str) -> Any:
        return getattr(self, name)

    @property
    def parameters(self) -> dict[str, Scalar]:
        """The numbers that can be varied, by name."""
        return {
            name: self.parameter_slot(name) for name in (*self._names, *_users_fields(type(self)))
        }

    @property
    def array_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the arrays that a user's function takes by name."""
        return {}

    def replace(self, **parameters: Any) -> Self:
        """A copy with some parameters changed, or some of the arrays that its function takes."""
        known, shapes = [*self.parameters, *self.array_shapes], self.array_shapes
        for name in parameters:
            if name not in known:
                title, hint = self._title.format(self.kind), suggest(name, known)
                raise InputError(f"the {title} has no parameter {name!r}; {hint}")
        numbers = [as_number(name, value) for name, value in parameters.items()]
        for name, number in zip(parameters, numbers, strict=True):
            if (shape := shapes.get(name, number.shape)) != number.shape:
                raise InputError(f"{name} must keep the shape {shape}, but has {number.shape}")
        changed = eqx.tree_at(
            lambda tree: [tree.parameter_slot(name) for name in parameters], self, numbers
        )
        changed._validate()
        return changed

    @property
    def source(self) -> str:
        """The file, columns and units that this was read from; empty if there is no file."""
        return self.table_rows.source.reading if self.table_rows else ""

    def with_fields(self, **fields: Any) -> Self:
        """A copy with other fields, static ones too, unchecked."""
        # Equinox would keep a `copy.copy` for ever, as a module that is still being initialised.
        changed = object.__new__(type(self))
        vars(changed).update(own_fields(self) | fields)
        return changed

    def solvable(self) -> Any:
        """The form that is compiled. It has no rows, so all tables share their compilations."""
        return self.with_fields(table_rows=None)

    @property
    def has_other_readings(self) -> bool:
        return self.table_rows is not None

    def other_readings(self) -> list[tuple[Any, Any]]:
        """Other readings of the rows, solvable, each with its `curves.gain`."""
        return []

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What a file keeps: keywords for `from_stored`, and columns."""
        if self.kind == Parametrised.kind and not is_ours(type(self)):
            raise InputError(f"no file can hold {type(self).__name__}, a class of your own")
        return dict(self.parameters), self.table_rows.columns if self.table_rows else {}

    @classmethod
    def from_stored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> Self:
        taken = inspect.signature(cls.__init__).parameters
        return cls(**{name: columns[name] for name in columns if name in taken}, **keywords)
