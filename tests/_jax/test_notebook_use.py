"""What a long interactive session needs: memory, Ctrl-C, users' names, and honest derivatives."""

import functools
import signal
import subprocess
import sys
import time
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from pbhjax._jax import compile
from pbhjax.physics.formula import Formula


@compile.quickly_compiled
def evaluate(formula, x):
    return formula(x)


@pytest.mark.parametrize(
    "call", [evaluate, lambda f, x: jax.jvp(lambda x: evaluate(f, x), (x,), (x,))[1]]
)
def test_only_the_latest_functions_are_kept(monkeypatch, call):
    monkeypatch.setattr(compile, "_KEPT_OF_USERS", 2)
    monkeypatch.setattr(compile, "_variants", type(compile._variants)())
    made = []
    for factor in range(2, 8):
        formula = Formula(lambda r, factor=factor: factor * r, {})
        assert call(formula, np.ones(())) == factor
        made.append(weakref.ref(formula.program))
    assert [program() is None for program in made[:3]] == [True] * 3


def test_functions_share_a_compilation_only_if_they_compute_the_same():
    def inner(table):
        return Formula(lambda r: jax.jit(lambda r: jnp.interp(r, np.arange(2.0), table))(r), {})

    def with_rule(slope):
        function = jax.custom_jvp(lambda r: 2 * r)
        function.defjvp(lambda r, dr: (2 * r[0], slope * dr[0]))
        return Formula(function, {})

    one = np.ones(())
    assert evaluate(Formula(lambda r: jnp.exp(-r), {}), one) == pytest.approx(1 / np.e)
    before = compile.compilations()
    assert evaluate(Formula(lambda s: jnp.exp(-s), {}), one) == pytest.approx(1 / np.e)
    assert compile.compilations() == before
    assert [evaluate(inner(np.array([0.0, top])), one) for top in (3.0, 4.0)] == [3, 4]
    assert [jax.grad(functools.partial(evaluate, with_rule(s)))(one) for s in (5, 6)] == [5, 6]


# A compilation that never ends stands in for a long one.
WAITING = """
import signal, sys, time, jax, numpy as np
signal.signal(signal.SIGINT, signal.default_int_handler)
from pbhjax._jax import compile, threads
compile.compiler_options()
jax.stages.Lowered.compile = lambda *_: (print("compiling", flush=True), time.sleep(600))
try:
    threads.parallel_map(compile.Compiled(lambda x: 2 * x), [np.ones(())], 1)
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.exit({})
"""


@pytest.mark.parametrize(("leave", "status"), [("threads.abandon(130)", 130), (0, -signal.SIGINT)])
def test_ctrl_c_does_not_wait_for_a_compilation(leave, status):
    with subprocess.Popen(
        [sys.executable, "-c", WAITING.format(leave)],
        stdout=subprocess.PIPE,
        text=True,
    ) as child:
        try:
            assert child.stdout.readline() == "compiling\n"
            child.send_signal(signal.SIGINT)
            assert child.stdout.readline() == "interrupted\n"
            # A script waits for XLA as it exits, until a further Ctrl-C.
            for _ in range(60 * (status < 0)):
                time.sleep(1)
                child.send_signal(signal.SIGINT)
                if child.poll() is not None:
                    break
            assert child.wait(60) == status
        finally:
            child.kill()


def shifted(r, mu=0.0, w=1.0, error=1.0):
    return error * jnp.exp(-(((r - mu) / w) ** 2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pbh.Custom(shifted, mu=2.0), "'mu' is an argument of Custom itself"),
        (lambda: pbh.CustomK(shape=shifted, mu=0.4), "'mu' is an argument of CustomK itself"),
        (lambda: pbh.Custom(lambda r, fnl: fnl * r), "'fnl' is an argument"),
        (lambda: pbh.scan("threshold", pbh.Custom(shifted, w=1.0), sweep={"w": [0.5]}), "fluid"),
        (lambda: pbh.scan("mass", pbh.Custom(shifted, error=1.0), sweep={"error": [2]}), "result"),
    ],
)
def test_a_name_that_could_be_the_users_or_ours_is_refused(call, cause):
    with pytest.raises(pbh.InputError, match=cause):
        call()


def test_a_shared_name_is_allowed_where_its_meaning_is_clear():
    assert pbh.Custom(shifted, 2.0).mu == 2
    assert pbh.Custom(functools.partial(shifted, mu=0.1), mu=2.0).mu == 2


@pytest.mark.slow
def test_a_derivative_includes_the_share_of_the_time():
    def densities(p, q):
        run = pbh.evolve(pbh.Exponential(mu=p), save_at=[10 * q], t_end=12 * q)
        return jnp.stack([run.snapshots.rho[0, 0], run.final.rho[0], run.snapshots.t[0]])

    slopes = jax.jacrev(lambda p: densities(p, p))(0.9)
    differences = (densities(0.903, 0.903) - densities(0.897, 0.897)) / 0.006
    assert np.asarray(slopes) == pytest.approx(np.asarray(differences), rel=2e-3)
