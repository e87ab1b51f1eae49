"""Thresholds, masses and evolutions of random profiles."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks.validation.invariants import trial
from benchmarks.validation.invariants.trial import (
    Outcome,
    Value,
    log_uniform,
    miss,
    rounded,
    within,
)
from pbhjax.collapse.driver import Driver
from pbhjax.solver.goals.recording import Recording
from pbhjax.solver.inputs import prepare
from pbhjax.solver.run import run_along
from pbhjax.solver.settings import LADDER, OWN

# For a case's own call, and for each that it is compared with.
_SECONDS, _SECONDS_TO_CHECK = 30.0, 6.0
_MOST_STEPS = np.asarray(100_000)  # of a long run, which then takes about as long
CALLS = {"threshold": pbh.find_threshold, "mass": pbh.final_mass, "evolve": pbh.evolve}
_TOLS = {"threshold": (None, 1e-3, 1e-3, 3e-4), "mass": (None, 1e-2), "evolve": (None, 1e-2)}
PLAIN = {"beta": 1.0, "a": 0.0, "s": 3.0, "shell": 0.0, "width": 1.0, "speck": 0.0, "unit": 1.0}


def bumps(r: Any, beta: Any, a: Any, s: Any, shell: Any, width: Any, speck: Any, unit: Any) -> Any:
    """A peak, a second one s times as large, a shell at r = 2, and a speck at the centre."""
    r = r / unit
    ring = jnp.exp(-(((r - 2) / width) ** 2)) + jnp.exp(-(((r + 2) / width) ** 2))
    peaks = jnp.exp(-(r ** (2 * beta))) + a * jnp.exp(-((r / s) ** 2))
    return peaks + shell * ring + speck * jnp.exp(-((1000 * r) ** 2))


def _draw_profile(chance: np.random.Generator) -> Any:
    """With the amplitude 1, or -1 for a void."""
    between, mapped = chance.uniform, trial.draw_map(chance)
    kinds = ["peak", "near", "apart", "shell", "void", "spectrum"]
    match chance.choice(kinds, p=[0.15, 0.15, 0.25, 0.15, 0.1, 0.2]):
        case "peak":
            shape = {"beta": log_uniform(chance, 1, 6)}
        case "near":
            shape = {"a": between(-0.6, 1.2), "s": log_uniform(chance, 1.5, 9)}
        case "apart":
            shape = {"a": between(-0.6, 1.5), "s": log_uniform(chance, 9, 1000)}
        case "shell":
            shape = {"shell": between(-0.5, 0.9), "width": between(0.5, 1.2)}
        case "void":
            if chance.random() < 0.5:
                return pbh.LogNormal(mu=-1.0, sigma=round(between(0.05, 0.3), 3))
            shape = {"shell": between(-1, -0.3), "width": between(0.7, 1.2)}
            return pbh.Custom(bumps, mu=-1.0, **PLAIN | rounded(shape))
        case _:
            return pbh.LogNormal(mu=1.0, sigma=round(log_uniform(chance, 0.1, 2), 3), **mapped)
    return pbh.Custom(bumps, mu=1.0, **PLAIN | rounded(shape), **mapped)


def _draw_fluid(chance: np.random.Generator) -> Any:
    match chance.choice(["radiation", "constant", "plasma"], p=[0.55, 0.3, 0.15]):
        case "constant":
            return pbh.ConstantW(round(chance.uniform(0.15, 0.6), 3))
        case "plasma":
            return pbh.StandardModel(horizon_mass=float(f"{log_uniform(chance, 1e-3, 10):.3g}"))
    return pbh.ConstantW()


class Case(NamedTuple):
    task: str
    profile: Any
    fluid: Any
    tol: float | None

    @staticmethod
    def draw(chance: np.random.Generator) -> "Case":
        task, profile = str(chance.choice(list(CALLS))), _draw_profile(chance)
        size = chance.uniform(0.4, 1.3) if profile.mu > 0 else chance.uniform(0.6, 2.5)
        profile = profile.replace(mu=round(float(profile.mu) * size, 3))
        return Case(task, profile, _draw_fluid(chance), chance.choice(np.array(_TOLS[task])))

    @property
    def programs(self) -> str:
        """Cases for which this is the same share their compilations."""
        return f"{self.fluid.kind} {self.profile.kind} {self.profile.non_gaussianity is None}"

    def options(self) -> dict[str, Any]:
        sign = {"sign": int(np.sign(self.profile.mu))} if self.task == "threshold" else {}
        return {"tol": self.tol, **sign}

    def run(self, seconds: float = _SECONDS_TO_CHECK, **changes: Any) -> Any:
        options = self.options() | changes
        return within(seconds, CALLS[self.task], self.profile, self.fluid, **options)

    def value(self, result: Any) -> Value:
        """A dispersal has the mass 0, and here the formation time 0 too."""
        if self.task == "threshold":
            return Value(float(result.mu_c), float(result.error + result.input_error))
        if self.task == "mass":
            return Value(float(result.mass), float(result.error + result.input_error))
        if result.dispersed:
            return Value(0.0, 0.0)
        return Value(float(result.t_form), float(result.t_form_error))

    def miss(self, own: Any, profile: Any) -> float:
        """Beside the same call for another profile."""
        other = self._replace(profile=profile, tol=float(own.tol)).run()
        return miss(self.value(own), self.value(other))


def tighter(case: Case, own: Any, chance: np.random.Generator) -> float:
    """It may fall short of its tol, and then counts with the error that it has reached."""
    value = case.value(own)
    if case.task == "threshold":
        other = case.run(tol=max(value.error / 8, 1e-6), guess=value.number)
        return miss(value, Value(float(np.mean(other.bracket)), float(other.error)))
    finer = pbh.Settings(points=384 if own.points < 384 else 768)
    if case.task == "mass":
        other = case.run(tol=float(own.tol) / 4, settings=finer)
        if np.isfinite(other.fit[0]):
            return miss(value, Value(1 / float(other.fit[0]), float(other.error)))
        return miss(value, case.value(other))
    return miss(value, case.value(case.run(settings=finer)))


def given_otherwise(case: Case, own: Any, chance: np.random.Generator) -> float:
    """In another unit of length, or as a table."""
    profile, unit = case.profile, log_uniform(chance, 1e-2, 1e2)
    if profile.kind != "custom":
        return case.miss(own, profile.replace(k_peak=unit))
    if case.task == "evolve" or chance.random() < 0.5:  # an evolution has no input_error
        return case.miss(own, profile.replace(unit=unit))
    shape = {name: profile.parameters[name] for name in PLAIN}
    r = 0.1 * np.sinh(np.linspace(0, np.arcsinh(100 * shape["s"]), 3000))
    mapped = {"fnl": profile.fnl, "log_ng": profile.log_ng}
    table = pbh.Tabulated(
        r, np.asarray(bumps(r, **shape)), non_gaussianity=profile.non_gaussianity, **mapped
    )
    height = float(table.mu)  # a table is scaled to the height 1
    if case.task == "mass":
        return case.miss(own, table.replace(mu=profile.mu * height))
    sign = int(np.sign(profile.mu * height))
    number, error = case.value(case._replace(profile=table, tol=float(own.tol)).run(sign=sign))
    return miss(case.value(own), Value(number / height, error / abs(height)))


def with_speck(case: Case, own: Any, chance: np.random.Generator) -> float:
    """It is too weak to collapse, and a thousand times too small to change anything else."""
    if case.profile.kind != "custom":
        return np.nan
    return case.miss(own, case.profile.replace(speck=0.1))


def after_others(case: Case, own: Any, chance: np.random.Generator) -> float:
    """Here nothing may change at all."""
    case._replace(fluid=pbh.ConstantW(0.3), tol=1e-2).run()
    if (again := case.run(_SECONDS)).status == pbh.Status.TIME_LIMIT:
        return np.nan
    return miss(Value(case.value(own).number, 1e-12), Value(case.value(again).number, 0.0))


def gradient(case: Case, own: Any, chance: np.random.Generator) -> float:
    """A threshold's is by the shape, and the others' by μ."""
    field = {"threshold": "mu_c", "mass": "mass", "evolve": "t_form"}[case.task]
    name = next(key for key in ("sigma", "a", "shell", "beta") if own.profile.parameters.get(key))
    name = name if case.task == "threshold" else "mu"
    if own.points > 288 or not case.value(own).number:  # a tangent would take minutes, or be 0
        return np.nan

    def at(value: Any) -> Case:
        return case._replace(profile=case.profile.replace(**{name: value}), tol=float(own.tol))

    def function(value: Any) -> Any:
        options = case.options() | {"tol": float(own.tol)}
        result = within(_SECONDS, CALLS[case.task], at(value).profile, case.fluid, **options)
        return getattr(result, field)

    point = float(case.profile.parameters[name])
    step = 0.03 * max(abs(point), 0.3)
    if name == "beta":  # below 1 the centre is singular
        step = min(step, point - 1)

    @functools.cache
    def value_at(value: float) -> Value:
        return case.value(at(value).run())

    # A difference that reaches across the threshold says nothing of the slope.
    while 0 in (value_at(point - step).number, value_at(point + step).number):
        step /= 4
    return trial.gradient_miss(function, value_at, point, step)


def _long_run(case: Case, own: Any, t_end: float, mass_tol: float = np.inf) -> Any:
    """One run, on a finer grid and a wider domain; None if it fails or takes too long."""
    # A mass is taken for exact here, and over so long a run it drifts on fewer than 384 points.
    coarsest = OWN + 2 if np.isfinite(mass_tol) else OWN + 1
    level = np.clip(np.searchsorted(192 * LADDER, own.points) + 1, coarsest, OWN + 2).item()
    # A tail whose sound reaches the hole in that time must not be tapered off.
    w = float(case.fluid.parameters.get("w", 1 / 3))
    speed = np.sqrt(w) if case.fluid.scalar_field is None else 1.0
    heard = 2 * speed / (1 + 3 * w) * t_end ** ((1 + 3 * w) / (3 + 3 * w))
    radius = np.clip(heard, 20, 100) if np.isfinite(mass_tol) else 20
    grid = Driver(pbh.Settings(radius=radius)).grid(level)
    grid = grid._replace(narrow=np.zeros(()), mass_tol=np.asarray(mass_tol), most_steps=_MOST_STEPS)
    goal = Recording(np.full(16, np.nan), np.asarray(t_end))
    physics = prepare(case.profile, case.fluid, None).solvable()
    (report, _), _ = run_along(physics, None, grid, goal)
    return report if report.status == pbh.Status.OK else None


def longer(case: Case, own: Any, chance: np.random.Generator) -> float:
    """What disperses must stay dispersed, and a hole must go on growing as was foreseen."""
    if case.task == "threshold":
        # Just below a threshold the core rebounds so violently that no run gets past it.
        below = 0.95 * (abs(own.mu_c) - own.error) * np.sign(own.mu_c)
        case = case._replace(profile=case.profile.replace(mu=below))
    elif case.task == "evolve" and own.collapsed:
        wide = pbh.Settings(points=384, radius=25)
        return miss(case.value(own), case.value(case.run(settings=wide)))
    elif own.collapsed:
        if (run := _long_run(case, own, 10 * own.times[-1], own.tol / 3)) is None:
            return np.nan
        # A future horizon of radius R holds R/2, and M_H is 1/2.
        last = np.isfinite(run.history.t).sum() - 1
        mass = np.nanmax(np.where(run.horizons.future[last], run.horizons.R[last], 0.0))
        foreseen = Value(float(own.mass_at(run.history.t[last])), float(own.error))
        return miss(foreseen, Value(float(mass), 0.0))
    first = case._replace(task="evolve", tol=None).run()
    if not first.dispersed:
        return np.inf if first.collapsed else np.nan
    run = _long_run(case, first, 10 * first.final.t)
    return np.nan if run is None else np.inf if run.formation.formed else 0.0


def run(chance: np.random.Generator) -> Outcome:
    return checked(Case.draw(chance), chance)


def checked(case: Case, chance: np.random.Generator) -> Outcome:
    """Every case meets a tighter call and a longer run, and one of the other checks."""
    name = f"{case.task}, {trial.described(case.profile)}, {trial.described(case.fluid)}"
    name += f", tol={case.tol}"
    try:
        own = case.run(_SECONDS)
    except pbh.InputError as error:
        return Outcome(name, f"refused: {error}", {})
    checks = [tighter, longer, chance.choice([given_otherwise, with_speck, after_others, gradient])]
    checks = checks if own.status == pbh.Status.OK else []
    misses = {check.__name__: check(case, own, chance) for check in checks}
    return Outcome(name, own.summary()["status"], misses)
