import jax.numpy as jnp
import numpy as np
import pytest

from pbhjax.numerics import series
from pbhjax.numerics.domains import Domains


def grid(count, length=2.0, offset=1e12):
    domains = Domains.build(8, jnp.array(count), jnp.array(True))
    return domains, *domains.nodes(jnp.arange(9) * length / count, jnp.array(offset))


@pytest.mark.parametrize("degree", [2, 3, 8, 9])
def test_polynomials_are_exact(degree):
    domains, s, stretch = grid(3)
    odd = degree % 2 == 1
    slope, area = (
        domains.derivative(s**degree, stretch, odd),
        domains.integral(s**degree, stretch, odd),
    )
    np.testing.assert_allclose(slope[:3], degree * s[:3] ** (degree - 1), atol=1e-8)
    np.testing.assert_allclose(area[:3], s[:3] ** (degree + 1) / (degree + 1), atol=1e-9)


def test_convergence_is_spectral():
    errors = []
    for count in 2, 4, 8:
        domains, s, stretch = grid(count, offset=3.0)
        error = domains.derivative(jnp.cos(6 * s), stretch) + 6 * jnp.sin(6 * s)
        errors.append(np.abs(error[:count]).max())
    assert errors[0] / errors[1] > 2**9 and errors[1] / errors[2] > 2**9


def test_joins_leave_no_growing_wave():
    domains, s, stretch = grid(8)
    basis = jnp.eye(96).reshape(96, 8, 12)
    curvature = domains.derivative(domains.derivative(basis, stretch), stretch, odd=True)
    # Shared nodes are one unknown, and the outer end is held at zero.
    unknown = (np.arange(8)[:, None] * 11 + np.arange(12)).ravel()
    spread = np.eye(89)[unknown][:, :-1]
    eigenvalues = np.linalg.eigvals(np.linalg.pinv(spread) @ curvature.reshape(96, 96).T @ spread)
    assert np.abs(np.sqrt(eigenvalues.astype(complex)).real).max() < 1e-4


def test_roots_lie_between_the_nodes():
    domains, s, _ = grid(8)
    xi, found = series.roots(domains, s**2 - 1.7, rising=True)
    assert series.evaluate(series.expand(s**2), xi)[found] == pytest.approx([1.7], abs=1e-10)
