"""The integral over a family and over amplitudes, with members simulated where they matter."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from pbhjax._validation import frozen, is_traced
from pbhjax.counting import mass_law
from pbhjax.counting.family import Family, Member
from pbhjax.counting.interpolation import Interpolation
from pbhjax.counting.mass_law import MassLaw
from pbhjax.counting.results import ScalingLaw
from pbhjax.errors import UnresolvedError

# t/t_c - 1, evenly in its logarithm, where the integrand is smooth and dies out at both ends.
EXCESS = np.geomspace(1e-7, 3.0, 101)
_POINTS = 401
# The integral covers what is within exp(-_RANGE) of the largest weight in x.
_RANGE = 24.0


class Count(NamedTuple):
    """Black holes on a grid of x and `EXCESS`."""

    x: np.ndarray
    log_number: Any  # in each cell, in 1/Mpc³
    log_mass: Any  # in solar masses
    log_dark_matter: float

    @property
    def ln_f(self) -> Any:
        return logsumexp(self.log_number + self.log_mass) - self.log_dark_matter

    @property
    def shares(self) -> np.ndarray:
        """Of f_PBH, in each cell."""
        logs = np.asarray(frozen(self.log_number + self.log_mass))
        shares = np.exp(logs - logs.max())
        return shares / shares.sum()


class Census:
    def __init__(self, family: Family, law: ScalingLaw, tol: float, mass_tol: float):
        self.family, self.law, self.tol, self.mass_tol = family, law, tol, mass_tol
        self.members: dict[float, Member] = {}
        # On the mass law, in logarithms, with errors.
        self.factors: dict[float, tuple[float, float]] = {}
        self.failed: dict[float, UnresolvedError] = {}
        self.masses: MassLaw | None = None
        self.borders = np.zeros(0)  # the x of deep valleys in the weight

    @property
    def nodes(self) -> np.ndarray:
        return np.array(sorted(self.members))

    def between(self, x: np.ndarray) -> Interpolation:
        return Interpolation(self.nodes, x, self.borders)

    def mass_factors(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """ln of the factor on the mass law, its doubt from interpolation, and its own error."""
        curves = Interpolation(np.array(sorted(self.factors)), x, self.borders)
        values, errors = np.array([self.factors[node] for node in curves.nodes]).T
        return *curves.monotone(values), np.abs(curves.monotone(errors)[0])

    def add(self, x: float) -> None:
        try:
            self.members[x] = self.family.member(x, self.tol, self.law.threshold)
        except UnresolvedError as error:
            self.failed[x] = error
            if not self.members:
                raise

    def weigh(self, x: float) -> None:
        """Simulate a member's masses: three for the first, and then one."""
        imposed = self.law.threshold is not None
        member = self.family.member(x, self.tol, None) if imposed else self.members[x]
        if self.masses is None:
            self.masses, self.factors[x] = MassLaw(self.family, member, self.mass_tol), (0.0, 0.0)
        else:
            excess, value, error = frozen(
                mass_law.log_mass(self.family, member, mass_law.STEPS[1], self.mass_tol)
            )
            self.factors[x] = float(value - frozen(self.masses(np.array([excess])))[0]), error
        # A threshold that is imposed leaves the radius of a window's profile unknown.
        shift = float(frozen(member.logs["radius"] - self.members[x].logs["radius"]))
        self.factors[x] = self.factors[x][0] + 2 * (shift + member.offset), self.factors[x][1]

    def repeated(self, family: Family, law: ScalingLaw) -> "Census":
        """The same members again, for a family and a law whose numbers carry derivatives."""
        again = Census(family, law, self.tol, self.mass_tol)
        for x in self.members:
            again.add(x)
        for x in list(self.factors)[:1]:
            again.weigh(x)
        again.factors, again.borders = self.factors, self.borders
        return again

    def residuals(self, name: str) -> Any:
        trend = self.family.trend(self.nodes).get(name, 0.0)
        values = [self.members[x].logs[name] for x in self.nodes]
        # JAX would compile, and keep, a program for each number of members.
        return (jnp.array(values) if is_traced(values) else np.array(values)) - trend

    def count(self, x: np.ndarray, log_factor: Any, nudge: float = 0.0) -> Count:
        """With the `height` raised by a `nudge`."""
        family, runs, logs = self.family, self.family.runs, self.family.guess()
        if self.members:
            matrix = self.between(x).matrix()
            logs = {name: matrix @ self.residuals(name) for name in logs}
        trend = family.trend(x)
        logs = {name: value + trend.get(name, 0 * x) for name, value in logs.items()}
        logs["height"] += nudge
        number = family.log_number(x, logs, EXCESS, jnp.asarray(log_factor, float))
        cell = EXCESS * np.log(EXCESS[1] / EXCESS[0]) * (1.0 if family.discrete else x[1] - x[0])

        # A law's M_H is that of the window's radius, where there is a window.
        radius = logs["radius"] if self.law.K is None else trend.get("radius", logs["radius"])
        complete = self.law.K is not None and self.law.gamma is not None
        if not complete and self.masses is None:  # a typical law, to choose the first members by
            mass = np.log(3.0) + 0.36 * np.log(EXCESS)
        elif self.law.K is None and self.law.gamma is None:
            mass = self.masses(EXCESS)  # type: ignore[misc]
        else:
            mass = mass_law.imposed(self.law, self.masses, logs["t_c"], EXCESS)
        if self.factors and self.law.K is None:
            mass = mass + self.mass_factors(x)[0][:, None]
        mass = mass + jnp.log(runs.horizon_mass(jnp.exp(radius)))[:, None]
        number += np.log(cell * runs.spectrum._unit**3)
        return Count(x, number, mass, np.log(runs.cosmology.dark_matter))

    def grid(self, log_factor: float) -> np.ndarray:
        """The values of x that hold all of the weight."""
        x = self.family.x
        for _ in range(0 if self.family.discrete else 2):
            x = np.linspace(x[0], x[-1], _POINTS)
            inside = np.flatnonzero(self.weights(x, log_factor) > -_RANGE)
            x = np.linspace(x[max(inside[0] - 1, 0)], x[min(inside[-1] + 1, _POINTS - 1)], _POINTS)
        return x

    def weights(self, x: np.ndarray, log_factor: float) -> np.ndarray:
        """ln of each x's part in f_PBH, over the largest."""
        count = self.count(x, log_factor)
        logs = np.asarray(frozen(logsumexp(count.log_number + count.log_mass, axis=1)))
        return logs - logs.max()

    def solve(self, ln_f: float, log_factor: float) -> tuple[np.ndarray, float]:
        """The grid, and the factor on P that gives this ln f_PBH, from a first guess."""
        for _ in range(60):
            x = self.grid(log_factor)
            here, above = (float(frozen(self.count(x, log_factor + h).ln_f)) for h in (0, 1e-5))
            slope = (above - here) / 1e-5
            if abs(ln_f - here) < 1e-7 * max(1, abs(ln_f)):
                return x, log_factor
            # ln f_PBH is nearly linear in 1/factor.
            step = -np.log(np.clip(1 - (ln_f - here) / slope, 0.2, 20.0)) if slope > 0 else -1.0
            log_factor += step
        raise UnresolvedError("no amplitude of this spectrum gives that f_PBH")

    def sensitivity(self, count: Count, log_factor: float) -> np.ndarray:
        """Each x's part in |d ln f_PBH/d height|."""
        nudged = self.count(count.x, log_factor, 1e-6)
        change = np.asarray(frozen(nudged.log_number - count.log_number)) / 1e-6
        return np.abs(np.sum(count.shares * np.clip(change, -1e5, 1e5), axis=1))

    def errors(self, count: Count, log_factor: float) -> dict[str, np.ndarray]:
        """Each x's part in the errors of ln f_PBH."""
        x, nodes, shares = count.x, self.nodes, count.shares.sum(axis=1)
        steep, members = self.sensitivity(count, log_factor), [self.members[n] for n in self.nodes]
        matrix = (curves := self.between(x)).matrix()
        powers = {"radius": 2 * shares, "wavenumber": 3 * shares, "turn": shares, "height": steep}
        errors = {
            "thresholds": steep * (np.abs(matrix) @ [member.error for member in members]),
            "input": steep * (np.abs(matrix) @ [member.input_error for member in members]),
            "between": sum(
                power * curves.doubt(frozen(self.residuals(name)))
                for name, power in powers.items()
                if name in members[0].logs
            ),
            "masses": 0 * shares,
            "between masses": 0 * shares,
        }
        # Where a member could not be simulated, all that lies beyond the last one is in doubt.
        failed = np.isin(np.arange(len(x)), [np.abs(x - node).argmin() for node in self.failed])
        for ours, there in curves.islands():
            for outside in there & (x < nodes[ours][0]), there & (x > nodes[ours][-1]):
                errors["thresholds"] += shares * outside * (failed & outside).any()
        if self.masses is not None:
            _, doubt, own = self.mass_factors(x)
            central = self.masses.error(EXCESS, count.shares.sum(axis=0))
            errors["masses"] = shares * np.maximum(central, own)
            errors["between masses"] = shares * doubt
        return errors
