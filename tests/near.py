import numpy as np
import pytest


def near(expected, **tolerance):
    """`pytest.approx` for JAX arrays too, with no absolute tolerance unless one is given."""
    return pytest.approx(np.asarray(expected).tolist(), **{"rel": 0, "abs": 0} | tolerance)
