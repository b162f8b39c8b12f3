"""The compiled method of steps for a model with a maturation delay.

Let ``s`` be the development and ``H`` the juveniles' hazard of loss, both integrated from time 0,
and ``B`` the juveniles that there would be if none matured. Those born up to the time ``u`` at
which ``s(u) = s(t) - 1`` have matured, so

    J(t) = B(t) - B(u) exp(H(u) - H(t)).

Any other pool that maturation changes is integrated together with what the juveniles would bring
it, as ``A + J``. This is the delay equation integrated once. Unlike the usual form, it does not
divide by a past rate of development, and lets a whole cohort mature at one instant.

Steps are those of Dormand and Prince. The polynomial of each is kept as a row of the history.
"""

import threading
from enum import IntEnum
from functools import lru_cache

import numpy as np
import sympy as sp

from stoichrisk.compiler.elementary import exp, log_positive, polynomial
from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import INTEGER, REAL, Value, maximum, minimum, where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Array, Program
from stoichrisk.deterministic.integrate.dormand_prince import (
    DENSE,
    ERROR,
    FLOOR,
    LOG_FLOOR,
    NEGLIGIBLE,
    NODES,
    OVERDRAWN,
    STAGES,
)
from stoichrisk.model.model import Model
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.delay import delay_of, without_maturation

TERMS = 5  # of the polynomial of one variable over one step
DEVELOPMENT, HAZARD = -2, -1  # their places among the variables, which begin with the states'
_NEWTON = 5  # iterations that place a birth within a step, over which development is all but linear
_INSTANT = 1e-14  # of the time: so short a step across a jump of the rates is taken as it comes
_LOCK = threading.Lock()


class Control(IntEnum):
    """The places in the control array. The history has ``ROWS``, and may get ``MOST_ROWS``."""

    TIME, END, STEP, LONGEST_STEP, TOLERANCE, EARLIEST, LATEST = range(7)
    WRITTEN, WANTED, ROWS, MOST_ROWS, BIRTH_ROW, TRIES = range(7, 13)


def delay_stepper(model: Model) -> Library:
    """``advance(variables, constants, control, history, times, out)`` moves on until the end, a
    full history or too short a step, and writes the states at ``times``. ``observe`` takes the same
    arrays, and writes the present states."""
    with _LOCK:
        return _compile(model)


@lru_cache(maxsize=32)
def _compile(model: Model) -> Library:
    program = Program()
    with program.function("advance", 6) as arrays:
        _Recorder(model, program, *arrays).advance()
    with program.function("observe", 6) as arrays:
        recorder = _Recorder(model, program, *arrays)
        recorder.write(recorder.present(), 0)
    return Library(program)


class _Recorder:
    def __init__(self, model: Model, program: Program, *arrays: Array) -> None:
        self.model, self.program, self.delay = model, program, delay_of(model)
        self.variables, constants, self.control, self.history, self.times, self.out = arrays
        self.names, self.size = model.state_names, len(model.states) + 2
        self.source = self.names.index(self.delay.source)
        self.known = {sp.Symbol(name): constants[i] for i, name in enumerate(model.defaults)}
        self.yields = {
            self.names.index(name): Evaluator(program, self.known)(sp.S(change))
            for name, change in self.delay.flow.changes.items()
            if name in self.names and name != self.delay.source
        }
        self.logarithmic = {i for i, name in enumerate(self.names) if name in model.absorbing}

    def present(self) -> list[Value]:
        return [self.variables[i] for i in range(self.size)]

    def _terms(self, row: Value, variable: int) -> list[Value]:
        first = (row * self.size + variable % self.size) * TERMS
        return [self.history[first + term] for term in range(TERMS)]

    def _within(self, row: Value, variable: int, share: Value) -> Value:
        return polynomial(share, self._terms(row, variable))

    def _birth_row(self, born_at: Value) -> Value:
        """The last step that began at no more than this development. It is near the last found."""
        program, rows = self.program, self.control[Control.ROWS].to(INTEGER)
        row = program.variable(self.control[Control.BIRTH_ROW].to(INTEGER))
        with program.loop() as go_on:
            go_on(row + 1 < rows)
            go_on(self._terms(row + 1, DEVELOPMENT)[0] <= born_at)
            row.set(row + 1)
        with program.loop() as go_on:
            go_on((row > 0) & (self._terms(row.now, DEVELOPMENT)[0] > born_at))
            row.set(row - 1)
        self.control[Control.BIRTH_ROW] = row.to(REAL)
        return row.now

    def _matured(self, variables: list[Value]) -> Value:
        """What has matured, and would by now be left of it had it stayed juvenile."""
        program, born_at = self.program, variables[DEVELOPMENT] - 1.0
        matured = program.variable(0.0)
        with program.when(born_at >= 0.0):
            row = self._birth_row(born_at)
            first, *others = self._terms(row, DEVELOPMENT)
            slopes = [term * float(power) for power, term in enumerate(others, 1)]
            share = program.variable(0.5)
            with program.repeat(_NEWTON):
                miss = first - born_at + share * polynomial(share, others)
                slope = maximum(polynomial(share, slopes), FLOOR)
                share.set(minimum(maximum(share - miss / slope, 0.0), 1.0))
            hazard = variables[HAZARD] - self._within(row, HAZARD, share)
            matured.set(self._within(row, self.source, share) * exp(-hazard))
        return matured.now

    def _states(self, variables: list[Value]) -> list[Value]:
        """The model's states: the logarithms of those that nothing refills."""
        states = variables[:DEVELOPMENT]
        states[self.source] = juveniles = maximum(states[self.source] - self._matured(variables), 0)
        for i, share in self.yields.items():
            states[i] = maximum(states[i] - share * juveniles, 0.0)
        return states

    def write(self, variables: list[Value], row: Value | int) -> None:
        for i, state in enumerate(self._states(variables)):
            self.out[row * len(self.names) + i] = state

    def _rates(self, variables: list[Value], time: Value) -> list[Value]:
        """They are NaN where a total is overdrawn, so that no solution goes on."""
        values = {
            sp.Symbol(name): exp(maximum(x, LOG_FLOOR))
            if i in self.logarithmic
            else maximum(x, FLOOR)
            for i, (name, x) in enumerate(zip(self.names, self._states(variables), strict=True))
        }
        evaluate = Evaluator(self.program, {**self.known, **values, TIME: time}, self.known)
        model = without_maturation(self.model)
        rates = [
            evaluate(model.per_capita(name) if i in self.logarithmic else model.equations[name])
            for i, name in enumerate(self.names)
        ]
        for i, share in self.yields.items():
            rates[i] += share * rates[self.source]
        hazard = evaluate(model.in_states(self.delay.hazard))
        births = evaluate(model.in_states(self.delay.recruitment))
        rates[self.source] = births - hazard * variables[self.source]
        for share in model.remainder_shares.values():
            hazard = where(evaluate(share) < -OVERDRAWN, np.nan, hazard)
        return [*rates, evaluate(model.in_states(self.delay.development)), hazard]

    def advance(self) -> None:
        program, control = self.program, self.control
        self.slopes = program.scratch(len(NODES) * self.size, REAL)
        first = program.variable(program.constant(0, INTEGER))  # 1 once the first slope is known
        with program.loop() as go_on:
            time, end = control[Control.TIME], control[Control.END]
            proposed = minimum(control[Control.STEP], control[Control.LONGEST_STEP])
            room = control[Control.ROWS] < control[Control.MOST_ROWS]
            go_on((time < end) & room & (time + proposed > time))
            reached = minimum(time + proposed, end)
            step = reached - time
            self._fill_slopes(time, step, first.now)
            first.set(1)
            changes = [step * self._weighted(STAGES[-1], i) for i in range(self.size)]
            error = self._error(changes, step)
            factor = 0.85 * exp(-0.1 * log_positive(error + 1e-30, 3), 6)
            factor = where(error < 1e30, minimum(maximum(factor, 0.1), 4.0), 0.1)
            control[Control.STEP] = minimum(step, proposed) * factor
            control[Control.TRIES] = control[Control.TRIES] + 1.0
            with program.when((error <= 1.0) | ((step < time * _INSTANT) & (error < 1e12))):
                self._accept(changes, time, reached)

    def _weighted(self, weights: tuple[float, ...], i: int) -> Value:
        first, *others = (w * self.slopes[j * self.size + i] for j, w in enumerate(weights) if w)
        return sum(others, first)

    def _fill_slopes(self, time: Value, step: Value, first: Value) -> None:
        program, control, count = self.program, self.control, len(NODES)
        weights = program.table([w for stage in STAGES for w in (*stage, *[0] * count)[:count]])
        with program.repeat(count - first) as done:
            stage = done + first
            trial = [program.variable(value) for value in self.present()]
            with program.repeat(stage) as j:
                weight = step * weights[stage * count + j]
                for i, value in enumerate(trial):
                    value.set(value + weight * self.slopes[j * self.size + i])
            now = time + step * program.table(NODES)[stage]
            now = minimum(maximum(now, control[Control.EARLIEST]), control[Control.LATEST])
            for i, rate in enumerate(self._rates([value.now for value in trial], now)):
                self.slopes[stage * self.size + i] = rate

    def _error(self, changes: list[Value], step: Value) -> Value:
        """The squared error in tolerances. No step may be longer than the delay."""
        sizes = [
            abs(old) + abs(change) for old, change in zip(self.present(), changes, strict=True)
        ]
        stages = sum((sizes[i] for i in self.yields), sizes[self.source])
        tolerance, squares = self.control[Control.TOLERANCE], self.program.constant(0.0)
        for i, size in enumerate(sizes):
            allowed = tolerance
            if i < len(self.names) and i not in self.logarithmic:
                allowed *= stages if i == self.source or i in self.yields else size
            error = step * self._weighted(ERROR, i) / (allowed + NEGLIGIBLE)
            squares += error * error
        return where(changes[DEVELOPMENT] > 1.0, np.inf, squares)

    def _accept(self, changes: list[Value], time: Value, reached: Value) -> None:
        program, control, step = self.program, self.control, reached - time
        row = control[Control.ROWS].to(INTEGER)
        for i, (old, change) in enumerate(zip(self.present(), changes, strict=True)):
            last = self.slopes[(len(NODES) - 1) * self.size + i]
            bend = step * self.slopes[i] - change
            third, fourth = change - step * last - bend, step * self._weighted(DENSE, i)
            terms = old, change + bend, third + fourth - bend, -third - fourth * 2.0, fourth
            for power, term in enumerate(terms):
                self.history[(row * self.size + i) * TERMS + power] = term
            self.variables[i], self.slopes[i] = old + change, last
        control[Control.ROWS], control[Control.TIME] = control[Control.ROWS] + 1.0, reached
        with program.loop() as more:
            more(control[Control.WRITTEN] < control[Control.WANTED])
            written = control[Control.WRITTEN].to(INTEGER)
            more(self.times[written] <= reached)
            share = (self.times[written] - time) / step
            self.write([self._within(row, i, share) for i in range(self.size)], written)
            control[Control.WRITTEN] = control[Control.WRITTEN] + 1.0
