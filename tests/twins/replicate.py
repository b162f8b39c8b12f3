"""One replicate's state, random stream and rates."""

import math

import numpy as np

from stoichrisk.model.values import value_of
from stoichrisk.stochastic.streams import seed_words

WORD = 2**64 - 1


def rotated(word, places):
    return ((word << places) | (word >> (64 - places))) & WORD


class Xoshiro:
    def __init__(self, words):
        self.words = [int(word) for word in words]

    def bits(self):
        s = self.words
        result = (rotated((s[0] + s[3]) & WORD, 23) + s[0]) & WORD
        shifted = (s[1] << 17) & WORD
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotated(s[3], 45)
        return result

    def uniform(self):
        return ((self.bits() >> 12) + 0.5) / 2**52

    def exponential(self):
        return -math.log(self.uniform())

    def uniforms(self, count):
        words = [self.bits() for _ in range(0, count, 2)]
        halves = [half for word in words for half in (word, rotated(word, 32))]
        return [((half >> 12) + 0.5) / 2**52 for half in halves[:count]]

    def normal_pair(self):
        first, second = self.uniforms(2)
        radius, angle = math.sqrt(-2 * math.log(first)), (second - 0.5) * 2 * math.pi
        return [radius * math.cos(angle), radius * math.sin(angle)]


class Replicate:
    def __init__(self, microcosm, key, number):
        self.microcosm, self.model, self.process = microcosm, microcosm.model, microcosm.process
        self.channels = self.process.channels
        self.random = Xoshiro(seed_words(key, np.array([number]))[:, 0])
        self.amounts, self.time = dict(microcosm.start), 0.0
        numbers = self.process.argument_values(microcosm.parameters, microcosm.habitat)
        self.constants = dict(zip(map(str, self.process.arguments), numbers, strict=True))

    def densities(self):
        found = {n: amount * self.microcosm.habitat.unit(n) for n, amount in self.amounts.items()}
        known = {**self.constants, **found, "t": self.time}
        return found | {n: value_of(rest, known) for n, rest in self.model.remainders.items()}

    def values(self):
        present = {name: max(density, 1e-100) for name, density in self.densities().items()}
        return {**self.constants, **present, "t": self.time}

    def capacity(self, channel):
        """How many events the pools that pay for them can afford."""
        values, densities = self.values(), self.densities()
        capacities = [
            (densities[name] - value_of(self.model.pool(name).floor, values))
            / -value_of(channel.shifts[name], values)
            for name in channel.consumed
            if value_of(channel.shifts[name], values) < 0
        ]
        return min(capacities, default=math.inf)

    def rates(self):
        values = self.values()
        return [
            max(value_of(channel.rate, values), 0) if self.capacity(channel) >= 1 - 1e-9 else 0.0
            for channel in self.channels
        ]

    def flowing_rates(self, exact, step):
        """The rates, with a ramp in place of the sharp guard unless the channel is exact."""
        values, rates = self.values(), self.rates()
        for j, channel in enumerate(self.channels):
            if channel.consumed and not exact[j]:
                free = value_of(channel.rate, values)
                rates[j] = np.clip(
                    free / 2 + (self.capacity(channel) - 1) * max(free, 1 / step), 0, free
                )
        return np.array(rates)

    def effect(self, channel):
        changes = {**channel.steps, **channel.shifts}
        effect = np.array([value_of(changes.get(n, 0), self.constants) for n in self.amounts])
        for store, gains in channel.takes.items():
            carrier, moved = self.model.pool(store).carrier, {store: -1, **gains}
            share = -channel.steps[carrier] * self.amounts[store] / (self.amounts[carrier] or 1)
            effect += [share * value_of(moved.get(n, 0), self.constants) for n in self.amounts]
        return effect

    def happen(self, channel, events=1):
        for name, change in zip(self.amounts, self.effect(channel), strict=True):
            self.amounts[name] += events * change

    def fire(self, rates):
        """One event, of a channel chosen in proportion to its rate."""
        target = self.random.uniform() * sum(rates)
        index = int(np.searchsorted(np.cumsum(rates), target, side="right"))
        self.happen(self.channels[index])
        self.release()
        return index

    def release(self):
        for pool in self.model.pools:
            if pool.name in self.amounts and self.amounts.get(pool.carrier) == 0:
                if pool.release in self.amounts:
                    self.amounts[pool.release] += self.amounts[pool.name]
                self.amounts[pool.name] = 0.0

    def check(self):
        assert min(self.densities().values()) > -1e-12, self.densities()
