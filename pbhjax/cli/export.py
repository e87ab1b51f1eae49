"""CSV files: a mass function, and a scan's table, which a resumed scan writes again."""

import csv
import io
import itertools
from pathlib import Path

import numpy as np

from pbhjax.errors import InputError
from pbhjax.files import load
from pbhjax.io.disk import require_writable
from pbhjax.population.results import Abundance
from pbhjax.scans.table import Scan


def mass_function_csv(found: Abundance) -> str:
    """dn/d ln M is comoving."""
    masses, shares = np.asarray(found.masses), np.asarray(found.mass_shares)
    numbers = float(found.number_density * found.mean_mass) * shares / masses
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["M [Msun]", "df/dlnM [1]", "dn/dlnM [1/Mpc^3]", "error of ln(df/dlnM) [1]"])
    columns = masses, found.mass_function, numbers, found.mass_function_error
    writer.writerows(np.column_stack(columns).tolist())
    return text.getvalue()


def require_different(**paths: str | None) -> None:
    """The outputs of one command, by their flags."""
    given = {flag: Path(path).resolve() for flag, path in paths.items() if path}
    for one, other in itertools.combinations(given, 2):
        if given[one] == given[other]:
            raise InputError(f"--{one} and --{other} must be different files")


def _is_copy_of(path: Path, table: Scan) -> bool:
    """Whether the scan holds every result in a CSV, so that replacing the CSV loses nothing."""
    own = list(csv.DictReader(io.StringIO(table.csv_text())))
    try:
        found = list(csv.DictReader(io.StringIO(path.read_text("utf-8"))))
    except (UnicodeDecodeError, csv.Error):
        return False

    def is_kept(row: dict[str, str], kept: dict[str, str]) -> bool:
        # An unresolved point may have been run again since.
        compared = row if row.get("status") == "ok" else table.files | table.parameters
        return row.keys() <= kept.keys() and all(
            row.get(name) == kept.get(name) for name in compared
        )

    return len(found) == len(own) and all(map(is_kept, found, own))


def require_csv_writable(path: str, out: str, force: bool) -> None:
    """Refuse, before the scan runs, a CSV that is neither new nor the stored scan's own."""
    target = require_writable(path, force=True)
    require_different(csv=path, out=out)
    if force or not Path(out).is_file():
        require_writable(path, force)
    elif target.exists() and not (isinstance(old := load(out), Scan) and _is_copy_of(target, old)):
        raise InputError(
            f"{path}: already exists, and is no copy of {out}; delete it or give --csv another "
            "name, and the scan keeps its points"
        )
