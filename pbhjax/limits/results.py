"""What `amplitude_limit` returns."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Int

from pbhjax.analysis.results import format_value
from pbhjax.counting.results import Counted, Points
from pbhjax.limits.constraints import DARK_MATTER, NO_LIMIT

_COLUMNS = "k_peak factor amplitude error input_error f_pbh mean_mass"


class Limit(Counted):
    """The result of `amplitude_limit`, with one value for each `k_peak`.

    Where there is no limit, `factor` and `amplitude` are infinite. Where it is unresolved they are
    NaN, and `error` says what was reached, if anything was.
    """

    k_peak: Points
    factor: Points  # on P
    amplitude: Points  # the spectrum's own, or else the peak of P, with that factor
    error: Points  # in the factor
    input_error: Points
    f_pbh: Points  # at the limit, with any evaporated holes
    mean_mass: Points
    constraint: Int[np.ndarray, " point"]  # 0 is dark matter, 1 the first bound; -1 is none
    bound_names: str = eqx.field(static=True)  # one to a line
    method: str = eqx.field(static=True)
    choices: str = eqx.field(static=True)  # JSON: the law, the smoothing and the cosmology
    _shown = f"{_COLUMNS} binding method"
    _axes = dict.fromkeys([*_COLUMNS.split(), "constraint"], ("point",))
    _units = {"k_peak": "as given", "mean_mass": "solar masses"}

    @property
    def binding(self) -> Any:
        """For each point: a bound's name, "dark matter", "none", or "unresolved"."""
        names = np.array([DARK_MATTER, *self.bound_names.splitlines(), NO_LIMIT], dtype=object)
        return np.where(np.isnan(self.factor), "unresolved", names[np.asarray(self.constraint)])

    def _text(self, summary: dict[str, Any]) -> str:
        names = ["k_peak", "factor", "error", "amplitude", "f_pbh", "binding"]
        rows = zip(*(summary[name] for name in names), strict=True)
        cells = [names, *([*map(format_value, row, names)] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        rest = {name: value for name, value in summary.items() if not isinstance(value, list)}
        return f"{table}\n\n{super()._text(rest)}"
