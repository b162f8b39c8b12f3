"""What befalls an agent model from outside: fluctuating parameters, catastrophes and events."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from stoichrisk.model.acting import act, calendar, expected
from stoichrisk.model.schedule import Action
from stoichrisk.model.symbolic import TIME
from stoichrisk.stochastic.agents.clones import Agent
from stoichrisk.stochastic.agents.population import CATASTROPHE, HARVEST, KILLED, Population
from stoichrisk.stochastic.environment import (
    SHARE,
    Catastrophe,
    catastrophe_action,
    latent_for,
    linked,
    ornstein_uhlenbeck,
)
from stoichrisk.stochastic.microcosm import Microcosm

_MOST_TRIALS = 1e15  # beyond this a binomial is its mean, to the precision of a count


class Disturbance:
    """``schedule(day, action)`` is how something is put in the model's calendar. Individuals that
    are added are of the class ``kind``."""

    def __init__(
        self,
        microcosm: Microcosm,
        population: Population,
        kind: type[Agent],
        schedule: Callable[[float, Callable[[], None]], None],
    ) -> None:
        self._population, self._shared, self._schedule = population, population.shared, schedule
        self._model, self._kind, self._rng = microcosm.model, kind, population.model.rng
        self._laws = {}
        for noise in microcosm.environment.fluctuations:
            parameter = microcosm.model.parameter(noise.parameter)
            self._laws[parameter] = latent_for(
                parameter, microcosm.parameters[parameter.name], noise
            )
        self._latent = {parameter: self._rng.standard_normal() for parameter in self._laws}
        for catastrophe in microcosm.environment.catastrophes:
            self._await(catastrophe)
        for day, number in calendar(self._model, microcosm.parameters, 0.0, microcosm.days):
            event = self._model.events[number]
            schedule(day, partial(self._act, event.actions, event.numbers, HARVEST))

    def fluctuate(self, step: float) -> None:
        """A parameter holds its new value through the step."""
        for parameter, law in self._laws.items():
            shock = self._rng.standard_normal()
            latent = ornstein_uhlenbeck(self._latent[parameter], shock, step, law.memory)
            self._latent[parameter] = latent
            value = linked(parameter, np.asarray(law.centre + law.spread * latent))
            self._shared.set_parameter(parameter.name, float(value))

    def _await(self, catastrophe: Catastrophe) -> None:
        if catastrophe.rate > 0:
            day = self._shared.day + self._rng.exponential(1 / catastrophe.rate)
            self._schedule(day, lambda: self._catastrophe(catastrophe))

    def _catastrophe(self, catastrophe: Catastrophe) -> None:
        self._await(catastrophe)
        action = catastrophe_action(self._shared.design.model, catastrophe.pool)
        self._act((action,), {SHARE.name: catastrophe.share}, CATASTROPHE)

    def _act(self, actions: tuple[Action, ...], numbers: Mapping[str, float], cause: str) -> None:
        """``cause`` is the one with which agents are removed."""
        shared, amounts = self._shared, self._shared.amounts()
        units = {name: shared.habitat.unit(name) for name in shared.design.process.counted}
        constants = {**shared.parameters, **numbers, TIME.name: shared.day}
        arrivals: dict[str, int] = {}

        def draw(action: Action, size: float, held: float) -> float:
            """Agents that go settle their own accounts, so they move nothing more."""
            if action.pool not in shared.design.grazers:
                return self._moved(action, size, held)
            unit = shared.habitat.unit(action.pool)
            if action.verb == "add" and size >= 0:
                arrivals[action.pool] = round(float(size) / unit)
                return arrivals[action.pool] * unit
            self._take(action, size / unit if action.verb == "add" else size, cause)
            amounts.update(shared.amounts())
            return 0.0

        for action in act(self._model, actions, constants, amounts, units, draw):
            if arrivals or action.pool not in shared.design.grazers:
                shared.set_amounts(amounts)
                self._population.introduce(self._kind, arrivals)
                arrivals.clear()
            amounts.update(shared.amounts())
            shared.note_total(self._population.heads)

    def _moved(self, action: Action, size: float, held: float) -> float:
        if action.pool not in self._shared.design.process.counted or held > _MOST_TRIALS:
            return expected(action, size, held)
        if action.verb == "add":
            return max(np.rint(held + size), 0) - held
        return held - self._rng.binomial(round(float(held)), 1 - size)

    def _take(self, action: Action, size: float, cause: str) -> None:
        """Each agent with this chance, or minus so many if they are "added"."""
        shared, before = self._shared, self._shared.densities()
        exposed = [m.agent for c in shared.clones if c.pool == action.pool for m in c.members]
        draws = self._rng.random(len(exposed))
        chosen = draws.argsort() < round(-float(size)) if action.verb == "add" else draws < size
        for index in np.flatnonzero(chosen):
            exposed[index].die(KILLED if action.verb == "kill" else cause)
        shared.restore_remainders(before, action.changes)
