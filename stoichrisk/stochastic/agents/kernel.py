"""Advances the shared pools of one replicate until an individual is called, or a time is reached.

Births and deaths of individuals come at their exact times along the flow, and so do those of a
counted shared pool of at most ``MANY``. A larger one follows the flow in stretches, with half of
its Gaussian noise before each and half after, which is second order.
"""

from __future__ import annotations

import ctypes
import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, reduce

import sympy as sp

from stoichrisk.compiler.elementary import exp, floor, log, sqrt
from stoichrisk.compiler.lanes import MASK, REAL, Value, maximum, minimum, where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.agents.design import Design
from stoichrisk.stochastic.agents.frame import BODIES, LEAD, NONE, SCALE, SHARE, AgentFrame
from stoichrisk.stochastic.agents.parts import Total
from stoichrisk.stochastic.kernels import dips, feasible
from stoichrisk.stochastic.kernels.flow import Flow
from stoichrisk.stochastic.kernels.leap import MANY
from stoichrisk.stochastic.process import unit_symbol

_LOCK = threading.Lock()


def _advance(frame: AgentFrame) -> None:
    until = frame.settings["until"].widened()
    frame.event.set(NONE)
    with frame.program.loop() as go_on:
        active = (frame.time < until) & frame.running
        go_on(active)
        frame.tally()
        with _growing(frame):
            _Stretch(frame, active).run(until)
        # Bodies of varying make-up hold a trace more or less than the flow has moved to them.
        with feasible.conserving(frame):
            frame.tally()
        feasible.share_out(frame, frame.time, active)


def _observe(frame: AgentFrame) -> None:
    frame.tally()
    moment = frame.at(frame.time)
    for pool in frame.design.model.pools:
        density = moment.densities[pool.name]
        frame.rows["density", pool.name].set(density)
        frame.rows["spare", pool.name].set(density - moment.evaluate(pool.floor))


@contextmanager
def _growing(frame: AgentFrame) -> Iterator[None]:
    """Share out among the clones what each pool grows in the block, by the trapezoidal rule."""
    program, growth = frame.program, frame.design.growth
    frame.began.set(frame.time)
    means = {pool: program.variable(0.0, wide=True) for pool in growth}
    with frame.clones(frame.known(frame.at(frame.time))) as clone:
        shares = {pool: clone.evaluate(unit_symbol(pool) / sp.Symbol(pool)) for pool in growth}
        clone[SHARE] = clone[BODIES] * clone.pick(shares)
        clone[LEAD] = clone.pick({pool: clone.evaluate(rate) for pool, rate in growth.items()})
        for pool, mean in means.items():
            mean.set(mean + clone.within(pool, clone[SHARE] * clone[LEAD]))
    if not frame.design.growing:
        yield
        return
    with frame.clones() as clone:
        clone[LEAD] = clone[LEAD] - clone.pick(means)
    yield
    sums = {pool: program.variable(0.0, wide=True) for pool in growth}
    with frame.clones(frame.known(frame.at(frame.time))) as clone:
        last = clone.pick({pool: clone.evaluate(r) - means[pool] for pool, r in growth.items()})
        factor = exp((clone[LEAD] + last) * (frame.time - frame.began) * 0.5)
        clone[BODIES], clone[SCALE] = clone[BODIES] * factor, clone[SCALE] * factor
        for pool, total in sums.items():
            total.set(total + clone.within(pool, clone[BODIES] * clone.evaluate(unit_symbol(pool))))
    with frame.clones() as clone:
        factor = clone.pick({pool: frame.amounts[pool] / total for pool, total in sums.items()})
        factor = where(factor > 0.0, factor, 1.0)
        clone[BODIES], clone[SCALE] = clone[BODIES] * factor, clone[SCALE] * factor


class _Stretch:
    """A stretch of the flow in which each counted shared pool is either exact or Gaussian."""

    def __init__(self, frame: AgentFrame, active: Value) -> None:
        self.frame, self.active, self.channels = frame, active, frame.process.channels
        self.start = {name: frame.amounts[name].now for name in frame.process.counted}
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
        rates = frame.at(began).rates()
        frame.check(rates, self.active)
        until = self._shortened(rates, until)
        urge = reduce(operator.add, rates[-len(frame.design.events) :])
        half = minimum(until - began, 1.0 / maximum(urge, 1e-300)) * 0.5
        self._diffuse([rate * half for rate in rates], [0.0] * len(rates), self.active)

        shared = [p.name for p in frame.design.model.living if p.name not in frame.design.grazers]
        smooth = {name: self.many.get(name, self.active) for name in shared}
        flow = Flow(frame, self.exact, smooth)
        flow.run(frame.time, until, self.active)
        with frame.program.when(frame.event > NONE):
            _call(frame)

        # Noise waits while an individual is called, who must find the state that called it.
        self._diffuse([0.0] * len(rates), flow.integrals, frame.running)
        for name, start in self.start.items():
            parts = zip(self.channels, flow.integrals, strict=True)
            variance = sum((part * c.steps.get(name, 0) ** 2 for c, part in parts), start * 0.0)
            dips.diffusive_dip(frame, name, start, variance, (began, frame.time), self.many[name])
            self._round(name)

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
                bell, _ = samplers.bells(frame.stream.bits(paying))
                frame.happen(channel, sqrt(variance) * bell)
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


class Kernel:
    """``advance`` and ``observe`` take the addresses of the state and of the table of clones."""

    def __init__(self, design: Design, stiff: bool) -> None:
        program = Program(1)
        for name, body in (("advance", _advance), ("observe", _observe)):
            with program.function(name, 2) as (state, table):
                frame = AgentFrame(program, design, stiff, state, table)
                body(frame)
                frame.store()
        self._library = Library(program)
        self.advance, self.observe = self._holding("advance"), self._holding("observe")

    def _holding(self, name: str) -> Callable[[int, int], None]:
        """A call of a microsecond keeps the interpreter lock: handing it over would cost more."""
        kind = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
        return ctypes.cast(self._library.functions[name], kind)


_compiled = lru_cache(maxsize=64)(Kernel)


def kernel(design: Design, stiff: bool) -> Kernel:
    with _LOCK:
        return _compiled(design, stiff)
