"""One step of pseudo-arclength continuation of a cycle in a parameter."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.cycles import floquet
from stoichrisk.deterministic.shooting import Loop, along, cut, extremes, shoot, survey
from stoichrisk.deterministic.system import Floats, System
from stoichrisk.errors import ComputationError

ARCS, _MOST_ARCS = 8, 48
_PARAMETER_WEIGHT = 10.0  # the length of a move by one unit of the parameter


@dataclass(frozen=True)
class Station:
    """A cycle on a branch, and the direction in which the branch goes on.

    ``tangent`` holds the unknowns of the loop and then the parameter, in ``unit``s. Its length is
    1 under ``weights``. ``low``, ``high`` and ``slowest`` are logarithms of states.
    """

    value: float
    unit: float
    loop: Loop
    tangent: Floats
    weights: Floats
    heading: Floats  # the direction of the flow at the first node
    multipliers: NDArray[np.complex128]
    low: Floats
    high: Floats
    slowest: Floats
    slowness: float  # the least speed along the cycle over the greatest
    amplification: float  # the most that one arc stretches a difference
    split: float  # how far the two halves lie apart: 0 for a cycle run twice

    @property
    def size(self) -> float:
        present = self.loop.present
        return float(np.max(self.high[present] - self.low[present]))

    @property
    def lengthening(self) -> float:
        """The change of the log period along the tangent."""
        durations = self.loop.durations
        return float(self.tangent[-1 - len(durations) : -1] @ durations / durations.sum())

    @property
    def bearing(self) -> Floats:
        """The part of the tangent that does not depend on where the arcs are cut."""
        first = self.tangent[: len(self.heading)]
        first = first - (first @ self.heading) * self.heading
        return np.append(first, [self.lengthening * min(self.size, 1.0), self.tangent[-1]])

    @property
    def unstable(self) -> int:
        """How many multipliers lie outside the unit circle, of those not drowned by the first."""
        sizes = np.abs(self.multipliers)
        return int(np.count_nonzero(sizes > max(1.0, 1e-8 * sizes[0])))

    @property
    def margin(self) -> float:
        """How far, in logarithms, the nearest multiplier is from the unit circle."""
        return float(np.abs(np.log(np.abs(self.multipliers) + 1e-300)).min())

    @property
    def too_unstable(self) -> bool:
        """Whether even the most arcs stretch a difference too much for Newton's method."""
        strained = len(self.loop.nodes) >= _MOST_ARCS and self.amplification > 3e4
        return bool(strained and abs(self.multipliers[0]) > 1e10)

    def reversed(self) -> "Station":
        return replace(self, tangent=-self.tangent)


@dataclass(frozen=True)
class Solution:
    """A closed loop with its tangent, as it comes from Newton's method."""

    value: float
    loop: Loop
    tangent: Floats
    iterations: int
    correction: float


class Walker:
    """Moves cycles of a system along the parameter ``name``, between ``low`` and ``high``."""

    def __init__(self, system: System, name: str, low: float, high: float) -> None:
        self.system, self.name, self.low, self.high = system, name, low, high

    def unit(self, value: float) -> float:
        """The scale of the parameter here: the range, or less where the value is small in it."""
        width = self.high - self.low
        return min(width, abs(value) + (0.0 if self.low > 0 else 0.05 * width))

    def step(self, origin: Station, length: float) -> Solution | None:
        """The cycle so far along the tangent, or at the end of the range if that comes first."""
        change, normal = length * origin.tangent, origin.weights * origin.tangent
        value = origin.value + change[-1] * origin.unit
        if self.low <= value <= self.high:
            found = self.correct(origin.loop.moved(change[:-1]), value, origin.unit, normal)
            if found is None or self.low <= found.value <= self.high:
                return found
            value = found.value
        edge = min(max(value, self.low), self.high)
        change *= (edge - origin.value) / (value - origin.value)
        found = self.correct(origin.loop.moved(change[:-1]), edge, origin.unit)
        if found is None:
            return None
        return replace(found, value=edge, tangent=found.tangent / (found.tangent @ normal))

    def correct(
        self, loop: Loop, value: float, unit: float, normal: Floats | None = None
    ) -> Solution | None:
        """Close a loop by moves at right angles to ``normal``, or at a fixed parameter value."""
        unknowns = len(loop.nodes) * (int(loop.present.sum()) + 1) + 1
        last = np.eye(unknowns)[-1]
        normal = last if normal is None else normal
        previous, total, weights = np.inf, np.zeros(unknowns), _weights(loop)
        smallness = _smallness(loop)
        self.system.tolerance = 1e-10 * smallness
        for iteration in range(1, 9):
            self.system.set(self.name, value)
            try:
                shot = shoot(self.system, loop, parameter=(self.name, unit))
                targets = np.column_stack([np.append(-shot.gaps, 0.0), last])
                change, tangent = np.linalg.solve(np.vstack([shot.matrix, normal]), targets).T
            except (ComputationError, np.linalg.LinAlgError):
                return None
            size = float(np.sqrt(weights @ change**2))
            if not (size < min(0.5, max(previous, 1e-5)) and np.abs(change).max() < 3):
                return None
            loop, value, total = loop.moved(change[:-1]), value + change[-1] * unit, total + change
            if size < 1e-6 * smallness or previous / 2 < size < 1e-5 * smallness:
                return Solution(value, loop, tangent, iteration, float(np.sqrt(weights @ total**2)))
            previous = size
        return None

    def station(self, found: Solution, origin: Station | None = None) -> Station:
        """Measure a closed loop, and cut it afresh for the next step."""
        system, present = self.system, found.loop.present
        system.set(self.name, found.value)
        times, points = survey(system, found.loop)
        low, high = extremes(system, found.loop, times, points)
        arcs = min(max(len(found.loop.nodes), ARCS), _MOST_ARCS)
        if origin is not None and origin.amplification > 200:
            arcs = min(arcs + 2, _MOST_ARCS)
        elif origin is not None and origin.amplification < 20:
            arcs = max(arcs - 1, ARCS)
        loop, unit = cut(times, points, arcs), self.unit(found.value)
        shot = shoot(system, loop, parameter=(self.name, unit))
        weights = _weights(loop)
        tangent = np.linalg.svd(shot.matrix)[2][-1]
        shares = np.exp(points[:, present] - high[present])
        speeds = np.linalg.norm(np.diff(shares, axis=0), axis=1) / np.diff(times)
        station = Station(
            float(found.value),
            unit,
            loop,
            tangent / np.sqrt(weights @ tangent**2),
            weights,
            shot.headings[0],
            floquet(system, loop, shot),
            low,
            high,
            points[speeds.argmin()],
            float(speeds.min() / speeds.max()),
            max(float(np.abs(block).max()) for block in shot.blocks),
            _split(system, loop),
        )
        arrival = replace(station, loop=found.loop, tangent=found.tangent)
        new, old = station.bearing, arrival.bearing
        if origin is not None and abs(new @ old) < 0.5 * np.linalg.norm(new) * np.linalg.norm(old):
            raise ComputationError("the direction of the branch is lost in rounding error.")
        return station if new @ old > 0 else station.reversed()


def _split(system: System, loop: Loop) -> float:
    times = np.cumsum(loop.durations) - loop.durations + loop.period / 2
    early = times < loop.period
    opposite = along(system, loop, times[early])
    return float(np.abs(opposite[:, loop.present] - loop.nodes[early][:, loop.present]).max())


def _smallness(loop: Loop) -> float:
    """The size of a loop, up to 1. A small one needs finer steps, and its timing matters less."""
    return float(np.clip(np.ptp(loop.nodes[:, loop.present], axis=0).max(), 1e-3, 1.0))


def _weights(loop: Loop) -> Floats:
    """A mean over the nodes, in which a state that spans many decades counts by its span."""
    count = len(loop.nodes)
    spans = np.maximum(np.ptp(loop.nodes[:, loop.present], axis=0) / 3, 1.0)
    nodes = np.tile(1 / (count * spans**2), count)
    durations = _smallness(loop) ** 2 * (loop.durations / loop.period + 1 / count) / 2
    return np.concatenate([nodes, durations, [_PARAMETER_WEIGHT**2]])
