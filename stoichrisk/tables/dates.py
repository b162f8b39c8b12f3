"""Dates and times of day as people, spreadsheets and loggers write them.

General parsers settle 01/03/2024 by a default. Here every order of day, month and year is tried on
all the dates together, and the user is asked if more than one fits.
"""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Literal, NamedTuple

from stoichrisk.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
ADVICE = "Write it as 2024-03-01, or 2024-03-01 14:30"

_LONGEST = 60  # characters in a date
_CENTURY_PIVOT = 69  # as in POSIX: 69 is 1969, and 68 is 2068
_SCATTER = 5  # years: few experiments last longer, and a week of days taken for years does
_SERIALS = (20_000, 80_000)  # a spreadsheet's day numbers for 1954 to 2119
_UNIX_SECONDS = (5e8, 4e9)  # 1985 to 2096
_MONTH_NAMES = (  # English, German, French, Spanish and Dutch
    "january januar janvier enero januari",
    "february februar février febrero februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril",
    "may mai mayo mei",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto augustus",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_CLOCK = (
    r"(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"\s*(?P<zone>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<east>[01]?\d):?(?P<more>[0-5]\d)?)?"
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.+?)(?:t|,? (?:at )?|[_:]){_CLOCK}{_ZONE}", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ ]?(\d\d)(\d\d)(\d\d)?(z)?)?", re.ASCII)
_DIGITS = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class Written(NamedTuple):
    """A date's three numbers as they stand. ``order`` is None unless its form settles that."""

    fields: tuple[str, str, str]
    order: DateOrder | None
    clock: timedelta = timedelta()
    zone: timezone | None = None

    def read(self, order: DateOrder) -> datetime | None:
        """The date in this order, or None if there is no such day."""
        parts = dict(zip(self.order or order, self.fields, strict=True))
        year = int(parts["y"])
        if len(parts["y"]) not in (2, 4):
            return None
        if len(parts["y"]) == 2:
            year += 1900 if year >= _CENTURY_PIVOT else 2000
        try:
            return datetime(year, int(parts["m"]), int(parts["d"]), tzinfo=self.zone) + self.clock
        except (ValueError, OverflowError):
            return None


def written_date(cell: str) -> Written | None:
    """The parts of a text that has the form of a date. One without a year has an empty field."""
    if len(cell) > _LONGEST:
        return None
    text = " ".join(re.sub("[\u2010-\u2015\u2212]", "-", cell.lower()).split())
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    if not (timed := _DATE_AND_CLOCK.fullmatch(text)):
        return _calendar_date(text)
    day, clock = _calendar_date(timed["date"]), _clock(timed)
    if day is None or clock is None or clock > timedelta(days=1):
        return None
    east = timedelta(hours=int(timed["east"] or 0), minutes=int(timed["more"] or 0))
    zone = timezone(-east if timed["sign"] == "-" else east)
    return day._replace(clock=clock, zone=zone if timed["zone"] or timed["sign"] else None)


def _calendar_date(text: str) -> Written | None:
    text = _WEEKDAY.sub("", text)
    if found := _DIGITS.fullmatch(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)):
        return Written((found[1], found[3], found[4]), "ymd" if len(found[1]) == 4 else None)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", text)
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or words[0] not in _MONTHS or len(digits) not in (1, 2):
        return None
    fields = (digits[0], str(_MONTHS[words[0]]), digits[1] if digits[1:] else "0")
    return Written(fields, "ymd" if len(digits[0]) == 4 else "dmy")


def clock_time(cell: str) -> timedelta | None:
    """The time since midnight, or the duration, that a text such as 14:30 or 2:30 PM gives."""
    found = re.fullmatch(_CLOCK, " ".join(cell.lower().split()), re.ASCII)
    return _clock(found) if found else None


def _clock(found: re.Match[str]) -> timedelta | None:
    hour, seconds = int(found["hour"]), float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    return timedelta(hours=hour, minutes=int(found["minute"]), seconds=seconds)


def numbered_date(value: float) -> datetime | None:
    """The date that a spreadsheet's day number or a Unix time stands for, to the second."""
    if _SERIALS[0] <= value <= _SERIALS[1]:
        return datetime(1899, 12, 30) + timedelta(seconds=round(value * 86_400))
    if _UNIX_SECONDS[0] <= value <= _UNIX_SECONDS[1]:
        return datetime.fromtimestamp(value, UTC)
    return None


def fitting_orders(dates: Iterable[Written]) -> list[DateOrder]:
    """The orders in which all these dates exist, but for those that give the same dates again.

    22/03/24 might start with its year. That order is ruled out only if it scatters the dates
    over many years, as days taken for years do, and another order does not.
    """
    open_dates = list({Written(day.fields, None) for day in dates if day.order is None})
    readings: dict[tuple[datetime, ...], DateOrder] = {}
    for order in ORDERS:
        read = tuple(moment for day in open_dates if (moment := day.read(order)))
        if len(read) == len(open_dates):
            readings.setdefault(read, order)
    years = {order: [moment.year for moment in read] for read, order in readings.items()}
    spans = {order: max(found, default=0) - min(found, default=0) for order, found in years.items()}
    return [o for o in spans if o != "ymd" or spans[o] - min(spans.values()) <= _SCATTER]


def question(text: str, day: Written, orders: Iterable[DateOrder]) -> str:
    """Asks which of its readings a date has."""
    readings = {order: moment for order in orders if (moment := day.read(order))}
    choices = " or ".join(f"{at.day} {at:%B %Y} ({order})" for order, at in readings.items())
    return f"{text!r} is ambiguous: it could be {choices}"


def parse_date(value: object, *, field: str, order: DateOrder | None = None) -> datetime:
    """One date or date-time: a text, or a date of TOML or Python. An ambiguous one is refused."""
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(*value.timetuple()[:3])
    if day := written_date(str(value).removesuffix(".0")):
        orders = [order] if order else fitting_orders([day])
        if len(orders) > 1:
            raise InputError(f"{field}: {question(str(value), day, orders)}. {ADVICE}.")
        if orders and (moment := day.read(orders[0])):
            return moment
    raise InputError(f"{field} = {str(value)[:_LONGEST]!r} is not a date. {ADVICE}.")


def days_between(origin: datetime, moment: datetime) -> float:
    """If only one of the two has a time zone, the other is taken to be in it too."""
    if (origin.tzinfo is None) != (moment.tzinfo is None):
        origin, moment = origin.replace(tzinfo=None), moment.replace(tzinfo=None)
    return (moment - origin) / timedelta(days=1)


def date_text(moment: datetime) -> str:
    """In ISO 8601, without the time of day if that is midnight."""
    return moment.isoformat(" ").removesuffix(" 00:00:00")
