"""Tables in which a population has a row for each census, or a cell for each."""

import re
from itertools import combinations

import pandas as pd

from stoichrisk.analysis.observed_files.columns import Columns
from stoichrisk.tables.headings import bare_name, heading_time
from stoichrisk.tables.layout import SERIES_NAMES

EACH_ROW = "row"  # as ``population``: every row is one population, whatever it looks like

_NUMBERED = re.compile(
    rf"({'|'.join(SERIES_NAMES)}|[a-z])?\d+[a-z]?|({'|'.join(SERIES_NAMES)})[a-z]"
)
_LABELS = [name + end for name in SERIES_NAMES for end in ("", "id", "no", "number", "name", "#")]


def label_columns(columns: Columns) -> list[str]:
    """The unused columns that name populations, by their headings."""
    return columns.named(_LABELS)


def population_labels(columns: Columns, names: list[str], groups: pd.Series) -> pd.Series:
    """Jar 1 of one group is not jar 1 of another."""
    parts = [groups, *(columns.table.texts(name) for name in names)]
    return pd.Series(list(zip(*parts, strict=True)), groups.index, object)


def census_columns(columns: Columns, rows: pd.DataFrame) -> list[str]:
    """The columns by which the rows are censuses of fewer populations, if there are such.

    A label may also repeat because each treatment numbers its jars from 1. But then a living
    jar is seldom followed by a later one, and an extinct one often by a living one.
    """
    table, named = columns.table, label_columns(columns)
    # A column "id" may number the rows. Any other label that never repeats names populations.
    if any(table.texts(name).is_unique and bare_name(name) != "id" for name in named):
        return []
    for size in (1, 2):
        for names in map(list, combinations(named, size)):
            history = rows.assign(population=population_labels(columns, names, rows["group"]))
            if _is_series(history):
                return names
    for name in columns.unused:
        history = rows.assign(population=population_labels(columns, [name], rows["group"]))
        if (name in named and _looks_again(history)) or _is_series(history):
            columns.warn(
                f"Each row is read as a population, though labels repeat in {name!r}. If the rows "
                f"are censuses, give population as {name!r}, with any column that tells jars of "
                f"one label apart; if not, as {EACH_ROW!r}."
            )
            break
    return []


def _looks_again(rows: pd.DataFrame) -> int:
    """The number of rows of living populations that are seen again later."""
    last = rows.groupby("population", sort=False)["time"].transform("max")
    return int((~rows["extinct"] & (rows["time"] < last)).sum())


def _is_series(rows: pd.DataFrame) -> bool:
    """Whether the rows could be censuses, and too many follow each other for that to be chance."""
    if rows.duplicated(["population", "time"]).any() or _false_zeros(rows).any():
        return False
    return _looks_again(rows) >= max(2, rows["population"].nunique() / 2)


def _false_zeros(rows: pd.DataFrame) -> pd.Series:
    """The rows of extinct populations that are seen alive later."""
    living = rows["time"].where(~rows["extinct"])
    last_alive = living.groupby(rows["population"], sort=False).transform("max")
    return rows["extinct"] & (rows["time"] <= last_alive)


def last_censuses(columns: Columns, rows: pd.DataFrame) -> pd.DataFrame:
    """For each population, the first of its final zeros, or else its last census."""
    rows = rows.reset_index()  # a wide table has many censuses in one line
    false = _false_zeros(rows)
    if false.any():
        columns.warn(
            f"Line {rows['line'][false].min()} has an extinct population that is alive at a "
            f"later census ({false.sum()} such in all). Only a record's final zeros count."
        )
    first = rows.groupby("population", sort=False)["time"].min()
    if first.nunique() > 1 and "start" not in rows:
        columns.warn(
            f"Some records begin at time {first.min():g} and others as late as {first.max():g}, "
            "but all count from 0. If they were founded at different times, give start."
        )
    ordered = rows[~false].sort_values("time", kind="stable")
    ends = pd.concat([ordered[ordered["extinct"]], ordered[::-1]]).drop_duplicates("population")
    columns.note(
        f"The rows are censuses of {len(ends)} populations. Each died out at the first of its "
        "final zeros, or is censored at its last census."
    )
    return ends.set_index("line").sort_index(kind="stable")


def jar_columns(columns: Columns) -> list[str]:
    """Those of a wide table, which has a column of head counts for each jar: jar 1, jar 2, ..."""
    found = [name for name in columns.unused if _NUMBERED.fullmatch(bare_name(name))]
    letters = [name for name in columns.unused if re.fullmatch("[A-Z]", name)]
    if letters == list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"[: len(letters)]):
        found = found or letters
    return found if len(found) > 1 and not label_columns(columns) else []


def census_times(columns: Columns) -> dict[str, tuple[float, str | None]]:
    """The times that head the columns if each jar has a row, with any unit: 0, 7, ... or day 0,
    day 7, ..."""
    named = (name for name in columns.unused if name[0] not in "tTxX")  # x1 may be a covariate
    times = {name: found for name in named if (found := heading_time(name))}
    return times if len(times) > 1 and label_columns(columns) else {}
