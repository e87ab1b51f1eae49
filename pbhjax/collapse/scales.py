"""Profiles with peaks on scales far apart, which are evolved one scale at a time.

A scale has collapsed or dispersed long before one that is ten times larger enters the horizon. To
the smaller, the larger is just a tail. To the larger, the smaller is a little energy at its centre,
which a smooth cap holds as well. That is an approximation, so each scale says by how much it may be
off, as a change of the amplitude.

A profile is never split under `jit` and `vmap`, nor beside a `Matter`, whose fields have the whole
profile's units, nor by `evolve` with `save_at` or `t_end`. Its one run may then be unresolved.
"""

import dataclasses
from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import Scalar, Values
from pbhjax.physics.state import State
from pbhjax.profiles.part import Part
from pbhjax.profiles.survey import Fluctuation, situate
from pbhjax.solver.goals.readout import Horizons
from pbhjax.solver.inputs import Physics, at_amplitude, situated

# Peaks this many times apart are split. One run resolves nearer ones, in seconds.
_APART = 9.0
# Up to this ratio, one run can often resolve them too, though slowly.
_FURTHEST_WHOLE = 25.0
# Between them -r ζ′ must fall below this share of both, within this share of the outer radius.
_DIP, _WIDEST_CORE = 0.6, 0.33
# A core is at least this share of its scale's radius, since a narrower one needs a finer grid.
_NARROWEST_CORE = 0.07
# It spans so many radii of the peak inside if it can. A smaller cap may itself collapse.
_CORE_RADII = 5.0
# Relative changes of the amplitude that cover the cap: for each `Part.nonlinear_energy` over r_m³,
# and for a black hole inside it, for each squared ratio of the two scales' areal radii. The first
# is twice what single runs of scales 7 to 15 times apart show. The second is an estimate: the
# hole's share of the larger scale's horizon mass goes as that square.
_BY_ENERGY, _BY_HOLE = 35.0, 1.0


class Scale(NamedTuple):
    physics: Physics
    inner_peak: float = 0.0  # the outermost that is smoothed over, in the profile's unit

    def at(self, mu: Any) -> "Scale":
        return self._replace(physics=at_amplitude(self.physics, mu))

    def doubt(self, around_hole: bool) -> float:
        """The relative change of μ that covers the smoothing. The smaller scales may be a hole."""
        if not self.inner_peak:
            return 0.0
        of_energy, of_hole = _doubts(frozen(self.physics).solvable(), np.asarray(self.inner_peak))
        return float(of_energy + around_hole * of_hole)

    @property
    def is_near_the_smaller(self) -> bool:
        """Whether one run of the whole profile may still do better than the smoothing."""
        r_m = situated(frozen(self.physics).solvable())[0].survey.r_m
        return bool(r_m < _FURTHEST_WHOLE * self.inner_peak)


@quickly_compiled
def _doubts(physics: Physics, inner_peak: Scalar) -> tuple[Scalar, Scalar]:
    part: Any = physics.profile
    seen, _, w, *_ = situate(*physics)
    inner = inner_peak * jnp.exp(part.at_mu.zeta_jet(inner_peak[None], w)[0][0])
    ratio = inner / (seen.r_m * jnp.exp(seen.zeta))
    return _BY_ENERGY * part.nonlinear_energy(w) / seen.r_m**3, _BY_HOLE * ratio**2


@quickly_compiled
def _slopes(physics: Physics, w: Scalar, radii: Values) -> Values:
    return jnp.abs(radii * physics.profile.zeta_jet(radii, w)[1])


def _dip(physics: Physics, w: Scalar, inner: float, outer: float) -> float | None:
    """The radius at which two peaks can be parted, if there is one."""
    from scipy.ndimage import maximum_filter1d

    if outer < _APART * inner:
        return None
    radii = np.geomspace(inner, outer, 512)
    slopes = np.asarray(_slopes(physics, w, radii))
    # Waves pass through zero without being weak, so their envelope is what counts.
    envelope = maximum_filter1d(slopes, int(0.4 / np.log(radii[1] / radii[0])))
    lowest = np.argmin(np.where(radii < _WIDEST_CORE * outer, envelope, np.inf))
    return radii[lowest] if envelope[lowest] < _DIP * slopes[[0, -1]].min() else None


def split(
    physics: Physics, mode: Mode, whole: Fluctuation, surveyed: Physics | None = None
) -> list[Scale]:
    """The scales of a profile, from the innermost. Mostly there is one, which is the profile.

    `whole` describes the profile, or else the `surveyed` one, which has another amplitude.
    """
    if not mode.knows_values or physics.fluid.other_matter:
        return [Scale(physics)]
    seen, w = frozen((whole.survey, whole.w))
    peaks = np.asarray(seen.peaks) * np.asarray(seen.r_m)
    if not peaks[-1] >= _APART * peaks[0] or not seen.usable:
        return [Scale(physics)]
    solvable, scales, core, smoothed = frozen(surveyed or physics).solvable(), [], None, 0.0

    def add(edge: float) -> None:
        part = Part.of(physics.profile, core, np.asarray(edge))
        scales.append(Scale(physics._replace(profile=part), smoothed))

    for inner, outer in pairwise(peaks):
        if (dip := _dip(solvable, w, inner, outer)) is not None:
            add(dip)
            wanted = np.clip(_CORE_RADII * inner, _NARROWEST_CORE * outer, _WIDEST_CORE * outer)
            core, smoothed = np.asarray(max(dip, wanted)), float(inner)
    if not scales:
        return [Scale(physics)]
    add(np.finfo(float).max)
    return scales


class Units(NamedTuple):
    """Those of one scale, in those of the whole profile."""

    r: Scalar  # its r_m
    t: Scalar  # its t_H
    R: Scalar  # the Hubble radius then, and so its M_H too

    @staticmethod
    def of(own: Fluctuation, whole: Fluctuation) -> "Units":
        r = own.survey.r_m / whole.survey.r_m
        n = whole.law.crossing(jnp.log(r))
        return Units(r, whole.law.time(n), 1 / whole.law.hubble(n))

    def state(self, state: State) -> State:
        density = self.R**-2
        units = {"r": self.r, "t": self.t, "R": self.R, "B": self.R / self.r}
        units |= {"K": 1 / self.R, "acceleration": 1 / self.R}
        units |= {"rho": density, "pressure": density, "rho_background": density}
        return dataclasses.replace(state, **{k: getattr(state, k) * units[k] for k in units})

    def horizons(self, horizons: Horizons) -> Horizons:
        return horizons._replace(r=horizons.r * self.r, R=horizons.R * self.R)
