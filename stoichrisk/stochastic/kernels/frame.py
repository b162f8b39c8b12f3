"""One block of replicates inside a kernel: its variables, its rates and its bookkeeping."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import sympy as sp

from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import (
    INTEGER,
    REAL,
    Operand,
    Value,
    Variable,
    maximum,
    minimum,
    where,
)
from stoichrisk.compiler.program import Array, Program
from stoichrisk.model.symbolic import TIME
from stoichrisk.stochastic.kernels.layout import SETTINGS, Layout, Row, Status
from stoichrisk.stochastic.process import Channel, unit_symbol
from stoichrisk.stochastic.streams import WORDS, Stream

TINY = 1e-100  # rates see this in place of an empty pool, which settles every 0/0 by its limit
NEVER = 1e-50  # a rate under this is a trace of TINY, and means zero
SLACK = 1e-7  # individuals: rounding may not decide whether a pool can pay for an event
INSTANT = 1e15  # a singular rate over this is a trace of TINY too, and means infinity
_SINGLE_TRACES = 1e-17, 1e-12, 1e-4  # the same three in single precision


class Frame:
    given: Array  # the settings, followed by the table of breaks

    def __init__(
        self,
        program: Program,
        layout: Layout,
        rows: Mapping[Row, Variable],
        settings: Mapping[str, Value],
    ) -> None:
        self.program, self.layout, self.rows, self.settings = program, layout, rows, settings
        self.process, self.model = layout.process, layout.process.model
        self.amounts = {pool: rows["amount", pool] for pool in self.process.pools}
        self.tiny, self.never, self.slack = (
            _SINGLE_TRACES if layout.single else (TINY, NEVER, SLACK)
        )
        self.origin: Operand = 0.0  # the day from which times are counted
        self.stream = Stream([rows["word", index] for index in range(WORDS)])

    @property
    def running(self) -> Value:
        return self.rows["run", "status"].equals(float(Status.RUNNING))

    def rarely(self, mask: Value) -> Value:
        """Marks a mask whose lanes fall outside the usual case of a leap. See ``compaction``."""
        return mask

    def usually(self, mask: Value) -> Value:
        return ~self.rarely(~mask)

    def drew(self) -> None:
        """Marks the last draw in the usual case of a leap."""

    def stop(self, status: Status, mask: Value) -> None:
        self.rows["run", "status"].set(float(status), mask & self.running)

    def spend(self, mask: Value) -> None:
        """Count one unit of work against the replicate's budget."""
        work = self.rows["run", "work"]
        work.set(work + 1.0, mask)
        self.stop(Status.UNFINISHED, work > self.settings["budget"])

    def enter_step(self, index: Value) -> tuple[Value, Value]:
        """When the step with this number, counted from the call's first, begins and ends."""
        number, step = self.settings["first step"] + index.to(REAL), self.settings["step"]
        began, ended = number * step, minimum((number + 1.0) * step, self.settings["days"])
        if not self.layout.single:
            return began, ended
        self.origin = began  # seven digits are too few for a short substep late in a run
        return self.program.constant(0.0), ended - began

    def breaks(self, place: Value) -> Value:
        """Each lane's entry in the table of breaks."""
        return self.given[place.to(INTEGER) + len(SETTINGS)]

    def at(self, time: Value, amounts: Mapping[str, Value] | None = None) -> Moment:
        return Moment(self, time, self.amounts if amounts is None else amounts)

    def constant(self, expression: sp.Expr | float) -> Value:
        """An expression in the arguments alone."""
        return Evaluator(self.program, self.arguments(), self.process.arguments)(sp.S(expression))

    def arguments(self) -> dict[sp.Basic, Value]:
        return {symbol: self.rows["argument", symbol.name] for symbol in self.process.arguments}

    def worth(self, free: str, amounts: Mapping[str, Value]) -> Value | float:
        """What these amounts of the other pools of a balance are worth in its free pool."""
        shares = self.process.free_pools[free].items()
        return sum(amounts[name] * self.constant(share) for name, share in shares)

    def effects(
        self, channel: Channel, amounts: Mapping[str, Value], events: Value | None = None
    ) -> dict[str, Operand]:
        """What one event adds to each simulated pool at these amounts.

        So many ``events`` at once take at most the whole of a stored nutrient.
        """
        shifts = {n: self.constant(s) for n, s in channel.shifts.items() if n in self.amounts}
        found: dict[str, Operand] = {**{n: float(s) for n, s in channel.steps.items()}, **shifts}
        for store, gains in channel.takes.items():
            carrier = str(self.model.pool(store).carrier)
            lost, heads = -float(channel.steps[carrier]), maximum(amounts[carrier], self.tiny)
            heads = heads if events is None else maximum(heads, abs(events * lost))
            share = amounts[store] * lost / heads
            for name, gain in {store: -1, **gains}.items():
                if name in self.amounts:
                    found[name] = share * self.constant(gain) + found.get(name, 0.0)
        return found

    def happen(self, channel: Channel, events: Value) -> None:
        for name, effect in self.effects(channel, self.amounts, events).items():
            self.amounts[name].set(self.amounts[name] + events * effect)

    def choose(self, rates: list[Value], total: Value, mask: Value) -> list[Value]:
        """For each channel, the lanes of ``mask`` in which the next event is one of its own."""
        left = self.stream.uniform(mask) * total
        open_, chosen = mask, []
        for rate in rates:
            left = left - rate
            chosen.append(open_ & (left < 0.0))
            open_ = open_ & ~chosen[-1]
        return chosen

    def reach(self, pool: str, low: Value, time: Value, mask: Value) -> None:
        """Note that a living pool was as low as this at that time."""
        lowest = self.rows["lowest", pool]
        lowest.set(low, mask & (low < lowest))
        if pool in self.layout.counts:
            self.lose(pool, time, mask & (low < self.rows["threshold", pool]))

    def total(self, name: str, amounts: Mapping[str, Value] | None = None) -> Value:
        """The amount of a living pool, or of a sum of them."""
        first, *others = ((amounts or self.amounts)[pool].now for pool in self.layout.minima[name])
        return sum(others, first)

    def steps(self, name: str) -> list[int]:
        """What one event of each channel adds to a head count."""
        pools = self.layout.counts[name]
        return [sum(c.steps.get(pool, 0) for pool in pools) for c in self.process.channels]

    def tally_losses(self, events: Callable[[int], Value], mask: Value) -> None:
        """Add the individuals that were lost by so many ``events`` of each channel."""
        for name in self.layout.tallied:
            steps = enumerate(self.steps(name))
            taken = sum(events(j) * float(-step) for j, step in steps if step < 0)
            self.rows["losses", name].set(self.rows["losses", name] + taken, mask)

    def is_singular(self, channel: Channel) -> bool:
        """Whether an infinite rate of this channel is left to ``feasible.exhaust``."""
        singular = (self.process.channels[index] for index in self.process.singular)
        return self.layout.scheme not in ("gillespie", "rates") and channel in singular

    def note_minima(self, time: Value, mask: Value) -> None:
        for name in self.layout.minima:
            self.reach(name, self.total(name), time, mask)

    def lose(self, pool: str, time: Value, mask: Value) -> None:
        lost = self.rows["lost", pool]
        time = time + self.origin if self.layout.single else time
        lost.set(time, mask & (time < lost))

    def release(self, mask: Value) -> None:
        """Free the nutrient of any population that is gone."""
        for pool in self.model.pools:
            if pool.carrier in self.process.counted and pool.name in self.amounts:
                held, gone = self.amounts[pool.name], mask & (self.amounts[pool.carrier] <= 0.0)
                if pool.release in self.amounts:
                    self.amounts[pool.release].set(self.amounts[pool.release] + held, gone)
                held.set(0.0, gone)

    def guarded(self, rate: Value, capacity: Value, sharp: Value | None) -> Value:
        cut = where(capacity < 1.0 - self.slack, 0.0, rate)
        if sharp is None:
            return cut
        slope = maximum(rate, 1.0 / self.settings["step"])
        return where(sharp, cut, minimum(rate, rate * 0.5 + (capacity - 1.0) * slope))

    def check(self, rates: list[Value], mask: Value) -> None:
        """Fail the replicates in which a rate is negative, infinite or not a number."""
        total, least = sum(rates[1:], rates[0]), minimum(*rates)
        self.stop(Status.FAILED, mask & ~((least > total * -1e-14 - 1e-9) & (total < math.inf)))


class Moment:
    """The densities and rates at one time and one set of amounts."""

    def __init__(self, frame: Frame, time: Value, amounts: Mapping[str, Value]) -> None:
        self.frame = frame
        self.amounts = {name: amount.now for name, amount in amounts.items()}
        process = frame.process
        known = {**frame.arguments(), TIME: time}
        self.densities = {
            name: amount * known[unit_symbol(name)] if name in process.counted else amount
            for name, amount in self.amounts.items()
        }
        exact = {sp.Symbol(name): density for name, density in self.densities.items()}
        self.raw = Evaluator(frame.program, known | exact, process.arguments)
        self.densities |= {name: self.raw(rest) for name, rest in frame.model.remainders.items()}
        floored = {sp.Symbol(n): maximum(d, frame.tiny) for n, d in self.densities.items()}
        self.evaluate = Evaluator(frame.program, known | floored, process.arguments)

    def capacity(self, channel: Channel) -> Value | None:
        """How many events of a channel the pools that it consumes can afford, if it has any."""
        if not self.frame.layout.demographic_noise:
            return None
        capacities = []
        for name in channel.consumed:
            floor = self.frame.model.pool(name).floor
            spare = self.densities[name] - self.evaluate(floor)
            capacity = spare * self.evaluate(-1 / channel.shifts[name])
            if (costs := channel.costs(name)) != sp.true:
                capacity = where(self.evaluate(costs).widened(), capacity, math.inf)
            # A floor of 0 may not even be touched.
            capacities.append(capacity - 2 * self.frame.slack if floor == 0 else capacity)
        return minimum(*capacities) if capacities else None

    def rate(self, channel: Channel, sharp: Value | None = None) -> Value:
        """The rate, or zero if one event cannot be paid for.

        Outside the lanes of ``sharp`` it gets there over a ramp instead, one step's events wide
        and at most one event, or a mean flow could chatter on the edge without end.
        """
        rate = self.evaluate(channel.rate).widened()
        if (capacity := self.capacity(channel)) is not None:
            rate = self.frame.guarded(rate, capacity, sharp)
        if self.frame.is_singular(channel):
            rate = where(rate < INSTANT, rate, 0.0)
        for name, step in channel.steps.items():
            if self.frame.layout.single and name in self.frame.model.absorbing:
                rate = where(self.amounts[name] > 0.0, rate, 0.0)  # the floor is not tiny enough
            lasting = name in self.frame.model.signed and channel.rate.subs(sp.Symbol(name), 0) != 0
            if step < -1 or (step < 0 and lasting):  # it cannot take those who are not there
                rate = where(self.amounts[name] < -step - 0.5, 0.0, rate)
        return rate

    def rates(self) -> list[Value]:
        return [self.rate(channel) for channel in self.frame.process.channels]


def settings_in(given: Array) -> dict[str, Value]:
    return {name: given[index] for index, name in enumerate(SETTINGS)}


def step_count(settings: Mapping[str, Value]) -> Value:
    return (settings["last step"] - settings["first step"]).to(INTEGER)


def kind_of(row: Row) -> str:
    return INTEGER if row[0] == "word" else REAL


@contextmanager
def blocks(program: Program, layout: Layout) -> Iterator[Frame]:
    """Record ``advance(state, settings)``, which runs the block on each set of lanes in turn."""
    with program.function("advance", 2) as (state, given):
        settings = settings_in(given)
        replicates = settings["replicates"].to(INTEGER)
        with program.repeat((settings["replicates"] / program.width).to(INTEGER)) as block:
            places, rows = {}, {}
            for row, index in layout.rows.items():
                places[row] = replicates * index + block * program.width
                rows[row] = program.variable(state.lanes(places[row], kind_of(row)))
            frame = Frame(program, layout, rows, settings)
            frame.given = given
            yield frame
            for row, variable in rows.items():
                state[places[row]] = variable
