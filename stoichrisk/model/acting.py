"""When a model's scheduled events are due, and how they change its pools, for every engine."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.schedule import SAME_TIME, Action, ScheduledEvent
from stoichrisk.model.values import value_of, values_of

_TRACE = 1e-300  # formulas see this in place of an empty pool, whose quota is then 0
_SHORTEST_PERIOD = 1e-3  # as for a forcing; a shorter one makes too many events to list
_MOST_PERIODS = 400  # of the longest, in a period that all the schedules and the forcing share

Draw = Callable[[Action, Any, Any], Any]


def _in_numbers(model: Model, parameters: Mapping[str, float]) -> Iterator[ScheduledEvent]:
    """The events, with their periodic schedules at these parameters."""
    for event in model.events:
        if isinstance(event.every, sp.Expr):
            schedule = (event.every, event.first, event.last)
            every, first, last = (value_of(part, parameters) for part in schedule)
            if not every > _SHORTEST_PERIOD:
                raise InputError(
                    f"parameters: the period of an event, {event.every}, is {every:g}, but it must "
                    f"be above {_SHORTEST_PERIOD:g}."
                )
            event = replace(event, every=every, first=first, last=last)
        yield event


def calendar(
    model: Model, parameters: Mapping[str, float], start: float, end: float
) -> list[tuple[float, int]]:
    """The time and number of each event after ``start`` and up to ``end``, in their order.

    From a start of 0, those at time 0 are included.
    """
    due = [
        (time, number)
        for number, event in enumerate(_in_numbers(model, parameters))
        for time in (*(value_of(at, parameters) for at in event.at), *event.repeats(start, end))
        if (time > start * SAME_TIME or time == start == 0) and time <= end * SAME_TIME
    ]
    # Rounding must not decide the order of events that coincide, nor leave a sliver at the end.
    return sorted((end if t * SAME_TIME >= end else float(f"{t:.13g}"), n) for t, n in due)


def last_irregular_event(model: Model, parameters: Mapping[str, float]) -> float:
    """The time after which the events only repeat, or 0."""
    times = [value_of(at, parameters) for event in model.events for at in event.at]
    for event in _in_numbers(model, parameters):
        if event.every is not None:
            times.append(event.last if event.last < math.inf else event.first - event.every)
    return max([0.0, *times])


def common_period(model: Model, parameters: Mapping[str, float]) -> float | None:
    """That of the forcing and the endless schedules: None if there are none, and 0 if they have
    no period in common."""
    events = _in_numbers(model, parameters)
    periods = [event.every for event in events if event.every and event.last == math.inf]
    if model.forcing_period is not None and not model.between_events.autonomous:
        periods.append(value_of(model.forcing_period, parameters))
    if not periods or not min(periods) > 0:
        return 0.0 if periods else None
    ratios = [max(periods) / period for period in periods]
    fractions = [Fraction(ratio).limit_denominator(_MOST_PERIODS) for ratio in ratios]
    count = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(np.array(fractions, float), ratios, rtol=1e-13, atol=0)
    return count * max(periods) if exact and count <= _MOST_PERIODS else 0.0


def expected(action: Action, size: Any, held: Any) -> Any:
    """The amount that an action moves, on average, of a pool that holds so much."""
    return size if action.verb == "add" else size * held


def act(
    model: Model,
    actions: tuple[Action, ...],
    constants: Mapping[str, Any],
    amounts: dict[str, Any],
    units: Mapping[str, Any],
    draw: Draw = expected,
) -> Iterator[Action]:
    """Change the ``amounts`` in the simulated pools, which may be arrays, and yield after each
    action.

    ``constants`` are the parameters, the time and the event's numbers. The amount of a pool with
    an entry in ``units``, the density of one individual, is its head count. ``draw`` takes the
    place of ``expected``.
    """

    def evaluate(formula: sp.Expr) -> Any:
        known = dict(constants)
        for name, amount in amounts.items():
            density = amount * units.get(name, 1.0)
            known[name] = np.where(density == 0, _TRACE, density)
        for name in model.remainders.keys() & map(str, formula.free_symbols):
            known[name] = np.maximum(values_of(model.remainders[name], known), 0.0)
        return values_of(formula, known)

    sizes = [evaluate(action.size) for action in actions]
    for action, size in zip(actions, sizes, strict=True):
        pool, unit, adding = action.pool, units.get(action.pool, 1.0), action.verb == "add"
        held = amounts[pool] if pool in amounts else evaluate(sp.Symbol(pool))
        moved = draw(action, size / unit if adding else size, held)
        shifts = {
            name: evaluate(change) * (moved * unit) for name, change in action.changes.items()
        }
        for name, shift in shifts.items():
            amounts[name] = np.maximum(amounts[name] + np.where(moved == 0, 0.0, shift), 0.0)
        if pool in amounts:
            amounts[pool] = held + moved if adding else held - moved
        yield action
