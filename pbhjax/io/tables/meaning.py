"""Whether the title of a chosen column lets its numbers stand for the quantity that is wanted."""

import re

from pbhjax.io.tables import names
from pbhjax.io.tables.names import Name

# These have a unit, which their reader looks up. The others are pure numbers.
_WITH_UNIT = ("r", "k", "frequency", "T", "rho", "p", "M")
_DIMENSIONLESS = "give the dimensionless k³P/(2π²) of the curvature"
# Quantities that files hold in place of the one that is wanted, and that need more than a factor.
_STAND_INS = {
    "f": {
        r"(?:max)?beta(?:prime|m|max|lim|pbh|i|f|form)*": "is the share of the density at "
        "formation; convert it to today's share of the dark matter, f_PBH",
        r"(?:max)?(?:h2)?omega(?:p?bh)?0?(?:h2)?(?:max|lim)?": "is a share of the critical "
        "density; divide it by the dark matter's, to give f_PBH",
    },
    "P": {
        r"pk?(?:m|mm|matter|lin|linear|nl|nonlin|cb|cdm|delta)k?|matter\w*": "is a spectrum of "
        f"matter; {_DIMENSIONLESS}",
        r"(?:h2)?omegagw\w*": f"is a spectrum of gravitational waves; {_DIMENSIONLESS}",
    },
}
_LIKE_A_SCALE = re.compile(rf"{names.WITH_EXPONENT}|^[\Wxe]*\d|[%‰]|per\s?(?:cent|mil)", re.I)


def objection(name: Name, quantity: str, number: int) -> str | None:
    """Why the column cannot be read as the quantity, and what settles it."""
    title, plainly = repr(name.title), f"{quantity}[1]={number}"
    for pattern, cause in _STAND_INS.get(quantity, {}).items():
        if re.fullmatch(pattern, name.core):
            return f"{title} {cause}, or choose another column"
    if quantity == "P" and re.search(r"[kmg]pc", f"{name.title} {name.unit}", re.I):
        return f"{title} has a dimension; {_DIMENSIONLESS}, or choose another column"
    if quantity == "compaction" and name.unit:
        return f"{title} may be another compaction than 2δM/R; if it is that, say so with {plainly}"
    if name.is_formula and names.mentions(name.title, quantity):
        return (
            f"{title} is a formula that is not understood; give {quantity} itself, and say so "
            f"with {plainly}"
        )
    is_scaled = _LIKE_A_SCALE.search(name.unit) or (name.unit and name.scale != 1)
    is_scaled = is_scaled or "percent" in name.core
    if quantity not in _WITH_UNIT and is_scaled:
        return (
            f"the scale in {title} can be read in two ways; say what 1 in the column stands for, "
            f"as in {quantity}[1e-9]={number} or {plainly}"
        )
    return None


def doubt(name: Name, quantity: str) -> str | None:
    """What to warn of in reading the column as the quantity."""
    if quantity not in _WITH_UNIT and name.unit:
        return f"taking {name.unit!r} in {name.title!r} as a remark, and not as a unit"
    if quantity == "P" and name.core.startswith("delta") and "2" not in name.core:
        return f"taking {name.title!r} as P, and not as its root"
    return None
