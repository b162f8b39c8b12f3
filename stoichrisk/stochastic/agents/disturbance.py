"""The environment of an agent model: fluctuating parameters, and catastrophes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stoichrisk.stochastic.agents.population import CATASTROPHE, Population
from stoichrisk.stochastic.environment import Catastrophe, latent_for, linked, ornstein_uhlenbeck
from stoichrisk.stochastic.microcosm import Microcosm

_MOST_TRIALS = 1e15  # beyond this a binomial is its mean, to the precision of a count


class Disturbance:
    """``schedule(day, action)`` is how a catastrophe is put in the model's calendar."""

    def __init__(
        self,
        microcosm: Microcosm,
        population: Population,
        schedule: Callable[[float, Callable[[], None]], None],
    ) -> None:
        self._population, self._shared, self._schedule = population, population.shared, schedule
        self._rng = population.model.rng
        self._laws = {}
        for noise in microcosm.environment.fluctuations:
            parameter = microcosm.model.parameter(noise.parameter)
            self._laws[parameter] = latent_for(
                parameter, microcosm.parameters[parameter.name], noise
            )
        self._latent = {parameter: self._rng.standard_normal() for parameter in self._laws}
        for catastrophe in microcosm.environment.catastrophes:
            self._await(catastrophe)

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
        shared, pool, share = self._shared, catastrophe.pool, catastrophe.share
        self._await(catastrophe)
        if pool in shared.design.grazers:
            exposed = [
                m.agent for clone in shared.clones if clone.pool == pool for m in clone.members
            ]
            for index in np.flatnonzero(self._rng.random(len(exposed)) < share):
                exposed[index].die(CATASTROPHE)
        elif (amount := shared["amount", pool]) > 0:
            left = amount * (1 - share)
            if pool in shared.design.process.counted:
                few = amount < _MOST_TRIALS
                left = self._rng.binomial(round(amount), 1 - share) if few else round(left)
            shared.unload(pool, max(1 - left / amount, 0.0), released=False)
            shared.reduce(pool, left)
