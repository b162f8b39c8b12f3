"""Advances the shared pools of one replicate to an individual's call, or to a given time."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import sympy as sp

from stoichrisk.compiler.elementary import exp
from stoichrisk.compiler.lanes import where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic.agents.agent_frame import BODIES, LEAD, NONE, SCALE, SHARE, AgentFrame
from stoichrisk.stochastic.agents.design import Design
from stoichrisk.stochastic.agents.hybrid_step import HybridStep
from stoichrisk.stochastic.kernels import feasible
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
            HybridStep(frame, active).run(until)
        # Bodies of varying make-up hold a trace more or less than the flow has moved to them.
        with feasible.conserving(frame):
            frame.tally()
        feasible.cover_overdrafts(frame, frame.time, active)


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
