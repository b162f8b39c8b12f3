"""One second-order tau-leap: half of the noise, the mean flow, and the other half of the noise.

With ``a`` a channel's propensity at the start of a leap of length ``tau``:

1. Draw Poisson(``a tau / 2``) events, and move the state by their excess over that mean.
2. Follow the ODE for ``tau``, integrating the rate to ``A``.
3. Draw Poisson(``A - a tau / 2``) events, and again move by the excess, so counts are whole.

This is the trapezoidal leap of Hu, Li and Min (2011), with an adaptive ODE solver in place of its
fixed stages. The mean path is therefore right at any step, and stiff nutrients stay stable.

Very small and very large pools have other noise: see ``partition``. The scheme ``flow`` has none.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import reduce

from stoichrisk.compiler.elementary import ceil, floor, sqrt
from stoichrisk.compiler.lanes import Value, Variable, maximum, minimum, where
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.kernels import feasible, minima
from stoichrisk.stochastic.kernels.frame import Frame
from stoichrisk.stochastic.kernels.integrator import Integrator
from stoichrisk.stochastic.kernels.partition import MANY, Partition
from stoichrisk.stochastic.kernels.variates import Half, draw_halves

UNBOUNDED = 1e40  # individuals: growth without bound stops here, short of an overflow
_NEAR = 1.2  # times ``Plan.leap``: the most variance, over the squared distance to the threshold
_SHORTEST = 0.13  # of the step: nearness to the threshold shortens a leap no further
LEAST_SCALE = 8.0  # individuals: smaller pools do not shorten the leap further


class Leap:
    def __init__(self, frame: Frame, time: Variable, mask: Value) -> None:
        self.frame, self.time, self.mask = frame, time, mask
        self.program, self.channels = frame.program, frame.process.channels
        self.whole = frame.layout.tau_leaping
        self.start = {name: frame.amounts[name].now for name in frame.process.counted}
        self.partition = Partition(frame, self.start, time, mask)
        self.lowest = {name: frame.rows["lowest", name].now for name in frame.layout.counts}
        self.events = [self.program.variable(0.0, wide=True) for _ in self.channels]

    def run(self, until: Value) -> None:
        frame, began = self.frame, self.time.now
        first, second = draw_halves(frame, self.partition)
        rates = frame.at(began).rates()
        if self.whole:
            frame.check(rates, self.mask)
        live = zip(rates, self.partition.live, strict=True)
        rates = [where(mask, maximum(rate, 0.0), 0.0) for rate, mask in live]
        until = self._shortened(rates, until)
        half = (until - began) * 0.5
        means = [rate * half for rate in rates]

        self._jump(first, means, mend=False)
        capacities = self._capacities()
        self._subtract_means(means)
        self._diffuse(first, means)
        lent = self._undo_overdraft(capacities, self.mask)

        smooth = {name: self.partition.many.get(name, self.mask) for name in frame.layout.minima}
        flow = Integrator(frame, self.partition.exact, smooth, self.partition.live)
        substep = frame.rows["run", "substep"].now
        flow.run(self.time, until, self.mask)
        self._lengthen_substep(substep, until - began)

        rest = [integral - mean for integral, mean in zip(flow.integrals, means, strict=True)]
        self._subtract_means([mean - loan for mean, loan in zip(rest, lent, strict=True)])
        self._recount(self._all_events(flow))
        self._thin(rest, means, until - began)
        self._jump(second, [maximum(mean, 0.0) for mean in rest], mend=True)
        capacities = self._capacities()
        # While a rate collapses, the first half has overspent, but the last events still count.
        ends = [rate * (half * 0.5) for rate in flow.rates]
        self._diffuse(second, [maximum(*pair) for pair in zip(rest, ends, strict=True)])
        self._undo_overdraft(capacities, self.mask & self.partition.without_poisson_events)
        self._finish(flow, (began, until))
        gaussian = self.partition.gaussian
        frame.tally_losses(
            lambda j: where(gaussian[j], flow.integrals[j], self.events[j] + flow.fired[j]),
            self.mask,
        )

    def _gains_and_losses(self, pool: str, events: Sequence[Value]) -> Iterator[Value]:
        """The individuals that these events add to a pool, and then those that they take."""
        for sign in (1, -1):
            steps = [step * sign for step in self.frame.steps(pool)]
            terms = [n * float(step) for n, step in zip(events, steps, strict=True) if step > 0]
            yield sum(terms[1:], terms[0]) if terms else self.program.constant(0.0, wide=True)

    def _shortened(self, rates: list[Value], until: Value) -> Value:
        """End the leap early if it would turn over too large a share of a modest population, or
        if its noise could well take a count to its threshold."""
        frame = self.frame
        left, end = until - self.time, self.program.variable(until, wide=True)
        loads = []
        for name, count in self.start.items():
            turnover = maximum(*self._gains_and_losses(name, rates))
            scale = maximum(count, LEAST_SCALE)
            allowed = scale * maximum(scale * (1 / MANY), 1.0) * self.frame.settings["leap"]
            loads.append((turnover * left, allowed))
        for name in frame.layout.counts if self.whole else ():
            events = operator.add(*self._gains_and_losses(name, rates))
            gap = frame.total(name, self.start) - frame.rows["threshold", name]
            near = gap * gap * (frame.settings["leap"] * _NEAR)
            allowed = maximum(near, events * (frame.settings["step"] * _SHORTEST), 1.0)
            loads.append((where(frame.rows["lost", name] < math.inf, 0.0, events * left), allowed))
        long = reduce(operator.or_, (load > allowed for load, allowed in loads))
        long = self.frame.rarely(self.mask & long)
        with self.program.when(long, seldom=True):
            pieces = ceil(maximum(*(load / allowed for load, allowed in loads)))
            end.set(self.time + left / pieces, long & (pieces > 1.0))
        return end.now

    def _lengthen_substep(self, before: Value, span: Value) -> None:
        """One rough leap after a smooth one does not split the next: the kink has mostly passed.

        A substep of twice the span marks a smooth leap, and anything over the span tries it whole.
        """
        substep = self.frame.rows["run", "substep"]
        rough = self.frame.rarely(~substep.equals(before))
        substep.set(maximum(substep, span * 2.0), self.mask & ~rough & (before > span))
        mild = rough & (substep > span * 0.5) & (substep < span)
        substep.set(span * 1.5, mild & (before >= span * 2.0))

    def _jump(self, half: Half, means: list[Value], *, mend: bool) -> None:
        """Apply Poisson events: gains, losses, those to be paid for, those that take a store."""
        if not self.whole:
            return
        frame, channels, poisson = self.frame, self.channels, self.partition.poisson
        drawn = [self.program.variable(0.0, wide=True) for _ in channels]
        for group, mask, uniforms in half.uniforms:
            with self.program.when(mask):
                counts = samplers.poissons(
                    uniforms, [where(poisson[j], means[j], 0.0) for j in group]
                )
                for j, count in zip(group, counts, strict=True):
                    drawn[j].set(count)
        turns = [(bool(c.takes), bool(c.consumed), min(c.steps.values()) < 0) for c in channels]
        for j in sorted(range(len(channels)), key=turns.__getitem__):
            with self.program.when(self.partition.poisson[j]):
                if mend and channels[j].consumed:
                    feasible.cover_overdrafts(frame, self.time, self.partition.poisson[j])
                events = feasible.affordable(frame, channels[j], drawn[j], self.time)
                frame.happen(channels[j], events)
                self.events[j].set(self.events[j] + events)

    def _thin(self, rest: list[Value], means: list[Value], span: Value) -> None:
        """Undo a share of the first half's events where a rate fell so fast that their mean was
        more than that of the whole leap.

        An event is judged by the rate without itself, as the Mecke equation for Poisson counts
        demands. Otherwise deaths that come together, which cause losses, would undo each other.
        """
        frame = self.frame
        for j, channel in enumerate(self.channels if self.whole else ()):
            over = self.partition.poisson[j] & (rest[j] < 0.0) & (self.events[j] > 0.0)
            over = frame.rarely(over)
            with self.program.when(over, seldom=True):
                effects = frame.effects(channel, frame.amounts)
                without = {n: amount - effects.get(n, 0.0) for n, amount in frame.amounts.items()}
                own = frame.at(self.time).rate(channel) - frame.at(self.time, without).rate(channel)
                share = (own * span - rest[j]) / means[j]
                share = where(share > 0.0, minimum(share, 1.0), 0.0)
                undone = floor(frame.stream.uniform(over) + self.events[j] * share)
                undone = feasible.affordable(
                    frame, channel.reverse, where(over, undone, 0.0), self.time
                )
                frame.happen(channel, -undone)
                self.events[j].set(self.events[j] - undone)

    def _subtract_means(self, means: list[Value]) -> None:
        """Take back the mean effect of the Poisson channels, which the flow supplies.

        Those that take a store come first, so that they meet the quota at which they jump.
        """
        if self.whole:
            with feasible.sparing_stores(self.frame):
                parts = zip(self.channels, self.partition.poisson, means, strict=True)
                for channel, mask, mean in sorted(parts, key=lambda part: not part[0].takes):
                    self.frame.happen(channel, where(mask, -mean, 0.0))

    def _all_events(self, flow: Integrator) -> list[Value]:
        """For each channel, those drawn so far and those fired on the way."""
        return [drawn + fired for drawn, fired in zip(self.events, flow.fired, strict=True)]

    def _recount(self, events: list[Value]) -> None:
        """Set the pools that are counted one by one from their events, free of rounding."""
        for name, start in self.start.items() if self.whole else ():
            gains, losses = self._gains_and_losses(name, events)
            count, modest = start + gains - losses, self.mask & ~self.partition.many[name]
            with feasible.conserving(self.frame):
                self.frame.amounts[name].set(maximum(count, 0.0), modest)

    def _diffuse(self, half: Half, variances: list[Value]) -> None:
        """Move by the noise of channels with one effect or its opposite.

        A leap adds the skewness of the events, by the first term of Cornish and Fisher (1938).
        """
        variances = [
            where(g, v, 0.0) for g, v in zip(self.partition.gaussian, variances, strict=True)
        ]
        for (first, *others), mask, (variate,) in half.variates:
            with self.program.when(mask):
                channel = self.channels[first]
                variance = sum((variances[j] for j in others), variances[first])
                events = sqrt(variance) * variate
                if self.whole:
                    signs = {
                        j: 1.0 if self.channels[j].steps == channel.steps else -1.0 for j in others
                    }
                    net = sum((variances[j] * sign for j, sign in signs.items()), variances[first])
                    events += (variate * variate - 1.0) * net / (variance * 6.0 + 1.0)
                self.frame.happen(channel, where(mask, events, 0.0))

    def _capacities(self) -> list[Value | None]:
        moment = self.frame.at(self.time)
        return [moment.capacity(channel) for channel in self.channels]

    def _undo_overdraft(self, before: list[Value | None], mask: Value) -> list[Value]:
        """Undo fractions of events where a move has pushed their consumed pool under its floor."""
        frame, undone = self.frame, []
        feasible.cover_overdrafts(frame, self.time, self.mask)
        for j, (channel, capacity) in enumerate(zip(self.channels, before, strict=True)):
            after = frame.at(self.time).capacity(channel)
            if capacity is None or after is None:
                undone.append(self.program.constant(0.0, wide=True))
                continue
            flowing = self.partition.live[j] & ~self.partition.exact[j]
            short = frame.rarely(mask & flowing & (after < 0.5))
            undone.append(where(short, maximum(minimum(capacity, 0.5) - after, 0.0), 0.0))
            frame.happen(channel, -undone[-1])
        with feasible.conserving(frame):
            for name in self.start:
                frame.amounts[name].set(maximum(frame.amounts[name], 0.0))
        for amount in frame.amounts.values():
            amount.set(maximum(amount, 0.0))
        return undone

    def _finish(self, flow: Integrator, span: tuple[Value, Value]) -> None:
        """Find the minima, and return a pool that is no longer large to whole numbers."""
        frame, partition = self.frame, self.partition
        events = self._all_events(flow)
        for name in frame.layout.counts:
            lowest = minima.Minimum(frame, name, frame.total(name, self.start), span)
            if self.whole:
                ups, downs = self._gains_and_losses(name, events)
                leaping = self.mask & ~partition.many[name] & ~partition.few[name]
                lowest.of_walk(ups, downs, leaping)
            if frame.layout.demographic_noise:
                lowest.of_bridge(flow.integrals, self.mask & partition.many[name])
        for name in self.start if self.whole else ():
            count = frame.amounts[name]
            shrunk = frame.rarely(self.mask & partition.many[name] & (count <= MANY))
            with self.program.when(shrunk, seldom=True):
                with feasible.conserving(frame):
                    count.set(floor(count + frame.stream.uniform(shrunk)), shrunk)
                frame.reach(name, count, span[1], shrunk)
                feasible.cover_overdrafts(frame, self.time, shrunk)
        for name, pools in frame.layout.counts.items():
            if not self.whole and frame.model.stays_empty(pools):
                # A pool that was lost in an earlier leap may have been restocked since.
                low = where(self.lowest[name] < 0.5, frame.total(name), frame.rows["lowest", name])
                gone = self.mask & (low < 0.5)
                with feasible.conserving(frame):
                    for pool in pools:
                        frame.amounts[pool].set(0.0, gone)
                frame.note_minima(span[1], gone)
        feasible.exhaust(frame, span[1], self.mask)
        frame.release(self.mask)
        for name in () if frame.model.balances else self.start:
            frame.amounts[name].set(minimum(frame.amounts[name], UNBOUNDED))
