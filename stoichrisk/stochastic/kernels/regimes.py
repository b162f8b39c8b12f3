"""How a leap treats each counted pool and each channel, lane by lane.

A pool of ``FEW`` or less has exact events, one of over ``MANY`` Gaussian noise, and any other
Poisson events, except for births that the spare nutrient allows only a few times more: each of
those changes the rate of the next, so they are exact too. The schemes ``langevin`` and ``flow``
take every pool to be of the Gaussian kind.
"""

import operator
from collections.abc import Iterable
from functools import reduce

from stoichrisk.compiler.lanes import MASK, Value
from stoichrisk.stochastic.kernels.frame import Frame

FEW, MANY = 4.0, 1000.0
SCARCE = 12.0  # events; three times as many if the payer has no floor, and its carrier can starve


class Regimes:
    """Masks from the starting counts: ``many`` and ``few`` by count, and the others by channel.

    A channel is not ``live`` once a population that it needs is gone for good. It then has no
    events to time, and draws Poisson(0).
    """

    def __init__(self, frame: Frame, start: dict[str, Value], time: Value, mask: Value) -> None:
        always = frame.program.constant(True, MASK, wide=True)
        whole, numerous = frame.layout.scheme == "leap", frame.layout.numerous
        self.many, self.few, present = {}, {}, {}
        for name, count in start.items():
            many = count > MANY if whole else always
            if numerous is not None:
                many = frame.usually(many) if name in numerous else frame.rarely(many)
            self.many[name], self.few[name] = many, ~many & (count <= FEW)
            present[name] = count > 0.0 if whole and name in frame.model.absorbing else always

        for name, pools in frame.layout.counts.items():
            self.many[name] = reduce(operator.or_, (self.many[pool] for pool in pools))
            self.few[name] = _all(self.few[pool] for pool in pools)

        self.live, self.exact, self.gaussian, self.poisson = [], [], [], []
        for channel in frame.process.channels:
            live = _all(present[name] for name in channel.steps)
            many = _all(self.many[name] for name in channel.steps)
            exact = ~_all(~self.few[name] for name in channel.steps)
            if whole and (room := frame.at(time).room(channel)) is not None:
                payers = map(frame.model.pool, channel.payers)
                bare = any(pool.carrier and pool.floor == 0 for pool in payers)
                exact |= ~many & (room < SCARCE * (3 if bare else 1))
            exact = frame.rarely(live & exact)
            self.live.append(live)
            self.exact.append(exact)
            self.gaussian.append(mask & many)
            self.poisson.append(mask & ~many & ~exact)

    @property
    def without_poisson_events(self) -> Value:
        return _all(~(drawn & live) for drawn, live in zip(self.poisson, self.live, strict=True))


def _all(masks: Iterable[Value]) -> Value:
    return reduce(operator.and_, masks)
