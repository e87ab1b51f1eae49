"""Build an emulator: simulate a few points of its box, test it on them, refit, and go on."""

import dataclasses
import functools
import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from pbhjax import pools
from pbhjax._jax.tracing import Mode
from pbhjax._jax.types import ScalarLike
from pbhjax._validation import require
from pbhjax.collapse.driver import Progress
from pbhjax.collapse.result import finish
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import InputError, PhysicsWarning, Status, UnresolvedError
from pbhjax.io.disk import PathLike
from pbhjax.numerics.regression import Process
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.pools import Point, Pool, Row
from pbhjax.population import cautions
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.emulator import corrections, design, fitting, points, resuming
from pbhjax.population.emulator.box import checked_box
from pbhjax.population.emulator.emulator import Emulator
from pbhjax.population.emulator.points import PENDING, Points
from pbhjax.population.model.cores import typical_exponent
from pbhjax.population.model.simulations import OutOfTimeError, Simulations, prepared
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.solver.inputs import Physics
from pbhjax.solver.settings import Settings

# By the number of axes that are simulated: the points before the first test, those in a row that
# must meet the tolerance, and the number beyond which no more are asked for.
_FIRST, _TESTS, _MOST = (1, 4, 8, 14, 24), (1, 4, 8, 12, 16), (2, 60, 160, 320, 500)


class _Job(NamedTuple):
    """The points of a box, as a `pools.Job`."""

    physics: Physics
    settings: Settings | None
    cosmology: Cosmology
    tol: float
    deadline: float | None  # by the calendar's clock, which other machines share

    def batch_size(self, points: int) -> int:
        return 1

    def worker(self, batch: int) -> pools.Work:
        return lambda chunk, _: [*map(self._row, chunk)]

    def _row(self, point: Point) -> Row:
        left = self.deadline and max(self.deadline - time.time(), 1e-9)
        try:
            # A box holds only the spectrum's parameters, also one that is named like the fluid's.
            physics = self.physics.profile.replace(**point), self.physics.fluid
            runs = prepared("an emulator", *physics, self.settings, None, self.cosmology, left)
            return points.simulate(runs, self.tol) | {"status": "ok"}
        except OutOfTimeError:
            return {"status": "time_limit"}
        except UnresolvedError as failure:
            return {"status": "not_converged", "reason": str(failure)}
        except InputError as error:
            return {"status": "invalid_input", "reason": str(error)}


class _Build:
    """Each step leaves all that the next needs in `emulator`, which `keep` stores."""

    def __init__(
        self, runs: Simulations, emulator: Emulator, keep: Callable[[Emulator], None]
    ) -> None:
        self.runs, self.emulator, self.keep = runs, emulator, keep
        self.axes = int(np.sum(emulator.family.simulated))
        self.cautions: dict[str, str] = {}

    def _change(self, **fields: Any) -> None:
        self.emulator = dataclasses.replace(self.emulator, **fields)

    def _named(self, index: int) -> Point:
        values = self.emulator.points.parameters[index].tolist()
        return dict(zip(self.emulator.names, values, strict=False))

    def _say(self, text: str) -> None:
        done, error = np.sum(self.emulator.points.status == Status.OK), self.emulator.error
        missed = f"largest miss {error:.2g}" if np.isfinite(error) else "not tested yet"
        self.runs.say(f"{done} points, {missed}, to reach {self.emulator.tol:.2g}: {text}")

    def _rows(self, pool: Pool, indices: np.ndarray) -> Iterator[tuple[int, Row]]:
        chunks = [[index] for index in indices.tolist()]
        return pools.drained(pool, chunks, lambda chunk: ([self._named(*chunk)], [None]))

    def simulate(self, pool: Pool, indices: np.ndarray) -> tuple[Status, str] | None:
        """It gives why the build cannot go on, if so. A point that fails stays pending."""
        failure: tuple[Status, str] | None = None
        self._say(f"simulating {len(indices)} more")
        for done, (index, row) in enumerate(self._rows(pool, indices), 1):
            status = Status[row["status"].upper()]
            if status == Status.OK:
                self._change(points=self.emulator.points.having(index, row | {"status": status}))
                self.keep(self.emulator)
                # Each kind of warning is given once, and is told by its last words.
                self.cautions |= {text[-30:]: text for text in row["cautions"]}
            elif status == Status.TIME_LIMIT:
                failure = failure or (status, status.message)
            else:
                place = ", ".join(f"{k} = {v:.6g}" for k, v in self._named(index).items())
                failure = status, f"the abundance at {place} is unresolved: {row['reason']}"
            self._say(f"simulating {len(indices) - done} more")
        return failure

    def refit(self) -> Process:
        """Test the fit so far on the points that it has not seen, and then take them in."""
        emulator, spectrum = self.emulator, self.runs.spectrum
        known, seen = emulator.points, len(emulator.corrections.centres)
        self._say("fitting")
        if seen:
            unseen = fitting.misses(emulator, spectrum, known.select(slice(seen, None)))
            for index, (miss, mass_miss) in enumerate(unseen, seen):
                known = known.having(index, {"miss": miss, "mass_miss": mass_miss})
        self.emulator, process = fitting.fitted(emulator, spectrum, known)
        if len(known.status):
            # A fit that cannot follow its own points is no better than that between them.
            latest = np.column_stack([known.miss, known.mass_miss])[-self._tests() :]
            misses = np.vstack([latest, fitting.misses(self.emulator, spectrum, known)]).max(axis=0)
            self._change(
                error=np.asarray(misses[0]),
                mass_error=np.asarray(misses[1]),
                simulation_error=np.asarray(known.error.max()),
                input_error=np.asarray(known.input_error.max()),
            )
        return process

    def _tests(self) -> int:
        return max(_TESTS[self.axes], len(self.emulator.points.status) // 5)

    def plan(self, process: Process, workers: int) -> None:
        known = self.emulator.points
        count = max(self._tests() // 2, workers, 1) if len(known.status) else _FIRST[self.axes]
        chosen = design.next_points(self.emulator, self.runs.spectrum, process, count)
        self._change(points=known.joined(Points.pending(chosen)))
        self.keep(self.emulator)

    def _is_finished(self) -> bool:
        emulator = self.emulator
        is_fitted = len(emulator.corrections.centres) == len(emulator.points.status)
        largest = np.maximum(emulator.error, emulator.simulation_error)
        return is_fitted and bool(largest <= emulator.tol)

    def _repeat_loose_points(self) -> None:
        """Those of a build with a larger tolerance, if they miss this one."""
        known = self.emulator.points
        status = np.where(known.error > self.emulator.tol, PENDING, known.status)
        self._change(points=known._replace(status=status))

    def run(self, pool: Callable[[], Pool]) -> tuple[Status, str]:
        self._repeat_loose_points()
        while not self._is_finished():
            pending = np.flatnonzero(self.emulator.points.status == PENDING)
            if len(pending) and (failure := self.simulate(pool(), pending)):
                return failure
            process, error = self.refit(), self.emulator.error
            if self._is_finished():
                break
            if (count := len(self.emulator.points.status)) >= _MOST[self.axes]:
                return Status.NOT_CONVERGED, (
                    f"after {count} points the emulator still misses by {error:.2g} in ln f_PBH; "
                    "ask for a larger tolerance, or a smaller box"
                )
            self.plan(process, min(pool().slots() - 1, _TESTS[self.axes]))
        return Status.OK, ""


def _blank(runs: Simulations, box: Any, tol: Any) -> Emulator:
    """Without points. A file of it says that the build is unfinished."""
    names, ranges = checked_box(runs.spectrum, box)
    runs.say("choosing the grids")
    (family, grids), none = design.laid_out(runs, names, ranges), Points.pending(ranges.T[:0])
    data = corrections.Data.empty(len(ranges))
    middle = design.at_point(runs.spectrum, names, family.from_cube(np.full(len(ranges), 0.5)))
    gamma = typical_exponent(Field.of(middle), Universe.of(runs.fluid, runs.cosmology))
    fitted = corrections.fit(family, grids, gamma, none, data)[0]
    status: Any = np.asarray(Status.NOT_CONVERGED)
    unknown = np.asarray(np.nan)
    blank = Emulator(
        runs.spectrum, runs.fluid, runs.settings, tol, status,
        error=unknown, mass_error=unknown, simulation_error=unknown, input_error=unknown,
        family=family, grids=grids, corrections=fitted, points=none,
        parameter_names="\n".join(names),
        choices=json.dumps({"cosmology": vars(runs.cosmology)}),
        cause="the build is unfinished; the same call resumes it",
    )  # fmt: skip
    return dataclasses.replace(blank, log_k=design.generic_log_k(blank, runs.spectrum))


def emulate(
    spectrum: Spectrum,
    box: Mapping[str, tuple[float, float]],
    fluid: Fluid | None = None,
    *,
    tol: ScalarLike | None = None,
    cosmology: Cosmology | None = None,
    out: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Emulator:
    """Simulate a family of spectra once, for abundances that take a millisecond each.

    Args:
        box: the range of up to four of `spectrum.parameters`, as in {"sigma": (0.1, 2.0)}. An
            overall amplitude needs none, nor does the place along k in radiation.
        tol: the largest acceptable miss in ln f_PBH, for f_PBH from 1e-10 to 1. Without one, the
            build aims for 0.2, and warns if it has to settle for more.
        out: an HDF5 file that takes each point as it finishes, and at last the emulator. A later
            call resumes it, also with another `tol`.
        force: as for `scan`.
        workers: as for `scan`.
        scheduler: as for `scan`.
        time_limit: seconds after which the emulator so far is returned.
        cosmology: as for `abundance`.
        settings: as for `abundance`.
        throw: as for `abundance`.
        progress: as for `abundance`.
    """
    if Mode.of(spectrum, fluid, box, tol) is not Mode.EAGER:
        raise InputError("build the emulator outside jit, vmap and grad, and call it inside")
    runs = prepared("an emulator", spectrum, fluid, settings, progress, cosmology, time_limit)
    deadline = time_limit and time.time() + float(time_limit)
    cautions.require_countable(runs)
    tolerance = Tolerance.of("emulate", tol)
    tol = tolerance.aim
    require("tol", tol, lambda tol: (tol >= 0.02) & (tol <= 1), "lie in [0.02, 1]")
    workers = pools.checked_workers(workers, scheduler)
    job = _Job(Physics(runs.spectrum, runs.fluid), settings, runs.cosmology, float(tol), deadline)

    with ExitStack() as stack:
        emulator, keep = stack.enter_context(resuming.kept(out, _blank(runs, box, tol), force))
        # Workers start only if there is something left to simulate.
        pool = functools.cache(lambda: stack.enter_context(pools.pool(job, 1, workers, scheduler)))
        build = _Build(runs, emulator, keep)
        status, cause = build.run(pool)
        result = dataclasses.replace(build.emulator, status=np.asarray(status), cause=cause)  # type: ignore[arg-type]
        if status not in (Status.OK, Status.TIME_LIMIT) and PENDING in result.points.status:
            # Nothing vouches for the part of the box around a point that failed.
            result = dataclasses.replace(result, error=np.asarray(np.nan))
        met = tolerance.met(np.maximum(result.error, result.simulation_error))
        if status == Status.NOT_CONVERGED and met > tol:
            result = dataclasses.replace(result, tol=met, status=np.asarray(Status.OK), cause="")  # type: ignore[arg-type]
        result = tolerance.announced(result)
        keep(result)
    for text in build.cautions.values():
        warnings.warn(f"at f_PBH = 1 in a part of the box, {text}", PhysicsWarning, stacklevel=2)
    return finish(result, throw)
