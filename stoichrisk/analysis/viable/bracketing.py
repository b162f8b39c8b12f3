"""Finds where a noisy, saw-toothed risk falls through a target for the last time.

Each trial puts a volume clearly above the target, clearly under it, or neither. The interval runs
from the last volume before any that is not clearly above, to the first after any that is not
clearly under. So it assumes no shape for the curve, and takes in every crossing that was seen.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stoichrisk.errors import InputError

_MOST_TRIALS = 60  # three times what a search usually needs
_CLOSE = 0.002  # volumes this close, as a share, need no trial between them
_BESIDE = 2e-4  # from a jump, as a share: the least that five digits of a volume always show
_MOST_INDIVIDUALS = 60  # beyond this, rounding the start moves it by under 1%
_CLEAR, _NEAR = 3.2, 5.0  # standard errors from the target: the aim, and what is good enough


@dataclass(frozen=True)
class Trial:
    """The risk in one volume. One too small to hold the start has risk 1 and no ``method``."""

    volume: float
    risk: float
    risk_se: float
    risk_low: float
    risk_high: float
    replicates: int = 0
    method: str | None = None

    @property
    def odds(self) -> float:
        """The log odds, which are close to straight in the logarithm of the volume."""
        return _odds(min(self.risk or self.risk_high / 4, 1 - 1e-6))

    @property
    def odds_se(self) -> float:
        return self.risk_se / (self.risk * (1 - self.risk)) if 0 < self.risk < 1 else 0.0


def _odds(risk: float) -> float:
    return math.log(max(risk, 1e-300) / (1 - risk))


def _rounded(volume: float) -> float:
    return float(f"{volume:.5g}")


class Search:
    """``measure`` raises ``InputError`` for a volume that is too large for its method.

    ``per_litre`` is the starting number of individuals a litre, for each counted pool.
    """

    def __init__(
        self, measure: Callable[[float], Trial], target: float, per_litre: Sequence[float] = ()
    ) -> None:
        self._measure, self.target, self._per_litre = measure, target, per_litre
        self.trials: list[Trial] = []

    def bracket(self, start: float, largest: float, most_growth: float) -> bool:
        """Find volumes on both sides of the target; false if none up to ``largest`` is under it.

        ``most_growth`` is the greatest factor by which one trial may exceed the last.
        """
        self._try(min(start, largest))
        factor, refusals = 2.0, 0
        while (last := self.trials[-1]).risk_high > self.target:
            if last.volume >= _rounded(largest):
                return False
            try:
                trial = self._try(min(last.volume * factor, largest))
            except InputError as error:
                if (refusals := refusals + 1) > 3:
                    raise InputError(
                        f"the risk is still {last.risk:.3g} in {last.volume:g} L, and the method "
                        f"can go no further. {error}"
                    ) from None
                factor = most_growth = math.sqrt(factor)
                continue
            factor = min(factor**2 if trial.risk > 0.8 * last.risk else 2.0, most_growth)
        factor = 2.0
        while self.trials[0].risk_low <= self.target:
            self._try(self.trials[0].volume / factor)
            factor = min(factor * 1.5, 100.0)
        return True

    def narrow(self) -> None:
        """Close in on both ends of the interval, and look on both sides of each jump near it."""
        while len(self.trials) < _MOST_TRIALS:
            low, high = self._ends()
            tried = {trial.volume for trial in self.trials}
            jumps = [volume for volume in self._jumps(low, high) if volume not in tried]
            gaps = [self._within(low, low + 1), self._within(high, high - 1)]
            gaps = [volume for volume in gaps if volume is not None and volume not in tried]
            volume = next(iter(jumps + gaps if len(jumps) <= 6 else gaps + jumps), None)
            if volume is None:
                return
            self._try(volume)
            # A jump can show that an outermost trial is not on the side that it seemed to be.
            if self.trials[0].risk_low <= self.target:
                self._try(self.trials[0].volume / 2)
            while self.trials[-1].risk_high > self.target and len(self.trials) < _MOST_TRIALS:
                self._try(self.trials[-1].volume * 1.5)

    @property
    def interval(self) -> tuple[float, float]:
        low, high = self._ends()
        return self.trials[low].volume, self.trials[high].volume

    @property
    def crossing(self) -> float:
        """The best estimate of the volume from which on the risk is at most the target."""
        low, high = self._ends()
        last = max(place for place in range(high) if self.trials[place].risk > self.target)
        before, after = self.trials[last : last + 2]
        if after.volume / before.volume < 1 + 4 * _BESIDE or before.method is None:
            return after.volume
        count = self._starting_counts(after.volume)
        near = [t for t in self.trials[low : high + 1] if self._starting_counts(t.volume) == count]
        near = [trial for trial in near if trial.odds_se > 0]
        if len(near) > 2:
            logs = np.log([trial.volume / after.volume for trial in near])
            excess = [trial.odds - _odds(self.target) for trial in near]
            slope, offset = np.polyfit(logs, excess, 1, w=[1 / trial.odds_se for trial in near])
            if slope < 0 and logs[0] <= -offset / slope <= logs[-1]:
                return _rounded(after.volume * math.exp(-offset / slope))
        return self._interpolated(before, after, _odds(self.target), 0.0)

    @property
    def recrosses(self) -> bool:
        """Whether a volume clearly under the target lies below one that is clearly above it."""
        safe = min(t.volume for t in self.trials if t.risk_high <= self.target)
        return any(t.volume > safe and t.risk_low > self.target for t in self.trials)

    def _try(self, volume: float) -> Trial:
        trial = self._measure(_rounded(volume))
        self.trials = sorted([*self.trials, trial], key=lambda each: each.volume)
        return trial

    def _ends(self) -> tuple[int, int]:
        places = range(len(self.trials))
        first = min(place for place in places if self.trials[place].risk_low <= self.target)
        last = max(place for place in places if self.trials[place].risk_high > self.target)
        return max(first - 1, 0), min(last + 1, places[-1])

    def _within(self, end: int, inner: int) -> float | None:
        """A volume to try between an end of the interval and its neighbour, if one would help."""
        outer, other, goal = self.trials[end], self.trials[inner], _odds(self.target)
        if abs(math.log(outer.volume / other.volume)) < _CLOSE:
            return None
        if abs(outer.odds - goal) < _NEAR * min(outer.odds_se, other.odds_se or math.inf):
            return None
        if other.risk_low <= self.target < other.risk_high:
            goal += math.copysign(_CLEAR * other.odds_se, outer.odds - goal)
        margin = 0.5 if {outer.risk, other.risk} & {0.0, 1.0} else 0.08
        return self._interpolated(outer, other, goal, margin)

    @staticmethod
    def _interpolated(one: Trial, other: Trial, goal: float, margin: float) -> float:
        share = (goal - one.odds) / (other.odds - one.odds) if other.odds != one.odds else 0.5
        share = min(max(share, margin), 1 - margin)
        return _rounded(one.volume * (other.volume / one.volume) ** share)

    def _starting_counts(self, volume: float) -> list[int]:
        return [min(round(volume * each), _MOST_INDIVIDUALS) for each in self._per_litre]

    def _jumps(self, low: int, high: int) -> list[float]:
        """Volumes just beside those, in the interval or next to it, where a start gains one."""
        volumes = []
        for each in self._per_litre:
            first, last = (round(self.trials[end].volume * each) for end in (low, high))
            for count in range(max(first - 1, 0), min(last + 1, _MOST_INDIVIDUALS)):
                volumes += [(count + 0.5) / each * (1 + side * _BESIDE) for side in (1, -1)]
        return [_rounded(volume) for volume in volumes]
