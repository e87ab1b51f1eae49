"""Which column of a table holds which quantity. A header is understood, or questioned."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbhjax.errors import InputError, InputWarning
from pbhjax.io.disk import PathLike, read_bytes
from pbhjax.io.tables import arrays, delimited, meaning, names, notes
from pbhjax.io.tables.names import Name
from pbhjax.io.tables.table import RawTable
from pbhjax.numerics.rows import Column, Source, printable
from pbhjax.physics import units

Columns = Sequence[str | int] | None
_MEGABYTES = 100
_BASES = {"ln": np.e, "log10": 10.0, "log2": 2.0}


class Kind(NamedTuple):
    """A kind of table."""

    forms: tuple[tuple[str, ...], ...]  # each lists quantities that suffice; the first is the usual
    flag: str  # that chooses its columns
    in_order: bool  # whether the first columns serve if there is no header
    titled: bool = True  # whether text above the rows is expected to name the columns
    counted: bool = False  # whether a count may stand between the columns, as lattice codes write
    assumed: str = ""  # what else is taken for granted with the first columns, and is to be said


class Chosen(NamedTuple):
    number: int  # from 1
    name: Name
    values: Column  # no longer a logarithm, a root or a multiple
    stated: bool  # whether the user, and not the file, chose this column
    declared: bool  # whether the user also said what it is, as in P=2


def read_table(path: PathLike) -> RawTable:
    data = read_bytes(path, _MEGABYTES)
    read = arrays.read_arrays if data.startswith(arrays.MAGIC) else delimited.read_text
    return read(data, printable(path))


def _refusal(table: RawTable, kind: Kind, cause: str) -> InputError:
    found = ", ".join(f"{i}: {title!r}" for i, title in enumerate(table.titles[:20], 1))
    usual = kind.forms[0]
    example = ",".join(f"{quantity}={i}" for i, quantity in enumerate(usual, 1))
    return InputError(
        f"{table.source.name}: {cause}. Its columns are {found or f'1 to {table.width}, unnamed'}. "
        f"Choose with {kind.flag} (columns=): names or numbers in the order {','.join(usual)}, or "
        f"say what each is, as in {example}, with ln_{usual[0]} or log10_{usual[0]} for a logarithm"
    )


def _find(table: RawTable, kind: Kind, column: str) -> int:
    """The index of a column that is given by name, or by number from 1."""
    if column.isdigit():
        if not 1 <= int(column) <= table.width:
            raise _refusal(table, kind, f"no column {column}")
        return int(column) - 1
    for form in str, lambda title: names.parse(title)[1:3], lambda title: names.parse(title).core:
        matches = [i for i, title in enumerate(table.titles) if form(title) == form(column)]
        if len(matches) == 1:
            return matches[0]
    raise _refusal(table, kind, f"no single column {column!r}")


def _named(kind: Kind, found: dict[int, Name]) -> dict[str, int] | None:
    """The first form for whose every quantity there is just one column of that name."""
    for form in kind.forms:
        matches = [[i for i, name in found.items() if name.means(quantity)] for quantity in form]
        # Beside P itself, a column of 1e9 P or of its root is only a copy.
        matches = [[i for i in match if found[i].is_plain] or match for match in matches]
        if all(len(match) == 1 for match in matches):
            return {quantity: match[0] for quantity, match in zip(form, matches, strict=True)}
    return None


def _is_kin(kind: Kind, name: Name) -> bool:
    return any(name.means(quantity) for form in kind.forms for quantity in form)


def _contradicts(kind: Kind, name: Name, quantity: str) -> bool:
    return not name.means(quantity) and (name.is_telling or _is_kin(kind, name))


def _require_meaning(
    table: RawTable, kind: Kind, indices: dict[str, int], found: dict[int, Name]
) -> None:
    for quantity, index in indices.items():
        if cause := meaning.objection(found[index], quantity, index + 1):
            raise InputError(f"{table.source.name}: {cause} ({kind.flag}, columns=)")


def _as_given(
    table: RawTable, kind: Kind, columns: Columns, found: dict[int, Name]
) -> dict[str, int]:
    """Entries such as `ln_k=2` rename a column in `found`."""
    entries = columns.split(",") if isinstance(columns, str) else map(str, columns or ())
    chosen, by_name = {}, set()
    for entry in entries:
        title, _, column = (entry.strip() if entry in table.titles else entry).rpartition("=")
        index = _find(table, kind, column.strip())
        if title:
            name = names.parse(title.strip())
            if not (name.unit or name.scale != 1 or "[" in title):
                name = name._replace(unit=found[index].unit, scale=found[index].scale)
            found[index] = name
        elif not column.strip().isdigit():
            by_name.add(index)
        chosen[index] = found[index]
    named = _named(kind, chosen)
    if named and len(named) == len(chosen):
        usual = tuple(named) == kind.forms[0] and "=" not in str(columns)
        if not usual or list(named.values()) == list(chosen):
            return named
    form = next((form for form in kind.forms if len(form) == len(chosen)), kind.forms[0])
    if len(form) != len(chosen):
        raise _refusal(table, kind, f"give {len(form)} different columns")
    _require_meaning(table, kind, dict(zip(form, chosen, strict=True)), found)
    for quantity, (index, name) in zip(form, chosen.items(), strict=True):
        if _contradicts(kind, name, quantity):
            cause = f"column {index + 1} was chosen as {quantity}, but is headed {name.title!r}"
            if index not in by_name or (_is_kin(kind, name) and not name.is_other):
                raise _refusal(table, kind, cause)
            warnings.warn(f"{table.source.name}: {cause}", InputWarning, stacklevel=5)
    return dict(zip(form, chosen, strict=True))


def _is_mode_count(table: RawTable, index: int) -> bool:
    values = table.column(index)
    return bool(np.all((values == np.round(values)) & (values >= 0)) and values.max() > 1)


def _by_position(table: RawTable, kind: Kind, found: dict[int, Name]) -> dict[str, int]:
    """The first columns serve, unless anything in the file speaks against them."""
    form, name, usable = kind.forms[0], table.source.name, list(table.numeric)
    doubt = f"the file does not say which columns are {','.join(form)}"
    spare = len(usable) > len(form)
    if not (kind.in_order and table.ordered) or (spare and table.titles):
        raise _refusal(table, kind, doubt)
    if kind.counted and spare and _is_mode_count(table, usable[1]):
        doubt += f", and column {usable.pop(1) + 1} looks like a count of modes"
        if len(usable) > len(form) or np.any(np.diff(np.sign(np.diff(table.column(usable[0]))))):
            raise _refusal(table, kind, doubt)
    chosen = dict(zip(form, usable, strict=False))
    _require_meaning(table, kind, chosen, found)
    for quantity, index in chosen.items():
        if _contradicts(kind, found[index], quantity):
            raise _refusal(table, kind, f"{doubt}, and {found[index].title!r} is no {quantity}")
    # A line of prose can have as many words as the table has columns.
    understood = any(map(names.is_known, table.titles)) or any(n.log for n in found.values())
    if not understood and (cause := notes.against_order(table.notes, form, spare)):
        raise _refusal(table, kind, cause)
    is_described = understood or notes.may_name_columns(table.notes)
    if (kind.titled and (table.notes or table.titles)) or spare or is_described or kind.assumed:
        taken = " and ".join(f"column {i + 1} as {quantity}" for quantity, i in chosen.items())
        text = f"{name}: {doubt}; taking {taken} (see {kind.flag}){kind.assumed}"
        warnings.warn(text, InputWarning, stacklevel=5)
    return chosen


def _values(table: RawTable, kind: Kind, name: Name, index: int) -> Column:
    """A column, with what its title says was done to it undone."""
    if name.log == "log":
        raise _refusal(table, kind, f"{name.title!r} could be log10 or ln; name it so")
    values = table.column(index)
    with np.errstate(over="ignore"):
        values = name.scale * (_BASES[name.log] ** values if name.log else values)
    if name.is_root and np.any(values < 0):
        raise InputError(f"{table.source.place(int(np.argmax(values < 0)))}: a root is negative")
    return values**2 if name.is_root else values


def choose(table: RawTable, kind: Kind, columns: Columns) -> dict[str, Chosen]:
    """The columns of one of the kind's forms, by quantity."""
    titles = table.titles or [""] * table.width
    found = dict(enumerate(map(names.parse, titles)))
    headed, stated = dict(found), columns is not None
    if stated:
        indices = _as_given(table, kind, columns, found)
    else:
        indices = _named(kind, found) or _by_position(table, kind, found)
    _require_meaning(table, kind, indices, found)
    chosen = {}
    for quantity, index in indices.items():
        name, declared = found[index], found[index] is not headed[index]
        if not stated and (doubt := meaning.doubt(name, quantity)):
            warnings.warn(
                f"{table.source.name}: {doubt} (see {kind.flag})", InputWarning, stacklevel=3
            )
        values = _values(table, kind, name, index)
        chosen[quantity] = Chosen(index + 1, name, values, stated, declared)
    if not any(c.declared or c.name.scale != 1 for c in chosen.values()):
        _question_scale(table, kind, list(chosen))
    return chosen


def _question_scale(table: RawTable, kind: Kind, quantities: list[str]) -> None:
    """A comment may give a scale that no title does."""
    if not (line := notes.on_scale(table.notes, table.titles)):
        return
    cause = f"the comment {line[:80]!r} gives a scale, but no title does"
    remedy = f"say what each column is with {kind.flag} (columns=), as in {quantities[-1]}[1e-2]=2"
    if not table.titles or any(names.mentions(line, quantity) for quantity in quantities):
        raise InputError(f"{table.source.name}: {cause}; {remedy}")
    warnings.warn(
        f"{table.source.name}: {cause}, so none is applied; or {remedy}", InputWarning, stacklevel=4
    )


def require_no_logarithm(
    table: RawTable, kind: Kind, quantity: str, column: Chosen, from_zero: bool = False
) -> None:
    """Question a column that is not called a logarithm, but has the values of one.

    A physical scale's logarithm lies between 2 and 120, covers more than 1, and stays far from 0.
    `from_zero` says that the rest of the table explains even steps from 0, as on a lattice.
    """
    low, high = column.values.min(), column.values.max()
    if column.name.log or column.stated or not (high < 120 and high - low >= 1):
        return
    cause = f"{quantity} runs from {low:.4g} to {high:.4g}, which looks like a logarithm"
    if low < 0 or low >= max(2, 0.15 * high):
        raise _refusal(table, kind, cause)
    steps = np.abs(np.diff(column.values))
    is_even = np.ptp(steps) < 0.1 * steps.mean()
    if is_even and not (column.name.means(quantity) or (low == 0 and from_zero)):
        warnings.warn(
            f"{table.source.name}: {cause}; taking it as {quantity}", InputWarning, stacklevel=4
        )


def unit_of(
    table: RawTable,
    column: Chosen,
    given: str | None,
    known: dict[str, float],
    what: str,
    flag: str,
) -> str | None:
    """The unit that the user gives, or else the header; None if neither does."""
    written, name = column.name.unit, table.source.name
    stated = units.lookup(written, known)
    if written and not stated and "Msun" in known and units.is_mistyped_solar(written):
        warnings.warn(
            f"{name}: taking {written!r} as a misspelling of Msun", InputWarning, stacklevel=4
        )
        stated = "Msun"
    if given is None:
        if not written and (cause := notes.against_default_unit(table.notes, known)):
            raise InputError(f"{name}: {cause}; give {flag} as one of {', '.join(known)}")
        if written and not stated:
            raise InputError(
                f"{name}: {column.name.title!r} has an unknown {what} unit; give {flag} as one of "
                f"{', '.join(known)}"
            )
        return stated
    given = units.spelled(what, given, known)
    if written and stated != given:
        warnings.warn(
            f"{name} gives the {what} in {written}, but {given} is used", InputWarning, stacklevel=4
        )
    return given


def described(table: RawTable, chosen: dict[str, Chosen], unit: dict[str, str | None]) -> Source:
    """The source, with what was read from it."""

    def one(quantity: str, column: Chosen) -> str:
        title = f" ({column.name.title})" if column.name.title else ""
        what = f"{column.name.log} {'the root of ' * column.name.is_root}{quantity}".strip()
        title += f", times {column.name.scale:g}" * (column.name.scale != 1)
        measure = f", in {unit[quantity]}" if unit.get(quantity) else ""
        return f"{what} from column {column.number}{title}{measure}"

    reading = "; ".join(one(*item) for item in chosen.items())
    return table.source._replace(reading=f"{table.source.name}: {reading}")
