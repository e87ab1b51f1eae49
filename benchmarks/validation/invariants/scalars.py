"""The same trials of collapses, with a scalar field."""

import numpy as np

import pbhjax as pbh
from benchmarks.validation.invariants import collapses
from benchmarks.validation.invariants.trial import Outcome, log_uniform, rounded


def _draw_matter(chance: np.random.Generator) -> tuple[pbh.Fluid, float]:
    """And about the threshold of a Gaussian in it."""
    match chance.choice(["kination", "attractor", "mixture", "isocurvature"]):
        case "attractor":
            return pbh.ScalarField(round(chance.uniform(0.2, 0.9), 3)), 1.1
        case "mixture":
            fluid = pbh.ConstantW(round(chance.uniform(0.2, 0.5), 3))
            return pbh.Mixture(fluid, round(chance.uniform(0.05, 0.95), 3)), 0.87
        case "isocurvature":
            return pbh.Isocurvature(), 3.2
    return pbh.ScalarField(), 0.93


class Case(collapses.Case):
    @staticmethod
    def draw(chance: np.random.Generator) -> "Case":
        """Peaks far apart are left out, since a field is not split into scales."""
        shapes = [
            {"beta": log_uniform(chance, 1, 3)},
            {"a": chance.uniform(-0.5, 0.8), "s": log_uniform(chance, 1.5, 5)},
            {"shell": chance.uniform(-0.4, 0.6), "width": chance.uniform(0.6, 1.2)},
        ]
        task, shape = str(chance.choice(list(collapses.CALLS))), shapes[chance.integers(3)]
        matter, threshold = _draw_matter(chance)
        mu = round(threshold * chance.uniform(0.5, 1.5), 3)
        profile = pbh.Custom(collapses.bumps, mu=mu, **collapses.PLAIN | rounded(shape))
        return Case(task, profile, matter, 1e-3 if task == "threshold" else 1e-2)


def run(chance: np.random.Generator) -> Outcome:
    return collapses.checked(Case.draw(chance), chance)
