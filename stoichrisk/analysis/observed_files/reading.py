"""Finds a table's layout, and gives a row for each population: its group, time and fate."""

import pandas as pd

from stoichrisk.analysis.observed_files import censuses, fates, tallies
from stoichrisk.analysis.observed_files.censuses import EACH_ROW
from stoichrisk.analysis.observed_files.columns import Columns, Options
from stoichrisk.errors import InputError
from stoichrisk.tables.dates import date_text, numbered_date
from stoichrisk.tables.headings import DAYS_IN
from stoichrisk.tables.reader import Table

MOST_GROUPS = 100

_HEAD_COUNTS = ("count", "n", "abundance", "individuals", "animals", "population size", "daphnia")
_EXCLUSIVE = ("extinct", "censored", "count", "surviving")


def shared_time_unit(units: list[str | None]) -> str | None:
    """The one unit among those that are known. Times in different units cannot be compared."""
    known = [unit for unit in dict.fromkeys(units) if unit in DAYS_IN]
    if len(known) > 1:
        raise InputError(
            f"some times are in {known[0]}s and others in {known[1]}s. Convert them to one unit."
        )
    return known[0] if known else None


class Reading:
    """``rows`` has the columns group, time and extinct, and is indexed by the file's lines."""

    def __init__(self, table: Table, options: Options) -> None:
        if len(given := [key for key in _EXCLUSIVE if getattr(options, key)]) > 1:
            raise InputError(f"{given[0]} and {given[1]} are both given; one column is enough.")
        self._table, self._options, self._columns = table, options, Columns(table)
        self._dated = self._is_series = False
        self.time_unit: str | None = None
        self.group = options.group and self._columns.take(options.group, "group")
        self._groups = self._group_labels()
        plain = not (given or options.time or fates.fate_candidates(self._columns))
        times = censuses.census_times(self._columns) if plain else {}
        rows = self._row_for_each_jar(times) if times else self._with_time_column()
        if "start" in rows:
            rows = rows.assign(time=rows["time"] - rows["start"])
        self.rows = rows[["group", "time", "extinct"]]
        if unused := self._columns.unused:
            table.notes.append(f"Not used: {', '.join(map(repr, unused))}.")

    def _group_labels(self) -> pd.Series:
        table, group = self._table, self.group
        if not group:
            return pd.Series("all", table.lines)
        labels = table.texts(group)
        table.require(labels != "", f"{group!r} is empty")
        first = labels.groupby(labels.str.casefold()).transform("first")
        table.require(labels == first, f"{group!r} differs from an earlier one only in its case")
        if labels.nunique() > MOST_GROUPS:
            raise InputError(f"group = {group!r} is not allowed: it has over {MOST_GROUPS} values.")
        return labels

    def _with_time_column(self) -> pd.DataFrame:
        table, options, columns = self._table, self._options, self._columns
        self._time = time = columns.time(options.time)
        named = [table.find(name, key) for key in _EXCLUSIVE if (name := getattr(options, key))]
        if time in (named or fates.fate_candidates(columns)):
            raise InputError(f"{time!r} cannot hold both the times and the fates.")
        self._start = start = columns.start(options.start, time)
        seen = options.last_alive and columns.take(options.last_alive, "last_alive")
        self._set_clock([name for name in (time, seen, start) if name])
        columns.note(f"Times are from {time!r}.")
        rows = pd.DataFrame({"group": self._groups, "time": self._times(time)})
        if start:
            rows["start"] = self._times(start)
            table.require(
                rows["start"] <= rows["time"], f"the population ends before its {start!r}"
            )
            columns.note(f"Each population's time is counted from its {start!r}.")
        rows = self._with_fates(rows)
        if self._dated and not start and options.origin is None:
            self._without_origin()
        return self._midway(rows, seen) if seen else rows

    def _set_clock(self, names: list[str]) -> None:
        """All the columns of times are numbers in one unit, or all are dates."""
        table, self._origin = self._table, self._options.origin
        self._dated = any(map(table.holds_dates, names))
        if not self._dated:
            self.time_unit = shared_time_unit([table.time_unit(name) for name in names])
            return
        self.time_unit = "day"
        if self._origin is None:
            moments = table.dates(first := self._start or self._time)
            table.require(moments.notna(), f"{first!r} may not be empty")
            self._origin = min(moments)

    def _times(self, column: str, rows: pd.Series | slice = slice(None)) -> pd.Series:
        table = self._table
        if self._dated:
            times = table.days_since(column, self._origin)[rows]
        else:
            times = table.times(column, self._origin, self.time_unit or "day")[rows]
        # With a start for each population, only their differences matter.
        fine = times.notna() if self._start and self._origin is not None else times >= 0
        table.require(fine, f"{column!r} must be a time of 0 or more, and may not be empty")
        if not (self._dated or self._start) and all(map(numbered_date, times)):
            self._columns.warn(
                f"The times in {column!r} look like a spreadsheet's dates. If they are, give start "
                "or origin."
            )
        return times

    def _without_origin(self) -> None:
        advice = "Give origin as the date on which the experiment began, or start as a column."
        if not self._is_series:
            raise InputError(f"{self._table.place}: {self._time!r} holds dates. {advice}")
        first = date_text(min(self._table.dates(self._time)))
        self._columns.warn(f"Time 0 is taken to be {first}, the first census. {advice}")

    def _with_fates(self, rows: pd.DataFrame) -> pd.DataFrame:
        table, options, columns = self._table, self._options, self._columns
        if options.count:
            return self._from_head_counts(rows, columns.take(options.count, "count"))
        if options.surviving:
            return self._from_survivors(rows, columns.take(options.surviving, "surviving"))
        if name := options.extinct or options.censored:
            column = columns.take(name, "extinct" if options.extinct else "censored")
        elif (counted := self._from_counts(rows)) is not None:
            return counted
        else:
            column = columns.only("extinct", fates.fate_candidates(columns))
        rows = rows.assign(extinct=fates.read_fates(columns, column, options))
        if options.jars:
            return self._from_jars(rows, columns.take(options.jars, "jars"))
        if options.population:
            each_row = options.population == EACH_ROW and EACH_ROW not in table.names
            return rows if each_row else self._from_censuses(rows, self._given_labels())
        if not options.last_alive and (names := censuses.census_columns(columns, rows)):
            columns.warn(
                f"Rows with the same {' and '.join(map(repr, names))} are read as censuses of one "
                f"population. Give population as {','.join(names)!r} to confirm that, or as "
                f"{EACH_ROW!r} if each row is a population."
            )
            return self._from_censuses(rows, list(map(columns.take, names)))
        jars = tallies.jars_column(columns, rows)
        return self._from_jars(rows, jars) if jars else rows

    def _from_counts(self, rows: pd.DataFrame) -> pd.DataFrame | None:
        """The layouts that have counts of animals or of jars in place of fates, if this is one."""
        table, columns = self._table, self._columns
        found = fates.fate_candidates(columns)
        labelled = bool(self._options.population or censuses.label_columns(columns))
        counted = [name for name in found if tallies.holds_counts(table, name)]
        if self._options.extinct_code is not None or (found and not counted):
            return None
        if surviving := tallies.surviving_columns(columns):
            return self._from_survivors(rows, columns.only("surviving", surviving))
        dead, alive = columns.named(("extinct", "dead", "died")), columns.named(("alive",))
        if len(dead) == 1 and not labelled and (censored := columns.named(("censored",))):
            columns.note(f"{dead[0]!r} and {censored[0]!r} count the jars with each fate.")
            pair = (tallies.whole_numbers(table, columns.take(n[0])) for n in (dead, censored))
            return tallies.from_fates(rows, *pair)
        if len(dead) == 1 and not labelled and alive:
            return self._from_survivors(rows, columns.take(alive[0]))
        if found and not all(map(fates.means_living, found)):
            return None
        if heads := counted or columns.named(_HEAD_COUNTS):
            if not labelled:
                raise InputError(
                    f"{table.place}: {heads[0]!r} is ambiguous. Give surviving as {heads[0]!r} if "
                    "it counts the jars that are left, or count if it counts the animals in one."
                )
            return self._from_head_counts(rows, columns.only("count", heads))
        if jars := censuses.jar_columns(columns):
            columns.note(f"The columns {jars[0]!r} to {jars[-1]!r} hold each jar's head counts.")
            parts = [
                self._counted(rows, columns.take(jar)).assign(
                    population=lambda part, jar=jar: [(group, jar) for group in part["group"]]
                )
                for jar in jars
            ]
            return self._ends(pd.concat(parts))
        return None

    def _row_for_each_jar(self, times: dict[str, tuple[float, str | None]]) -> pd.DataFrame:
        columns, options = self._columns, self._options
        self.time_unit = shared_time_unit([unit for _, unit in times.values()])
        if options.start or options.last_alive or options.origin is not None:
            raise InputError("start, last_alive and origin need a column of times: give time.")
        columns.note("Each row is a jar, with its head count under the time of each census.")
        columns.used += censuses.label_columns(columns)
        rows = pd.DataFrame({"group": self._groups, "population": self._table.lines})
        parts = [
            self._counted(rows.assign(time=at), columns.take(n)) for n, (at, _) in times.items()
        ]
        return self._ends(pd.concat(parts))

    def _counted(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        """The censuses at which the animals were counted. An empty cell is not a zero."""
        counts = self._table.numbers(column)
        self._table.require(~(counts < 0), f"{column!r} must be a count of 0 or more")
        return rows.assign(extinct=counts == 0)[counts.notna()]

    def _from_head_counts(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        table, columns, options = self._table, self._columns, self._options
        columns.note(f"A population is extinct where {column!r} is 0.")
        names = censuses.label_columns(columns)
        if options.population == EACH_ROW and EACH_ROW not in table.names:
            names = []
        elif options.population:
            names = self._given_labels()
        elif len(names) != 1:
            raise InputError(
                f"{table.place}: give population as the column that names each jar, or as "
                f"{EACH_ROW!r} if each row is the last census of one."
            )
        if names and not censuses.population_labels(columns, names, self._groups).is_unique:
            return self._from_censuses(self._counted(rows, column), list(map(columns.take, names)))
        table.require(table.numbers(column).notna(), f"{column!r} may not be empty")
        return self._counted(rows, column)

    def _given_labels(self) -> list[str]:
        given = str(self._options.population)
        names = [given] if given in self._table.names else given.split(",")
        return [self._columns.take(name.strip(), "population") for name in names]

    def _from_censuses(self, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        table = self._table
        for name in names:
            table.require(table.texts(name)[rows.index] != "", f"{name!r} is empty")
        labels = censuses.population_labels(self._columns, names, self._groups)
        rows = rows.assign(population=labels[rows.index])
        again = rows.duplicated(["population", "time"])
        problem = f"{' and '.join(map(repr, names))} and the time are those of an earlier row"
        advice = "If different jars share a label, give group, or population as 'treatment,jar'"
        if self._options.population and again.any():
            self._columns.warn(
                f"Line {again.idxmax()}: {problem}. Both count as one jar. {advice}."
            )
        else:
            table.require(~again, f"{problem}. {advice}; for repeated counts, give population")
        return self._ends(rows)

    def _ends(self, rows: pd.DataFrame) -> pd.DataFrame:
        if rows.empty:
            raise InputError(f"{self._table.place} holds no counts.")
        self._is_series = True
        return censuses.last_censuses(self._columns, rows)

    def _from_survivors(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        self._is_series = True
        dead = [self._columns.take(n) for n in self._columns.named(("extinct", "dead", "died"))[:1]]
        return tallies.from_survivors(self._columns, rows, column, dead[0] if dead else None)

    def _from_jars(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        self._columns.note(f"Each row stands for the number of jars in {column!r}.")
        return tallies.repeated(rows, tallies.whole_numbers(self._table, column))

    def _midway(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        table, lost = self._table, rows["extinct"].to_numpy()
        ended = rows[lost]
        seen = self._times(column, table.lines.isin(ended.index))[ended.index]
        table.require(seen <= ended["time"], f"{column!r} is after {self._time!r}")
        if self._start:
            table.require(ended["start"] <= seen, f"{column!r} is before {self._start!r}")
        times = rows["time"].to_numpy(copy=True)
        times[lost] = (seen.to_numpy() + times[lost]) / 2
        self._columns.note(
            f"Each extinction is placed midway between {column!r} and {self._time!r}."
        )
        return rows.assign(time=times)
