"""What a result says of its fields. Summaries, scans' columns and files all follow from that."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, dataclass_transform

import equinox as eqx
import numpy as np

from pbhjax._jax.tracing import is_traced
from pbhjax._printing import format_summary, format_table, plain
from pbhjax.errors import Status, UnresolvedError

Stored = dict[str, Any]  # the fields that a file holds


class Entry(NamedTuple):
    """What is known of one field, or of one `label`."""

    unit: str = "1"
    axes: tuple[str, ...] = ()  # the names of its dimensions; none for a single number
    shown: int = 0  # its place in the summary, counted from 1; 0 leaves it out
    older: Callable[[Stored], Any] | None = None  # its value in files from before it existed
    type: Any = None  # as it is annotated; None for a label


def field(
    *, unit: str = "1", axes: tuple[str, ...] = (), shown: int = 0,
    older: Callable[[Stored], Any] | None = None, **options: Any,
) -> Any:  # fmt: skip
    """A field with its `Entry`. The options are those of `equinox.field`."""
    return eqx.field(metadata={"entry": Entry(unit, axes, shown, older)}, **options)


def label(shown: int) -> Callable[[Callable[..., Any]], Any]:
    """Put this under `@property`, for a summary to show a value that follows from the fields."""

    def marked(function: Any) -> Any:
        function.entry = Entry(shown=shown)
        return function

    return marked


def nan() -> Any:
    """The default of a field that an earlier release lacked."""
    return np.asarray(np.nan)


def unknown(stored: Stored) -> np.ndarray:
    """An `older` for a number that nothing else tells. A vmapped result has several."""
    return np.full(np.shape(stored["status"]), np.nan)


def entries(kind: Any) -> dict[str, Entry]:
    """Of a class's fields, in their order."""
    return {
        each.name: each.metadata.get("entry", Entry())._replace(type=each.type)
        for each in dataclasses.fields(kind)
    }


def shown_entries(kind: Any) -> dict[str, Entry]:
    """Of the fields and labels of a summary, in its order."""
    getters = {name: p.fget for name, p in inspect.getmembers(kind) if isinstance(p, property)}
    labels: Any = {name: getattr(getter, "entry", Entry()) for name, getter in getters.items()}
    found = sorted((entries(kind) | labels).items(), key=lambda pair: pair[1].shown)
    return {name: entry for name, entry in found if entry.shown}


def named(names: list[str | None], index: Any) -> Any:
    """One of the names, or an array of them for a vmapped result."""
    return np.array(names, dtype=object)[np.asarray(index, dtype=int)]


@dataclass_transform(field_specifiers=(field, eqx.field))
class Described(eqx.Module):
    """A pytree whose fields may be declared by `field`."""


class Summarised(Described):
    """A pytree with a `status`, which prints as a short table."""

    _tabulated: ClassVar[tuple[str, ...]] = ()  # keys of the summary that print as columns

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Summarised.__repr__  # type: ignore[method-assign]

    @property
    def _status(self) -> Any:
        """Each subclass declares the field, at its own place among the arguments."""
        return vars(self)["status"]

    def _title(self) -> str:
        return type(self).__name__

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in shown_entries(type(self))}

    def _reason(self, status: Status) -> str:
        """The cause of a status other than OK, and what helps."""
        return status.message

    def _shortfall(self) -> str:
        """What to add to that reason, such as the best value that was reached."""
        return ""

    def summary(self) -> dict[str, Any]:
        """The main values as plain Python, with None for those not established."""
        reason = named(["", *map(self._reason, list(Status)[1:])], self._status)
        if np.ndim(self._status) == 0 and reason:
            reason += self._shortfall()
        status = named([each.name.lower() for each in Status], self._status)
        return plain(self._values() | {"status": status, "reason": reason})

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self._status):
            return eqx.tree_pformat(self)
        return f"{self._title()}\n{printed(self, self.summary())}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def printed(result: Summarised, summary: dict[str, Any]) -> str:
    """The result's summary as text. The caller may have added to it."""
    if not (names := result._tabulated):
        return format_summary(summary)
    table = format_table(names, zip(*(summary[name] for name in names), strict=True))
    rest = {name: value for name, value in summary.items() if not isinstance(value, list)}
    return f"{table}\n\n{format_summary(rest)}"


def raise_if_unresolved(result: Summarised) -> None:
    """A call that ran out of time was asked for its best so far, and so does not raise."""
    if (status := Status(int(result._status))) not in (Status.OK, Status.TIME_LIMIT):
        raise UnresolvedError(f"unresolved: {result._reason(status)}{result._shortfall()}", result)
