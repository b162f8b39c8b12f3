"""A model at fixed parameter values, as something that moves points forward in time.

A point is the natural logarithm of the states, with minus infinity for an empty pool. Distances
between points are therefore relative, however deep a trough is.
"""

import math
from collections.abc import Mapping
from itertools import count, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.integrate.budget import Budget
from stoichrisk.deterministic.integrate.dormand_prince import (
    COPIES,
    FLOOR,
    LOG_FLOOR,
    WORK_ROWS,
    Control,
    stepper,
)
from stoichrisk.deterministic.integrate.exhaustion import GONE, exhaustion, least_remainder
from stoichrisk.deterministic.integrate.jumps import jumped
from stoichrisk.deterministic.integrate.lsoda import solve_stiff
from stoichrisk.deterministic.integrate.sliding import has_thresholds
from stoichrisk.errors import ComputationError
from stoichrisk.model.acting import calendar
from stoichrisk.model.breaks import AFTER, BEFORE, breaks
from stoichrisk.model.model import Model
from stoichrisk.model.schedule import SAME_TIME
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import value_of

Floats = NDArray[np.floating[Any]]

DIFFERENCE_STEP = 2e-6  # near the cube root of rounding, where central differences err least
_EMPTY = 1e-130  # a state that is not in logarithms cannot be told from 0 below this
_SCARCE = -10.0  # no pool is about to run out while its logarithm is above this
_SUDDEN = 1e9  # a fall in a logarithm, or its speed times the time, that may be a pool's end
_CHUNK = 20_000  # steps between looks at the progress
_FIRST_CHUNK = 200  # steps before the first look, if the last segment was stiff
_SEGMENT_COST = 500  # steps that take as long as the array work around one segment
_STIFF = 1e-4  # explicit steps that change the state by less are slower than LSODA's
_IMPLICIT_COST = 15  # explicit steps that take as long as one call from LSODA
_PERIOD_STEPS = (64, 10_000)  # a period takes at least a step a day, within these bounds
_NO_TIMES = np.empty(0)


class SolutionEndsError(ComputationError):
    """A solution cannot be continued beyond ``time``."""

    def __init__(self, model: Model, time: float, reason: str) -> None:
        super().__init__(
            f"{model.id} could not be solved beyond {model.time_unit} {time:.6g}: {reason}. "
            "Check the parameters and the start."
        )
        self.time, self.reason = time, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return ComputationError, self.args


class RemainderLostError(SolutionEndsError):
    """The remainder of a balance is a difference, and has been lost to rounding."""


class System:
    """One thread's handle on a model. ``steps`` counts those taken so far.

    One stretch between breaks may take ``most_steps``. All work is spent from ``budget``.
    No step exceeds ``longest_step``, and steps stop at the breaks of any quicker change in time.
    If ``stops_at_lost_remainder``, it gives up as soon as a tiny remainder or a threshold slows
    it down.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, float], tolerance: float = 1e-10
    ) -> None:
        self.model, self.tolerance, self.steps = model, tolerance, 0.0
        self.budget, self._was_stiff, self.stops_at_lost_remainder = Budget(), False, False
        self.parameters = {**model.defaults, **parameters}
        self.size, self.most_steps = len(model.states), 200_000_000
        self.longest_step, period = math.inf, self._period()
        if period < math.inf:
            self.longest_step = period / float(np.clip(period, *_PERIOD_STEPS))
        self._stepper = stepper(model.between_events)
        self._linear = ~self._stepper.logarithmic
        self._state = np.empty((self.size, COPIES))
        self._constants = np.empty((len(model.parameters), COPIES))
        self._constants.T[:] = [self.parameters[p.name] for p in model.parameters]
        self._moving = np.empty(self.size)
        self._control = np.zeros(len(Control))
        self._work = np.zeros((WORK_ROWS, self.size, COPIES))
        arrays = (self._state, self._constants, self._moving, self._control, self._work)
        *self._inputs, self._work_address = (array.ctypes.data for array in arrays)

    def point(self, state: Mapping[str, float]) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log([float(state[name]) for name in self.model.state_names])

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.model.state_names, np.exp(point).tolist(), strict=True))

    def set(self, name: str, value: float) -> None:
        """Change a parameter."""
        self.parameters[name] = value
        self._constants[list(self.parameters).index(name)] = value

    def trajectory(self, point: Floats, times: Floats, start: float = 0.0) -> Floats:
        """The points at ascending ``times``, from ``point`` at time ``start``."""
        self._load(point[None])
        return self._points(self._run(start, float(times[-1]), np.ascontiguousarray(times, float)))

    def ends(self, points: Floats, duration: float, start: float = 0.0) -> Floats:
        """Where up to eight points with the same empty pools arrive, all by the same steps."""
        self._load(points)
        self._run(start, start + duration, _NO_TIMES)
        return self._points(self._state.T[: len(points)])

    def velocities(self, points: Floats, time: float = 0.0) -> Floats:
        """The rates of change at points with the same empty pools, where they are 0."""
        found = np.empty(points.shape)
        for first in range(0, len(points), COPIES):
            batch = points[first : first + COPIES]
            self._load(batch)
            rates = self._rates(time)
            rates[self._linear] /= np.maximum(self._state[self._linear], FLOOR)
            found[first : first + COPIES] = rates.T[: len(batch)]
        return np.where(np.isfinite(points), found, 0.0)

    def jacobian(self, point: Floats, time: float = 0.0) -> Floats:
        """The derivative of the velocity, among the pools that are not empty."""
        present = np.isfinite(point)
        shifts = DIFFERENCE_STEP * np.eye(self.size)[present]
        above, below = np.split(self.velocities(point + np.vstack([shifts, -shifts]), time), 2)
        return (above - below)[:, present].T / (2 * DIFFERENCE_STEP)

    def linearised(
        self,
        point: Floats,
        duration: float,
        start: float = 0.0,
        parameter: tuple[str, float] | None = None,
    ) -> tuple[Floats, Floats]:
        """Where a point arrives, and the derivative of that among the pools that are not empty.

        ``parameter`` is a name and a unit. It adds a column: the change per unit of it.
        """
        present = np.isfinite(point)
        shifts = [np.zeros(self.size), *(DIFFERENCE_STEP * np.eye(self.size)[present])]
        shifts += [np.zeros(self.size)] * (parameter is not None)
        points = point + np.repeat(shifts, 2, axis=0) * np.tile([[1], [-1]], (len(shifts), 1))
        ends = np.empty(points.shape)
        for first in range(0, len(points), COPIES):
            batch = points[first : first + COPIES]
            if parameter and first + COPIES >= len(points):
                row = self._constants[list(self.parameters).index(parameter[0])]
                row[len(batch) - 2 : len(batch)] += (
                    DIFFERENCE_STEP * parameter[1] * np.array([1, -1])
                )
            try:
                ends[first : first + COPIES] = self.ends(batch, duration, start)
            finally:
                if parameter:
                    self.set(parameter[0], self.parameters[parameter[0]])
        if not np.isfinite(ends[:, present]).all():
            raise ComputationError(f"{self.model.id}: a pool fell below {_EMPTY:g}.")
        return ends[0], (ends[2::2, present] - ends[3::2, present]).T / (2 * DIFFERENCE_STEP)

    def _period(self) -> float:
        """The period of the forcing, or infinity."""
        if self.model.forcing_period is None or self.model.between_events.autonomous:
            return math.inf
        period = value_of(self.model.forcing_period, self.parameters)
        return period if period > 0 else math.inf

    def _load(self, points: Floats) -> None:
        state = self._state
        state[:] = points[0][:, None]
        state[:, : len(points)] = points.T
        state[self._linear] = np.exp(np.minimum(state[self._linear], 700))
        held = state[:, 0] == -np.inf
        state[held] = LOG_FLOOR
        self._moving[:], self._largest = ~held, state[self._linear].max(initial=0.0)

    def _points(self, states: Floats) -> Floats:
        points = np.array(states)
        if self._linear.any():
            values = points[:, self._linear]
            logs = np.log(np.maximum(values, _EMPTY))
            points[:, self._linear] = np.where(values > _EMPTY, logs, -np.inf)
        self._mark_empty(points)
        return points

    def _mark_empty(self, points: Floats) -> None:
        points[(self._moving == 0) & (points < LOG_FLOOR + 1e-6)] = -np.inf

    def _rates(self, time: float) -> Floats:
        self._control[Control.TIME] = time
        self._stepper.library.functions["rates"](*self._inputs, self._work_address)
        return self._work[0]

    def _run(self, start: float, end: float, times: Floats) -> Floats:
        """Advance the copies through breaks and events. Returns the first at ``times``."""
        out = np.empty((len(times), self.size))
        written = int(times.searchsorted(start, "right"))
        out[:written] = self._state[:, 0]
        self._control[Control.WRITTEN], self._control[Control.WANTED] = written, len(times)
        marked = 0
        for time, number in calendar(self.model, self.parameters, start, end):
            if time > start:
                self._flow(start, time, times, out)
            first = int(times.searchsorted(time / SAME_TIME))
            self._mark_empty(out[marked:first])  # before the event can refill a pool
            self._act(number, time)
            self._control[Control.WRITTEN] = last = times.searchsorted(time * SAME_TIME, "right")
            out[first:last], marked, start = self._state[:, 0], first, time
        if end > start or not self.model.events:
            self._flow(start, end, times, out)
        return out

    def _flow(self, start: float, end: float, times: Floats, out: Floats) -> None:
        for left, right in pairwise([start, *self._breaks(start, end), end]):
            self._segment(left, right, times, out)

    def _act(self, number: int, time: float) -> None:
        parameters = zip(self.parameters, self._constants, strict=True)
        constants = {**dict(parameters), TIME.name: time}
        self._load(jumped(self.model, number, constants, self._points(self._state.T)))
        self.steps += _SEGMENT_COST

    def _breaks(self, start: float, end: float) -> list[float]:
        """They are read for a round span of time, which later calls are likely to share."""
        if self.model.between_events.autonomous or not end > start:
            return []
        span = 2.0 ** math.ceil(math.log2(end - start))
        first, last = span * math.floor(start / span), span * math.ceil(end / span)
        days = breaks(self.model, self.parameters, first, last, self.longest_step, waves=False)
        return list(days[(days > start * AFTER) & (days * AFTER < end)])

    def _segment(self, start: float, end: float, times: Floats, out: Floats) -> None:
        control, limit = self._control, self.steps + self.most_steps
        control[Control.TIME], control[Control.END] = start, end
        control[Control.EARLIEST], control[Control.LATEST] = start * AFTER, end * BEFORE
        control[Control.STEP] = max(0.01, 1e-12 * start)
        control[Control.TOLERANCE], control[Control.LONGEST_STEP] = (
            self.tolerance,
            self.longest_step,
        )
        addresses = (*self._inputs, times.ctypes.data, out.ctypes.data, self._work_address)
        chunk, self._was_stiff = _FIRST_CHUNK if self._was_stiff else _CHUNK, False
        self.budget.spend(_SEGMENT_COST + len(times) / 8)
        while True:
            control[Control.STEPS_LEFT], control[Control.TRAVEL] = chunk, 0.0
            self._stepper.library.functions["advance"](*addresses)
            time, left = control[Control.TIME], control[Control.STEPS_LEFT]
            self.steps += chunk - left
            self.budget.spend((chunk - left) * self._stepper.cost)
            emptied = self._empty_spent_pools(time)
            self._check(time)
            if time >= end or time + self.model.time.step > end:
                return
            if self.steps > limit:
                raise self._failure(time, f"{self.most_steps:,} steps were not enough")
            if emptied:
                control[Control.STEP] = 1e-9 * time
                continue
            if left > 0:
                self._check_explosion(time)
            worthwhile = chunk == _CHUNK or (end - time) * chunk > _CHUNK * (time - start)
            if not self.model.discrete and (left > 0 or (worthwhile and self._stiff(time, chunk))):
                if self.stops_at_lost_remainder:
                    self._check_remainders(self._state[:, 0], time, 1e-10)
                    if has_thresholds(self.model):  # the caller tries again, with ramps
                        raise self._failure(time, "it may slide along a threshold")
                self._implicit_segment(time, end, times, out)
                self._empty_spent_pools(end)
                self._check(end)
                self._was_stiff = True
                return
            chunk = _CHUNK

    def _stiff(self, time: float, steps: int) -> bool:
        """Whether the last steps changed little, other than by tracing a small oscillation."""
        travel = self._control[Control.TRAVEL] / steps
        if not 10 * self.tolerance < travel < _STIFF:
            return bool(travel < _STIFF)
        state = self._state.copy()
        jacobian = self.jacobian(self._points(state.T[:1])[0], time)
        self._state[:] = state
        turning = np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0)).imag.max(initial=0)
        return bool(
            max(turning, 2 * math.pi / self._period()) * self._control[Control.STEP] < 0.003
        )

    def _implicit_segment(self, start: float, end: float, times: Floats, out: Floats) -> None:
        """Finish a stiff segment with LSODA, on the compiled rates."""
        control, before = self._control, self._state.copy()
        copies = 1 if (before == before[:, :1]).all() else COPIES
        state = self._state.T[:copies]
        earliest, latest = control[Control.EARLIEST], control[Control.LATEST]
        first, last = int(control[Control.WRITTEN]), int(times.searchsorted(end, "right"))

        compiled, slopes = self._stepper.library.functions["rates"], self._work[0].T[:copies]
        addresses, clock, calls = (*self._inputs, self._work_address), int(Control.TIME), count()
        last_time, last_state = max(start, earliest), before[:, 0].copy()

        def rates(values: Floats, elapsed: float) -> Floats:
            nonlocal last_time
            if next(calls) % 64 == 0:
                self.steps += 64 * _IMPLICIT_COST
                self.budget.spend(64 * _IMPLICIT_COST)
            state[:] = values.reshape(state.shape)
            control[clock] = min(max(start + elapsed, earliest), latest)
            if not math.isnan(values.sum()):
                last_time, last_state[:] = control[clock], state[0]
            compiled(*addresses)
            return slopes.flatten()

        found = solve_stiff(
            rates,
            state,
            np.concatenate([[start], times[first:last], [end]]) - start,
            linear=self._linear,
            tolerance=self.tolerance,
            step=control[Control.STEP],
            longest_step=self.longest_step,
        )
        if found is None:
            named = self._named_state(last_state)
            values = {**self.parameters, **named, TIME.name: last_time}
            if reason := exhaustion(self.model, values):
                raise self._failure(last_time, reason)
            self._check_remainders(last_state, last_time, GONE)
            self._state[:] = before
            speeds = np.abs(self._rates(start)[:, 0])
            speeds[self._linear] /= np.maximum(before[self._linear, 0], FLOOR)
            name = self.model.state_names[int(np.argmax(speeds))]
            raise self._failure(start, f"the rate of {name} is undefined or changes too abruptly")
        out[first:last] = found[1:-1, : self.size]
        self._state.T[:] = found[-1].reshape(copies, self.size)
        control[Control.WRITTEN] = last

    def _empty_spent_pools(self, time: float) -> bool:
        """Set to 0 any pool that has run out in finite time, as under a loss ``sqrt(N)``.

        Its per-capita loss grows without bound as it shrinks, or as another pool did, while the
        flow itself stops. Two minute sizes, 1e100 apart, show which way the loss scales.
        """
        if self.model.discrete or self._state[:, 0].min() > _SCARCE:
            return False
        state, before = self._state, self._state.copy()
        speeds, spent = self._rates(time)[:, 0].copy(), []
        falling = (speeds * time < -_SUDDEN) | (before[:, 0] < -_SUDDEN)
        for i in np.flatnonzero(falling & ~self._linear & (self._moving > 0)):
            state[:] = np.where(self._linear[:, None], before, np.maximum(before, _SCARCE))
            state[i, :2] = LOG_FLOOR, LOG_FLOOR / 3
            last, earlier = self._rates(time)[i, :2]
            if last <= 1e97 * earlier < 0:  # the flow goes on, as a fixed harvest does
                if speeds[i] * time < -1e3 * _SUDDEN:
                    raise self._failure(time, f"a flow takes {self.model.state_names[i]} below 0")
            elif last < 1e3 * earlier < 0 or speeds[i] * time < -1e30:
                spent.append(i)
        state[:] = before
        state[spent], self._moving[spent] = LOG_FLOOR, 0.0
        return bool(spent)

    def _check(self, time: float) -> None:
        for name, value, linear in zip(
            self.model.state_names, self._state[:, 0].tolist(), self._linear, strict=True
        ):
            if math.isnan(value) or value == -math.inf:
                raise self._failure(time, f"the rate of {name} is undefined")
            if value > (1 / FLOOR if linear else -LOG_FLOOR):
                raise self._failure(time, f"{name} grows without bound")
            if name in self.model.never_empty and value < _EMPTY:
                raise self._failure(time, f"{name} falls without bound")
            if linear and value < -1e-100 and not self._overdrawn(name, value, time):
                self._state[self.model.state_names.index(name)] = 0.0
            elif value < (-1e-100 if linear else -math.inf if self.model.discrete else -1e30):
                raise self._failure(time, f"a flow takes {name} below 0")

    def _check_explosion(self, time: float) -> None:
        """Steps have stalled. Is it on a population that reaches infinity in finite time?"""
        speeds = np.where(self._linear | (self._state[:, 0] < 0), 0.0, self._rates(time)[:, 0])
        if speeds.max() * time > 1e3 * _SUDDEN:
            name = self.model.state_names[int(speeds.argmax())]
            raise self._failure(time, f"{name} grows without bound")

    def _check_remainders(self, state: Floats, time: float, share: float) -> None:
        if least_remainder(self.model, {**self.parameters, **self._named_state(state)}) < share:
            raise RemainderLostError(self.model, time, "the remainder of a balance has run out")

    def _overdrawn(self, name: str, value: float, time: float) -> bool:
        """Whether a pool is below 0 by more than the error of the step in which it ran out."""
        named = self._named_state(self._state[:, 0])
        rate = value_of(self.model.equations[name], {**self.parameters, **named, TIME.name: time})
        rounding = self._work[-1, self.model.state_names.index(name), 0] * time
        return bool(rate < 0 or -value > 1e-9 * max(self._largest, *named.values()) + rounding)

    def _named_state(self, state: Floats) -> dict[str, float]:
        return self.named(np.minimum(self._points(state[None])[0], -LOG_FLOOR))

    def _failure(self, time: float, reason: str) -> SolutionEndsError:
        return SolutionEndsError(self.model, float(time), reason)
