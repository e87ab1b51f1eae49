"""Plots of an emulator's build, and of an abundance that it gives."""

from functools import partial
from typing import Any

import numpy as np

from pbhjax.errors import InputError
from pbhjax.plot.axes import Axes, labelled, legend
from pbhjax.population.emulator.emulator import Emulated, Emulator


def _misses(emulator: Emulator, *, ax: Axes | None = None) -> Axes:
    """How far the emulator missed each point before it was fitted to it."""
    ax, points = labelled(ax, "point", r"miss in $\ln f_\mathrm{PBH}$"), emulator.points
    ax.semilogy(points.miss, "o", label="before the point was known")
    ax.semilogy(points.error, "_", label="the full abundance's error")
    ax.axhline(emulator.tol, color="k", linestyle=":", label="tol")
    return legend(ax)


def _places(emulator: Emulator, name: str, *, ax: Axes | None = None) -> Axes:
    """Where the points lie along one axis of the box."""
    ax, axis = labelled(ax, "point", name), emulator.names.index(name)
    ax.plot(emulator.points.parameters[:, axis], "o")
    ax.set_yscale("log" if emulator.family.logarithmic[axis] else "linear")
    return ax


def _mass_function(found: Emulated, *, ax: Axes | None = None) -> Axes:
    if not np.isfinite(found.ln_f_pbh):
        raise InputError("an abundance outside its emulator's range has no mass function to draw")
    ax = labelled(ax, r"$M/M_\odot$", r"$df_\mathrm{PBH}/d\ln M$")
    shares = np.asarray(found.mass_shares)
    shown = shares > 1e-6 * shares.max()
    masses, values = np.asarray(found.masses)[shown], float(found.f_pbh) * shares[shown]
    ax.loglog(masses, values, "k", label=f"emulated: $f$ = {found.f_pbh:.3g}")
    return legend(ax)


def of_emulator(shown: Emulator | Emulated) -> list[Any]:
    if isinstance(shown, Emulated):
        return [partial(_mass_function, shown)]
    return [partial(_misses, shown), *(partial(_places, shown, name) for name in shown.box)]
