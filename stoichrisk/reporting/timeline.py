"""What a figure of a point's paths shows: which states, on what scale, and the events."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.model.acting import calendar
from stoichrisk.reporting import naming

MOST_PATHS = 8
_MOST_POOLS = 4
_MOST_MARKS = 120  # of one kind of event: more would merge into a wall
_DEEP = 20  # peak over trough, from which a logarithmic axis shows the trough better


def shown_states(point: Point) -> list[str]:
    """The living pools, with the watched ones last, and then any total that events change."""
    pools = point.pools[:_MOST_POOLS]
    others = [living.name for living in point.model.living if living.name not in pools]
    return [*others[: _MOST_POOLS - len(pools)], *pools, *point.model.changing_totals]


def density_of_one(point: Point, state: str) -> float:
    """That of one individual among all the patches, or 0 if the state is not counted."""
    return point.habitat.unit(state) if state in point.habitat.counted else 0.0


def log_floor(solution: ArrayLike, individual: float) -> float | None:
    """Where a logarithmic axis should end, or None if the troughs do not call for one."""
    low, high = float(np.min(solution)), float(np.max(solution))
    if not (low > 0 and high > _DEEP * low):
        return None
    return max(low / 30, 0.6 * individual, high * 1e-12)


def event_marks(point: Point) -> dict[str, list[float]]:
    """The times of each kind of event, by what it does. Too frequent ones get no times."""
    model, given = point.model, point.settings.events
    if not model.events:
        return {}
    # A model's own events come before the scenario's, of which it has those that do something.
    labels = [words for event in given if (words := naming.event_words(model, event))]
    labels = ["an event of the model"] * (len(model.events) - len(labels)) + labels
    marks: dict[str, list[float]] = {}
    for time, number in calendar(model, point.parameters, 0.0, point.settings.days):
        marks.setdefault(labels[number], []).append(time)
    return {
        label + f" ({len(times):,} times, not marked)" * (many := len(times) > _MOST_MARKS): (
            [] if many else times
        )
        for label, times in marks.items()
    }
