"""Figures of results. Each function takes a matplotlib axes, or makes one, and returns it.

matplotlib is imported on first use; it comes with the extra `pbhjax[plot]`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pbhjax._extras import require_extra
from pbhjax.analysis.optimize import Optimum
from pbhjax.analysis.scaling import Scaling
from pbhjax.batch.panels import phase_diagram, scan
from pbhjax.batch.table import Scan
from pbhjax.emulation.results import Emulated, Emulator
from pbhjax.errors import InputError
from pbhjax.panels.counts import likeliest, limit, mass_function, window
from pbhjax.panels.emulators import of_emulator
from pbhjax.panels.runs import constraint, fields, horizons, mass_history, profile
from pbhjax.panels.studies import convergence, optimization, scaling
from pbhjax.tasks import TASKS

__all__ = [
    "constraint", "convergence", "fields", "horizons", "likeliest", "limit", "mass_function",
    "mass_history", "optimization", "phase_diagram", "profile", "result", "scaling", "scan",
    "window",
]  # fmt: skip


def _panels(shown: Any) -> list[Callable[..., Any]]:
    if isinstance(shown, Emulator | Emulated):
        return of_emulator(shown)
    for task in TASKS.values():
        if isinstance(shown, task.result):
            return task.panels(shown)
    single: dict[type, Any] = {Scaling: scaling, Scan: scan, Optimum: optimization}
    for kind, draw in single.items():
        if isinstance(shown, kind):
            return [partial(draw, shown)]
    raise InputError(f"there is nothing to draw of a result of type {type(shown).__name__}")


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
