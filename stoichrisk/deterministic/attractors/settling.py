"""Tests of whether a stretch of a solution has settled, and on what.

Each test takes evenly spaced samples whose fading pools have been emptied. It answers only when
the motion it finds is stable and the samples are near enough for it to capture them.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.attractors.shooting import Loop, close, cut, largest_first, shoot
from stoichrisk.deterministic.integrate.system import Floats, System
from stoichrisk.deterministic.newton import max_norm, newton
from stoichrisk.errors import ComputationError

SAMPLES = 2048
ORBIT_SAMPLES = 512
_STILL = 1e-8  # samples that differ by less have stopped
_NEUTRAL = 1e-6  # a multiplier this near to 1 cannot be told from it
_SAME = 1e-6  # logarithms this close are one point, as integration cannot part them
_SMALL_SPREAD = 0.2  # samples that span more, in logarithms, are near no equilibrium
_LINEAR, _RATE_MISFIT = 0.03, 0.1  # this near to a root, a decay so close to the linear one is it
_NEAR_RETURN, _NEAR_REPEAT = 0.05, 0.01  # the misses from which Newton's method closes an orbit
_LONGEST_REPEAT = 8192  # in generations, or in periods of the forcing


@dataclass(frozen=True)
class Motion:
    """What a solution settles on. ``points``, ``low`` and ``high`` are logarithms."""

    kind: str
    times: Floats
    points: Floats
    low: Floats
    high: Floats
    period: float | None = None
    lyapunov: float | None = None
    multipliers: NDArray[np.complex128] = field(default_factory=lambda: np.empty(0, complex))
    note: str = ""
    neutral: bool = False


def at_rest(point: Floats, lyapunov: float | None, note: str = "") -> Motion:
    return Motion("equilibrium", np.zeros(1), point[None], point, point, None, lyapunov, note=note)


def equilibrium(system: System, times: Floats, points: Floats, start: float) -> Motion | None:
    """The equilibrium of an ODE or a map that the samples have reached or are closing in on."""
    present = np.isfinite(points[-1])
    if not present.any():
        return at_rest(points[-1], None)
    spread = np.ptp(points[:, present], axis=0).max()
    if not spread < _SMALL_SPREAD:
        return None
    root = _root(system, points[-1], start)
    point = points[-1] if root is None else root
    jacobian = system.jacobian(point, start)
    if not np.isfinite(jacobian).all():
        return None
    rates, modes = np.linalg.eig(jacobian)
    growth = system.model.time.growth_rates(rates)
    leading, noise = float(growth.max()), 1e-9 * min(np.abs(rates).max(), 10.0)
    offsets = points[:, present] - point[present]
    distance = np.abs(offsets).max()
    if root is not None and leading < -noise:
        if distance < _SAME:
            return at_rest(root, leading)
        # Further out, the slowest mode must be seen to decay at its linear rate.
        slowest = np.abs(offsets[[0, -1]] @ np.linalg.pinv(modes)[growth.argmax()])
        expected = leading * (times[-1] - times[0])
        seen = np.log((slowest[1] + 1e-300) / (slowest[0] + 1e-300))
        if distance < _LINEAR and expected < -0.5 and abs(seen / expected - 1) < _RATE_MISFIT:
            return at_rest(root, leading)
    elif spread < _STILL and leading <= noise:
        note = "The equilibrium is neutral: neighbouring starts may rest at other states."
        return replace(at_rest(points[-1], leading, note), neutral=True)
    return None


def _root(system: System, guess: Floats, start: float) -> Floats | None:
    present = np.isfinite(guess)

    def solve(point: Floats) -> tuple[Floats, None]:
        velocity = system.velocities(point[None], start)[0, present]
        return np.linalg.solve(system.jacobian(point, start), -velocity), None

    found = newton(solve, guess, iterations=12, tolerance=1e-9, bound=lambda _: 0.5, move=_moved)
    return None if found is None else found.iterates[-1]


def _moved(point: Floats, change: Floats) -> Floats:
    """The point after a change of the pools that are not empty."""
    point = point.copy()
    point[np.isfinite(point)] += change
    return point


def returns(system: System, times: Floats, points: Floats, start: float) -> tuple[Floats, Floats]:
    """How long ago, latest first, the samples crossed the plane through the last one.

    With each comes the distance by which it missed, as a share of the orbit's size.
    """
    present = np.isfinite(points[-1])
    offsets = points[:, present] - points[-1, present]
    height = offsets @ system.velocities(points[-1:], start)[0, present]
    before = np.flatnonzero((height[:-2] < 0) & (height[1:-1] >= 0))[::-1]
    share = height[before] / (height[before] - height[before + 1])
    missed = offsets[before] + share[:, None] * (offsets[before + 1] - offsets[before])
    ago = times[-1] - times[before] - share * (times[1] - times[0])
    return ago, np.abs(missed).max(axis=1) / max(np.ptp(offsets, axis=0).max(), 1e-300)


def resolved(system: System, times: Floats, points: Floats, start: float) -> tuple[Floats, Floats]:
    """The samples, or closer ones that continue them if they hold too many turns."""
    present = np.isfinite(points[-1])
    for _ in range(8):
        widest = points[:, present][:, np.ptp(points[:, present], axis=0).argmax()]
        if np.count_nonzero(np.diff(widest > widest.mean())) < len(times) / 32:
            break
        times = np.linspace(0, (times[-1] - times[0]) / 4, SAMPLES)
        points = system.trajectory(points[-1], start + times, start)
    return times, points


def cycle(system: System, times: Floats, points: Floats, start: float) -> Motion | None:
    """The stable or neutral cycle of an unforced ODE that the samples are closing in on."""
    present = np.isfinite(points[-1])
    if present.sum() < 2 or np.ptp(points[:, present], axis=0).max() < 100 * _STILL:
        return None
    times, points = resolved(system, times, points, start)
    candidates = zip(*returns(system, times, points, start), strict=True)
    return _first_closing(
        candidates, _NEAR_RETURN, lambda t: _capturing_cycle(system, points[-1], t, start)
    )


def _first_closing(
    candidates: Iterable[tuple[Any, float]], best: float, attempt: Callable[[Any], Motion | None]
) -> Motion | None:
    """Try each period whose return misses by less than ``best``, and by far less than the last."""
    for period, missed in candidates:
        if missed < best:
            best = missed / 5
            with suppress(ComputationError, np.linalg.LinAlgError):
                if found := attempt(period):
                    return found
    return None


def _capturing_cycle(system: System, point: Floats, period: float, start: float) -> Motion | None:
    times = np.linspace(0, period, SAMPLES)
    turn = system.trajectory(point, start + times, start)
    guess = cut(times, turn, 6)
    present = guess.present
    size = np.ptp(turn[:, present], axis=0).max()
    if closed := close(system, guess, start):
        first, loop = closed.iterates[1], closed.iterates[-1]
        multipliers = closed.byproduct.multipliers()
        whole, rest = (np.abs(n.nodes[:, present] - loop.nodes[:, present]) for n in (guess, first))
        # If one Newton step gets most of the way, no other cycle lies in between.
        near = whole.max() < _NEAR_RETURN * size and rest.max() < 0.1 * whole.max() + 1e-5 * size
        if abs(multipliers[0]) < 1 - _NEUTRAL and near:
            return _on_cycle(system, loop, multipliers, start)
        if abs(abs(multipliers[0]) - 1) > _NEUTRAL:
            return None
    for _ in range(4):  # a neutral cycle closes by its period alone
        end = system.ends(point[None], period, start)
        gap, velocity = end[0, present] - point[present], system.velocities(end, start)[0, present]
        overshoot = float(gap @ velocity / (velocity @ velocity))
        period -= min(max(overshoot, -period / 10), period / 10)
    if size < 1e-4 or not np.abs(gap).max() < 1e-7 * size + 1e-9:
        return None
    times = np.linspace(0, period, SAMPLES)
    loop = cut(times, system.trajectory(point, start + times, start), 6)
    multipliers = shoot(system, loop, start).multipliers()
    if abs(abs(multipliers[0]) - 1) > 1e-3:
        return None
    note = "The cycle is neutral: neighbouring starts lie on other cycles."
    found = _on_cycle(system, loop, multipliers, start)
    return found and replace(found, note=note, neutral=True)


def _on_cycle(
    system: System, loop: Loop, multipliers: NDArray[np.complex128], start: float
) -> Motion | None:
    """Describe a closed loop, unless it goes round a shorter cycle several times."""
    low, high = loop.extremes(system, *loop.sampled(system, start), start)
    shorter = loop.at(system, loop.period / np.arange(32, 1, -1), start)[:, loop.present]
    size = np.max(high[loop.present] - low[loop.present])
    repeats = np.abs(shorter - loop.nodes[0, loop.present]).max(axis=1) < _SAME * size
    if repeats.any():
        return _capturing_cycle(system, loop.nodes[0], loop.period / (32 - repeats.argmax()), start)
    times = np.linspace(0, loop.period, ORBIT_SAMPLES, endpoint=False)
    points = loop.at(system, times, start)
    return Motion("cycle", times, points, low, high, loop.period, 0.0, multipliers)


def repetition(system: System, points: Floats, spacing: float, start: float) -> Motion | None:
    """The stable periodic orbit of a map or a forced ODE, from stroboscopic samples."""
    present = np.isfinite(points[-1])
    if not present.any():
        return at_rest(points[-1], None)
    missed = np.abs(points[-2::-1, present][:_LONGEST_REPEAT] - points[-1, present]).max(axis=1)
    if len(missed) > 256:  # a torus has near misses at long counts; those must be all but exact
        missed[256:][missed[256:] > 1e-7] = np.inf
    candidates = enumerate(missed.tolist(), 1)
    return _first_closing(
        candidates, _NEAR_REPEAT, lambda n: _repeating(system, points[-1], n, spacing, start)
    )


def _repeating(
    system: System, guess: Floats, count: int, spacing: float, start: float
) -> Motion | None:
    present, period = np.isfinite(guess), count * spacing

    def solve(point: Floats) -> tuple[Floats, Floats]:
        end, monodromy = system.linearised(point, period, start)
        gap = end[present] - point[present]
        if max_norm(gap) < 10 * system.tolerance:  # closed already, though it may be neutral
            return np.zeros(len(gap)), monodromy
        return np.linalg.solve(np.eye(len(gap)) - monodromy, gap), monodromy

    def bound(previous: float) -> float:
        return min(0.02, 0.1 * previous + 1e-6)  # the guess is near, and convergence quadratic

    found = newton(solve, guess, iterations=9, tolerance=1e-7, bound=bound, move=_moved)
    if found is None or sum(map(np.any, found.corrections)) > 8:  # the ninth may only confirm
        return None
    point, multipliers = found.iterates[-1], largest_first(np.linalg.eigvals(found.byproduct))
    if abs(multipliers[0]) > (1 - _NEUTRAL if found.corrections[0].any() else 1 + _NEUTRAL):
        return None
    strobed = system.trajectory(point, start + spacing * np.arange(1, count + 1), start)
    first = int(np.argmax(np.abs(strobed[:, present] - point[present]).max(axis=1) < _SAME)) + 1
    if first < count and np.allclose(strobed[first - 1], point, 0, _SAME):
        return _repeating(system, point, first, spacing, start)
    lyapunov = float(np.log(abs(multipliers[0]) + 1e-300) / period)
    if system.model.discrete:
        times = np.arange(period)
        points = system.trajectory(point, start + times, start)
        low, high = points.min(axis=0), points.max(axis=0)
    else:
        times = np.linspace(0, period, 4 * SAMPLES * min(count, 64) + 1)
        points = system.trajectory(point, start + times, start)
        low, high = Loop(point[None], np.array([period])).extremes(system, times, points, start)
        times, points = times[:-1:16], points[:-1:16]
    if np.max(high[present] - low[present]) < _STILL:
        return at_rest(point, lyapunov)
    return Motion("cycle", times, points, low, high, period, lyapunov, multipliers)
