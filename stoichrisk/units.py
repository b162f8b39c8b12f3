"""Reads units as ecologists write them, and converts between them with pint.

Pint does not know that the P of ``mg P/L`` is an element, and takes it for poise. So a unit is
split into factors here, and each mass or amount keeps the name of its substance. Pint is imported
at the first conversion between two different texts.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from functools import cache, lru_cache
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from stoichrisk.errors import InputError

INDIVIDUALS = "individuals"
LONGEST_UNIT = 100  # characters
# Enough for any measurement, and few enough that "50 ug/L" is the very 0.05 that one would type.
_DIGITS = 14
_FAR = 2.0**40  # a scale is measured this far from its zero, whose digits then do not matter
_MOLAR_MASS = {"C": 12.011, "N": 14.007, "P": 30.974, "Si": 28.085, "S": 32.06, "Fe": 55.845}
_SUBSTANCES = {"carbon": "C", "nitrogen": "N", "phosphorus": "P", "silicon": "Si"}
_SUBSTANCES |= {name.lower(): name for name in _MOLAR_MASS if name != "S"} | {"S": "S"}
_COUNTED = "individual|indiv|ind|cell|animal|head|organism|item|count|number|daphnia|rotifer"
_COUNTED += "|adult|juvenile|neonate|founder"
_COUNT = re.compile(rf"(?:{_COUNTED})s?", re.IGNORECASE)
_SPELLINGS = {"y": "year", "wk": "week", "wks": "week", "mo": "month", "mcg": "ug"}
_TIMES = {"second": "s|sec(ond)?s?", "minute": "min(ute)?s?", "hour": "h|h(ou)?rs?"}
_TIMES |= {"day": "d|days?", "week": "w(ee)?ks?", "month": "mo|months?", "year": "a|y|y(ea)?rs?"}
_CELSIUS = re.compile(r"(?:°|o|deg(?:rees?)?[ _]?)?\s*(?:C|Celsius)", re.IGNORECASE)
_TOKEN = re.compile(r"\s*(?:([^\W\d]+|%|°\w)\.?|\^?([-+]?\d)(?![\d.])|([()/])|[*.·⋅])")
_NUMBER = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+))(?:(?:[eE]|\s*[x\u00d7*]\s*10\^)([-+]?\d{1,3}))?\s*(.*)",
    re.DOTALL,
)


class _Factor(NamedTuple):
    word: str
    power: int
    substance: str | None = None


class _Mismatch(Exception):
    """Says why one unit cannot become another."""


@overload
def convert(
    value: float, given: str, wanted: str, *, field: str, difference: bool = False
) -> float: ...
@overload
def convert(
    value: NDArray[Any] | list[float] | tuple[float, ...],
    given: str,
    wanted: str,
    *,
    field: str,
    difference: bool = False,
) -> NDArray[np.float64]: ...
def convert(value: Any, given: str, wanted: str, *, field: str, difference: bool = False) -> Any:
    """A number or an array in the unit ``given``, in the unit ``wanted``.

    A mole has a mass where either unit names its element. A ``difference``, such as a standard
    deviation, ignores where a scale of temperature has its zero. Units that do not fit raise an
    ``InputError`` that names the ``field``.

    >>> convert(2, "µmol/L", "mg P/L", field="parameters.P")
    0.061948
    """
    try:
        scale, shift = _line(given.strip(), wanted.strip())
    except _Mismatch as reason:
        target = wanted or "a pure number"
        raise InputError(f"{field}: {given!r} cannot be converted to {target}: {reason}.") from None
    numbers = np.asarray(value, dtype=float)
    if (scale, shift) != (1, 0):
        with np.errstate(over="ignore"):
            exact = numbers * scale
            if shift and not difference:
                exact = np.round(exact + shift, 10)  # so that 32 degF is 0, and not 6e-14
        numbers = np.reshape([rounded(number) for number in exact.flat], exact.shape)
    return numbers if numbers.ndim else float(numbers)


def rounded(number: float) -> float:
    """Without the last digits, which a conversion leaves uncertain."""
    return float(f"{number:.{_DIGITS}g}")


def convertible(given: str, wanted: str) -> bool:
    """Whether ``convert`` takes these units."""
    try:
        _line(given.strip(), wanted.strip())
    except _Mismatch:
        return False
    return True


def time_unit_name(unit: str) -> str:
    """``"year"`` for ``"Years"`` or ``"yr"``, and so on. Any other word stays as it is."""
    word = unit.strip().lower()
    return next((name for name, forms in _TIMES.items() if re.fullmatch(forms, word)), unit)


def counts_individuals(unit: str) -> bool:
    """Whether a unit begins with individuals, as ``cells/mL`` does. This needs no pint."""
    return bool(_COUNT.fullmatch(re.split(r"[\s/.]", unit.strip())[0]))


def substances(unit: str) -> set[str]:
    """Those that a unit names, as P and C in ``mg P/mg C``."""
    try:
        return {factor.substance for factor in _factors(unit) if factor.substance}
    except _Mismatch:
        return set()


def with_unit(number: str, unit: str) -> str:
    """As "1 individual" and "2 individuals"."""
    counted = number == "1" and unit.removesuffix("s") in (INDIVIDUALS[:-1], *_TIMES)
    return f"{number} {unit.removesuffix('s') if counted else unit}".rstrip()


def split_quantity(given: object) -> tuple[float, str] | None:
    """The number and the unit of a text such as ``"250 mL"``, or of a pint ``Quantity``."""
    given = as_texts(given)
    found = _NUMBER.fullmatch(_plain(given)) if isinstance(given, str) else None
    if found is None or not re.match(r"[^\W\d]|[%°/(]|1\s*/", found[3]):
        return None
    return float(f"{found[1]}e{found[2] or 0}"), found[3].strip()


def quantity_text(number: float, unit: str) -> str:
    """The text that ``split_quantity`` reads as this very number and unit."""
    return with_unit(repr(float(number)).removesuffix(".0"), unit)


def as_texts(given: Any) -> Any:
    """A pint ``Quantity`` as a text, or as a list of them if it is an array. Others stay."""
    if not (hasattr(given, "magnitude") and hasattr(given, "units")):
        return given
    if np.ndim(given.magnitude):
        return [as_texts(item) for item in given]
    return quantity_text(given.magnitude, format(given.units, "D"))


def _plain(text: str) -> str:
    """With powers, minus signs and the two letters for micro as a keyboard has them."""
    text = re.sub("[⁻⁺]?[⁰¹²³⁴-⁹]+", r"^\g<0>", text).replace("**", "^").replace("º", "°")
    return unicodedata.normalize("NFKC", text).translate(str.maketrans("\u03bc\u2212\u2013", "u--"))


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define(f"{INDIVIDUALS} = [{INDIVIDUALS}]")
    return registry


@lru_cache(maxsize=1024)
def _known(word: str) -> Any:
    """Pint's unit for a word, or None. Only a word of some length may have another letter case."""
    import pint

    if _COUNT.fullmatch(word):
        word = INDIVIDUALS
    for spelling in (_SPELLINGS.get(word, word), *([word.lower()] if len(word) > 2 else [])):
        try:
            return _registry().Unit(spelling)
        except (pint.PintError, ValueError):
            continue
    return None


def _holds(word: str, dimension: str) -> bool:
    unit = _known(word)
    return unit is not None and unit.dimensionality.get(dimension) == 1


def _is_matter(word: str) -> bool:
    """Whether it is a mass, an amount or a molarity."""
    return _holds(word, "[substance]") or (
        _holds(word, "[mass]") and len(_known(word).dimensionality) == 1
    )


def _factors(unit: str) -> list[_Factor]:
    if len(unit) > LONGEST_UNIT:
        raise _Mismatch(f"a unit has at most {LONGEST_UNIT} characters")
    text = re.sub(r"\b(?:PO4|NO3|NH4)-(?=[PN]\b)|\b(?:of|as)\b|^\s*1(?=\s*/)", " ", _plain(unit))
    text = re.sub(r"(?<=\()\s*1(?=\s*/)", "", re.sub(r"\bper\b", "/", text))
    text = re.sub(
        r"(?<=g|l)(?<!deg)(?=(?:C|N|P|Si)\b)", " ", re.sub(r"\s*\^\s*", "^", text)
    ).strip()
    if _TOKEN.sub("", text) or text.endswith("/") or text.count("(") != text.count(")"):
        raise _Mismatch(f"{unit!r} is not written as a unit is, such as 'mg C/L' or 'm^-2 d^-1'")
    if mega := re.search(r"\bM(?:[lLg]|mol)\b", text):
        raise _Mismatch(f"{mega[0]!r} has the prefix mega; for milli write {mega[0].lower()!r}")
    return _product([token for token in _TOKEN.findall(text) if any(token)][::-1])


def _product(tokens: list[tuple[str, str, str]]) -> list[_Factor]:
    """Takes tokens from the end, up to a closing bracket. All that follows a slash divides."""
    groups: list[list[_Factor]] = []
    sign = 1
    while tokens:
        word, power, mark = tokens.pop()
        if mark == ")":
            break
        if mark == "/":
            sign = -1
        elif power:
            if not groups:
                raise _Mismatch("a number stands where a unit should")
            times = abs(int(power)) if sign < 0 else int(power)  # mg/L d-1 is per day
            groups[-1] = [f._replace(power=f.power * times) for f in groups[-1]]
        elif mark == "(":
            groups.append([f._replace(power=f.power * sign) for f in _product(tokens)])
        elif not _name_substance(groups, word):
            groups.append([_Factor(word, sign)])
    return [factor for group in groups for factor in group]


def _name_substance(groups: list[list[_Factor]], word: str) -> bool:
    """Take a word as the substance of the mass before it, as in ``mg P/L`` and ``mg/L P``."""
    element = _SUBSTANCES.get(word if word == "S" else word.lower())
    if element is None and _known(word) is not None:
        return False
    for group in reversed(groups if element else groups[-1:]):
        if len(group) == 1 and group[0].substance is None and _is_matter(group[0].word):
            group[0] = group[0]._replace(substance=element or word.lower())
            return True
    return False


@lru_cache(maxsize=1024)
def _line(given: str, wanted: str) -> tuple[float, float]:
    """The scale and the shift that turn one unit into the other."""
    if given == wanted:
        return 1.0, 0.0
    import pint

    sides = [_factors("degC" if _CELSIUS.fullmatch(_plain(u)) else u) for u in (given, wanted)]
    _check_unknown_words(*sides)
    above, below = (_substance(sides, sign) for sign in (1, -1))
    (size, unit), (wanted_size, wanted_unit) = (_in_pint(side, above, below) for side in sides)
    try:
        with np.errstate(all="ignore"):
            zero, far = (_registry().Quantity(x, unit).m_as(wanted_unit) for x in (0.0, _FAR))
    except pint.PintError:
        moles = [any(_holds(f.word, "[substance]") for f in side) for side in sides]
        if moles[0] != moles[1] and not (above or below):
            raise _Mismatch("name the element, as in 'umol P/L'") from None
        raise _Mismatch("they measure different things") from None
    if not np.isfinite([zero, far]).all() or (zero and "[temperature]" not in unit.dimensionality):
        raise _Mismatch("a logarithmic unit is not converted")
    return (far - zero) / _FAR * size / wanted_size, zero


def _check_unknown_words(given: list[_Factor], wanted: list[_Factor]) -> None:
    """A word that is no unit, such as ``nests``, will do if both sides have it alike."""
    left: Counter[str] = Counter()
    for sign, side in ((1, given), (-1, wanted)):
        for factor in side:
            if _known(factor.word) is None:
                left[factor.word] += sign * factor.power
    for word, power in left.items():
        if power:
            raise _Mismatch(f"{word!r} is not a known unit")


def _substance(sides: list[list[_Factor]], sign: int) -> str | None:
    """The one substance that either unit names above the line, or below it."""
    given, wanted = (
        sorted({f.substance for f in side if f.substance and f.power * sign > 0}) for side in sides
    )
    if given and wanted and given != wanted:
        raise _Mismatch(f"one measures {' and '.join(given)}, and the other {' and '.join(wanted)}")
    named = given or wanted
    return named[0] if len(named) == 1 else None


def _in_pint(factors: list[_Factor], above: str | None, below: str | None) -> tuple[float, Any]:
    """A size and pint's unit, with the moles of a known element as grams."""
    registry = _registry()
    size, unit = 1.0, registry.Unit("")
    for word, power, substance in factors:
        if (known := _known(word)) is None:
            continue
        if len(factors) > 1 or power != 1:  # within a product, a degree is a difference
            known = _known(f"delta_{known}") or known if _holds(word, "[temperature]") else known
        unit *= known**power
        grams = _MOLAR_MASS.get(substance or (above if power > 0 else below) or "")
        if grams and _holds(word, "[substance]"):
            size, unit = size * grams**power, unit * registry.Unit("g/mol") ** power
    return size, unit
