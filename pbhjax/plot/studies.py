"""Plots of many runs: searches, scaling laws and optimisations."""

import numpy as np

from pbhjax.collapse.optimize import Optimum
from pbhjax.collapse.results import Threshold
from pbhjax.collapse.scaling import Scaling
from pbhjax.plot.axes import Axes, labelled, legend


def convergence(found: Threshold, *, ax: Axes | None = None) -> Axes:
    """The bracket on each grid, against the reported error."""
    points, low, high = np.asarray(found.convergence)[np.isfinite(found.convergence).all(axis=1)].T
    centre = float(np.mean(found.bracket)) if np.isfinite(found.bracket).all() else 0.0
    ax = labelled(ax, "grid points", rf"$\mu - {centre:.8g}$")
    ax.errorbar(
        points, (low + high) / 2 - centre, (high - low) / 2, fmt="o", capsize=4, label="bracket"
    )
    if np.isfinite(found.error):
        ax.axhspan(-float(found.error), float(found.error), alpha=0.15, label="reported error")
    ax.set_xticks(points)
    return legend(ax)


def scaling(fit: Scaling, *, ax: Axes | None = None) -> Axes:
    """M against μ - μ_c, with the fitted power law."""
    ax = labelled(ax, "distance", "mass")
    colour = ax.errorbar(fit.distances, fit.masses, fit.mass_errors, fmt="o", ms=4)[0].get_color()
    title = rf"${fit.K:.3g}\,(\mu - \mu_c)^{{{fit.gamma:.4f}}}$"
    ax.loglog(fit.distances, fit.K * fit.distances**fit.gamma, color=colour, lw=1, label=title)
    return legend(ax)


def optimization(best: Optimum, *, ax: Axes | None = None) -> Axes:
    """The loss at each step."""
    ax = labelled(ax, "step", "loss")
    ax.plot([loss for _, loss in best.history], ".-")
    return ax
