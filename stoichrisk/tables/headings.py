"""What a column's heading says: the name by which it is found, and its unit."""

import re
import unicodedata
from collections.abc import Iterable

from stoichrisk.errors import InputError, unknown_name

DAYS_IN = {
    "second": 1 / 86_400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
}
_SHORT_TIME_UNITS = {
    "second": "s|secs?",
    "minute": "mins?",
    "hour": "h|hrs?",
    "day": "d",
    "week": "w|wks?",
    "month": "mo",
    "year": "y|yrs?",
}
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_HEADING_TIME = re.compile(r"([a-z]*)[ _.]*(\d+(?:[.,]\d+)?) ?([a-z]*)", re.IGNORECASE)
_BARE_UNIT = re.compile(
    r".*[/%°µμ^=].*|deg\.? ?[cf]|[cfk]|celsius|lux|ppm|[mu]?[glm]|[mu]?mol\b.*|cells|ind\.?|id|#"
    r"|no\.|units?|y{2,4}\W?mm\W?dd.*|dd\W?mm\W?y{2,4}.*|hh:mm.*"
    r"|ts|rn|avg|smp",  # the last four are in the headers of Campbell's loggers
    re.IGNORECASE,
)


def matching_name(field: str, name: str, allowed: Iterable[str]) -> str:
    """The one of ``allowed`` that ``name`` means, whatever its case, spaces and unit."""
    choices = list(allowed)

    def before_comma(text: str) -> str:
        return bare_name(text).partition(",")[0]

    loose = ((_folded(name), key) for key in (_folded, bare_name, before_comma))
    for wanted, key in ((name, str), *loose):
        found = [choice for choice in choices if key(choice) == wanted]
        if len(found) > 1:
            raise InputError(f"{field}: {name!r} could mean any of {', '.join(map(repr, found))}.")
        if found:
            return found[0]
    raise unknown_name(field, name, choices)


def _folded(text: str) -> str:
    return re.sub(r"[\s_.?-]+", "", unicodedata.normalize("NFKC", text).casefold())


def bare_name(heading: str) -> str:
    """A heading in lower case, without spaces, punctuation between words, or brackets."""
    return _folded(heading).replace("[", "(").partition("(")[0]


def words_of(heading: str) -> list[str]:
    """In lower case. LastDay, last_day and last.day are two words each."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def is_bracketed(cell: str) -> bool:
    return bool(_BRACKETED.fullmatch(cell))


def looks_like_unit(cell: str) -> bool:
    return is_bracketed(cell) or bool(_BARE_UNIT.fullmatch(cell) or time_unit_named(cell))


def stated_unit(heading: str, below: str = "") -> str | None:
    """The unit under a heading, or else in it: light (lux), light [lux], or Temp, °C."""
    if below:
        return below[1:-1].strip() if is_bracketed(below) else below
    after_comma = re.split(r"[(\[]", heading)[0].partition(",")[2].strip()
    if after_comma and looks_like_unit(after_comma):
        return after_comma
    found = re.search(r"[(\[](.*)[)\]]", heading)
    return (found[1].strip().removeprefix("in ") or None) if found else None


def time_unit_named(text: str) -> str | None:
    """The key of ``DAYS_IN`` that a text such as "hrs" or "Weeks" spells."""
    for unit, short in _SHORT_TIME_UNITS.items():
        if re.fullmatch(rf"(in )?({unit}s?|{short})\.?", text.strip(), re.IGNORECASE):
            return unit
    return None


def heading_time(heading: str) -> tuple[float, str | None] | None:
    """The time that heads a column, as 7, t7, day 7 or 36 h, and its unit if that is stated."""
    if not (found := _HEADING_TIME.fullmatch(heading)) or (found[1] and found[3]):
        return None
    word = found[1] or found[3]
    # One letter before a number more often names a jar, as W1 or S2.
    unit = time_unit_named(word) if len(found[1]) != 1 or word in "dDh" else None
    known = unit or found[1].lower() in ("t", "x") or not word
    return (float(found[2].replace(",", ".")), unit) if known else None


def stated_time_unit(heading: str, below: str = "") -> str | None:
    """The unit of a column of times: time (h), time_h, hours, or weeks to extinction."""
    for text in (stated_unit(heading, below) or "", *re.findall(r"[(\[](.*?)[)\]]", heading)):
        if unit := time_unit_named(text):
            return unit
    words = words_of(f"{heading} {below}")
    spelt = [w.removesuffix("s") for w in words if w.removesuffix("s") in DAYS_IN and w != "second"]
    if spelt:
        return spelt[0]
    return time_unit_named(words[-1]) if words and words != ["y"] else None
