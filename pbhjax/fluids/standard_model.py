"""The built-in plasma."""

from typing import Any, ClassVar

import numpy as np

from pbhjax._types import ScalarLike
from pbhjax.fluids.thermal import Thermal
from pbhjax.fluids.thermal_table import History, histories
from pbhjax.tables.rows import Rows

# Borsanyi et al., arXiv:1606.07494, table S2: log10(T/MeV), g_ρ and g_ρ/g_s.
_STANDARD_MODEL = np.array([
    (0.00, 10.71, 1.00228), (0.50, 10.74, 1.00029), (1.00, 10.76, 1.00048),
    (1.25, 11.09, 1.00505), (1.60, 13.68, 1.02159), (2.00, 17.61, 1.02324),
    (2.15, 24.07, 1.05423), (2.20, 29.84, 1.07578), (2.40, 47.83, 1.06118),
    (2.50, 53.04, 1.04690), (3.00, 73.48, 1.01778), (4.00, 83.10, 1.00123),
    (4.30, 85.56, 1.00389), (4.60, 91.97, 1.00887), (5.00, 102.17, 1.00750),
    (5.45, 104.98, 1.00023),
])  # fmt: skip


class StandardModel(Thermal):
    """The Standard Model plasma of Borsanyi et al. (arXiv:1606.07494), from 1 MeV to 280 GeV.

    A result's `input_error` is the spread among three kinds of spline through its 16 rows.
    """

    kind: ClassVar[str] = "standard-model"

    def __init__(self, horizon_mass: ScalarLike | None = None):
        log_T, g_rho, ratio = _STANDARD_MODEL.T
        super().__init__(10**log_T, g_rho, g_rho / ratio, horizon_mass, unit="MeV")

    def _histories(self, rows: Rows) -> list[tuple[History, float]]:
        return histories(rows, sparse=True)

    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self.parameters, {}
