"""The compiled Dormand-Prince integrator of a model, and the compiled iteration of a map.

Eight copies of the model advance side by side with the same steps, so that the differences
between nearby copies are clean derivatives. Arrays hold the eight copies of each entry together.
"""

import operator
import threading
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache, reduce

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.compiler.elementary import exp, log_positive
from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import INTEGER, Value, maximum, minimum, where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Array, Program
from stoichrisk.model.model import Model
from stoichrisk.model.smooth import Soft
from stoichrisk.model.symbolic import TIME, Least

COPIES = 8
FLOOR = 1e-150  # rates see no smaller density; per-capita rates have reached their limit by then
LOG_FLOOR = float(np.log(FLOOR))
NEGLIGIBLE = 1e-140  # the absolute tolerance of states that are not in logarithms
_ROUNDING = 4e-15  # relative: what rounding may do to a rate, or to the time
_MOST_ROUNDING = 1e-6  # the error in a logarithm that the rounding of the time can excuse
OVERDRAWN = 1e-6  # a forced total is overdrawn once its remainder is this share of it below 0

# Dormand and Prince (1980), with the interpolant of Hairer, Norsett and Wanner (1993).
NODES = (0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
STAGES = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
DENSE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)
WORK_ROWS = 10  # the seven slopes, the trial state, scratch, and the rounding errors of the slopes

_LOCK = threading.Lock()


class Control(IntEnum):
    """The places in the control array. ``TRAVEL`` sums the relative change of every step."""

    TIME, END, STEP, TOLERANCE, WRITTEN, WANTED, STEPS_LEFT, TRAVEL, EARLIEST, LATEST = range(10)
    LONGEST_STEP = 10


@dataclass(frozen=True)
class Stepper:
    """A model's machine code, and which of its states it takes in logarithms.

    ``rates(state, constants, moving, control, work)`` puts the rates of change in the first row.
    They are NaN where a forced total of an ODE is overdrawn, so that no solution goes on.
    ``advance(state, constants, moving, control, times, out, work)`` moves on until the end, until
    it has no steps left or until the step is too short, and writes the first copy at ``times``.
    ``cost`` is about how many steps of a small model take as long as one of this.
    """

    library: Library
    logarithmic: NDArray[np.bool_]
    cost: float


def stepper(model: Model) -> Stepper:
    with _LOCK:
        return _compile(model)


@lru_cache(maxsize=64)
def _compile(model: Model) -> Stepper:
    recorder = _Recorder(model)
    program = recorder.program
    with program.function("rates", 5) as (state, constants, moving, control, out):
        point = [state.lanes(i * COPIES) for i in range(recorder.size)]
        evaluate = recorder.at(point, constants, control[Control.TIME])
        for i, rate in enumerate(recorder.rates(evaluate, moving)):
            out[i * COPIES] = rate
    with program.function("advance", 7) as arrays:
        (recorder.iterate if model.discrete else recorder.integrate)(*arrays)
    return Stepper(Library(program), np.array(recorder.logarithmic), _cost(model))


def _cost(model: Model) -> float:
    nodes = {node for item in model.equations.values() for node in sp.preorder_traversal(item)}
    operations = sum(30 if isinstance(node, Soft) else 1 for node in nodes if node.args)
    return (operations + 15 * len(model.states)) / (300 if model.discrete else 80)


def _rounded_size(node: sp.Basic, evaluate: Evaluator) -> Value:
    """The size of the numbers whose rounding shows in a value: above its own where terms cancel."""
    value, parts = evaluate(node), node.args
    if node.is_Add:
        return reduce(operator.add, (_rounded_size(part, evaluate) for part in parts))
    if node.is_Mul:
        product, size = abs(evaluate(parts[0])), _rounded_size(parts[0], evaluate)
        for part in parts[1:]:
            factor = abs(evaluate(part))
            size = maximum(size * factor, product * _rounded_size(part, evaluate))
            product *= factor
        return size
    if node.is_Pow and parts[1].is_negative is not True:
        return abs(value) * _rounded_size(parts[0], evaluate) / (abs(evaluate(parts[0])) + 1e-300)
    size = abs(value)
    if isinstance(node, Least):
        for part in parts:
            size = where(evaluate(part).equals(value), _rounded_size(part, evaluate), size)
    elif isinstance(node, sp.Piecewise):
        for part, condition in reversed(parts):
            size = where(evaluate(condition), _rounded_size(part, evaluate), size)
    return size


class _Recorder:
    def __init__(self, model: Model) -> None:
        self.model, self.program, self.size = model, Program(COPIES), len(model.states)
        self.row = self.size * COPIES
        names = model.state_names
        self.carriers = {
            names.index(pool.name): names.index(pool.carrier)
            for pool in model.pools
            if pool.name in names and pool.carrier in model.absorbing and pool.carrier in names
        }
        self.logarithmic = [
            model.discrete or name in model.absorbing or i in self.carriers
            for i, name in enumerate(names)
        ]
        self.equations = [
            model.per_capita(name) if logarithmic else model.equations[name]
            for name, logarithmic in zip(names, self.logarithmic, strict=True)
        ]

    def at(self, point: list[Value], constants: Array, t: Value) -> Evaluator:
        values = {
            sp.Symbol(parameter.name): constants.lanes(i * COPIES)
            for i, parameter in enumerate(self.model.parameters)
        }
        steady = list(values)
        for i, name in enumerate(self.model.state_names):
            symbol, value = sp.Symbol(name), point[i]
            if i in self.carriers:  # lifted with its carrier, which keeps their ratio
                value = value + maximum(LOG_FLOOR - point[self.carriers[i]], 0.0)
                values[symbol] = exp(minimum(maximum(value, LOG_FLOOR - 100), -LOG_FLOOR))
            elif self.logarithmic[i]:
                values[symbol] = exp(maximum(value, LOG_FLOOR))
            else:
                values[symbol] = maximum(value, FLOOR)
        return Evaluator(self.program, {**values, TIME: t}, steady)

    def rates(self, evaluate: Evaluator, moving: Array) -> list[Value]:
        model = self.model
        rates = [evaluate(equation).widened() for equation in self.equations]
        for share in model.remainder_shares.values():
            if share.has(TIME) and not model.discrete:
                overdrawn = evaluate(share).widened() < -OVERDRAWN
                rates = [where(overdrawn, np.nan, rate) for rate in rates]
        return [where(moving[i] > 0.0, rate, 0.0) for i, rate in enumerate(rates)]

    def iterate(self, *arrays: Array) -> None:
        state, constants, moving, control, times, out, _ = arrays
        program = self.program
        with program.loop() as go_on:
            t = control[Control.TIME]
            with program.loop() as more:
                more(control[Control.WRITTEN] < control[Control.WANTED])
                written = control[Control.WRITTEN].to(INTEGER)
                more(times[written] < t + 1.0)
                with program.repeat(self.size) as i:
                    out[written * self.size + i] = state[i * COPIES]
                control[Control.WRITTEN] = control[Control.WRITTEN] + 1.0
            go_on((t + 1.0 <= control[Control.END]) & (control[Control.STEPS_LEFT] > 0.0))
            point = [state.lanes(i * COPIES) for i in range(self.size)]
            for j, rate in enumerate(self.rates(self.at(point, constants, t), moving)):
                state[j * COPIES] = point[j] + rate
            control[Control.TIME] = t + 1.0
            control[Control.STEPS_LEFT] = control[Control.STEPS_LEFT] - 1.0

    def integrate(self, *arrays: Array) -> None:
        state, constants, moving, control, times, out, work = arrays
        program, row = self.program, self.row
        first = program.variable(program.constant(0, INTEGER))  # 1 once the first slope is known
        with program.loop() as go_on:
            t, end = control[Control.TIME], control[Control.END]
            proposed = minimum(control[Control.STEP], control[Control.LONGEST_STEP])
            go_on((t < end) & (control[Control.STEPS_LEFT] > 0.0) & (t + proposed > t))
            reached = minimum(t + proposed, end)
            step = reached - t
            self._slopes(state, constants, moving, control, work, step, first.now)
            first.set(1)
            error, travel = self._error(state, work, reached, step, control[Control.TOLERANCE])
            factor = 0.85 * exp(-0.1 * log_positive(error + 1e-30, 3), 6)
            factor = where(error < 1e30, minimum(maximum(factor, 0.1), 4.0), 0.1)
            control[Control.STEP] = minimum(step, proposed) * factor
            control[Control.STEPS_LEFT] = control[Control.STEPS_LEFT] - 1.0
            with program.when(error <= 1.0):
                self._write(state, control, times, out, work, reached)
                with program.repeat(self.size) as i:
                    state[i * COPIES] = work.lanes(i * COPIES + 7 * row)
                    work[i * COPIES] = work.lanes(i * COPIES + 6 * row)
                control[Control.TIME] = reached
                control[Control.TRAVEL] = control[Control.TRAVEL] + travel

    def _slopes(
        self,
        state: Array,
        constants: Array,
        moving: Array,
        control: Array,
        work: Array,
        step: Value,
        first: Value,
    ) -> None:
        """Fill the slopes of one step from stage ``first`` on, and its trial state."""
        program, row = self.program, self.row
        weights = program.table([w for stage in STAGES for w in (*stage, *[0] * 7)[:7]])
        with program.repeat(7 - first) as count:
            stage = count + first
            sums = [program.variable(0.0, wide=True) for _ in range(self.size)]
            with program.repeat(stage) as j:
                for i, total in enumerate(sums):
                    total.set(total + weights[stage * 7 + j] * work.lanes(j * row + i * COPIES))
            point = [state.lanes(i * COPIES) + step * total for i, total in enumerate(sums)]
            t = control[Control.TIME] + step * program.table(NODES)[stage]
            t = minimum(maximum(t, control[Control.EARLIEST]), control[Control.LATEST])
            evaluate = self.at(point, constants, t)
            for i, rate in enumerate(self.rates(evaluate, moving)):
                work[stage * row + i * COPIES] = rate
                work[7 * row + i * COPIES] = point[i]
            with program.when(stage > 5):
                for i, equation in enumerate(self.equations):
                    if not self.logarithmic[i]:
                        size = _rounded_size(equation, evaluate).widened()
                        work[9 * row + i * COPIES] = where(size < 1e300, size * _ROUNDING, 0.0)

    def _error(
        self, state: Array, work: Array, t: Value, step: Value, tolerance: Value
    ) -> list[Value]:
        """The squared error of a step, in tolerances, and the greatest relative change in it.

        No step can undo the rounding of its rates or of the time, so that much error is allowed
        too. It is all the error there is where an inflow starts into an empty pool.
        """
        program, row = self.program, self.row
        squares, travel = program.variable(0.0, wide=True), program.variable(0.0, wide=True)
        with program.repeat(self.size) as i:
            old, new = state.lanes(i * COPIES), work.lanes(i * COPIES + 7 * row)
            error = sum(w * work.lanes(i * COPIES + j * row) for j, w in enumerate(ERROR) if w)
            size = maximum(abs(new), abs(old)) + NEGLIGIBLE / tolerance
            logarithmic = program.table(self.logarithmic)[i] > 0.0
            scale = 1.0 / where(logarithmic, 1.0, size)
            late = abs(work.lanes(i * COPIES + 6 * row) - work.lanes(i * COPIES)) * (t * _ROUNDING)
            rounding = where(logarithmic, minimum(late, _MOST_ROUNDING), late)
            rounding += work.lanes(i * COPIES + 9 * row) * step
            ratio = error * scale * step / (rounding * scale + tolerance)
            squares.set(squares + ratio * ratio)
            travel.set(maximum(travel, abs(new - old) * scale))
        work[8 * row] = squares
        total = sum((work[8 * row + lane] for lane in range(1, COPIES)), work[8 * row])
        work[8 * row] = travel
        return [total * (1 / COPIES), work[8 * row]]

    def _write(
        self, state: Array, control: Array, times: Array, out: Array, work: Array, reached: Value
    ) -> None:
        """Interpolate the first copy at the wanted times within the step."""
        program, row = self.program, self.row
        step = reached - control[Control.TIME]
        with program.loop() as more:
            more(control[Control.WRITTEN] < control[Control.WANTED])
            written = control[Control.WRITTEN].to(INTEGER)
            more(times[written] <= reached)
            share = (times[written] - control[Control.TIME]) / step
            with program.repeat(self.size) as i:
                slopes = [step * work[i * COPIES + j * row] for j in range(7)]
                change = work[i * COPIES + 7 * row] - state[i * COPIES]
                bend = slopes[0] - change
                rest = sum(w * slope for w, slope in zip(DENSE, slopes, strict=True) if w)
                rest = change - slopes[6] - bend + (1.0 - share) * rest
                rest = change + (1.0 - share) * (bend + share * rest)
                out[written * self.size + i] = state[i * COPIES] + share * rest
            control[Control.WRITTEN] = control[Control.WRITTEN] + 1.0
