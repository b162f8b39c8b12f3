"""The second-order leap: half of the noise, the mean flow, the other half of the noise."""

import math

import numpy as np
from scipy.stats import poisson

from stoichrisk.model.values import value_of
from tests.twins.exact import follow

FEW, MANY, SCARCE = 4, 1000, 12


def leaping(replicate, days, plan):
    replicate.clock = replicate.random.exponential()
    for number in range(plan.steps(days)):
        end = min((number + 1) * plan.step, days)
        while replicate.time < end:
            Leap(replicate, plan).run(end)
            replicate.check()


class Leap:
    def __init__(self, replicate, plan):
        self.replicate, self.plan, self.channels = replicate, plan, replicate.channels
        self.langevin = plan.scheme == "langevin"
        self.start = {name: replicate.amounts[name] for name in replicate.process.counted}
        gone = {name for name in replicate.model.absorbing if self.start.get(name) == 0}
        scarce = [c for c in self.channels if self.scarce(c) and not self.langevin]
        pinching = [c for c in scarce if not self.seldom(c)]
        floors = [replicate.model.pool(name).floor for c in pinching for name in c.consumed]
        self.pinched = {name for c in pinching for name in c.steps}
        self.pinched |= {str(symbol) for floor in floors for symbol in floor.free_symbols}
        self.kinds = [
            "idle"
            if gone & set(c.steps) and not self.langevin
            else "exact"
            if c in scarce and self.seldom(c)
            else self.kind(c.steps)
            for c in self.channels
        ]
        self.events = np.zeros(len(self.channels))
        self.uniforms, self.variates = {}, {}
        self.draw()

    def kind(self, pools):
        modest = [name for name in pools if self.start[name] <= MANY]
        if not modest or self.langevin:
            return "gaussian"
        few = any(self.start[name] <= FEW or name in self.pinched for name in modest)
        return "exact" if few else "poisson"

    def scarce(self, channel):
        consumed = map(self.replicate.model.pool, channel.consumed)
        bare = any(pool.carrier and pool.floor == 0 for pool in consumed)
        return self.replicate.capacity(channel) < SCARCE * (3 if bare else 1)

    def seldom(self, birth):
        others = [c for c in self.channels if c is not birth and c.steps.keys() & birth.steps]
        rate, *rest = (value_of(c.rate, self.replicate.values()) for c in [birth, *others])
        freed = min(self.replicate.capacity(c.reverse) for c in others)
        spare = freed > sum(rest) * self.plan.step + 3 * SCARCE
        return spare and 2 * rate < sum(rest) and rate * self.plan.step < 100

    def steps(self, name):
        return np.array([channel.steps.get(name, 0) for channel in self.channels])

    def draw(self):
        """The random numbers of both halves: for each Poisson channel, and each Gaussian group."""
        random, indices = self.replicate.random, range(len(self.channels))
        pools = [set(channel.steps) for channel in self.channels]
        for j in indices:
            if self.kinds[j] in ("poisson", "idle") and j not in self.uniforms:
                group = [k for k in indices if pools[k] == pools[j]]
                numbers = random.uniforms(2 * len(group))
                self.uniforms |= {k: numbers[place :: len(group)] for place, k in enumerate(group)}
        effects = np.array([self.replicate.effect(channel) for channel in self.channels])
        for j in indices:
            alike = (effects == effects[j]).all(axis=1) | (effects == -effects[j]).all(axis=1)
            group = tuple(np.flatnonzero(alike))
            if self.kinds[j] == "gaussian" and group not in self.variates:
                self.variates[group] = random.normal_pair()

    def run(self, end):
        replicate = self.replicate
        rates, began = np.array(replicate.rates()), replicate.time
        until = self.shortened(rates, end)
        half = (until - began) / 2

        self.jump(rates * half, mend=False)
        capacities = [replicate.capacity(channel) for channel in self.channels]
        self.subtract_means(rates * half)
        self.diffuse(rates * half)
        lent = self.undo_overdraft(capacities)

        exact = [kind == "exact" for kind in self.kinds]
        integrals, fired = follow(replicate, until, exact, self.plan.step)
        final_rates = replicate.flowing_rates(exact, self.plan.step)
        rest = integrals - rates * half

        self.subtract_means(rest - lent)
        for name, count in self.start.items():
            if self.kind([name]) != "gaussian":
                replicate.amounts[name] = count + self.steps(name) @ (self.events + fired)
        self.thin(rest, rates * half, 2 * half)
        self.jump(np.maximum(rest, 0), mend=True)
        capacities = [replicate.capacity(channel) for channel in self.channels]
        self.diffuse(np.maximum(rest, final_rates * half / 2))
        self.cover_overdrafts()
        if "poisson" not in self.kinds:
            self.undo_overdraft(capacities)
        for name, count in self.start.items():
            if count > MANY >= replicate.amounts[name] and not self.langevin:
                rounded = math.floor(replicate.amounts[name] + replicate.random.uniform())
                replicate.amounts[name] = rounded
                self.cover_overdrafts()
        replicate.release()

    def shortened(self, rates, end):
        left, pieces = end - self.replicate.time, 1
        for name, count in self.start.items():
            steps, scale = self.steps(name), max(count, 8)
            turnover = max(np.maximum(steps, 0) @ rates, np.maximum(-steps, 0) @ rates)
            allowed = self.plan.leap * scale * max(scale / MANY, 1)
            pieces = max(pieces, math.ceil(turnover * left / allowed))
            gap = count - 0.5
            if count and not self.langevin:  # a twin's threshold is 0
                events = np.abs(steps) @ rates
                allowed = max(gap**2 * self.plan.leap * 1.2, events * self.plan.step * 0.13, 1)
                pieces = max(pieces, math.ceil(events * left / allowed))
        return end if pieces == 1 else self.replicate.time + left / pieces

    def jump(self, means, mend):
        leaping = [j for j in self.uniforms if self.kinds[j] != "exact"]
        drawn = {j: poisson.ppf(self.uniforms[j].pop(0), means[j]) for j in leaping}

        def turn(j):  # gains, then losses, then events that must be paid for or take a store
            channel = self.channels[j]
            return bool(channel.takes), bool(channel.consumed), min(channel.steps.values()) < 0, j

        for j in sorted(leaping, key=turn):
            channel = self.channels[j]
            if mend and channel.consumed:
                self.cover_overdrafts()
            self.events[j] += self.happen(channel, drawn[j])

    def happen(self, channel, events):
        """As many of these events as the pools can bear."""
        replicate = self.replicate
        limits = [replicate.amounts[n] / -step for n, step in channel.steps.items() if step < 0]
        events = min(events, max(np.floor(min([replicate.capacity(channel), *limits]) + 1e-9), 0))
        replicate.happen(channel, events)
        return events

    def thin(self, rest, means, span):
        replicate, flowing = self.replicate, [False] * len(self.channels)
        for j in np.flatnonzero((rest < 0) & (self.events > 0)):
            amounts = dict(replicate.amounts)
            own = replicate.flowing_rates(flowing, self.plan.step)[j]
            replicate.happen(self.channels[j], -1)
            own -= replicate.flowing_rates(flowing, self.plan.step)[j]
            replicate.amounts.update(amounts)
            share = np.clip((own * span - rest[j]) / means[j], 0, 1)
            undone = math.floor(replicate.random.uniform() + self.events[j] * share)
            self.events[j] -= self.happen(self.channels[j].reverse, undone)

    def subtract_means(self, means):
        amounts = self.replicate.amounts
        before = dict(amounts)
        parts = zip(self.channels, self.kinds, means, strict=True)
        for channel, kind, mean in sorted(parts, key=lambda part: not part[0].takes):
            if kind == "poisson":
                self.replicate.happen(channel, -mean)
        for pool in self.replicate.model.pools:
            if pool.carrier and pool.name in amounts:
                short = max(before[pool.name] / 2 - amounts[pool.name], 0)
                amounts[pool.name] += short
                if pool.release in amounts:
                    amounts[pool.release] -= short

    def diffuse(self, variances):
        variances = np.where(np.array(self.kinds) == "gaussian", variances, 0)
        for group, variates in self.variates.items():
            first, variate = self.channels[group[0]], variates.pop(0)
            variance = variances[list(group)].sum()
            net = sum(
                variances[j] * (1 if self.channels[j].steps == first.steps else -1) for j in group
            )
            skew = 0 if self.langevin else (variate**2 - 1) * net / (6 * variance + 1)
            self.replicate.happen(first, math.sqrt(variance) * variate + skew)

    def cover_overdrafts(self):
        replicate = self.replicate
        for balance in replicate.model.balances:
            names = [name for name in balance.content if not replicate.model.pool(name).living]
            content = {n: value_of(balance.content[n], replicate.constants) for n in names}
            held = {name: replicate.densities()[name] * content[name] for name in names}
            change = {name: max(-amount, 0) for name, amount in held.items()}
            change[max(held, key=held.get)] -= sum(change.values())
            for name in set(names) & set(replicate.amounts):
                replicate.amounts[name] += change[name] / content[name]

    def undo_overdraft(self, capacities):
        self.cover_overdrafts()
        undone = np.zeros(len(self.channels))
        for j, channel in enumerate(self.channels):
            if channel.consumed and self.kinds[j] not in ("exact", "idle"):
                undone[j] = max(min(capacities[j], 0.5) - self.replicate.capacity(channel), 0)
                self.replicate.happen(channel, -undone[j])
        return undone
