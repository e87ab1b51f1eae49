"""How files of format 2 differ from today's."""

from typing import Any

import numpy as np

from pbhjax.counting import mass_function
from pbhjax.profiles.spectrum import Spectrum


def updated_fields(values: dict[str, Any]) -> dict[str, Any]:
    """An abundance had no `evaporated`, and only a log-normal spectrum was stored rescaled."""
    updated: dict[str, Any] = {}
    factor = values.get("factor", np.nan)
    if np.isfinite(factor) and type(values["profile"]) is Spectrum:
        updated["profile"] = values["profile"].scaled(factor)
    if "mass_shares" in values:
        known = len(values["masses"]) > 1
        share = (
            mass_function.evaporated(values["masses"], values["mass_shares"]) if known else np.nan
        )
        updated["evaporated"] = np.asarray(share)
    elif "factor" in values:
        updated["binding"] = ""
    return updated
