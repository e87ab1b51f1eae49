import jax.numpy as jnp
import optax
import pytest

import pbhjax as pbh

BOUNDS = {"a": (-2, 2), "b": (-1, 2)}


def valley(p):
    return (1 - p["a"]) ** 2 + 10 * (p["b"] - p["a"] ** 2) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("optimizer", "steps"), [(None, 60), (optax.adam(0.05), 600), (optax.lbfgs(), 60)]
)
def test_the_optimum_is_reached_and_no_point_repeated(optimizer, steps):
    seen = []

    def loss(p):
        seen.append(tuple(float(value.primal) for value in p.values()))
        return valley(p)

    best = pbh.optimize_shape(loss, {"a": -1, "b": 0.1}, BOUNDS, optimizer=optimizer, steps=steps)
    assert best.converged and best.parameters == pytest.approx({"a": 1, "b": 1}, abs=4e-3)
    assert len(seen) == len(set(seen))


@pytest.mark.parametrize(
    ("optimizer", "steps"), [(optax.adam(1e-3), 60), (optax.sgd(0), 9), (None, 4)]
)
def test_short_steps_are_no_convergence(optimizer, steps):
    best = pbh.optimize_shape(valley, {"a": -1, "b": 0.1}, BOUNDS, optimizer=optimizer, steps=steps)
    assert not best.converged and len(best.history) <= steps


def test_a_maximum_is_no_optimum():
    assert not pbh.optimize_shape(lambda p: -(p["a"] ** 2), {"a": 0}, {"a": (-1, 1)}).converged


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()])
def test_it_keeps_to_bounds_and_backs_out_of_nan(optimizer):
    def loss(p):
        return jnp.where(p["a"] > 0.75, jnp.nan, (p["a"] - 0.7) ** 2 - p["b"])

    start, bounds = {"a": 0.1, "b": 0.5}, {"a": (0, 1), "b": (0, 2)}
    best = pbh.optimize_shape(loss, start, bounds, optimizer=optimizer)
    assert best.converged and best.parameters == pytest.approx({"a": 0.7, "b": 2.0}, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()])
def test_it_finds_where_type_ii_begins(optimizer):
    def loss(p):
        return (pbh.find_threshold(pbh.Exponential(**p)).mu_c * 2 * p["beta"] / jnp.e - 1) ** 2

    best = pbh.optimize_shape(loss, {"beta": 2.2}, {"beta": (2, 3)}, optimizer=optimizer, tol=3e-3)
    assert best.converged and best.parameters["beta"] == pytest.approx(2.505, abs=4e-3)
