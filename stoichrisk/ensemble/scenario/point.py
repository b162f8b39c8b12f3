"""One point of a sweep: its numbers, its microcosm, its attractor and its random key."""

from __future__ import annotations

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from stoichrisk.deterministic.attractors.attractor import Attractor, attractor
from stoichrisk.deterministic.metapopulation import Synchrony, synchrony
from stoichrisk.ensemble.scenario.keys import KeyPath
from stoichrisk.ensemble.scenario.phases import phase_states
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.values import initial_state, parameter_values
from stoichrisk.stochastic.batch import steps_in
from stoichrisk.stochastic.environment import Catastrophe, Environment, Fluctuation, latent_for
from stoichrisk.stochastic.habitat import Habitat, habitat_for
from stoichrisk.stochastic.microcosm import Microcosm, Numbers
from stoichrisk.stochastic.planning import Survey, survey
from stoichrisk.stochastic.streams import stream_key
from stoichrisk.stochastic.watched import Watched

MOST_OUTPUT_TIMES = 100_000
MOST_RECORDED = 30_000_000  # numbers: replicates x times x states


@lru_cache(maxsize=32)
def _attractor(model: Model, parameters: Numbers, initial: Numbers) -> Attractor:
    """Points that differ only in volume or mass share it."""
    return attractor(model, dict(parameters), dict(initial))


@dataclass(frozen=True, eq=False)
class Point:
    """``scenario`` is the ``Scenario`` that made the point, as number ``index`` of its sweep.

    Its ``settings`` and its ``model`` are its own: they hold the values that are ``swept``.
    ``counted_starts`` has the unit of each start that was given in individuals, or so many a litre.
    ``counts`` has, as it was given, each other value that depends on the habitat.
    """

    scenario: Any
    settings: Settings
    model: Model
    swept: dict[str, float]
    index: int
    counted_starts: dict[str, str] = field(default_factory=dict)
    counts: dict[KeyPath, str] = field(default_factory=dict)

    @property
    def place(self) -> str:
        """The swept values, as words for a message."""
        return ", ".join(f"{name} = {value:g}" for name, value in self.swept.items())

    @property
    def watched(self) -> Watched:
        return self.settings.extinction.watched

    @property
    def pools(self) -> tuple[str, ...]:
        """The pools whose loss is the risk."""
        return self.watched.pools

    @property
    def pool(self) -> str:
        """The name of the watched head count. It is that of a pool only if there is just one."""
        return self.watched.name

    def head_count(self, states: Iterable[Any]) -> Any:
        """The watched head count at states, whose first axis is by name."""
        named = dict(zip(self.model.state_names, states, strict=True))
        return self.watched.count({n: named[n] / self.habitat.unit(n) for n in self.pools})

    @property
    def doomed(self) -> bool:
        """Whether the ODE loses what is watched in the long run."""
        return self.watched.lost_with(self.attractor.lost)

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest watched head count on the attractor."""
        reached = self.attractor
        ends = [[end[n] for end in (reached.min, reached.max)] for n in self.model.state_names]
        several = len(self.pools) > 1 and len(reached.orbit)  # they peak at different times
        counts = self.head_count(reached.orbit.T if several else np.array(ends))
        return float(counts.min()), float(counts.max())

    @cached_property
    def parameters(self) -> dict[str, float]:
        return parameter_values(self.model, self.settings.parameters)

    @cached_property
    def initial(self) -> dict[str, float]:
        """The scenario's initial state, which picks the attractor even when runs start on that."""
        return initial_state(self.model, self.parameters, self.settings.initial)

    @cached_property
    def habitat(self) -> Habitat:
        given, patches = self.settings.habitat, self.settings.patches
        own = habitat_for(self.model, given.volume, given.mass)
        return replace(own, patches=patches.count, divided=patches.divided)

    @property
    def founders(self) -> dict[str, int]:
        """The head count of each counted pool in the ``initial`` state, in one patch."""
        counts = {n: self.initial[n] / self.habitat.patch.unit(n) for n in self.habitat.counted}
        return {name: round(count) for name, count in counts.items() if math.isfinite(count)}

    @cached_property
    def attractor(self) -> Attractor:
        given = tuple(self.parameters.items()), tuple(self.initial.items())
        return deepcopy(_attractor(self.model, *given))

    @cached_property
    def environment(self) -> Environment:
        return Environment(
            tuple(Fluctuation(name, **dict(noise)) for name, noise in self.settings.noise.items()),
            tuple(Catastrophe(**dict(item)) for item in self.settings.catastrophes),
        )

    def _states_at(self, phases: ArrayLike) -> list[dict[str, float]]:
        return phase_states(self.model, self.parameters, self.attractor, self.pools[0], phases)

    def starts_at(self, phases: ArrayLike) -> list[dict[str, float]]:
        """The amounts with which replicates start at these phases of the attractor."""
        start = self.microcosm.process.start
        return [start(self.parameters, state, self.habitat) for state in self._states_at(phases)]

    @cached_property
    def microcosm(self) -> Microcosm:
        """With a random phase on the attractor, this starts at phase 0."""
        settings, start = self.settings, self.initial
        if settings.start.on == "attractor":
            phase = 0.0 if settings.start.phase == "random" else settings.start.phase
            (start,) = self._states_at([phase])
        thresholds = dict.fromkeys(self.watched.sums, settings.extinction.threshold)
        return Microcosm(
            self.model,
            self.parameters,
            start,
            self.habitat,
            settings.days,
            thresholds,
            self.environment,
            self.pools if self.watched.when == "all" and len(self.pools) > 1 else (),
            settings.patches.linked,
        )

    @cached_property
    def synchrony(self) -> Synchrony | None:
        patches = self.settings.patches.linked
        return synchrony(self.model, patches, self.parameters, self.attractor) if patches else None

    @cached_property
    def survey(self) -> Survey:
        return survey(self.microcosm)

    @property
    def uncertain(self) -> bool:
        """Whether replicates differ in values that they draw."""
        settings = self.settings
        return bool(settings.uncertainty or (settings.posterior and settings.posterior.draws))

    @property
    def random_phase(self) -> bool:
        """Whether each replicate starts at a phase of its own on the attractor."""
        return self.settings.start.on == "attractor" and self.settings.start.phase == "random"

    @property
    def recorded(self) -> int:
        """How many replicates, the first ones, have their whole paths looked at."""
        return max(self.settings.output.band_replicates, self.settings.output.paths)

    @property
    def output_interval(self) -> float:
        return self.settings.output.every or 2.0 ** math.floor(math.log2(self.settings.days / 200))

    def output_steps(self, step: float) -> list[int]:
        """After how many steps replicates are looked at: 0 first, and the horizon last."""
        steps = steps_in(self.settings.days, step)
        return [*range(0, steps, max(1, round(self.output_interval / step))), steps]

    def output_times(self, step: float) -> np.ndarray:
        return np.minimum(np.array(self.output_steps(step)) * step, self.settings.days)

    def key(self, *purpose: object) -> bytes:
        """The key of the random streams: the seed and this point, wherever it is in a sweep."""
        numbers = (self.parameters, self.initial, self.habitat.mass)
        ordered = [sorted((name, float(value) + 0.0) for name, value in n.items()) for n in numbers]
        return stream_key(
            self.settings.ensemble.seed, self.model.id, ordered, self.habitat.volume, *purpose
        )

    def check(self) -> None:
        """Refuse, without solving anything, a point that cannot be simulated."""
        settings, habitat = self.settings, self.habitat
        if taken := {"point", "replicate", "time"} & set(self.model.state_names):
            raise InputError(f"model: a state may not be named {taken.pop()!r}, as a column is.")
        if continuous := [name for name in self.pools if name not in habitat.counted]:
            given = settings.plain()["extinction"]["pool"]
            raise InputError(
                f"habitat.mass.{continuous[0]} = 0 is not allowed for extinction.pool = {given!r}: "
                "a continuous pool never dies out. Give it a mass above 0, or use solve."
            )
        if settings.start.on == "initial":
            for name in habitat.counted:
                self._check_start(name)
            _ = self.microcosm.start
        for noise in self.environment.fluctuations:
            name = noise.parameter
            if any(sp.S(part).has(sp.Symbol(name)) for part in self.model.bookkeeping):
                raise InputError(
                    f"noise.{name} is not allowed: {name} fixes how much of an element there is, "
                    "or how much of it a pool holds, and noise in it would break the mass balance."
                )
            latent_for(self.model.parameter(name), self.parameters[name], noise)
        timing = {str(s) for event in self.model.events for s in event.timing.free_symbols}
        if varying := sorted(timing & {*settings.noise, *settings.uncertainty}):
            raise InputError(
                f"{varying[0]} cannot have noise or be uncertain: it sets the time of an event. "
                "Sweep it instead."
            )
        self.check_output(min(self.recorded, settings.ensemble.replicates))

    def _check_start(self, name: str) -> None:
        try:
            self.habitat.check_start(name, self.initial[name])
        except InputError as error:
            pool, kind = self.model.pool(name), self.model.origin and self.model.origin[1]
            if (
                kind != "toml"
                or pool.role != "species"
                or pool.unit
                or self.habitat.mass[name] != 1
            ):
                raise
            raise InputError(
                f"{error} {name} has no role in the model, so each unit of it is one individual. "
                'If it is a density, give it the role "producer", "grazer" or "nutrient".'
            ) from None

    def check_output(self, replicates: int) -> None:
        times = self.settings.days / self.output_interval + 1
        kept = replicates * times * len(self.model.states)
        if times > MOST_OUTPUT_TIMES or kept > MOST_RECORDED:
            raise InputError(
                f"output: {times:,.0f} output times and {kept:,.0f} recorded numbers are too many; "
                f"the limits are {MOST_OUTPUT_TIMES:,} and {MOST_RECORDED:,}. Raise output.every, "
                "or lower output.paths and output.band_replicates."
            )
