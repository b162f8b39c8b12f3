"""Finds the times of SBML events whose triggers hold no state, so that all engines can run them."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import combinations, groupby

import sympy as sp

from stoichrisk.model.acting import calendar
from stoichrisk.model.model import Model
from stoichrisk.model.schedule import Action, ScheduledEvent, TriggeredEvent
from stoichrisk.model.symbolic import TIME, Least
from stoichrisk.model.values import value_of

_NEVER = sp.S.NegativeOne  # the time of an event that these parameters switch off
_JUST_AFTER = 1e-10  # relative: under time > 10, the state at time 10 is still the old one
_MOST_COMPARISONS = 8  # in one trigger; the conditions on their order grow with the square
_OWN_COUNTER = re.compile(r"next_time_of_event_\d+")  # as the export spells it
_PERIODS = 500  # of the quickest schedule, in which coinciding events are looked for


def at_set_times(model: Model, starts: Mapping[str, float]) -> Model:
    """The model with its triggered events scheduled instead, if every one of them can be.

    ``starts`` take the place of the model's own, where one is the first time of a schedule.
    """
    pools = {sp.Symbol(name) for name in model.state_names}
    if not model.triggered or any(event.priority.free_symbols for event in model.triggered):
        return model
    events = sorted(model.triggered, key=lambda event: -event.priority)
    states = tuple(
        replace(state, start=starts.get(state.name, state.start)) for state in model.states
    )
    started = replace(model, states=states)
    counters = {symbol.name for event in events for symbol in event.trigger.free_symbols & pools}
    found = [_scheduled(started, event, events, pools) for event in events]
    scheduled = replace(model, events=tuple(filter(None, found)), triggered=())
    scheduled = replace(scheduled, followed=model.followed | counters)
    return model if None in found or _entangled(scheduled, events) else _unnumbered(scheduled)


def _unnumbered(model: Model) -> Model:
    """Without the counters of our own export, which grow for ever and so hide the attractor."""
    idle = {name for name in model.followed if _OWN_COUNTER.fullmatch(name)}
    idle -= {name for flow in model.flows for name in flow.changes}
    used = [*(flow.rate for flow in model.flows), *model.observables.values()]
    used += [state.start for state in model.states]
    used += [action.size for event in model.events for action in event.actions]
    idle -= {symbol.name for symbol in sp.Tuple(*used).free_symbols}
    if not idle:
        return model
    return replace(
        model,
        pools=tuple(pool for pool in model.pools if pool.name not in idle),
        states=tuple(state for state in model.states if state.name not in idle),
        signed=model.signed - idle,
        followed=model.followed - idle,
        events=tuple(
            replace(event, actions=tuple(a for a in event.actions if a.pool not in idle))
            for event in model.events
        ),
    )


def _scheduled(
    model: Model, event: TriggeredEvent, events: list[TriggeredEvent], pools: set[sp.Symbol]
) -> ScheduledEvent | None:
    moving = {TIME, *pools}
    if event.delay != 0:
        remembered = event.values_when_triggered and _read(event) & moving
        if remembered or not event.persistent or event.delay.free_symbols & moving:
            return None
    actions = tuple(Action("add", n, value - sp.Symbol(n)) for n, value in event.values.items())
    if periodic := _by_counter(model, event, events) or _by_remainder(event):
        every, first, last = periodic
        if sp.Tuple(*periodic).free_symbols & moving or not value_of(every, model.defaults) > 0:
            return None
        return ScheduledEvent(actions, (), every, first + event.delay, last + event.delay)
    if event.trigger.free_symbols & pools or (times := _times(event)) is None:
        return None
    return ScheduledEvent(actions, times)


def _read(event: TriggeredEvent) -> set[sp.Basic]:
    return set(sp.Tuple(*event.values.values()).free_symbols)


def _entangled(model: Model, events: list[TriggeredEvent]) -> bool:
    """Whether an event must use values from before another of the same time."""
    periods = [value_of(event.every, model.defaults) for event in model.events if event.every]
    due = calendar(model, model.defaults, 0.0, _PERIODS * min(periods, default=math.inf))
    together = {tuple(number for _, number in group) for _, group in groupby(due, lambda d: d[0])}
    return any(
        events[later].values_when_triggered
        and _read(events[later]) & set(map(sp.Symbol, events[earlier].values))
        for numbers in together
        for earlier, later in combinations(numbers, 2)
    )


def _crossing(test: sp.Rel, variable: sp.Symbol = TIME) -> tuple[sp.Expr, sp.Expr] | None:
    """Where the sides of a linear comparison are equal, and the slope of their difference."""
    constant, rest = sp.expand_mul(test.lhs - test.rhs).as_independent(variable, as_Add=True)
    slope = rest / variable
    return (-constant / slope, slope) if slope.is_Number and slope != 0 else None


def _times(event: TriggeredEvent) -> tuple[sp.Expr, ...] | None:
    """The times at which the trigger turns true, if it compares only straight lines in time."""
    tests = sorted((x for x in event.trigger.atoms(sp.Rel) if x.has(TIME)), key=sp.default_sort_key)
    lines = {test: line for test in tests if (line := _crossing(test))}
    if len(lines) < len(tests) or len(tests) > _MOST_COMPARISONS:
        return None

    def holds(time: sp.Expr, side: int) -> sp.Basic:
        """The trigger at a time, or just before or after it."""
        return event.trigger.xreplace(
            {
                test: sp.ITE(
                    sp.Eq(time, root),
                    test.func(slope * side, 0),
                    test.func(slope * (time - root), 0),
                )
                for test, (root, slope) in lines.items()
            }
        )

    roots = list(dict.fromkeys([sp.S.Zero, *(root for root, _ in lines.values())]))
    times = []
    for number, root in enumerate(roots):
        new = sp.And(root >= 0, *(sp.Ne(root, earlier) for earlier in roots[:number]))
        before = holds(root, -1) if number else sp.S(event.initially)
        after = root * (1 + _JUST_AFTER) if number else sp.Float(_JUST_AFTER)
        times.append(
            sp.Piecewise(
                (root + event.delay, new & ~before & holds(root, 0)),
                (after + event.delay, new & ~holds(root, 0) & holds(root, 1)),
                (_NEVER, True),
            )
        )
    return tuple(time for time in times if time != _NEVER)


def _by_counter(
    model: Model, event: TriggeredEvent, events: Collection[TriggeredEvent]
) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """The period, first and last time of ``time >= next`` with ``next := next + period``."""
    for state in model.states:
        counter, first = sp.Symbol(state.name), sp.S(state.start)
        alone = sum(state.name in other.values for other in events) == 1
        if not (alone and state.name in event.values and model.equations[state.name] == 0):
            continue
        tests = list(sp.And.make_args(event.trigger))
        due = [x for x in tests if isinstance(x, sp.Ge | sp.Le | sp.Gt | sp.Lt) and x.gts == TIME]
        if len(due) != 1 or due[0].lts != counter or event.delay != 0:
            continue
        ends = [x for x in tests if isinstance(x, sp.Ge | sp.Le) and x.lts in (counter, TIME)]
        ends = [test.gts for test in ends if test is not due[0]]
        every, strict = event.values[state.name] - counter, isinstance(due[0], sp.Gt | sp.Lt)
        starts = first > 0 if event.initially and not strict else first >= 0
        if len(tests) == 1 + len(ends) <= 2 and starts.subs(model.defaults) == sp.true:
            first += _JUST_AFTER * (first + every) if strict else 0
            return every, first, ends[0] if ends else sp.oo
    return None


def _by_remainder(event: TriggeredEvent) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """The period, first and last time of a comparison of ``rem(time, period)`` with a number."""
    test = event.trigger.replace(Least, lambda *parts: _least_after_zero(*parts))
    if not test.is_Relational or len(floors := test.atoms(sp.floor)) != 1:
        return None
    (floor,), phase = floors, sp.Dummy()
    every = TIME / floor.args[0]
    sides = (side.xreplace({floor: (TIME - phase) / every}) for side in test.args)
    if every.has(TIME) or not (line := _crossing(test.func(*sides, evaluate=False), phase)):
        return None
    level, slope = line
    at_level, after = (bool(test.func(slope * side, 0)) for side in (0, 1))
    if level.has(TIME) or isinstance(test, sp.Ne):
        return None
    if isinstance(test, sp.Eq) or after:
        first = level if at_level else level + _JUST_AFTER * every
        first = sp.Piecewise((every, sp.Eq(first, 0) & event.initially), (first, True))
        return every, first, sp.Piecewise((sp.oo, (level >= 0) & (level < every)), (_NEVER, True))
    lasting = (level > 0) | (sp.Eq(level, 0) & at_level)
    first = every if event.initially else sp.S.Zero
    return every, first, sp.Piecewise((sp.oo, lasting & (level < every)), (_NEVER, True))


def _least_after_zero(*parts: sp.Expr) -> sp.Expr:
    """``rem`` holds minima of 0 and a multiple of the time, which is never negative."""
    if parts[1:] == (0,) and parts[0].has(TIME) and not (parts[0] / TIME).has(TIME):
        return parts[0] if parts[0].could_extract_minus_sign() else sp.S.Zero
    return Least(*parts)


def as_triggered(model: Model) -> Iterator[tuple[TriggeredEvent, dict[str, sp.Expr]]]:
    """Every event in SBML's terms, each with the start of the counter that it needs, if any."""
    for number, event in enumerate(model.events):
        values, name = _assignments(model, event), f"event {number}"
        keeping = {"initially": False, "values_when_triggered": False}
        written = TriggeredEvent(name, sp.true, values, priority=sp.S(-number), **keeping)
        for time in map(sp.S, event.at):
            yield replace(written, trigger=(time <= TIME) & (time >= 0)), {}
        if event.every is not None:
            counter, last = sp.Symbol(f"next time of {name}"), sp.S(event.last)
            last = last.xreplace({sp.oo: sp.Float(1e300)}) * (1 + _JUST_AFTER)
            trigger = (counter <= TIME) & (sp.true if event.last == math.inf else counter <= last)
            counting = values | {counter.name: counter + event.every}
            yield (
                replace(written, trigger=trigger, values=counting),
                {counter.name: sp.S(event.first)},
            )
    yield from ((event, {}) for event in model.triggered)


def _assignments(model: Model, event: ScheduledEvent) -> dict[str, sp.Expr]:
    """The states that an event's actions leave changed, in terms of the states before it."""
    numbers = {sp.Symbol(name): sp.Float(value) for name, value in event.numbers.items()}
    pools = {n: x for n, x in model.pools_from_states.items() if n not in model.remainders}

    def now(formula: sp.Expr) -> sp.Expr:
        rests = {sp.Symbol(name): rest for name, rest in model.remainders.items()}
        known = {sp.Symbol(name): value for name, value in pools.items()}
        return sp.S(formula).xreplace(rests).xreplace(known | numbers)

    for action, size in zip(event.actions, [now(a.size) for a in event.actions], strict=True):
        held = now(sp.Symbol(action.pool))
        moved = size if action.verb == "add" else size * held
        pools |= {name: pools[name] + now(c) * moved for name, c in action.changes.items()}
        if action.pool in pools:
            pools[action.pool] = held + size if action.verb == "add" else held * (1 - size)
    values = {}
    for state in model.states:
        values[state.name] = pools[state.quota or state.name]
        if state.quota:  # an absent pool keeps its quota
            carrier, old = pools[str(model.pool(state.quota).carrier)], sp.Symbol(state.name)
            values[state.name] = sp.Piecewise(
                (values[state.name] / carrier, carrier > 0), (old, True)
            )
    return {name: value for name, value in values.items() if value != sp.Symbol(name)}
