"""Branches of limit cycles in one parameter, from their birth to their end."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoichrisk.deterministic.attractors.attractor import Attractor
from stoichrisk.deterministic.attractors.shooting import Loop, cut
from stoichrisk.deterministic.bifurcation.arclength import ARCS, Station, Walker
from stoichrisk.deterministic.bifurcation.cycle_walk import CycleEnd, CycleEvent, Walk, covers, walk
from stoichrisk.deterministic.integrate.budget import Budget, ExhaustedError
from stoichrisk.deterministic.integrate.system import Floats, System
from stoichrisk.errors import ComputationError, InputError, unknown_name
from stoichrisk.model.model import Model

_SHARE = 0.8  # of the budget left, for one walk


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
    if model.discrete or not model.autonomous:
        raise InputError(f"model: {model.id} is a map or is forced; this needs an unforced ODE.")
    if name not in model.defaults:
        raise unknown_name(f"parameters of {model.id}", name, model.defaults)
    if not -math.inf < low < high < math.inf:
        raise InputError(f"range = {low!r} to {high!r} is not allowed: it must be finite and rise.")
    walker = Walker(System(model, parameters), name, low, high)
    budget = budget or Budget.of(1.0)
    walks: list[Walk] = []
    branches = []
    for seed in seeds:
        if not low <= seed.value <= high or _known(walker, seed, walks):
            continue
        walker.system.budget = budget.part(_SHARE)
        try:
            back, forth = (
                _from_hopf(walker, seed)
                if isinstance(seed, HopfSeed)
                else _from_cycle(walker, seed, budget)
            )
        except (ComputationError, ExhaustedError) as error:
            back = forth = Walk([], [], CycleEnd(seed.value, "lost", note=str(error)))
        walks += [back, forth]
        branches.append(_joined(back, forth, len(model.states)))
    return branches


def _known(walker: Walker, seed: HopfSeed | CycleSeed, walks: list[Walk]) -> bool:
    """Whether a seed has nothing new to give."""
    system, unit = walker.system, walker.unit(seed.value)
    if isinstance(seed, HopfSeed):
        return any(
            end.reason == "hopf"
            and end.state is not None
            and abs(end.value - seed.value) < 1e-3 * unit
            and np.allclose(system.point(end.state), system.point(seed.state), 0, 0.02)
            for end in (earlier.end for earlier in walks)
        )
    found = seed.attractor
    if found.period is None or found.neutral:
        return True
    low, high = system.point(found.min), system.point(found.max)
    return any(covers(earlier.stations, seed.value, found.period, low, high) for earlier in walks)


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


def _from_cycle(walker: Walker, seed: CycleSeed, budget: Budget) -> tuple[Walk, Walk]:
    system, cycle = walker.system, seed.attractor
    system.set(walker.name, seed.value)
    times = np.linspace(0, cycle.period or 0.0, 8192)
    with np.errstate(divide="ignore"):
        point = np.log(
            cycle.orbit[cycle.orbit.min(axis=1, where=cycle.orbit > 0, initial=1).argmax()]
        )
    loop = cut(times, system.path(point, times), 2 * ARCS)
    found = walker.correct(loop, seed.value, walker.unit(seed.value))
    if found is None:
        raise ComputationError("The cycle could not be closed accurately enough to follow it.")
    first = walker.station(found)
    forth = walk(walker, first)
    if forth.end.reason == "closed":
        return Walk([], [], forth.end), forth
    system.budget = budget.part(_SHARE)
    return walk(walker, first.reversed()), forth


def _joined(back: Walk, forth: Walk, size: int) -> CycleBranch:
    stations: list[Station] = [*back.stations[:0:-1], *forth.stations]
    rows = [
        (s.value, s.loop.period, np.exp(s.low), np.exp(s.high), s.unstable == 0) for s in stations
    ]
    for end, place in ((back.end, 0), (forth.end, -1)):
        if end.reason in ("hopf", "nonsmooth_fold") and end.state and end.period:
            state = np.array(list(end.state.values()))
            row = (end.value, end.period, state, state, rows[place][-1])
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
