"""What can go wrong: bad input, runs that establish nothing, and results that need a caution."""

from enum import IntEnum
from typing import Any


class InputError(ValueError):
    """A parameter, config or file that cannot be used. The message names the cause."""


class UnresolvedError(RuntimeError):
    """The solver could not establish a result. `result` holds what it did establish."""

    def __init__(self, message: str, result: Any = None):
        super().__init__(message)
        self.result = result


class PbhjaxWarning(UserWarning):
    """Every warning of pbhjax is one. Its subclass says which kind."""


class InputWarning(PbhjaxWarning):
    """A file or a table was read by an assumption, or looks like something else."""


class UnusedWarning(PbhjaxWarning):
    """An argument, a flag or a key has no effect on this call."""


class AccuracyWarning(PbhjaxWarning):
    """A number is less accurate than usual."""


class PhysicsWarning(PbhjaxWarning):
    """A result lies where an assumption of its method fails, or may not mean what it seems to."""


class MachineWarning(PbhjaxWarning):
    """The cache, the memory or a worker gives trouble. No result changes."""


class Status(IntEnum):
    """The `status` of every result. The values are stored in files and never change."""

    OK = 0
    CONSTRAINT_VIOLATED = 1
    BROKE_DOWN = 2
    STEP_LIMIT = 3
    DOMAIN_EXHAUSTED = 4
    NOT_CONVERGED = 5
    NO_BRACKET = 6
    NOT_SETTLED = 7
    UNDECIDED = 8
    INVALID_INPUT = 9
    TIME_LIMIT = 10
    WORKER_DIED = 11
    OUT_OF_RANGE = 12
    SCALES_COUPLED = 13

    @property
    def message(self) -> str:
        """The cause, with any remedy that holds for every call. A result adds its own."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "ok",
    Status.CONSTRAINT_VIOLATED: "the grid is too coarse to keep the constraints",
    Status.BROKE_DOWN: "the fields stopped being finite",
    Status.STEP_LIMIT: "the step limit was reached; raise Settings.max_steps",
    Status.DOMAIN_EXHAUSTED: (
        "the outer edge reached the fluctuation before it was decided; raise Settings.radius"
    ),
    Status.NOT_CONVERGED: "successive resolutions disagree by more than the tolerance",
    Status.NO_BRACKET: (
        "every amplitude that was resolved lies on one side, so this profile may have no threshold"
    ),
    Status.NOT_SETTLED: (
        "accretion had not settled to the Zeldovich-Novikov law, so no final mass follows; "
        "raise t_end"
    ),
    Status.UNDECIDED: (
        "the run reached t_end before it collapsed or dispersed, or left a lump of a field that "
        "may collapse much later; evolve it with a later t_end"
    ),
    Status.INVALID_INPUT: "a parameter is out of range, or the profile is singular",
    Status.TIME_LIMIT: "the time ran out before the tolerance was met; raise time_limit",
    Status.WORKER_DIED: (
        "every worker that tried this point died, most likely for lack of memory; give each 1 GB "
        "or more, and resume with --retry (retry=True)"
    ),
    Status.OUT_OF_RANGE: (
        "the emulator was not built for this spectrum: a parameter lies outside its box, another "
        "has changed the spectrum's shape, or the amplitude is so large that collapses are not rare"
    ),
    Status.SCALES_COUPLED: (
        "the profile's peaks lie too far apart for one run, and smoothing over the smaller may "
        "change the larger by more than the tolerance; ask for a larger tol"
    ),
}


def remedy(status: Status, traced: bool, fixed_grid: bool) -> str:
    """What helps a call that ran under `jit` or `vmap`, or with settings of its own, or neither."""
    if status == Status.INVALID_INPUT:
        return "; call without jit or vmap to learn which" if traced else ""
    if status not in (Status.CONSTRAINT_VIOLATED, Status.BROKE_DOWN, Status.NOT_CONVERGED):
        return ""
    looser = "ask for a larger tol" if status == Status.NOT_CONVERGED else ""
    if fixed_grid:
        finer = (
            "lower Settings.step, or " * (status == Status.BROKE_DOWN)
        ) + "raise Settings.points"
    elif traced:
        finer = (
            "refine the grid, which stops at 192 points under jit or vmap: pass "
            "settings=Settings(points=384), or the `points` of the same call made eagerly"
        )
    else:
        return f"; {looser}" if looser else ", and refining the grid did not cure that"
    return f"; {looser}, or {finer}" if looser else f"; {finer}"
