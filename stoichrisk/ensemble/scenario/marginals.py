"""The distribution of one uncertain or fitted number, cut to the range that the number has."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.ensemble.scenario.settings.variation import Distribution
from stoichrisk.errors import InputError
from stoichrisk.stochastic.process import Floats


@dataclass(frozen=True)
class Marginal:
    """Uniform, or normal if it has an ``sd``. If ``logarithmic``, all four are of the logarithm."""

    logarithmic: bool
    low: float
    high: float
    mean: float = 0.0
    sd: float = 0.0

    def quantiles(self, shares: ArrayLike) -> Floats:
        from scipy.special import ndtr, ndtri

        if not self.sd:
            values = self.low + (self.high - self.low) * np.asarray(shares)
        else:
            below, above = (ndtr((end - self.mean) / self.sd) for end in (self.low, self.high))
            values = self.mean + self.sd * ndtri(below + (above - below) * np.asarray(shares))
        return np.exp(values) if self.logarithmic else values


def marginal_for(
    field: str, name: str, law: Distribution, value: float | None, span: tuple[float, float]
) -> Marginal:
    """``value`` is the scenario's, which is the mean by default, and ``span`` the name's range."""
    low = span[0] if law.low is None else law.low
    high = span[1] if law.high is None else law.high
    mean, sd = value if law.mean is None else law.mean, law.sd or 0.0
    if sd and mean is None:
        raise InputError(f"{field}.mean is missing, and the scenario gives no value of {name}.")
    mean, logarithmic = mean or 0.0, law.distribution.startswith("log")
    inside = span[0] <= low < high <= span[1] and (not sd or low <= mean <= high)
    if not inside or (sd and logarithmic and mean <= 0):
        raise InputError(
            f"{field}: low, mean and high must ascend within the range of {name}, "
            f"{span[0]:g} to {span[1]:g}, and a lognormal mean must be above 0."
        )
    if logarithmic:
        low, high = math.log(low) if low > 0 else -math.inf, math.log(high)
    if sd and logarithmic:
        sd = math.sqrt(math.log1p((sd / mean) ** 2))
        mean = math.log(mean) - sd**2 / 2
    return Marginal(logarithmic, low, high, mean, sd)
