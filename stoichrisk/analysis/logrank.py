"""The log-rank test between two sets of extinction times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stoichrisk.analysis.observations import Observations, censored_data, group_rows
from stoichrisk.analysis.observed_files.reading import shared_time_unit
from stoichrisk.ensemble.scenario.scenario import model_of, point_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.values import whole_number

Times = Result | Observations | tuple[Result, int] | tuple[Observations, object]
_FEW = 5  # extinctions expected in a sample, under which the normal approximation is rough


@dataclass(frozen=True, eq=False, repr=False)
class LogRank:
    """The log-rank test of two sets of extinction times.

    Attributes
    ----------
    statistic : float
        Standard normal if the hazards are equal, and positive if the first is the higher.
    pvalue : float
        The two-sided p-value.
    table : pandas.DataFrame
        For each sample, its number of ``populations``, how many went ``extinct``, and how many were
        ``expected`` to under equal hazards.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> from pathlib import Path
    >>> _ = Path("jars.csv").write_text("day,extinct,light\\n9,1,hi\\n12,1,hi\\n15,1,lo\\n30,0,lo")
    >>> jars = sr.observed("jars.csv", group="light")
    >>> sr.logrank((jars, "hi"), (jars, "lo")).statistic > 0
    True
    """

    statistic: float
    pvalue: float
    table: pd.DataFrame
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        found = {"statistic": self.statistic, "pvalue": self.pvalue}
        return plain(found | {"samples": self.table.to_dict("records"), "warnings": self.warnings})

    def __repr__(self) -> str:
        return f"Log-rank z = {self.statistic:.3f}, p = {self.pvalue:.3g}\n{self.table}"


def log_rank(first: Times, second: Times) -> LogRank:
    (a, unit_a, key_a), (b, unit_b, key_b) = _sample(first), _sample(second)
    shared_time_unit([unit_a, unit_b])
    warnings = []
    if key_a is not None and key_a == key_b:
        warnings.append(
            "Both runs drew the same random numbers, but the test needs independent samples. "
            "Give one of them another seed."
        )
    if unknown := int(a["time"].isna().sum() + b["time"].isna().sum()):
        warnings.append(f"{unknown:,} replicates of unknown fate are left out, which may bias it.")
    a, b = a.dropna(), b.dropna()
    losses = np.concatenate([rows["time"][rows["extinct"]] for rows in (a, b)])
    at_risk = np.array([len(r) - np.searchsorted(np.sort(r["time"]), losses) for r in (a, b)])
    statistic = pvalue = np.nan
    if at_risk.all(axis=0).any():
        with np.errstate(all="ignore"):
            test = stats.logrank(censored_data(a), censored_data(b))
        statistic, pvalue = float(test.statistic), float(test.pvalue)
    if not np.isfinite(statistic):
        raise ComputationError(
            "there is nothing to test: no extinction sets the samples apart while both are at risk."
        )
    table = pd.DataFrame(
        {
            "populations": [len(a), len(b)],
            "extinct": [int(rows["extinct"].sum()) for rows in (a, b)],
            "expected": (at_risk / at_risk.sum(axis=0)).sum(axis=1),
        },
        index=["first", "second"],
    )
    if table["expected"].min() < _FEW:
        warnings.append(f"Under {_FEW} extinctions are expected in a sample: the p-value is rough.")
    return LogRank(statistic, pvalue, table, warnings)


def _sample(given: Times) -> tuple[pd.DataFrame, str | None, bytes | None]:
    """Times and fates, the unit of time, and the key of the random numbers behind them."""
    source, part = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    if isinstance(source, Observations):
        return group_rows(source, part)[["time", "extinct"]], source.time_unit, None
    if not isinstance(source, Result):
        raise InputError(
            f"a {type(source).__name__} cannot be tested: give a result, observations, "
            "(result, point) or (observations, group)."
        )
    if part is None and len(source.points) > 1:
        raise InputError(f"give (result, point), with a point of 0 to {len(source.points) - 1}.")
    if "replicates" not in source.tables:
        raise InputError(
            f"method {source.points[0]['method']!r} gives no extinction times to test. "
            'Use a sampling method, such as "auto".'
        )
    index = whole_number("point", 0 if part is None else part, 0, len(source.points) - 1)
    rows = source.table("replicates", index)
    times = pd.DataFrame({"time": rows["time"], "extinct": rows["outcome"] == "lost"})
    return times, model_of(source.scenario).time_unit, point_of(source.scenario, index).key()
