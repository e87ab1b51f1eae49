"""How files of format 1 differ from today's."""

from typing import Any

import numpy as np

from pbhjax.io.inputs import Arrays
from pbhjax.physics import units


def as_stored(description: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """An input as format 1 described it, so that a scan can tell whether a file is its own.

    It kept no unit of k, and a spectrum as 16,385 samples of a monotone cubic through its rows.
    """
    from scipy.interpolate import PchipInterpolator

    if "power" not in arrays:
        return description, arrays
    profile, power = dict(description["profile"]), arrays["power"]
    profile.pop("k_unit", None)
    k = np.geomspace(profile.pop("k_min"), profile.pop("k_max"), 16385)
    forward, back = (np.log, np.exp) if power.min() > 0 else (np.positive, np.positive)
    samples = back(PchipInterpolator(np.log(arrays["k"]), forward(power))(np.log(k)))
    return description | {"profile": profile}, arrays | {"k": k, "power": np.maximum(samples, 0.0)}


def added_fields(values: dict[str, Any]) -> dict[str, Any]:
    """Those of a result's later fields that follow from the stored ones. The others stay NaN."""
    unknown = np.full(np.shape(values["status"]), np.nan)
    exact = not any(values[model]._rows for model in ("profile", "fluid"))
    return {
        "r_m": unknown,
        "horizon_mass": np.asarray(values["fluid"].parameters.get("horizon_mass", unknown)),
        "input_error": np.where(exact & (values["status"] == 0), 0.0, unknown),
        "mass_grams": np.asarray(values.get("mass_solar", unknown) * units.GRAMS),
    }
