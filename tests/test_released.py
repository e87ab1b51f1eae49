"""Programs written against any release keep working.

`data/interface_N.json` lists the names, arguments, members, flags and JSON keys of the release that
wrote files of format N, and never changes. `tools/record_interface.py` writes one.
"""

import dataclasses
import functools
import inspect
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from matplotlib import pyplot

import pbhjax as pbh
from benchmarks.reference.values import crossover
from pbhjax.collapse import tolerance
from tests.paths import DATA

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(DATA.glob("interface_*"))}
RELEASED = RELEASES["interface_1"]
# Equinox shows these on the classes, but they hold private types.
INTERNAL = {"curves", "epochs"}
R = np.linspace(0, 5, 120)
TASK_OF = {"find_threshold": "threshold", "evolve": "evolve", "final_mass": "mass"}
TASK_OF |= {"critical_scaling": "scaling", "critical_exponent": "exponent"}
TASK_OF |= {"likeliest_profile": "likeliest", "amplitude_limit": "limit"}


def each(section):
    """Every entry of that section, in every release."""
    entries = [
        pytest.param(name, was, id=f"{release}-{name}")
        for release, sections in RELEASES.items()
        for name, was in sections.get(section, {}).items()
    ]
    return pytest.mark.parametrize(("name", "was"), entries)


def assert_compatible(function, arguments):
    now = {k: v for k, v in inspect.signature(function).parameters.items() if k != "self"}
    for position, (name, kind, *default) in enumerate(arguments):
        assert now[name].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == name
        value = now[name].default
        if name == "tol" and value is None and default != ["None"]:  # it still aims for that one
            value = tolerance.usual(TASK_OF.get(function.__name__, function.__name__))
        assert default in ([], ["tuple"], [repr(value)])
    for name in set(now) - {argument[0] for argument in arguments}:
        assert now[name].default is not inspect.Parameter.empty


@each("names")
def test_names_arguments_and_members(name, was):
    thing = functools.reduce(getattr, name.split("."), pbh)
    if "arguments" in was:
        assert_compatible(thing.__init__ if inspect.isclass(thing) else thing, was["arguments"])
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    assert set(was.get("members", ())) - INTERNAL <= {*dir(thing), *(f.name for f in fields)}
    for method, arguments in was.get("methods", {}).items():
        assert_compatible(getattr(thing, method), arguments)


@each("flags")
def test_flags(name, was, command, capsys):
    with pytest.raises(SystemExit):
        command(f"{name} --help")
    assert set(was) <= set(capsys.readouterr().out.replace(",", " ").split())


@functools.cache
def summary_of(sample):
    result = pbh.load(DATA / sample)
    return result.rows[0] if isinstance(result, pbh.Scan) else result.summary()


@each("summaries")
def test_a_stored_result_has_the_same_keys_and_numbers(name, was):
    now = summary_of(name)
    assert [key for key in now if key in was] == list(was)
    for key, value in was.items():
        assert now[key] == (pytest.approx(value, rel=1e-12) if type(value) is float else value)


def assert_whole(result):
    name = type(result).__name__
    assert set(RELEASED["keys"][name.lower()]) <= set(result.summary())
    for member in RELEASED["names"][name]["members"]:
        getattr(result, member)


@pytest.mark.slow
def test_a_program_in_python(tmp_path):
    said, T = [], crossover(80)
    settings = pbh.Settings(
        192, step=0.018, start=8e-4, radius=10, viscosity=0.012, constraint_limit=0.02
    )
    common = {"settings": settings, "throw": True, "progress": said.append}
    np.savetxt(tmp_path / "z.dat", np.c_[R, R, np.exp(-(R**2))])
    np.savetxt(tmp_path / "g.dat", T.T)
    gaussians = [
        pbh.Exponential(mu=1.0, beta=1.0, fnl=0.0, log_ng=0.0),
        pbh.Polynomial(mu=1.0, p=1e8),
        pbh.Custom(lambda r, r_m: jnp.exp(-((r / r_m) ** 2)), mu=1.0, r_m=2.0),
        pbh.Tabulated(r=R, zeta=np.exp(-(R**2)), mu=1.0),
        pbh.read_profile(tmp_path / "z.dat", columns=[1, 3], mu=1.0),
        pbh.Spectrum(lambda k: k**3, k_min=1e-3, k_max=30, window="gaussian", window_radius=1.0),
    ]
    for profile in gaussians:
        zeta = pbh.curvature(profile.replace(mu=2.0), r=1.0, fluid=pbh.ConstantW(w=0.2))
        assert zeta == pytest.approx(2 / np.e, rel=1e-5) and profile.parameters["mu"] == 1
    fluid = pbh.read_thermal(tmp_path / "g.dat", horizon_mass=0.3, columns="1,2,3", unit="GeV")
    assert np.array_equal([fluid.T, fluid.g_rho, fluid.g_s], T)
    assert len(pbh.StandardModel(horizon_mass=1.0).T) == 16

    found = pbh.find_threshold(
        gaussians[0], None, tol=1e-4, kind="A", method="bisect", guess=0.8, width=1, **common
    )
    run = pbh.evolve(gaussians[0], save_at=[1.0, 5.0], t_end=20.0, tol=1e-3, **common)
    hole = pbh.final_mass(gaussians[0], tol=1e-3, t_end=1e5, **common)
    fit = pbh.critical_scaling(gaussians[0], distances=[0.02, 0.04, 0.08], local=False, **common)
    power = pbh.critical_exponent(None, profile=gaussians[0], tol=2e-3, **common)
    values = found.mu_c, run.t_form, hole.mass, hole.mass_at(1e3), power.gamma
    assert values == pytest.approx((0.79583, 15.97035, 3.9652, 3.88445, 0.3558), rel=1e-3) and said
    assert isinstance(run.snapshots[0], pbh.State) and run.snapshots.t == pytest.approx([1, 5])
    for result in found, run, hole, fit, power:
        assert_whole(result)
        pbh.save(tmp_path / "a.h5", result, force=True)
        assert pbh.load(tmp_path / "a.h5").summary() == result.summary()

    # A user's parameter may have the name of a later result.
    table = pbh.scan("threshold", gaussians[2], sweep={"r_m": [1.0, 2.0]}, tol=1e-3, batch=1)
    assert list(table["r_m"]) == [1, 2] and table["mu_c"] == pytest.approx(0.7958, abs=1e-3)
    table.to_csv(tmp_path / "a.csv", force=False)
    assert (tmp_path / "a.csv").read_text().startswith("r_m,status,mu_c,error,delta_c,")
    best = pbh.optimize_shape(
        lambda p: (p["a"] - 1) ** 2, {"a": 0}, {"a": (0, 2)}, optimizer=optax.sgd(0.1), tol=1e-4
    )
    assert best.converged and best.loss < 1e-6
    for shown in found, run, hole, fit, table, best:
        assert all(ax.has_data() for ax in pbh.plot.result(shown).flat)
    pyplot.close("all")
    with pytest.raises(pbh.UnresolvedError) as failure:
        pbh.evolve(gaussians[0], settings=pbh.Settings(max_steps=8, initial_k="exact"))
    assert failure.value.result.status == pbh.Status.STEP_LIMIT == 3
    assert jax.tree.leaves(found)


@pytest.mark.slow
def test_a_program_in_the_shell(command):
    def run(line):
        status, out, _ = command(line + " --json")
        assert status == 0
        return json.loads(out)

    k = np.geomspace(1e-2, 10, 200)
    np.savetxt("k.dat", np.c_[k, k**3])
    np.savetxt("g.dat", crossover(200).T * [1e3, 1, 1])
    found = run(
        "threshold --profile spectrum --file k.dat --columns 1,2 --window gaussian --tol 1e-4 "
        "--window-radius 1 --k-min 0.01 --k-max 10 --fnl 0 --log-ng 0 --kind A --method secant "
        "--guess 0.8 --eos g.dat --eos-columns 1,2,3 --temperature-unit MeV --horizon-mass 0.3"
    )
    assert set(RELEASED["keys"]["threshold"]) <= set(found)
    assert found["mu_c"] == pytest.approx(0.788351, abs=1e-4)
    hole = run("mass --beta 1 --mu 1 --w 1/3 --t-end 1e5 --points 384 --grad --out a.h5 --force")
    assert {*RELEASED["keys"]["mass"], "gradient"} <= set(hole)
    assert hole["dmass_dmu"] == hole["gradient"]["mu"] == pytest.approx(10.59, rel=3e-3)
    evolved = run("evolve --profile k-exponential --q 1 --mu 0.6 --save-at 1,2")
    assert set(RELEASED["keys"]["evolution"]) <= set(evolved) and evolved["outcome"] == "collapse"
    Path("a.toml").write_text('task = "threshold"\n[sweep]\nw = ["1/3"]')
    table = run(
        "scan a.toml --profile polynomial --p 1 --tol 1e-3 --batch 1 --out b.h5 --csv b.csv"
    )
    assert table["computed"] == 1 and table["rows"][0]["mu_c"] == pytest.approx(1.0148, abs=1e-3)
    assert command("plot a.h5 --out a.png")[0] == 0
