"""An emulator's file while it is built. It is small, so each new point replaces it whole."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pbhjax.errors import InputError
from pbhjax.io import hdf5, inputs, locks
from pbhjax.io.disk import PathLike, remove_partial_files, require_writable
from pbhjax.population.emulator import design, fitting
from pbhjax.population.emulator.emulator import Emulator
from pbhjax.profiles.spectra.spectrum import Spectrum

# In ln k: more than the modes of two builds differ by, and far less than the emulator's error.
_SAME_PLACE = 1e-3


def _has_same_place(stored: Emulator, wanted: Emulator) -> bool:
    """Whether both spectra lie at one physical k. In radiation their signatures do not tell."""
    log_k, spectrum = stored.log_k, wanted.profile
    assert isinstance(spectrum, Spectrum)
    if np.isnan(log_k) and isinstance(stored.profile, Spectrum):
        log_k = design.generic_log_k(stored, stored.profile)
    if np.isfinite(log_k):
        return bool(abs(log_k - design.generic_log_k(stored, spectrum)) < _SAME_PLACE)
    # Format 3 kept no k of a user's function. Its fit gives back its points only at their own k.
    fitted = stored.points.select(slice(len(stored.corrections.centres)))
    misses = fitting.misses(stored, spectrum, fitted).max(axis=0, initial=0.0)
    return not np.any(misses > np.array([stored.error, stored.mass_error]) + 2 * _SAME_PLACE)


def _differences(stored: Emulator, wanted: Emulator) -> list[str]:
    """The spectrum is compared by its signature, since a file holds no user's function."""
    if (stored.parameter_names, stored.box) != (wanted.parameter_names, wanted.box):
        return ["box"]
    (old, old_tables), (new, new_tables) = (
        inputs.describe(wanted.profile, each.fluid, each.settings) for each in (stored, wanted)
    )
    same = {
        "spectrum": np.all(np.abs(stored.family.signature - wanted.family.signature) < 1)
        and np.array_equal(stored.family.held, wanted.family.held),
        "fluid": old["fluid"] == new["fluid"] and inputs.same_tables(old_tables, new_tables),
        "settings": old["settings"] == new["settings"],
        "cosmology": stored.choices == wanted.choices,
    }
    same["k_unit, or place along k"] = not same["spectrum"] or _has_same_place(stored, wanted)
    return [name for name in same if not same[name]]


def _resumed(path: Path, blank: Emulator) -> Emulator:
    with hdf5.reading(path) as opened:
        is_emulator = opened[0].attrs["result"] == "emulator"
        stored = hdf5.load_result(Emulator, *opened) if is_emulator else None
    if differing := _differences(stored, blank) if isinstance(stored, Emulator) else ["task"]:
        raise InputError(
            f"{path} comes from a different config ({', '.join(differing)}); choose another "
            "output, or use --force (force=True) to start again"
        )
    assert isinstance(stored, Emulator)
    is_function = not isinstance(stored.profile, Spectrum)
    if is_function and np.isnan(stored.log_k) and not len(stored.corrections.centres):
        return blank  # nothing tells at which k its first few points were simulated
    own = "profile", "fluid", "tol", "status", "cause", "log_k"
    return dataclasses.replace(stored, **{name: getattr(blank, name) for name in own})


@contextmanager
def kept(
    path: PathLike | None, blank: Emulator, force: bool
) -> Iterator[tuple[Emulator, Callable[[Emulator], None]]]:
    """Lock the file. It gives the emulator so far, and what to call with each change."""
    if path is None:
        yield blank, lambda emulator: None
        return
    path = require_writable(path, force=True).resolve()
    with locks.exclusive(path) as guard:

        def keep(emulator: Emulator) -> None:
            guard()
            hdf5.save_result(path, emulator, force=True)

        begun = _resumed(path, blank) if path.exists() and not force else blank
        remove_partial_files(path)
        yield begun, keep
