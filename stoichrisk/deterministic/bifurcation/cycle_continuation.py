"""Continues a branch of cycles in one direction: the steps, the events and the end."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from stoichrisk.deterministic.bifurcation.arclength import Arclength, CyclePoint
from stoichrisk.deterministic.integrate.budget import ExhaustedError
from stoichrisk.deterministic.integrate.system import Floats
from stoichrisk.errors import ComputationError

_LONGEST_STEP, _SHORTEST_STEP = 0.25, 1e-6  # in arclength; the corrector resolves no less
_NEARLY_LEVEL = 0.1  # the parameter's share of the squared length of the tangent
_VANISHED = 2e-3  # the relative size at which a shrinking cycle counts as an equilibrium
_MERGED = 0.01  # the share of its size within which the halves of a cycle count as one
_NEAR_UNIT, _NEAR_DOUBLING = 5e-3, 0.2  # from 1, a multiplier at a Hopf point and at a doubling
_COMPLEX = 1e-3  # a critical multiplier with a smaller imaginary part is real but for rounding
_GONE = 12.0  # e-folds by which a population's peak has fallen when it has left the cycle
_STALLED = 1e-3  # the least speed over the greatest, on a cycle that passes by an equilibrium
_ALIKE = 0.02  # in logarithms: what a cycle may lie off the chord between two of its branch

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
    cycle: CyclePoint = field(repr=False, compare=False)


@dataclass(frozen=True)
class HalfBranch:
    cycles: list[CyclePoint]
    events: list[CycleEvent]
    end: CycleEnd


def continue_cycle(
    arclength: Arclength, first: CyclePoint, most_unstable: float = math.inf
) -> HalfBranch:
    """Follow the tangent of ``first`` until the branch ends, or the system's budget does.

    It also stops once a multiplier exceeds ``most_unstable``.
    """
    cycles = [first]
    events: list[CycleEvent] = []
    try:
        end = _extend(arclength, cycles, events, most_unstable)
    except ExhaustedError as error:
        end = CycleEnd(cycles[-1].value, "lost", cycles[-1].loop.period, note=str(error))
    return HalfBranch(cycles, events, end)


def _extend(
    arclength: Arclength, cycles: list[CyclePoint], events: list[CycleEvent], most_unstable: float
) -> CycleEnd:
    length = min(0.05, cycles[0].split)
    while (end := _end(arclength, cycles)) is None:
        here = cycles[-1]
        if abs(here.multipliers[0]) > most_unstable:
            return CycleEnd(here.value, "unstable", here.loop.period)
        if length < _SHORTEST_STEP or here.too_unstable:
            return _stuck(arclength, cycles)
        length = min(length, _longest_step(here))
        there, easy = _advance(arclength, here, length)
        if there is None:
            length /= 2.5
            continue
        if there.unstable != here.unstable and (located := _event(arclength, here, there, length)):
            cycles.append(located[0])
            events.append(located[1])
        cycles.append(there)
        # Halves that close in are not let pass each other, for the branch would retrace itself.
        closing = here.split - there.split if there.split < 0.3 * there.size else 0.0
        length *= min(1.8 if easy else 1.1, 0.6 * there.split / max(closing, 1e-300))
    return end


def _longest_step(here: CyclePoint) -> float:
    """No node may move by more than a part of the cycle's size, or it could turn inside out."""
    loop = here.loop
    moves = here.tangent[: len(loop.nodes) * loop.present.sum()].reshape(len(loop.nodes), -1)
    deformation = np.abs(moves - moves.mean(axis=0)).max()
    delicate = here.size > 0.05 and here.margin < 0.1  # two folds could hide in one step
    share = 0.04 if delicate else 0.2
    return min(_LONGEST_STEP, share * here.size / max(float(deformation), 1e-300))


def _advance(
    arclength: Arclength, here: CyclePoint, length: float, *, strict: bool = True
) -> tuple[CyclePoint | None, bool]:
    """The next cycle unless the branch bends too much on the way, and whether it came easily."""
    found = arclength.step(here, length)
    if found is None:
        return None, False
    cosine = 1 / math.sqrt(here.weights @ found.tangent**2)
    at_corner = length < 1e-3 * min(here.size, 1.0)
    if strict and not at_corner and (cosine < 0.9 or found.correction > 0.25 * length):
        return None, False
    try:
        there = arclength.measure(found, here)
    except (ComputationError, np.linalg.LinAlgError):
        return None, False
    if there.split / there.size < 0.1 * here.split / here.size:
        return None, False  # the step has left the branch for a shorter cycle, run twice
    turned = here.tangent[-1] * there.tangent[-1] < -1e-10
    if turned and there.unstable == here.unstable and min(here.margin, there.margin) > 0.01:
        return None, False  # only a fold turns a branch round, so this step would retrace it
    return there, found.iterations <= 4 and cosine > 0.98


def _event(
    arclength: Arclength, here: CyclePoint, there: CyclePoint, length: float
) -> tuple[CyclePoint, CycleEvent] | None:
    """Bisect a step for the cycle at which the number of unstable multipliers changes."""
    if max(here.margin, there.margin) < 1e-5:
        return None  # a family of neutral cycles, which only rounding tells apart
    before, middle = here, there
    for _ in range(14):  # each step starts from the nearest cycle known to lie before the event
        length /= 2
        between, _ = _advance(arclength, before, length, strict=False)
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
    if abs(critical.imag) > _COMPLEX:
        kind = "torus"
    elif critical.real < 0:
        kind = "period_doubling"
    elif turned or abs(middle.tangent[-1]) < 0.05 * abs(here.tangent[-1]) + 1e-4:
        kind = "fold_of_cycles"
    elif middle.loop.present.all() and middle.weights[-1] * middle.tangent[-1] ** 2 < _NEARLY_LEVEL:
        # No pool is left to invade. At a kink the multiplier can cross a little after the turn.
        kind = "fold_of_cycles"
    low, high = map(arclength.system.named, (middle.low, middle.high))
    attracting = not (here.unstable and there.unstable)
    return middle, CycleEvent(kind, middle.value, middle.loop.period, low, high, attracting, middle)


def _end(arclength: Arclength, cycles: list[CyclePoint]) -> CycleEnd | None:
    here, first = cycles[-1], cycles[0]
    value, period, named = here.value, here.loop.period, arclength.system.named
    if (value <= arclength.low and here.tangent[-1] < 0) or (
        value >= arclength.high and here.tangent[-1] > 0
    ):
        return CycleEnd(value, "range", period)
    if len(cycles) < 3:
        return None
    last = cycles[-3:]
    if here.size < _VANISHED and here.size < last[1].size < last[0].size:
        sizes = [cycle.size / here.size for cycle in last]
        value, period = np.polyfit(sizes, [(s.value, s.loop.period) for s in last], 2)[-1].tolist()
        smooth = np.abs(here.multipliers - 1).min() < _NEAR_UNIT
        centre = named((here.low + here.high) / 2)
        return CycleEnd(value, "hopf" if smooth else "nonsmooth_fold", period, centre)
    if here.split < _MERGED * here.size and here.split < last[1].split < last[0].split:
        squares = [(cycle.split / here.split) ** 2 for cycle in last[1:]]
        value = float(np.polyfit(squares, [cycle.value for cycle in last[1:]], 1)[-1])
        if abs(here.multipliers - 1).min() < _NEAR_DOUBLING:
            return CycleEnd(value, "period_doubling", period, named(here.loop.nodes[0]))
    if (limit := _stalling(cycles)) is not None:
        return CycleEnd(limit, "period_diverged", period, named(here.slowest))
    present = here.loop.present
    fallen = np.max([s.high[present] for s in cycles], axis=0) - here.high[present]
    if fallen.max() > _GONE and abs(here.tangent[-1]) < 1e-5 and here.high[present].max() > -_GONE:
        name = np.array(arclength.system.model.state_names)[present][fallen.argmax()]
        return CycleEnd(value, "pool_lost", period, note=f"{name} leaves the cycle.")
    if (
        len(cycles) > 12
        and here.tangent[-1] * first.tangent[-1] > 0
        and any(s.tangent[-1] * first.tangent[-1] < 0 for s in cycles)
        and covers(cycles[-2], here, first.value, first.loop.period, first.low, first.high)
    ):
        return CycleEnd(first.value, "closed", first.loop.period)
    return None


def _stuck(arclength: Arclength, cycles: list[CyclePoint]) -> CycleEnd:
    """The end of a branch that could be followed no further.

    An equilibrium on a switching surface stops the steps before the period is very long.
    """
    here, period = cycles[-1], cycles[-1].loop.period
    grown = period / min(cycle.loop.period for cycle in cycles)
    slope = abs(here.tangent[-1]) / here.lengthening if here.lengthening > 0 else math.inf
    if grown > 3 and here.slowness < _STALLED and slope < 2e-3:
        note = "This is the last cycle found, very near the end."
        return CycleEnd(
            here.value, "period_diverged", period, arclength.system.named(here.slowest), note
        )
    note = "It has become too unstable." if here.too_unstable else "No step converged."
    return CycleEnd(here.value, "lost", period, note=note)


def _stalling(cycles: list[CyclePoint]) -> float | None:
    """The value that the parameter tends to, if it has all but stopped while the period grows."""
    here, period = cycles[-1], cycles[-1].loop.period
    since = next((i for i in range(len(cycles))[::-1] if cycles[i].loop.period < period / 1.3), 0)
    recent = cycles[since:]
    if recent[0].loop.period >= period / 1.3 or here.slowness > _STALLED:
        return None
    if min(cycle.lengthening for cycle in recent) <= 0:
        return None
    drifts = np.array([s.tangent[-1] * s.unit / s.lengthening for s in recent])
    grown = period / min(cycle.loop.period for cycle in cycles)
    allowed = (1e-5 if grown < 20 else 1e-3 if grown < 100 else 2e-2) * here.unit
    if np.abs(drifts[-2:]).max() > allowed:
        return None
    if abs(drifts[-1]) < 1e-7 * here.unit:
        return here.value
    growth = math.log(period / recent[0].loop.period)
    power = math.log(abs(drifts[0] / drifts[-1]) + 1e-300) / growth
    return float(here.value + drifts[-1] / power) if power > 0.5 else None


def covers(
    a: CyclePoint, b: CyclePoint, value: float, period: float, low: Floats, high: Floats
) -> bool:
    """Whether a cycle, with these log extremes, lies between two neighbours on a branch."""
    present = np.isfinite(high)
    if (a.value - value) * (b.value - value) > 1e-20 * value**2 or any(a.loop.present != present):
        return False

    def logs(period: float, low: Floats, high: Floats) -> Floats:
        return np.concatenate([[math.log(period)], np.maximum(low[present], -700), high[present]])

    one, other = (logs(s.loop.period, s.low, s.high) for s in (a, b))
    slack = np.abs(one - other) + _ALIKE * max(a.size, 0.1)
    slack[0] = abs(one[0] - other[0]) + _ALIKE
    return bool((np.abs(logs(period, low, high) - (one + other) / 2) <= slack).all())
