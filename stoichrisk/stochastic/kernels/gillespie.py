"""Gillespie's (1977) direct method, for a process whose rates change only at events.

Each lane keeps its own time. The row ``clock`` holds the time of its next event.
"""

import math

from stoichrisk.compiler.lanes import Value, minimum, where
from stoichrisk.stochastic.kernels.frame import NEVER, Frame
from stoichrisk.stochastic.samplers import exponential


def advance(frame: Frame) -> None:
    program, settings = frame.program, frame.settings
    until = minimum(settings["last step"] * settings["step"], settings["days"])
    due = frame.rows["run", "clock"]
    rates = [program.variable(0.0, wide=True) for _ in frame.process.channels]
    total = program.variable(0.0, wide=True)

    def schedule(after: Value, mask: Value) -> None:
        current = frame.at(after).rates()
        frame.check(current, mask)
        for rate, value in zip(rates, current, strict=True):
            rate.set(value)
        total.set(sum(current[1:], current[0]))
        wait = exponential(frame.stream.uniform(mask)) / total
        due.set(where(total > NEVER, after + wait, math.inf), mask)

    schedule(settings["first step"] * settings["step"], ~due.equals(due))
    with program.loop() as go_on:
        firing = (due <= until) & frame.running
        go_on(firing)
        chosen = frame.choose([rate.now for rate in rates], total, firing)
        for channel, mask in zip(frame.process.channels, chosen, strict=True):
            for name, effect in frame.effects(channel, frame.amounts).items():
                frame.amounts[name].set(frame.amounts[name] + effect, mask)
        frame.release(firing)
        frame.note_minima(due, firing)
        frame.spend(firing)
        schedule(due.now, firing)
