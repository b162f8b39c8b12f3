"""One point's risk under one other assumption at a time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from stoichrisk import digits
from stoichrisk.analysis.assumptions.alternatives import (
    Alternative,
    alternatives,
    as_run,
    one_point,
    watched_founders,
)
from stoichrisk.analysis.assumptions.estimates import NUMBERS, Borrowed, Row, as_a_run
from stoichrisk.ensemble.methods import statistics
from stoichrisk.ensemble.methods.repeats import LOOSEST
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.support import require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import StoichriskError
from stoichrisk.model.markup import Displayed, Markup

_COLUMNS = ("assumption", "key", "value", "founders", *NUMBERS, "reason")
_NOT_SIMULATED = "Not simulated yet: `stoichrisk assumptions` does so, given the folder of results."


class Assumptions(Displayed):
    """The risk at one point of a run, under one other assumption at a time.

    Attributes
    ----------
    table : pandas.DataFrame
        The scenario itself, and then a row for each other ``assumption``: the ``key`` that changes
        and its ``value``; the watched ``founders``, in individuals; the ``method`` and its
        ``replicates``; the ``risk``, a probability, with ``risk_se`` and the 95% interval
        ``risk_low`` to ``risk_high``; and the ``reason`` if it is unknown.
    point : int
        The point's row in the run's ``summary``.
    swept : dict
        Its swept values.
    answer : str
        How far the risk moves, in words.
    notes : list of str
        How the rows were found, and why any risk is unknown.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> found = sr.assumptions("knife_edge", volume=0.2, days=30, replicates=200, seed=1)
    >>> list(found.table["key"].unique()[1:])
    ['habitat.mass.y', 'options.respired_fraction', 'extinction.threshold']
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = dict(document)
        self._rows: list[Row] = document["assumptions"]
        self.point: int = document["point"]
        self.swept: dict[str, float] = document["swept"]
        self.warnings: list[str] = document["warnings"]
        kinds = dict.fromkeys(NUMBERS[2:], "float") | {"replicates": "Int64", "founders": "Float64"}
        self.table = pd.DataFrame(self._rows, columns=list(_COLUMNS)).astype(kinds)

    @property
    def answer(self) -> str:
        own, *others = self._rows
        if not (found := [row for row in others if not row["reason"]]):
            return "The risk under other assumptions is unknown."
        least = min(found, key=lambda row: (row["risk"], row["risk_high"]))
        most = max(found, key=lambda row: (row["risk"], row["risk_high"]))
        subject = "With one assumption changed" + " at a time" * (len(found) > 1) + ","
        if not most["risk"]:
            return f"{subject} the risk is still {_risk(most)}."
        if min(row["risk"] for row in found) == 1:
            lowest = min(found, key=lambda row: row["risk_low"])
            return f"{subject} the risk is still {_risk(lowest)}."
        ends = [f"{_risk(row)} ({row['assumption']})" for row in (least, most)]
        span = f"is {ends[0]}" if least is most else f"ranges from {ends[0]} to {ends[1]}"
        return f"{subject} the risk {span}, against {_risk(own)} in the scenario."

    @property
    def notes(self) -> list[str]:
        reasons = dict.fromkeys(row["reason"] for row in self._rows if row["reason"])
        return [*reasons, *self._document["notes"]]

    def rows(self) -> tuple[list[str], list[list[str]]]:
        """The headings and rows of the table, as text."""
        cells = [
            [
                row["assumption"],
                "unknown" if row["reason"] else _risk(row),
                "" if row["reason"] else digits.interval(row),
                "" if row["founders"] is None or row["reason"] else f"{row['founders']:,.6g}",
                f"{row['replicates']:,}" if row["replicates"] else "",
            ]
            for row in self._rows
        ]
        headings = ["assumption", "risk", "95% interval", "founders", "replicates"]
        kept = [place for place in range(len(headings)) if any(row[place] for row in cells)]
        return [headings[i] for i in kept], [[row[i] for i in kept] for row in cells]

    def to_json(self) -> dict[str, Any]:
        return dict(self._document)

    def _blocks(self, markup: Markup) -> list[str]:
        headings, rows = self.rows()
        place = ", ".join(f"{name} = {value:g}" for name, value in self.swept.items())
        return [
            markup.text(f"At {place}: {self.answer}" if place else self.answer),
            markup.table(headings, [[markup.text(cell) for cell in row] for row in rows]),
            markup.bullets(self.notes),
        ]


def _risk(row: Row) -> str:
    """With no loss, or no survivor, only a bound is known."""
    if row["risk"] == 0 < row["risk_high"]:
        return f"under {digits.bound(row['risk_high'])}"
    if row["risk"] == 1 > row["risk_low"]:
        return f"over {digits.interval(row).partition(' to ')[0]}"
    return digits.risk(row)


def risks_under_alternatives(
    result: Result,
    index: int,
    workers: Workers | None,
    *,
    replicates: int | None = None,
    full: bool = False,
) -> Assumptions:
    """Without ``workers`` nothing is simulated. If ``full``, each row is a run of its own."""
    own, scenario = result.points[index], one_point(as_run(result), index)
    effort = {"replicates": replicates} if replicates else {}
    scenario = scenario.replace(ensemble=effort, master={"long_run": False})
    point, warnings = point_of(scenario, 0), list[str]()
    borrowed = Borrowed(own, sum(each["replicates"] for each in result.points), replicates)

    def found(other: Alternative) -> Row:
        if other.reason:
            return {"reason": other.reason}
        if "extinction" in other.changes and "replicates" in result.tables and not full:
            return {
                "founders": watched_founders(point),
                **_from_least_counts(result, index, other.value),
            }
        if workers is None:
            return {"reason": _NOT_SIMULATED}
        try:
            varied = point_of(scenario.replace(**other.changes), 0)
            varied.check()
            require(varied.settings.ensemble.method, varied)
            row = as_a_run(varied, workers) if full else borrowed.estimate(varied, workers)
        except StoichriskError as error:
            return {"reason": f"The risk for “{other.assumption}” is unknown: {error}"}
        news = [text for text in row.pop("warnings", ()) if text not in own["warnings"]]
        warnings.extend(f"For “{other.assumption}”: {text}" for text in news)
        return {"founders": watched_founders(varied), **row}

    rows = [{"assumption": "the scenario", "founders": watched_founders(point), **own}]
    for other in alternatives(point):
        named = {"assumption": other.assumption, "key": other.key, "value": other.value}
        rows.append(named | found(other))
    rows = plain([{name: row.get(name) for name in _COLUMNS} for row in rows])
    for row in rows:
        unknown = "Too many replicates failed to give a risk." * (row["risk"] is None)
        row["reason"] = row["reason"] or unknown
    document = {
        "model": point.settings.model,
        "days": point.settings.days,
        "seed": result.seed,
        "point": index,
        "swept": own.get("swept", {}),
        "full": full,
        "assumptions": rows,
        "notes": _notes(own, rows, full=full),
        "warnings": warnings,
    }
    return Assumptions(document)


def _from_least_counts(result: Result, index: int, threshold: float) -> Row:
    """Replicates go on after a loss, so their least counts hold the risk at any threshold."""
    watched, table = point_of(result.scenario, index).watched, result.table("replicates", index)
    stopped = table[f"final_{watched.pools[0]}"].isna().to_numpy()
    risks = statistics.risk_below(table[f"min_{watched.name}"].to_numpy(), stopped, threshold)
    own = {name: result.points[index][name] for name in ("method", "replicates")}
    return own | risks.iloc[0].to_dict()


def _notes(own: Row, rows: list[Row], *, full: bool) -> list[str]:
    notes, masses = [], [row for row in rows if "mass" in (row["key"] or "") and not row["reason"]]
    if masses and masses[0]["founders"]:
        counted = all(row["founders"] == rows[0]["founders"] for row in masses)
        notes.append(
            "Another body mass keeps the number of founders, and so changes their biomass."
            if counted
            else "Another body mass keeps the starting biomass, and so changes the founders."
        )
    notes += [
        f"The risk for “{row['assumption']}” is rough: a few repeats of splitting hold most of it, "
        "so it is probably too low, and its upper limit is a guess."
        for row in rows[1:]
        if row["method"] == "splitting" and row["risk"] and row["risk_se"] >= LOOSEST * row["risk"]
    ]
    if not full and any(row["method"] in ("leap", "langevin", "splitting") for row in rows[1:]):
        step = f"step of {own['step']:g}" if own.get("step") else "plan"
        notes.append(
            f"The other rows keep the scenario's {step}, without pilot runs, so their intervals "
            "cover sampling error only. `stoichrisk assumptions --full` controls their bias too."
        )
    return notes
