"""The relative difference in the risk between two sets of replicates, from their least counts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.stochastic.outcomes import Outcomes

COARSER = 4  # a step is checked against one so many times as long
DEEPEST = 7.0  # minus the logarithm of the rarest risk on which a pilot run has a bearing
_TAIL = 0.3  # a rarer loss is compared at the count to which this share of the replicates fall


class Bias(NamedTuple):
    """A share of the risk, with its standard error."""

    value: float
    se: float

    @property
    def bound(self) -> float:
        return abs(self.value) + 2 * self.se

    def scaled(self, factor: float) -> Bias:
        return Bias(self.value * factor, self.se * factor)

    def exceeds(self, aim: float) -> bool:
        return abs(self.value) > aim + self.se / 2


def step_bias(point: Point, coarse: Outcomes, fine: Outcomes, risk: float | None = None) -> Bias:
    """Few replicates are lost where the risk is small, but all have a least count.

    So the two are compared at a higher threshold, and the logarithm of their ratio is taken to
    grow with that of the risk.
    """
    least = [
        np.where(np.isfinite(o.lost[point.pool]), -1, o.lowest[point.pool]) for o in (coarse, fine)
    ]
    levels, counts = np.unique(np.concatenate(least), return_counts=True)
    shares = np.cumsum(counts) / counts.sum()
    level = levels[np.abs(np.log(shares / _TAIL) + 9 * (shares == 1)).argmin()]
    if shares[-1] == shares[0]:
        return Bias(0.0, 0.0)

    def share(values: np.ndarray, level: float) -> float:
        return ((values <= level).sum() + 0.5) / (len(values) + 1)

    longer, shorter = (share(values, level) for values in least)
    pooled, risk = (longer + shorter) / 2, risk or share(least[1], -1)
    growth = max(min(-math.log(risk), DEEPEST) / -math.log(max(shorter, pooled)), 1.0)
    growth = growth if level > -1 else 1.0
    variance = (1 - pooled) / pooled * (1 / len(coarse) + 1 / len(fine))
    return Bias(math.log(longer / shorter), math.sqrt(variance)).scaled(growth)
