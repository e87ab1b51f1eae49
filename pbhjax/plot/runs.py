"""Plots of one profile or one run."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._extras import require_extra
from pbhjax._jax.types import Scalar
from pbhjax._validation import require_choice
from pbhjax.collapse.results import Evolution, Mass
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.fits import compaction_limit
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.state import State
from pbhjax.plot.axes import ABOVE, Axes, labelled, legend
from pbhjax.profiles.archived import Archived
from pbhjax.profiles.base import Profile
from pbhjax.solver.inputs import curvature, prepare, situated

_FIELDS = ("rho", "compaction", "U", "R", "Gamma", "B", "K", "lapse", "constraint")


def _peak_radius(run: Evolution) -> float:
    """A radius that holds the initial perturbation."""
    start = run.history[0]
    bump = start.compaction if run.fluid.profile_is_zeta else start.matter["phi"]
    strength = np.abs(np.nan_to_num(bump))
    return float(np.clip(1.5 * np.max(start.r[strength >= 0.1 * strength.max()]), 3.0, 30.0))


def _sound_horizon(run: Evolution, t: Scalar) -> float:
    """The comoving distance that sound has covered by the time t; or light, for a field."""
    start = run.history[0]
    w = np.nanmedian(start.pressure / start.rho)
    conformal_time = 2 / (1 + 3 * w) * t ** ((1 + 3 * w) / (3 + 3 * w))
    return float(conformal_time * (np.sqrt(w) if start.phi is None else 1))


def profile(shown: Profile, fluid: Fluid | None = None, *, ax: Axes | None = None) -> Axes:
    """ζ and the compaction outside the horizon; or φ, for an isocurvature."""
    ax, fluid = labelled(ax, "r", r"$\zeta$ and $C$"), fluid or ConstantW()
    r = np.linspace(1e-3, 4, 800)
    if isinstance(shown, Archived):
        zeta = np.interp(r, shown.r, shown.zeta)
        w = fluid.law().background(jnp.zeros(())).w
    else:
        zeta = np.asarray(curvature(shown, r, fluid))
        w = situated(prepare(shown, fluid, None).solvable())[0].w
    if not fluid.profile_is_zeta:
        ax.plot(r, zeta)
        return labelled(ax, "r", "phi")
    slope = -r * np.gradient(zeta, r)
    ax.plot(r, zeta, label=r"$\zeta$")
    ax.plot(r, compaction_limit(w) * slope * (2 - slope), label="compaction $C$")
    return legend(ax)


def fields(run: Evolution, name: str = "rho", *, ax: Axes | None = None) -> Axes:
    """One field at the times of `save_at`, or at five times through the run.

    The name is one of a `State`'s, or that of a field of its `matter`, such as phi.
    """
    require_choice("field", name, (*_FIELDS, *run.final.matter))
    ax = labelled(ax, "r", name)
    states: list[State] = [state for state in run.snapshots if np.isfinite(state.t)]
    if not states:
        picks = np.unique(np.searchsorted(run.history.t, np.linspace(0.05, 0.8, 4) * run.final.t))
        states = [*(run.history[int(i)] for i in picks if i < len(run.history)), run.final]
    reach = _peak_radius(run) + _sound_horizon(run, max(state.t for state in states))
    colours = require_extra("matplotlib", "plot").colormaps["viridis"](
        np.linspace(0, 0.85, len(states))
    )
    for index, (state, colour) in enumerate(zip(states, colours, strict=True)):
        values = state.matter[name] if name in state.matter else getattr(state, name)
        values = np.asarray(values) / (state.rho_background if name == "rho" else 1)
        shown = slice(0, np.sum(state.r <= reach) + 1)
        title = f"$t = {state.t:.3g}\\,t_H$" if index % (len(states) // 8 + 1) == 0 else None
        values = np.abs(values) if name == "constraint" else values
        ax.plot(state.r[shown], values[shown], color=colour, label=title)
    ax.set(xlim=(0, reach), yscale="log" if name in ("rho", "constraint") else "linear")
    if name == "constraint":
        ax.set_ylim(bottom=1e-12)
    return legend(ax)


def horizons(run: Evolution, *, ax: Axes | None = None) -> Axes:
    """The (r, t) diagram: trapped and anti-trapped regions, and the horizons that bound them."""
    ax, history = labelled(ax, "r", "t"), run.history
    hole = np.nanmax(run.horizons.r, where=run.horizons.future, initial=0.0)
    reach = max(_peak_radius(run), 1.2 * hole)
    r, t = np.linspace(0, reach, 400), np.asarray(history.t)
    states = list(history)
    U, Gamma = (
        np.array([np.interp(r, s.r, getattr(s, name), left=np.nan) for s in states])
        for name in ("U", "Gamma")
    )
    for sign, colour, title in (-1, "tab:red", "trapped"), (1, "tab:blue", "anti-trapped"):
        depth = sign * U - np.abs(Gamma)
        if len(t) > 1 and np.any(depth > 0):
            ax.contourf(r, t, depth, [0, np.inf], colors=[colour], alpha=0.2)
            ax.fill_between([], [], color=colour, alpha=0.2, label=title)
    inner = np.asarray(history.r[:, 0])
    if np.any(inner > 1e-6):
        ax.fill_betweenx(t, 0, inner, where=inner > 1e-6, color="0.6", label="excised")
    times = np.broadcast_to(t[:, None], run.horizons.r.shape)
    for future, colour in (True, "tab:red"), (False, "tab:blue"):
        for outer in True, False:
            found = run.horizons
            chosen = (found.future == future) & (found.outer == outer) & (found.r < reach)
            if chosen.any():
                title = f"{'future' if future else 'past'} {'outer' if outer else 'inner'}"
                style: Any = {"ms": 3, "color": colour, "mfc": colour if outer else "none"}
                ax.plot(found.r[chosen], times[chosen], "o", label=title, **style)
    if np.isfinite(run.bifurcations).any():
        ax.plot(run.bifurcations[:, 1], run.bifurcations[:, 0], "k*", ms=10, label="bifurcation")
    # The formation gets room both in a run that ends with it, and in one that goes on for long.
    earliest = run.t_form / 3 if np.isfinite(run.t_form) else run.final.t / 30
    ax.set(xlim=(0, reach), yscale="log", ylim=(earliest, 1.05 * run.final.t))
    ticker = require_extra("matplotlib.ticker", "plot")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    return legend(ax, **ABOVE)


def constraint(run: Evolution | Mass, *, ax: Axes | None = None) -> Axes:
    """The largest constraint violation against time."""
    ax = labelled(ax, "t", "constraint")
    ax.loglog(run.times if isinstance(run, Mass) else run.history.t, run.constraint_history, ".-")
    return ax


def mass_history(run: Mass, *, ax: Axes | None = None) -> Axes:
    """The outer horizon's mass, with the fitted Zeldovich-Novikov law and its limit."""
    ax = labelled(ax, "t", "mass")
    if not np.isfinite(run.mass_history).any():
        ax.text(0.5, 0.5, f"no horizon: {run.outcome}", ha="center", transform=ax.transAxes)
        return ax
    (points,) = ax.semilogx(
        run.times, run.mass_history, "o", ms=3, label=f"$\\mu = {run.profile.mu:.5g}$"
    )
    if np.isfinite(run.mass):
        t = np.geomspace(1 / 8, 8, 100) * np.max(run.times[np.isfinite(run.mass_history)])
        title = f"fit, to ${run.mass:.4g}\\,M_H$"
        ax.plot(t, run.fitted(t), color=points.get_color(), lw=1, label=title)
        ax.axhline(run.mass, color=points.get_color(), ls=":", lw=0.8)
    return legend(ax)
