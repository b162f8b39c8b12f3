"""The one reader of users' tables: text files with any separator, and workbooks."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import pandas as pd

from stoichrisk.errors import InputError
from stoichrisk.files import decoded_text, read_bytes
from stoichrisk.tables import cells, dates
from stoichrisk.tables.dates import DateOrder, Written
from stoichrisk.tables.delimited import split_rows
from stoichrisk.tables.headings import (
    DAYS_IN,
    bare_name,
    matching_name,
    stated_time_unit,
    stated_unit,
    time_unit_named,
    words_of,
)
from stoichrisk.tables.layout import Layout, find_layout

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What Windows-1252 makes of other code pages, and Western words lack: a run of accented letters and
# rare signs, Japanese kana, a sign within a word, and a byte that it does not define.
_GARBLED = re.compile(
    r"[^\x00-\x7f\xa0°µ±²\u2013\u2014\u2018-\u201e…•]{3,}|(?:ƒ[@-~]){2,}"
    r"|\b[A-Za-z]{1,20}[¡£¤¥¦§¨ª¬¯³¹¼¾¿ŠŸ†‡‰]+[a-z]{2,}|\ufffd"
)
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "datum", "fecha", "unix", "epoch"}


def read_table(
    path: str | Path, *, sheet: str | int | None = None, date_order: str | None = None
) -> Table:
    """The table in a text file or a workbook.

    ``sheet`` is a name, or a number from 1. It is needed if several sheets hold tables.
    ``date_order`` is "dmy", "mdy" or "ymd". It is needed if the dates fit several of these.
    """
    order = next((o for o in dates.ORDERS if o == str(date_order).strip().lower()), None)
    if date_order is not None and order is None:
        raise InputError(f"date_order = {date_order!r} is not allowed: write dmy, mdy or ymd.")
    data = read_bytes(path)
    if data.startswith(_WORKBOOK_MARKS):
        place, layout = _sheet(data, str(path), sheet)
        return Table(place, layout, ",", order)
    if sheet is not None:
        raise InputError(f"sheet = {sheet!r} is not allowed: {path} is text, and not a workbook.")
    text = decoded_text(data, path)
    separator, rows = split_rows(text, str(path))
    quoted = text.rstrip().rpartition("\n")[2].startswith('"')
    layout = find_layout(rows, str(path), separator, quoted)
    return Table(str(path), layout, separator, order, _garbled(text, data))


def _garbled(text: str, data: bytes) -> str:
    """What to say if a file that is not Unicode seems not to be Windows-1252 either."""
    found = None if text.isascii() else _GARBLED.search(text)
    if not found or found[0] not in data.decode("cp1252", errors="replace"):
        return ""
    return (
        f"is not UTF-8, and is read as Windows-1252, which gives {found[0][:30]!r}. If that is "
        'garbled, so are its other labels and units: save it as "CSV UTF-8" or as .xlsx.'
    )


def _sheet(data: bytes, path: str, sheet: str | int | None) -> tuple[str, Layout]:
    from stoichrisk.tables.workbook import Workbook

    book = Workbook(data, path)
    numbered = {str(i): name for i, name in enumerate(book.sheets, 1)}
    if sheet is None:
        names = book.visible
    elif str(sheet) in numbered and sheet not in book.sheets:
        names = [numbered[str(sheet)]]
    else:
        names = [matching_name(f"sheet (of {path})", str(sheet), book.sheets)]
    found, refusals = {}, []
    for name in names:
        place = f"{path}, sheet {name!r}" if len(book.sheets) > 1 else path
        if rows := book.rows(name):
            try:
                found[name] = place, find_layout(rows, place, ",")
            except InputError as error:
                refusals.append(error)
    if len(found) > 1:
        raise InputError(
            f"{path} has tables on several sheets. Give sheet as one of "
            f"{', '.join(map(repr, found))}."
        )
    if not found:
        raise refusals[0] if refusals else InputError(f"{path} has no rows of numbers or dates.")
    [(name, (place, layout))] = found.items()
    if refusals:
        layout.notes.append(
            f"{Path(path).name}: sheet {name!r} is read, as no other holds a table."
        )
    return place, layout


class Table:
    """A table's cells, read on demand as text, numbers, dates or times.

    A column is named as ``find`` allows. Each comes as a series indexed by the file's line numbers,
    with NaN, None or "" in its gaps. A cell that cannot be read is refused, with its line.

    Attributes
    ----------
    place : str
        The file and sheet, for messages.
    names : list of str
        The headings. A column without one is "column 1", and so on.
    notes, warnings : list of str
        How the file was read, and what in it is doubtful. They grow as columns are read, and
        the caller passes them on to the user.
    """

    def __init__(
        self, place: str, layout: Layout, separator: str, order: DateOrder | None, garbled: str = ""
    ) -> None:
        self.place, self.notes, self.warnings = place, layout.notes, layout.warnings
        self._garbled = garbled and f"{Path(place).name} {garbled}"
        self.warnings += filter(None, [self._garbled])
        self.lines = pd.Index([line for line, _ in layout.body], name="line")
        self.names: list[str] = []
        self._cells: dict[str, list[str]] = {}
        self._parsed: dict[str, list[float | None]] = {}
        self._moments: dict[str, list[datetime | None]] = {}
        self._below: dict[str, str] = {}
        self._separator, self._order = separator, order
        for i, heading in enumerate(layout.header):
            column, name = [row[i] for _, row in layout.body], heading or f"column {i + 1}"
            if heading or any(column):
                self.names.append(name)
                self._cells[name], self._below[name] = column, layout.units[i]

    def find(self, name: str, field: str = "") -> str:
        """The heading that ``name`` means, whatever its case, spaces and unit."""
        field = f"{field} (columns of {self.place})" if field else f"columns of {self.place}"
        try:
            return matching_name(field, str(name), self.names)
        except InputError as error:
            for heading, below in self._below.items():
                if below and name in (below, f"{heading} {below}", f"{heading} ({below})"):
                    return heading
            raise InputError(f"{error} {self._garbled}".rstrip()) from None

    def unit(self, name: str) -> str | None:
        """The unit in the heading's brackets or in the row under it, as it is written."""
        name = self.find(name)
        return stated_unit(name, self._below[name])

    def time_unit(self, name: str) -> str | None:
        """The unit that a column of times states, from "second" to "year"."""
        name = self.find(name)
        return stated_time_unit(name, self._below[name])

    def is_auxiliary(self, name: str) -> bool:
        """Whether it only numbers the rows, adds times of day to dates, or holds remarks."""
        name = self.find(name)
        if self._holds_clock(name):
            return self._beside(name, clock=False) is not None
        if not (any(map(cells.is_numeric, self._cells[name])) or self.holds_dates(name)):
            return True
        return name == self.names[0] and bare_name(name) in ("column1", "#", "no", "row", "record")

    def texts(self, name: str) -> pd.Series:
        """The cells as labels. In a column of numbers, 1 and 1.0 are the same label."""
        name = self.find(name)
        values = self._numbers(name)
        if None in values:
            return self._series(name, self._cells[name], object)
        labels = ["" if value is None or math.isnan(value) else f"{value:.15g}" for value in values]
        return self._series(name, labels, object)

    def holds_numbers(self, name: str) -> bool:
        return None not in self._numbers(self.find(name))

    def numbers(self, name: str) -> pd.Series:
        name = self.find(name)
        values = self._numbers(name)
        if None in values:
            row = values.index(None)
            cell, problem = (
                self._cells[name][row],
                "is not a number. Leave a gap empty, or write NA",
            )
            if cells.is_numeric(cell) and re.search("[.,]", cell):
                problem = "is ambiguous: use one decimal mark, and none between thousands"
            raise self._refusal(name, row, problem)
        return self._series(name, values, float)

    def holds_dates(self, name: str) -> bool:
        """Whether it holds dates or their times of day.

        Numbers count if all are like 20240301, or if the heading says that they are dates and
        they are a spreadsheet's day numbers or Unix times.
        """
        name = self.find(name)
        filled = self._filled(name)
        if self._holds_clock(name):
            return self._beside(name, clock=False) is not None
        if not self.holds_numbers(name):
            sample = filled[:20] + filled[-20:]
            return any(dates.written_date(cell) for cell in sample)
        if filled and all((day := dates.written_date(c)) and day.read("ymd") for c in filled):
            return True
        return bool(_DATE_WORDS & set(words_of(name))) and self._all_numbered_dates(name)

    def dates(self, name: str) -> pd.Series:
        """``datetime`` objects. A column of dates is joined with one of times of day beside it."""
        name = self.find(name)
        if self._holds_clock(name):
            name = self._beside(name, clock=False) or name
        if name not in self._moments:
            self._moments[name] = self._dates(name)
        moments = self._moments[name]
        clock = self._beside(name, clock=True)
        if clock and all(at is None or at.time() == datetime.min.time() for at in moments):
            self._note(f"{self.place}: the times of day in {clock!r} are added to {name!r}.")
            spans = self._clock_times(clock)
            moments = [
                at and at + (by or timedelta()) for at, by in zip(moments, spans, strict=True)
            ]
        return self._series(name, moments, object)

    def times(self, name: str, origin: object = None, unit: str = "day") -> pd.Series:
        """The time since ``origin``, in ``unit``, from numbers or dates.

        Numbers are converted from the unit that their heading states, and otherwise taken to be in
        ``unit``. For them, ``origin`` is a number of the column, 0 by default. For dates it is a
        date; without one the earliest is time 0, and a warning says so.
        """
        name, wanted = self.find(name), time_unit_named(unit)
        numeric = isinstance(origin, int | float) or cells.is_numeric(str(origin))
        dated = origin is not None and not numeric and self._all_numbered_dates(name)
        if dated or self.holds_dates(name):
            times, given = self.days_since(name, origin), "day"
        elif self._holds_clock(name):
            spans = self._clock_times(name)
            hours = [math.nan if span is None else span / timedelta(hours=1) for span in spans]
            times, given = self._series(name, hours, float) - _number(origin), "hour"
            self._note(f"{self.place}: {name!r} is read as hours and minutes since the start.")
        else:
            times = self.numbers(name) - self._numeric_origin(name, origin, numeric)
            given = self.time_unit(name) or ""
            if not (given and wanted):
                return times
            if given != wanted:
                self._note(f"{self.place}: {name!r} is converted from {given}s to {wanted}s.")
        if wanted is None:
            raise InputError(f"{self.place}: {name!r} cannot be converted to the unit {unit!r}.")
        return times if given == wanted else times * DAYS_IN[given] / DAYS_IN[wanted]

    def require(self, fine: pd.Series, problem: str) -> None:
        """Refuse the first line at which a series of truth values is false."""
        if not fine.all():
            raise InputError(f"{self.place}, line {fine.idxmin()}: {problem}.")

    def _numeric_origin(self, name: str, origin: object, numeric: bool) -> float:
        """A date is no origin for elapsed times, but it is one for days of the year."""
        if origin is None or numeric:
            return _number(origin)
        start = dates.parse_date(origin, field="origin", order=self._order)
        if re.search(r"\b(doy|yday|julian|day of (the )?year)\b", " ".join(words_of(name))):
            return 1 + dates.days_between(datetime(start.year, 1, 1), start)
        return 0.0

    def days_since(self, name: str, origin: object) -> pd.Series:
        """As ``times``, for a column that must hold dates."""
        moments = self.dates(name)
        if moments.isna().all():
            return self._series(name, [math.nan] * len(moments), float)
        if origin is None:
            start = min(moments.dropna())
            self.warnings.append(
                f"{self.place}: time 0 is taken to be {dates.date_text(start)}, the earliest date "
                f"in {name!r}. Give origin as the date on which the experiment starts."
            )
        else:
            numbered = dates.numbered_date(origin) if isinstance(origin, int | float) else None
            start = numbered or self._origin_date(origin)
            self._note(f"{self.place}: time 0 is {dates.date_text(start)}.")
        if start.tzinfo is None:  # in the zone of the first date, whatever summer time does later
            start = start.replace(tzinfo=moments.dropna().iloc[0].tzinfo)
        days = [math.nan if at is None else dates.days_between(start, at) for at in moments]
        return self._series(name, days, float)

    def _origin_date(self, origin: object) -> datetime:
        """One such as 01/03/2024 is in the order of the file's own dates."""
        day, order = dates.written_date(str(origin)), self._order
        if day and not (day.order or order) and self._open_dates and len(self._orders_of_file) == 1:
            order = self._orders_of_file[0]
        return dates.parse_date(origin, field="origin", order=order)

    def _dates(self, name: str) -> list[datetime | None]:
        if self._all_numbered_dates(name):
            self._note(f"{self.place}: the numbers in {name!r} are read as dates.")
            return [dates.numbered_date(value) for value in self.numbers(name)]
        written: dict[int, Written] = {}
        for row, cell in enumerate(self._cells[name]):
            if day := dates.written_date(cell):
                written[row] = day
            if not cells.is_gap(cell) and not (day and any(map(day.read, dates.ORDERS))):
                raise self._refusal(name, row, f"is not a date with a year. {dates.ADVICE}")
        order = self._order or self._settled_order(name, written)
        moments: list[datetime | None] = [None] * len(self.lines)
        for row, day in written.items():
            moments[row] = day.read(order)
            if moments[row] is None:
                raise self._refusal(name, row, f"is not a date in the order {order}")
            if (day.zone is None) != (next(iter(written.values())).zone is None):
                raise self._refusal(name, row, "differs from the first date in having a time zone")
        return moments

    def _settled_order(self, name: str, written: dict[int, Written]) -> DateOrder:
        """The one order that fits the column, or else the whole file."""
        open_dates = {row: day for row, day in written.items() if day.order is None}
        orders = dates.fitting_orders(open_dates.values())
        if len(orders) > 1 and len(self._orders_of_file) == 1:
            orders = self._orders_of_file
        if not orders:
            row = next(row for row, day in open_dates.items() if not day.read("dmy"))
            raise self._refusal(name, row, "has another order of day and month than other dates")
        if len(orders) > 1 or orders == ["ymd"]:
            row = max(open_dates, key=lambda row: len(set(map(open_dates[row].read, orders))))
            asked = dates.question(self._cells[name][row], open_dates[row], orders)
            raise InputError(
                f"{self.place}, line {self.lines[row]}, column {name!r}: {asked}. Give date_order "
                f"as {' or '.join(orders)}, or write dates as 2024-03-01."
            )
        if open_dates:
            self._note(f"{self.place}: dates are read in the order {orders[0]}.")
        settled = [day.read("ymd") for day in written.values() if day.order]
        if open_dates and settled and all(at and at.day <= 12 for at in settled):
            self.warnings.append(
                f"{self.place}: {name!r} holds dates in two forms, as when a spreadsheet has "
                "swapped day and month wherever it could. Check them."
            )
        return orders[0]

    @cached_property
    def _open_dates(self) -> list[Written]:
        texts = {cell for column in self._cells.values() for cell in column if len(cell) > 5}
        return [day for day in map(dates.written_date, texts) if day and day.order is None]

    @cached_property
    def _orders_of_file(self) -> list[DateOrder]:
        return dates.fitting_orders(self._open_dates)

    def _all_numbered_dates(self, name: str) -> bool:
        with suppress(InputError):
            values = self.numbers(name).dropna()
            return len(values) > 0 and all(map(dates.numbered_date, values))
        return False

    def _holds_clock(self, name: str) -> bool:
        return any(dates.clock_time(cell) is not None for cell in self._filled(name)[:1])

    def _clock_times(self, name: str) -> list[timedelta | None]:
        spans = [dates.clock_time(cell) for cell in self._cells[name]]
        for row, span in enumerate(spans):
            if span is None and not cells.is_gap(self._cells[name][row]):
                raise self._refusal(name, row, "is not a time of day, such as 14:30")
        return spans

    def _beside(self, name: str, clock: bool) -> str | None:
        """The times of day that follow a column of dates, or the dates that precede such times."""
        at = self.names.index(name) + (1 if clock else -1)
        if not 0 <= at < len(self.names) or self.names.count(other := self.names[at]) > 1:
            return None
        if self._holds_clock(other):
            named = {"time", "hour", "clock", "zeit", "uhrzeit", "heure", "hora"}
            return other if clock and named & set(words_of(other)) else None
        timed = not clock and self.holds_dates(other) and self._beside(other, clock=True)
        return other if timed else None

    def _filled(self, name: str) -> list[str]:
        return [cell for cell in self._cells[name] if not cells.is_gap(cell)]

    def _numbers(self, name: str) -> list[float | None]:
        if name not in self._parsed:
            mark = cells.certain_mark(self._cells[name]) or self._decimal_mark
            self._parsed[name] = [cells.number(cell, mark) for cell in self._cells[name]]
        return self._parsed[name]

    @cached_property
    def _decimal_mark(self) -> str:
        everything = [cell for column in self._cells.values() for cell in column]
        return cells.decimal_mark(everything, self._separator)

    def _series(self, name: str, values: list, kind: type) -> pd.Series:
        return pd.Series(values, self.lines, kind, name)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _refusal(self, name: str, row: int, problem: str) -> InputError:
        cell = self._cells[name][row][:60]
        return InputError(f"{self.place}, line {self.lines[row]}: {cell!r} in {name!r} {problem}.")


def _number(origin: object) -> float:
    value = 0.0 if origin is None else cells.number(str(origin), ".")
    if value is None or math.isnan(value):
        raise InputError(f"origin = {origin!r} is not allowed: these times need a number.")
    return value
