"""One animal, as a Mesa agent."""

from __future__ import annotations

from typing import Any, ClassVar

import mesa

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.values import finite_number
from stoichrisk.stochastic.agents.clones import Member
from stoichrisk.stochastic.agents.population import STARVATION


class Grazer(mesa.Agent):
    """One grazer. Subclass it to change what individuals do.

    The model calls ``step`` after each of its steps, and ``reproduce``, ``die`` and ``moult`` at
    the exact times of those events. An override that does not call ``super()`` cancels the event.
    ``varying`` names the model's parameters that ``set_trait`` may change. ``parent`` is None for
    a founder, and ``born`` is the day of birth. Draw random numbers from ``self.rng``.
    """

    varying: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: Any) -> None:
        self._member, self._population = Member(), model._population
        self._member.agent = self
        self.parent = self._population.admit(self._member)
        super().__init__(model)
        self.born, self.alive = model.day, True
        self._heaviest = self._member.body
        self.mature = self._heaviest > 1 - 1e-9
        if life := model._life:
            share = 1.0 if self.parent else 1.0 - model.rng.random()
            model._schedule(self.born + share * life.moult_interval, self._moult_in_turn)

    def step(self) -> None:
        """Does nothing, unless overridden."""

    def reproduce(self) -> Grazer | None:
        """Make one newborn of this class and return it, or None if it cannot be paid for.

        With a life history it comes out of the parent's body. Otherwise the shared pools pay.
        """
        life, member = self.model._life, self._member
        if not self.alive or (life and member.body <= life.newborn):
            return None
        return self._population.bud(member, life.newborn) if life else self._population.bear(member)

    def die(self, cause: str = "removed") -> None:
        """Leave the model, and give the body to the shared pools.

        ``cause`` is the name of a flow, "starvation", "catastrophe", "killed" or "harvest" (by an
        event), or a word of your own.
        """
        self._end(cause)

    def remove(self) -> None:
        """Mesa's way to remove an agent: a death that ``die`` cannot cancel."""
        self._end("removed")

    def moult(self) -> None:
        """With a life history: starve, or mature and turn the surplus into newborns."""
        life, member = self.model._life, self._member
        if life is None or not self.alive:
            return
        if member.body < life.starvation * self._heaviest:
            self.die(STARVATION)
            return
        self.mature |= member.body >= 1
        for _ in range(int((member.body - 1) / life.newborn)):
            self.reproduce()
        if self.alive:
            self._heaviest = max(self._heaviest, member.body)

    def set_trait(self, name: str, multiple: float) -> bool:
        """Give this individual, and its future offspring, a multiple of a parameter of the model.

        Returns False, and changes nothing, if the shared pools cannot pay for a richer body.
        """
        names = self._population.design.traits
        if name not in names:
            raise unknown_name(
                f"set_trait (parameters in {type(self).__name__}.varying)", name, names
            )
        genotype = list(self._member.clone.genotype)
        genotype[names.index(name)] = _checked(f"the multiple of {name}", multiple), 0
        return self.alive and self._population.convert(self._member, tuple(genotype))

    @property
    def traits(self) -> dict[str, float]:
        """Its multiple of each parameter that is heritable or in ``varying``. A copy."""
        return self._population.clones.factors(self._member.clone.genotype)

    @property
    def mortality(self) -> float:
        """A factor on all its rates of death: 1 at birth. Set it to change them from now on."""
        return self._member.mortality

    @mortality.setter
    def mortality(self, factor: float) -> None:
        if self.alive:
            self._member.expose(_checked("mortality", factor))

    @property
    def pool(self) -> str:
        return self._member.clone.pool

    @property
    def age(self) -> float:
        """Days since its birth; for a founder, since the start."""
        return self.model.day - self.born

    @property
    def carbon(self) -> float:
        """Its body, in mg C; 0 once it is dead."""
        mass = self._population.shared.habitat.mass[self.pool]
        return self._member.body * mass if self.alive else 0.0

    def _end(self, cause: str) -> None:
        if self.alive:
            self.alive = False
            self._population.bury(self._member, cause)
            super().remove()

    def _moult_in_turn(self) -> None:
        if self.alive:
            model = self.model
            model._schedule(model.day + model._life.moult_interval, self._moult_in_turn)
            self.moult()


def _checked(field: str, value: float) -> float:
    if type(value) is not float:
        value = finite_number(field, value)
    if not 0 <= value <= 1e6:
        raise InputError(f"{field} = {value!r} is not allowed: it must be 0 to 1e6.")
    return value
