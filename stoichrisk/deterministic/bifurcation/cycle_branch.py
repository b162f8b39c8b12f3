"""Branches of limit cycles in one parameter, from their birth to their end."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoichrisk.deterministic.attractors.attractor import Attractor
from stoichrisk.deterministic.attractors.shooting import Loop, cut, shoot
from stoichrisk.deterministic.bifurcation.arclength import SEGMENTS, Arclength, CyclePoint
from stoichrisk.deterministic.bifurcation.cycle_continuation import (
    CycleEnd,
    CycleEvent,
    HalfBranch,
    continue_cycle,
    covers,
)
from stoichrisk.deterministic.integrate.budget import Budget, ExhaustedError
from stoichrisk.deterministic.integrate.system import Floats, System
from stoichrisk.errors import ComputationError
from stoichrisk.model.model import Model

_SHARE = 0.8  # of the budget left, for one half of a branch
_DOUBLING: Final = "period_doubling"
_NARROW = 0.005  # of the parameter's unit; the next cycle is stable over about a fifth as much
_VERY_UNSTABLE = 5.0  # a multiplier
_SAMPLES = 840  # of a cycle; every count of laps up to 8 divides it


@dataclass(frozen=True, eq=False)
class HopfSeed:
    """A Hopf point: ``eigenvector``, over the states, has the eigenvalue ``1j * frequency``."""

    value: float
    state: Mapping[str, float]
    frequency: float
    eigenvector: ArrayLike


@dataclass(frozen=True, eq=False)
class CycleSeed:
    """An attractor found at this value of the parameter. Only an isolated cycle is followed."""

    value: float
    attractor: Attractor


@dataclass(frozen=True, eq=False)
class CycleBranch:
    """Cycles in the order in which they join, from ``ends[0]`` to ``ends[1]``.

    ``min`` and ``max`` have a row for each value and a column for each state. The rows include the
    ``events``. A seed that could not be followed at all gives no rows and two ``lost`` ends.
    """

    value: Floats = field(repr=False)
    period: Floats = field(repr=False)
    min: Floats = field(repr=False)
    max: Floats = field(repr=False)
    stable: NDArray[np.bool_] = field(repr=False)
    events: tuple[CycleEvent, ...]
    ends: tuple[CycleEnd, CycleEnd]


_Seed = HopfSeed | CycleSeed | CycleEvent | CycleEnd  # the last two at period doublings


@dataclass(frozen=True, eq=False)
class _Turn:
    """A point of a cycle, its least period, and the logarithms of its extremes."""

    value: float
    point: Floats
    period: float
    low: Floats
    high: Floats


class CycleTracer:
    """The branches followed so far: of the seeds, and of the period doublings on them.

    A cascade holds endless cycles, nearly all unstable. So a doubling is followed only if the
    cycle was stable over a visible part of the range. And once a doubling is known, a branch that
    has no Hopf point is left when it is very unstable.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, float], name: str, low: float, high: float
    ) -> None:
        self.arclength = Arclength(System(model, parameters), name, low, high)
        self.halves: list[HalfBranch] = []
        self.branches: list[CycleBranch] = []
        self._passed: list[CycleEvent] = []

    def follow(self, seeds: Iterable[HopfSeed | CycleSeed], budget: Budget) -> None:
        """Add the branch of each seed that is new, and those that it meets at period doublings."""
        given = list(seeds)
        # A Hopf point's cycles are found in no other way; doublings may hold the later seeds.
        queue: deque[_Seed] = deque(seed for seed in given if isinstance(seed, HopfSeed))
        simulated = deque(seed for seed in given if isinstance(seed, CycleSeed))
        arclength = self.arclength
        while queue or simulated:
            seed = (queue or simulated).popleft()
            if not arclength.low <= seed.value <= arclength.high or self._known(seed):
                continue
            arclength.system.budget = budget.part(_SHARE)
            try:
                back, forth = self._halves(seed, budget)
            except (ComputationError, ExhaustedError) as error:
                back = forth = HalfBranch([], [], CycleEnd(seed.value, "lost", note=str(error)))
            self.halves += [back, forth]
            self.branches.append(branch := _joined(back, forth, arclength.system.size))
            queue += [w.end for w in (back, forth) if w.cycles and w.end.reason == _DOUBLING]
            for event in branch.events:
                if event.type == _DOUBLING and event.attracting:
                    wide = _stable_width(branch, event) > _NARROW * arclength.unit(event.value)
                    (queue if wide else self._passed).append(event)

    @property
    def unfollowed(self) -> list[float]:
        """The values at which a stable cycle doubles its period, and no branch sets out."""
        return sorted(event.value for event in self._passed if not self._known(event))

    def holds(self, seed: CycleSeed, *, stable: bool = True) -> bool:
        """Whether a simulated cycle lies on a branch; if ``stable``, on a stable stretch."""
        self.arclength.system.budget = Budget()
        try:
            turn = self._turn(seed)
        except ComputationError:
            return False
        return any(
            covers(a, b, turn.value, turn.period, turn.low, turn.high)
            for done in self.halves
            for a, b in pairwise(done.cycles)
            if not (stable and a.unstable and b.unstable)
        )

    def crossings(self, value: float) -> list[CyclePoint]:
        """A cycle near each place where a branch passes this value, the least unstable first."""
        pairs = (pair for done in self.halves for pair in pairwise(done.cycles))
        found = [a for a, b in pairs if (a.value < value) != (b.value < value)]
        return sorted(found, key=lambda cycle: abs(cycle.multipliers[0]))

    def _known(self, seed: _Seed) -> bool:
        """Whether a seed has nothing new to give."""
        system, near = self.arclength.system, 1e-3 * self.arclength.unit(seed.value)
        if isinstance(seed, CycleSeed):
            found = seed.attractor  # it may repel a population that was never there
            return (
                found.motion != "cycle" or found.neutral or self.holds(seed, stable=not found.lost)
            )
        ends = [done.end for done in self.halves if abs(done.end.value - seed.value) < near]
        if isinstance(seed, HopfSeed):
            return any(
                end.reason == "hopf"
                and np.allclose(system.point(end.state or {}), system.point(seed.state), 0, 0.02)
                for end in ends
            )
        if isinstance(seed, CycleEvent):
            return any(_doubles(end, seed) for end in ends)
        events = (event for done in self.halves for event in done.events)
        return any(abs(e.value - seed.value) < near and _doubles(seed, e) for e in events)

    def _turn(self, seed: CycleSeed | CycleEnd) -> _Turn:
        """One turn of a seed's cycle, though the seed may have gone round it several times."""
        system = self.arclength.system
        system.set(self.arclength.name, seed.value)
        system.tolerance = 1e-10
        if isinstance(seed, CycleEnd):
            point, period = system.point(seed.state or {}), (seed.period or 0.0) / 2
            points = system.trajectory(point, np.linspace(0, period, _SAMPLES))
            return _Turn(seed.value, point, period, points.min(axis=0), points.max(axis=0))
        cycle = seed.attractor
        start = cycle.orbit[cycle.orbit.min(axis=1, where=cycle.orbit > 0, initial=1).argmax()]
        with np.errstate(divide="ignore"):
            point = np.log(start)
        period = cycle.period or float(cycle.times[1] * len(cycle.times))
        points = system.trajectory(point, np.linspace(0, period, _SAMPLES, endpoint=False))
        points = points[:, np.isfinite(point)]
        alike = 1e-3 * np.ptp(points, axis=0).max()
        laps = max(
            count
            for count in range(1, 9)
            if not abs(np.roll(points, _SAMPLES // count, axis=0) - points).max() > alike
        )
        low, high = system.point(cycle.min), system.point(cycle.max)
        return _Turn(seed.value, point, period / laps, low, high)

    def _halves(self, seed: _Seed, budget: Budget) -> tuple[HalfBranch, HalfBranch]:
        if isinstance(seed, HopfSeed):
            return _from_hopf(self.arclength, seed)
        if isinstance(seed, CycleEvent):
            return _from_doubling(self.arclength, seed.cycle)
        cascade = any(e.type == _DOUBLING for done in self.halves for e in done.events)
        most_unstable = _VERY_UNSTABLE if cascade else math.inf
        return _from_cycle(self.arclength, self._turn(seed), budget, most_unstable)


def _stable_width(branch: CycleBranch, event: CycleEvent) -> float:
    """The width, in the parameter, of the stable stretch that ends at an event."""
    row = int(np.argmin(abs(branch.value - event.value)))
    unstable = np.flatnonzero(~branch.stable)
    first = unstable[unstable < row].max(initial=-1) + 1
    last = unstable[unstable > row].min(initial=len(branch.value))
    return float(np.ptp(branch.value[first:last]))


def _doubles(end: CycleEnd, event: CycleEvent) -> bool:
    """Whether an end is a period doubling, of a cycle with the period of the one at an event."""
    both = end.reason == event.type == _DOUBLING
    return both and math.isclose(end.period or 0.0, 2 * event.period, rel_tol=0.01)


def _from_hopf(arclength: Arclength, seed: HopfSeed) -> tuple[HalfBranch, HalfBranch]:
    centre, period = arclength.system.point(seed.state), 2 * math.pi / abs(seed.frequency)
    present = np.isfinite(centre)
    mode = np.asarray(seed.eigenvector, complex)[present] / np.exp(centre[present])
    turn = np.exp(2j * np.pi * np.sign(seed.frequency) * np.arange(SEGMENTS) / SEGMENTS)
    outwards = np.append(np.outer(turn, mode / np.abs(mode).max()).real, np.zeros(SEGMENTS + 1))
    resting = Loop(np.tile(centre, (SEGMENTS, 1)), np.full(SEGMENTS, period / SEGMENTS))
    for radius in (3e-3, 5e-4, 1e-4):
        guess = resting.moved(radius * outwards[:-1])
        if found := arclength.correct(guess, seed.value, arclength.unit(seed.value), outwards):
            birth = CycleEnd(seed.value, "hopf", period, arclength.system.named(centre))
            return HalfBranch([], [], birth), continue_cycle(arclength, arclength.measure(found))
    raise ComputationError("No small cycle was found beside the Hopf point.")


def _from_doubling(arclength: Arclength, parent: CyclePoint) -> tuple[HalfBranch, HalfBranch]:
    """Run twice, the cycle has the multiplier 1, and its eigenvector leads to the new branch."""
    system, once = arclength.system, parent.loop
    twice = Loop(np.tile(once.nodes, (2, 1)), np.tile(once.durations, 2))
    system.set(arclength.name, parent.value)
    mode = np.linalg.svd(shoot(system, twice).matrix)[2][-1]
    mode /= np.abs(mode).max()
    for radius in min(parent.size, 1.0) * np.array([1e-2, 2e-3, 3e-2, 3e-4]):
        guess = twice.moved(radius * mode)
        if found := arclength.correct(guess, parent.value, parent.unit, np.append(mode, 0.0)):
            first = arclength.measure(found)
            birth = CycleEnd(parent.value, _DOUBLING, twice.period)
            return HalfBranch([], [], birth), continue_cycle(arclength, first, _VERY_UNSTABLE)
    raise ComputationError("No cycle of twice the period was found beside the period doubling.")


def _from_cycle(
    arclength: Arclength, turn: _Turn, budget: Budget, most_unstable: float
) -> tuple[HalfBranch, HalfBranch]:
    system = arclength.system
    times = np.linspace(0, turn.period, 8192)
    loop = cut(times, system.trajectory(turn.point, times), 2 * SEGMENTS)
    found = arclength.correct(loop, turn.value, arclength.unit(turn.value))
    if found is None:
        raise ComputationError("The cycle could not be closed accurately enough to follow it.")
    first = arclength.measure(found)
    forth = continue_cycle(arclength, first, most_unstable)
    if forth.end.reason == "closed":
        return HalfBranch([], [], forth.end), forth
    system.budget = budget.part(_SHARE)
    return continue_cycle(arclength, first.reversed(), most_unstable), forth


def _joined(back: HalfBranch, forth: HalfBranch, size: int) -> CycleBranch:
    cycles: list[CyclePoint] = [*back.cycles[:0:-1], *forth.cycles]
    rows = [
        (s.value, s.loop.period, np.exp(s.low), np.exp(s.high), s.unstable == 0) for s in cycles
    ]
    for end, place in ((back.end, 0), (forth.end, -1)):
        if end.reason in ("hopf", "nonsmooth_fold") and end.state and end.period:
            state = np.array(list(end.state.values()))
            row = (end.value, end.period, state, state, rows[place][-1])
        elif end.reason == _DOUBLING and end.period:
            row = (end.value, end.period, *rows[place][2:])
        else:
            continue
        rows = [*rows, row] if place else [row, *rows]
    value, period, low, high, stable = (np.array([row[i] for row in rows]) for i in range(5))
    low, high = low.reshape(-1, size), high.reshape(-1, size)
    events, ends = (*back.events[::-1], *forth.events), (back.end, forth.end)
    return CycleBranch(value, period, low, high, stable.astype(bool), events, ends)
