"""Comments above a table that bear on its numbers. Prose is never obeyed, but it is questioned."""

import re
import warnings

from pbhjax.errors import InputError, InputWarning
from pbhjax.io.tables import header, names
from pbhjax.io.tables.table import RawTable
from pbhjax.numerics.rows import Column
from pbhjax.physics import units

_LOGARITHM = re.compile(
    r"(?<![a-z])(?<!log-)(?:ln|lg|log(?!-?normal|-log|\s*-?\s*spac|an\b|[gio]))", re.I
)
_SCALE = re.compile(
    rf"(?:\bin\s+(?:units\s+of\s+)?|\[\s*)(?:%|per\s?cent|{names.WITH_EXPONENT})"
    rf"|\b(?:multiplied|divided|(?:re)?scaled)\s+by\s+(?:a factor\s+(?:of\s+)?)?(?:{names.SCALE})",
    re.I,
)
# What leads up to a unit, and the unit. After a number, (g) is the panel of a figure.
_UNIT = re.compile(
    r"(?:\bin\s+(?:units\s+of\s+)?|\[|(?<!\d)(?<!\d )\(|\b[MT]/|\bunits?\s*(?:[:=]|is\b|are\b)"
    r"|(?<![\d}] )\b(?=grams\b|kg\b))\s*([^\s,;\])]+(?:\s+mass\w*)?)",
    re.I,
)
_BETA = re.compile(r"(?<![a-z])(?:beta|β)(?![a-z]|\s*=)", re.I)
_OMEGA = re.compile(r"(?:Omega|Ω)[\W_]*(?:rm\s*)?P?BH(?![\s}]*/)", re.I)
# Bounds on β lie below this at all masses; one on f_PBH that did would end in mid-air.
_MOST_BETA = 1e-4


def may_name_columns(notes: str) -> bool:
    """Whether a line starts with the name of a quantity, as a header does."""
    starts = (header.words_of(line)[:1] for line in notes.splitlines())
    return any(names.parse(word).is_quantity for start in starts for word in start)


def _listed_names(notes: str) -> list[str]:
    """The words of a line that has nothing but names, although not one for each column."""
    for line in reversed(notes.splitlines()):
        words = [word.strip(",;|") for word in header.words_of(line)]
        if len(words) > 1 and header.known(words) == len(words):
            return words
    return []


def against_order(notes: str, form: tuple[str, ...], spare: bool) -> str | None:
    """Why the first columns should not be taken for the form's quantities, as they stand."""
    if _LOGARITHM.search(notes):
        return "the header mentions a logarithm, but not of which column"
    listed = zip(map(names.parse, _listed_names(notes)), form, strict=False)
    if (spare and any(map(names.is_known, re.findall(r"[^\s,;#]+", notes)))) or any(
        not (name.means(quantity) and name.is_plain) for name, quantity in listed
    ):
        return "the header does not name each column once"
    return None


def on_scale(notes: str, titles: list[str]) -> str | None:
    """A line, other than the header, that says numbers are in per cent or in a power of ten."""
    for line in notes.splitlines():
        is_header = header.known(titles) and all(title in line for title in titles)
        if _SCALE.search(line) and not is_header:
            return line.strip()
    return None


def against_default_unit(notes: str, known: dict[str, float]) -> str | None:
    """Why a column whose title has no unit should not be taken in the usual one, of size 1."""
    words = [word.rstrip(".:") for word in _UNIT.findall(notes)]
    mentioned = {unit for word in words if (unit := units.lookup(word, known))}
    if others := sorted(unit for unit in mentioned if known[unit] != 1):
        return f"a comment mentions the unit {others[0]}, but the column's title has none"
    if not mentioned and (found := re.search(r"in units of .{1,30}", notes, re.I)):
        usual = any(units.lookup(word, known) for word in re.findall(r"[\w\\{}☉⊙^]+", found[0]))
        return None if usual else f"a comment says {found[0]!r}, which is no known unit"
    return None


def is_bare_bound(table: RawTable) -> bool:
    """Whether no word of it names f_PBH, a mass or a unit of mass."""
    text = " ".join([*table.titles, table.notes])
    has_unit = any(units.lookup(word.rstrip(".:"), units.MASSES) for word in _UNIT.findall(text))
    is_titled = any(name.is_quantity or name.unit for name in map(names.parse, table.titles))
    return not (is_titled or has_unit or names.mentions(text, "f") or "solar mass" in text.lower())


def question_other_abundance(table: RawTable, values: Column, is_said: bool) -> None:
    """A bound whose column is not titled f may be one on β or Ω_PBH. `is_said` if that was."""
    remedy = "if it is f_PBH, say so with --bound-columns M=1,f=2 (columns=)"
    if not (found := _BETA.search(table.notes) or _OMEGA.search(table.notes)):
        if values.max() < _MOST_BETA and not (is_said or names.mentions(table.notes, "f")):
            cause = f"the bound stays below {values.max():.2g}, as one on β does"
            warnings.warn(f"{table.source.name}: {cause}; {remedy}", InputWarning, stacklevel=3)
        return
    cause = f"{table.source.name}: a comment mentions {found[0]}, and no column is titled f_PBH"
    # Ω_PBH is within a factor of 4 of f_PBH, so its values do not give it away.
    if values.max() < _MOST_BETA or (found.re is _OMEGA and not names.mentions(table.notes, "f")):
        raise InputError(f"{cause}; convert the column to f_PBH, or {remedy}")
    warnings.warn(f"{cause}; {remedy}", InputWarning, stacklevel=3)
