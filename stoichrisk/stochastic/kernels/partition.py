"""How a leap treats each counted pool and each channel, lane by lane.

A pool of ``FEW`` or less has exact events, one of over ``MANY`` Gaussian noise, and any other
Poisson events. Where the spare nutrient would pay for only a few more births, each changes the
rate of the next, so they are exact too. The schemes ``langevin`` and ``flow`` take every pool to be
of the Gaussian kind.
"""

import operator
from collections.abc import Iterable
from functools import reduce

from stoichrisk.compiler.lanes import MASK, Value
from stoichrisk.model.transforms.delay import BORN
from stoichrisk.stochastic.kernels.frame import Frame, Moment
from stoichrisk.stochastic.process import Channel

FEW, MANY = 4.0, 1000.0
SCARCE = 12.0  # births; three times as many if the nutrient has no floor, so its carrier can starve
_MOST_EXACT = 100.0  # births in a step


class Partition:
    """Masks from the starting counts: ``many`` and ``few`` by count, and the others by channel.

    A channel is not ``live`` once a population that it needs is gone for good. It then has no
    events to time, and draws Poisson(0).
    """

    def __init__(self, frame: Frame, start: dict[str, Value], time: Value, mask: Value) -> None:
        always = frame.program.constant(True, MASK, wide=True)
        whole, numerous = frame.layout.tau_leaping, frame.layout.numerous
        channels, moment = frame.process.channels, frame.at(time)
        scarce = [_scarce(moment, channel) if whole else ~always for channel in channels]
        alone = [short & _seldom(moment, c) for short, c in zip(scarce, channels, strict=True)]
        self.many, self.few, present = {}, {}, {}
        for name, count in start.items():
            many = count > MANY if whole else always
            if numerous is not None:
                many = frame.usually(many) if name in numerous else frame.rarely(many)
            # Or else all that its capacity rests on is exact too: within a leap a count is a
            # fraction, and a birth could be paid for by a death that never comes.
            parts = zip(channels, scarce, alone, strict=True)
            born = [short & ~seldom for c, short, seldom in parts if name in _bound(frame, c)]
            self.many[name], self.few[name] = many, ~many & reduce(operator.or_, born, count <= FEW)
            present[name] = count > 0.0 if whole and name in frame.model.absorbing else always

        for name, pools in frame.layout.counts.items():
            self.many[name] = reduce(operator.or_, (self.many[pool] for pool in pools))
            self.few[name] = _all(self.few[pool] for pool in pools)

        self.live, self.exact, self.gaussian, self.poisson = [], [], [], []
        for channel, seldom in zip(channels, alone, strict=True):
            live = _all(present[name] for name in channel.steps)
            many = _all(self.many[name] for name in channel.steps)
            exact = frame.rarely(live & (seldom | ~_all(~self.few[name] for name in channel.steps)))
            self.live.append(live)
            self.exact.append(exact)
            self.gaussian.append(mask & many & ~exact)
            self.poisson.append(mask & ~many & ~exact)

    @property
    def without_poisson_events(self) -> Value:
        return _all(~(drawn & live) for drawn, live in zip(self.poisson, self.live, strict=True))


def _bound(frame: Frame, channel: Channel) -> set[str]:
    """The channel's own pools, and those that set the floors of the pools that it consumes.

    Adults that mature between the steps have no births of their own, and go with their juveniles.
    """
    floors = (frame.model.pool(name).floor for name in channel.consumed)
    bound = {*channel.steps, *(str(pool) for floor in floors for pool in floor.free_symbols)}
    if BORN in channel.shifts:
        bound |= {pool.name for pool in frame.model.living if pool.role == "grazer"}
    return bound


def _scarce(moment: Moment, channel: Channel) -> Value:
    """Where a channel's consumed pools can afford only a few events."""
    if (capacity := moment.capacity(channel)) is None:
        return moment.frame.program.constant(False, MASK, wide=True)
    consumed = map(moment.frame.model.pool, channel.consumed)
    return capacity < SCARCE * (
        3 if any(pool.carrier and pool.floor == 0 for pool in consumed) else 1
    )


def _seldom(moment: Moment, birth: Channel) -> Value:
    """Where births are few beside the deaths, and do not live on the nutrient that these free, as
    after a crash of the producer."""
    frame, step = moment.frame, moment.frame.settings["step"]
    others = [c for c in frame.process.channels if c is not birth and c.steps.keys() & birth.steps]
    if not (others and birth.consumed):
        return frame.program.constant(False, MASK, wide=True)
    births, deaths = moment.evaluate(birth.rate), sum(moment.evaluate(c.rate) for c in others)
    capacities = (capacity for c in others if (capacity := moment.capacity(c.reverse)) is not None)
    spare = [capacity > deaths * step + 3 * SCARCE for capacity in capacities]
    return _all([births * 2.0 < deaths, births * step < _MOST_EXACT, *spare])


def _all(masks: Iterable[Value]) -> Value:
    return reduce(operator.and_, masks)
