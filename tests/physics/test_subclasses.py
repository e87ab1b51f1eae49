"""A profile and a fluid of a user's own classes."""

import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from pbhjax._jax.compile import compilations
from pbhjax.io import inputs
from pbhjax.population.model import store


class Lorentzian(pbh.Shaped):
    tail: float = 1.0

    def shape(self, r):
        return (1 + r**2) ** -self.tail


class BySoundSpeed(pbh.Fluid):
    speed: float

    def law(self, horizon_mass=None):
        return pbh.ConstantW(self.speed**2)


def test_a_shape_is_a_profile_with_its_fields_as_parameters():
    own, r = Lorentzian(mu=0.8, fnl=0.5).replace(tail=2.0), np.linspace(0, 3, 7)
    assert own.parameters == {"mu": 0.8, "fnl": 0.5, "log_ng": 0, "tail": 2}
    assert pbh.curvature(own, r) == pytest.approx(pbh.curvature(pbh.Polynomial(0.8, 2, fnl=0.5), r))


def test_a_law_is_a_fluid_with_its_fields_as_parameters():
    def zeta(fluid):
        return pbh.curvature(pbh.KExponential(), 0.5, fluid)

    assert BySoundSpeed(0.4).replace(speed=0.5).parameters == {"speed": 0.5}
    assert zeta(BySoundSpeed(0.5)) == pytest.approx(zeta(pbh.ConstantW(0.25)))


def test_what_would_go_wrong_silently_is_refused():
    class Ignored(pbh.Exponential):
        def shape(self, r):
            return 1 / (1 + r**2)

    with pytest.raises(TypeError, match="Shaped itself"):
        Ignored()
    with pytest.raises(pbh.InputError, match="tail must be a real number"):
        Lorentzian(mu=1.0, tail="long")
    with pytest.raises(pbh.InputError, match="not both"):
        Lorentzian(mu=1.0, fnl=1.0, non_gaussianity=pbh.Curvaton(0.5))
    for own in (Lorentzian(1.0), pbh.ConstantW()), (pbh.Sinc(), BySoundSpeed(0.5)):
        with pytest.raises(pbh.InputError, match="class of your own"):
            inputs.describe(*own, None)


def test_an_edited_class_or_global_reaches_no_stale_program_or_simulation():
    steepness = {"value": 2.0}

    class Edited(pbh.Shaped):
        def shape(self, r):
            return (1 + r**2) ** -steepness["value"]

    def at_peak():
        return float(pbh.curvature(Edited(mu=1.0), 1.0))

    assert at_peak() == pytest.approx(1.5**-2) and store.SHARED.recall("edited", lambda: 1) == 1
    before = compilations()
    assert at_peak() and compilations() == before and store.SHARED.recall("edited", lambda: 2) == 1
    steepness["value"] = 3.0
    assert at_peak() == pytest.approx((4 / 3) ** -3)
    assert store.SHARED.recall("edited", lambda: 3) == 3
    Edited.shape = lambda self, r: jnp.exp(-(r**2))
    assert at_peak() == pytest.approx(1 / np.e)
