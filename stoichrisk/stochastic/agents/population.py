"""Births and deaths, each with its effect on the water, so that no element is made or lost."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

from stoichrisk.errors import InputError
from stoichrisk.stochastic.agents.accounts import Changes
from stoichrisk.stochastic.agents.biology import MOST_AGENTS
from stoichrisk.stochastic.agents.clones import Agent, Genotype, Member
from stoichrisk.stochastic.agents.parts import Event
from stoichrisk.stochastic.agents.shared_pools import SharedPools, Shifts, Stopped
from stoichrisk.stochastic.kernels.layout import Status

CATASTROPHE, HARVEST, KILLED, STARVATION = "catastrophe", "harvest", "killed", "starvation"


class Arrival(NamedTuple):
    """An individual that is paid for, and about to be made. ``body`` is in adults."""

    pool: str
    genotype: Genotype
    body: float
    parent: Agent | None


class Population:
    """Head counts by pool: ``heads`` now, the ``lowest`` so far, and the day each was ``lost``."""

    def __init__(self, model: Any, shared: SharedPools, thresholds: dict[str, float]) -> None:
        self.model, self.shared, self.design, self.clones = (
            model,
            shared,
            shared.design,
            shared.clones,
        )
        self.heads = dict.fromkeys(self.design.grazers, 0)
        self.lowest = dict.fromkeys(self.heads, math.inf)
        self.lost = dict.fromkeys(self.heads, math.inf)
        self.deaths: Counter[str] = Counter()
        self._thresholds = {pool: thresholds.get(pool, 0) for pool in self.heads}
        self._carriers = {pool.carrier for pool in self.design.model.pools}
        self._arrival: Arrival | None = None
        self._called: tuple[Member, Event] | None = None

    def found(self, kind: type[Agent], heads: dict[str, int]) -> None:
        self.introduce(kind, heads)
        for pool in heads:
            self.lowest[pool] = self.lost[pool] = math.inf
            self._note(pool)

    def introduce(self, kind: type[Agent], heads: dict[str, int]) -> None:
        """Make founders, whose bodies are accounted for already.

        Those still to come hold their places meanwhile, so that no pool seems richer than it is.
        """
        plain, waiting = self.clones.plain, []
        for pool, number in heads.items():
            for _ in range(number):
                waiting.append(Member())
                self.clones.join(waiting[-1], pool, plain, 1.0)
        for member in waiting:
            pool = member.clone.pool
            genotype = self._inherited(pool, plain, 1.0, True)
            self.clones.leave(member)
            self._make(kind, Arrival(pool, genotype, 1.0, None))

    def happen(self, kind: type[Agent], event: Event, clone: int) -> None:
        """Pass an event of the model to the individual that it falls to."""
        if clone < 0:
            self._build(kind, event.pool, event.changes, None)
            return
        members, rng = self.clones.listed[clone], self.model.rng
        member = members.victim(rng) if event.kind == "death" else members.anyone(rng)
        if member is None:
            return
        self._called = member, event
        if event.kind == "birth":
            member.agent.reproduce()
        elif event.kind == "death":
            member.agent.die(event.name)
        else:
            self._move(member, event)
        self._called = None

    def admit(self, member: Member) -> Agent | None:
        """Enter a new agent and return its parent. One that a user makes is paid for as a birth."""
        arrival, self._arrival = self._arrival, None
        if arrival is None:
            pool, plain = self.design.grazers[0], self.clones.plain
            shifts = self.shared.shifts(self.design.gain[pool], pool, plain)
            if not self.shared.affords(shifts):
                raise InputError(f"the shared pools have too little to spare for one more {pool}.")
            self.shared.apply(shifts)
            arrival = Arrival(pool, plain, 1.0, None)
        if self.heads[arrival.pool] >= MOST_AGENTS:
            raise Stopped(Status.UNFINISHED, self.shared.day, f"it has {MOST_AGENTS:,} agents")
        self.clones.join(member, arrival.pool, arrival.genotype, arrival.body)
        self.heads[arrival.pool] += 1
        return arrival.parent

    def bear(self, parent: Member) -> Agent | None:
        """A birth of fixed mass, paid for by the shared pools if they can."""
        pool = parent.clone.pool
        if event := self._event_of(parent, "birth"):
            return self._build(type(parent.agent), event.pool, event.changes, parent)
        return self._build(type(parent.agent), pool, self.design.gain[pool], parent)

    def bud(self, parent: Member, body: float) -> Agent:
        """A birth out of the parent's own body."""
        pool, genotype = parent.clone.pool, parent.clone.genotype
        genotype = self._inherited(pool, genotype, body, False)
        parent.resize(parent.body - body)
        return self._make(type(parent.agent), Arrival(pool, genotype, body, parent.agent))

    def bury(self, member: Member, cause: str) -> None:
        """Give the body to the pools that the model's deaths go to, unless it is removed."""
        pool, design, event = member.clone.pool, self.design, self._event_of(member, "death")
        removed = event is None and cause in (CATASTROPHE, HARVEST)
        changes = event.changes if event else (design.removal if removed else design.loss)[pool]
        self.shared.apply(self.shared.shifts(changes, pool, member.clone.genotype), member.body)
        self.shared.take(event.takes if event else {}, pool, member.body)
        self.heads[pool] -= 1
        # The model says what its own deaths take of the stores. Any other takes its share of all.
        if pool in self._carriers and not (event and self.heads[pool]):
            whole = member.body * self.shared.habitat.unit(pool) / self.shared.densities()[pool]
            self.shared.unload(pool, min(whole, 1) if self.heads[pool] else 1, released=not removed)
        self.clones.leave(member)
        member.agent = None  # or the two would hold each other until the collector comes
        self.deaths[cause] += 1
        self._note(pool)

    def convert(self, member: Member, genotype: Genotype) -> bool:
        """Give an individual another genotype, if the shared pools can pay for its make-up."""
        pool, body = member.clone.pool, member.body
        if not self._remade(pool, member.clone.genotype, genotype, body):
            return False
        self.clones.leave(member)
        self.clones.join(member, pool, genotype, body)
        return True

    def _move(self, member: Member, event: Event) -> None:
        source, genotype = member.clone.pool, member.clone.genotype
        self.shared.apply(self.shared.shifts(event.changes, source, genotype))
        self.shared.take(event.takes, source, member.body)
        self.clones.leave(member)
        self.clones.join(member, event.pool, genotype, 1.0)
        self.heads[source] -= 1
        self.heads[event.pool] += 1
        if not self.heads[source]:
            self.shared.unload(source, 1.0, released=True)
        self._note(source)

    def _event_of(self, member: Member, kind: str) -> Event | None:
        called = self._called
        return called[1] if called and called[0] is member and called[1].kind == kind else None

    def _build(
        self, kind: type[Agent], pool: str, changes: Changes, parent: Member | None
    ) -> Agent | None:
        genotype = parent.clone.genotype if parent else self.clones.plain
        shifts = self.shared.shifts(changes, pool, genotype)
        if not self.shared.affords(shifts):
            return None
        varied = genotype and self.clones.varied(genotype, self.model.rng, founder=parent is None)
        if varied != genotype:
            others = self.shared.shifts(changes, pool, varied)
            if self.shared.affords(others):
                genotype, shifts = varied, others
        self.shared.apply(shifts)
        return self._make(kind, Arrival(pool, genotype, 1.0, parent.agent if parent else None))

    def _inherited(self, pool: str, genotype: Genotype, body: float, founder: bool) -> Genotype:
        """The genotype of a body that exists already. A change that cannot be paid for fails."""
        varied = self.clones.varied(genotype, self.model.rng, founder=founder)
        return varied if self._remade(pool, genotype, varied, body) else genotype

    def _remade(self, pool: str, old: Genotype, new: Genotype, body: float) -> bool:
        """A richer body is paid for as growth is. A poorer one gives back as a death does."""
        if old == new or not self.design.contents:
            return True
        shifts = self._difference(self.design.gain[pool], pool, new, old)
        if min(shifts.values()) >= 0:
            shifts = self._difference(self.design.loss[pool], pool, old, new)
        if affordable := self.shared.affords(shifts, body):
            self.shared.apply(shifts, body)
        return affordable

    def _difference(self, changes: Changes, pool: str, one: Genotype, other: Genotype) -> Shifts:
        first, second = (self.shared.shifts(changes, pool, genotype) for genotype in (one, other))
        return {name: shift - second[name] for name, shift in first.items()}

    def _make(self, kind: type[Agent], arrival: Arrival) -> Agent:
        self._arrival = arrival
        agent = kind(self.model)
        if self._arrival is not None:
            raise InputError(f"{kind.__name__}.__init__ must call super().__init__(model).")
        return agent

    def _note(self, pool: str) -> None:
        heads = self.heads[pool]
        if heads < self.lowest[pool]:
            self.lowest[pool] = heads
            if heads <= self._thresholds[pool]:
                self.lost[pool] = min(self.lost[pool], self.shared.day)
