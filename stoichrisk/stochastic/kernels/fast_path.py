"""A frame in which only the usual case of a leap is recorded. See ``compaction``."""

import math
from collections.abc import Callable, Sequence

from stoichrisk.compiler.lanes import INTEGER, MASK, Value, Variable
from stoichrisk.stochastic.kernels.frame import Frame
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.streams import Stream


class _CountedStream(Stream):
    def __init__(self, words: Sequence[Variable]) -> None:
        super().__init__(words)
        program = words[0].program
        self.draws = program.variable(program.constant(0, INTEGER))

    def bits(self, mask: Value) -> Value:
        self.draws.set(self.draws + 1, mask.any())
        return super().bits(mask)


class FastPathFrame(Frame):
    """Sets ``held`` in the lanes that depart from the usual case, and goes on as if none did."""

    stream: _CountedStream

    def __init__(self, full: Frame, keep_stream: Callable[[], None]) -> None:
        super().__init__(full.program, full.layout, full.rows, full.settings)
        self.stream, self._keep_stream = _CountedStream(self.stream.words), keep_stream
        self.held = self.program.variable(~super().running)

    @property
    def running(self) -> Value:
        return self.program.constant(True, MASK, wide=True)

    def rarely(self, mask: Value) -> Value:
        self.held.set(self.held | mask)
        return ~self.running

    def drew(self) -> None:
        self._keep_stream()

    def stop(self, status: Status, mask: Value) -> None:
        self.rarely(mask)

    def guarded(self, rate: Value, capacity: Value, sharp: Value | None) -> Value:
        self.rarely(capacity < 1.5)  # where the ramp ends at the latest
        return rate

    def lose(self, pool: str, time: Value, mask: Value) -> None:
        self.rarely(mask & self.rows["lost", pool].equals(math.inf))
