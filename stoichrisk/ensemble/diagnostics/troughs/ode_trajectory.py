"""The ODE's solution at a point, in head counts and fine enough to integrate over its troughs."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stoichrisk.ensemble.diagnostics.troughs.branching import FEWEST, log_risk
from stoichrisk.ensemble.diagnostics.troughs.peaks import Indices, solution_peaks
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.model.acting import calendar
from stoichrisk.model.breaks import breaks
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.propensities import rates_at

_LEAST_STEPS, MOST_STEPS = 2000, 200_000
_STEPS_A_TURN = 8  # for each unit of time multiplied by the pace of the feedback


@dataclass(frozen=True, eq=False)
class Trajectory:
    """``states`` by ``times``. If not ``resolved``, troughs may fall between the times."""

    microcosm: Microcosm
    times: Floats
    states: Floats
    resolved: bool = True

    @cached_property
    def amounts(self) -> dict[str, Floats]:
        """By pool: individuals if it is counted, and otherwise density. The watched head count
        is there too."""
        process = self.microcosm.process
        rows = process.amounts(self.states, self.microcosm.habitat)
        found, watched = dict(zip(process.pools, rows, strict=True)), self.microcosm.watched
        return found | {watched.name: watched.count(found)}

    @cached_property
    def peaks(self) -> dict[str, Indices]:
        """For each living pool, and the watched head count."""
        names = [*(pool.name for pool in self.microcosm.model.living), self.microcosm.watched.name]
        return {name: solution_peaks(self.amounts[name]) for name in dict.fromkeys(names)}

    @cached_property
    def deaths(self) -> dict[str, Floats]:
        """The per-capita death rates of the pools that are branching processes: those counted,
        never refilled from outside, and changed by one individual at a time."""
        model, process = self.microcosm.model, self.microcosm.process
        if model.discrete:
            return {}
        amounts = np.array([self.amounts[name] for name in process.pools])
        rates, found = rates_at(self.microcosm, amounts, self.times).free, {}
        for name in process.counted:
            steps = np.array([channel.steps.get(name, 0) for channel in process.channels])
            if name in model.absorbing and (abs(steps) <= 1).all():
                each = rates[steps < 0].sum(axis=0) / np.maximum(self.amounts[name], FEWEST)
                found[name] = np.where(np.isfinite(each) & (each > 0), each, 0.0)
        return found

    def troughs(self, pool: str, first: int, last: int) -> list[slice]:
        """The stretches from peak to peak between two places in ``times``, both included."""
        peaks = self.peaks[pool]
        edges = [first, *peaks[(peaks > first) & (peaks < last)].tolist(), last]
        return [slice(edges[i], edges[i + 1] + 1) for i in range(len(edges) - 1)]

    def log_risk(self, pool: str, part: slice, threshold: int, whole: bool) -> Floats:
        """A run starts from a ``whole`` number of individuals, and a later trough from the mean."""
        counts = self.amounts[pool][part]
        start = round(counts[0]) if whole else counts[0]
        return log_risk(self.times[part], counts, self.deaths[pool][part], start, threshold)

    def hazard(self, pool: str, first: int, last: int, threshold: int) -> Floats:
        """The cumulative hazard at each time, as the troughs follow one another."""
        hazard = np.zeros(last - first + 1)
        for part in self.troughs(pool, first, last):
            risk = np.exp(self.log_risk(pool, part, threshold, part.start == first))
            before = hazard[part.start - first]
            with np.errstate(divide="ignore"):
                hazard[part.start - first : part.stop - first] = before - np.log1p(-risk)
        return hazard


@lru_cache(maxsize=4)
def trajectory_of(point: Point, days: float) -> Trajectory:
    """Remembered, as the analyses of one point share it."""
    if point.model.discrete:
        wanted = math.floor(days)
        times = np.linspace(0, wanted, min(wanted, MOST_STEPS) + 1) if wanted else np.r_[0, days]
    else:
        wanted = max(_LEAST_STEPS, math.ceil(days * point.survey.pace * _STEPS_A_TURN))
        times = np.linspace(0, days, min(wanted, MOST_STEPS) + 1)
        times = np.union1d(times, breaks(point.model, point.parameters, 0.0, days, times[1]))
        times = np.union1d(
            times, [t for t, _ in calendar(point.model, point.parameters, 0.0, days)]
        )
    return Trajectory(point.microcosm, times, point.microcosm.solution(times), wanted <= MOST_STEPS)
