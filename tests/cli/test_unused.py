"""An argument, flag or key that has no effect says so."""

import pytest

import pbhjax as pbh
from pbhjax import pools
from pbhjax._jax.tracing import Mode
from pbhjax.cli import config as configs
from pbhjax.cli.unused import warn_of_unused
from pbhjax.collapse.driver import Driver
from tests.paths import ROOT

LAW = pbh.ScalingLaw(0.28, 10.0, 0.36)
FITTED = {"method": "compaction", "smoothing": "gaussian"}


@pytest.mark.parametrize(
    "task, text, said",
    [
        ("limit", "f_pbh = 1e-3", "does not use the config's f_pbh"),
        ("mass", "radius = 20", r"belongs in \[settings\]"),
        ("mass", 'task = "threshold"', "read for mass"),
        ("threshold", "[profile]\nmu = 0.5", "varies mu itself"),
        ("mass", "[profile]\namplitude = 0.5", "amplitude of P"),
        ("limit", "[profile]\nk_peak = 1e6", "does not use k_peak"),
        ("mass", "[fluid]\nw = 0.2\n[sweep]\nw = [0.1]", r"value in \[fluid\]"),
    ],
)
def test_a_configs_key(task, text, said, tmp_path):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.warns(UserWarning, match=said):
        warn_of_unused(
            task, configs.OPTIONS[task], configs.overridden(configs.read_config(path), {}), {}
        )


@pytest.mark.filterwarnings("error")
def test_the_shipped_configs_have_no_such_key():
    for path in (ROOT / "configs").glob("*.toml"):
        config = configs.overridden(configs.read_config(path), {})
        task = config.get("task", "evolve")
        assert warn_of_unused(task, configs.OPTIONS[task], config, {}) is None


def test_keys_that_a_flag_displaces():
    with pytest.warns(UserWarning, match="without the config's fnl"):
        configs.overridden({"profile": {"fnl": 1}}, {"profile": {"kind": "k-exponential"}})


@pytest.mark.parametrize(
    "task, options, said",
    [
        ("mass", {}, "amplitude of P"),
        ("abundance", {"f_pbh": 1}, "replaces the scanned amplitude"),
        ("abundance", {"batch": 8}, "one by one"),
        ("abundance", {"retry": True}, "resumes no file"),
    ],
)
def test_a_scans_option(task, options, said, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(pools, "pool", stop)
    with pytest.warns(UserWarning, match=said), pytest.raises(KeyboardInterrupt):
        pbh.scan(task, pbh.LogNormal(), sweep={"amplitude": [1e-3]}, **options)


def test_the_arguments_of_calls():
    with pytest.warns(UserWarning, match="omega_dm_h2 is not used"):
        pbh.Cosmology(omega_dm_h2=0.1, k_eq=0.01, M_eq=2.8e17, omega_dm=0.26)
    with pytest.warns(UserWarning, match="uses no settings"):
        pbh.abundance(pbh.LogNormal(), law=LAW, settings=pbh.Settings(), **FITTED)
    with pytest.warns(UserWarning, match="before the run starts"):
        pbh.evolve(pbh.Exponential(), save_at=[1e-9])
    with pytest.warns(UserWarning, match="not reported under jit"):
        Driver(None, Mode.TRACED, print)
