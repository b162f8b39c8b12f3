"""Keeps random moves within what the pools hold, without making or losing any nutrient."""

from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp

from stoichrisk.compiler.elementary import floor
from stoichrisk.compiler.lanes import MASK, Value, maximum, minimum, where
from stoichrisk.stochastic.kernels.frame import INSTANT, Frame
from stoichrisk.stochastic.process import Channel


def affordable(frame: Frame, channel: Channel, events: Value, time: Value) -> Value:
    """``events``, cut to what the pools that lose by them can bear."""
    limits = [frame.amounts[name] * (-1 / step) for name, step in channel.steps.items() if step < 0]
    if (capacity := frame.at(time).capacity(channel)) is not None:
        limits.append(capacity)
    if not limits:
        return events
    return minimum(events, maximum(floor(minimum(*limits) + frame.slack), 0.0))


def exhaust(frame: Frame, time: Value, mask: Value) -> None:
    """Events at an infinite rate, as of a predator whose prey is gone, take all there is."""
    for channel in filter(frame.is_singular, frame.process.channels):
        instant = frame.rarely(mask & (frame.at(time).evaluate(channel.rate) >= INSTANT))
        with frame.program.when(instant, seldom=True):
            left = [frame.amounts[n] * (-1 / step) for n, step in channel.steps.items() if step < 0]
            frame.happen(channel, where(instant, minimum(*left), 0.0))
            frame.note_minima(time, instant)


def cover_overdrafts(frame: Frame, time: Value, mask: Value) -> None:
    """Cover any overdrawn nutrient pool from the richest pool of the same element.

    Fast uptake passes a shortfall on in just this way: the flow has already moved to the producer
    the phosphorus of deaths that then did not happen.
    """
    for balance in frame.model.balances:
        content = {n: s for n, s in balance.content.items() if not frame.model.pool(n).living}
        if len(content) < 2:
            continue
        densities = frame.at(time).densities
        held = {name: densities[name] * frame.constant(s) for name, s in content.items()}
        owed = sum(minimum(amount, 0.0) for amount in held.values())
        most, taken = maximum(*held.values()), frame.program.constant(False, MASK, wide=True)
        for name, amount in held.items():
            pays = ~taken & (amount >= most)
            taken |= pays
            if name in frame.amounts:
                change = where(pays, owed, 0.0) - minimum(amount, 0.0)
                change *= frame.constant(1 / sp.S(content[name]))
                frame.amounts[name].set(frame.amounts[name] + change, mask)


@contextmanager
def sparing_stores(frame: Frame) -> Iterator[None]:
    """Let the block take at most half of a carried nutrient; the free pool pays the rest."""
    carried = [pool for pool in frame.model.pools if pool.carrier and pool.name in frame.amounts]
    least = [frame.amounts[pool.name] * 0.5 for pool in carried]
    yield
    for pool, half in zip(carried, least, strict=True):
        short = maximum(half - frame.amounts[pool.name], 0.0)
        frame.amounts[pool.name].set(frame.amounts[pool.name] + short)
        if pool.release in frame.amounts:
            frame.amounts[pool.release].set(frame.amounts[pool.release] - short)


@contextmanager
def conserving(frame: Frame) -> Iterator[None]:
    """Charge whatever the block does to the other pools of a balance to its free pool.

    A remainder pool does this by itself.
    """
    before = {name: amount.now for name, amount in frame.amounts.items()}
    yield
    gains = {name: frame.amounts[name] - amount for name, amount in before.items()}
    for free in frame.process.free_pools:
        frame.amounts[free].set(frame.amounts[free] - frame.worth(free, gains))
