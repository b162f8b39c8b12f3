"""Individuals with the same traits, and the table through which the kernel sees them."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from stoichrisk.stochastic.agents.agent_frame import BODIES, EXPOSURE, FACTORS, HEADS, SCALE
from stoichrisk.stochastic.agents.biology import Trait

Agent = Any  # a ``Grazer`` or the user's subclass, which stands on this module
Genotype = tuple[tuple[float, int], ...]  # for each trait: a multiple, and grid steps away from it
_TRIES = 16


class Member:
    """An individual's place in its clone. Its body, in adults, is ``size`` times the scale."""

    __slots__ = ("agent", "clone", "mortality", "place", "size")

    def __init__(self) -> None:
        self.mortality = 1.0
        self.agent: Agent
        self.clone: Clone
        self.place: int
        self.size: float

    @property
    def body(self) -> float:
        return self.size * self.clone.table[self.clone.first + SCALE]

    def resize(self, body: float) -> None:
        table, first = self.clone.table, self.clone.first
        table[first + BODIES] += body - self.body
        self.size = body / table[first + SCALE]

    def expose(self, mortality: float) -> None:
        clone = self.clone
        clone.table[clone.first + EXPOSURE] += mortality - self.mortality
        self.mortality, clone.frailest, clone.uneven = (
            mortality,
            max(clone.frailest, mortality),
            True,
        )


class Clone:
    """Its row of ``table`` begins at ``first``. No member's mortality is above ``frailest``."""

    def __init__(self, pool: str, genotype: Genotype, table: array[float], first: int) -> None:
        self.pool, self.genotype, self.table, self.first = pool, genotype, table, first
        self.members: list[Member] = []
        self.frailest, self.uneven = 1.0, False

    def anyone(self, rng: np.random.Generator) -> Member:
        return self.members[int(rng.random() * len(self.members))]

    def victim(self, rng: np.random.Generator) -> Member | None:
        """A member drawn in proportion to its mortality."""
        for _ in range(_TRIES):
            member = self.anyone(rng)
            if not self.uneven or rng.random() * self.frailest < member.mortality:
                return member
        self.recount()
        reached = np.cumsum([member.mortality for member in self.members])
        if reached[-1] == 0:
            return None
        return self.members[np.searchsorted(reached, rng.random() * reached[-1], "right")]

    def recount(self) -> None:
        """Add the row up afresh. Its rounding errors would otherwise grow with the bodies."""
        table, first = self.table, self.first
        for member in self.members:
            member.size *= table[first + SCALE]
        mortalities = [member.mortality for member in self.members]
        self.frailest = max(mortalities)
        self.uneven = min(mortalities) != 1 or self.frailest != 1
        table[first + EXPOSURE], table[first + SCALE] = sum(mortalities), 1.0
        table[first + BODIES] = sum(member.size for member in self.members)


class Clones:
    """The clones that have members, in the order of their rows in ``table``."""

    def __init__(self, grazers: tuple[str, ...], traits: tuple[Trait, ...]) -> None:
        self.table = array("d")
        self.listed: list[Clone] = []
        self.plain: Genotype = ((1.0, 0),) * len(traits)
        self._grazers, self._traits, self._width = grazers, traits, FACTORS + len(traits)
        self._found: dict[tuple[str, Genotype], Clone] = {}

    def __iter__(self) -> Iterator[Clone]:
        return iter(self.listed)

    def factors(self, genotype: Genotype) -> dict[str, float]:
        return {
            trait.parameter: base * math.exp(steps * trait.spacing)
            for trait, (base, steps) in zip(self._traits, genotype, strict=True)
        }

    def varied(self, genotype: Genotype, rng: np.random.Generator, *, founder: bool) -> Genotype:
        """A genotype drawn about this one. A difference of Poisson counts has any variance."""
        drawn = []
        for trait, (base, steps) in zip(self._traits, genotype, strict=True):
            if sd := trait.sd if founder else trait.mutation:
                mean = (sd / trait.spacing) ** 2 / 2
                steps += rng.poisson(mean) - rng.poisson(mean)
            drawn.append((base, steps))
        return tuple(drawn)

    def join(self, member: Member, pool: str, genotype: Genotype, body: float) -> None:
        table = self.table
        if (clone := self._found.get((pool, genotype))) is None:
            clone = self._found[pool, genotype] = Clone(pool, genotype, table, len(table))
            self.listed.append(clone)
            table.extend([self._grazers.index(pool), *[0.0] * (FACTORS - 1)])
            table.extend(self.factors(genotype).values())
            table[clone.first + SCALE] = 1.0
        first = clone.first
        member.clone, member.place = clone, len(clone.members)
        member.size = body / table[first + SCALE]
        clone.members.append(member)
        table[first + HEADS] += 1
        table[first + BODIES] += body
        table[first + EXPOSURE] += member.mortality
        if member.mortality != 1:
            member.expose(member.mortality)

    def leave(self, member: Member) -> None:
        clone, table = member.clone, self.table
        table[clone.first + HEADS] -= 1
        table[clone.first + BODIES] -= member.body
        table[clone.first + EXPOSURE] = max(table[clone.first + EXPOSURE] - member.mortality, 0.0)
        last = clone.members.pop()
        if last is not member:
            clone.members[member.place], last.place = last, member.place
        if not clone.members:
            self._drop(clone)

    def tidy(self) -> None:
        for clone in self.listed:
            if clone.uneven or not 1 / 16 < self.table[clone.first + SCALE] < 16:
                clone.recount()

    def _drop(self, clone: Clone) -> None:
        """The last row takes the place of the empty one."""
        del self._found[clone.pool, clone.genotype]
        last = self.listed.pop()
        if last is not clone:
            self.table[clone.first : clone.first + self._width] = self.table[last.first :]
            self.listed[clone.first // self._width], last.first = last, clone.first
        del self.table[-self._width :]
