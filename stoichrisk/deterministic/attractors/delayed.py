"""Where the solution of a delay equation ends up.

Its state is a whole history, so no orbit is closed by Newton's method. The solution is followed
until it rests or repeats itself throughout the later half of a long window.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.attractors.settling import ORBIT_SAMPLES, SAMPLES, Motion, at_rest
from stoichrisk.deterministic.integrate.delay_system import DelaySystem
from stoichrisk.deterministic.integrate.system import Floats
from stoichrisk.errors import ComputationError
from stoichrisk.model.acting import common_period
from stoichrisk.model.breaks import last_break
from stoichrisk.model.model import Model

_FIRST_WINDOW, _LONGEST_TIME = 400.0, 1e7  # days
_MOST_STEPS = 3_000_000  # about two seconds
_MOST_SAMPLES = 400_000
_STILL = 1e-7  # samples that differ by less have stopped
_REPEATS = 1e-5  # of the motion's size: turns that differ by less are one cycle
_ALIKE = 1e-3  # and by less than this, the same turn with a trace of the transient
_MOST_TURNS = 32  # in one period
_FADED, _GONE = math.log(1e-7), math.log(1e-60)  # below the peak: on the way out, and out
_GENERATIONS = 4.0  # juvenile stages that a window must hold to show the grazer's fate
_IRREGULAR_AFTER = 10_000.0  # time that regular motion is given before chaos is considered
_DISPLACED, _PARTED = 1e-8, 1e-2  # neighbours in chaos get from the one to the other


def delayed_motion(
    model: Model, parameters: Mapping[str, float], initial: Mapping[str, float]
) -> Motion:
    """What the solution settles on; ``undetermined``, with the reason, if nothing is seen."""
    search = _Search(DelaySystem(model, parameters, initial))
    try:
        return search.run()
    except ComputationError as error:
        return search.sample("undetermined", str(error))


class _Search:
    """``period`` is that of the forcing and the events, or 0. ``points`` are logarithms."""

    def __init__(self, system: DelaySystem) -> None:
        self.system, model = system, system.model
        system.most_steps = 3 * _MOST_STEPS
        self.period = common_period(model, system.parameters) or 0.0
        self.times, self.points = np.zeros(1), system.advance(np.zeros(1))
        self.stages = np.isin(model.state_names, model.stages)
        self.peak, self.generations = self._populations(self.points)[0], 0.0

    def run(self) -> Motion:
        system, window = self.system, max(_FIRST_WINDOW, 16 * self.period)
        start = last_break(system.model, system.parameters)
        system.advance(
            np.array([self.period * math.ceil(start / self.period) if self.period else start])
        )
        while system.time < start + _LONGEST_TIME and system.steps < _MOST_STEPS:
            self._advance(window)
            if found := self._settled():
                return found
            if system.time > start + _IRREGULAR_AFTER and self._neighbours_part(window):
                return self.sample("chaotic", "Neighbouring solutions part exponentially.")
            window *= 1.5
        return self.sample(
            "undetermined",
            f"Not settled by {system.model.time_unit} {system.time:.3g}: the motion may be "
            "quasi-periodic, or a slow transient.",
        )

    def _advance(self, window: float) -> None:
        """Move on by about ``window``, and keep samples of the later half."""
        system, steps = self.system, self.system.steps
        if self.period:
            done, count = round(system.time / self.period), math.ceil(window / 2 / self.period)
            first, later = np.split(self.period * (done + 1 + np.arange(2 * count)), 2)
        else:
            first = system.time + np.linspace(0, window / 2, SAMPLES)
        earlier, developed = system.advance(first), system.development
        if not self.period:
            count = int(np.clip(2 * (system.steps - steps), SAMPLES, _MOST_SAMPLES))
            later = system.time + np.linspace(0, window / 2, count)
        self.times, self.points = later, system.advance(later)
        self.generations = system.development - developed
        highest = [self._populations(points).max(axis=0) for points in (earlier, self.points)]
        self.peak = np.max([self.peak, *highest], axis=0)

    def _populations(self, points: Floats) -> Floats:
        """The points with the sum of the stages in place of each."""
        total = np.logaddexp.reduce(points[:, self.stages], axis=1, keepdims=True)
        return np.where(self.stages, total, points)

    def _lost(self) -> NDArray[np.bool_]:
        """Other pools may be only in a trough while the stages remain."""
        populations = self._populations(self.points)
        earlier, later = (half.max(axis=0) for half in np.array_split(populations, 2))
        fading = (earlier < self.peak + _FADED) & (later <= earlier)
        shown = self.generations > _GENERATIONS or (later < self.peak + _GONE)[self.stages].all()
        gone = (later == -np.inf)[self.stages].all() or (shown and fading[self.stages].all())
        return np.asarray((later == -np.inf) & ~self.stages | (fading | self.stages) & gone)

    def _coordinates(self, points: Floats, lost: NDArray[np.bool_]) -> Floats:
        """Logarithms, but for the stages: either can be empty, so they are shares of their peak."""
        peak = self._populations(self.points)[:, self.stages].max()
        found = points.copy()
        if np.isfinite(peak):
            found[:, self.stages] = np.exp(points[:, self.stages] - peak)
        return found[:, ~lost]

    def _settled(self) -> Motion | None:
        lost = self._lost()
        seen = self._coordinates(self.points, lost)
        if not np.isfinite(seen).all():
            return None
        size = np.ptp(seen, axis=0).max(initial=0.0)
        if size < _STILL:
            period = self.period
        elif self.period:
            period = self.period * _turns(seen, size)
        else:
            period = _free_period(self.times, seen, size)
        if size >= _STILL and not period:
            return None
        times = np.linspace(0, period, 32 * ORBIT_SAMPLES + 1)
        points = np.where(lost, -np.inf, self.system.advance(self.system.time + times))
        if np.ptp(self._coordinates(points, lost), axis=0).max(initial=0.0) < _STILL:
            return at_rest(points[-1], None)
        low, high = points.min(axis=0), points.max(axis=0)
        return Motion("cycle", times[:-1:32], points[:-1:32], low, high, period)

    def _neighbours_part(self, window: float) -> bool:
        """Whether they do, on a motion that has kept its range through the last window."""
        lost = self._lost()
        earlier, later = np.array_split(self._coordinates(self.points, lost), 2)
        spread = np.ptp(later, axis=0)
        if not (np.abs(earlier.mean(axis=0) - later.mean(axis=0)) <= 0.1 * spread + _STILL).all():
            return False
        times = self.system.time + np.linspace(0, window / 2, SAMPLES)
        one, other = (
            self._coordinates(self.system.displaced(share).advance(times), lost)
            for share in (0.0, _DISPLACED)
        )
        return bool(np.abs(one - other).max() > _PARTED * max(spread.max(), 1.0))

    def sample(self, kind: str, note: str) -> Motion:
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        times, points = self.times[: 16 * SAMPLES], self.points[: 16 * SAMPLES]
        return Motion(kind, times - times[0], points, low, high, note=note)


def _turns(returns: Floats, size: float) -> int:
    """After how many rows these repeat themselves, or 0."""

    def miss(count: int) -> float:
        return max(np.ptp(returns[first::count], axis=0).max() for first in range(count))

    for count in range(1, min(_MOST_TURNS, len(returns) // 4) + 1):
        if miss(count) < _REPEATS * size:
            return next(n for n in range(1, count + 1) if miss(n) < _ALIKE * size)
    return 0


def _free_period(times: Floats, seen: Floats, size: float) -> float:
    """From the returns to the middle of the widest coordinate; 0 if they do not repeat."""
    from scipy.interpolate import CubicSpline

    widest = np.ptp(seen, axis=0).argmax()
    height = seen[:, widest] - (seen[:, widest].min() + seen[:, widest].max()) / 2
    before = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))
    curve, crossing = CubicSpline(times, np.c_[seen, height]), times[before]
    slopes = (height[before + 1] - height[before]) / (times[1] - times[0])
    for _ in range(8):
        crossing = np.clip(
            crossing - curve(crossing)[:, -1] / slopes, times[before], times[before + 1]
        )
    if not (count := _turns(curve(crossing), size)):
        return 0.0
    return float(np.diff(crossing[::count]).mean())
