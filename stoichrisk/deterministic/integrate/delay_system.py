"""A solution of a model with a maturation delay, which carries its own history."""

import math
from collections.abc import Mapping
from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np

from stoichrisk.deterministic.integrate.delay_stepper import (
    DEVELOPMENT,
    HAZARD,
    TERMS,
    Control,
    delay_stepper,
)
from stoichrisk.deterministic.integrate.dormand_prince import FLOOR
from stoichrisk.deterministic.integrate.exhaustion import least_remainder
from stoichrisk.deterministic.integrate.system import Floats, SolutionEndsError
from stoichrisk.model.acting import act, calendar, expected
from stoichrisk.model.breaks import AFTER, BEFORE, breaks
from stoichrisk.model.model import Model
from stoichrisk.model.schedule import SAME_TIME, Action
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.delay import delay_of
from stoichrisk.model.values import value_of

_TIGHTEST = 1e-11  # a tighter tolerance meets the rounding of the development
_FIRST_ROWS, _MOST_ROWS = 4096, 2**20  # steps of history, of about 200 bytes each
_PERIOD_STEPS = 64  # the fewest in a period of the forcing
_STOP_COST = 100  # steps that take as long as a stop at a break or an event


class DelaySystem:
    """It starts at time 0, with newborn juveniles and no earlier births, and only moves forward.

    ``steps`` counts its work, which may come to ``most_steps``.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        tolerance: float = 1e-10,
    ) -> None:
        self.model, self.parameters = model, {**model.defaults, **parameters}
        self.most_steps, self._begun = 20_000_000, False
        self._library, self._source = delay_stepper(model.between_events), delay_of(model).source
        self._constants = np.array([self.parameters[name] for name in model.defaults], float)
        self._logarithmic = np.isin(model.state_names, list(model.between_events.absorbing))
        self._variables = np.zeros(len(model.states) + 2)
        self._history = np.zeros((_FIRST_ROWS, len(self._variables), TERMS))
        period = value_of(model.forcing_period or math.inf, self.parameters)
        self._control = np.zeros(len(Control))
        self._control[Control.STEP] = 0.01
        self._control[Control.LONGEST_STEP] = period / _PERIOD_STEPS
        self._control[Control.TOLERANCE] = max(tolerance, _TIGHTEST)
        self._load(initial, matured=0.0)

    @property
    def time(self) -> float:
        return float(self._control[Control.TIME])

    @property
    def steps(self) -> float:
        return float(self._control[Control.TRIES])

    @property
    def development(self) -> float:
        """How many juvenile stages have passed, end to end, since time 0."""
        return float(self._variables[DEVELOPMENT])

    def displaced(self, share: float) -> Self:
        """A copy with the same history, whose states are now greater by this share."""
        other = copy(self)
        other._history, other._control = self._history.copy(), self._control.copy()
        other._variables = self._variables.copy()
        states = other._variables[:DEVELOPMENT]
        states += share * np.where(self._logarithmic, 1.0, states)
        return other

    def advance(self, times: Floats) -> Floats:
        """Move to the last of these ascending times. Returns the states at each, as logarithms."""
        times, control = np.ascontiguousarray(times, float), self._control
        out = np.empty((len(times), len(self.model.states)))
        control[Control.WRITTEN] = written = times.searchsorted(self.time, "right")
        control[Control.WANTED], out[:written] = len(times), self._observed()
        start = max(self.time, FLOOR) if self._begun else 0.0  # no event of time 0 acts twice
        self._begun = True
        end, longest = float(times[-1]), control[Control.LONGEST_STEP]
        stops = np.empty(0)
        if end > self.time:
            stops = breaks(self.model, self.parameters, self.time, end, longest, waves=False)
        for time, number in calendar(self.model, self.parameters, start, end):
            self._flow(time, stops, times, out)
            self._act(number)
            control[Control.WRITTEN] = last = times.searchsorted(time * SAME_TIME, "right")
            out[times.searchsorted(time / SAME_TIME) : last] = self._observed()
        self._flow(end, stops, times, out)
        with np.errstate(divide="ignore"):
            linear = out[:, ~self._logarithmic]
            out[:, ~self._logarithmic] = np.log(np.where(linear > FLOOR**0.5, linear, 0.0))
        return out

    def _call(self, function: str, times: Floats, out: Floats) -> None:
        arrays = self._variables, self._constants, self._control, self._history, times, out
        self._library.call(function, *arrays)

    def _observed(self) -> Floats:
        out = np.empty(len(self.model.states))
        self._call("observe", np.empty(0), out)
        return out

    def _state(self) -> dict[str, float]:
        values = self._observed()
        values[self._logarithmic] = np.exp(np.minimum(values[self._logarithmic], 700.0))
        return dict(zip(self.model.state_names, values.tolist(), strict=True))

    def _load(self, state: Mapping[str, float], matured: float) -> None:
        yields = delay_of(self.model).flow.changes
        for i, name in enumerate(self.model.state_names):
            brought = value_of(yields.get(name, 0), self.parameters) * state[self._source]
            value = state[name] + (matured if name == self._source else brought)
            if self._logarithmic[i]:
                value = math.log(value) if value > 0 else -math.inf
            self._variables[i] = value

    def _act(self, number: int) -> None:
        """An event thins juveniles of all ages alike, and those that it adds are newborn."""
        event, state, survival = self.model.events[number], self._state(), 1.0
        matured = self._variables[self.model.state_names.index(self._source)] - state[self._source]

        def moved(action: Action, size: Any, held: Any) -> Any:
            nonlocal survival
            if action.pool == self._source and action.verb != "add":
                survival *= 1 - float(size)
            return expected(action, size, held)

        constants = {**self.parameters, TIME.name: self.time, **event.numbers}
        for _ in act(self.model, event.actions, constants, state, {}, moved):
            pass
        self._load({name: float(value) for name, value in state.items()}, matured * survival)
        self._variables[HAZARD] -= math.log(max(survival, FLOOR))

    def _flow(self, end: float, stops: Floats, times: Floats, out: Floats) -> None:
        control, start = self._control, self.time
        if end <= start:
            return
        within = slice(stops.searchsorted(start * AFTER, "right"), stops.searchsorted(end))
        for left, right in pairwise([start, *stops[within], end]):
            control[Control.END], control[Control.STEP] = right, max(control[Control.STEP], 1e-6)
            control[Control.EARLIEST], control[Control.LATEST] = left * AFTER, right * BEFORE
            control[Control.TRIES] += _STOP_COST
            while self.time < right:
                self._make_room()
                self._call("advance", times, out)
                self._check(right)

    def _make_room(self) -> None:
        """Forget the steps whose newborn have all matured, and grow if that is not enough."""
        control, history = self._control, self._history
        if control[Control.ROWS] == len(history):
            began = history[:, DEVELOPMENT, 0]
            kept = history[max(int(began.searchsorted(self.development - 1)) - 2, 0) :]
            if len(kept) >= _MOST_ROWS:
                raise self._failure(f"one delay is longer than {_MOST_ROWS:,} steps")
            self._history = np.zeros((max(len(history), 2 * len(kept)), *history.shape[1:]))
            self._history[: len(kept)] = kept
            control[Control.ROWS], control[Control.BIRTH_ROW] = len(kept), 0
        control[Control.MOST_ROWS] = len(self._history)

    def _check(self, end: float) -> None:
        if self.steps > self.most_steps:
            raise self._failure(
                f"{self.most_steps:,} steps were not enough, as the delay is very short or a rate "
                "very fast"
            )
        if self.time < end and self._control[Control.ROWS] < len(self._history):
            self._variables[DEVELOPMENT] += _TIGHTEST  # a cohort may be just about to mature
            values = {**self.parameters, **self._state(), TIME.name: self.time}
            if least_remainder(self.model, values) < 1e-6:
                raise self._failure("the remainder of a balance has run out")
            raise self._failure("a rate is undefined or changes too abruptly")

    def _failure(self, reason: str) -> SolutionEndsError:
        return SolutionEndsError(self.model, self.time, reason)
