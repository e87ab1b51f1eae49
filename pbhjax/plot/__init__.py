"""Figures of results. Each function takes a matplotlib axes, or makes one, and returns it.

matplotlib is imported on first use; it comes with the extra `pbhjax[plot]`. `result` draws the
usual panels for anything. The single panels are in `runs.py`, `studies.py`, `populations.py`,
`emulators.py` and `scans.py`, and `axes.py` has their labels and legends.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pbhjax._extras import require_extra
from pbhjax.collapse.optimize import Optimum
from pbhjax.collapse.results import Evolution, Mass, Threshold
from pbhjax.collapse.scaling import Scaling
from pbhjax.errors import InputError
from pbhjax.plot.emulators import of_emulator
from pbhjax.plot.populations import likeliest, limit, mass_function, window
from pbhjax.plot.runs import constraint, fields, horizons, mass_history, profile
from pbhjax.plot.scans import phase_diagram, scan
from pbhjax.plot.studies import convergence, optimization, scaling
from pbhjax.population.emulator.emulator import Emulated, Emulator
from pbhjax.population.limits.results import Limit
from pbhjax.population.results import Abundance, Likeliest
from pbhjax.scans.table import Scan

__all__ = [
    "constraint", "convergence", "fields", "horizons", "likeliest", "limit", "mass_function",
    "mass_history", "optimization", "phase_diagram", "profile", "result", "scaling", "scan",
    "window",
]  # fmt: skip


def _panels(shown: Any) -> list[Callable[..., Any]]:
    if isinstance(shown, Evolution):
        names = "rho", "compaction", "R", "Gamma" if shown.final.phi is None else "phi"
        each = [partial(fields, shown, name) for name in names]
        return [*each, partial(horizons, shown), partial(constraint, shown)]
    if isinstance(shown, Threshold):
        return [partial(profile, shown.profile, shown.fluid), partial(convergence, shown)]
    if isinstance(shown, Emulator | Emulated):
        return of_emulator(shown)
    usual: dict[type, list[Any]] = {
        Mass: [mass_history, constraint],
        Scaling: [scaling],
        Abundance: [mass_function],
        Limit: [limit],
        Likeliest: [likeliest, window],
        Scan: [scan],
        Optimum: [optimization],
    }
    if type(shown) not in usual:
        raise InputError(f"there is nothing to draw of a result of type {type(shown).__name__}")
    return [partial(draw, shown) for draw in usual[type(shown)]]


def result(shown: Any) -> np.ndarray:
    """A new figure with the usual panels for any result. Returns its array of axes."""
    if np.ndim(getattr(shown, "status", 0)):
        raise InputError("a vmapped result cannot be drawn; draw one member")
    panels = _panels(shown)
    rows, columns = -(-len(panels) // 3), min(len(panels), 3)
    pyplot = require_extra("matplotlib.pyplot", "plot")
    size = 4.6 * columns + 0.6, 3.6 * rows
    _, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for draw, ax in zip(panels, axes.flat, strict=False):
        draw(ax=ax)
    for ax in axes.flat[len(panels) :]:
        ax.set_visible(False)
    return axes
