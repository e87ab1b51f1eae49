"""Labels, with units, and the axes that every plot starts from."""

from typing import Any

from pbhjax._extras import require_extra

Axes = Any
# The place of a legend that would cover something wherever it stood within the axes.
ABOVE: dict[str, Any] = {
    "loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 3, "frameon": False,
    "columnspacing": 1.0, "handletextpad": 0.4,
}  # fmt: skip
_LABELS = {
    "r": "$r/r_m$",
    "t": "$t/t_H$",
    "R": "$R/R_H(t_H)$",
    "U": "$U/c$",
    "rho": r"$\rho/\rho_b$",
    "Gamma": r"$\Gamma$",
    "B": "$B$",
    "K": r"$K\,R_H(t_H)$",
    "lapse": "$A$",
    "phi": r"$\phi/M_\mathrm{pl}$",
    "Pi": r"$\Pi\,R_H(t_H)/M_\mathrm{pl}$",
    "compaction": "compaction $C$",
    "constraint": "constraint violation",
    "mass": "$M/M_H$",
    "mu": r"$\mu$",
    "mu_c": r"$\mu_c$",
    "delta_c": r"$\delta_c$",
    "beta": r"$\beta$",
    "w": "$w$",
    "distance": r"$\mu - \mu_c$",
    "t_form": r"$t_\mathrm{form}/t_H$",
    "horizon_mass": r"$M_H/M_\odot$",
    "ends_at": r"$T_\mathrm{end}$ [GeV]",
}


def listed(text: str) -> str:
    """A label that stays in the legend, from which matplotlib drops those that start with _."""
    return f" {text}" if text.startswith("_") else text


def literal(name: str) -> str:
    """A user's name as a label, in which $…$ is no formula."""
    return listed(name.replace("$", r"\$"))


def axis_label(name: str) -> str:
    return _LABELS.get(name, name)


def labelled(ax: Axes | None, x: str, y: str) -> Axes:
    ax = ax or require_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.set(xlabel=axis_label(x), ylabel=axis_label(y))
    return ax


def legend(ax: Axes, **options: Any) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.8, **options)
    return ax
