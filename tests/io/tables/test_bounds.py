"""Bounds as public tables give them, and the lowest branch of their curves."""

import dataclasses
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import pbhjax as pbh
from pbhjax.physics.bounds import distinct_names
from tests.paths import DATA

M, F = np.array([1.0, 8.0, 50.0]), np.array([0.5, 0.01, 0.1])
GRAMS, EARTHS = 1.98841e33, 332946.05  # in a solar mass
SAMPLE = DATA / "format_2" / "abundance.h5"


@pytest.fixture
def read(tmp_path):
    def read(header, *columns, **options):
        path = tmp_path / "bound.txt"
        if columns:
            np.savetxt(path, np.column_stack(columns), header=header, encoding="utf-8")
        else:
            path.write_text(header)
        return pbh.read_bound(path, **options)

    return read


def assert_clean(bound):
    np.testing.assert_allclose([bound.masses, bound.f_max], [M, F], rtol=1e-6)


@pytest.mark.parametrize(
    "header",
    [
        "3-sigma limit, made up for this test",
        "Red curve (beta = 2, 95%) of a log-log plot, from 10^15 g",
        "Fig. 4",
        "From Fig. 3 (g) of a paper",
    ],
)
def test_prose_that_names_nothing_leaves_the_usual_reading_which_is_said(read, header):
    with pytest.warns(pbh.InputWarning, match="--bound-unit Msun") as said:
        assert_clean(read(header, M, F))
    assert len(said) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "masses", "fractions"),
    [
        ("Columns: M (in solar mass), fPBH", M, F),
        ("Columns: PBH mass [Msun], PBH fraction f_PBH (95% CL)", M, F),
        ("M [M☉]  f_max(M)", M, F),
        (r"$M_\mathrm{PBH}/M_\odot$ $\Omega_\mathrm{PBH}/\Omega_\mathrm{DM}$", M, F),
        ("M in solar masses f", M, F),
        ("M/g f", M * GRAMS, F),
        ("mass_kg fpbh_lim", M * GRAMS / 1e3, F),
        ("M f\ng %", M * GRAMS, F * 100),
        ("log10(M/g) log10(f)", np.log10(M * GRAMS), np.log10(F)),
        ("log10(M) [g], lg f", np.log10(M * GRAMS), np.log10(F)),
        ("M/M_earth f[%]", M * EARTHS, F * 100),
        ("M [M⊕], f [%] (95% CL)", M * EARTHS, F * 100),
        ("M [10¹⁵ g], f in percent", M * GRAMS / 1e15, F * 100),
        ("M/(1e15 g) 100*f", M * GRAMS / 1e15, F * 100),
        ("f_PBH/1e-3 M", F * 1e3, M),
    ],
)
def test_usual_headers(read, header, masses, fractions):
    assert_clean(read(header, masses, fractions))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("M[Msun] beta", "share of the density at formation"),
        ("M β'(M)", "share of the density at formation"),
        ("M Omega_PBH", "critical density"),
        ("Upper limits on Omega_PBH, made up", "convert the column to f_PBH"),
        ("M/M_H f", "unknown mass unit; give --bound-unit"),
        ("M[mMsun] f", "unknown mass unit"),
        ("M 1-f", "formula"),
        ("M -log10(f)", "formula"),
        ("M f [x100]", "two ways"),
        ("All masses are given in kg", "mentions the unit kg.*--bound-unit"),
        ("Masses are in units of the Planck mass", "no known unit"),
        ("f is given in per cent\nM f", "gives a scale"),
        ("f M f_err", "does not name each column once"),
    ],
)
def test_doubt_is_refused_with_the_way_out(read, header, cause):
    with pytest.raises(pbh.InputError, match=cause):
        read(header, M, F)


def test_the_user_settles_units_scales_and_columns(read):
    with pytest.warns(match="'Muns' as a misspelling"):
        assert_clean(read("Columns: mass [Muns], f_PBH", M, F))
    for masses in M * GRAMS, [1e5, 1e15, 1e30]:
        with pytest.raises(pbh.InputError, match="look like grams.*--bound-unit g"):
            read("M f", masses, F)
    assert_clean(read("All masses are given in grams", M * GRAMS, F, unit="grams"))
    assert_clean(read("M f [x100]", M, F * 100, columns="M=1,f[%]=2"))
    assert read("M[Msun] f", 1e13 * M, F).masses[0] == 1e13
    header = "M [Msun], f_PBH (halo A), f_PBH (halo B)"
    with pytest.raises(pbh.InputError, match="halo B.*--bound-columns"):
        read(header, M, F / 2, F)
    assert_clean(read(header, M, F / 2, F, columns="1,3"))
    with pytest.raises(pbh.InputError, match="line 3: f is nan"):
        read("M f", M, [1, np.nan, 1])


def test_flags_give_the_unit_and_the_columns(command, monkeypatch):
    def abundance(*_, bounds, **__):
        assert_clean(*bounds)
        return pbh.load(SAMPLE)

    monkeypatch.setattr("pbhjax.scans.abundance_options.abundance", abundance)
    np.savetxt("a.txt", np.c_[M * GRAMS, F / 2, F])
    Path("a.toml").write_text('bounds = "a.txt"\nbound_unit = "g"\nbound_columns = [1, 3]')
    line = "abundance --profile log-normal"
    assert command(f"{line} --bounds a.txt --bound-unit g --bound-columns 1,3")[0] == 0
    assert command(f"{line} a.toml")[0] == 0
    status, _, err = command(f"{line} --bound-unit g")
    assert status == 2 and "--bounds" in err


@pytest.mark.parametrize("gap", ["\n", "\n\n", "# the second curve\n"])
def test_curves_are_not_joined_across_a_gap(read, gap):
    with pytest.warns(match="starts another curve"):
        apart = read(f"1e-18 1e-8\n1e-16 1e-4\n{gap}1e-10 1e-2\n1e-6 1e-2")
    assert apart.at([1e-17, 1e-13, 1e-8]) == pytest.approx([1e-6, np.inf, 1e-2])
    # A line from the end of the first back to the start of the second would lie below both.
    with pytest.warns(match="starts another curve"):
        crossed = read(f"1 1\n2 1\n4 1e-4\n{gap}1 1e-4\n2 1\n4 1")
    assert crossed.at([2.0]) == pytest.approx([1.0])


@pytest.mark.filterwarnings("error")
def test_empty_rows_within_a_curve_change_nothing(read):
    assert read("M f\n1 1\n10 0.1\n\n\n100 0.1\n1000 1").at([30.0]) == pytest.approx([0.1])
    assert read("M f\n1 1\n\n1e3 0.1\n\n1e9 0.1\n\n1e10 1").at([1e6]) == pytest.approx([0.1])
    with pytest.warns(match="joined as one curve"):
        assert read("M f\n1 1\n1e3 0.1\n\n1e6 0.1\n1e9 1").at([1e4]) == pytest.approx([0.1])
    with pytest.warns(match="turn back 3 times"):
        read("M f\n4 0.1\n1 0.2\n5 0.3\n2 0.4\n3 0.5")


@given(
    rows=st.lists(st.tuples(st.integers(-9, 9), st.floats(-9, 0)), min_size=4, max_size=25),
    breaks=st.sampled_from([(), (2,)]),
)
def test_the_lowest_branch_is_that_of_a_plain_loop(rows, breaks):
    (x, y), at = np.array(rows).T, np.linspace(-9.513, 9.513, 300)
    expected = np.full_like(at, np.inf)
    for i in set(range(1, len(x))) - set(breaks):
        ends = np.array([i - 1, i])[np.argsort(x[i - 1 : i + 1])]
        expected = np.minimum(expected, np.interp(at, x[ends], y[ends], np.inf, np.inf))
    bound = pbh.Bound(np.exp(x), np.exp(y), breaks=breaks)
    np.testing.assert_allclose(np.log(bound.at(np.exp(at))), expected, atol=1e-9)


LONG = """
import sys, numpy as np, pbhjax as pbh
bound, masses = pbh.read_bound(sys.argv[1]), np.geomspace(1e-3, 1e3, 2000)
limit, _ = bound.largest(masses, masses / np.ptp(masses)), bound.curve
print(limit)
"""
# A process inherits the peak memory of its parent, so a small one stands between it and pytest.
WATCHED = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
unit = 1 if sys.platform == "darwin" else 1024
print(unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.mark.slow
def test_half_a_million_rows_take_less_than_a_gigabyte(tmp_path):
    masses = np.geomspace(1e-5, 1e5, 500_000)
    np.savetxt(tmp_path / "long.txt", np.c_[masses, masses])
    said = subprocess.check_output(
        [sys.executable, "-c", WATCHED, "-c", LONG, tmp_path / "long.txt"]
    )
    limit, memory = map(float, said.split())
    assert limit == pytest.approx(1e3 / np.log(1e6), rel=1e-5) and memory < 1e9


def test_names_are_made_distinct():
    names = ["a", "b", "a", "a (2)", "a", "two\nlines", ""]
    found = distinct_names([pbh.Bound(M, F, name) for name in names])
    assert found == ["a", "b", "a (3)", "a (2)", "a (4)", "two lines", "bound"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows any bytes in a file's name")
def test_names_stay_text(tmp_path):
    paths = [tmp_path / name for name in (r"$\nosuch$.txt", "_a.txt", os.fsdecode(b"Mr\xf3z.txt"))]
    for path in paths:
        path.write_text("1 0.5\n10 0.1")
    bounds = [pbh.read_bound(path) for path in paths]
    found = dataclasses.replace(
        pbh.load(SAMPLE),
        bound_names="\n".join(distinct_names(bounds)),
        bound_curves=np.array([bound.curve for bound in bounds]),
        bound_limits=np.ones(3),
    )
    pbh.save(stored := paths[2].with_suffix(".h5"), found)
    ax = pbh.plot.mass_function(pbh.load(stored))
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image := io.StringIO(), format="svg")
    assert all(f"{name}</text>" in image.getvalue() for name in (r"$\nosuch$", "_a", "Mróz"))
    pyplot.close("all")


def test_a_bound_keeps_its_own_rows():
    masses, f_max = np.array([1.0, 10.0]), np.array([0.1, 0.1])
    bound = pbh.Bound(masses, f_max)
    masses *= 100
    f_max[:] = 1
    assert bound.at(3.0) == pytest.approx(0.1)
