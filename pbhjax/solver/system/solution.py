"""What `System.solve` returns."""

from jaxtyping import Array, Float

from pbhjax._jax.types import Count, Flag, Scalar
from pbhjax._schema import Summarised, field, label
from pbhjax.errors import Status
from pbhjax.physics.state import State
from pbhjax.physics.variables import AnyVariables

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
        "a parameter or a time is out of range, the profile is singular, or y0 is unusable; "
        "call without jit or "
        "vmap to learn which"
    ),
}


class Solution(Summarised):
    """One run on one grid. It has no error bar: compare two values of `points` for that.

    Attributes:
        ts: The times of `save_at`.
        ys: The `Variables` at those times; NaN at those after the run's end.
        snapshots: The same as `State`, with what follows from them.
        final: Where the run ended: at t1, at the first trapped sphere, or at its failure.
        collapsed: Whether a sphere was trapped.
        t_form: The time of the first marginally trapped surface; NaN if there was none.
        constraint: The violation at the end. Nothing damps it, so it sums up the run.
        steps: How many diffrax took.
        status: A `Status`.
    """

    ts: Float[Array, " time"]
    ys: AnyVariables
    snapshots: State
    final: State
    collapsed: Flag = field(shown=1)
    t_form: Scalar = field(shown=2)
    constraint: Scalar = field(shown=4)
    steps: Count = field(shown=5)
    status: Count

    @property
    @label(shown=3)
    def t_end(self) -> Scalar:
        """The time of `final`."""
        return self.final.t

    def _title(self) -> str:
        return "Solution on a fixed grid"

    def _reason(self, status: Status) -> str:
        return _REMEDIES.get(status, "")

    def _shortfall(self) -> str:
        return f" (at t = {self.final.t:.4g} t_H, with a constraint of {self.constraint:.1e})"
