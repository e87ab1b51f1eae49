"""The built-in plasma."""

from typing import Any, ClassVar, Literal

import equinox as eqx
import numpy as np

from pbhjax._jax.types import ScalarLike
from pbhjax._validation import require_choice
from pbhjax.numerics import curves
from pbhjax.numerics.rows import Column, Rows
from pbhjax.physics.matter import saikawa_shirai, thermal_table
from pbhjax.physics.matter.thermal import Thermal
from pbhjax.physics.matter.thermal_table import History, histories

# What a stored fluid means if it names no plasma: files were written before there was a choice.
UNNAMED_PLASMA = "borsanyi"
# Borsanyi et al., arXiv:1606.07494, table S2: log10(T/MeV), g_ρ and g_ρ/g_s.
_BORSANYI = np.array([
    (0.00, 10.71, 1.00228), (0.50, 10.74, 1.00029), (1.00, 10.76, 1.00048),
    (1.25, 11.09, 1.00505), (1.60, 13.68, 1.02159), (2.00, 17.61, 1.02324),
    (2.15, 24.07, 1.05423), (2.20, 29.84, 1.07578), (2.40, 47.83, 1.06118),
    (2.50, 53.04, 1.04690), (3.00, 73.48, 1.01778), (4.00, 83.10, 1.00123),
    (4.30, 85.56, 1.00389), (4.60, 91.97, 1.00887), (5.00, 102.17, 1.00750),
    (5.45, 104.98, 1.00023),
])  # fmt: skip


def _fitted_histories(rows: Rows) -> list[tuple[History, float]]:
    """The plasma, and others that are as far from it as the table is.

    One is off to the same side everywhere. One changes side from knot to knot, which moves the
    sound speed more than w. Two are waves with a period of a decade in T, about the span of a
    collapse, whose early and late responses can cancel in the first.
    """
    from scipy.interpolate import CubicSpline

    log_rho, w, _ = thermal_table.thermodynamics(rows.columns)
    x, ends = thermal_table.densities(log_rho), log_rho[[0, -1]]
    best = thermal_table.past_the_ends(CubicSpline(log_rho, w), ends, x)
    log10_T, _, miss = saikawa_shirai.KNOTS.T
    knots = np.interp(log10_T, np.log10(rows.columns["T"]), log_rho)
    sides = [np.ones(len(knots)), (-1.0) ** np.arange(len(knots))]
    # `curves.spread` takes three times these, as it does noise.
    sides += [wave(2 * np.pi * log10_T) / 3 for wave in (np.cos, np.sin)]
    others = [best + curves.spline(knots, side * miss, 1)(np.clip(x, *ends)) for side in sides]
    return thermal_table.histories_of(rows, x, [best, *others])


class StandardModel(Thermal):
    """The Standard Model plasma.

    `T`, `g_rho` and `g_s` sample it at 16 temperatures from 1 MeV to 280 GeV.

    Args:
        plasma: saikawa-shirai, a smooth fit to the table of arXiv:1803.01038 from 1 MeV to 1e16
            GeV; or borsanyi, the 16 rows of arXiv:1606.07494, which end at 280 GeV.
    """

    plasma: str = eqx.field(static=True)
    kind: ClassVar[str] = "standard-model"

    def __init__(
        self,
        horizon_mass: ScalarLike | None = None,
        *,
        plasma: Literal["saikawa-shirai", "borsanyi"] = "saikawa-shirai",
    ):
        require_choice("plasma", plasma, ("saikawa-shirai", "borsanyi"))
        self.plasma = plasma
        if plasma == "borsanyi":
            log_T, g_rho, ratio = _BORSANYI.T
            super().__init__(10**log_T, g_rho, g_rho / ratio, horizon_mass, unit="MeV")
        else:
            self._fit(saikawa_shirai.columns(), horizon_mass)

    def _histories(self, rows: Rows) -> list[tuple[History, float]]:
        if self.plasma == "borsanyi":
            return histories(rows, sparse=True)
        return _fitted_histories(rows)

    def _column(self, index: int) -> Column | None:
        T, column = super()._column(0), super()._column(index)
        if T is None or column is None:
            return None
        return np.interp(1e-3 * 10 ** _BORSANYI[:, 0], T, column)

    def with_fields(self, **fields: Any) -> Any:
        """Without its rows it is any thermal fluid, and shares the compilations of those."""
        changed = super().with_fields(**fields)
        if changed.table_rows is not None:
            return changed
        plain = object.__new__(Thermal)
        vars(plain).update({k: v for k, v in vars(changed).items() if k != "plasma"})
        return plain

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self.parameters | {"plasma": self.plasma}, {}

    @classmethod
    def from_stored(
        cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]
    ) -> "StandardModel":
        named: dict[str, Any] = {"plasma": UNNAMED_PLASMA} | keywords
        return cls(**named)
