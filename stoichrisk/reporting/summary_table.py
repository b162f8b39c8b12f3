"""The table of a run's points as text, with the meaning of each column."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stoichrisk import digits
from stoichrisk.ensemble.scenario.scenario import model_of, point_of, swept_at
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import naming, ode_words, selection


@dataclass(frozen=True)
class Column:
    heading: str
    meaning: str
    cells: list[str]


def bias(point: dict[str, Any]) -> int | None:
    """What the step may leave, in percent of the risk: its estimate and two standard errors."""
    if point.get("step_error") is None or not point["risk"]:
        return None
    bound = (abs(point["step_error"]) + 2 * point["step_error_se"]) / point["risk"]
    return max(math.ceil(100 * bound), 1)


def _formula(point: dict[str, Any]) -> str:
    if (estimate := point["risk_estimate"]) is None:
        return ""
    return digits.predicted(estimate) + "?" * bool(point["risk_estimate_note"])


def columns(result: Result, indices: Sequence[int]) -> dict[str, Column]:
    """Those with something in them, by the JSON key that they show."""
    scenario, points = result.scenario, [result.points[index] for index in indices]
    own = [point_of(scenario, index) for index in indices]
    found = {}

    def add(key: str, heading: str, meaning: str, cells: list[str]) -> None:
        if any(cells):
            found[key] = Column(heading, meaning, cells)

    def numbers(values: list[Any], form: str) -> list[str]:
        return ["" if value is None else format(value, form) for value in values]

    if len(result.points) > 1:
        add("point", "point", "", [str(index) for index in indices])
    for key in selection.swept_axes(result):
        axis = naming.axis_of(scenario, key)
        meaning = "" if axis.meaning == f"the {key}" or axis.meaning == key else axis.meaning
        meaning += ", as a share at each event" * (axis.is_share and key.startswith("events"))
        meaning += f" ({key})" * (key != axis.heading)
        cells = [axis.number(swept_at(scenario, index)[key]) for index in indices]
        add(f"swept.{key}", axis.heading + f" ({axis.unit})" * bool(axis.unit), meaning, cells)
    sampled = any(point["replicates"] for point in points)
    add("risk", "risk", "the chance of loss within the horizon", [*map(digits.risk, points)])
    add(
        "interval",
        "95% interval" if sampled else "bounds",
        "" if sampled else "the error of truncating the state space",
        [*map(digits.interval, points)],
    )
    add(
        "step_error",
        "bias",
        "a bound on the error that the time step leaves, as a share of the risk",
        [f"< {most}%" if (most := bias(point)) else "" for point in points],
    )
    estimates = [*map(_formula, points)]
    doubt = "; ? where the cycle is too shallow to trust it" * ("?" in "".join(estimates))
    add("risk_estimate", "formula", f"the risk that the ODE's troughs predict{doubt}", estimates)
    add(
        "mean_time",
        f"mean time ({model_of(scenario).time_unit}s)",
        "the mean time to loss",
        numbers([point.get("mean_time") for point in points], ".5g"),
    )
    add(
        "lowest",
        "ODE's low",
        "the fewest individuals in the ODE within the horizon",
        [digits.amount(point["ode"]["lowest"]) for point in points],
    )
    add(
        "attractor",
        "attractor",
        "where the ODE goes in the long run, with the period of a cycle",
        [ode_words.attractor_name(o, p["attractor"]) for o, p in zip(own, points, strict=True)],
    )
    add(
        "trough",
        "trough",
        "the fewest individuals on that attractor",
        [digits.amount(p["ode"]["trough"]) if ode_words.persists(p) else "" for p in points],
    )
    patches = [point.get("patches") or {} for point in points]
    add(
        "local_extinctions",
        "local losses",
        "the mean number of local extinctions, over all patches",
        numbers([each.get("local_extinctions") for each in patches], ".2g"),
    )
    add(
        "synchrony",
        "synchrony",
        "1 if the patches rise and fall together, and less the more they differ",
        numbers([each.get("synchrony") for each in patches], ".2f"),
    )
    if len({point["method"] for point in result.points}) > 1:
        add("method", "method", "", [point["method"] for point in points])
    return found


def as_rows(shown: Sequence[Column]) -> tuple[list[str], list[list[str]]]:
    rows = zip(*(column.cells for column in shown), strict=True)
    return [column.heading for column in shown], [list(row) for row in rows]


def key(shown: Sequence[Column]) -> dict[str, str]:
    """The meaning of each column that needs one, by its heading without the unit."""
    return {c.heading.partition(" (")[0]: c.meaning.strip() for c in shown if c.meaning}
