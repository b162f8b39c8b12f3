"""Follows the ODE between random moves, firing the exact channels at their jump times: the direct
method for propensities that vary in time, as in hybrid simulation of a piecewise deterministic
process.

Every channel that is not exact takes part with its mean effect, and its rate is integrated on
the way. An exact channel fires when the integral of the exact rates has used up an exponential
variate, the row ``clock``. Each lane adapts its own ``substep``.
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce

import sympy as sp

from stoichrisk.compiler.elementary import exp, sqrt
from stoichrisk.compiler.lanes import Value, Variable, maximum, minimum, where
from stoichrisk.stochastic.kernels import feasible, runge_kutta
from stoichrisk.stochastic.kernels.frame import TINY, Frame
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.kernels.runge_kutta import Vector
from stoichrisk.stochastic.samplers import exponential

SHORTEST_SUBSTEP = 1e-13


class Integrator:
    """``exact`` and ``live`` mark, for each channel, the lanes in which it is exact and in which it
    can happen. ``smooth`` marks, for each living pool or sum of them, the lanes in which this flow
    is its true path, so that its minima count.

    Afterwards ``integrals`` holds the integrated rate of each channel, ``rates`` its final rate,
    and ``fired`` the number of its exact events.
    """

    def __init__(
        self, frame: Frame, exact: list[Value], smooth: dict[str, Value], live: Sequence[Value] = ()
    ) -> None:
        self.frame, self.exact, self.smooth = frame, exact, smooth
        self.flowing = [~e & live[j] if live else ~e for j, e in enumerate(exact)]
        self.within_leap = bool(live)
        self.program, self.process = frame.program, frame.process
        self.pools, self.channels = self.process.pools, self.process.channels
        self.all_exact = all_exact = frame.layout.all_exact
        # Producers crash by decades, so they move in logarithms, and what they carry as a quota.
        self.logarithmic = [
            name
            for name in self.pools
            if frame.model.pool(name).role == "producer"
            and name in frame.model.absorbing
            and not (all_exact and name in self.process.counted)
        ]
        self.carried = {
            name: carrier
            for name in self.pools
            if (carrier := frame.model.pool(name).carrier) in self.logarithmic
        }
        self.exp_degree = 9 if all_exact else 6
        # An exact event may be early or late by this share of its last substep; none of it adds up.
        self.miss = minimum(sqrt(frame.settings["tolerance"]), 0.05)
        self.integrals = [self._zero() for _ in self.channels]
        self.fired = [self._zero() for _ in self.channels]
        self.rates = [self._zero() for _ in self.channels]

    def run(self, time: Variable, until: Value, mask: Value) -> None:
        frame, program, size = self.frame, self.program, len(self.pools)
        clock, substep = frame.rows["run", "clock"], frame.rows["run", "substep"]
        aim, trend = program.variable(math.inf, wide=True), self._zero()
        active = program.variable(frame.usually(mask & (time < until) & frame.running))
        with program.loop() as go_on:
            frame.spend(active)
            first = self._derivatives(time, dict(frame.amounts), {})
            left, waiting = until - time, maximum(clock, 0.0)
            reach = minimum(substep, aim)
            dt = program.variable(where(frame.rarely(reach < left), reach, left))
            total_propensity = self._exact_total(first[size:])
            soon = frame.rarely(
                active & (total_propensity * dt > waiting) & (total_propensity > frame.never)
            )
            with program.when(soon, seldom=True):
                wait = waiting / total_propensity
                wait /= minimum(maximum(trend * wait * 0.5 + 1.0, 0.5), 2.0)
                dt.set(minimum(dt, maximum(wait, SHORTEST_SUBSTEP)), soon)
            increments, errors, last = self._trial(time, first, dt.now)
            amounts, _ = self._amounts(increments)
            error = self._error(errors, amounts)
            self._adapt(dt, error, active)

            used = self._exact_total(increments[size:])
            accept = program.variable(frame.usually(active & (error <= 1.0)))
            early = where(soon | (aim < math.inf), 1 + self.miss, 1.0)
            due = frame.rarely(active & (used * early >= waiting) & (used > dt * frame.never))
            aim.set(math.inf)
            with program.when(due, seldom=True):
                late = due & (used * (1 - self.miss) > waiting) & (dt > SHORTEST_SUBSTEP)
                # Where a rate sets in late in the substep, proportion would aim far too short.
                aim.set(maximum(dt * maximum(waiting / used, 0.125), SHORTEST_SUBSTEP), late)
                accept.set(accept & ~late)
                change = (self._exact_total(last[size:]) - total_propensity) / used
                trend.set(change, due & (dt > 1e-6))

            midway = frame.rarely(dt < left)
            self._note_minima(time, dt, amounts, (first, last), accept, midway)
            for name, amount in amounts.items():
                frame.amounts[name].set(amount, accept)
            for j, (integral, rate) in enumerate(zip(self.integrals, self.rates, strict=True)):
                integral.set(integral + increments[size + j], accept)
                rate.set(maximum(last[size + j], 0.0), accept)
            time.set(where(midway, time + dt, until), accept)
            clock.set(clock - used, accept)
            with program.when(due & accept, seldom=True):
                self._fire(time, due & accept)
            active.set(active & (time < until) & frame.running)
            go_on(frame.rarely(active))

    def _zero(self) -> Variable:
        return self.program.variable(0.0, wide=True)

    def _exact_total(self, parts: Sequence[Value]) -> Value:
        terms = [where(exact, part, 0.0) for exact, part in zip(self.exact, parts, strict=True)]
        return sum(terms[1:], terms[0])

    def _amounts(self, increments: Vector) -> tuple[dict[str, Value], dict[str, Value]]:
        """The amounts after these increments, and the factor by which each producer has grown."""
        moves = dict(zip(self.pools, increments, strict=False))
        growth = {name: exp(moves[name], self.exp_degree) for name in self.logarithmic}
        amounts = {}
        for name, start in self.frame.amounts.items():
            if name in growth:
                amounts[name] = start * growth[name]
                continue
            amounts[name] = maximum(start + moves[name], 0.0)
            if name in self.carried:
                amounts[name] *= growth[self.carried[name]]
            if name in self.frame.model.absorbing:
                amounts[name] = where(start > 0.0, amounts[name], 0.0)
        for free in self.process.free_pools:
            gains = {name: amounts[name] - start for name, start in self.frame.amounts.items()}
            amounts[free] = self.frame.amounts[free] + moves[free] - self.frame.worth(free, gains)
        return amounts, growth

    def _derivatives(
        self, time: Value, amounts: dict[str, Value], growth: dict[str, Value]
    ) -> Vector:
        moment = self.frame.at(time, amounts)
        rates = [
            maximum(moment.rate(channel, exact), 0.0)
            for channel, exact in zip(self.channels, self.exact, strict=True)
        ]
        terms: dict[str, Vector] = {name: [] for name in self.pools}
        for name, drift in self.process.drifts.items():
            terms[name].append(moment.evaluate(drift).widened())
        for channel, exact, rate in zip(self.channels, self.exact, rates, strict=True):
            flowing = where(exact, 0.0, rate)
            for name, effect in self.frame.effects(channel, amounts).items():
                terms[name].append(flowing * effect)
        zero = self.program.constant(0.0, wide=True)
        derivatives = {name: sum(t[1:], t[0]) if t else zero for name, t in terms.items()}
        # A free pool's variable is its element's total, which the solver then conserves exactly.
        for free in self.process.free_pools:
            derivatives[free] += self.frame.worth(free, derivatives)
        for name in self.logarithmic:
            per_head = derivatives[name] * moment.evaluate(
                self.process.unit(name) / sp.Symbol(name)
            )
            derivatives[name] = where(amounts[name] > 0.0, per_head, 0.0)
        for name, carrier in self.carried.items():
            derivatives[name] -= amounts[name] * derivatives[carrier]
            if growth:
                derivatives[name] /= growth[carrier]
        return [*derivatives.values(), *rates]

    def _trial(self, time: Value, first: Vector, dt: Value) -> runge_kutta.Trial:
        def derivatives(increments: Vector, elapsed: Value) -> Vector:
            return self._derivatives(time + elapsed, *self._amounts(increments))

        if not self.frame.layout.stiff:
            return runge_kutta.explicit(derivatives, first, dt, careful=self.all_exact)
        differences = [
            dt * 0.0 + 1e-7 if name in self.logarithmic else self._scale(name) * 1e-8 + 1e-30
            for name in self.pools
        ]
        return runge_kutta.implicit(
            derivatives, first, dt, differences, not self.frame.model.autonomous
        )

    def _scale(self, name: str) -> Value:
        """The size against which a pool's variable is judged."""
        amount = self.frame.amounts[name]
        if name in self.process.free_pools:
            return amount + self.frame.worth(name, self.frame.amounts)
        return amount

    def _error(self, errors: Vector, amounts: dict[str, Value]) -> Value:
        """The largest relative error as a multiple of the tolerance; NaN if any is NaN."""
        parts = [self._exact_total([abs(error) for error in errors[len(self.pools) :]])]
        for name, error in zip(self.pools, errors, strict=False):
            if name in self.logarithmic:
                parts.append(abs(error))
            elif name not in self.process.counted or not self.all_exact:
                least = 1.0 if name in self.process.counted else TINY * 1e10
                parts.append(abs(error) / (maximum(self._scale(name), amounts[name]) + least))
        return sum(parts[1:], parts[0]) * (1.0 / self.frame.settings["tolerance"])

    def _adapt(self, dt: Value, error: Value, active: Value) -> None:
        substep = self.frame.rows["run", "substep"]
        rough = self.frame.rarely(~(error <= 1.0))
        telling = self.frame.rarely(active & (rough | (dt >= substep)))
        with self.program.when(telling, seldom=True):
            factor = where(error < 256.0, 0.85 / sqrt(sqrt(error + 1e-3)), 0.2)
            substep.set(dt * factor, telling)
            self.frame.stop(Status.FAILED, telling & rough & (dt <= SHORTEST_SUBSTEP))

    def _note_minima(
        self,
        time: Value,
        dt: Value,
        amounts: dict[str, Value],
        derivatives: tuple[Vector, Vector],
        accept: Value,
        midway: Value,
    ) -> None:
        for name, smooth in self.smooth.items():
            start, end = self.frame.total(name), self.frame.total(name, amounts)
            falling, rising = (self._change(name, vector) for vector in derivatives)
            lowest = self.frame.rows["lowest", name]
            turning = (falling < 0.0) & (rising > 0.0)
            under = end < lowest
            if name in self.frame.layout.counts and self.frame.layout.demographic_noise:
                under &= midway | turning  # the flow's end is off the path until its noise is added
            lower = accept & smooth & (under | (turning & (start < lowest * 1.2)))
            with self.program.when(lower):
                share = where(turning, falling / (falling - rising), 1.0)
                bottom = start + falling * share * dt * 0.5
                low = where(turning, minimum(maximum(bottom, end * 0.5), end), end)
                self.frame.reach(name, low, time + dt * share, lower)

    def _change(self, name: str, derivatives: Vector) -> Value:
        """The rate of change of a living pool or a sum of them, near the start of a substep."""
        terms = [
            derivatives[self.pools.index(pool)]
            * (self.frame.amounts[pool] if pool in self.logarithmic else 1.0)
            for pool in self.frame.layout.minima[name]
        ]
        return sum(terms[1:], terms[0])

    def _fire(self, time: Value, due: Value) -> None:
        """An event that has just become impossible is dropped."""
        frame = self.frame
        current: Sequence[Value] = self.rates if self.all_exact else frame.at(time).rates()
        rates = [where(e, maximum(r, 0.0), 0.0) for e, r in zip(self.exact, current, strict=True)]
        total = sum(rates[1:], rates[0])
        firing = due & (total > frame.never)
        chosen = frame.choose(rates, total, firing)
        for channel, mask, fired in zip(self.channels, chosen, self.fired, strict=True):
            event = where(mask, 1.0, 0.0)
            frame.happen(channel, event)
            fired.set(fired + event)
        if not self.within_leap:
            feasible.exhaust(frame, time, firing)
        frame.release(firing)
        for name in frame.layout.counts:
            # Between the halves of a leap, a count that also takes other events is off its path.
            moving = [j for j, step in enumerate(frame.steps(name)) if step]
            on_path = reduce(operator.and_, (~self.flowing[j] for j in moving), firing)
            frame.reach(name, frame.total(name), time, on_path)
        clock = frame.rows["run", "clock"]
        clock.set(clock + exponential(frame.stream.uniform(due)), due)
