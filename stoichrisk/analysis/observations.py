"""Observed extinction times, some of them censored, and their survival curve."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stoichrisk.analysis.observed_files.columns import Options
from stoichrisk.analysis.observed_files.reading import Reading
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.tables.reader import Table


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
        The unit that the file's headings state, if they state one. Dates give days.
    notes : list of str
        How the file was read.
    warnings : list of str
        What in it was doubtful, and how to settle that.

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
        self,
        table: pd.DataFrame,
        grouped_by: str | None,
        time_unit: str | None,
        notes: list[str],
        warnings: Iterable[str] = (),
    ) -> None:
        self.table, self.notes, self._grouped_by = table, notes, grouped_by
        self.time_unit, self.warnings = time_unit, list(warnings)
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
        return plain(
            {
                "groups": groups,
                "time_unit": self.time_unit,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False), *self.notes])


def censored_data(rows: pd.DataFrame) -> stats.CensoredData:
    return stats.CensoredData.right_censored(rows["time"].to_numpy(), ~rows["extinct"].to_numpy())


def group_rows(observations: Observations, group: object) -> pd.DataFrame:
    labels = list(observations.summary["group"])
    if group is None and len(labels) > 1:
        raise InputError(f"give (observations, group), with one of {', '.join(labels)}.")
    label = (
        labels[0] if group is None else f"{group:.15g}" if isinstance(group, float) else str(group)
    )
    if label not in labels:
        raise unknown_name("group", label, labels)
    return observations.table[observations.table["group"] == label]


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


def read_observations(table: Table, options: Options) -> Observations:
    read = Reading(table, options)
    return Observations(read.rows, read.group, read.time_unit, table.notes, table.warnings)
