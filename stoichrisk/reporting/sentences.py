"""Results in plain words, for the terminal and the report."""

from __future__ import annotations

import math
from typing import Any

from stoichrisk.analysis.number_formats import chance, interval
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import (
    model_of,
    point_of,
    settings_of,
    swept_at,
    unit_of,
)
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.model.breaks import last_break
from stoichrisk.model.markup import head_counts
from stoichrisk.reporting.selection import swept_axes
from stoichrisk.units import with_unit

_MOST_WARNINGS = 8
_PERSISTENCE = {
    "equilibrium": "persists at an equilibrium",
    "cycle": "persists on a cycle",
    "quasi_periodic": "persists, oscillating quasi-periodically",
    "chaotic": "persists, oscillating chaotically",
}


def point_label(result: Result, index: int) -> str:
    """The swept values and the volume of a point."""
    swept = swept_at(result.scenario, index)
    last = ("patches.count", "volume")
    values = [value_label(result, name, value) for name, value in swept.items() if name not in last]
    habitat = point_of(result.scenario, index).habitat
    patches = f"{habitat.patches} patches of " * (habitat.patches > 1)
    return ", ".join([*values, f"{patches}{habitat.patch.volume:g} L"])


def value_label(result: Result, axis: str, value: float) -> str:
    """One swept value. The unit of a parameter stands in the table of parameters."""
    if axis == "volume":
        return f"{value:g} L"
    return f"{axis} = {with_unit(f'{value:g}', _axis_unit(result, axis))}"


def _axis_unit(result: Result, axis: str) -> str:
    scenario = result.scenario
    unit = "" if axis in model_of(scenario).defaults else unit_of(scenario, axis)
    if unit == model_of(scenario).time_unit:
        return "" if (axis, unit) == ("days", "day") else f"{unit}s"
    return unit


def start(result: Result, index: int | None = None) -> str:
    """With how many individuals the replicates start: at one point, or from least to most."""
    indices = range(len(result.points)) if index is None else [index]
    points = [point_of(result.scenario, each) for each in indices]
    if points[0].settings.start.on == "attractor":
        return "Replicates start on the attractor."
    ordered = sorted(
        (point.founders for point in points), key=lambda counts: [*counts.values()][::-1]
    )
    least, most = map(head_counts, (ordered[0], ordered[-1]))
    each = " in each patch" * any(point.habitat.patches > 1 for point in points)
    if least == most:
        return f"Replicates start with {least}{each}."
    return f"Replicates start with from {least}, up to {most}{each}."


def _claim(result: Result, index: int | None) -> str:
    """What the risk is that of, at one point or at any."""
    point = point_of(result.scenario, index or 0)
    settings, varying = point.settings, () if index is not None else swept_axes(result)
    threshold = settings.extinction.threshold
    event = f"falls to {threshold:g} or fewer" if threshold >= 1 else "dies out"
    event = "falls to its threshold" if "extinction.threshold" in varying else event
    horizon = with_unit(f"{settings.days:g}", f"{point.model.time_unit}s")
    horizon = "its horizon" if "days" in varying else horizon
    return f"{_subject(point)} {event} within {horizon}"


def answer(result: Result) -> str:
    """The risk in one sentence, and what the ODE says in another."""
    points, claim = result.points, _claim(result, None)
    known = [index for index, point in enumerate(points) if point["risk"] is not None]
    if not known:
        return f"No replicate could be finished, so the chance that {claim} is unknown."
    kept = [index for index, point in enumerate(points) if point["ode"]["cause"] == "noise"]
    worst = max([i for i in kept if i in known] or known, key=lambda index: points[index]["risk"])
    point, where = points[worst], point_label(result, worst)
    ode = ode_outcome(result, worst)
    if point["risk"] == 0 and len(points) > 1:
        # A point of unknown risk counts too, with its upper bound of 1.
        bound = chance(max(points[index]["risk_high"] for index in kept or range(len(points))))
        scope = " where the ODE stays above the threshold" * (0 < len(kept) < len(points))
        return f"At every point{scope}, the chance that {claim} is under {bound}."
    claim = _claim(result, worst)
    if point["risk"] == 0:
        return f"In {where} the chance that {claim} is under {chance(point['risk_high'])}. {ode}"
    size = chance(point["risk"])
    bounds = f" (95% interval {interval(point)})" if point["replicates"] else ""
    if len(points) == 1:
        return f"In {where} the chance that {claim} is {size}{bounds}. {ode}"
    scope = "Where the ODE stays above the threshold, the" if 0 < len(kept) < len(points) else "The"
    return f"{scope} chance that {claim} reaches {size}{bounds}, at {where}. {ode}"


def _subject(point: Point) -> str:
    watched = point.watched
    pools = map(point.model.pool, watched.pools)
    *others, last = (
        p.name if p.role == "species" or p.meaning == p.name else f"the {p.meaning}" for p in pools
    )
    if not others:
        return last
    listed = f"{', '.join(others)} and {last}"
    return f"the sum of {listed}" if watched.when == "all" else f"the scarcest of {listed}"


def ode_outcome(result: Result, index: int) -> str:
    """What the ODE does to the abundance within the horizon, and then what it does later."""
    point = point_of(result.scenario, index)
    settings, model = point.settings, point.model
    ode, reached = result.points[index]["ode"], result.points[index]["attractor"]
    threshold, unit = settings.extinction.threshold, model.time_unit
    if ode["lost_on"] is not None:
        level = f"to {threshold:g} or fewer" if threshold >= 1 else "below half an individual"
        text = f"In the ODE it falls {level} on {unit} {_rounded(ode['lost_on'])}"
        if ode["cause"] == "deterministic":
            return f"{text}, on its way to extinction."
        return f"{text}, and as low as {_rounded(ode['lowest'])} within the horizon."
    if ode["cause"] != "noise":
        return f"The ODE's attractor takes it down to {_individuals(ode['trough'])}."
    lowest = f"no lower than {_individuals(ode['lowest'])}"
    if ode.get("ends_on") is not None:
        return (
            f"In the ODE it falls {lowest} until the solution ends, on {unit} {ode['ends_on']:.3g}."
        )
    text = f"In the ODE it falls {lowest} in that time"
    if reached["motion"] not in _PERSISTENCE:
        return f"{text}."
    if (last := last_break(model, result.points[index]["parameters"])) >= settings.days:
        later = "events that come" if model.events else "forcing that comes"
        return f"{text}; its attractor reflects {later} later, up to {unit} {last:g}."
    if ode["trough"] == 0:
        return f"{text}, and dies out only later."
    if ode["trough"] < math.floor(threshold) + 1:
        return f"{text}, and to {_rounded(ode['trough'])} in the long run."
    return f"{text}, and {_PERSISTENCE[reached['motion']]}."


def _individuals(count: float) -> str:
    return f"{_rounded(count)} individual{'s' * (_rounded(count) != '1')}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def warnings_of(result: Result) -> list[str]:
    """The warnings of the run, and those of only some points with their swept values."""
    first, *others = (point["warnings"] for point in result.points)
    shared = [text for text in first if all(text in own for own in others)]
    texts = (
        result.warnings
        + shared
        + [
            f"At {point_label(result, index)}: {text}"
            for index, point in enumerate(result.points)
            for text in point["warnings"]
            if text not in shared
        ]
    )
    if len(texts) > _MOST_WARNINGS:
        more = f"{len(texts) - _MOST_WARNINGS:,} more warnings are in the summary table."
        return [*texts[:_MOST_WARNINGS], more]
    return texts


def _bias(point: dict[str, Any]) -> str:
    """What the step may leave, as a share of the risk: its estimate and two standard errors."""
    if point.get("step_error") is None or not point["risk"]:
        return ""
    bound = (abs(point["step_error"]) + 2 * point["step_error_se"]) / point["risk"]
    return f"< {max(math.ceil(100 * bound), 1)}%"


def summary_rows(result: Result, most: int) -> tuple[list[str], list[list[str]]]:
    """The headings and rows of the summary, as text. Columns with nothing in them are left out."""
    units = {name: _axis_unit(result, name) for name in settings_of(result.scenario).sweep}
    swept = {n: f"{n} ({unit})" if unit else n for n, unit in units.items() if n != "volume"}
    unit = model_of(result.scenario).time_unit
    unit = "d" if unit == "day" else f"{unit}s"

    def number(value: float | None, form: str = ".3g") -> str:
        return "" if value is None else format(value, form)

    def cells(point: dict[str, Any], values: dict[str, float]) -> dict[str, str]:
        reached = point["attractor"]
        persists = reached["motion"] in _PERSISTENCE
        doubtful = point["risk_estimate"] is not None and point["risk_estimate_note"]
        period = " " + with_unit(f"{reached['period']:.3g}", unit) if reached["period"] else ""
        return {
            **{heading: f"{values[name]:g}" for name, heading in swept.items()},
            "volume (L)": f"{point['volume']:g}",
            "risk": number(point["risk"], ".4g") or "unknown",
            "95% interval": f"{point['risk_low']:.3g} to {point['risk_high']:.3g}",
            "bias": _bias(point),
            "formula": number(point["risk_estimate"], ".2g") + ("?" if doubtful else ""),
            f"mean time ({unit})": number(point.get("mean_time"), ".5g"),
            "ODE's lowest (N)": number(point["ode"]["lowest"]),
            "attractor": reached["kind"].replace("_", " ") + period,
            "trough (N)": number(point["ode"]["trough"]) if persists else "",
            "local losses": number(point.get("patches", {}).get("local_extinctions")),
            "synchrony": number(point.get("patches", {}).get("synchrony"), ".2f"),
            "method": point["method"],
        }

    rows = [cells(p, swept_at(result.scenario, i)) for i, p in enumerate(result.points[:most])]
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    return headings, [[row[heading] for heading in headings] for row in rows]
