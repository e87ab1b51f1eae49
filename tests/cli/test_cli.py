import json
from pathlib import Path

import pytest

import pbhjax as pbh
from pbhjax.cli.config import read_config
from tests.paths import ROOT

CONFIGS = ROOT / "configs"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("threshold --beta 0.5", "singular"),
        ("threshold --w 1.5", "(0, 1]"),
        ("threshold --w 1/0", "must be a number"),
        ("evolve --mu nan", "finite"),
        ("threshold --tol -1e-3", "positive"),
        ("threshold typo.toml", "did you mean 'beta'"),
        ("threshold missing.toml", "no such file"),
        ("evolve --out typo.toml", "already exists"),
        ("evolve --out nowhere/run.h5", "does not exist"),
        ("evolve --profile sinc --beta 2", "has no beta"),
        ("evolve --points 9000", "8,192"),
        ("mass --eos standard-model", "--horizon-mass"),
        ("mass --eos standard-model --horizon-mass 1e12", "which the table covers"),
        ("threshold --profile k-exponential --kind B", "no throat"),
        ("threshold --bta 2", "unrecognized"),
        ("scan huge.toml --out a.h5", "1,000,000"),
        ("plot typo.toml --out a.png", "not a readable"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(command, line, cause):
    Path("typo.toml").write_text("[profile]\nbeat = 2")
    axis = "{start = 1, stop = 2, num = 2000}"
    Path("huge.toml").write_text(f'task = "mass"\n[sweep]\nmu = {axis}\nbeta = {axis}')
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "label"), [("type_ii_a", "A"), ("type_ii_b", "B"), ("type_ii_no_hole", None)]
)
def test_the_papers_configs(command, name, label):
    Path("case.toml").write_text((CONFIGS / f"{name}.toml").read_text())
    status, out, err = command("evolve case.toml --json --out run.h5")
    assert (status, err, json.loads(out)["pbh_type"]) == (0, "", label)
    assert pbh.load("run.h5").summary() == json.loads(out)
    assert command("plot run.h5 --out run.png")[0] == 0
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "path",
    sorted(set(CONFIGS.iterdir()) - {*CONFIGS.glob("type_*"), CONFIGS / "emulator.toml"}),
    ids=lambda path: path.stem,
)
def test_scan_configs_are_valid(path):
    config = read_config(path)
    assert config["task"] in ("threshold", "mass") and config["sweep"]


@pytest.mark.slow
def test_flags_override_the_file_and_gradients_are_named(command):
    Path("a.toml").write_text("tol = 1e-4\n[profile]\nbeta = 3")
    status, out, _ = command("threshold a.toml --beta 2 --w 1/3 --grad --json")
    result = json.loads(out)
    assert status == 0 and result["mu_c"] == pytest.approx(0.5843013, abs=1e-4)
    assert list(result["gradient"]) == ["beta", "w"]
    assert result["gradient"]["beta"] == pytest.approx(-0.1042, rel=5e-3)


def test_a_closed_pipe_does_not_cost_the_file(command, monkeypatch):
    def closed(_):
        raise BrokenPipeError

    monkeypatch.setattr("sys.stdout.write", closed)
    assert command("threshold --tol 1e-3 --out found.h5")[0] == 1
    assert pbh.load("found.h5").mu_c == pytest.approx(0.79583, abs=1e-3)


def test_unresolved_is_status_3(command):
    status, out, err = command("evolve --t-end 1 --json")
    assert status == 3 and json.loads(out)["t_form"] is None and "t_end" in err
