"""One description for each task. The command line, configs and scans follow from it.

A task's options, with their types, defaults and help, are those of its call and its docstring.
Its result type says what is shown, and gives units and axes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pbhjax.collapse.evolve import evolve
from pbhjax.collapse.mass import final_mass
from pbhjax.collapse.result import Result
from pbhjax.collapse.results import Evolution, Mass, Threshold
from pbhjax.collapse.threshold import checked_request, find_threshold
from pbhjax.population.likeliest_profile import likeliest_profile
from pbhjax.population.limits.results import Limit
from pbhjax.population.results import Abundance, Likeliest
from pbhjax.scans.abundance_options import abundance_from_options, check_options, limit_from_options


class Task(NamedTuple):
    call: Callable[..., Any]
    result: type[Result]
    options: tuple[str, ...]  # what flags, configs and scans may give the call
    headline: str  # the columns that a printed scan shows; the first number is the main one
    single: tuple[str, ...] = ()  # further options, which a scan does not take
    gradient: str = ""  # the field that --grad differentiates
    learns: bool = False  # whether the points of a scan take hints from their neighbours
    sets_mu: bool = False  # whether the call chooses the amplitude itself
    traceable: bool = True  # whether the call runs under vmap, and so in batches
    scannable: bool = True  # not if the call is a sweep of its own
    check: Callable[..., Any] | None = None  # of a scan's profile and options, before it starts


_COUNTING = (
    "method", "tol", "smoothing", "threshold", "scaling_k", "gamma", "omega_dm_h2", "t_cmb",
    "time_limit",
)  # fmt: skip
_BOUNDS = "bounds", "bound_unit", "bound_columns"
TASKS = {
    "evolve": Task(
        evolve,
        Evolution,
        ("tol", "t_end", "time_limit"),
        "outcome pbh_type t_form",
        single=("save_at",),
    ),
    "threshold": Task(
        find_threshold,
        Threshold,
        ("tol", "sign", "kind", "method", "time_limit"),
        "mu_c error delta_c",
        single=("guess",),
        gradient="mu_c",
        learns=True,
        sets_mu=True,
        check=checked_request,
    ),
    "mass": Task(
        final_mass,
        Mass,
        ("tol", "t_end", "time_limit"),
        "mass error pbh_type",
        gradient="mass",
    ),
    "abundance": Task(
        abundance_from_options,
        Abundance,
        (*_COUNTING[:2], "f_pbh", *_COUNTING[2:]),
        "ln_f_pbh error mean_mass",
        single=_BOUNDS,
        gradient="ln_f_pbh",
        sets_mu=True,
        traceable=False,
        check=check_options,
    ),
    "limit": Task(
        limit_from_options,
        Limit,
        (),
        "",
        single=("k_peaks", *_COUNTING, *_BOUNDS),
        scannable=False,
    ),
    "likeliest": Task(
        likeliest_profile,
        Likeliest,
        ("tol", "radius", "time_limit"),
        "nu error delta_c r_m",
        gradient="nu",
        sets_mu=True,
        traceable=False,
    ),
}
SCANNABLE = [name for name, task in TASKS.items() if task.scannable]
