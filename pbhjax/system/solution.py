"""What `System.solve` returns."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Count, Flag, Scalar
from pbhjax._validation import is_traced
from pbhjax.analysis.results import format_summary, plain
from pbhjax.errors import Status
from pbhjax.physics.state import State, Variables

_USE_EVOLVE = "or use pbhjax.evolve, whose grid follows the flow and captures shocks"
# The usual messages speak of `Settings`, which a `System` does not take.
_REMEDIES = {
    Status.CONSTRAINT_VIOLATED: (
        "the constraints are violated by more than constraint_limit; raise the System's points "
        f"(or lower its start, if this happened at once), shorten the steps, {_USE_EVOLVE}"
    ),
    Status.BROKE_DOWN: f"the fields stopped being finite; shorten the steps, {_USE_EVOLVE}",
    Status.STEP_LIMIT: "the step limit was reached; raise max_steps",
    Status.DOMAIN_EXHAUSTED: (
        "sound from where the profile is tapered has reached the centre; raise the System's radius"
    ),
    Status.NOT_CONVERGED: "diffrax could not take a step, or find the time of the first trapping",
    Status.INVALID_INPUT: (
        "a parameter or a time is out of range, or the profile is singular; call without jit or "
        "vmap to learn which"
    ),
}


class Solution(eqx.Module):
    """One run on one grid. It has no error bar: compare two values of `points` for that."""

    ts: Float[Array, " time"]  # `save_at`
    ys: Variables  # at those times; NaN at those after the run's end
    snapshots: State  # the same, with what follows from them
    final: State  # where the run ended: at t1, at the first trapped sphere, or at its failure
    collapsed: Flag
    t_form: Scalar  # the time of the first marginally trapped surface; NaN if there was none
    constraint: Scalar  # the violation at the end. Nothing damps it, so it sums up the run.
    steps: Count
    status: Count

    def _message(self) -> str:
        return _REMEDIES.get(Status(int(self.status)), "")

    def _shortfall(self) -> str:
        return f" (at t = {self.final.t:.4g} t_H, with a constraint of {self.constraint:.1e})"

    def summary(self) -> dict[str, Any]:
        """The main values as plain Python, with None for those not established."""
        names = np.array([status.name.lower() for status in Status], object)
        reasons = np.array([_REMEDIES.get(status, "") for status in Status], object)
        status = np.asarray(self.status)
        shown = {"collapsed": self.collapsed, "t_form": self.t_form, "t_end": self.final.t}
        shown |= {"constraint": self.constraint, "steps": self.steps}
        return plain(shown | {"status": names[status], "reason": reasons[status]})

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.status):
            return eqx.tree_pformat(self)
        return f"Solution on a fixed grid\n{format_summary(self.summary())}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
