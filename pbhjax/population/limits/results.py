"""What `amplitude_limit` returns."""

from typing import Any

import numpy as np
from jaxtyping import Int

from pbhjax._schema import field, label
from pbhjax.population.limits.constraints import DARK_MATTER, NO_LIMIT
from pbhjax.population.results import AlongCurve, Counted

_ALONG_K = ("point",)


class Limit(Counted):
    """The result of `amplitude_limit`, with one value for each `k_peak`.

    Where there is no limit, `factor` and `amplitude` are infinite. Where it is unresolved they are
    NaN, and `error` says what was reached, if anything was.

    Attributes:
        k_peak: As they were given.
        factor: The largest allowed factor on P.
        amplitude: The spectrum's own, or else the peak of P, with that factor.
        error: Absolute, in `factor`. Over that, it is the relative error that `tol` applies to.
        input_error: What input tables leave open in it.
        f_pbh: At the limit, with any evaporated holes.
        mean_mass: There, in solar masses.
        constraint: What sets the limit: 0 is dark matter, 1 the first bound, and so on. It is -1 if
            nothing does, or if the point is unresolved.
        bound_names: One to a line.
        method: As it was given.
        choices: The law, the smoothing and the cosmology, as JSON.
    """

    k_peak: AlongCurve = field(unit="as given", axes=_ALONG_K, shown=1)
    factor: AlongCurve = field(axes=_ALONG_K, shown=2)
    amplitude: AlongCurve = field(axes=_ALONG_K, shown=3)
    error: AlongCurve = field(axes=_ALONG_K, shown=4)
    input_error: AlongCurve = field(axes=_ALONG_K, shown=5)
    f_pbh: AlongCurve = field(axes=_ALONG_K, shown=6)
    mean_mass: AlongCurve = field(unit="solar masses", axes=_ALONG_K, shown=7)
    constraint: Int[np.ndarray, " point"] = field(axes=_ALONG_K)
    bound_names: str = field(static=True)
    method: str = field(static=True, shown=9)
    choices: str = field(static=True)
    _tabulated = "k_peak", "factor", "error", "amplitude", "f_pbh", "binding"

    @property
    @label(shown=8)
    def binding(self) -> Any:
        """For each point: a bound's name, "dark matter", "none", or "unresolved"."""
        names = np.array([DARK_MATTER, *self.bound_names.splitlines(), NO_LIMIT], dtype=object)
        return np.where(np.isnan(self.factor), "unresolved", names[np.asarray(self.constraint)])
