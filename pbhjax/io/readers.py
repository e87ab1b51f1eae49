"""Profiles, spectra and thermal tables from files: which column is which."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

from pbhjax._types import ScalarLike
from pbhjax.errors import InputError
from pbhjax.io.table import Table, canonical, read_table
from pbhjax.io.text import PathLike
from pbhjax.physics.rows import Column
from pbhjax.physics.spectrum import Spectrum
from pbhjax.physics.tabulated import Tabulated
from pbhjax.physics.thermal import UNITS, Thermal

Columns = Sequence[str | int] | None
# Each role's usual names, in canonical form.
_PROFILE = {"r": r"(log10|ln)?(r|radius|x|rrm|rmpc)", "zeta": r"zeta(r|g)?|curvature"}
_SPECTRUM = {
    "k": r"(log10|ln)?(k|wavenumber)(1?mpc1?)?",
    "P": r"(log10|ln)?(p|power|spectrum)(zeta|r|s)?k?",
}
_THERMAL = {
    "T": r"(log10|ln)?(t|temp|temperature)(in)?([kmgt]?ev)?",
    "g_rho": r"g(rho|eff|e|energy|epsilon|effrho)?t?",
    "g_s": r"(g(s|entropy|effs)|h(eff)?)t?",
}


def _choose(table: Table, roles: dict[str, str], columns: Columns, in_order: bool) -> list[int]:
    name, wanted = table.source.name, ",".join(roles)
    if columns is not None:
        columns = columns.split(",") if isinstance(columns, str) else columns
        chosen = [table.find(column) for column in columns]
        if len(chosen) != len(roles) or len(set(chosen)) != len(roles):
            raise InputError(f"{name}: give {len(roles)} different columns, for {wanted}")
        return chosen
    named = [
        [i for i, title in enumerate(table.names) if re.fullmatch(pattern, canonical(title))]
        for pattern in roles.values()
    ]
    if all(len(found) == 1 for found in named):
        return [found[0] for found in named]
    first = list(table.numeric[: len(roles)])
    # The first columns serve, unless a name says otherwise.
    if (
        in_order
        and len(first) == len(roles)
        and all(f in ([], [i]) for f, i in zip(named, first, strict=True))
    ):
        return first
    option = "--columns" if in_order else "--eos-columns"
    raise InputError(
        f"{name}: the file does not say which columns are {wanted}; add a header, or give their "
        f"names or numbers in that order with {option} (columns=)"
    )


def _values(table: Table, index: int) -> Column:
    """A column, undoing the logarithm that its name declares."""
    title = canonical(table.names[index]) if table.names else ""
    if re.match(r"log(?!10)", title):
        raise InputError(f"{table.source.name}: name the column {table.names[index]!r} log10 or ln")
    base = (
        10.0 if title.startswith("log10") else 2.718281828459045 if title.startswith("ln") else None
    )
    return table.column(index) if base is None else base ** table.column(index)


def read_profile(path: PathLike, *, columns: Columns = None, **options: Any) -> Tabulated:
    """A `Tabulated` profile from a file. `columns` gives r and ζ, by name or by number from 1."""
    table = read_table(path)
    r, zeta = (_values(table, i) for i in _choose(table, _PROFILE, columns, in_order=True))
    return Tabulated(r, zeta, source=table.source, **options)


def read_spectrum(path: PathLike, *, columns: Columns = None, **options: Any) -> Spectrum:
    """A `Spectrum` from a file. `columns` gives k and P."""
    table = read_table(path)
    k, power = (_values(table, i) for i in _choose(table, _SPECTRUM, columns, in_order=True))
    return Spectrum(power, k=k, source=table.source, **options)


def read_thermal(
    path: PathLike, horizon_mass: ScalarLike, *, columns: Columns = None, unit: str | None = None
) -> Thermal:
    """A `Thermal` fluid from a file. `columns` gives T, g_ρ and g_s, unless a header names them.

    `unit` is that of T. It defaults to the header's, or with a warning to GeV.
    """
    table = read_table(path)
    chosen = _choose(table, _THERMAL, columns, in_order=False)
    stated = (
        re.search(r"([kmgt]?ev)(?![a-z])", table.names[chosen[0]].lower()) if table.names else None
    )
    if unit is None and stated is None:
        warnings.warn(
            f"{path} gives no unit for T; taking GeV (see --temperature-unit)", stacklevel=2
        )
    given = unit or (stated[1] if stated else "GeV")
    spelled: Any = {name.lower(): name for name in UNITS}.get(given.lower(), given)
    T, g_rho, g_s = (_values(table, i) for i in chosen)
    return Thermal(T, g_rho, g_s, horizon_mass, unit=spelled, source=table.source)
