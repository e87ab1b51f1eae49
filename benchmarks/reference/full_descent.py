"""An abundance in which the full descent finds every profile and every window.

The default method starts from a guessed window, and corrects it once or twice by differences. Here
each sample starts from a Gaussian profile, descends in a basis of its own until it stops turning,
and takes its window from the tangent of the collapse. The guess only says which scale a profile
belongs to, and fills in the window where P has no power. The formula of the count is the same.
"""

from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pbhjax as pbh
from pbhjax.population.count import window_basis
from pbhjax.population.count.field import Field
from pbhjax.population.descent import descent, optima
from pbhjax.population.descent.basis import Basis
from pbhjax.population.descent.pins import Planes
from pbhjax.population.model import tangent
from pbhjax.population.model.family import Sample
from pbhjax.population.model.simulations import Simulations

_THRESHOLD_TOL = 1e-4


class _Lean(NamedTuple):
    """Holds a profile to one scale, by the one linear condition `row` @ a = 0."""

    row: np.ndarray

    def planes(self, basis: Basis, a: np.ndarray) -> Planes:
        return Planes(self.row[None], np.zeros(1), 1)


def _overlaps(field: Field, basis: Basis, x: float) -> np.ndarray:
    """The inner product of each of the descent's functions with each of the windows' at x."""
    functions = window_basis.functions(np.asarray(field.log_k) + x)
    return basis.values.T @ (np.sqrt(np.asarray(field.weights))[:, None] * functions)


def _descended(runs: Simulations, field: Field, start: tangent.Start, tol: float) -> Sample:
    """In place of `tangent.find`."""
    origin, at = float(field.log_mean_k), tangent._Scale(field, start.x, start.windows)
    basis = optima.basis_at(runs, start.x - origin)
    normal, turning = at.frame(at.window)
    turning /= np.sqrt(at.dot(turning, turning))
    tilt = np.clip(start.tilt, -tangent._LARGEST_TILT, tangent._LARGEST_TILT)
    lean: Any = _Lean(_overlaps(field, basis, start.x) @ (turning - tilt * normal))
    gaussian = optima.starts(runs, basis, start.x - origin)[0]
    end = descent.descend(runs, basis, gaussian, 4 * tol, lean)
    best = optima.finished(runs, basis, end, 4 * tol)

    point, search = descent.on_boundary(runs, basis, end.a, _THRESHOLD_TOL)
    slopes = descent.normal(runs, basis, point, search, range(len(point)))
    shape = best.shape.dilated(origin)
    offset = tangent.Response.of(field, shape, best.mu_c.value, at.x).peak(start.windows, at.x)[0]
    at = tangent._Scale(field, at.x + offset * (abs(offset) > tangent._ASTRAY), start.windows)

    overlaps, (directions, trust) = _overlaps(field, basis, at.x), at.directions()
    through = at.window / (point @ overlaps @ at.window)
    change = directions @ (slopes @ overlaps) / (slopes @ point) - at.dot(directions, through)
    window, offsets = at.window_to_keep(
        through + (trust * change) @ directions, through, start.alone
    )
    sample = Sample(at.x, shape, *best.mu_c[:3], window=window, window_error=best.error)
    return sample._replace(allowed_offsets=offsets)


def abundance(spectrum: pbh.Spectrum, fluid: Any = None, **options: Any) -> pbh.Abundance:
    with mock.patch.object(tangent, "find", _descended):
        return pbh.abundance(spectrum, fluid, **options)
