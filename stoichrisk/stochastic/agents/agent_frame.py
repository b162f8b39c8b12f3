"""The kernel's view of one replicate: its shared pools, and the table of its clones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache

import sympy as sp

from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import INTEGER, Operand, Value, maximum, where
from stoichrisk.compiler.program import Array, Program
from stoichrisk.model.symbolic import TIME
from stoichrisk.stochastic.agents.design import Design
from stoichrisk.stochastic.agents.parts import Total, factor_symbol
from stoichrisk.stochastic.kernels.frame import Frame, Moment, kind_of
from stoichrisk.stochastic.kernels.layout import SETTINGS, Layout, Row, Scheme
from stoichrisk.stochastic.process import Channel, unit_symbol

# A clone's row of the table, which ends with its multiple of each trait. BODIES is its carbon in
# adults of the habitat's mass, and SCALE the factor by which each member has grown. SHARE is its
# part of the pool's carbon, and LEAD how much faster than the pool it grows.
POOL, HEADS, EXPOSURE, BODIES, SCALE, SHARE, LEAD, FACTORS = range(8)
NONE = -1.0


def layout_of(design: Design, stiff: bool) -> Layout:
    scheme: Scheme = "leap" if design.process.counted else "exact"
    return Layout(design.process, scheme, stiff, summed=design.summed)


@lru_cache(maxsize=64)
def rows_of(design: Design) -> dict[Row, int]:
    """Where each number of a replicate is kept.

    ``event`` and ``clone`` say who is called and for what. ``spare`` is a density above its floor.
    ``heads`` is the number of agents in the pools that are summed.
    """
    names = [pool.name for pool in design.model.pools]
    groups: dict[str, list] = {
        "setting": [*SETTINGS, "until", "clones"],
        "run": ["time", "event", "clone", "heads"],
        "variance": list(range(len(design.process.channels))),
        "density": names,
        "spare": names,
    }
    further = [(group, item) for group, items in groups.items() for item in items]
    return {row: index for index, row in enumerate([*layout_of(design, False).rows, *further])}


class CloneRow:
    """One row of the table, inside a loop over them all."""

    def __init__(
        self, frame: AgentFrame, index: Value, known: Mapping[sp.Basic, Value] | None
    ) -> None:
        self.frame, self.index, traits = frame, index, frame.design.traits
        self._first = index * (FACTORS + len(traits))
        own = {factor_symbol(name): self[FACTORS + place] for place, name in enumerate(traits)}
        self.evaluate = Evaluator(frame.program, {**(known or frame.arguments()), **own})

    def __getitem__(self, column: int) -> Value:
        return self.frame.table[self._first + column]

    def __setitem__(self, column: int, value: Operand) -> None:
        self.frame.table[self._first + column] = value

    def within(self, pool: str, value: Value) -> Value:
        """The value if the clone is of this pool and has members, and otherwise 0."""
        place = float(self.frame.design.grazers.index(pool))
        return where(self[POOL].equals(place) & (self[HEADS] > 0.0), value, 0.0)

    def pick(self, values: Mapping[str, Value]) -> Value:
        """The value that goes with the clone's pool."""
        first, *others = (self.within(pool, value) for pool, value in values.items())
        return sum(others, first)

    def part(self, total: Total) -> Value:
        if total.weight == "share":
            elapsed = self.evaluate(TIME) - self.frame.began
            weight = self[SHARE] * maximum(self[LEAD] * elapsed + 1.0, 0.0)
        else:
            weight = self[HEADS if total.weight == "heads" else EXPOSURE]
        return self.within(total.pool, weight * self.evaluate(total.term))


class AgentFrame(Frame):
    """A frame that stops running when an individual is called, and whose rates see the clones."""

    def __init__(
        self, program: Program, design: Design, stiff: bool, state: Array, table: Array
    ) -> None:
        places = rows_of(design)
        settings = {str(n): state[i] for (group, n), i in places.items() if group == "setting"}
        rows = {}
        for row, index in places.items():
            rows[row] = program.variable(state.lanes(index, kind_of(row)))
        super().__init__(program, layout_of(design, stiff), rows, settings)
        self.design, self.table, self._state = design, table, state
        self.time, self.event = rows["run", "time"], rows["run", "event"]
        self.began = program.variable(self.time.now)

    def store(self) -> None:
        for row, index in rows_of(self.design).items():
            self._state[index] = self.rows[row]

    @property
    def running(self) -> Value:
        return super().running & self.event.equals(NONE)

    def happen(self, channel: Channel, events: Value) -> None:
        super().happen(channel, events)
        for number, call in enumerate(self.design.process.calls):
            if call is channel:
                self.event.set(float(number), events > 0.0)

    def total(self, name: str, amounts: Mapping[str, Value] | None = None) -> Value:
        pools = self.layout.minima[name]
        if len(pools) == 1:
            return super().total(name, amounts)
        shared = (pool for pool in pools if pool in self.process.counted)
        return sum((self.total(pool, amounts) for pool in shared), self.rows["run", "heads"].now)

    def known(self, moment: Moment) -> dict[sp.Basic, Value]:
        """The value of every symbol that is the same for all the clones."""
        pools = [sp.Symbol(pool.name) for pool in self.model.pools]
        return {s: moment.evaluate(s) for s in (TIME, *self.process.arguments, *pools)}

    @contextmanager
    def clones(self, known: Mapping[sp.Basic, Value] | None = None) -> Iterator[CloneRow]:
        with self.program.repeat(self.settings["clones"].to(INTEGER)) as index:
            yield CloneRow(self, index, known)

    def at(self, time: Value, amounts: Mapping[str, Value] | None = None) -> Moment:
        moment = super().at(time, amounts)
        known = self.known(moment)
        sums = {symbol: self.program.variable(0.0, wide=True) for symbol in self.design.totals}
        with self.clones(known) as clone:
            for symbol, total in self.design.totals.items():
                sums[symbol].set(sums[symbol] + clone.part(total))
        moment.evaluate = Evaluator(self.program, known | sums, self.process.arguments)
        return moment

    def tally(self) -> None:
        """Set the pools that are made of individuals from the table."""
        design = self.design
        shares = {name: (name, sp.S.One) for name in design.grazers} | design.contents
        for name in shares:
            self.amounts[name].set(0.0)
        with self.clones() as clone:
            for name, (pool, share) in shares.items():
                each = clone.evaluate(design.individual({name: share})[name] * unit_symbol(pool))
                self.amounts[name].set(
                    self.amounts[name] + clone.within(pool, each * clone[BODIES])
                )
