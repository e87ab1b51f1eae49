"""The three search methods, the cost of a gradient, and shape optimisation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks import timing


def rippled(r: Any, c: Any) -> Any:
    return jnp.exp(-(r**2)) * (1 + jnp.sum(c * (r**2 / (1 + r**2)) ** np.arange(1, 11)))


def two_powers(r: Any, p: Any, share: Any) -> Any:
    return (1 + r**2 / p) ** -p * (1 - share) + share * jnp.exp(-(r**4))


def methods() -> None:
    for beta in 1, 2, 3, 4:
        for method in "secant", "newton", "bisect":

            def search(beta: int = beta, method: Any = method) -> Any:
                return pbh.find_threshold(
                    pbh.Exponential(beta=beta), tol=1e-6, method=method, throw=False
                )

            found = search()
            flags = f"--beta {beta} --tol 1e-6 --method {method}".split()
            print(
                f"β={beta} {method}: {found.mu_c:.7f},",
                f"{found.evolutions} evolutions, {timing.compiled(search, 3):.1f} s compiled,",
                f"{timing.process('threshold', *flags)[0]:.0f} s as a process with nothing cached",
            )


def cost() -> None:
    def threshold(c: Any) -> Any:
        return pbh.find_threshold(pbh.Custom(rippled, c=c)).mu_c

    def seconds(function: Any) -> float:
        return timing.once(lambda: function(np.full(10, 0.01)))

    # Pairs cancel the drift in a machine's speed. The first one compiles.
    extra = [seconds(jax.grad(threshold)) / seconds(threshold) - 1 for _ in range(16)][1:]
    print(f"the gradient for 10 parameters costs {np.median(extra):.2f} searches")


def optimisation() -> None:
    def off_type_ii(parameters: Any) -> Any:
        return (pbh.find_threshold(pbh.Exponential(**parameters), tol=1e-4).c_linear - 4 / 3) ** 2

    print(pbh.optimize_shape(off_type_ii, {"beta": 2.4}, {"beta": (2.0, 3.0)}, tol=4e-3))

    def delta_c(parameters: Any) -> Any:
        return pbh.find_threshold(pbh.Custom(two_powers, **parameters), tol=1e-4).delta_c

    print(
        pbh.optimize_shape(
            delta_c, {"p": 2.0, "share": 0.2}, {"p": (0.5, 4.0), "share": (0.0, 0.5)}
        )
    )


if __name__ == "__main__":
    for part in methods, cost, optimisation:
        part()
