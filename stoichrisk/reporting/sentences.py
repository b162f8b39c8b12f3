"""The answer of a run in plain words, for the terminal and the report."""

from __future__ import annotations

from itertools import groupby

from stoichrisk import digits
from stoichrisk.ensemble.scenario.scenario import point_of, swept_at
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import naming, selection
from stoichrisk.reporting.ode_words import CYCLES, fate, ode_outcome

_MOST_WARNINGS = 8
_LOW_RISK = 0.05  # the usual criterion of a viable population
_LOW = f"clearly under {_LOW_RISK:.0%}"  # the whole interval is
_MOST_STRETCHES = 3  # of low risk along an axis, that a sentence lists
_MOST_FATES = 6  # changes in what the ODE does along an axis, that a sentence lists
_MOST_LINES = 4  # values of a second axis, that each get a sentence


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def start(result: Result, index: int | None = None) -> str:
    """With how many individuals the replicates start: at one point, or from least to most."""
    indices = range(len(result.points)) if index is None else [index]
    points = [point_of(result.scenario, each) for each in indices]
    if points[0].settings.start.on == "attractor":
        return "Replicates start on the attractor."
    ordered = sorted(
        (point.founders for point in points), key=lambda counts: [*counts.values()][::-1]
    )
    least, most = (naming.head_counts(points[0].model, ordered[end]) for end in (0, -1))
    each = " in each patch" * any(point.habitat.patches > 1 for point in points)
    if least == most:
        return f"Replicates start with {least}{each}."
    return f"Replicates start with from {least}, up to {most}{each}."


def _claim(result: Result, index: int | None) -> str:
    """What the risk is that of, at one point or at any."""
    point = point_of(result.scenario, index or 0)
    settings, varying = point.settings, () if index is not None else selection.swept_axes(result)
    threshold = settings.extinction.threshold
    event = f"falls to {threshold:g} or fewer" if threshold >= 1 else "dies out"
    event = "falls to its threshold" if "extinction.threshold" in varying else event
    horizon = "its horizon" if "days" in varying else naming.duration(point.model, settings.days)
    everywhere = " in all patches together" * (point.habitat.patches > 1)
    return f"the chance that {naming.subject(point)} {event}{everywhere} within {horizon}"


def size(point: dict) -> str:
    if point["risk"] == 0:
        return f"under {digits.bound(point['risk_high'])}"
    return digits.risk(point)


def _estimate(point: dict) -> str:
    sampled = point["replicates"] and point["risk"]
    return size(point) + (f" (95% interval {digits.interval(point)})" if sampled else "")


def point_answer(result: Result, index: int) -> str:
    """The risk at one point, what the ODE says there, and how long the replicates last."""
    where = capital(naming.point_words(result.scenario, index))
    risk = f"{_claim(result, index)} is {_estimate(result.points[index])}"
    text = f"{where}{',' * (',' in where)} {risk}. {ode_outcome(result, index)}"
    return f"{text} {_timing(result, index)}".strip()


def answer(result: Result) -> str:
    """The headline: where the risk is low, how high it gets, and what the ODE says there."""
    points, claim = result.points, _claim(result, None)
    worst = selection.featured_point(result)
    if points[worst]["risk"] is None:
        return f"No replicate could be finished, so {claim} is unknown."
    if not selection.swept_axes(result):
        return point_answer(result, worst)
    if not any(point["risk"] for point in points):
        # A point of unknown risk counts too, with its upper bound of 1.
        return (
            f"At every point, {claim} is under {digits.bound(max(p['risk_high'] for p in points))}."
        )
    low = _where_low(result) or _where_least(result, worst)
    opening = f"{capital(claim)} is {low}. It" if low else capital(claim)
    where = naming.point_words(result.scenario, worst)
    peak = f"{_estimate(points[worst])}, {where}. {ode_outcome(result, worst)}"
    peak += f" {_timing(result, worst)}" * bool(points[worst].get("switched"))
    kept = set(selection.kept_by_ode(result))
    others = [p for i, p in enumerate(points) if i not in kept and p["risk"] is not None]
    if worst not in kept or not others:
        return f"{opening} reaches {peak}"
    count = "one point" if len(others) == 1 else f"{len(others):,} points"
    return (
        f"{opening} is {_range(others)} at the {count} of {len(points):,} where the "
        f"ODE itself falls to the threshold. Where the ODE stays above it, the chance "
        f"{'reaches' if points[worst]['risk'] else 'is'} {peak}"
    )


def _range(points: list[dict]) -> str:
    least, most = (end(points, key=lambda point: point["risk"]) for end in (min, max))
    if most["risk"] == 0:
        return size(max(points, key=lambda point: point["risk_high"]))
    if least["risk"] == 0:
        return f"up to {size(most)}"
    return " to ".join(dict.fromkeys(map(size, (least, most))))


def _is_low(point: dict) -> bool:
    return bool(point["risk_high"] < _LOW_RISK)


def _where_low(result: Result) -> str | None:
    """None if the risk is low nowhere, or everywhere."""
    count, axes = sum(map(_is_low, result.points)), selection.swept_axes(result)
    if count in (0, len(result.points)):
        return None
    stretches = _low_stretches(result, 0, axes[0]) if len(axes) == 1 else None
    return f"{_LOW} {stretches or f'at {count:,} of {len(result.points):,} points'}"


def _where_least(result: Result, worst: int) -> str | None:
    """For a sweep in which the risk is nowhere clearly low, but does vary."""
    best = _safest(result)
    found = result.points[best]
    if _is_low(found) or found["risk_high"] >= result.points[worst]["risk_low"]:
        return None
    swept = swept_at(result.scenario, best)
    varying = {key: swept[key] for key in selection.swept_axes(result)}
    return f"least, {_estimate(found)}, {naming.conditions(result.scenario, varying)}"


def _safest(result: Result) -> int:
    known = [index for index, point in enumerate(result.points) if point["risk"] is not None]
    return min(known, key=lambda i: (result.points[i]["risk"], -result.points[i]["ode"]["lowest"]))


def _low_stretches(result: Result, index: int, key: str) -> str | None:
    """The values on the line through a point at which the whole interval is under the criterion."""
    axis, line = naming.axis_of(result.scenario, key), selection.along(result, index, key)
    runs = groupby(line, lambda value: _is_low(result.points[line[value]]))
    spans = [axis.span(values[0], values[-1]) for low, run in runs if low and (values := [*run])]
    if not 0 < len(spans) <= _MOST_STRETCHES:
        return None
    return f"with {axis.named} {naming.listed(spans)}"


def findings(result: Result) -> list[str]:
    """How the risk changes along each axis of the sweep, through the headline's point."""
    axes, worst = selection.swept_axes(result), selection.featured_point(result)
    if not axes or not any(point["risk"] for point in result.points):
        return []
    lines = [*selection.along(result, worst, axes[1]).values()] if len(axes) > 1 else []
    few = 0 < len(lines) <= _MOST_LINES
    texts = [_by_fate(result, worst, axes[0])]
    texts += [_line(result, index, axes[0]) for index in lines] if few else []
    texts += [] if any(texts) else [_trend(result, worst, axes[0])]
    texts += [_trend(result, worst, key) for key in axes[1:]]
    texts += [] if lines else [_troughs(result, worst, axes[0])]
    if lines and not few:
        best = _safest(result)
        where = naming.point_words(result.scenario, best)
        texts.append(f"The risk is lowest, {size(result.points[best])}, {where}.")
    return [text for text in texts if text]


def _line(result: Result, index: int, key: str) -> str | None:
    """Where along a long line the risk is low; or else how it changes."""
    long = len(selection.along(result, index, key)) > _MOST_LINES + 1
    if long and (stretches := _low_stretches(result, index, key)):
        return capital(f"{_held(result, index, key)}the risk is {_LOW} {stretches}.")
    return _trend(result, index, key)


def _held(result: Result, index: int, free: str) -> str:
    swept = swept_at(result.scenario, index)
    held = {key: swept[key] for key in selection.swept_axes(result) if key != free}
    return f"{naming.conditions(result.scenario, held)}, " if held else ""


def _known_along(result: Result, index: int, key: str) -> dict[float, int]:
    line = selection.along(result, index, key)
    return {value: i for value, i in line.items() if result.points[i]["risk"] is not None}


def _trend(result: Result, index: int, key: str) -> str | None:
    """The risk at both ends of a line, and at its least and greatest between them."""
    axis = naming.axis_of(result.scenario, key)
    line = {value: result.points[i] for value, i in _known_along(result, index, key).items()}
    if len(line) < 2:
        return None
    ends = [min(line), max(line)]
    turns = [end(line, key=lambda value: line[value]["risk"]) for end in (min, max)]

    def differs(one: dict, other: dict) -> bool:
        return bool(one["risk_low"] > other["risk_high"] or one["risk_high"] < other["risk_low"])

    turns = [value for value in turns if all(differs(line[value], line[end]) for end in ends)]
    values = sorted({*ends, *turns})
    risks = naming.listed(f"{size(line[value])} at {axis.quantity(value)}" for value in values)
    return capital(f"{_held(result, index, key)}as {axis.meaning} rises, the risk is {risks}.")


def _troughs(result: Result, index: int, key: str) -> str | None:
    """How deep the ODE's cycles go along a line."""
    axis, line = naming.axis_of(result.scenario, key), selection.along(result, index, key)
    cycles = [value for value, i in line.items() if fate(result, i) == CYCLES]
    if len(cycles) < 2:
        return None
    depths = {value: result.points[line[value]]["ode"]["trough"] for value in cycles}
    ends = [end(depths, key=depths.__getitem__) for end in (min, max)]
    if (low := digits.amount(depths[ends[0]])) == (high := digits.amount(depths[ends[1]])):
        return f"The troughs of the ODE's cycles all hold {low} individuals."
    return (
        f"The troughs of the ODE's cycles hold from {low} individuals, at "
        f"{axis.quantity(ends[0])}, to {high} at {axis.quantity(ends[1])}."
    )


def _by_fate(result: Result, index: int, key: str) -> str | None:
    """The risk in each stretch of a line in which the ODE does one thing, if there are several."""
    axis, line = naming.axis_of(result.scenario, key), _known_along(result, index, key)
    parts = []
    for words, run in groupby(line, lambda value: fate(result, line[value])):
        values = list(run)
        risks = _range([result.points[line[value]] for value in values])
        parts.append(f"{words} {axis.span(values[0], values[-1])} (risk {risks})")
    if not 1 < len(parts) <= _MOST_FATES:
        return None
    held = _held(result, index, key)
    return capital(f"{held}as {axis.meaning} rises, the ODE {naming.listed(parts)}.")


def _timing(result: Result, index: int) -> str:
    """How long the replicates of a point last."""
    found, model = result.points[index], point_of(result.scenario, index).model
    texts = []
    if found.get("switched"):
        share = digits.share(found["switched"])
        texts.append(f"Noise carries {share} of the replicates to another attractor.")
    if found.get("lost") and (median := found.get("median_time")) is not None:
        day = f"{median:,.0f}" if median >= 10 else f"{median:.2g}"
        texts.append(f"Half of the replicates are lost by {model.time_unit} {day}.")
    if mean := found.get("mean_time"):
        texts.append(f"The mean time to loss is {naming.duration(model, mean, '.5g')}.")
    return " ".join(texts)


def losses(result: Result, index: int) -> str:
    """How the replicates of a point were lost."""
    found, model = result.points[index], point_of(result.scenario, index).model
    texts = []
    firsts = {name: count for name, count in (found.get("first_lost") or {}).items() if count}
    if found.get("lost") and firsts.keys() - set(point_of(result.scenario, index).pools[:1]):
        parts = [
            f"{naming.named(model, name)} {'once' if count == 1 else f'{count:,} times'}"
            for name, count in firsts.items()
        ]
        texts.append(
            f"In {found['replicates']:,} replicates, the first to go is {naming.listed(parts)}."
        )
    causes = found.get("lost_by") or {}
    if causes.get("ode"):
        texts.append(f"The ODE foresees {causes['ode']:,} of the {found['lost']:,} losses.")
    return " ".join(texts)


def warnings_of(result: Result) -> list[str]:
    """The warnings of the run, and those of only some points with their swept values."""
    first, *others = (point["warnings"] for point in result.points)
    shared = [text for text in first if all(text in own for own in others)]
    texts = (
        result.warnings
        + shared
        + [
            f"At {naming.point_label(result.scenario, index)}: {text}"
            for index, point in enumerate(result.points)
            for text in point["warnings"]
            if text not in shared
        ]
    )
    if len(texts) > _MOST_WARNINGS:
        more = f"{len(texts) - _MOST_WARNINGS:,} more warnings are in summary.csv."
        return [*texts[:_MOST_WARNINGS], more]
    return texts
