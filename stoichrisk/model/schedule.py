"""Events at set times, such as harvests and changes of medium: what they do, and when."""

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
    """Actions that follow one another at once: ``at`` some times, which may be formulas in the
    parameters, or ``every`` so long from ``first`` to ``last``.

    ``numbers`` are the values of any symbols of the actions that are not the model's.
    """

    actions: tuple[Action, ...]
    at: tuple[sp.Expr | float, ...] = ()
    every: float | None = None
    first: float = 0.0
    last: float = math.inf
    numbers: Mapping[str, float] = field(default_factory=dict)

    def repeats(self, start: float, end: float) -> list[float]:
        """Those of the periodic times that lie between these two, and perhaps one to each side."""
        if self.every is None:
            return []
        since, until = start - self.first, min(end, self.last) - self.first
        numbers = range(max(math.floor(since / self.every), 0), math.floor(until / self.every) + 2)
        times = (self.first + number * self.every for number in numbers)
        return [time for time in times if time <= self.last * SAME_TIME]


def refilled(events: Iterable[ScheduledEvent]) -> set[str]:
    """The pools to which these events add."""
    return {action.pool for event in events for action in event.actions if action.verb == "add"}
