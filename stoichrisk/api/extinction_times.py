"""Observed extinction times, and the test between two sets of times."""

from datetime import date
from pathlib import Path

from stoichrisk.analysis.logrank import LogRank, Times, log_rank
from stoichrisk.analysis.observations import Observations, read_observations
from stoichrisk.analysis.observed_files.columns import Options
from stoichrisk.api.warn import warn_caller
from stoichrisk.tables.reader import read_table


def observed(
    path: str | Path,
    /,
    *,
    time: str | None = None,
    extinct: str | None = None,
    censored: str | None = None,
    group: str | None = None,
    start: str | None = None,
    last_alive: str | None = None,
    population: str | None = None,
    count: str | None = None,
    jars: str | None = None,
    surviving: str | None = None,
    extinct_code: str | int | None = None,
    origin: str | date | float | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
) -> Observations:
    """Read observed extinction times, and estimate survival by Kaplan-Meier.

    Most keywords name columns. Those with usual names are found without being told.

    Parameters
    ----------
    path
        A text file or a workbook, with a row for each population, each census or each tally.
    time
        The column with the day or date of extinction, of the last look, or of the census.
    extinct
        The column that says 1, true or yes if the population died out.
    censored
        The column that says so if it did not, such as "alive". Give this or ``extinct``.
    group
        A column whose every value gets its own curve.
    start
        The column with the day or date on which the population was founded, if not 0.
    last_alive
        The column with the last day on which it was seen alive. An extinction is then
        placed midway between that day and ``time``.
    population
        The column that names the jar, if the rows are censuses; several as "food,jar". "row" says
        that each row is a population of its own.
    count
        The column with the animals at each census, in place of a fate. 0 is extinct.
    jars
        The column with the number of jars that a row stands for.
    surviving
        The column with the number of jars still alive at each time, in place of a fate.
    extinct_code
        The one value in the column of fates that means extinct, such as 2 or "crashed".
    origin
        The date that is time 0, or such a time in the unit of the file.
    date_order
        "dmy", "mdy" or "ymd", for dates such as 01/03/2024.
    sheet
        The workbook's sheet, by its name or number, if several hold tables.

    Returns
    -------
    Observations
        The times, and each group's survival curve with its 95% interval.

    Examples
    --------
    >>> with open("jars.csv", "w") as file:
    ...     for row in ("day,extinct", "12,yes", "31,yes", "60,no"):
    ...         print(row, file=file)
    >>> list(sr.observed("jars.csv").summary["median_time"])
    [31.0]
    """
    options = Options(
        time=time,
        extinct=extinct,
        censored=censored,
        group=group,
        start=start,
        last_alive=last_alive,
        population=population,
        count=count,
        jars=jars,
        surviving=surviving,
        extinct_code=extinct_code,
        origin=origin,
    )
    found = read_observations(read_table(path, sheet=sheet, date_order=date_order), options)
    warn_caller(found.warnings)
    return found


def logrank(first: Times, second: Times, /) -> LogRank:
    """The log-rank test of whether two sets of extinction times have the same hazard.

    Parameters
    ----------
    first
        A result, observations, ``(result, point)`` or ``(observations, group)``.
    second
        The same, for the other set.

    Returns
    -------
    LogRank
        The chi-squared statistic, its p-value, and the observed and expected extinctions.

    Examples
    --------
    >>> result = sr.run("knife_edge", sweep={"volume": [0.2, 2]}, replicates=200, seed=1)
    >>> bool(sr.logrank((result, 0), (result, 1)).pvalue < 0.05)
    True
    """
    found = log_rank(first, second)
    warn_caller(found.warnings)
    return found
