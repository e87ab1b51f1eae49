"""How much a spectrum is broken up, on the scale of one window.

Beside a valley of P, the likeliest profile changes its shape quickly from one scale to the next,
and so does the error of the guessed window. Samples must then lie closer together.
"""

import numpy as np

from pbhjax.population.count import window_basis as basis
from pbhjax.population.count.collapse_model import ROWS
from pbhjax.population.count.field import Field

# In ln k. No window sees structure that is finer than the first, or spans a gap above the second.
_FINEST, _WIDEST = 0.15, 1.6


def depth(field: Field) -> np.ndarray:
    """At each row of x, the share of a window's variance that the valleys of P take away.

    It is 0 for a spectrum with a single peak, and for peaks far apart.
    """
    from scipy.ndimage import gaussian_filter1d, grey_closing

    # Node i is at ln k = LOG_KR[0] + STEP (i - ROWS/2), and each mode is shared between two.
    nodes = ROWS + len(basis.LOG_KR)
    places = (np.asarray(field.log_k) - basis.LOG_KR[0]) / basis.STEP + ROWS // 2
    below, beyond = np.divmod(np.clip(places, 0, nodes - 2), 1)
    below, weights = below.astype(int), np.asarray(field.weights)
    binned = np.bincount(below, weights * (1 - beyond), nodes)
    binned += np.bincount(below + 1, weights * beyond, nodes)

    power = gaussian_filter1d(binned, _FINEST / basis.STEP)
    filled = grey_closing(power, size=round(_WIDEST / basis.STEP) + 1)
    squared = (basis.VALUES @ basis.UNIVERSAL) ** 2
    lost, whole = (np.correlate(p, squared, "valid")[:0:-1] for p in (filled - power, filled))
    return lost / (whole + 1e-6 * whole.max())
