"""Solves an ODE whose events are triggered by its state, by the rules of SBML level 3.

The solution is looked at several times in each of the solver's steps. Where a comparison of some
trigger has changed between two looks, that interval is narrowed down to the moment.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from stoichrisk.deterministic.integrate.jumps import points_of, states_of
from stoichrisk.deterministic.integrate.system import Floats, SolutionEndsError, System
from stoichrisk.model.samples import Points
from stoichrisk.model.schedule import TriggeredEvent
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import value_of

MOST_FIRINGS = 10_000
_LOOKS = 256  # in a window, which is shortened until the solver takes half as many steps in it
_WINDOWS = 64, 1024  # the fewest and the most in the whole solution, if no event cuts them short
_MOMENT = 1e-11  # the relative precision of the time of an event
_TOUCHING = 1e-7  # sides this near, as a share of their greatest gap in the window, are equal


@dataclass(frozen=True)
class _Pending:
    """An event that has been triggered, when it is ``due``, and any ``values`` that it keeps."""

    due: float
    number: int
    values: dict[str, float] | None


def triggered_trajectory(system: System, point: Floats, times: Floats) -> Floats:
    """The points at ascending ``times``, from ``point`` at time 0."""
    return _Solver(system, point).at(times)


class _Solver:
    def __init__(self, system: System, point: Floats) -> None:
        self.system, self.point, self.time, self.firings = system, point, 0.0, 0
        self.events: tuple[TriggeredEvent, ...] = system.model.triggered
        triggers = sp.Tuple(*(event.trigger for event in self.events))
        self.tests = sorted(triggers.atoms(sp.Rel), key=sp.default_sort_key)
        self.steps = sorted(triggers.atoms(sp.floor, sp.ceiling), key=sp.default_sort_key)
        self.holding = [event.initially for event in self.events]
        self.pending: list[_Pending] = []

    def at(self, times: Floats) -> Floats:
        end, found = float(times[-1]), np.empty((len(times), self.system.size))
        longest, shortest = (end / count for count in _WINDOWS)
        window = longest
        self._fire()
        found[times == 0] = self.system.trajectory(self.point, np.zeros(1))
        while self.time < end:
            stop = min(self.time + window, end, *(item.due for item in self.pending))
            wanted = times[(times > self.time) & (times <= stop)]
            looks = np.union1d(np.linspace(self.time, stop, _LOOKS)[1:], wanted)
            steps = self.system.steps
            try:
                points = self.system.trajectory(self.point, looks, self.time)
            except SolutionEndsError:  # an event may yet come before the end
                if (window := window / 4) < _MOMENT * end:
                    raise
                continue
            if self.system.steps - steps > _LOOKS / 2 and window > shortest:
                window /= 2
                continue
            window = min(window * 1.25, longest)
            found[np.isin(times, wanted)] = points[
                looks.searchsorted(times[np.isin(times, wanted)])
            ]
            self._advance(looks, points, end)
            found[times == self.time] = self.point
        return found

    def _advance(self, looks: Floats, points: Floats, end: float) -> None:
        """Move to the first change of a comparison, or else to the last look, and act there."""
        widest = None
        while True:
            looks, points = np.r_[self.time, looks], np.vstack([self.point, points])
            gaps, marks = self._marks(looks, points)
            widest = np.abs(gaps).max(axis=1) if widest is None else widest
            changed = np.flatnonzero((marks != marks[:, :1]).any(axis=0))
            if not len(changed):
                self.time, self.point = float(looks[-1]), points[-1]
                break
            i = changed[0]
            if looks[i] - looks[i - 1] <= _MOMENT * max(looks[i], 1e-3 * end):
                self.time, self.point = float(looks[i]), points[i]
                self._notice(self._touching(gaps[:, i - 1 : i + 1], widest))
                break
            if i > 1:
                self.time, self.point = float(looks[i - 1]), points[i - 1]
            looks = np.linspace(self.time, looks[i], _LOOKS)[1:]
            points = self.system.trajectory(self.point, looks, self.time)
        self._fire()

    def _marks(self, times: Floats, points: Floats) -> tuple[Floats, Floats]:
        """By comparison and time: the gap between its sides, and what changes when it does."""
        constants = {n: np.full(len(times), x) for n, x in self.system.parameters.items()}
        at = Points({**constants, TIME.name: times, **states_of(self.system.model, points)})
        gaps = np.reshape([at(x.lhs) - at(x.rhs) for x in self.tests], (-1, len(times)))
        return gaps, np.nan_to_num(np.vstack([np.sign(gaps), *map(at, self.steps)]))

    def _touching(self, gaps: Floats, widest: Floats) -> dict[sp.Basic, sp.Basic]:
        """The equalities that held for a moment between two looks, which are all but one."""
        passed = (np.sign(gaps[:, 0]) != np.sign(gaps[:, 1])) | (np.ptp(gaps, axis=1) > widest / 2)
        met = passed & (np.abs(gaps).min(axis=1) <= _TOUCHING * widest) & (gaps[:, 0] != 0)
        return {
            test: test.func(0, 0)
            for test, equal in zip(self.tests, met, strict=True)
            if equal and isinstance(test, sp.Eq | sp.Ne)
        }

    def _known(self) -> dict[str, float]:
        states = states_of(self.system.model, self.point[None])
        named = {name: float(values[0]) for name, values in states.items()}
        return {**self.system.parameters, **named, TIME.name: self.time}

    def _notice(self, decided: Mapping[sp.Basic, sp.Basic] | None = None) -> None:
        """Queue the events whose triggers have turned true, and drop those that have lapsed."""
        known = self._known()
        for number, event in enumerate(self.events):
            holds = value_of(event.trigger.xreplace(decided or {}), known) == 1
            if holds and not self.holding[number]:
                values = self._values(event, known) if event.values_when_triggered else None
                if not (delay := value_of(event.delay, known)) >= 0:
                    raise self._failure(f"the delay of {event.name} is {delay:g}")
                self.pending.append(_Pending(self.time + delay, number, values))
            elif not (holds or event.persistent):
                self.pending = [item for item in self.pending if item.number != number]
            self.holding[number] = holds

    def _fire(self) -> None:
        """Carry out what is due, by priority, and whatever that triggers in turn."""
        self._notice()
        while due := [item for item in self.pending if item.due <= self.time]:
            known = self._known()
            first = max(due, key=lambda item: value_of(self.events[item.number].priority, known))
            self.pending.remove(first)
            self.firings += 1
            if self.firings > MOST_FIRINGS:
                raise self._failure(f"events have been triggered {MOST_FIRINGS:,} times")
            values = first.values or self._values(self.events[first.number], known)
            names = self.system.model.state_names
            after = points_of(self.system.model, {n: np.array([values.get(n, 1.0)]) for n in names})
            self.point = np.where([name in values for name in names], after[0], self.point)
            self._notice()

    def _values(self, event: TriggeredEvent, known: Mapping[str, float]) -> dict[str, float]:
        values = {name: value_of(value, known) for name, value in event.values.items()}
        if undefined := [name for name, value in values.items() if not np.isfinite(value)]:
            raise self._failure(f"{event.name} gives {undefined[0]} no finite value")
        return values

    def _failure(self, reason: str) -> SolutionEndsError:
        return SolutionEndsError(self.system.model, self.time, reason)
