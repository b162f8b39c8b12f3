"""Branches of limit cycles in one parameter, from their birth to their end."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoichrisk.deterministic.arclength import ARCS, Station, Walker
from stoichrisk.deterministic.attractor import Attractor
from stoichrisk.deterministic.budget import Budget, ExhaustedError
from stoichrisk.deterministic.cycle_walk import CycleEnd, CycleEvent, Walk, covers, walk
from stoichrisk.deterministic.model import Model
from stoichrisk.deterministic.shooting import Loop, cut, shoot
from stoichrisk.deterministic.system import Floats, System
from stoichrisk.errors import ComputationError, InputError, unknown_name

_SHARE = 0.8  # of the budget left, for one walk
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


def follow_cycles(
    model: Model,
    parameters: Mapping[str, float],
    name: str,
    low: float,
    high: float,
    seeds: Iterable[HopfSeed | CycleSeed],
    *,
    budget: Budget | None = None,
) -> list[CycleBranch]:
    """Follow the cycles of each seed as ``name`` varies, skipping seeds on an earlier branch."""
    tracer = CycleTracer(model, parameters, name, low, high)
    tracer.follow(seeds, budget or Budget.of(1.0))
    return tracer.branches


class CycleTracer:
    """The branches followed so far: of the seeds, and of the period doublings on them.

    A cascade holds endless cycles, nearly all unstable. So a doubling is followed only if the
    cycle was stable over a visible part of the range. And once a doubling is known, a branch that
    has no Hopf point is left when it is very unstable.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, float], name: str, low: float, high: float
    ) -> None:
        if model.discrete or not model.autonomous:
            raise InputError(
                f"model: {model.id} is a map or is forced; this needs an unforced ODE."
            )
        if name not in model.defaults:
            raise unknown_name(f"parameters of {model.id}", name, model.defaults)
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"range = {low!r} to {high!r} is not allowed: it must be finite and rise."
            )
        self.walker = Walker(System(model, parameters), name, low, high)
        self.walks: list[Walk] = []
        self.branches: list[CycleBranch] = []
        self._passed: list[CycleEvent] = []

    def follow(self, seeds: Iterable[HopfSeed | CycleSeed], budget: Budget) -> None:
        """Add the branch of each seed that is new, and those that it meets at period doublings."""
        given = list(seeds)
        # A Hopf point's cycles are found in no other way; doublings may hold the later seeds.
        queue: deque[_Seed] = deque(seed for seed in given if isinstance(seed, HopfSeed))
        simulated = deque(seed for seed in given if isinstance(seed, CycleSeed))
        walker = self.walker
        while queue or simulated:
            seed = (queue or simulated).popleft()
            if not walker.low <= seed.value <= walker.high or self._known(seed):
                continue
            walker.system.budget = budget.part(_SHARE)
            try:
                back, forth = self._walks(seed, budget)
            except (ComputationError, ExhaustedError) as error:
                back = forth = Walk([], [], CycleEnd(seed.value, "lost", note=str(error)))
            self.walks += [back, forth]
            self.branches.append(branch := _joined(back, forth, walker.system.size))
            queue += [w.end for w in (back, forth) if w.stations and w.end.reason == _DOUBLING]
            for event in branch.events:
                if event.type == _DOUBLING and event.attracting:
                    wide = _stable_width(branch, event) > _NARROW * walker.unit(event.value)
                    (queue if wide else self._passed).append(event)

    @property
    def unfollowed(self) -> list[float]:
        """The values at which a stable cycle doubles its period, and no branch sets out."""
        return sorted(event.value for event in self._passed if not self._known(event))

    def holds(self, seed: CycleSeed, *, stable: bool = True) -> bool:
        """Whether a simulated cycle lies on a branch; if ``stable``, on a stable stretch."""
        self.walker.system.budget = Budget()
        try:
            turn = self._turn(seed)
        except ComputationError:
            return False
        return any(
            covers([a, b], turn.value, turn.period, turn.low, turn.high)
            for done in self.walks
            for a, b in pairwise(done.stations)
            if not (stable and a.unstable and b.unstable)
        )

    def crossings(self, value: float) -> list[Station]:
        """A cycle near each place where a branch passes this value, the least unstable first."""
        pairs = (pair for done in self.walks for pair in pairwise(done.stations))
        found = [a for a, b in pairs if (a.value < value) != (b.value < value)]
        return sorted(found, key=lambda station: abs(station.multipliers[0]))

    def _known(self, seed: _Seed) -> bool:
        """Whether a seed has nothing new to give."""
        system, near = self.walker.system, 1e-3 * self.walker.unit(seed.value)
        if isinstance(seed, CycleSeed):
            found = seed.attractor  # it may repel a population that was never there
            return (
                found.motion != "cycle" or found.neutral or self.holds(seed, stable=not found.lost)
            )
        ends = [done.end for done in self.walks if abs(done.end.value - seed.value) < near]
        if isinstance(seed, HopfSeed):
            return any(
                end.reason == "hopf"
                and np.allclose(system.point(end.state or {}), system.point(seed.state), 0, 0.02)
                for end in ends
            )
        if isinstance(seed, CycleEvent):
            return any(_doubles(end, seed) for end in ends)
        events = (event for done in self.walks for event in done.events)
        return any(abs(e.value - seed.value) < near and _doubles(seed, e) for e in events)

    def _turn(self, seed: CycleSeed | CycleEnd) -> _Turn:
        """One turn of a seed's cycle, though the seed may have gone round it several times."""
        system = self.walker.system
        system.set(self.walker.name, seed.value)
        system.tolerance = 1e-10
        if isinstance(seed, CycleEnd):
            point, period = system.point(seed.state or {}), (seed.period or 0.0) / 2
            points = system.path(point, np.linspace(0, period, _SAMPLES))
            return _Turn(seed.value, point, period, points.min(axis=0), points.max(axis=0))
        cycle = seed.attractor
        start = cycle.orbit[cycle.orbit.min(axis=1, where=cycle.orbit > 0, initial=1).argmax()]
        with np.errstate(divide="ignore"):
            point = np.log(start)
        period = cycle.period or float(cycle.times[1] * len(cycle.times))
        points = system.path(point, np.linspace(0, period, _SAMPLES, endpoint=False))
        points = points[:, np.isfinite(point)]
        alike = 1e-3 * np.ptp(points, axis=0).max()
        laps = max(
            count
            for count in range(1, 9)
            if not abs(np.roll(points, _SAMPLES // count, axis=0) - points).max() > alike
        )
        low, high = system.point(cycle.min), system.point(cycle.max)
        return _Turn(seed.value, point, period / laps, low, high)

    def _walks(self, seed: _Seed, budget: Budget) -> tuple[Walk, Walk]:
        if isinstance(seed, HopfSeed):
            return _from_hopf(self.walker, seed)
        if isinstance(seed, CycleEvent):
            return _from_doubling(self.walker, seed.station)
        cascade = any(e.type == _DOUBLING for done in self.walks for e in done.events)
        most_unstable = _VERY_UNSTABLE if cascade else math.inf
        return _from_cycle(self.walker, self._turn(seed), budget, most_unstable)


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


def _from_hopf(walker: Walker, seed: HopfSeed) -> tuple[Walk, Walk]:
    centre, period = walker.system.point(seed.state), 2 * math.pi / abs(seed.frequency)
    present = np.isfinite(centre)
    mode = np.asarray(seed.eigenvector, complex)[present] / np.exp(centre[present])
    turn = np.exp(2j * np.pi * np.sign(seed.frequency) * np.arange(ARCS) / ARCS)
    outwards = np.append(np.outer(turn, mode / np.abs(mode).max()).real, np.zeros(ARCS + 1))
    resting = Loop(np.tile(centre, (ARCS, 1)), np.full(ARCS, period / ARCS))
    for radius in (3e-3, 5e-4, 1e-4):
        guess = resting.moved(radius * outwards[:-1])
        if found := walker.correct(guess, seed.value, walker.unit(seed.value), outwards):
            birth = CycleEnd(seed.value, "hopf", period, walker.system.named(centre))
            return Walk([], [], birth), walk(walker, walker.station(found))
    raise ComputationError("No small cycle was found beside the Hopf point.")


def _from_doubling(walker: Walker, parent: Station) -> tuple[Walk, Walk]:
    """Run twice, the cycle has the multiplier 1, and its eigenvector leads to the new branch."""
    system, once = walker.system, parent.loop
    twice = Loop(np.tile(once.nodes, (2, 1)), np.tile(once.durations, 2))
    system.set(walker.name, parent.value)
    mode = np.linalg.svd(shoot(system, twice).matrix)[2][-1]
    mode /= np.abs(mode).max()
    for radius in min(parent.size, 1.0) * np.array([1e-2, 2e-3, 3e-2, 3e-4]):
        guess = twice.moved(radius * mode)
        if found := walker.correct(guess, parent.value, parent.unit, np.append(mode, 0.0)):
            first = walker.station(found)
            birth = CycleEnd(parent.value, _DOUBLING, twice.period)
            return Walk([], [], birth), walk(walker, first, _VERY_UNSTABLE)
    raise ComputationError("No cycle of twice the period was found beside the period doubling.")


def _from_cycle(
    walker: Walker, turn: _Turn, budget: Budget, most_unstable: float
) -> tuple[Walk, Walk]:
    system = walker.system
    times = np.linspace(0, turn.period, 8192)
    loop = cut(times, system.path(turn.point, times), 2 * ARCS)
    found = walker.correct(loop, turn.value, walker.unit(turn.value))
    if found is None:
        raise ComputationError("The cycle could not be closed accurately enough to follow it.")
    first = walker.station(found)
    forth = walk(walker, first, most_unstable)
    if forth.end.reason == "closed":
        return Walk([], [], forth.end), forth
    system.budget = budget.part(_SHARE)
    return walk(walker, first.reversed(), most_unstable), forth


def _joined(back: Walk, forth: Walk, size: int) -> CycleBranch:
    stations: list[Station] = [*back.stations[:0:-1], *forth.stations]
    rows = [
        (s.value, s.loop.period, np.exp(s.low), np.exp(s.high), s.unstable == 0) for s in stations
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
    return CycleBranch(
        value,
        period,
        low.reshape(-1, size),
        high.reshape(-1, size),
        stable.astype(bool),
        (*back.events[::-1], *forth.events),
        (back.end, forth.end),
    )
