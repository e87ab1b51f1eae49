"""Remembered simulations."""

import numpy as np

import pbhjax as pbh
from pbhjax.population.model import store


def test_only_the_very_same_parameters_and_code_are_remembered(monkeypatch):
    runs = []

    def recall(parameter):
        store.SHARED.recall(store.exact_key(np.asarray(parameter)), lambda: runs.append(parameter))
        return len(runs)

    assert [recall(1e-13), recall(1e-10), recall(1e-13), recall(1e-13 + 1e-27)] == [1, 2, 2, 3]
    pbh.forget()
    assert [recall(1e-13), recall(1e-13)] == [4, 4]
    monkeypatch.setattr("pbhjax.solver.march._NEAR", 1e-3)
    assert recall(1e-13) == 5
