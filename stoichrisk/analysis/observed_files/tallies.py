"""Tables that count jars: a row stands for several populations."""

import pandas as pd

from stoichrisk.analysis.observed_files.censuses import EACH_ROW, label_columns
from stoichrisk.analysis.observed_files.columns import Columns
from stoichrisk.errors import InputError
from stoichrisk.tables.headings import words_of
from stoichrisk.tables.reader import Table

MOST_POPULATIONS = 1_000_000

_JARS = ("jars", "populations", "replicates", "microcosms", "beakers", "flasks", "vials")
_JAR_COUNTS = [f"{before}{name}" for name in _JARS for before in ("", "n", "no", "number of")]
_COUNTS = ("n", "number", "count", "freq", "frequency")
_LIVING = {"alive", "surviving", "left", "remaining", "extant"}


def whole_numbers(table: Table, column: str) -> pd.Series:
    counts = table.numbers(column)
    table.require(
        (counts >= 0) & (counts % 1 == 0) & (counts <= MOST_POPULATIONS),
        f"{column!r} must be a whole number of jars from 0 to {MOST_POPULATIONS:,}",
    )
    return counts.astype(int)


def holds_counts(table: Table, column: str) -> bool:
    """Whether it holds numbers above 1 that are not the codes 1 and 2."""
    values = set(table.numbers(column).dropna()) if table.holds_numbers(column) else set()
    return bool(values) and max(values) > 1 and not values <= {1, 2}


def surviving_columns(columns: Columns) -> list[str]:
    """Those with a heading such as "jars alive"."""
    words = {name: set(words_of(name)) for name in columns.unused}
    return [name for name in words if words[name] & _LIVING and words[name] & set(_JARS)]


def jars_column(columns: Columns, rows: pd.DataFrame) -> str | None:
    """The column of the jars in each row. One called n might also count their animals."""
    table = columns.table
    plain = columns.named(_JAR_COUNTS)
    for name in filter(table.holds_numbers, plain + columns.named(_COUNTS)):
        counts = table.numbers(name)
        if not (counts[rows["extinct"]].any() and counts.max() > 1):
            continue
        usable = ((counts % 1 == 0) & (counts >= 0)).all()
        labels = label_columns(columns) or counts.tolist() == list(range(1, len(rows) + 1))
        if usable and not labels and name in plain and counts.nunique() > 1:
            return columns.take(name)
        if labels or not usable or counts.nunique() == 1 or rows.duplicated().any():
            columns.warn(
                f"Each row is read as one population. If {name!r} is the number of jars with that "
                f"fate, give jars as {name!r}; if not, population as {EACH_ROW!r}."
            )
            return None
        columns.warn(
            f"{name!r} is read as the number of jars with that fate. Give jars as {name!r} to "
            f"confirm that, or population as {EACH_ROW!r} if each row is one jar."
        )
        return columns.take(name)
    return None


def repeated(rows: pd.DataFrame, jars: pd.Series) -> pd.DataFrame:
    if not 0 < jars.sum() <= MOST_POPULATIONS:
        raise InputError(
            f"the table counts {jars.sum():,} jars, but 1 to {MOST_POPULATIONS:,} are allowed."
        )
    return rows.iloc[pd.RangeIndex(len(rows)).repeat(jars.to_numpy())]


def from_fates(rows: pd.DataFrame, extinct: pd.Series, censored: pd.Series) -> pd.DataFrame:
    """From the numbers of jars that died out at each time, and that were last seen alive then."""
    both = pd.concat([rows.assign(extinct=True), rows.assign(extinct=False)])
    return repeated(both, pd.concat([extinct, censored]))


def from_survivors(
    columns: Columns, rows: pd.DataFrame, column: str, dead: str | None
) -> pd.DataFrame:
    """From the number of jars alive at each census, and perhaps the ``dead``, since or in all."""
    table, rows = columns.table, rows.sort_values("time", kind="stable")
    table.require(~rows.duplicated(["group", "time"]), "this time is there twice; give group")
    alive = whole_numbers(table, column)[rows.index]
    by_group = alive.groupby(rows["group"])
    first, fall = ~rows.duplicated("group"), -by_group.diff()
    table.require(~(fall < 0), f"{column!r} rises, so it cannot count the jars that are left")
    if dead:
        given = whole_numbers(table, dead)[rows.index]
        fall = fall.where(~first, given)
        running = fall.groupby(rows["group"]).cumsum()
        if not (given == running).all():
            table.require(
                given == fall,
                f"{column!r} does not fall by {dead!r}. If it counts jars that were last seen "
                "then, name it censored",
            )
    elif (rows["time"][first] > 0).any():
        columns.warn(
            f"The first row of {column!r} is taken as the number of jars at the start. If any died "
            "out before it, add a row for time 0."
        )
    columns.note(f"{column!r} counts the jars that are still alive at each time.")
    left = alive.where(~rows.duplicated("group", keep="last"), 0)
    return from_fates(rows, fall.fillna(0).astype(int), left)
