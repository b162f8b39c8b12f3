"""Runs a point's replicates in chunks on the workers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.draws import draw, drawn_batch
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.workers import Workers
from stoichrisk.stochastic.batch import Plan, layout_of
from stoichrisk.stochastic.kernels.build import LANES, kernel
from stoichrisk.stochastic.outcomes import Outcomes, finish
from stoichrisk.stochastic.planning import seconds

_CHUNK_SECONDS = 0.15  # long beside the cost of handing out a task, and short for an interrupt
_PATCH_BLOCKS = 256  # of lanes in a chunk, so that the Python between its steps costs little
_DELAY_SECONDS = 4e-4  # the work in a step of a chunk with a delay, for the same reason
Simulate = Callable[[Point, Plan, bytes, NDArray[np.integer], bool], Outcomes]


@dataclass(frozen=True)
class Sampler:
    """One way to run replicates, and what one costs.

    ``simulate(point, plan, key, replicates, record)`` must be a function that pickles.
    ``prepare`` compiles ahead, so that this is not timed as simulation. ``remarks`` are
    what the method has to say of itself in the result. One that runs ``in_python`` needs processes
    to use several cores.
    """

    method: str
    plan: Plan
    simulate: Simulate
    seconds: float
    lanes: int = 1
    prepare: Callable[[], object] = tuple
    remarks: Record = field(default_factory=Record)
    in_python: bool = False

    def reported_step(self, point: Point) -> float | None:
        """The step, or None if it has no bearing on the law of the replicates."""
        between_steps = point.environment.fluctuations, point.microcosm.patches, point.model.delay
        stepped = self.method != "exact" or any(between_steps)
        return self.plan.step if stepped else None


def simulate_kernel(
    point: Point, plan: Plan, key: bytes, replicates: NDArray[np.integer], record: bool
) -> Outcomes:
    draws = draw(point, key, replicates)
    batch = drawn_batch(point, plan, key, replicates, draws)
    outcomes = finish(batch, point.output_steps(plan.step), record=record)
    return replace(outcomes, extras=draws.columns | outcomes.extras)


def kernel_sampler(point: Point, method: str, plan: Plan) -> Sampler:
    cost = seconds(point.microcosm, point.survey, plan)
    patches = point.habitat.patches
    lanes = LANES * (math.ceil(_PATCH_BLOCKS / patches) if patches > 1 else 1)
    if point.model.delay:
        lanes *= math.ceil(_DELAY_SECONDS * plan.steps(point.settings.days) / (cost * LANES))
    return Sampler(method, plan, simulate_kernel, cost, lanes, partial(_compile, point, plan))


def _compile(point: Point, plan: Plan) -> None:
    layout = layout_of(point.microcosm.patch, plan)
    drawn = frozenset(("argument", name) for name in point.settings.uncertainty)
    kernel(layout if layout.numerous is None else replace(layout, varying=drawn))


def sample(
    point: Point,
    sampler: Sampler,
    key: bytes,
    replicates: range,
    workers: Workers,
    *,
    recorded: int = 0,
    share: float = 1.0,
) -> Outcomes:
    """Run these replicates, keeping the paths of those numbered under ``recorded``."""
    size = min(_CHUNK_SECONDS / sampler.seconds, len(replicates) / workers.count)
    size = math.ceil(size / sampler.lanes) * sampler.lanes
    split = min(max(recorded, replicates.start), replicates.stop)
    parts = range(replicates.start, split), range(split, replicates.stop)
    chunks = [part[first : first + size] for part in parts for first in range(0, len(part), size)]
    tasks = [(sampler, point, key, chunk, chunk.start < split) for chunk in chunks]
    python_seconds = sampler.in_python * sampler.seconds * len(replicates)
    return Outcomes.joined(list(workers.map(_chunk, tasks, share, python_seconds)))


def _chunk(sampler: Sampler, point: Point, key: bytes, replicates: range, record: bool) -> Outcomes:
    numbers = np.arange(replicates.start, replicates.stop)
    return sampler.simulate(point, sampler.plan, key, numbers, record)
