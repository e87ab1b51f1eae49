"""What the title of a column says: a quantity, perhaps its logarithm, root, scale and unit."""

import re
import unicodedata
from typing import NamedTuple

from pbhjax.physics import units

_GREEK = {"ρ": "rho", "ζ": "zeta", "ε": "epsilon", "Δ": "delta", "δ": "delta", "σ": "sigma"}
_GREEK |= {"β": "beta", "Ω": "Omega", "π": "pi", "ν": "nu"}
_SYMBOLS = str.maketrans(
    _GREEK | dict.fromkeys("∗⋆★×·", "*") | {"−": "-", "⁄": "/", "√": "sqrt", "‰": "[1e-3]"}
)
_MARKUP = re.compile(r"\\(?:math\w+|text\w*|rm|cal|left|right|[,;! ])|[$\\{}\"']")
_LOG = re.compile(
    r"^(log_?(?:10|2|e(?![a-z]))|lg|ln|log)|(?<![a-z])(log_?(?:10|2|e)?|lg|ln)(?![a-z])"
)
_BASES = {"log10": "log10", "lg": "log10", "ln": "ln", "loge": "ln", "log2": "log2", "log": "log"}
# A unit that stands in a title without brackets, as in T_MeV, k/Mpc^-1, "k in 1/Mpc" or rho/GeV^4.
_BARE_UNIT = re.compile(
    r"(?:[\s_/*]+(?:in[\s_]+)?|in)?\(?((?:[1h]\s*/?\s*|inv_?|per_?)?[kmg]?pc(?:[\s^*(]*-1\)?)?"
    r"|[kmgt]?ev[\s^*]*(?:4|/\s*fm[\s^*]*3)?|(?<=[\s_/])(?:k|m_?pl|[nk]?hz|s[\s^*]*-1))\)?$",
    re.I,
)
_ERROR = re.compile(r"(?<![a-z])(?:(?<!\d)(?<!\d[ -])sigma|std|unc|sd)|err|±|\+-|\+/-")
_CONFIDENCE = re.compile(
    r"\s*[\[(]\s*(?:(?:68|9\d)(?:\.\d+)?\s*%|\d[ -]?sigma)\s*(?:C\.?[LI]\.?|upper limit)?\s*[\])]"
)

# A scale is written with an exponent, or is a power of ten. Other numbers are labels.
WITH_EXPONENT = (
    r"(?:\d+(?:\.\d*)?\s*[*x]\s*)?10\s*(?:\^|\*\*)\s*(?:\([-+]?\d+\)|[-+]?\d+)"
    r"|\d+(?:\.\d*)?[eE][-+]?\d+"
)
SCALE = rf"(?:{WITH_EXPONENT}|10*|0\.0*1)(?![\d.^])"
_SHARES = {"%": 1e-2, "percent": 1e-2, "per cent": 1e-2, "pct": 1e-2, "ppm": 1e-6}
_ROOT = re.compile(r"sqrt[\s_]*(.+)|(.+?)\s*(?:\^|\*\*)\s*\(?(?:1/2|0?\.5)\)?", re.I)
# What makes a title a formula, apart from the pieces that belong to the usual names.
_FORMULA = re.compile(r"[%\[]|sqrt|^exp\b|^-|^\W*\d|[\^*/+-]\s*[(-]*\d|[*/]\s*k$|^k\s*\*\s*p", re.I)
_IN_NAMES = re.compile(
    r"(delta\w*)(?:\^|\*\*)2|T(?:\^|\*\*)[34]|-\s*3\s*\*?p|^k\W*3.*2\W*pi.*", re.I
)

# Each quantity's usual names, in lower case and without punctuation.
_SCALAR = r"(?:zeta|rr?|s|scalar|curv|curvature|scal|ad|adi|adiab|adiabatic)"
_HOLES = r"(?:pbhs?|bh|blackhole)"
_LIMIT = r"(?:max|lim|limit|upper|upperlimit|bound|ul)"
QUANTITIES = {
    "r": r"(?:comoving)?(?:r|radius|radii|x)(?:rm|comoving|array|s|vals|values|grid)?",
    "zeta": r"zeta(?:r|g|gr|array|vals|values|profile)?|curvature",
    "compaction": r"(?:c|compaction(?:function)?)r?",
    "k": r"(?:comoving)?(?:k|wavenumbers?)(?:s|modes?|array|arr|list|vals|values|grid|k\w*|aH)?",
    "frequency": r"f|freq|frequency|nu",
    "P": rf"{_SCALAR}?(?:p|ps|power|spectrum|powerspectrum|delta2?){_SCALAR}?2?k?"
    rf"(?:array|arr|list|vals|values)?|scalar|k3(?:p{_SCALAR}?k?2pi2|2pi2p{_SCALAR}?k?)",
    "T": r"t|temp|temperature",
    "g_rho": r"g(?:eff)?(?:rho|e|energy|epsilon)?(?:eff)?t?",
    "g_s": r"(?:g(?:eff)?(?:s|entropy)(?:eff)?|h(?:eff)?)t?",
    "p/T^4": r"(?:p|pressure)(?:over)?t4",
    "e/T^4": r"(?:e|eps|epsilon|rho|energy|energydensity)(?:over)?t4",
    "s/T^3": r"(?:s|entropy|entropydensity)(?:over)?t3",
    "I/T^4": r"(?:i|theta|trace|(?:e|eps|epsilon|rho)3p)(?:over)?t4",
    "rho": r"rho|e|eps|epsilon|density|energy|energydensity",
    "p": r"p|pressure",
    "M": rf"{_HOLES}?(?:mass(?:es)?m?|m){_HOLES}?",
    "f": rf"{_LIMIT}?(?:{_HOLES}|dm|darkmatter)?(?:fractionf?|f)(?:{_HOLES}|dm)?{_LIMIT}?"
    rf"|f?(?:omega|rho){_HOLES}(?:omega|rho)(?:c?dm|c)",
    "w": r"w(?:rho|t|eff)?|prho|pe",
}
# Columns that are common in these files, and are never what is wanted.
_OTHER = re.compile(
    r"n|ne|n?efolds?|efoldings?|index|i|time|f|freq\w*|.*tens(?:or.*)?|p(?:t|h|gw)k?|cs2?"
    r"|n?(?:um)?(?:modes|counts?|points)|.*iso(?:curv\w*)?k?|.*compaction.*|c(?:l|lin|linear|ss)"
    r"|.*contrast|overdensity|d(?:elta)?rho\w*|velocity|lapse|.*areal.*|variance|hubble"
    r"|2?d(?:elta)?mr|compactness|2c|c2|ns|p(?:phi|psi|cross)k?|npbh|d[fn]dl(?:n|og)m"
)
# Any column may be called by one of these letters, so they name a quantity only beside its kin.
_ANY = frozenset("ghwx")


class Name(NamedTuple):
    title: str  # as written
    core: str  # without its logarithm, unit, letter case and punctuation
    log: str  # "ln", "log10", "log2", "log" if the base is not stated, or empty
    unit: str  # as written, without its scale; or empty
    scale: float = 1.0  # by which the numbers are multiplied, once they are no logarithms
    is_root: bool = False  # whether they are then squared
    is_formula: bool = False  # whether the title holds arithmetic that is not understood

    def means(self, quantity: str) -> bool:
        return not self.is_formula and re.fullmatch(QUANTITIES[quantity], self.core) is not None

    @property
    def is_plain(self) -> bool:
        return self.scale == 1 and not self.is_root

    @property
    def is_quantity(self) -> bool:
        return any(map(self.means, QUANTITIES))

    @property
    def is_telling(self) -> bool:
        """Whether it names a quantity in any kind of table."""
        return self.is_other or (self.is_quantity and self.core not in _ANY)

    @property
    def is_other(self) -> bool:
        """Whether this is an error bar, or a known quantity that is never read."""
        return self.core == "err" or _OTHER.fullmatch(self.core) is not None


def _plain(title: str) -> str:
    """In ASCII where that is possible, and without LaTeX."""
    text = re.sub(r"[⁻⁺]?[⁰¹²³⁴-⁹]+", r"^\g<0>", title)
    text = re.sub(r"\\(?:times|cdot)", "*", unicodedata.normalize("NFKC", text))
    text = re.sub(r"\\frac\{((?:[^{}]|\{[^{}]*\})*)\}", r"\1/", text)
    return _MARKUP.sub("", text.translate(_SYMBOLS)).strip()


def _core(text: str) -> str:
    return re.sub(r"[^a-z0-9]|star|ast", "", text.lower())


def _unwrapped(text: str) -> str:
    """Without the brackets of a function's argument, as in (M/g) or (M) [g]."""
    argument = r"^(?:\(((?:[^()]|\([^()]*\))*)\)|\[((?:[^\[\]]|\[[^\[\]]*\])*)\])(?=$|\s*[\[(])"
    return re.sub(rf"{argument}|\s*[\[(]\s*[\])]", lambda m: m[1] or m[2] or "", text.strip(" _"))


def _size(scale: str) -> float:
    text = re.sub(r"[\s()]", "", scale).replace("**", "^")
    return float(re.sub(r"[*x]10\^", "e", text).replace("10^", "1e"))


def _without_factor(text: str) -> tuple[str, float]:
    """The quantity in 1e9*P or P/1e-9, and what the numbers must be multiplied by to give it."""
    if found := re.fullmatch(rf"({SCALE})\s*[*x]?\s*([A-Za-z].*)", text):
        return found[2], 1 / (_size(found[1]) or 1)
    times = r"(?<!\*)\*|/|(?<=\s)x|x(?=\s*(?:1e|10\^))"
    if found := re.fullmatch(rf"(.+?)\s*({times})\s*(?:({SCALE})|\(({SCALE})\))", text):
        size = _size(found[3] or found[4]) or 1
        return found[1], size if found[2] == "/" else 1 / size
    return text, 1.0


def _without_unit(text: str) -> tuple[str, str]:
    if found := re.search(r"(?<=\S)\s*(?:\[(.*)\]|\((?!2\W*pi)(.*)\))$", text):
        return text[: found.start()], (found[1] or found[2] or "").strip()
    if (found := _BARE_UNIT.search(text, 1)) and not re.fullmatch(r"p[\W_]*k", text, re.I):
        # A title such as k*Mpc is k in 1/Mpc.
        return text[: found.start()], re.sub(r"^(?=[kmg]?pc$)", "1/", found[1], flags=re.I)
    if found := re.fullmatch(r"(.+?)(?:[\s_]+in[\s_]+(.+)|[\s_/]*(%|percent|pct))", text, re.I):
        return found[1], found[2] or found[3]
    # Whatever divides a mass is its unit, as in M/M_earth. So is a known one, as in M_g.
    for mark in re.finditer(r"[\s_/]", text):
        mass, rest = text[: mark.start()], text[mark.end() :].strip()
        is_unit = mark[0] == "/" or units.lookup(rest, units.MASSES)
        if is_unit and re.fullmatch(QUANTITIES["M"], _core(mass)):
            return mass, rest
    return text, ""


def _without_scale(unit: str) -> tuple[str, float]:
    """The unit and the scale in "%", "1e-9" or "in units of 10^15 g"."""
    unit = re.sub(r"^(?:in\s+)?(?:units\s+of\s+)?", "", unit, flags=re.I)
    if unit.lower() in _SHARES:
        return "", _SHARES[unit.lower()]
    if found := re.fullmatch(rf"({SCALE})[\s*]*([A-Za-z].*)?", unit):
        return found[2] or "", _size(found[1])
    return "" if unit in ("-", "dimensionless") else unit, 1.0


def parse(title: str) -> Name:
    text, log, outside = _plain(title), "", ""
    if found := _LOG.search(text.lower()):
        log, outside = _BASES[found[0].replace("_", "")], text[: found.start()]
        text = _unwrapped(outside + text[found.end() :])
    if _ERROR.search(text.lower()):
        return Name(title, "err", log, "")
    # Brackets hold a unit, an argument as in P(k), or a bound's level of confidence.
    text = re.sub(r"(?<=\w)\((?:k|r|T|rho|M|f)\)", "", text)
    if re.match(r"(?:\w+ )*f", text, re.I):
        text = _CONFIDENCE.sub("", text)

    text, outer = _without_factor(text)
    text, unit = (text, "") if _ROOT.fullmatch(text) and text[-1] != "]" else _without_unit(text)
    (text, inner), (unit, scale) = _without_factor(text), _without_scale(unit)
    if root := _ROOT.fullmatch(text):
        text = _unwrapped(root[1] or root[2])
    # As in -ln f or 2 ln P, where the arithmetic applies to the logarithm.
    wraps_log = re.search(r"^[-\d]|sqrt", outside) or (root and log and root[2])
    # The g_*^(1/2) of thermal tables is a quantity of its own, and no root of g_ρ.
    other_root = root and not re.fullmatch(QUANTITIES["P"], _core(text))
    is_formula = bool(wraps_log or other_root or _FORMULA.search(_IN_NAMES.sub(r"\1", text)))
    return Name(title, _core(text), log, unit, outer * inner * scale, bool(root), is_formula)


def is_known(title: str) -> bool:
    name = parse(title)
    return name.is_other or name.is_quantity


def mentions(text: str, quantity: str) -> bool:
    """Whether a formula or a sentence has a word for the quantity."""
    words = re.findall(r"(?:sqrt|exp)?([A-Za-z][A-Za-z_]*)", _plain(text))
    return any(re.fullmatch(QUANTITIES[quantity], _core(word)) for word in words)
