"""Times of loss up to a horizon, and the hazards and means that follow from them.

Replicates and repeats of splitting are treated alike, as independent rows of weighted times. Every
error comes from the scatter of the rows, by the delta method.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from stoichrisk.stochastic.process import Floats

LATE = 1 + 1e-6  # a loss at an event may be timed this much after it, in single precision
_SHOWN_SPANS = 64


class Measured(NamedTuple):
    """A value, and by how much each independent row pulls its logarithm from the truth."""

    value: float
    influence: Floats

    @property
    def error(self) -> float:
        """The relative standard error."""
        return float(self.influence.std(ddof=1) / math.sqrt(len(self.influence)))

    def over(self, other: Measured) -> Measured:
        ratio = self.value / other.value if other.value else math.nan
        return Measured(ratio, self.influence - other.influence)

    def plus(self, other: Measured) -> Measured:
        total = self.value + other.value
        pulls = self.value * self.influence + other.value * other.influence
        return Measured(total, pulls / (total or 1.0))


def mean_of(rows: Floats) -> Measured:
    mean = float(rows.mean())
    return Measured(mean, rows / mean - 1 if mean else np.zeros(len(rows)))


@dataclass(frozen=True)
class Window:
    """A span of time over which to average. One that is ``tapered`` has Hann's weights, which
    cancel an oscillation of any period that fits in a few times."""

    start: float
    end: float
    tapered: bool = False

    def _share(self, times: Floats) -> Floats:
        return np.clip((times - self.start) / (self.end - self.start), 0.0, 1.0)

    def weight(self, times: Floats) -> Floats:
        if self.tapered:
            return 1 - np.cos(2 * np.pi * self._share(times))
        return np.asarray((times > self.start * LATE) & (times <= self.end * LATE), float)

    def weight_until(self, times: Floats) -> Floats:
        share = self._share(times)
        ripple = np.sin(2 * np.pi * share) / (2 * np.pi) if self.tapered else 0.0
        return (self.end - self.start) * (share - ripple)


@dataclass(frozen=True)
class LossTimes:
    """``weights`` at ``times``, which broadcast to rows by columns; survivors are at infinity.

    Paths of ``unknown`` fate, a share of all, are left out.
    """

    horizon: float
    times: Floats
    weights: Floats
    unknown: float = 0.0

    def __len__(self) -> int:
        return max(len(self.times), len(self.weights))

    def _mean(self, function: Callable[[Floats], Floats]) -> Measured:
        return mean_of((self.weights * function(self.times)).sum(axis=1))

    def survival(self, time: float) -> Measured:
        return self._mean(lambda times: np.asarray(times > time * LATE, float))

    @property
    def lost_at_start(self) -> float:
        return self._mean(lambda times: np.asarray(times == 0, float)).value

    def lost(self, window: Window) -> Measured:
        return self._mean(window.weight)

    def hazard(self, window: Window) -> Measured:
        """Losses over the time at risk."""
        return self.lost(window).over(self._mean(window.weight_until))

    @property
    def restricted_mean(self) -> Measured:
        """The mean of the time of loss or the horizon, whichever comes first."""
        return self._mean(lambda times: np.minimum(times, self.horizon))

    def mean_time(self, window: Window | None) -> Measured:
        """With the survivors lost at the hazard of the ``window``, or without it at once.

        That is exact too for a periodic hazard, if the window is whole periods up to the horizon.
        """
        if window is None:
            return self.restricted_mean
        return self.restricted_mean.plus(self.survival(self.horizon).over(self.hazard(window)))

    def table(self) -> pd.DataFrame:
        """The hazard in each of some equal spans, and the share that survives it."""
        times, weights = (a.ravel() for a in np.broadcast_arrays(self.times, self.weights))
        last = self.horizon if np.isinf(times).any() else times.max() or self.horizon
        edges = np.linspace(0, last, _SHOWN_SPANS + 1)
        span = np.searchsorted(edges[1:] * LATE, times)
        lost = np.bincount(span, weights, _SHOWN_SPANS + 1) / len(self)
        since = np.minimum(times, last) - edges[span]
        stayed = np.bincount(span, weights * since, _SHOWN_SPANS + 1)[:-1] / len(self)
        survival = np.cumsum(lost[::-1])[::-1][1:]
        at_risk = stayed + survival * np.diff(edges)
        hazard = lost[:-1] / np.where(at_risk > 0, at_risk, np.nan)
        columns = {"start": edges[:-1], "end": edges[1:], "survival": survival, "hazard": hazard}
        return pd.DataFrame(columns)
