"""Observed extinction times, and the test between two sets of times."""

from pathlib import Path

from stoichrisk.analysis.logrank import LogRank, Times, log_rank
from stoichrisk.analysis.observations import Observations, read_observations
from stoichrisk.api.warn import warn_caller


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
) -> Observations:
    """Read observed extinction times, and estimate survival by Kaplan-Meier.

    The keywords name columns. Those with usual names are found without being told.

    Parameters
    ----------
    path
        A CSV file with a row for each population.
    time
        The column with the day of extinction, or of the last look.
    extinct
        The column that says 1, true or yes if the population died out.
    censored
        The column that says so if it did not. Give this or ``extinct``.
    group
        A column whose every value gets its own curve.
    start
        The column with the day on which the population was founded, if not 0.
    last_alive
        The column with the last day on which it was seen alive. An extinction is then
        placed midway between that day and ``time``.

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
    return read_observations(
        path,
        time=time,
        extinct=extinct,
        censored=censored,
        group=group,
        start=start,
        last_alive=last_alive,
    )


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
