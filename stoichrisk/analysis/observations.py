"""Observed extinction times, some of them censored, and their survival curve."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stoichrisk.ensemble.strict_json import plain
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.tables.headings import matching_name
from stoichrisk.tables.reader import Table, read_table

MOST_GROUPS = 100
_TIMES = ("time", "day", "days", "last day", "extinction time", "time to extinction", "duration")
_EVENTS = ("extinct", "event", "status", "outcome", "lost", "dead", "censored")
_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")
_FATES = dict.fromkeys(("extinct", "lost", "dead"), True)
_FATES |= dict.fromkeys(("censored", "alive", "survived"), False)
_TIME_UNITS = {
    "second": "s|secs?|seconds?",
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "w|wks?|weeks?",
    "month": "mo|months?",
    "year": "y|yrs?|years?",
}


class Observations:
    """Observed extinction times, some of them censored. Times are in the unit of the file.

    Attributes
    ----------
    table : pandas.DataFrame
        Each population's ``group``, its ``time``, and whether it went ``extinct`` then.
    survival : pandas.DataFrame
        By group and time, the populations ``at_risk`` and the Kaplan-Meier estimate of
        ``survival``, a probability, with its 95% interval.
    summary : pandas.DataFrame
        For each group, the numbers of ``populations``, ``extinct`` and ``censored``, and the
        ``median_time``.
    time_unit : str or None
        The unit that the file's headings state, if they state one.
    notes : list of str
        How the file was read.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> from pathlib import Path
    >>> _ = Path("jars.csv").write_text("day,extinct,light\\n9,1,hi\\n12,1,hi\\n15,1,lo\\n30,0,lo")
    >>> jars = sr.observed("jars.csv", group="light")
    >>> list(jars.summary["extinct"])
    [2, 1]
    """

    def __init__(
        self, table: pd.DataFrame, grouped_by: str | None, time_unit: str | None, notes: list[str]
    ) -> None:
        self.table, self.notes, self._grouped_by = table, notes, grouped_by
        self.time_unit = time_unit
        curves, rows = {}, []
        for label, part in table.groupby("group", sort=False):
            curve = curves[label] = _kaplan_meier(part)
            count, lost = len(part), int(part["extinct"].sum())
            median = curve["time"][curve["survival"] <= 0.5 + 1e-12].min()
            rows.append((label, count, lost, count - lost, median))
        joined = pd.concat(curves, names=["group"])
        self.survival = joined.reset_index("group").reset_index(drop=True)
        columns = ["group", "populations", "extinct", "censored", "median_time"]
        self.summary = pd.DataFrame(rows, columns=columns)

    def to_json(self) -> dict[str, Any]:
        curves = self.survival.set_index("group")
        groups = [
            row | {"survival": curves.loc[[row["group"]]].to_dict("list")}
            for row in self.summary.to_dict("records")
        ]
        return plain({"groups": groups, "notes": self.notes})

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False), *self.notes])


def censored_data(rows: pd.DataFrame) -> stats.CensoredData:
    return stats.CensoredData.right_censored(rows["time"].to_numpy(), ~rows["extinct"].to_numpy())


def group_rows(observations: Observations, group: object) -> pd.DataFrame:
    labels = list(observations.summary["group"])
    if group is None and len(labels) > 1:
        raise InputError(f"give (observations, group), with one of {', '.join(labels)}.")
    label = labels[0] if group is None else _label(group)
    if label not in labels:
        raise unknown_name("group", label, labels)
    return observations.table[observations.table["group"] == label]


def shared_time_unit(units: Iterable[str | None]) -> str | None:
    """The one unit among those that are known. Times in different units cannot be compared."""
    known = [unit for unit in dict.fromkeys(units) if unit in _TIME_UNITS]
    if len(known) > 1:
        raise InputError(
            f"some times are in {known[0]}s and others in {known[1]}s. Convert them to one unit."
        )
    return known[0] if known else None


def _kaplan_meier(rows: pd.DataFrame) -> pd.DataFrame:
    """The interval is Greenwood's on the log-log scale. There is none at a survival of 0 or 1."""
    curve = stats.ecdf(censored_data(rows)).sf
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        interval = curve.confidence_interval(method="log-log")
    return pd.DataFrame(
        {
            "time": curve.quantiles,
            "at_risk": len(rows) - np.searchsorted(np.sort(rows["time"]), curve.quantiles),
            "survival": curve.probabilities,
            "survival_low": interval.low.probabilities,
            "survival_high": interval.high.probabilities,
        }
    )


def read_observations(
    path: str | Path,
    *,
    time: str | None,
    extinct: str | None,
    censored: str | None,
    group: str | None,
    start: str | None,
    last_alive: str | None,
) -> Observations:
    """Each argument names a column. See ``stoichrisk.observed``."""
    if extinct and censored:
        raise InputError("extinct and censored are both given; one column is enough.")
    table = read_table(path)
    time = _column(table, "time", time, _TIMES)
    event = _column(table, "censored" if censored else "extinct", extinct or censored, _EVENTS)
    inverted = bool(censored) or (not extinct and event.lower().startswith("censored"))
    if time == event:
        raise InputError(f"{time!r} cannot hold both the times and the fates.")
    _check_legend(event, inverted)
    days, lost = _days(table, time), _extinct(table, event, inverted)
    notes = [
        f"Times are from {time!r} and fates from {event!r}, in which 1, true or yes means "
        f"{'censored' if inverted else 'extinct'}."
    ]
    earliest = days.copy()
    if last_alive:
        last_alive = _column(table, "last_alive", last_alive)
        seen = _days(table, last_alive, lost)
        _require(table, seen <= days[lost], f"{last_alive!r} is after {time!r}")
        earliest[lost] = seen
        days[lost] = (seen + days[lost]) / 2
        notes.append(f"Each extinction is placed midway between {last_alive!r} and {time!r}.")
    if start:
        start = _column(table, "start", start)
        founded = _days(table, start)
        _require(table, founded <= days, f"the population ends before its {start!r}")
        _require(table, founded <= earliest, f"{last_alive!r} is before {start!r}")
        days -= founded
        notes.append(f"Each population's time is counted from its {start!r}.")
    labels = pd.Series("all", table.lines)
    if group:
        group = _column(table, "group", group)
        labels = table.texts(group)
        _require(table, labels != "", f"{group!r} is empty")
        first = labels.groupby(labels.str.casefold()).transform("first")
        _require(table, labels == first, f"{group!r} differs from an earlier one only in its case")
        if labels.nunique() > MOST_GROUPS:
            raise InputError(f"group = {group!r} is not allowed: it has over {MOST_GROUPS} values.")
    if unused := [c for c in table.names if c not in (time, event, last_alive, start, group)]:
        notes.append(f"Not used: {', '.join(map(repr, unused))}.")
    unit = shared_time_unit(_stated_unit(column) for column in (time, last_alive, start) if column)
    rows = pd.DataFrame({"group": labels, "time": days, "extinct": lost})
    return Observations(rows, group, unit, notes)


def _column(table: Table, option: str, name: str | None, usual: Sequence[str] = ()) -> str:
    """The column named, or else the only one that has a usual name."""
    field, found = f"{option} (columns of {table.place})", []
    if name:
        return matching_name(field, str(name), table.names)
    for column in table.names:
        for candidate in usual:
            with suppress(InputError):
                matching_name(field, candidate, [column.rstrip("?")])
                found.append(column)
    if len(found) != 1:
        problem = f"{' and '.join(map(repr, found))} both fit" if found else "none has a usual name"
        raise InputError(
            f"{field}: {problem}. Give {option} as one of {', '.join(map(repr, table.names))}."
        )
    return found[0]


def _stated_unit(heading: str) -> str | None:
    """The unit of time in a heading's brackets."""
    for unit, spellings in _TIME_UNITS.items():
        if re.search(rf"[(\[]\s*(in )?({spellings})\s*[)\]]", heading, re.IGNORECASE):
            return unit
    return None


def _check_legend(heading: str, inverted: bool) -> None:
    """Refuse to read a column against its own heading, such as ``status (1 = alive)``."""
    for pair in re.findall(r"(\w+)\s*[=:]\s*(\w+)", heading.lower()):
        for code, fate in (pair, pair[::-1]):
            if code in _YES + _NO and fate in _FATES and _FATES[fate] != _meanings(inverted)[code]:
                raise InputError(
                    f"{heading!r} says that {code} means {fate}, so give this column as "
                    f"{'extinct' if inverted else 'censored'}."
                )


def _meanings(inverted: bool) -> dict[str, bool]:
    """Whether each word that may stand for a fate means extinct."""
    return _FATES | dict.fromkeys(_YES, not inverted) | dict.fromkeys(_NO, inverted)


def _days(table: Table, column: str, rows: pd.Series | slice = slice(None)) -> pd.Series:
    days = table.numbers(column)[rows]
    _require(table, days >= 0, f"{column!r} must be a time of 0 or more, and may not be empty")
    return days


def _extinct(table: Table, column: str, inverted: bool) -> pd.Series:
    meanings = _meanings(inverted)
    words = table.texts(column).str.lower()
    for line, word in words[~words.isin(meanings)].items():
        raise InputError(
            f"{table.place}, line {line}: {word[:60]!r} in {column!r} is not allowed: "
            "write 1 or 0, true or false, yes or no, or extinct or censored."
        )
    return words.map(meanings).astype(bool)


def _label(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return str(cell)


def _require(table: Table, fine: pd.Series, problem: str) -> None:
    if not fine.all():
        raise InputError(f"{table.place}, line {fine.idxmin()}: {problem}.")
