"""Walks along a branch of cycles in one direction: the steps, the events and the end."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from stoichrisk.deterministic.arclength import Station, Walker
from stoichrisk.deterministic.budget import ExhaustedError
from stoichrisk.deterministic.system import Floats
from stoichrisk.errors import ComputationError

_LONGEST_STEP, _SHORTEST_STEP = 0.25, 1e-6
_NEARLY_LEVEL = 0.1  # the parameter's share of the squared length of the tangent
_VANISHED = 2e-3  # the relative size at which a shrinking cycle counts as an equilibrium
_MERGED = 0.01  # the share of its size within which the halves of a cycle count as one

Reason = Literal[
    "range",
    "hopf",
    "nonsmooth_fold",
    "period_doubling",
    "period_diverged",
    "pool_lost",
    "closed",
    "unstable",
    "lost",
]
EventType = Literal["fold_of_cycles", "period_doubling", "torus", "transcritical_of_cycles"]


@dataclass(frozen=True)
class CycleEnd:
    """Where a branch ends, and why.

    ``range``: it leaves the range. ``hopf``, ``nonsmooth_fold``: it shrinks into the equilibrium
    ``state``, smoothly or on a switching surface. ``period_diverged``: it stalls at ``state``, and
    ``value`` is extrapolated to an infinite period. ``pool_lost``: a population leaves the cycle.
    ``period_doubling``: it becomes a cycle of half the period, through ``state``, run twice.
    ``closed``: it returns to its start. ``unstable``: it goes on, more unstable than was asked
    for. ``lost``: it goes on, but could not be followed.
    """

    value: float
    reason: Reason
    period: float | None = None
    state: dict[str, float] | None = None
    note: str = ""


@dataclass(frozen=True)
class CycleEvent:
    """A cycle at which a Floquet multiplier crosses the unit circle."""

    type: EventType
    value: float
    period: float
    min: dict[str, float]
    max: dict[str, float]
    attracting: bool  # whether the cycle is stable on one side
    station: Station = field(repr=False, compare=False)


@dataclass(frozen=True)
class Walk:
    stations: list[Station]
    events: list[CycleEvent]
    end: CycleEnd


def walk(walker: Walker, first: Station, most_unstable: float = math.inf) -> Walk:
    """Follow the tangent of ``first`` until the branch ends, or the system's budget does.

    The walk also stops once a multiplier exceeds ``most_unstable``.
    """
    stations = [first]
    events: list[CycleEvent] = []
    try:
        end = _extend(walker, stations, events, most_unstable)
    except ExhaustedError as error:
        end = CycleEnd(stations[-1].value, "lost", stations[-1].loop.period, note=str(error))
    return Walk(stations, events, end)


def _extend(
    walker: Walker, stations: list[Station], events: list[CycleEvent], most_unstable: float
) -> CycleEnd:
    length = min(0.05, stations[0].split)
    while (end := _end(walker, stations)) is None:
        here = stations[-1]
        if abs(here.multipliers[0]) > most_unstable:
            return CycleEnd(here.value, "unstable", here.loop.period)
        if length < _SHORTEST_STEP or here.too_unstable:
            return _stuck(walker, stations)
        length = min(length, _longest_step(here))
        there, easy = _advance(walker, here, length)
        if there is None:
            length /= 2.5
            continue
        if there.unstable != here.unstable and (located := _event(walker, here, there, length)):
            stations.append(located[0])
            events.append(located[1])
        stations.append(there)
        # Halves that close in are not let pass each other, for the branch would retrace itself.
        closing = here.split - there.split if there.split < 0.3 * there.size else 0.0
        length *= min(1.8 if easy else 1.1, 0.6 * there.split / max(closing, 1e-300))
    return end


def _longest_step(here: Station) -> float:
    """No node may move by more than a part of the cycle's size, or it could turn inside out."""
    loop = here.loop
    moves = here.tangent[: len(loop.nodes) * loop.present.sum()].reshape(len(loop.nodes), -1)
    deformation = np.abs(moves - moves.mean(axis=0)).max()
    delicate = here.size > 0.05 and here.margin < 0.1  # two folds could hide in one step
    share = 0.04 if delicate else 0.2
    return min(_LONGEST_STEP, share * here.size / max(float(deformation), 1e-300))


def _advance(
    walker: Walker, here: Station, length: float, *, strict: bool = True
) -> tuple[Station | None, bool]:
    """The next station unless the branch bends too much on the way, and whether it came easily."""
    found = walker.step(here, length)
    if found is None:
        return None, False
    cosine = 1 / math.sqrt(here.weights @ found.tangent**2)
    at_corner = length < 1e-3 * min(here.size, 1.0)
    if strict and not at_corner and (cosine < 0.9 or found.correction > 0.25 * length):
        return None, False
    try:
        there = walker.station(found, here)
    except (ComputationError, np.linalg.LinAlgError):
        return None, False
    if there.split / there.size < 0.1 * here.split / here.size:
        return None, False  # the step has left the branch for a shorter cycle, run twice
    turned = here.tangent[-1] * there.tangent[-1] < -1e-10
    if turned and there.unstable == here.unstable and min(here.margin, there.margin) > 0.01:
        return None, False  # only a fold turns a branch round, so this step would retrace it
    return there, found.iterations <= 4 and cosine > 0.98


def _event(
    walker: Walker, here: Station, there: Station, length: float
) -> tuple[Station, CycleEvent] | None:
    """Bisect a step for the cycle at which the number of unstable multipliers changes."""
    if max(here.margin, there.margin) < 1e-5:
        return None  # a family of neutral cycles, which only rounding tells apart
    before, middle = here, there
    for _ in range(14):  # each step starts from the nearest cycle known to lie before the event
        length /= 2
        between, _ = _advance(walker, before, length, strict=False)
        if between is None:
            break
        middle = between
        if middle.unstable == here.unstable:
            before = middle
    critical = min(middle.multipliers, key=lambda value: abs(math.log(abs(value) + 1e-300)))
    if min(here.unstable, there.unstable) and not 0.5 < abs(critical) < 2:
        return None  # a multiplier was drowned by a larger one, and crossed nothing
    turned = here.tangent[-1] * there.tangent[-1] < 0
    kind: EventType = "transcritical_of_cycles"
    if abs(critical.imag) > 1e-3:
        kind = "torus"
    elif critical.real < 0:
        kind = "period_doubling"
    elif turned or abs(middle.tangent[-1]) < 0.05 * abs(here.tangent[-1]) + 1e-4:
        kind = "fold_of_cycles"
    elif middle.loop.present.all() and middle.weights[-1] * middle.tangent[-1] ** 2 < _NEARLY_LEVEL:
        # No pool is left to invade. At a kink the multiplier can cross a little after the turn.
        kind = "fold_of_cycles"
    low, high = map(walker.system.named, (middle.low, middle.high))
    attracting = not (here.unstable and there.unstable)
    return middle, CycleEvent(kind, middle.value, middle.loop.period, low, high, attracting, middle)


def _end(walker: Walker, stations: list[Station]) -> CycleEnd | None:
    here, first = stations[-1], stations[0]
    value, period, named = here.value, here.loop.period, walker.system.named
    if (value <= walker.low and here.tangent[-1] < 0) or (
        value >= walker.high and here.tangent[-1] > 0
    ):
        return CycleEnd(value, "range", period)
    if len(stations) < 3:
        return None
    last = stations[-3:]
    if here.size < _VANISHED and here.size < last[1].size < last[0].size:
        sizes = [station.size / here.size for station in last]
        value, period = np.polyfit(sizes, [(s.value, s.loop.period) for s in last], 2)[-1].tolist()
        smooth = np.abs(here.multipliers - 1).min() < 5e-3
        centre = named((here.low + here.high) / 2)
        return CycleEnd(value, "hopf" if smooth else "nonsmooth_fold", period, centre)
    if here.split < _MERGED * here.size and here.split < last[1].split < last[0].split:
        squares = [(station.split / here.split) ** 2 for station in last[1:]]
        value = float(np.polyfit(squares, [station.value for station in last[1:]], 1)[-1])
        if abs(here.multipliers - 1).min() < 0.2:
            return CycleEnd(value, "period_doubling", period, named(here.loop.nodes[0]))
    if (limit := _stalling(stations)) is not None:
        return CycleEnd(limit, "period_diverged", period, named(here.slowest))
    present = here.loop.present
    fallen = np.max([s.high[present] for s in stations], axis=0) - here.high[present]
    if fallen.max() > 12 and abs(here.tangent[-1]) < 1e-5 and here.high[present].max() > -12:
        name = np.array(walker.system.model.state_names)[present][fallen.argmax()]
        return CycleEnd(value, "pool_lost", period, note=f"{name} leaves the cycle.")
    if (
        len(stations) > 12
        and here.tangent[-1] * first.tangent[-1] > 0
        and any(s.tangent[-1] * first.tangent[-1] < 0 for s in stations)
        and covers(stations[-2:], first.value, first.loop.period, first.low, first.high)
    ):
        return CycleEnd(first.value, "closed", first.loop.period)
    return None


def _stuck(walker: Walker, stations: list[Station]) -> CycleEnd:
    """The end of a branch that could be followed no further.

    An equilibrium on a switching surface stops the steps before the period is very long.
    """
    here, period = stations[-1], stations[-1].loop.period
    grown = period / min(station.loop.period for station in stations)
    slope = abs(here.tangent[-1]) / here.lengthening if here.lengthening > 0 else math.inf
    if grown > 3 and here.slowness < 1e-3 and slope < 2e-3:
        note = "This is the last cycle found, very near the end."
        return CycleEnd(
            here.value, "period_diverged", period, walker.system.named(here.slowest), note
        )
    note = "It has become too unstable." if here.too_unstable else "No step converged."
    return CycleEnd(here.value, "lost", period, note=note)


def _stalling(stations: list[Station]) -> float | None:
    """The value that the parameter tends to, if it has all but stopped while the period grows."""
    here, period = stations[-1], stations[-1].loop.period
    since = next(
        (i for i in range(len(stations))[::-1] if stations[i].loop.period < period / 1.3), 0
    )
    recent = stations[since:]
    if recent[0].loop.period >= period / 1.3 or here.slowness > 1e-3:
        return None
    if min(station.lengthening for station in recent) <= 0:
        return None
    slopes = np.array([s.tangent[-1] * s.unit / s.lengthening for s in recent])
    grown = period / min(station.loop.period for station in stations)
    allowed = (1e-5 if grown < 20 else 1e-3 if grown < 100 else 2e-2) * here.unit
    if np.abs(slopes[-2:]).max() > allowed:
        return None
    if abs(slopes[-1]) < 1e-7 * here.unit:
        return here.value
    power = math.log(abs(slopes[0] / slopes[-1]) + 1e-300) / math.log(
        period / recent[0].loop.period
    )
    return float(here.value + slopes[-1] / power) if power > 0.5 else None


def covers(stations: list[Station], value: float, period: float, low: Floats, high: Floats) -> bool:
    """Whether a cycle, with these log extremes, lies between two neighbouring stations."""
    present = np.isfinite(high)
    wanted = np.concatenate([[math.log(period)], np.maximum(low[present], -700), high[present]])
    for pair in pairwise(stations):
        if (pair[0].value - value) * (pair[1].value - value) > 1e-20 * value**2:
            continue
        if (pair[0].loop.present != present).any():
            continue
        one, other = (
            np.concatenate(
                [[math.log(s.loop.period)], np.maximum(s.low[present], -700), s.high[present]]
            )
            for s in pair
        )
        slack = np.abs(one - other) + 0.02 * max(pair[0].size, 0.1)
        slack[0] = abs(one[0] - other[0]) + 0.02
        if (np.abs(wanted - (one + other) / 2) <= slack).all():
            return True
    return False
