"""How files of format 3 differ from today's."""

from typing import Any

import numpy as np


def added_fields(values: dict[str, Any]) -> dict[str, Any]:
    """They lack `traced`, `relaxed`, the error of a mass function, and an emulator's `log_k`."""
    status = values["status"]
    added = {"traced": np.full(np.shape(status), np.ndim(status) > 0)}
    added["relaxed"] = np.full(np.shape(status), False)
    if "mass_shares" in values:
        added["mass_function_error"] = np.full(np.shape(values["mass_shares"]), np.nan)
    if "family" in values:
        added["log_k"] = np.asarray(np.nan)
    return added
