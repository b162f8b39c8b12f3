"""One replicate, as a Mesa model."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from typing import Any

import mesa
import numpy as np

from stoichrisk.model.breaks import AFTER, BEFORE, breaks
from stoichrisk.model.schedule import SAME_TIME
from stoichrisk.stochastic.agents.biology import Biology
from stoichrisk.stochastic.agents.clones import Clones
from stoichrisk.stochastic.agents.design import design_of
from stoichrisk.stochastic.agents.disturbance import Disturbance
from stoichrisk.stochastic.agents.grazer import Grazer
from stoichrisk.stochastic.agents.population import Population
from stoichrisk.stochastic.agents.shared_pools import SharedPools, Stopped
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.microcosm import Microcosm


class AgentModel(mesa.Model):
    """Grazers as agents, among shared pools. Make one with ``stoichrisk.agent_model``.

    One ``step`` lasts ``step_days``, and ``running`` turns False at the scenario's last day.
    ``datacollector`` holds ``day``, every state, ``heads_<pool>`` and ``lost`` for each step.
    ``source`` is the scenario, with its seed.
    """

    source: Any

    def __init__(
        self,
        microcosm: Microcosm,
        start: Mapping[str, float],
        plan: Plan,
        biology: Biology,
        *,
        agent: type[Grazer],
        rng: np.random.Generator,
    ) -> None:
        super().__init__(rng=rng)
        self.step_days = plan.step
        self.datacollector: mesa.DataCollector | None = None
        self._microcosm, self._kind, self._life = microcosm, agent, biology.life_history
        self._last_step, self._taken = plan.steps(microcosm.days), 0
        self._calendar: list[tuple[float, int, Callable[[], None]]] = []
        self._entries = count()
        for day in breaks(microcosm.model, microcosm.parameters, 0.0, microcosm.days, plan.step):
            self._schedule(day * BEFORE, partial(self._cross_break, day))
        design = design_of(microcosm.model, microcosm, biology)
        clones = Clones(design.grazers, biology.traits)
        self._shared = SharedPools(design, microcosm, start, plan, clones, self.rng)
        self._population = Population(self, self._shared, dict(microcosm.thresholds))
        self._disturbance = Disturbance(microcosm, self._population, agent, self._schedule)
        self._population.found(agent, {pool: round(start[pool]) for pool in design.grazers})
        self._live(0.0)  # the events of time 0

    def step(self) -> None:
        """Live through the events of one step, call each agent's ``step``, and collect."""
        self._taken += 1
        beyond = self._taken - self._last_step
        days, step = self._microcosm.days, self.step_days
        self._disturbance.fluctuate(step)
        try:
            self._live(self._taken * step if beyond < 0 else days + beyond * step)
        except Stopped:
            self.running = False
            raise
        if any(kind.step not in (Grazer.step, mesa.Agent.step) for kind in self.agent_types):
            agents = list(self.agents)
            for index in self.rng.permutation(len(agents)).tolist():
                if not isinstance(agents[index], Grazer) or agents[index].alive:
                    agents[index].step()
        self._shared.clones.tidy()
        self._shared.note_total(self._population.heads)
        if beyond >= 0:
            self.running = False
        if self.datacollector is not None:
            self.datacollector.collect(self)

    @property
    def day(self) -> float:
        return self._shared.day

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters, with those that have noise at their present values. A copy."""
        return dict(self._shared.parameters)

    @property
    def pools(self) -> dict[str, float]:
        """The amount per litre in every pool. A copy."""
        return self._shared.densities()

    @property
    def state(self) -> dict[str, float]:
        """The states of the ODE. The quota of a population that is gone is NaN. A copy."""
        model, pools = self._microcosm.model, self.pools
        found = {}
        for state in model.states:
            carrier = pools[str(model.pool(state.quota).carrier)] if state.quota else 1.0
            found[state.name] = pools[state.quota or state.name] / (carrier or np.nan)
        return found

    @property
    def heads(self) -> dict[str, int]:
        """The number of agents in each grazer's pool. A copy."""
        return dict(self._population.heads)

    @property
    def lost(self) -> bool:
        """Whether what the scenario watches has fallen to its threshold, at any time so far."""
        own, shared = self._population.lost, self._shared
        days = (own[n] if n in own else shared["lost", n] for n in self._microcosm.watched.sums)
        return bool(min(days) < np.inf)

    @property
    def deaths(self) -> dict[str, int]:
        """How many agents have died of each cause. A copy."""
        return dict(self._population.deaths)

    def ledger(self) -> dict[str, dict[str, float]]:
        """For each element, per litre: what bodies and pools hold (``held``), what the water has
        ``gained`` and ``lost`` since the start, and what is therefore ``due``."""
        return self._shared.ledger()

    def _collect(self, model_reporters: Mapping[str, Any], agent_reporters: Mapping) -> None:
        reporters: dict[str, Any] = {"day": "day"}
        for name in self._microcosm.model.state_names:
            reporters[name] = lambda model, name=name: model.state[name]
        for name in self.heads:
            reporters[f"heads_{name}"] = lambda model, name=name: model.heads[name]
        reporters |= model_reporters
        reporters.setdefault("lost", "lost")
        self.datacollector = mesa.DataCollector(reporters, agent_reporters)
        self.datacollector.collect(self)

    def _schedule(self, day: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._calendar, (day, next(self._entries), action))

    def _cross_break(self, day: float) -> None:
        """No substep passes over a break, or sees the rates beyond one."""
        self._shared["run", "time"] = day * AFTER

    def _live(self, until: float) -> None:
        shared, calendar, events = self._shared, self._calendar, self._shared.design.events
        shared["run", "work"] = 0.0
        while True:
            shared.note_total(self._population.heads)
            due = bool(calendar) and calendar[0][0] <= until * SAME_TIME
            if called := shared.advance(calendar[0][0] if due else until):
                self._population.happen(self._kind, events[called[0]], called[1])
            elif due:
                heapq.heappop(calendar)[2]()
            else:
                return
