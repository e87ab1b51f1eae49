"""Profiles, spectra, thermal fluids and bounds from files."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pbhjax._jax.types import ScalarLike
from pbhjax._validation import one_number, require
from pbhjax.errors import InputError, InputWarning
from pbhjax.io.disk import PathLike
from pbhjax.io.tables import columns as reading
from pbhjax.io.tables import gaps, names, notes
from pbhjax.io.tables.blocks import one_block
from pbhjax.io.tables.columns import Chosen, Columns, Kind, choose, described, read_table
from pbhjax.io.tables.table import RawTable
from pbhjax.numerics import curves
from pbhjax.numerics.rows import Column
from pbhjax.physics import units
from pbhjax.physics.bounds import Bound, require_solar_masses
from pbhjax.physics.matter.thermal import Thermal
from pbhjax.profiles.from_compaction import curvature_of
from pbhjax.profiles.spectra.dimension import dimension_of
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.profiles.tabulated import Tabulated

_PROFILE = Kind((("r", "zeta"), ("r", "compaction")), "--columns", in_order=True)
_SPECTRUM = Kind((("k", "P"), ("frequency", "P")), "--columns", in_order=True, counted=True)
_BOUND = Kind((("M", "f"),), "--bound-columns", in_order=True, titled=False)
# Public thermal tables differ in the order of their columns.
_THERMAL = Kind(
    (
        ("T", "g_rho", "g_s"),
        ("T", "p/T^4", "e/T^4", "s/T^3"),
        ("T", "p/T^4", "I/T^4", "s/T^3"),
        ("T", "p/T^4", "e/T^4"),
        ("T", "p/T^4", "I/T^4"),
        ("T", "p/T^4", "s/T^3"),
        ("T", "e/T^4", "s/T^3"),
        ("rho", "w"),
        ("rho", "p"),
    ),
    "--eos-columns",
    in_order=False,
)
_IN_SOLAR_MASSES = (
    ": solar masses, and the largest share f_PBH of today's dark matter. Confirm that with "
    '--bound-unit Msun (unit="Msun"); a limit on β or on P(k) is no such bound'
)
# In 1/Mpc. In any history, a larger k would enter the horizon above the Planck density.
_LARGEST_K = 1e32
# An entropy within this of (ρ + p)/T, beyond its rounding, is only a copy of that.
_SAME_ENTROPY = 1e-3


def read_profile(
    path: PathLike,
    *,
    columns: Columns = None,
    block: int | None = None,
    compaction_w: float | None = None,
    **options: Any,
) -> Tabulated:
    """A `Tabulated` profile from a file of ζ, or of the compaction 2δM/R, at comoving radii.

    Args:
        columns: which two, by name or by number from 1: "r,zeta", "1,3" or "ln_r=1,zeta=3".
        block: which one, if the file has a block of rows for each time: from 1, or -1 for the last.
        compaction_w: the w that a column of the compaction was made for; by default radiation's.
    """
    table = read_table(path)
    table, chosen = one_block(table, choose(table, _PROFILE, columns), block)
    r = chosen["r"]
    gaps.warn_of_several_curves(table, r.values)
    source = described(table, chosen, {"r": r.name.unit.removeprefix("1/") or "any unit"})
    if "zeta" in chosen:
        if compaction_w is not None:
            raise InputError(f"{source.name} holds ζ, so compaction_w does not apply")
        return Tabulated(r.values, chosen["zeta"].values, source=source, **options)
    w = 1 / 3 if compaction_w is None else float(one_number("compaction_w", compaction_w))
    require("compaction_w", w, lambda w: (w >= 0) & (w <= 1), "lie in [0, 1]")
    if re.match(r"\W*R\b", r.name.title) and not r.declared:
        warnings.warn(
            f"{source.name}: taking {r.name.title!r} as the comoving radius, and not the areal "
            f"one; confirm that with --columns r={r.number},C={chosen['compaction'].number}",
            InputWarning,
            stacklevel=2,
        )
    reading = f"{source.reading}, as 2δM/R outside the horizon for w = {w:.3g}"
    source = source._replace(reading=reading, w=w if compaction_w is None else None)
    zeta = curvature_of(r.values, chosen["compaction"].values, w, source)
    return Tabulated(r.values, zeta, source=source, **options)


def read_spectrum(
    path: PathLike,
    *,
    columns: Columns = None,
    block: int | None = None,
    k_unit: str | None = None,
    **options: Any,
) -> Spectrum:
    """A `Spectrum` from a file.

    Args:
        columns: as for `read_profile`.
        block: as for `read_profile`.
        k_unit: defaults to the header's. With neither, k has no physical unit. Hz is a frequency f
            = ck/2π, and 1/s is ck.
    """
    table = read_table(path)
    table, chosen = one_block(table, choose(table, _SPECTRUM, columns), block)
    name, first, power = table.source.name, next(iter(chosen)), chosen["P"]
    k = chosen[first]
    # A lattice code starts from the mode k = 0, which has no power, and may count the modes.
    from_zero = power.number > k.number + 1 or bool(np.any(power.values[k.values == 0] == 0))
    reading.require_no_logarithm(table, _SPECTRUM, first, k, from_zero)
    if not (power.stated or power.name.means("P")) and _rises_past_one(k.values, power.values):
        raise InputError(
            f"{name}: column {power.number} only rises, to {power.values.max():.3g}, so it is "
            "no spectrum; choose k and P with --columns (columns=)"
        )
    if not power.declared and (cause := dimension_of(k.values, power.values)):
        raise InputError(
            f"{name}: {cause}; give the dimensionless k³P/(2π²), or if this is it, say so with "
            f"--columns k={k.number},P={power.number} (columns=)"
        )
    gaps.warn_of_several_curves(table, k.values)
    k_unit = _wavenumber_unit(table, k, k_unit, is_frequency=first == "frequency")
    source = described(table, chosen, {first: k_unit or "any unit"})
    return Spectrum(power.values, k=k.values, k_unit=k_unit, source=source, **options)


def _wavenumber_unit(
    table: RawTable, k: Chosen, given: str | None, is_frequency: bool
) -> str | None:
    name, written = table.source.name, k.name.unit
    if is_frequency and units.lookup(written, units.WAVENUMBERS) == "1/s":
        k = k._replace(name=k.name._replace(unit="Hz"))  # cycles in a second
    # A unit of the model's own, such as k_peak, leaves k dimensionless.
    physical = re.search("pc|hz", written, re.I) or units.lookup(written, units.WAVENUMBERS)
    unit = None
    if given is not None or physical:
        unit = reading.unit_of(table, k, given, units.WAVENUMBERS, "k", "--k-unit")
    if unit in units.ENERGIES and k.values.max() * units.WAVENUMBERS[unit] > _LARGEST_K:
        cause = f"{name}: k reaches {k.values.max():.3g} {unit}, so its a is not 1 today"
        if given is not None:
            raise InputError(f"{cause}; rescale k to that")
        warnings.warn(f"{cause}, and it is read without a unit", InputWarning, stacklevel=3)
        unit = None
    if unit == "Mpl" and given is None and written.lstrip("\\").startswith("m"):
        warnings.warn(
            f"{name}: taking {written!r} as the reduced Planck mass, 2.435e18 GeV; confirm that "
            "with --k-unit Mpl (k_unit=), or give k in GeV",
            InputWarning,
            stacklevel=3,
        )
    in_cycles = (unit or "").endswith("Hz")
    if is_frequency and not in_cycles:
        raise InputError(
            f"{name}: {k.name.title!r} is a frequency, which needs --k-unit Hz or nHz (k_unit=); "
            f"or say that it is k, with --columns k={k.number},P=..."
        )
    if in_cycles and not is_frequency and given is None:
        warnings.warn(
            f"{name}: taking {k.name.title!r} as the frequency f = ck/2π; if it is ck, give "
            "--k-unit 1/s (k_unit=)",
            InputWarning,
            stacklevel=3,
        )
    return unit


def _rises_past_one(k: Any, power: Any) -> bool:
    """As the wavenumbers do in a table that starts with e-folds or an index."""
    steps = np.diff(power[np.argsort(k)])
    return bool(power.max() > 1 and (np.all(steps > 0) or np.all(steps < 0)))


def read_thermal(
    path: PathLike,
    horizon_mass: ScalarLike | None = None,
    *,
    columns: Columns = None,
    unit: str | None = None,
) -> Thermal:
    """A `Thermal` fluid from a table of T, g_ρ and g_s; of T, p/T⁴ and e/T⁴; or of ρ and w.

    Args:
        columns: those of T, g_rho and g_s, if no header names them; or as in "T=1,p/T^4=2,e/T^4=3".
        unit: of T (eV, keV, MeV, GeV, TeV or K) or of ρ. The default is the header's, or GeV.
    """
    table = read_table(path)
    chosen = choose(table, _THERMAL, columns)
    first, values = next(iter(chosen)), {name: column.values for name, column in chosen.items()}
    known, what = (
        (units.TEMPERATURES, "temperature") if first == "T" else (units.DENSITIES, "density")
    )
    if first == "rho" and unit is not None:
        unit = units.lookup(f"{unit}^4", known) or unit
    unit = reading.unit_of(table, chosen[first], unit, known, what, "--temperature-unit")
    if unit is None:
        unit = "GeV" if first == "T" else "GeV^4"
        warnings.warn(
            f"{path} gives no unit for {first}; taking {unit} (see --temperature-unit)",
            InputWarning,
            stacklevel=2,
        )
    if first == "rho" and columns is None and any(names.parse(t).means("T") for t in table.titles):
        warnings.warn(
            f"{path}: its T is not used, so the horizon mass of a scale takes the Standard Model's "
            "degrees of freedom at the lowest density. For its own, give T, p/T^4 and e/T^4",
            InputWarning,
            stacklevel=2,
        )
    if values[first].min() < 0:
        reading.require_no_logarithm(table, _THERMAL, first, chosen[first])
    gaps.warn_of_several_curves(table, values[first])
    if "p" in values:
        unscaled = not chosen["p"].name.unit and chosen["p"].name.scale != chosen["rho"].name.scale
        if chosen["p"].name.unit not in ("", chosen["rho"].name.unit) or unscaled:
            raise InputError(f"{path}: the pressure and the density must have the same unit")
        values["w"] = values["p"] / np.where(values["rho"] == 0, 1.0, values["rho"])
    if "p/T^4" in values or "e/T^4" in values:
        values |= _over_powers_of_temperature(values)
    values[first] = known[unit] * values[first]
    source = described(table, chosen, {first: unit})
    return Thermal.from_stored({"horizon_mass": horizon_mass, "source": source}, values)


def _over_powers_of_temperature(given: dict[str, Column]) -> dict[str, Column]:
    """The pressure and the energy; and the entropy, if it is not their sum."""
    pressure, energy, entropy = map(given.get, ("p/T^4", "e/T^4", "s/T^3"))
    if "I/T^4" in given:
        energy = given["I/T^4"] + 3 * given["p/T^4"]
    if pressure is None:
        return {"pressure": given["s/T^3"] - given["e/T^4"], "energy": given["e/T^4"]}
    if energy is None:
        return {"pressure": pressure, "energy": given["s/T^3"] - pressure}
    found = {"pressure": pressure, "energy": energy}
    if entropy is None:
        return found
    allowed = 2 * sum(map(curves.rounding, (pressure, energy, entropy))) + _SAME_ENTROPY * entropy
    differs = np.any(np.abs(entropy - energy - pressure) > allowed)
    return found | {"entropy": entropy} if differs else found


def read_bound(path: PathLike, *, columns: Columns = None, unit: str | None = None) -> Bound:
    """An observational `Bound` from a table of the mass and the largest allowed f_PBH.

    Args:
        columns: which two, by name or by number from 1: "1,3" or "log10_M=1,f[%]=2".
        unit: of the mass: Msun, g, kg, M_earth or M_jupiter. The default is the header's, or Msun.
    """
    table = read_table(path)
    is_bare = unit is None and columns is None and notes.is_bare_bound(table)
    chosen = choose(table, _BOUND._replace(assumed=_IN_SOLAR_MASSES * is_bare), columns)
    mass, fraction = chosen["M"], chosen["f"]
    unit = reading.unit_of(table, mass, unit, units.MASSES, "mass", "--bound-unit")
    if not (fraction.declared or fraction.name.means("f")):
        notes.question_other_abundance(table, fraction.values, is_said=is_bare)
    masses = mass.values * units.MASSES[unit or "Msun"]
    breaks = gaps.curves_of_bound(table, masses)
    bound = Bound(masses, fraction.values, Path(path).stem, breaks=breaks, source=table.source)
    if unit is None:
        require_solar_masses(masses, table.source.name)
    return bound


def read_bounds(paths: Sequence[PathLike], columns: Columns, unit: str | None) -> list[Bound]:
    """The bounds of a command or a config, which share one choice of columns and unit."""
    if not paths and (columns is not None or unit is not None):
        raise InputError("--bound-unit and --bound-columns need a table of bounds (--bounds)")
    return [read_bound(path, columns=columns, unit=unit) for path in paths]
