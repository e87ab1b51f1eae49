"""ζ from a table of the compaction outside the horizon, against the comoving radius.

There C = 2 δM/R = f(w) (1 - Γ²), with Γ = 1 + r ζ′.
"""

import warnings

import numpy as np

from pbhjax.errors import InputWarning
from pbhjax.numerics.rows import Column, Rows, Source
from pbhjax.physics.matter.fits import compaction_limit

_LEAST_ROWS = 6
# Of -r ζ′ at the last row. A tail that falls as 1/r² leaves half of that in ζ.
_FLAT = 1e-3


def curvature_of(r: Column, compaction: Column, w: float, source: Source) -> Column:
    """At the same rows. It is 0 at the outermost."""
    from scipy.interpolate import make_interp_spline

    rows, limit = Rows({"r": r, "compaction": compaction}, _LEAST_ROWS, source), compaction_limit(w)
    r, share = rows.columns["r"], rows.columns["compaction"] / float(limit)
    rows.require(r >= 0, "the radius is negative; if the column is ln r or log10 r, name it so")
    rows.require(
        share <= 1,
        f"the compaction exceeds {limit:.4g}, the most that 2δM/R has outside the horizon for "
        f"w = {w:.3g}; give ζ, or another --compaction-w (compaction_w=)",
    )
    Gamma = np.sqrt(1 - share)
    # Γ may have changed its sign within a step of the rows.
    steps = np.abs(np.diff(Gamma, prepend=Gamma[0], append=Gamma[-1]))
    rows.require(
        Gamma > np.maximum(steps[:-1], steps[1:]),
        "the compaction comes so near to its limit that type I cannot be told from type II; give ζ",
    )
    if abs(tail := 1 - Gamma[-1]) > _FLAT:
        warnings.warn(
            f"{source.name}: the compaction is still {rows.columns['compaction'][-1]:.2g} in the "
            f"last row, where ζ is taken as 0. That may move μ by about {abs(tail) / 2:.1g} and a "
            f"mass by {abs(tail):.1%}, beyond their errors; extend the table, or give ζ",
            InputWarning,
            stacklevel=3,
        )
    off_centre = r[r > 0]
    slope = (Gamma[r > 0] - 1) / off_centre
    odd = make_interp_spline(
        np.r_[-off_centre[::-1], 0, off_centre], np.r_[-slope[::-1], 0, slope], 5
    ).antiderivative()
    return (odd(r) - odd(r[-1]))[np.argsort(rows.order)]
