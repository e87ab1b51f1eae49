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
    assert run.outcome == "collapse" and run.constraint < 1e-4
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

    class FarOut(Waves):
        def initial(self, at):
            return {"phi": jnp.exp(-(((at.r - 30) / 5) ** 2)), "pi": 0.0}

    causes = {Forgetful: "count, dye", Everywhere: "vanish", Clashing: "in use", FarOut: "7 r_m"}
    for kind, cause in causes.items():
        with pytest.raises(pbh.InputError, match=cause):
            pbh.evolve(pbh.Exponential(), kind())


@pytest.mark.slow
def test_the_step_follows_a_fast_oscillation_in_the_epoch_that_a_spectrum_sets():
    class Spinning(pbh.Matter):
        fields = {"x": pbh.MatterField(), "y": pbh.MatterField()}

        def initial(self, at):
            return {"x": 1.0, "y": 0.0}

        def rates(self, values, at, lapse):
            return {"x": 2e3 * values["y"], "y": -0.2 * values["x"]}

    spectrum = pbh.LogNormal(k_peak=2e6, sigma=0.3).replace(mu=0.9)
    run = pbh.evolve(spectrum, Spinning(fluid=pbh.StandardModel()))
    x, y = run.final.matter["x"], run.final.matter["y"]
    assert np.abs(x**2 + 1e4 * y**2 - 1).max() < 2e-3 and 0.1 < run.horizon_mass < 30
