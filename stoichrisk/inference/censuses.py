"""Reads a table of censuses, of any layout, as series."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.settings.censuses import ColumnSettings, DataSettings
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.inference.quantities import Quantity, quantity_of
from stoichrisk.inference.series import Series
from stoichrisk.inference.unknowns import key_named
from stoichrisk.tables import dates
from stoichrisk.tables.cells import number
from stoichrisk.tables.headings import heading_time
from stoichrisk.tables.reader import read_table
from stoichrisk.units import convert, convertible, quantity_text

MOST_CENSUSES = 100_000
LAST_TIME = 1e6
ONLY_SERIES = "all"  # the label where there is just one
_WHOLE = 0.05  # individuals: a density this near to a whole count in its sample was rounded


class Censuses(NamedTuple):
    series: tuple[Series, ...]
    quantities: dict[str, Quantity]
    notes: list[str]
    warnings: list[str]


def read_censuses(point: Point, path: Path) -> Censuses:
    return _Reading(point, path).censuses()


class _Reading:
    def __init__(self, point: Point, path: Path) -> None:
        assert point.settings.data is not None
        self.point = point
        self.data: DataSettings = point.settings.data
        self.table = read_table(path, sheet=self.data.sheet, date_order=self.data.date_order)
        self.table.place = self.table.place.replace(str(path), path.name)
        self.used = pd.Series(True, self.table.lines)
        for column, wanted in self.data.where.items():
            self.used &= self._among(column, wanted, f"data.where.{column}")
        self._check_layout()

    def censuses(self) -> Censuses:
        quantities, frames = {}, []
        for name in self.data.observe:
            columns = list(self._columns(name))
            stated = {self.table.unit(str(frame["heading"].iloc[0])) for frame in columns}
            if len(stated) > 1 and self.data.observe[name].unit is None and self.data.time:
                raise InputError(f"data.observe.{name}: its columns differ in unit. Give unit.")
            quantities[name] = quantity_of(
                self.point, name, stated.pop() if self.data.time else None
            )
            frames.append(self._readings(quantities[name], pd.concat(columns)))
        long = (
            pd.concat(frames).rename_axis("line").reset_index().sort_values("line", kind="stable")
        )
        long["repeat"] = long.groupby(["series", "quantity", "time"]).cumcount()
        if len(long) > MOST_CENSUSES:
            raise InputError(
                f"{self.table.place} has {len(long):,} readings; at most {MOST_CENSUSES:,} are "
                "allowed. Choose some with data.where."
            )
        self._check_times(long)
        series = tuple(self._series(str(k), rows) for k, rows in long.groupby("series", sort=False))
        self._warn(long, series)
        return Censuses(series, quantities, self.table.notes, self.table.warnings)

    def _check_layout(self) -> None:
        data = self.data
        wide = [name for name, each in data.observe.items() if each.columns]
        if wide and (
            data.series or data.variable or not data.time or len(wide) < len(data.observe)
        ):
            raise InputError(
                f"data.observe.{wide[0]}.columns is not allowed here: a table with a column for "
                "each series needs data.time, no series or variable, and columns for all it counts."
            )
        if bool(data.value) != bool(data.variable and data.time):
            raise InputError("data.value and data.variable go together, with data.time.")
        if data.origin is not None and data.origin_column is not None:
            raise InputError("data: give origin or origin_column, not both.")
        if not data.time and (data.origin_column or (len(data.observe) > 1 and not data.variable)):
            raise self._no_time()

    def _no_time(self) -> InputError:
        return InputError(
            f"data.time is missing: name the column of days or dates in {self.table.place}, one of "
            f"{', '.join(map(repr, self.table.names[:30]))}. Only a table with a column for each "
            "day needs none; it needs data.variable if several things were counted."
        )

    def _texts(self, column: str, field: str) -> pd.Series:
        return self.table.texts(self.table.find(column, field))

    def _among(self, column: str, wanted: tuple[str, ...], field: str) -> pd.Series:
        labels = self._texts(column, field)
        known = {_folded(label) for label in labels}
        if missing := [label for label in wanted if _folded(label) not in known]:
            raise unknown_name(field, missing[0], list(dict.fromkeys(filter(None, labels)))[:50])
        return labels.map(_folded).isin(set(map(_folded, wanted)))

    def _columns(self, name: str) -> Iterator[pd.DataFrame]:
        """For each column with readings of a quantity: its lines' series, times and values."""
        data, table, field = self.data, self.table, f"data.observe.{name}.column"
        settings, used = data.observe[name], self.used
        labels = self._texts(data.series, "data.series") if data.series else ONLY_SERIES
        if data.variable:
            table.find(data.variable, "data.variable")
            used = used & self._among(data.variable, (settings.column or name,), field)
        if not used.any():
            raise InputError(f"data.where leaves no row of {table.place} for {name}.")
        if not data.time:
            parts = [(labels, time, heading) for heading, time in self._heading_times().items()]
        elif settings.columns:
            times = self._times()
            parts = [(k, times, table.find(h, f"{field}s")) for k, h in settings.columns.items()]
        else:
            column = data.value or settings.column or name
            parts = [
                (labels, self._times(), table.find(column, "data.value" if data.value else field))
            ]
        for series, time, heading in parts:
            found = {"value": table.numbers(heading), "series": series, "time": time}
            yield pd.DataFrame(found | {"quantity": name, "heading": heading})[used]

    def _times(self) -> pd.Series:
        data, table, unit = self.data, self.table, self.point.model.time_unit
        column = table.find(str(data.time), "data.time")
        if data.origin_column is None:
            return table.times(column, data.origin, unit)
        starts = table.find(data.origin_column, "data.origin_column")
        if table.holds_dates(column) != table.holds_dates(starts):
            raise InputError(f"data.origin_column: {starts!r} and {column!r} must both be dates.")
        first = min(table.dates(starts).dropna()) if table.holds_dates(starts) else None
        noted = len(table.notes)
        times = table.times(column, first, unit) - table.times(starts, first, unit)
        table.notes[noted:] = [note for note in table.notes[noted:] if "time 0" not in note]
        return times

    def _heading_times(self) -> dict[str, float]:
        """For a table with a column for each day."""
        table, origin, order = self.table, self.data.origin, self.data.date_order
        written = [heading for heading in table.names if dates.written_date(heading)]
        if written:
            fitting = dates.fitting_orders(filter(None, map(dates.written_date, written)))
            order = order or (fitting[0] if len(fitting) == 1 else None)
            days = {h: dates.parse_date(h, field=table.place, order=order) for h in written}
            start = min(days.values())
            if origin is None:
                table.warnings.append(
                    f"{table.place}: time 0 is taken to be {dates.date_text(start)}, the earliest "
                    "date. Give origin as the date on which the experiment starts."
                )
            else:
                start = dates.parse_date(origin, field="data.origin", order=order)
            scale = convert(1.0, "day", self.point.model.time_unit, field="data.time")
            times = {h: dates.days_between(start, day) * scale for h, day in days.items()}
        elif (since := number(origin or "0", ".")) is not None:
            numbers = {h: found for h in table.names if (found := heading_time(h))}
            times = {h: self._in_model_time(n - since, unit) for h, (n, unit) in numbers.items()}
        else:
            raise InputError(f"data.origin = {origin!r} is not allowed: these times need a number.")
        if len(times) < 2:
            raise self._no_time()
        if (note := f"{table.place}: the censuses are {', '.join(times)}.") not in table.notes:
            table.notes.append(note)
        return times

    def _in_model_time(self, time: float, unit: str | None) -> float:
        own = self.point.model.time_unit
        if unit is None or not convertible(own, "day"):  # as a map's generation, or a bare number
            return time
        return convert(time, unit, own, field="data.time")

    def _readings(self, quantity: Quantity, rows: pd.DataFrame) -> pd.DataFrame:
        """The lines that have a reading, which is checked and held as a count if it is one."""
        table, settings, name = self.table, quantity.settings, quantity.name
        rows = rows[rows["value"].notna()]
        if rows.empty:
            raise InputError(f"data.observe.{name}: {table.place} has no reading of it.")
        advice = "An empty cell does not repeat the one above: fill it in"
        for what, given in (
            (self.data.series, rows["series"] != ""),
            ("time", rows["time"].notna()),
        ):
            table.require(given, f"a reading of {name} has no {what}. {advice}")
        table.require(rows["value"] >= 0, f"{name} is negative; leave a gap empty")
        sampled = pd.Series(settings.sample or np.nan, table.lines)
        if settings.sample_column:
            field = f"data.observe.{name}.sample_column"
            column = table.find(settings.sample_column.column, field)
            unit = settings.sample_column.unit or table.unit(column)
            if unit is None or settings.sample_column.levels:
                raise InputError(
                    f'{field} needs numbers and a unit: {{ column = ..., unit = "mL" }}.'
                )
            sampled[:] = convert(table.numbers(column).to_numpy(), unit, "L", field=field)
            table.require(sampled.loc[rows.index] > 0, f"{column!r} must be a volume above 0")
        rows = rows.assign(sampled=sampled.loc[rows.index].to_numpy())
        if not quantity.is_count:
            return rows.assign(sampled=np.nan) if quantity.is_density else rows
        counts = rows["value"] / quantity.scale
        if not quantity.is_density:
            problem = f"a count of {name} must be a whole number. For densities, give unit"
            table.require((counts - counts.round()).abs() <= 1e-9 * counts, problem)
        elif rows["sampled"].isna().any():
            raise InputError(
                f"data.observe.{name}.sample is missing: a {settings.distribution} reading in "
                f'{quantity.unit} needs the volume that was counted. Or use "lognormal".'
            )
        else:
            counts = counts * rows["sampled"]
            if rounded := int(((counts - counts.round()).abs() > _WHOLE).sum()):
                table.warnings.append(
                    f"{table.place}: {rounded} of {len(rows)} readings of {name} are no whole "
                    f"count in their sample, and are rounded. Check data.observe.{name}.sample."
                )
        return rows.assign(value=counts.round())

    def _check_times(self, long: pd.DataFrame) -> None:
        times, model = long.set_index("line")["time"], self.point.model
        self.table.require(times >= 0, "the census is before time 0, the scenario's start")
        self.table.require(times <= LAST_TIME, f"the time is over {LAST_TIME:g}; give data.origin")
        if model.discrete:
            self.table.require(times % 1 == 0, f"{model.id} is a map, so times must be whole")
        if not times.any():
            raise InputError(f"{self.table.place} has no census after time 0.")

    def _series(self, label: str, rows: pd.DataFrame) -> Series:
        wide = rows.pivot(index=["time", "repeat"], columns="quantity", values=["value", "sampled"])
        readings, sampled = (
            wide[part].reindex(columns=list(self.data.observe)) for part in ("value", "sampled")
        )
        lines = rows["line"].unique()
        if self.data.series:  # a treatment may stand in a row without a reading
            own = self.used & (self._texts(self.data.series, "data.series") == label)
            lines = own.index[own]
        treatment = {
            str(key_named(self.point, "data.treatments", name)): self._value(
                name, given, label, lines
            )
            for name, given in self.data.treatments.items()
        }
        groups = {}
        for name, prior in self.point.settings.fit.items():
            if prior.by == "series" and "series" not in map(str.lower, self.table.names):
                groups[prior.by] = label
            elif prior.by is not None:
                groups[prior.by] = self._label(prior.by, f"fit.{name}.by", label, lines)
        return Series(
            label,
            wide.index.get_level_values("time").to_numpy(float),
            {name: column.to_numpy(float) for name, column in readings.items()},
            {n: c.ffill().bfill().to_numpy(float) for n, c in sampled.items() if c.notna().any()},
            treatment,
            groups,
        )

    def _label(self, column: str, field: str, series: str, lines: pd.Index) -> str:
        """What a column says of a series. It need be written only once."""
        cells = self._texts(column, field).loc[lines]
        cells = cells[cells != ""]
        if cells.empty:
            raise InputError(f"{field}: series {series!r} has no {column!r} in {self.table.place}.")
        problem = f"{column!r} changes within series {series!r}, from {cells.iloc[0]!r}, and "
        problem += f"{field} needs one value"
        self.table.require(cells == cells.iloc[0], problem)
        return str(cells.iloc[0])

    def _value(self, name: str, given: ColumnSettings, series: str, lines: pd.Index) -> float | str:
        field = f"data.treatments.{name}"
        label = self._label(given.column, field, series, lines)
        if given.levels is not None:
            levels = {_folded(level): value for level, value in given.levels.items()}
            if _folded(label) not in levels:
                raise unknown_name(f"{field}.levels, for series {series!r}", label, given.levels)
            value, unit = levels[_folded(label)], given.unit
        elif self.table.holds_numbers(given.column):
            value, unit = float(label), given.unit or self.table.unit(given.column)
        else:
            raise InputError(
                f"{field}: {given.column!r} holds labels. Give the value of each, as "
                f'{{ column = "{given.column}", levels = {{ "{label}" = 1.0 }} }}.'
            )
        return quantity_text(value, unit) if unit and not isinstance(value, str) else value

    def _warn(self, long: pd.DataFrame, series: tuple[Series, ...]) -> None:
        table, labels = self.table, [each.label for each in series]
        if len(repeated := long[long["repeat"] > 0]):
            first = repeated.iloc[0]
            table.warnings.append(
                f"{table.place}, line {first['line']}: {first['quantity']} was already read at "
                f"time {first['time']:g}. This and {len(repeated) - 1} more are taken as "
                "independent counts of the same jar"
                + (". If they are of other jars, give data.series." if len(labels) == 1 else ".")
            )
        folded = list(map(_folded, labels))
        if alike := [label for label in labels if folded.count(_folded(label)) > 1]:
            table.warnings.append(
                f"{table.place}: {' and '.join(map(repr, alike))} are taken to be different series."
            )
        if self.data.series:
            named = self._texts(self.data.series, "data.series")[self.used]
            if empty := [label for label in dict.fromkeys(named) if label and label not in labels]:
                table.warnings.append(f"{table.place}: no readings of series {', '.join(empty)}.")


def _folded(label: str) -> str:
    """Letter case and spaces do not tell labels apart, nor does 12 differ from 12.0."""
    try:
        return f"{float(label):.15g}"
    except ValueError:
        return "".join(label.casefold().split())
