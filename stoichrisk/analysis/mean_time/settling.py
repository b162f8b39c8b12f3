"""Tests that the transient is over: an earlier span of time is compared with the last half.

Losses are few, so the hazard shows only a gross change. The populations of the survivors, which
must have reached their quasi-stationary distribution, show a slight one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from stoichrisk.analysis.mean_time.loss_times import LossTimes, Measured, Window
from stoichrisk.stochastic.process import Floats

_FALSE_ALARMS = 0.01  # of each test; an alarm costs only a longer run
_SLIGHT_DRIFT = 0.02  # standard deviations: about what a taper leaves of a cycle
_SLIGHT_CHANGE = 0.02  # of the hazard
_TRACE = 1e-3  # of a population's greatest mean: the least spread against which it is judged
_LEAST_CYCLES = 3  # in a tapered window, which then leaves under 1% of their amplitude
VAGUEST = 0.25  # with a larger relative error, a test would miss a doubling of the hazard


@dataclass(frozen=True)
class Rhythm:
    """The hazard cannot settle before ``earliest``. It repeats with the ``period`` of forcing,
    events or generations, if that is not 0. The populations may oscillate ``freely`` as well, with
    a ``cycle`` of known length, or 0."""

    earliest: float = 0.0
    period: float = 0.0
    freely: bool = False
    cycle: float = 0.0

    def trials(self, horizon: float) -> list[Trial]:
        """The ends of the transient that this horizon can test, the earlier first."""
        return [
            Trial(self, start, horizon)
            for start in (horizon / 8, horizon / 4)
            if start >= max(self.earliest, self.period)
            and horizon / 2 - start >= _LEAST_CYCLES * self.cycle
        ]


@dataclass(frozen=True)
class Trial:
    """The supposition that nothing changes from ``start`` on."""

    rhythm: Rhythm
    start: float
    horizon: float

    def _window(self, start: float, end: float) -> Window:
        return Window(start, end, self.rhythm.freely and end - start > 1.5 * self.rhythm.period)

    @property
    def compared(self) -> tuple[Window, Window]:
        middle = self.horizon / 2
        return self._window(self.start, middle), self._window(middle, self.horizon)

    @property
    def window(self) -> Window:
        """Where the hazard is measured. It starts twice as late, by when any rest of the
        transient that the tests missed has decayed as much again."""
        return self._window(2 * self.start, self.horizon)

    def hazard_ratio(self, losses: LossTimes) -> Measured:
        early, late = self.compared
        return losses.hazard(late).over(losses.hazard(early))

    def hazard_changes(self, losses: LossTimes) -> bool:
        ratio = self.hazard_ratio(losses)
        allowed = stdtrit(len(losses) - 1, 1 - _FALSE_ALARMS / 2) * ratio.error
        return not (ratio.value > 0 and abs(math.log(ratio.value)) <= max(allowed, _SLIGHT_CHANGE))

    def drifting(self, times: Floats, paths: dict[str, Floats], alive: Floats) -> str | None:
        """The first population whose mean or spread among survivors changes, if any does.

        Each of the ``paths`` is by time and replicate, as is whether that is ``alive``.
        """
        edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
        early, late = (
            np.diff(
                replace(w, tapered=w.end - w.start > 1.5 * self.rhythm.period).weight_until(edges)
            )
            for w in self.compared
        )
        beyond = -ndtri(_FALSE_ALARMS / (4 * len(paths)))

        def average(values: Floats, weights: Floats) -> tuple[float, Floats]:
            total, present = weights @ (values * alive), weights @ alive
            mean = total.sum() / present.sum()
            return mean, (total - mean * present) / present.mean()

        for name, path in paths.items():
            values = np.where(alive, path, 0.0)
            greatest = np.abs(values.sum(axis=1) / np.maximum(alive.sum(axis=1), 1)).max()
            values = values / (greatest or 1.0)
            values -= average(values, late)[0]
            values /= math.sqrt(average(values**2, late)[0]) + _TRACE
            for moment in (values, values**2 / 2):
                (before, pulls), (after, later) = average(moment, early), average(moment, late)
                error = (later - pulls).std() / math.sqrt(len(pulls))
                if abs(after - before) > max(beyond * error, _SLIGHT_DRIFT):
                    return name
        return None
