"""One stretch of the shared pools' flow, which ends when an individual is called.

Births and deaths of individuals come at their exact times along the flow, and so do those of a
counted shared pool of at most ``MANY``. A larger one follows the flow in stretches, with half of
its Gaussian noise before each and half after, which is second order.
"""

import operator
from functools import reduce

from stoichrisk.compiler.elementary import floor, log, sqrt
from stoichrisk.compiler.lanes import MASK, REAL, Value, maximum, minimum, where
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.agents.agent_frame import NONE, AgentFrame
from stoichrisk.stochastic.agents.parts import Total
from stoichrisk.stochastic.kernels import feasible, minima
from stoichrisk.stochastic.kernels.integrator import Integrator
from stoichrisk.stochastic.kernels.partition import MANY


class HybridStep:
    """A stretch of the flow in which each counted shared pool is either exact or Gaussian."""

    def __init__(self, frame: AgentFrame, active: Value) -> None:
        self.frame, self.active, self.channels = frame, active, frame.process.channels
        self.start = {name: frame.amounts[name].now for name in frame.process.counted}
        self.totals = {n: frame.total(n) for n, pools in frame.layout.counts.items() if pools[1:]}
        self.many = {name: count > MANY for name, count in self.start.items()}
        never = frame.program.constant(False, MASK, wide=True)
        self.exact = [
            reduce(operator.or_, (~self.many[name] for name in c.steps), never)
            if c.steps
            else ~never
            for c in self.channels
        ]

    def run(self, until: Value) -> None:
        frame, began = self.frame, self.frame.time.now
        feasible.exhaust(frame, began, self.active)
        rates = frame.at(began).rates()
        frame.check(rates, self.active)
        until = self._shortened(rates, until)
        total_propensity = reduce(operator.add, rates[-len(frame.design.events) :])
        half = minimum(until - began, 1.0 / maximum(total_propensity, 1e-300)) * 0.5
        self._diffuse([rate * half for rate in rates], [0.0] * len(rates), self.active)

        shared = [p.name for p in frame.design.model.living if p.name not in frame.design.grazers]
        smooth = {name: self.many.get(name, self.active) for name in shared}
        flow = Integrator(frame, self.exact, smooth)
        flow.run(frame.time, until, self.active)
        with frame.program.when(frame.event > NONE):
            _call(frame)

        # Noise waits while an individual is called, who must find the state that called it.
        self._diffuse([0.0] * len(rates), flow.integrals, frame.running)
        span = began, frame.time
        for name, start in self.start.items():
            minima.Minimum(frame, name, start, span).of_bridge(flow.integrals, self.many[name])
            self._round(name)
        for name, start in self.totals.items():
            if many := [self.many[pool] for pool in frame.layout.counts[name] if pool in self.many]:
                gaussian = reduce(operator.or_, many)
                minima.Minimum(frame, name, start, span).of_bridge(flow.integrals, gaussian)

    def _shortened(self, rates: list[Value], until: Value) -> Value:
        """End before a pool could go far past ``MANY``, in either direction."""
        frame = self.frame
        for name, count in self.start.items():
            parts = zip(self.channels, rates, strict=True)
            turnover = sum((rate * abs(c.steps.get(name, 0)) for c, rate in parts), count * 0.0)
            size = maximum(count, MANY)
            allowed = size * (log(size * (1 / MANY)) + 1.0) * frame.settings["leap"]
            until = minimum(until, frame.time + maximum(allowed / maximum(turnover, 1e-300), 1e-9))
        return until

    def _diffuse(self, ahead: list, due: list, mask: Value) -> None:
        """Add the variance now ``due`` to that owed, and pay it together with some ``ahead``."""
        frame = self.frame
        for index, channel in enumerate(self.channels):
            if not channel.steps:
                continue
            owed, gaussian = frame.rows["variance", index], ~self.exact[index]
            owed.set(where(gaussian, owed + due[index], 0.0))
            variance = owed + ahead[index]
            paying = mask & gaussian & (variance > 0.0)
            with frame.program.when(paying):
                variate = samplers.normal(frame.stream.uniform(paying))
                frame.happen(channel, sqrt(variance) * variate)
                owed.set(owed - variance)

    def _round(self, name: str) -> None:
        """Return a pool that is no longer large to whole numbers, through one of its channels."""
        frame, count = self.frame, self.frame.amounts[name]
        shrunk = self.many[name] & (count <= MANY)
        with frame.program.when(shrunk):
            whole = maximum(floor(count + frame.stream.uniform(shrunk)), 0.0)
            for channel in [c for c in self.channels if set(c.steps) == {name}][:1]:
                frame.happen(channel, (whole - count) / float(channel.steps[name]))
            count.set(whole)
            frame.reach(name, whole, frame.time, shrunk)
            frame.release(shrunk)


def _call(frame: AgentFrame) -> None:
    """Draw the clone that the event falls to, in proportion to its part in the rate."""
    moment, chosen = frame.at(frame.time), frame.rows["run", "clone"]
    events = [frame.event.equals(float(number)) for number in range(len(frame.design.events))]
    calls = zip(events, frame.design.process.calls, strict=True)
    rate = sum(where(mask, moment.evaluate(call.rate), 0.0) for mask, call in calls)
    left = frame.program.variable(frame.stream.uniform(frame.event > NONE) * rate)
    chosen.set(NONE)
    with frame.clones(frame.known(moment)) as clone:
        for mask, event in zip(events, frame.design.events, strict=True):
            if isinstance(event.rate, Total):
                part = clone.part(event.rate)
                chosen.set(clone.index.to(REAL), mask & (left > 0.0) & (part > 0.0))
                left.set(left - part, mask)
