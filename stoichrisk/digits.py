"""Numbers as text, with the digits that their precision supports."""

import math
from collections.abc import Callable, Mapping
from typing import Any

TINY = 1e-4  # a smaller risk is written in powers of ten, and not as a percentage
_MOST_DIGITS = 4  # of a risk that has no sampling error
_FINER = 2.5  # an error of 2.5 to 25 units of the last digit fixes that digit


def share(value: float) -> str:
    """A share as a percentage of two digits, or as many as tell it from 100%."""
    if 0 < value < TINY:
        return f"{value:.2g}"
    return _text(value, _place(value, value / 4), round, tiny=False)


def bound(value: float) -> str:
    """An upper bound of a risk, rounded up."""
    return _text(value, _place(value, value / 4), math.ceil, tiny=0 < value < TINY)


def risk(point: Mapping[str, Any], name: str = "risk") -> str:
    """The estimate, down to the digit at which its interval makes it uncertain."""
    value, low, high = (point[name + end] for end in ("", "_low", "_high"))
    if value is None:
        return "unknown"
    return _text(value, _place(value, (high - low) / 2), round, tiny=0 < value < TINY)


def interval(point: Mapping[str, Any], name: str = "risk") -> str:
    """Its interval, rounded outwards to the same digit."""
    value, low, high = (point[name + end] for end in ("", "_low", "_high"))
    if value == 0:
        return f"0% to {bound(high)}"
    place, tiny = _place(value or high, (high - low) / 2), 0 < (value or high) < TINY
    return f"{_text(low, place, math.floor, tiny)} to {_text(high, place, math.ceil, tiny)}"


def estimate(point: Mapping[str, Any]) -> str:
    """A risk with its interval, as "25% (23% to 28%)"."""
    return f"{risk(point)} ({interval(point)})"


def _place(value: float, error: float) -> int:
    """The power of ten of the last digit. It never turns a possible outcome into 0%, nor into 100%
    unless it is far nearer to that than its error."""
    if not value > 0:
        return -2
    if 1 - value < min(error, TINY) / 100:
        value = 1.0
    finest = math.floor(math.log10(value)) - _MOST_DIGITS + 1
    place = max(math.floor(math.log10(error / _FINER)), finest) if error > 0 else finest
    margin = max(min(value, 1 - value), 1e-10) if value < 1 else 1
    return min(place, math.floor(math.log10(margin) + 1e-9), -2)


def _text(value: float, place: int, to_whole: Callable[[float], int], tiny: bool) -> str:
    units = to_whole(round(value / 10.0 ** max(place, -300), 6))
    if tiny:
        return f"{units * 10.0**place:.{len(str(units)) - 1}e}" if units else "0"
    percent = min(units * 10.0 ** (place + 2), 100)
    return f"{percent:.{0 if percent in (0, 100) else -place - 2}f}%"


def predicted(value: float) -> str:
    """A risk by the trough formula, which is good to two digits at best."""
    return "100%" if value > 0.995 else "< 1e-30" if value < 1e-30 else share(value)


def mean(value: float, error: float | None) -> str:
    """A mean over replicates, down to the digit that its standard error makes uncertain."""
    if not error:
        return f"{value:.3g}"
    return f"{value:,.{min(max(-math.floor(math.log10(2 * error / _FINER)), 0), 3)}f}"


def amount(value: float) -> str:
    """A time or a head count of the ODE: three digits, and whole numbers from 100."""
    return f"{value:,.0f}" if 99.95 <= value < 1e9 else f"{value:.3g}"


def within(value: float, low: float, high: float) -> str:
    """An estimate or an end of its interval: two digits, or as many as the interval supports."""
    if not (value and math.isfinite(value) and low < high):
        return f"{value:.4g}"
    size, error = math.floor(math.log10(abs(value))), min((high - low) / 2, abs(value))
    kept = size - math.floor(math.log10(error / _FINER)) + 1
    whole = size + 1 if size < 6 else 0  # so that 1200 is not 1.2e+03
    return f"{value:#.{max(kept, whole, 2)}g}".removesuffix(".")
