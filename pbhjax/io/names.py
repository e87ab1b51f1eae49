"""What the title of a column says: a quantity, perhaps its logarithm, and perhaps a unit."""

import re
import unicodedata
from typing import NamedTuple

_GREEK = {"ρ": "rho", "ζ": "zeta", "ε": "epsilon", "Δ": "delta", "δ": "delta", "σ": "sigma"}
_SYMBOLS = str.maketrans(_GREEK | {"−": "-", "∗": "*", "⋆": "*", "★": "*"})
_MARKUP = re.compile(r"\\(?:math\w+|text\w*|rm|cal|left|right|[,;! ])|[$\\{}\"']")
_LOG = re.compile(
    r"^(log_?(?:10|2|e(?![a-z]))|lg|ln|log)|(?<![a-z])(log_?(?:10|2|e)?|lg|ln)(?![a-z])"
)
_BASES = {"log10": "log10", "lg": "log10", "ln": "ln", "loge": "ln", "log2": "log2", "log": "log"}
# A unit that stands in a title without brackets, as in T_MeV, k/Mpc^-1, "k in 1/Mpc" or rho/GeV^4.
_BARE_UNIT = re.compile(
    r"(?:[\s_/*]+(?:in[\s_]+)?|in)?\(?((?:[1h]\s*/?\s*|inv_?|per_?)?[kmg]?pc(?:[\s^*(]*-1\)?)?"
    r"|[kmgt]?ev[\s^*]*(?:4|/\s*fm[\s^*]*3)?|(?<=[\s_/])(?:k|hz))\)?$",
    re.I,
)
_ERROR = re.compile(r"(?<![a-z])(?:sigma|std|unc|sd)|err|±|\+-|\+/-")

# Each quantity's usual names, in lower case and without punctuation.
_SCALAR = r"(?:zeta|r|s|scalar|curv|curvature|scal)"
QUANTITIES = {
    "r": r"(?:comoving)?(?:r|radius|radii|x)(?:rm|comoving|array|s|vals|values|grid)?",
    "zeta": r"zeta(?:r|g|gr|array|vals|values|profile)?|curvature",
    "k": r"(?:comoving)?(?:k|wavenumbers?)(?:s|modes?|array|arr|list|vals|values|grid|k\w*|aH)?",
    "P": rf"{_SCALAR}?(?:p|ps|power|spectrum|powerspectrum|delta2?){_SCALAR}?2?k?"
    r"(?:array|arr|list|vals|values)?|scalar",
    "T": r"t|temp|temperature",
    "g_rho": r"g(?:eff)?(?:rho|e|energy|epsilon)?(?:eff)?t?",
    "g_s": r"(?:g(?:eff)?(?:s|entropy)(?:eff)?|h(?:eff)?)t?",
    "p/T^4": r"(?:p|pressure)(?:over)?t4",
    "e/T^4": r"(?:e|eps|epsilon|rho|energy|energydensity)(?:over)?t4",
    "s/T^3": r"(?:s|entropy|entropydensity)(?:over)?t3",
    "I/T^4": r"(?:i|theta|trace|(?:e|eps|epsilon|rho)3p)(?:over)?t4",
    "rho": r"rho|e|eps|epsilon|density|energy|energydensity",
    "p": r"p|pressure",
    "M": r"m|mass|mpbh|mbh",
    "f": r"f|fpbh|fmax|fpbhmax|fraction",
    "w": r"w(?:rho|t|eff)?|prho|pe",
}
# Columns that are common in these files, and are never what is wanted.
_OTHER = re.compile(
    r"n|ne|n?efolds?|efoldings?|index|i|time|f|freq\w*|.*tensor.*|p(?:t|h|gw)k?|cs2?"
)


class Name(NamedTuple):
    title: str  # as written
    core: str  # without its logarithm, unit, letter case and punctuation
    log: str  # "ln", "log10", "log2", "log" if the base is not stated, or empty
    unit: str  # as written, or empty

    def means(self, quantity: str) -> bool:
        return re.fullmatch(QUANTITIES[quantity], self.core) is not None

    @property
    def is_other(self) -> bool:
        """Whether this is an error bar, or a known quantity that is never read."""
        return bool(_ERROR.search(self.core) or _OTHER.fullmatch(self.core))


def parse(title: str) -> Name:
    text = _MARKUP.sub("", unicodedata.normalize("NFKC", title).translate(_SYMBOLS)).strip()
    log = unit = ""
    if found := _LOG.search(text.lower()):
        log = _BASES[found[0].replace("_", "")]
        text = (text[: found.start()] + text[found.end() :]).strip(" _")
        text = re.sub(r"^[\[(](.*)[\])]$|\s*[\[(]\s*[\])]", lambda m: m[1] or "", text)
    if _ERROR.search(text.lower()):
        return Name(title, "err", log, "")
    # Brackets hold a unit, or an argument as in P(k).
    text = re.sub(r"(?<=\w)\((?:k|r|T|rho)\)", "", text)
    if found := re.search(r"(?<=\S)\s*(?:\[(.*)\]|\((.*)\))$", text):
        text, unit = text[: found.start()], (found[1] or found[2] or "").strip()
    elif (found := _BARE_UNIT.search(text, 1)) and not re.fullmatch(r"p[\W_]*k", text, re.I):
        # A title such as k*Mpc is k in 1/Mpc.
        text, unit = text[: found.start()], re.sub(r"^(?=[kmg]?pc$)", "1/", found[1], flags=re.I)
    core = re.sub(r"[^a-z0-9]|star|ast", "", text.lower())
    return Name(title, core, log, "" if unit in ("1", "-", "dimensionless") else unit)


def is_known(title: str) -> bool:
    name = parse(title)
    return name.is_other or any(map(name.means, QUANTITIES))
