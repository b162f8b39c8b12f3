"""Where a solution ends up: the attractor reached from a start."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.attractors import settling
from stoichrisk.deterministic.attractors.delayed import delayed_motion
from stoichrisk.deterministic.attractors.lyapunov import BLOCKS, lyapunov_estimates
from stoichrisk.deterministic.attractors.settling import SAMPLES, Motion
from stoichrisk.deterministic.integrate.budget import Budget, ExhaustedError
from stoichrisk.deterministic.integrate.exhaustion import with_remainders
from stoichrisk.deterministic.integrate.sliding import has_thresholds, with_ramps
from stoichrisk.deterministic.integrate.system import (
    Floats,
    RemainderLostError,
    SolutionEndsError,
    System,
)
from stoichrisk.deterministic.signed import positive_form
from stoichrisk.errors import ComputationError
from stoichrisk.model.acting import common_period
from stoichrisk.model.breaks import last_break
from stoichrisk.model.markup import Displayed, Markup
from stoichrisk.model.model import Model

_FIRST_WINDOW = 200.0  # days: several turns of a plankton cycle
_LONGEST_TIME = 1e9  # days; near a bifurcation the approach is slow, but the steps are long
_MOST_STEPS = 6e6  # about two seconds for a small model
_FADED = math.log(1e-6)  # a pool this far below its peak may be on its way out
_IRREGULAR_AFTER = 20_000.0  # time that regular motion is given before any other is considered
_RECOVERED = -30.0  # the log density at which a trace, started at -150, has invaded
_STATIONARY = 0.1  # of their range: two halves of a window that differ more are still a transient
_SIGNIFICANT = 4.0  # standard errors by which a Lyapunov exponent must be positive
# The e-folds by which neighbours part in a window. Shear along a torus gives a few; chaos, many.
_TORUS, _CHAOS = 3.0, 30.0


@dataclass(frozen=True, eq=False, repr=False)
class Attractor(Displayed):
    """The long-run behaviour of a solution. States are in the units of the model.

    Attributes
    ----------
    motion
        ``equilibrium``, ``cycle``, ``quasi_periodic``, ``chaotic`` or ``undetermined``.
    kind
        The same, unless every living pool is lost (``total_extinction``) or every grazer is
        (``grazer_extinction``).
    period
        That of a cycle, in days.
    min, max
        The extremes of each state.
    times, orbit
        Days, and a row of states for each: one row at an equilibrium, one period of a cycle without
        its end point, and otherwise a long sample, which ``min`` and ``max`` then describe.
    note
        Why it is undetermined, or what else needs care.
    lost
        The populations that die out.
    lyapunov, multipliers
        The largest Lyapunov exponent, per day, and a cycle's Floquet multipliers, both among the
        pools that remain.
    neutral
        Whether it is one of a continuum, as when a quantity is conserved.

    Examples
    --------
    >>> sr.solve("rosenzweig_macarthur").attractor.kind
    'cycle'
    """

    kind: str
    period: float | None
    min: dict[str, float]
    max: dict[str, float]
    times: Floats
    orbit: Floats
    note: str = ""
    motion: str = ""
    lost: tuple[str, ...] = ()
    lyapunov: float | None = None
    multipliers: tuple[complex, ...] = ()
    neutral: bool = False

    def _blocks(self, markup: Markup) -> list[str]:
        return [attractor_table(markup, [self]), markup.text(self.note)]

    def to_json(self) -> dict[str, Any]:
        names = ("kind", "period", "min", "max", "motion", "lost", "lyapunov", "note")
        return {name: copy(getattr(self, name)) for name in names} | {"lost": list(self.lost)}


def attractor_table(markup: Markup, found: Sequence[Attractor], *more: list[str]) -> str:
    """A column for each attractor, with the range of each state and any ``more`` rows."""
    rows = [["Kind", *(each.kind.replace("_", " ") for each in found)]]
    rows.append(["Period", *(f"{each.period:.4g}" if each.period else "-" for each in found)])
    for name in found[0].min if found else ():
        ends = (dict.fromkeys(f"{end[name]:.4g}" for end in (e.min, e.max)) for e in found)
        rows.append([markup.text(name), *map(" to ".join, ends)])
    return markup.table(["Attractor", *map(str, range(len(found)))], [*rows, *more])


def attractor(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    *,
    budget: Budget | None = None,
) -> Attractor:
    """The attractor reached from ``initial``; ``undetermined``, with the reason, if none is."""
    if model.triggered:
        unknown, rows = dict.fromkeys(model.state_names, math.nan), np.empty((0, len(model.states)))
        note = "It is not sought where events are triggered by the state."
        return Attractor(
            "undetermined", None, unknown, unknown, np.empty(0), rows, note, "undetermined"
        )
    if model.delay:
        return _described(model, delayed_motion(model, parameters, initial))
    if form := positive_form(model, parameters, initial):
        return form.orbit(attractor(form.model, parameters, form.start, budget=budget))
    system = System(model, parameters)
    system.most_steps, system.budget = int(3 * _MOST_STEPS), budget or Budget()
    system.stops_at_lost_remainder = True
    search = _Settling(system, system.point(initial))
    try:
        motion = search.run()
    except RemainderLostError:
        opened, start = with_remainders(model, system.parameters, initial)
        whole, names = attractor(opened, parameters, start, budget=budget), model.state_names
        low, high = ({name: side[name] for name in names} for side in (whole.min, whole.max))
        return replace(whole, min=low, max=high, orbit=whole.orbit[:, : len(names)])
    except (ComputationError, ExhaustedError) as error:
        if isinstance(error, SolutionEndsError) and has_thresholds(model):
            return attractor(with_ramps(model), parameters, initial, budget=budget)
        motion = search.undetermined(str(error))
    return _described(model, motion)


def _described(model: Model, motion: Motion) -> Attractor:
    empty = {n for n, high in zip(model.state_names, motion.high, strict=True) if high == -np.inf}
    lost = tuple(pool.name for pool in model.living if pool.name in empty)
    grazers = {pool.name for pool in model.living if pool.role == "grazer"}
    kind = motion.kind
    if kind != "undetermined" and lost:
        if len(lost) == len(model.living):
            kind = "total_extinction"
        elif grazers and grazers <= empty:
            kind = "grazer_extinction"
    return Attractor(
        kind=kind,
        period=float(motion.period) if motion.period and kind == "cycle" else None,
        min=dict(zip(model.state_names, np.exp(motion.low).tolist(), strict=True)),
        max=dict(zip(model.state_names, np.exp(motion.high).tolist(), strict=True)),
        times=motion.times,
        orbit=np.exp(motion.points),
        note=motion.note,
        motion=motion.kind,
        lost=lost,
        lyapunov=motion.lyapunov,
        multipliers=tuple(motion.multipliers.tolist()),
        neutral=motion.neutral,
    )


class _Settling:
    """Follows a solution through windows of growing length until one shows where it is going.

    Each window starts its clock at ``start``, after which the rates are constant or repeat, so
    that no precision is lost to a large time. ``period`` is that of the forcing and the events,
    a generation of a map, or 0.
    """

    def __init__(self, system: System, point: Floats) -> None:
        model = system.model
        self.system, self.peak, self.elapsed = system, point, 0.0
        self.times: Floats = np.zeros(1)
        self.points = point[None]
        self.period = model.time.step
        self.start = 0.0 if model.autonomous else last_break(model, system.parameters)
        period = common_period(model, system.parameters)
        self.forced = period is not None
        if period is not None:
            self.period = period
            if model.discrete:  # the fewest periods that make whole days
                spans = self.period * np.arange(1, 101)
                self.period = float(np.rint(spans[np.argmax(abs(spans - np.rint(spans)) < 1e-9)]))
        later = bool(self.start or model.events)  # no window may repeat an event at time 0
        if self.period > 0:
            self.start = (math.floor(self.start / self.period) + later) * self.period
        elif later:
            self.start += 1.0

    def run(self) -> Motion:
        system = self.system
        self.points = system.trajectory(self.points[0], np.array([self.start]))
        if not self._repeats_in_time():
            self._advance(_FIRST_WINDOW)
            return self.undetermined("The rates never stop changing, nor repeat.")
        window = _FIRST_WINDOW
        while self.elapsed < _LONGEST_TIME and system.steps < _MOST_STEPS:
            self._advance(window)
            if found := self._settled():
                return found
            window *= 1.5
        unit = system.model.time_unit
        return self.undetermined(f"Not settled by {unit} {self.elapsed:.3g}.")

    def _repeats_in_time(self) -> bool:
        """Whether the rates are constant from ``start`` on, or have their period."""
        if self.system.model.autonomous:
            return True
        if not (self.period > 0 if self.forced else self.start):
            return False
        point = np.maximum(self.points, -20.0)
        for time in self.start + np.array([0.31, 0.77]) * (self.period or 1.0):
            now = self.system.velocities(point, time)
            for later in time + np.array([1, 37, 1009]) * (self.period or math.pi):
                then = self.system.velocities(point, later)
                if not np.allclose(then, now, 1e-7, 1e-9, equal_nan=True):
                    return False
        return True

    def _advance(self, window: float) -> None:
        """Move on by about ``window``, and keep samples of the later part."""
        if self.period:
            count = max(math.ceil(window / self.period), 4)
            times = self.period * np.arange(max(count // 2, count - 16 * SAMPLES), count + 1)
        else:
            times = np.linspace(window / 2, window, SAMPLES)
        self.points = self.system.trajectory(self.points[-1], self.start + times, self.start)
        self.times, self.elapsed = times, self.elapsed + times[-1]
        self.peak = np.maximum(self.peak, self.points.max(axis=0))
        if (np.isfinite(self.points) & (self.points < -1e14)).any():
            raise ComputationError("A population crashed too deep for its recovery to be followed.")

    def _settled(self) -> Motion | None:
        system, times, start = self.system, self.times, self.start
        earlier, later = (half.max(axis=0) for half in np.array_split(self.points, 2))
        fading = (later < self.peak + _FADED) & (later < earlier) | (self.points[-1] == -np.inf)
        fading &= [name not in system.model.never_empty for name in system.model.state_names]
        points = np.where(fading, -np.inf, self.points)
        if not np.isfinite(points[:, ~fading]).all():
            return None
        found = None if self.forced else settling.equilibrium(system, times, points, start)
        if found is None and self.period:
            found = settling.repetition(system, points, self.period, start)
        elif found is None:
            found = settling.cycle(system, times, points, start)
        found = found or self._unmoved(points) or self._irregular(points)
        return found if found and self._cannot_invade(fading, found) else None

    def _unmoved(self, points: Floats) -> Motion | None:
        """A start on an unstable equilibrium stays there."""
        if self.forced or self.elapsed > _FIRST_WINDOW:
            return None
        if not np.allclose(self.points, self.peak, 0, 1e-12):
            return None
        return settling.at_rest(points[-1], None, "The start is an unstable equilibrium.")

    def _cannot_invade(self, fading: NDArray[np.bool_], found: Motion) -> bool:
        """Whether a trace of the fading pools declines when the rest is on the motion found."""
        last = self.points[-1]
        traces = fading & np.isfinite(last)
        if not traces.any():
            return True
        point = found.points[0].copy()
        point[traces] = np.maximum(last[traces] - last[traces].max() - 150, -250)
        unit = found.period or self.period or 1.0
        span = unit * math.ceil((self.times[-1] - self.times[0]) / unit)
        times = np.union1d(np.geomspace(1.0, 2 * span, 400)[:-1], [span, 2 * span])
        path = self.system.trajectory(point, self.start + times, self.start)[:, traces]
        if path.max() > _RECOVERED:  # it came back, if only to crash again
            return False
        halfway, end = path[[times.searchsorted(span), -1]]
        return bool((((end < halfway) & (end < point[traces])) | (end == -np.inf)).all())

    def _irregular(self, points: Floats) -> Motion | None:
        """Chaos if neighbours part steadily; quasi-periodicity if they neither part nor meet."""
        system, present = self.system, np.isfinite(points[-1])
        patience = _IRREGULAR_AFTER * (10 if system.model.discrete else 1)
        if self.elapsed < max(patience, 300 * self.period) and system.steps < _MOST_STEPS / 3:
            return None
        if present.sum() < (1 if self.period else 3) or len(points) < 50:
            return None
        earlier, later = np.array_split(points[:, present], 2)
        spread = np.ptp(points[:, present], axis=0)
        drift = sum(np.abs(f(earlier, axis=0) - f(later, axis=0)) for f in (np.std, np.mean))
        if spread.max() < 1e-4 or (drift > _STATIONARY * spread + 1e-6).any():
            return None
        duration = self.times[-1]
        rates = lyapunov_estimates(system, points[-1], duration, self.start)
        exponent, error = float(rates.mean()), float(rates.std(ddof=1)) / math.sqrt(BLOCKS)
        if exponent > _SIGNIFICANT * error and exponent * duration > _CHAOS:
            kind = "chaotic"
        elif abs(exponent) * duration < _TORUS and self._on_torus(points):
            kind = "quasi_periodic"
        else:
            return None
        note = f"Largest Lyapunov exponent {exponent:.3g} (standard error {error:.1g})."
        times = system.model.time.samples(duration, 16 * SAMPLES)
        sample = system.trajectory(points[-1], self.start + times, self.start)
        low, high = sample.min(axis=0), sample.max(axis=0)
        return Motion(kind, times, sample, low, high, None, exponent, note=note)

    def _on_torus(self, points: Floats) -> bool:
        """Whether the motion keeps its size, and is not a slow approach to a cycle."""
        present = np.isfinite(points[-1])
        if not self.period:
            close = settling.resolved(self.system, self.times, points, self.start)
            missed = settling.returns(self.system, *close, self.start)[1]
            if len(missed) < 4 or missed[:4].min() < 0.01:
                return False
        earlier, later = np.array_split(points[:, present], 2)
        shift = np.abs([f(earlier, axis=0) - f(later, axis=0) for f in (np.min, np.max)])
        return bool((shift <= max(1e-3, 2 / len(later)) * np.ptp(later, axis=0) + 1e-7).all())

    def undetermined(self, note: str) -> Motion:
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        return Motion("undetermined", self.times - self.times[0], self.points, low, high, note=note)
