"""The law of one reading, given what is there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, log_ndtr

from stoichrisk.stochastic.process import Floats

_LARGEST_COUNT = 1e15  # NumPy draws no counts of a much greater mean


@dataclass(frozen=True)
class Law:
    """The ``share`` of what is ``present`` is the mean of a count, or the median of a lognormal
    reading. Each number may be an array that broadcasts with ``present``."""

    distribution: str
    share: Any
    size: Any = None
    sd: Any = None
    false_zeros: Any = 0.0
    detection_limit: float | None = None

    def log_density(self, reading: float, present: Floats) -> Floats:
        """With all constants. It is minus infinity for a reading that cannot be."""
        with np.errstate(divide="ignore", invalid="ignore"):
            true = getattr(self, f"_{self.distribution}")(reading, present)
            if not np.any(self.false_zeros):
                return true
            true = true + np.log1p(-self.false_zeros)
            empty = reading < self.detection_limit if self.detection_limit else reading == 0
            return np.logaddexp(true, np.log(self.false_zeros)) if empty else true

    def sample(self, present: Floats, random: np.random.Generator) -> Floats:
        """A reading for each value. One under the detection limit is 0."""
        mean = present * self.share
        readings: NDArray[Any]
        if self.distribution == "binomial":
            trials = np.rint(np.minimum(present, _LARGEST_COUNT)).astype(np.int64)
            readings = random.binomial(trials, self.share)
        elif self.distribution == "lognormal":
            readings = mean * np.exp(self.sd * random.standard_normal(mean.shape))
            readings[readings < (self.detection_limit or 0.0)] = 0.0
        else:
            if self.distribution == "negative_binomial":
                mean = mean * random.gamma(self.size, 1 / self.size, mean.shape)
            readings = random.poisson(np.minimum(mean, _LARGEST_COUNT))
        return np.where(random.random(mean.shape) < self.false_zeros, 0.0, readings)

    def _binomial(self, count: float, present: Floats) -> Floats:
        missed = np.rint(present) - count
        whole = np.maximum(missed, 0.0)
        if (most := whole.max()) < whole.size:  # a table is far quicker
            ways = _log_ways(np.arange(most + 1), count).take(whole.astype(np.intp))
        else:
            ways = _log_ways(whole, count)
        unseen = np.where(missed == 0, 0.0, missed * np.log1p(-self.share))
        return np.where(missed < 0, -np.inf, ways + unseen + count * np.log(self.share))

    def _poisson(self, count: float, present: Floats) -> Floats:
        mean = present * self.share
        return count * np.log(mean) - mean - math.lgamma(count + 1) if count else -mean

    def _negative_binomial(self, count: float, present: Floats) -> Floats:
        ratio = present * (self.share / self.size)
        none = -(self.size + count) * np.log1p(ratio)
        return none + count * np.log(ratio) + _log_ways(self.size - 1, count) if count else none

    def _lognormal(self, reading: float, present: Floats) -> Floats:
        median = np.log(present * self.share)
        if self.detection_limit and reading < self.detection_limit:
            return log_ndtr((math.log(self.detection_limit) - median) / self.sd)
        if reading == 0:
            return np.where(present > 0, -np.inf, 0.0)
        scale = np.log(self.sd * reading * math.sqrt(2 * math.pi))
        return -0.5 * ((math.log(reading) - median) / self.sd) ** 2 - scale


def _log_ways(others: Any, chosen: float) -> Any:
    """The logarithm of the binomial coefficient, accurate for millions of cells too."""
    return -np.log(others + chosen + 1) - betaln(others + 1, chosen + 1)
