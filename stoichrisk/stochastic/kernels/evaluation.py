"""Evaluates the rates at many states, and advances nothing."""

import math

from stoichrisk.stochastic.kernels.frame import Frame


def evaluate(frame: Frame) -> None:
    moment = frame.at(frame.rows["time", 0])
    for index, channel in enumerate(frame.process.channels):
        frame.rows["rate", index].set(moment.rate(channel))
        frame.rows["free rate", index].set(moment.evaluate(channel.rate))
        capacity = moment.capacity(channel)
        frame.rows["capacity", index].set(math.inf if capacity is None else capacity)
    for name, drift in frame.process.drifts.items():
        frame.rows["drift", name].set(moment.evaluate(drift))
