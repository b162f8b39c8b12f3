"""Limit cycles of an unforced ODE, stable or not."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.attractors.settling import ORBIT_SAMPLES, SAMPLES
from stoichrisk.deterministic.attractors.shooting import Loop, Shot, close, cut, largest_first
from stoichrisk.deterministic.integrate.system import Floats, System

_TRACE = -100.0  # the log density of an invader


@dataclass(frozen=True, eq=False)
class Cycle:
    """A closed orbit, with a row of ``orbit`` for each of ``times``, evenly over one period.

    ``multipliers`` are the Floquet multipliers, largest first, without the 1 that every cycle
    has. A population that is absent from the cycle adds the factor by which a trace of it grows.
    """

    period: float
    min: dict[str, float]
    max: dict[str, float]
    multipliers: tuple[complex, ...]
    times: Floats = field(repr=False)
    orbit: Floats = field(repr=False)

    @property
    def stable(self) -> bool:
        return abs(self.multipliers[0]) < 1


def cycle_near(system: System, point: Floats, period: float) -> Cycle | None:
    """The isolated cycle that passes near a point with about this period, stable or not."""
    if np.isfinite(point).sum() < 2:
        return None
    times = np.linspace(0, period, SAMPLES)
    closed = close(system, cut(times, system.trajectory(point, times), 12))
    if closed is None:
        return None
    loop, shot = closed.iterates[-1], closed.byproduct
    low, high = loop.extremes(system, *loop.sampled(system))
    if np.max(high[loop.present] - low[loop.present]) < 1e-5:  # it collapsed to an equilibrium
        return None
    times = np.linspace(0, loop.period, ORBIT_SAMPLES, endpoint=False)
    multipliers = tuple(floquet(system, loop, shot).tolist())
    orbit = np.exp(loop.at(system, times))
    return Cycle(loop.period, system.named(low), system.named(high), multipliers, times, orbit)


def floquet(system: System, loop: Loop, shot: Shot) -> NDArray[np.complex128]:
    """The multipliers of a closed loop, and those of the absent populations, largest first."""
    model, absent = system.model, ~loop.present
    invaders = absent & np.isin(model.state_names, [pool.name for pool in model.living])
    if not invaders.any():
        return shot.multipliers()
    point = np.where(absent, _TRACE, loop.nodes[0])
    for _ in range(3):  # the first turns let the invaders' stages and nutrient contents adjust
        growth = np.zeros(system.size)
        for node, duration in zip(loop.nodes, loop.durations, strict=True):
            point = np.where(absent, point, node)
            end = np.maximum(system.ends(point[None], duration)[0], 2.5 * _TRACE)
            growth[absent] += end[absent] - point[absent]
            point = end + _TRACE - end[absent].max()
    return largest_first(np.append(shot.multipliers(), np.exp(np.minimum(growth[invaders], 700))))
