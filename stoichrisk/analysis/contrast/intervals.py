"""Intervals for a difference and a ratio, by the method of variance estimates recovery (MOVER).

Each risk's own interval says how far it may err to either side, whatever method gave it. For two
proportions the difference is Newcombe's (1998); the ratio is that of Donner and Zou (2012).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_FEWEST_PAIRS = 4  # Fisher's transformation has a variance from so many


@dataclass(frozen=True)
class Bounds:
    """Without sampling error a risk would lie between ``least`` and ``most``, which differ by what
    is not random: bias, truncation and unknown fates. With it, between ``low`` and ``high``."""

    low: float
    least: float
    most: float
    high: float


def difference_interval(first: Bounds, second: Bounds, correlation: float) -> tuple[float, float]:
    """For the second less the first."""
    low = _least_difference(first, second, correlation)
    return max(low, -1.0), min(0.0 - _least_difference(second, first, correlation), 1.0)


def ratio_interval(first: Bounds, second: Bounds, correlation: float) -> tuple[float, float]:
    """For the second over the first. It has no upper end if the first may be 0."""
    inverse = _least_ratio(second, first, correlation)
    return _least_ratio(first, second, correlation), 1 / inverse if inverse else math.inf


def _least_difference(first: Bounds, second: Bounds, correlation: float) -> float:
    up, down = first.high - first.most, second.least - second.low
    margin = math.hypot(up - correlation * down, math.sqrt(1 - correlation**2) * down)
    return second.least - first.most - margin


def _least_ratio(first: Bounds, second: Bounds, correlation: float) -> float:
    """The factor on the first at which the least difference is 0: a root of a quadratic. Each
    risk is scaled to about 1, as its square may be too small for a float."""
    if not second.low:
        return 0.0
    if not first.high:
        return math.inf
    base = first.most / first.high
    up, down = 1 - base, 1 - second.low / second.least
    square, half, constant = base**2 - up**2, base - correlation * up * down, 1 - down**2
    root = math.sqrt(max(half**2 - square * constant, 0.0))
    return constant / (half + root) * second.least / first.high if constant else 0.0


def correlation_of_losses(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> float:
    """That of two risks whose replicates of one number share a stream: the phi coefficient, with
    Newcombe's (1998) correction for continuity."""
    pairs = min(len(first), len(second))
    one, other = int(first[:pairs].sum()), int(second[:pairs].sum())
    excess = pairs * int((first[:pairs] & second[:pairs]).sum()) - one * other
    excess = max(excess - pairs // 2, 0) if excess > 0 else excess
    spread = math.sqrt(one * (pairs - one) * other * (pairs - other))
    return max(excess / spread, -1.0) * _overlap(first, second) if spread else 0.0


def correlation_of_repeats(first: NDArray[np.float64], second: NDArray[np.float64]) -> float:
    """The same for repeats of splitting. These are few, so it is taken a standard error low."""
    pairs = min(len(first), len(second))
    one, other = (risks[:pairs] / (risks.max() or 1.0) for risks in (first, second))
    if pairs < _FEWEST_PAIRS or not (one.std() and other.std()):
        return 0.0
    seen = np.clip(np.corrcoef(one, other)[0, 1], -0.999, 0.999)
    return math.tanh(math.atanh(seen) - 1 / math.sqrt(pairs - 3)) * _overlap(first, second)


def _overlap(first: NDArray, second: NDArray) -> float:
    """Those that only the longer run has are independent of the other run."""
    return math.sqrt(min(len(first), len(second)) / max(len(first), len(second)))
