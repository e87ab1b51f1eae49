"""Where files of earlier releases differ in what they hold.

A field that they lack is not listed here: it says itself what they get, as its `older`.
"""

from typing import Any

import numpy as np

from pbhjax.io.inputs import Arrays
from pbhjax.profiles.spectra.spectrum import Spectrum


def as_in_format_1(description: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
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


def counted_spectrum_of_format_2(stored: dict[str, Any]) -> Any:
    """Only a log-normal spectrum was stored rescaled to its f_PBH."""
    profile, factor = stored["profile"], stored.get("factor", np.nan)
    return profile.scaled(factor) if np.isfinite(factor) and type(profile) is Spectrum else profile
