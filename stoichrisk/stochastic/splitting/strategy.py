"""Chooses when to split, and how far to look ahead."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.planning import Survey, natural_step, plan_for, seconds
from stoichrisk.stochastic.propensities import rates_at

_LOOKS = 16  # steps of the look-ahead
_LIFETIMES_AHEAD = 6.0
_LIFETIMES_TO_LOSS = 2.5  # about how long the steep part of the way to a loss takes


@dataclass(frozen=True)
class Strategy:
    """Paths run by ``plan`` and are split every so many of its steps. They are ranked by
    distances that ``mean_path`` finds over the next ``ahead`` days."""

    plan: Plan
    every: int
    mean_path: Plan
    ahead: float

    def seconds(self, microcosm: Microcosm, seen: Survey) -> float:
        """A rough CPU time for one path."""
        checkpoints = self.plan.steps(microcosm.days) / self.every
        look = seconds(replace(microcosm, days=self.ahead), seen, self.mean_path) / 2
        return seconds(microcosm, seen, self.plan) + checkpoints * look


def natural_interval(microcosm: Microcosm, seen: Survey, depth: float) -> float:
    """The days in which a path to a loss of chance ``exp(-depth)`` gets about e times rarer."""
    scale = min(_lifetime(microcosm), 8 * natural_step(microcosm, seen))
    return min(_LIFETIMES_TO_LOSS * scale, microcosm.days / 2) / depth


def strategy_for(
    microcosm: Microcosm, seen: Survey, plan: Plan, interval: float, ahead: float | None
) -> Strategy:
    """By default the look-ahead follows from the lifetime of the watched individuals."""
    shortest = _LOOKS * natural_step(microcosm, seen)
    ahead = ahead or max(_LIFETIMES_AHEAD * _lifetime(microcosm), shortest)
    ahead = min(ahead, microcosm.days)
    mean_path = replace(
        plan_for(microcosm, seen, "flow", ahead / _LOOKS),
        tolerance=max(0.1 / math.sqrt(seen.headcount), 1e-6),
        budget=1000 * _LOOKS,
    )
    return Strategy(plan, max(round(interval / plan.step), 1), mean_path, ahead)


def _lifetime(microcosm: Microcosm) -> float:
    """The inverse of the median rate at which individuals leave the watched pools, at most the
    horizon."""
    process, times = microcosm.process, np.linspace(0, microcosm.days, 200)
    amounts = microcosm.solved_amounts(times)
    rows = np.isin(process.pools, microcosm.watched.pools)
    deaths = (
        np.maximum(-process.steps[rows].sum(axis=0), 0) @ rates_at(microcosm, amounts, times).free
    )
    rate = np.median(np.nan_to_num(deaths / np.maximum(amounts[rows].sum(axis=0), 1e-30)))
    return 1 / max(float(rate), 1 / microcosm.days)
