"""Plots of scans."""

from typing import Any

import numpy as np

from pbhjax._validation import require_choice
from pbhjax.errors import InputError
from pbhjax.plot.axes import Axes, axis_label, labelled, legend, listed
from pbhjax.scans.table import Scan

_CLASSES = {
    "no black hole": "tab:blue",
    "type A": "tab:orange",
    "type B": "tab:red",
    "unresolved": "0.6",
}


def _numbers(table: Scan) -> dict[str, np.ndarray]:
    """What tells the points apart. For profiles and arrays, only their index can."""
    is_plain = not table.is_ensemble and all(v.ndim == 1 for v in table.parameters.values())
    return table.parameters if is_plain else {"point": np.arange(len(table))}


def _abscissa(table: Scan, excluded: str | None = None) -> str:
    numbers = _numbers(table)
    names = [name for name in numbers if name != excluded] or list(numbers)
    return max(names, key=lambda name: len(np.unique(numbers[name])))


def scan(table: Scan, column: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A column against the most finely scanned parameter, with a line for each of the others.

    By default μ_c or the mass; a scan of outcomes gives its phase diagram.
    """
    if column is None and table.headline[0] == "outcome" and {"mu"} < set(_numbers(table)):
        return phase_diagram(table, ax=ax)
    main = next(name for name in table.headline if table.columns[name].dtype != object)
    column, x = column or main, _abscissa(table)
    require_choice(
        "column", column, [k for k, v in table.columns.items() if v.dtype != object and v.ndim == 1]
    )
    numbers = _numbers(table)
    ax, others = labelled(ax, x, column), [name for name in numbers if name != x]
    rest = np.column_stack([np.zeros(len(table)), *(numbers[name] for name in others)])
    groups, member = np.unique(rest, axis=0, return_inverse=True)
    for index, group in enumerate(groups):
        rows = np.flatnonzero(member.ravel() == index)
        rows = rows[np.argsort(numbers[x][rows])]
        title = ", ".join(
            f"{axis_label(name)} = {value:.4g}"
            for name, value in zip(others, group[1:], strict=True)
        )
        errors = (
            table.columns["error"][rows] if column == main and "error" in table.columns else None
        )
        named = listed(title) if title and len(groups) <= 10 else None
        style = "." if x == "point" else ".-"
        ax.errorbar(numbers[x][rows], table.columns[column][rows], errors, fmt=style, label=named)
    ax.set_xscale("log" if x in ("horizon_mass", "ends_at") else "linear")
    return legend(ax)


def phase_diagram(*tables: Scan, ax: Axes | None = None) -> Axes:
    """μ against a shape parameter: outcomes as points, and thresholds as curves."""
    if not tables:
        raise InputError("a phase diagram needs at least one scan")
    x = _abscissa(tables[0], "mu")
    ax = labelled(ax, x, "mu")
    for table in tables:
        if (
            x not in table.parameters
            or x not in _numbers(table)
            or (table.task != "threshold" and "mu" not in table.parameters)
        ):
            raise InputError(f"every scan must vary {x}, and a scan of outcomes mu as well")
        along, columns = table.parameters[x], table.columns
        if table.task == "threshold":
            order, kind = np.argsort(along), table.options["kind"]
            style: Any = {"color": _CLASSES[f"type {kind}"], "label": f"threshold of type {kind}"}
            ax.plot(along[order], columns["mu_c"][order], ".-", **style)
            continue
        kinds = [columns["outcome"] == "dispersal", *(columns["pbh_type"] == k for k in "AB")]
        classes = np.select(kinds, [0, 1, 2], 3)
        for index, (title, colour) in enumerate(_CLASSES.items()):
            if np.any(chosen := classes == index):
                ax.plot(
                    along[chosen], table.parameters["mu"][chosen], "s", color=colour, label=title
                )
    profile: Any = tables[0].profile
    gaussian = not any(profile.parameters.get(name, 0) for name in ("fnl", "log_ng"))
    if x == "beta" and profile.kind == "exponential" and gaussian:
        beta = np.linspace(tables[0].parameters[x].min(), tables[0].parameters[x].max(), 100)
        ax.plot(beta, np.e / (2 * beta), "--", color="tab:green", label="type I below, II above")
    return legend(ax)
