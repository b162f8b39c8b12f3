"""One step of pseudo-arclength continuation of a cycle in a parameter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.attractors.cycles import floquet
from stoichrisk.deterministic.attractors.shooting import Loop, cut, shoot
from stoichrisk.deterministic.integrate.system import Floats, System
from stoichrisk.deterministic.newton import max_norm, newton
from stoichrisk.errors import ComputationError

SEGMENTS, _MOST_SEGMENTS = 8, 48
_LARGEST_MOVE = 3.0  # of any one unknown in a correction; more would leave the branch
_PARAMETER_WEIGHT = 10.0  # the length of a move by one unit of the parameter


@dataclass(frozen=True)
class CyclePoint:
    """A continuation point of a branch of cycles, and the direction in which the branch goes on.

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
    amplification: float  # the most that one segment stretches a difference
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
    def direction(self) -> Floats:
        """The part of the tangent that does not depend on where the segments are cut."""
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
        """Whether even the most segments stretch a difference too much for Newton's method."""
        strained = len(self.loop.nodes) >= _MOST_SEGMENTS and self.amplification > 3e4
        return bool(strained and abs(self.multipliers[0]) > 1e10)

    def reversed(self) -> "CyclePoint":
        return replace(self, tangent=-self.tangent)


@dataclass(frozen=True)
class CorrectedCycle:
    """A closed loop with its tangent, as it comes from Newton's method."""

    value: float
    loop: Loop
    tangent: Floats
    iterations: int
    correction: float


class Arclength:
    """Moves cycles of a system along the parameter ``name``, between ``low`` and ``high``."""

    def __init__(self, system: System, name: str, low: float, high: float) -> None:
        self.system, self.name, self.low, self.high = system, name, low, high

    def unit(self, value: float) -> float:
        """The scale of the parameter here: the range, or less where the value is small in it."""
        width = self.high - self.low
        return min(width, abs(value) + (0.0 if self.low > 0 else 0.05 * width))

    def step(self, origin: CyclePoint, length: float) -> CorrectedCycle | None:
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
    ) -> CorrectedCycle | None:
        """Close a loop by moves at right angles to ``normal``, or at a fixed parameter value."""
        weights, smallness = _weights(loop), _smallness(loop)
        last = np.eye(len(weights))[-1]
        normal = last if normal is None else normal
        self.system.tolerance = 1e-10 * smallness

        def solve(guess: tuple[Loop, float]) -> Any:
            """The correction, and from the same matrix the tangent."""
            self.system.set(self.name, guess[1])
            shot = shoot(self.system, guess[0], parameter=(self.name, unit))
            targets = np.column_stack([np.append(-shot.gaps, 0.0), last])
            return np.linalg.solve(np.vstack([shot.matrix, normal]), targets).T

        def length(change: Floats) -> float:
            return float(np.sqrt(weights @ change**2))

        found = newton(
            solve,
            (loop, value),
            iterations=8,
            tolerance=1e-6 * smallness,
            noise=1e-5 * smallness,
            bound=lambda previous: min(0.5, max(previous, 1e-5)),
            norm=lambda change: length(change) if max_norm(change) < _LARGEST_MOVE else np.inf,
            move=lambda at, change: (at[0].moved(change[:-1]), at[1] + change[-1] * unit),
        )
        if found is None:
            return None
        (loop, value), changes = found.iterates[-1], found.corrections
        return CorrectedCycle(
            value, loop, found.byproduct, len(changes), length(np.sum(changes, 0))
        )

    def measure(self, found: CorrectedCycle, origin: CyclePoint | None = None) -> CyclePoint:
        """Measure a closed loop, and cut it afresh for the next step."""
        system, present = self.system, found.loop.present
        system.set(self.name, found.value)
        times, points = found.loop.sampled(system)
        low, high = found.loop.extremes(system, times, points)
        segments = min(max(len(found.loop.nodes), SEGMENTS), _MOST_SEGMENTS)
        if origin is not None and origin.amplification > 200:
            segments = min(segments + 2, _MOST_SEGMENTS)
        elif origin is not None and origin.amplification < 20:
            segments = max(segments - 1, SEGMENTS)
        loop, unit = cut(times, points, segments), self.unit(found.value)
        shot = shoot(system, loop, parameter=(self.name, unit))
        weights = _weights(loop)
        tangent = np.linalg.svd(shot.matrix)[2][-1]
        shares = np.exp(points[:, present] - high[present])
        speeds = np.linalg.norm(np.diff(shares, axis=0), axis=1) / np.diff(times)
        cycle = CyclePoint(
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
        arrival = replace(cycle, loop=found.loop, tangent=found.tangent)
        new, old = cycle.direction, arrival.direction
        if origin is not None and abs(new @ old) < 0.5 * np.linalg.norm(new) * np.linalg.norm(old):
            raise ComputationError("the direction of the branch is lost in rounding error.")
        return cycle if new @ old > 0 else cycle.reversed()


def _split(system: System, loop: Loop) -> float:
    """At every node: near a saddle-node, all that moves may lie in one half of the period."""
    times = (np.cumsum(loop.durations) - loop.durations + loop.period / 2) % loop.period
    order = np.argsort(times)
    opposite = loop.at(system, times[order])
    return float(np.abs(opposite[:, loop.present] - loop.nodes[order][:, loop.present]).max())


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
