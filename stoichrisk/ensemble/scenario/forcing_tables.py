"""A forcing table from a user's file, in the model's units, and what is doubtful about it."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.scenario.settings.variation import ForcingSettings
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.tables.dates import numbered_date
from stoichrisk.tables.headings import bare_name
from stoichrisk.units import convert, convertible

if TYPE_CHECKING:
    import pandas as pd

    from stoichrisk.tables.reader import Table

_TIMES = ("time", "day", "days", "doy")
_ROUNDING = 1e-9  # of the horizon: converted times may miss its ends by so much


def read_forcing(
    given: ForcingSettings, path: Path, *, unit: str = "", time_unit: str | None = "day"
) -> ForcingSettings:
    """The settings with the file's times and values, and without the keys that read it.

    ``unit`` is the parameter's, and ``time_unit`` the model's, or None for days by default. Rows
    with a gap are left out, so the interpolation bridges them.
    """
    from stoichrisk.tables.reader import read_table

    table = read_table(path, sheet=given.sheet, date_order=given.date_order)
    time_column, value_column = _columns(table, given)
    if time_unit is None and (stated := table.time_unit(time_column)) not in (None, "day"):
        table.warnings.append(
            f"{table.place}: {time_column!r} is converted from {stated}s to days. If the model's "
            f'rates are per {stated}, give the model a time_unit = "{stated}"; if not, "day".'
        )
    time_unit = time_unit or "day"
    times = table.times(time_column, given.origin, time_unit)
    values = _values(table, value_column, given, unit)
    known = times.notna() & values.notna()
    if not known.any():
        raise InputError(f"{table.place}: no row has both {time_column!r} and {value_column!r}.")
    if undated := [*times.index[times.isna() & values.notna()]]:
        table.warnings.append(
            f"{table.place}, line {undated[0]} has a value but no time, and is left out."
        )
    times, values = times[known], values[known]
    if times.is_monotonic_decreasing:  # some loggers put the newest row first
        times, values = times[::-1], values[::-1]
    table.require(
        ~(times.diff() <= 0),
        f"{time_unit}s must ascend, but this one in {time_column!r} does not come after the one "
        "before it",
    )
    return ForcingSettings.checked(
        {
            "kind": "table",
            "times": times.tolist(),
            "values": values.tolist(),
            "interpolation": given.interpolation or "linear",
            "relative": bool(given.relative),
            # Without the folder, so that a run is the same wherever it is started from.
            "warnings": [text.replace(str(path), path.name) for text in table.warnings] or None,
        }
    )


def _columns(table: Table, given: ForcingSettings) -> tuple[str, str]:
    """A column need not be named if no other could be meant."""
    time = given.time_column and table.find(given.time_column, "time_column")
    value = given.value_column and table.find(given.value_column, "value_column")
    names = table.names
    if len(names) > 2:
        names = [name for name in names if not table.is_auxiliary(name) or name in (time, value)]
    if not (time and value):
        if len(names) != 2:
            raise InputError(
                f"{table.place} needs a column of times and one of values. Give time_column "
                f"and value_column from its headings: "
                f"{', '.join(map(repr, table.names))}."
            )
        first, second = names
        timed = [table.holds_dates(name) or bare_name(name) in _TIMES for name in names]
        if first == value or second == time or (not (time or value) and timed == [False, True]):
            first, second = second, first
        time, value = time or first, value or second
    if time == value:
        raise InputError(f"{table.place}: the times and the values are both in column {time!r}.")
    return time, value


def _values(table: Table, column: str, given: ForcingSettings, unit: str) -> pd.Series:
    """Converted from the unit that the column states, unless ``scale`` does that by hand."""
    values, stated = table.numbers(column), table.unit(column)
    scale, offset = 1.0 if given.scale is None else given.scale, given.offset or 0.0
    wanted = "" if given.relative else unit
    if stated and (wanted or given.relative):
        said = f"{table.place}: {column!r} is in {stated}"
        if convertible(stated, wanted):
            factor = convert(1.0, stated, wanted, field=column, difference=True)
            shifted = convert(0.0, stated, wanted, field=column) != 0
            if given.scale is None and not (offset and shifted):
                values[:] = convert(values.to_numpy(), stated, wanted, field=column)
            elif factor != 1 and not math.isclose(scale, factor, rel_tol=0.01):
                table.warnings.append(
                    f"{said}, which takes a factor of {factor:.4g}, but scale = {scale:g} is used "
                    "in its place. Leave out scale and offset to have the unit converted."
                )
        elif given.scale is None:
            table.warnings.append(
                f"{said}, which cannot be converted to {wanted or 'a pure number'}, so its numbers "
                "are taken as they stand. Give scale, or scale = 1 if that is meant."
            )
    return offset + scale * values


def table_warnings(settings: Settings, model: Model) -> list[str]:
    """What was doubtful in each table's file, and each table that does not cover the horizon."""
    found = []
    for name, table in settings.forcing.items():
        found += [f"forcing.{name}: {text}" for text in table.warnings or ()]
        if table.times:
            found += _coverage(
                name, table.times[0], table.times[-1], settings.days, model.time_unit
            )
    return found


def _coverage(name: str, first: float, last: float, horizon: float, unit: str) -> list[str]:
    if first >= horizon or last <= 0:
        kind = "a spreadsheet's dates" if numbered_date(first) else "days of the year"
        return [
            f"The table of {name} runs from {unit} {first:g} to {last:g}, outside the horizon of 0 "
            f"to {horizon:g}, so {name} stays at its {'first' if first > 0 else 'last'} value. If "
            f"its times are {kind}, give forcing.{name}.origin as the one at which the run starts."
        ]
    found = []
    if first > _ROUNDING * horizon:
        found.append(
            f"The table of {name} starts on {unit} {first:g}; its first value holds until then. If "
            f"the run starts with it, give forcing.{name}.origin as its first time."
        )
    if last < (1 - _ROUNDING) * horizon:
        found.append(f"The table of {name} ends on {unit} {last:g}; its last value then holds.")
    return found
