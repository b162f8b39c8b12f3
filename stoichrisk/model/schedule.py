"""Events, such as harvests and changes of medium: what they do, and when."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

SAME_TIME = 1 + 1e-12  # times within this factor of each other are one


@dataclass(frozen=True)
class Action:
    """One change of a pool.

    To "kill" or "remove" takes each individual with the chance ``size``, and that share of a
    continuous pool. To "add" raises the density by ``size``, a formula in the state before the
    whole event. For a unit of density so moved, other pools change by ``changes``, which are
    formulas in the state just before the action.
    """

    verb: Literal["kill", "remove", "add"]
    pool: str
    size: sp.Expr
    changes: Mapping[str, sp.Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class ScheduledEvent:
    """Actions that follow one another at once: ``at`` some times, or ``every`` so long from
    ``first`` to ``last``. All may be formulas in the parameters; a negative time never comes.

    ``numbers`` are the values of any symbols of the actions that are not the model's.
    """

    actions: tuple[Action, ...]
    at: tuple[sp.Expr | float, ...] = ()
    every: sp.Expr | float | None = None
    first: sp.Expr | float = 0.0
    last: sp.Expr | float = math.inf
    numbers: Mapping[str, float] = field(default_factory=dict)

    @property
    def timing(self) -> sp.Tuple:
        return sp.Tuple(*self.at, self.every or 0, self.first, self.last)

    def repeats(self, start: float, end: float) -> list[float]:
        """Those of the periodic times that lie between these two, and perhaps one to each side.

        The schedule must be in numbers.
        """
        if self.every is None:
            return []
        since, until = start - self.first, min(end, self.last) - self.first
        numbers = range(max(math.floor(since / self.every), 0), math.floor(until / self.every) + 2)
        times = (self.first + number * self.every for number in numbers)
        return [time for time in times if time <= self.last * SAME_TIME]


@dataclass(frozen=True)
class TriggeredEvent:
    """An event as in SBML: ``delay`` after the ``trigger`` turns true, pools get new ``values``.

    The trigger is taken to have been ``initially`` true or false. Unless ``persistent``, the event
    lapses if that turns false during the delay. The highest ``priority`` goes first.
    """

    name: str
    trigger: sp.Basic
    values: Mapping[str, sp.Expr]
    delay: sp.Expr = sp.S.Zero
    priority: sp.Expr = sp.S.Zero
    initially: bool = True
    persistent: bool = True
    values_when_triggered: bool = True


def assignments(
    scheduled: Iterable[ScheduledEvent], triggered: Iterable[TriggeredEvent]
) -> list[tuple[str, sp.Expr]]:
    """Each pool that a model's own event sets, with its new value."""
    actions = (action for event in scheduled if not event.numbers for action in event.actions)
    found = [(a.pool, a.size + sp.Symbol(a.pool)) for a in actions if a.verb == "add"]
    return found + [item for event in triggered for item in event.values.items()]


def refilled(events: Iterable[ScheduledEvent]) -> set[str]:
    """The pools to which these events add."""
    return {action.pool for event in events for action in event.actions if action.verb == "add"}
