"""Observed extinction times, and the test between two sets of times."""

from __future__ import annotations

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
    """Read a CSV file with a row for each population, and estimate survival by Kaplan-Meier.

    The options name columns. ``time`` is the day of extinction or of the last look, and either
    ``extinct`` or ``censored`` says which; columns with usual names are found without being told.
    ``start`` is the day on which a population was founded, if not 0. With ``last_alive``, an
    extinction is placed midway between that day and ``time``.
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
    """Test whether two sets of extinction times have the same hazard.

    Each is a result, observations, ``(result, point)`` or ``(observations, group)``.
    """
    found = log_rank(first, second)
    warn_caller(found.warnings)
    return found
