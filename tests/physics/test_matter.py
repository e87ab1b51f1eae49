"""Matter fields from outside the package, each in one class, with public names only."""

import jax.numpy as jnp
import numpy as np
import pytest

import pbhjax as pbh
from tests.near import near


class Tracer(pbh.Matter):
    """Particles that move with the fluid: their number in a comoving volume, and a dye."""

    fields = {"count": pbh.MatterField(), "dye": pbh.MatterField()}

    def initial(self, at):
        return {"count": 1.0, "dye": jnp.exp(-(at.r**2))}

    def rates(self, values, at, lapse):
        return {"count": 3 * values["count"] * (1 - lapse.A * (1 + at.k)), "dye": 0.0}


class Waves(pbh.Matter):
    """A massless scalar φ that gravitates, and pi = (dφ/dτ)/H."""

    height: float = 0.5
    fields = {"phi": pbh.MatterField(), "pi": pbh.MatterField(grows=True)}

    def initial(self, at):
        return {"phi": self.height * jnp.exp(-(at.r**2)), "pi": 0.0}

    def rates(self, values, at, lapse):
        slope = at.slope(values["phi"])
        spreading = at.slope(slope, odd=True) + slope * (2 * at.Gamma / at.R + lapse.slope)
        friction = 3 * lapse.A * (1 + at.k) - 1.5 * (1 + at.w)
        return {
            "phi": lapse.A * values["pi"],
            "pi": lapse.A * at.epsilon**2 * spreading - friction * values["pi"],
        }

    def stress(self, values, at):
        pi, gradient = values["pi"], at.epsilon * at.slope(values["phi"])
        rho = (pi**2 + gradient**2) / 2
        return pbh.Stress(rho, -pi * gradient, rho, rho - gradient**2)

    def fastest_speed(self, values, at):
        return 1.0


def test_a_tracer_follows_the_fluid_and_changes_nothing():
    run = pbh.evolve(pbh.Exponential(mu=1.0), Tracer())
    assert run.t_form == near(15.97035, rel=1e-4)
    # In radiation, a conserved number goes as ρ^(3/4).
    final = run.final
    expected = (final.rho / final.rho_background) ** 0.75
    assert np.asarray(final.matter["count"]) == near(expected, rel=1e-3)
    assert np.asarray(final.matter["dye"]) == near(np.exp(-(final.r**2)), abs=1e-4)
    assert pbh.plot.fields(run, "dye").get_ylabel() == "dye"


@pytest.mark.slow
def test_a_field_that_gravitates_keeps_the_constraints_unless_its_flux_is_left_out():
    class WithoutFlux(Waves):
        def stress(self, values, at):
            return super().stress(values, at)._replace(flux=None)

    run = pbh.evolve(pbh.Exponential(mu=1.0), Waves())
    assert run.outcome == "collapsed" and run.constraint < 1e-4
    assert abs(run.t_form / 15.97035 - 1) > 0.01 and np.abs(run.final.flux).max() > 0
    wrong = pbh.evolve(pbh.Exponential(mu=1.0), WithoutFlux(), settings=pbh.Settings(), throw=False)
    assert wrong.status != pbh.Status.OK


def test_a_faulty_class_is_refused_before_it_runs():
    class Forgetful(Tracer):
        def rates(self, values, at, lapse):
            return {"count": 0.0}

    class Everywhere(Tracer):
        def stress(self, values, at):
            return pbh.Stress(rho=values["count"])

    class Clashing(Tracer):
        fields = {"rho": pbh.MatterField()}

    for kind, cause in (Forgetful, "count, dye"), (Everywhere, "vanish"), (Clashing, "in use"):
        with pytest.raises(pbh.InputError, match=cause):
            pbh.evolve(pbh.Exponential(), kind())
