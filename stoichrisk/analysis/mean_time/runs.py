"""Simulates one point to any horizon, by plain sampling or by splitting, within a budget.

Costs are the planner's forecasts, so the result does not depend on the computer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stoichrisk.analysis.mean_time.loss_times import LATE, LossTimes
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.error_control import Controlled, controlled
from stoichrisk.ensemble.methods.repeats import Design
from stoichrisk.ensemble.methods.sampling import Sampler, kernel_sampler, sample
from stoichrisk.ensemble.scenario.draws import draw, drawn_batch
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import StoichriskError
from stoichrisk.stochastic.kernels.build import LANES
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.splitting.repeat import Tally, run_repeat
from stoichrisk.stochastic.splitting.strategy import Strategy

_LOOKS = 256  # at the populations, between the start and the horizon
_MOST_RECORDED = 4_000_000  # numbers
_BINS = 1024  # of the times of loss in splitting
_FIRST_LOOK = 128  # replicates
_FIRST_SHARE = 1 / 16  # of the budget: the most for the first horizon


class OutOfReachError(Exception):
    """A run cannot be made. The text completes a sentence."""


def has_step_error(sampler: Sampler, point: Point) -> bool:
    """Exact events leave one too, if patches, a delay or noise act between their steps."""
    stepped = sampler.reported_step(point) is not None and not point.model.discrete
    return stepped and sampler.method not in ("ode", "agents")


@dataclass(frozen=True)
class Sampled:
    """Plain replicates, and the living pools of the first ones by time and replicate."""

    losses: LossTimes
    times: Floats
    paths: dict[str, Floats]
    alive: Floats

    @property
    def survivors(self) -> int:
        return int(np.isinf(self.losses.times).sum())


class Runs:
    """``control`` holds the sampler that the usual error control chose, for ``first`` days.

    Replicates wait for the largest among their neighbours, which makes exact ones dearer than
    foreseen by the factor ``imbalance``.
    """

    def __init__(self, point: Point, seconds: float, workers: Workers) -> None:
        self.base, self.budget, self.spent, self.workers = point, seconds, 0.0, workers
        self.imbalance = 1.0
        self._points: dict[float, Point] = {}
        asked = point.settings.ensemble.method
        self.method = point.settings.splitting.sampler if asked == "splitting" else asked

    def point(self, horizon: float) -> Point:
        if horizon not in self._points:
            scenario = self.base.scenario
            try:
                longer = scenario.replace(days=horizon, output={"every": horizon / _LOOKS})
                self._points[horizon] = point = point_of(longer, self.base.index)
                _ = point.survey
            except StoichriskError as error:
                self._points.pop(horizon, None)
                raise OutOfReachError(f"a run to {horizon:g} is not possible: {error}") from None
        return self._points[horizon]

    def first(self, replicates: int) -> float:
        """The scenario's own horizon, or a shorter one if that would be costly."""
        days = self.base.settings.days
        cost = sampler_for(self.base, self.method).seconds * replicates
        return days * min(_FIRST_SHARE * self.budget / cost, 1.0)

    def choose_step(self, horizon: float) -> None:
        """The risk says little of the step once most are lost, so it is judged before then."""
        point = self.point(horizon)
        key, sampler = point.key("first look"), sampler_for(point, self.method)
        lost = sample(point, sampler, key, range(_FIRST_LOOK), self.workers, share=0.0).lost
        middle = float(np.median(lost[point.pool]))
        if 0 < middle < horizon and not point.model.discrete:
            point = self.point(middle)
        self.control: Controlled = controlled(point, self.workers, self.method)
        self._controlled_for = point.settings.days

    def sampler(self, horizon: float, factor: float = 1.0) -> Sampler:
        """With the chosen step, times a ``factor``."""
        point, chosen = self.point(horizon), self.control.sampler
        if not has_step_error(chosen, point):
            return sampler_for(point, chosen.method if chosen.method != "ode" else self.method)
        budget = chosen.plan.budget * max(horizon / self._controlled_for, 1.0)
        plan = replace(chosen.plan, budget=budget).scaled(factor)
        return kernel_sampler(point, chosen.method, plan)

    @property
    def left(self) -> float:
        return self.budget - self.spent

    def charge(self, seconds: float) -> None:
        if seconds > self.left:
            raise OutOfReachError(
                f"going on would take about {self.spent + seconds:.2g} CPU seconds or more, and "
                f"seconds = {self.budget:g}."
            )
        self.spent += seconds
        self.workers.advance(seconds / self.budget)

    @cached_property
    def _rows(self) -> dict[str, int]:
        model = self.base.model
        return {pool.name: model.state_names.index(pool.name) for pool in model.living}

    def sampled(self, horizon: float, replicates: int, factor: float = 1.0) -> Sampled:
        point, sampler = self.point(horizon), self.sampler(horizon, factor)
        times = point.output_times(sampler.plan.step)
        recorded = min(_MOST_RECORDED // (len(times) * len(point.model.states)), replicates)
        key = point.key("mean time", horizon, replicates, factor)
        sampler.prepare()
        found = sample(
            point, sampler, key, range(replicates), self.workers, recorded=recorded, share=0.0
        )
        days = found.lost[point.pool]
        known = np.isfinite(days) | (found.status == 0)
        losses = LossTimes(horizon, days[known, None], np.ones((1, 1)), 1 - known.mean())
        alive = (days[:recorded] > times[:, None]) & known[:recorded]
        paths = {name: found.paths[row] for name, row in self._rows.items()}
        if sampler.method == "exact" and not point.model.discrete:
            heads = sum(paths[name] / point.habitat.unit(name) for name in point.habitat.counted)
            blocks = np.nan_to_num(heads)[:, : recorded // LANES * LANES].reshape(-1, LANES) + 1
            self.imbalance = float(blocks.max(axis=1).mean() / blocks.mean())
        if found.occupancy.size:
            paths["the occupancy of the patches"] = found.occupancy
        return Sampled(losses, times, paths, alive)

    def split(
        self, horizon: float, design: Design, floor: float, purpose: str, numbers: range
    ) -> list[Tally]:
        point, step = self.point(horizon), design.strategy.plan.step
        keys = (point.key("mean time", horizon, step, purpose, number) for number in numbers)
        tasks = [(point, design.strategy, design.paths, key, floor) for key in keys]
        return list(self.workers.map(_repeat, tasks, 0.0))


def _repeat(point: Point, strategy: Strategy, paths: int, key: bytes, floor: float) -> Tally:
    """Late losses may be far rarer than early ones, so the ``floor`` does not rise with these."""
    numbers, ends = np.arange(paths), np.linspace(0, point.settings.days * LATE, _BINS + 1)
    batch = drawn_batch(point, strategy.plan, key, numbers, draw(point, key, numbers))
    return run_repeat(batch, np.full(paths, 1 / paths), strategy, key, ends, floor, rising=False)


def pooled(horizon: float, tallies: list[Tally]) -> LossTimes:
    """Each loss is placed in the middle of its bin."""
    middles = np.maximum(np.arange(_BINS + 1) - 0.5, 0.0) * horizon / _BINS
    rows = [[*tally.losses, max(1 - tally.lost[-1] - tally.unknown, 0.0)] for tally in tallies]
    unknown = float(np.mean([tally.unknown for tally in tallies]))
    return LossTimes(horizon, np.append(middles, math.inf)[None], np.array(rows), unknown)
