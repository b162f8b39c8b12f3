"""What is simulated: a model, its numbers, and the water that it lives in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.deterministic.integrate.system import SolutionEndsError
from stoichrisk.deterministic.metapopulation import mean_trajectory
from stoichrisk.model.model import Model
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.patches import Patches, with_moving_totals, with_totals_of
from stoichrisk.stochastic.environment import Environment
from stoichrisk.stochastic.habitat import Habitat
from stoichrisk.stochastic.process import Floats, Process, process_of
from stoichrisk.stochastic.watched import Watched

_SHORT = 0.999  # this share of the way to a singularity, the rates are still moderate
_MOST_SHARED = 20_000  # numbers in a solution that is remembered
Numbers = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Microcosm:
    """A pool is lost once its count is at or under its entry in ``thresholds``, by default 0.

    The head counts of the pools ``summed`` are also followed as a sum, under the name ``total``.
    Of the head counts ``tallied``, a kernel adds up the losses.
    """

    model: Model
    parameters: Mapping[str, float]
    initial: Mapping[str, float]
    habitat: Habitat
    days: float
    thresholds: Mapping[str, float] = field(default_factory=dict)
    environment: Environment = field(default_factory=Environment)
    summed: tuple[str, ...] = ()
    patches: Patches | None = None
    tallied: tuple[str, ...] = ()

    @cached_property
    def patch(self) -> "Microcosm":
        """What a kernel runs: one of the patches, or the whole if there are none."""
        if self.patches is None:
            return self
        model = with_moving_totals(self.model, self.patches)
        return replace(
            self,
            model=model,
            initial=with_totals_of(model, self.parameters, self.initial),
            habitat=self.habitat.patch,
            thresholds=dict.fromkeys(self.thresholds, 0),
            patches=None,
            tallied=tuple(self.watched.sums),
        )

    @property
    def total(self) -> str:
        return Watched(self.summed).name

    @property
    def watched(self) -> Watched:
        """The sum if there is one, and otherwise each pool that has a threshold."""
        if self.summed:
            return Watched(self.summed)
        return Watched(tuple(self.thresholds or self.habitat.counted), "any")

    @cached_property
    def process(self) -> Process:
        return process_of(self.model.between_events, self.habitat.counted)

    @cached_property
    def start(self) -> dict[str, float]:
        """The starting amount in each simulated pool."""
        return self.process.start(self.parameters, self.initial, self.habitat)

    @cached_property
    def ending(self) -> SolutionEndsError | None:
        """Why and when the ODE's solution ends, if that is before the horizon."""
        try:
            self._states([self.days])
        except SolutionEndsError as ending:
            # A total forced below what the pools hold ends the jump process too.
            if ending.time == 0 or any(rest.has(TIME) for rest in self.model.remainders.values()):
                raise
            return ending
        return None

    def solution(self, times: ArrayLike) -> Floats:
        """The ODE's states by times. Past its ``ending`` they stay as they were just before."""
        return self._states(np.minimum(times, _SHORT * self.ending.time) if self.ending else times)

    def _states(self, times: ArrayLike) -> Floats:
        """Points that differ only in volume or mass share their solutions."""
        days, model, patches = np.asarray(times, float), self.model, self.patches
        if patches or days.ndim != 1 or days.size * len(model.states) > _MOST_SHARED:
            return _solved(model, patches, self.parameters, self.initial, days)
        given = tuple(self.parameters.items()), tuple(self.initial.items())
        return _shared(model, *given, days.tobytes()).copy(order="K")

    def solved_amounts(self, times: ArrayLike) -> Floats:
        """The ODE's amounts, unrounded, by simulated pool and time."""
        return self.process.amounts(self.solution(times), self.habitat)


def _solved(
    model: Model,
    patches: Patches | None,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    times: Floats,
) -> Floats:
    rows = mean_trajectory(model, patches, parameters, initial, times, tolerance=1e-9, signed=False)
    return np.asarray(rows.T, float)


@lru_cache(maxsize=128)
def _shared(model: Model, parameters: Numbers, initial: Numbers, times: bytes) -> Floats:
    return _solved(model, None, dict(parameters), dict(initial), np.frombuffer(times))
