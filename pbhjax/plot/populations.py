"""Plots of abundances, of limits and of likeliest profiles."""

from collections.abc import Sequence

import numpy as np

from pbhjax._extras import require_extra
from pbhjax._jax.types import Numbers
from pbhjax.errors import InputError
from pbhjax.physics.bounds import Bound
from pbhjax.plot.axes import Axes, labelled, legend, literal
from pbhjax.population.limits.results import Limit
from pbhjax.population.results import Abundance, Likeliest
from pbhjax.profiles.archived import Archived
from pbhjax.profiles.spectra.smoothing import SMOOTHINGS
from pbhjax.solver.inputs import Physics, curvature, situated


def _draw_with_band(ax: Axes, found: Abundance) -> None:
    """The curve is dotted where it may be off by more than a factor of ten."""
    masses, values, error = found.masses, found.mass_function, found.mass_function_error
    doubtful = np.broadcast_to(np.asarray(error) > np.log(10), np.shape(masses))
    label = f"{found.method}: $f$ = {found.f_pbh:.3g}"
    ax.loglog(masses, np.where(doubtful, np.nan, values), "k", label=label)
    if doubtful.any():
        ax.loglog(masses, values, "k:")
    factor = np.exp(np.minimum(error, 100.0))
    ax.fill_between(masses, values / factor, values * factor, color="k", alpha=0.15, linewidth=0)


def _draw_bound(
    ax: Axes, masses: Numbers, f_max: Numbers, ceiling: float, colour: str, label: str
) -> None:
    """Its area is opaque, so that two never blend. Its edge shows through any that covers it."""
    rgb = np.array(require_extra("matplotlib.colors", "plot").to_rgb(colour))
    tint = 1 - 0.3 * (1 - rgb)
    ax.fill_between(masses, f_max, ceiling, fc=tint, ec=colour, zorder=0, label=label)
    ax.plot(np.r_[masses[0], masses, masses[-1]], np.r_[ceiling, f_max, ceiling], colour, lw=1)


def mass_function(
    found: Abundance, bounds: Sequence[Bound] = (), *, ax: Axes | None = None
) -> Axes:
    """df_PBH/d ln M with its error band, over the bounds that the call was given and these."""
    if not len(found.masses):
        raise InputError("an unresolved abundance has no mass function to draw")
    ax, top = labelled(ax, r"$M/M_\odot$", r"$df_\mathrm{PBH}/d\ln M$"), np.max(found.mass_function)
    _draw_with_band(ax, found)
    named = [*zip(found.bound_names.splitlines(), found.bound_curves, strict=True)]
    named += [(bound.name, bound.curve) for bound in bounds]
    ceiling = 3 * max(top, 1.0 if named else 0.0)
    for index, (name, (masses, f_max)) in enumerate(named):
        _draw_bound(ax, masses, np.minimum(f_max, ceiling), ceiling, f"C{index}", literal(name))
    if top > 0:
        floor = min([1e-6 * top, *(curve[1].min() / 3 for _, curve in named)])
        ax.set_ylim(floor, ceiling)
        # The low-mass tail has no end, so it is shown as far as the axes reach down.
        shown = [found.masses[found.mass_function >= floor], *(curve[0] for _, curve in named)]
        ax.set_xlim(min(map(np.min, shown)) / 2, 2 * max(map(np.max, shown)))
    return legend(ax)


def likeliest(best: Likeliest, *, ax: Axes | None = None) -> Axes:
    """The likeliest profile, beside the spectrum's mean peak of the same height."""
    ax, r, shown = labelled(ax, "r", r"$\zeta$"), np.linspace(1e-3, 4, 400), best.profile
    if isinstance(shown, Archived):
        ax.plot(r, np.interp(r, shown.r, shown.zeta), label="likeliest")
        return legend(ax)
    ax.plot(r, curvature(shown, r, best.fluid), label=rf"likeliest, $\nu$ = {best.nu:.4g}")
    if mean := getattr(shown, "spectrum", None):
        mean = mean.replace(mu=shown.mu)
        own = situated(Physics(mean, best.fluid).solvable())[0].survey.r_m
        ax.plot(r, curvature(mean, r * best.r_m / own, best.fluid), "--", label="mean peak")
    return legend(ax)


def window(best: Likeliest, *, ax: Axes | None = None) -> Axes:
    """The window that the collapse defines, beside the usual ones of the compaction."""
    if not len(best.k):
        raise InputError("an unresolved profile has no window to draw")
    ax, x = labelled(ax, "$k\\,r_m$", "$b(k)$ over its peak"), np.asarray(best.k * best.r_m)
    ax.semilogx(
        x,
        best.window / np.abs(best.window)[x < max(6, x[0] * 1.01)].max(),
        label="the collapse's own",
    )
    wide = np.geomspace(min(x[0], 0.2), max(x[-1], 12), 400)
    for name in "top-hat", "gaussian":
        usual = wide**2 * SMOOTHINGS[name](wide)
        ax.semilogx(wide, usual / usual.max(), "--", label=name)
    ax.set_ylim(-0.6, 1.3)
    return legend(ax)


def limit(found: Limit, *, ax: Axes | None = None) -> Axes:
    """The upper limit on the amplitude of P. What is excluded is shaded by what excludes it."""
    order = np.argsort(found.k_peak)
    k, amplitude, binding = found.k_peak[order], found.amplitude[order], found.binding[order]
    if not (finite := np.isfinite(amplitude)).any():
        raise InputError("there is no limit to draw at any of these wavenumbers")
    ax = labelled(
        ax, rf"$k_\mathrm{{peak}}$ [{getattr(found.profile, 'k_unit', '')}]", "amplitude of $P$"
    )
    ax.loglog(k, np.where(finite, amplitude, np.nan), "k", marker="." if len(k) < 30 else "")
    ceiling = 2 * amplitude[finite].max()
    for name in dict.fromkeys(binding[finite]):
        # Each stretch reaches to the next point, so that neighbours leave no gap.
        own = binding == name
        shaded = (own | np.append(False, own[:-1])) & finite
        ax.fill_between(
            k,
            np.where(finite, amplitude, ceiling),
            ceiling,
            where=shaded,
            alpha=0.3,
            label=literal(name),
        )
    ax.set_ylim(amplitude[finite].min() / 1.5, ceiling)
    return legend(ax)
