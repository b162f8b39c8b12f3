"""Replicates that start on the attractor: how near they stay to it, and how their phases part."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stoichrisk.analysis.limit.measures import Statistic, paths_of, root_mean
from stoichrisk.analysis.limit.volume_series import REPEATED, VolumeSeries
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.workers import Workers
from stoichrisk.model.breaks import last_break
from stoichrisk.stochastic.linear_noise import covariances
from stoichrisk.stochastic.process import Floats

_VERTICES = 2**15  # of the polygon that stands for a cycle
_MOST_REPLICATES, _MOST_TIMES = 64, 32
_CYCLES, _LONGEST_PERIOD = 24, 500.0


def why_no_distance(point: Point) -> str:
    """Why no distance to the attractor can be measured, if none can."""
    reached = point.attractor
    if point.model.events:
        return "events make the attractor jump"
    if point.model.delay:
        return "a start on it would need the juveniles' ages"
    if last_break(point.model, point.parameters):
        return "the forcing does not repeat, so no start lies on the attractor"
    if reached.motion not in ("equilibrium", "cycle"):
        motion = reached.motion.replace("_", "-")
        return f"the attractor is {motion}, and is known only by a sample of its points"
    if not (point.model.autonomous or reached.period):
        return "the forcing moves the attractor"
    if any(name in reached.lost for name in point.habitat.counted):
        return f"the ODE loses {' and '.join(reached.lost)} in the long run"
    return ""


def _on_attractor(point: Point, **overrides: object) -> Point:
    """A cycle's orbit begins where the forcing does, so its first state serves for day 0."""
    start = dict(zip(point.model.state_names, map(float, point.attractor.orbit[0]), strict=True))
    tables = {"initial": start, "start": {"on": "initial"}, **overrides}
    return point_of(point.scenario.replace(**tables), 0)


def distances(series: VolumeSeries, workers: Workers) -> list[Statistic]:
    """For each level, the root mean square distance to the nearest point of the attractor."""
    first = series.levels[0].point
    orbit, period = first.attractor.orbit, first.attractor.period
    curve = bool(period) and not first.model.discrete
    if period and curve:
        orbit = _on_attractor(first).microcosm.solution(np.arange(_VERTICES) * period / _VERTICES).T
    peaks = np.where(orbit.max(axis=0) > 0, orbit.max(axis=0), np.inf)
    found = []
    for level in series.levels:
        point = _on_attractor(first, habitat={"volume": level.point.habitat.volume})
        count = min(math.ceil(level.replicates * REPEATED), _MOST_REPLICATES)
        paths = paths_of(replace(level, point=point, replicates=count), "attractor", workers)
        seen = np.nan_to_num(paths[:, : 0 : -math.ceil(paths.shape[1] / _MOST_TIMES)].T) / peaks
        found.append(root_mean(squared_distances(seen, orbit / peaks, curve).mean(axis=1)))
    return found


def squared_distances(states: Floats, orbit: Floats, closed_curve: bool) -> Floats:
    """From each state to the nearest row of ``orbit``, or to the polygon through its rows."""
    gaps, nearest = KDTree(orbit, leafsize=64, compact_nodes=False).query(states)
    squares, offsets = gaps**2, states - orbit[nearest]
    for side in (-1, 1) if closed_curve else ():
        edges = orbit[(nearest + side) % len(orbit)] - orbit[nearest]
        along = np.clip((offsets * edges).sum(-1) / ((edges**2).sum(-1) + 1e-300), 0, 1)
        squares = np.minimum(squares, ((offsets - along[..., None] * edges) ** 2).sum(-1))
    return squares


@dataclass(frozen=True)
class Damping:
    """One state over many cycles in ``volume``: the mean of the survivors, and one of them."""

    state: str
    volume: float
    times: Floats
    mean: Floats
    path: Floats
    survivors: int


def damping(point: Point) -> Damping | None:
    """Leaps from the cycle, in a volume where phases drift apart well within the time shown."""
    period = point.attractor.period
    free = point.model.autonomous and not point.model.discrete
    if not (period and period <= _LONGEST_PERIOD and free) or why_no_distance(point):
        return None
    shown = {"days": _CYCLES * period, "output": {"every": period / 32}}
    litre = _on_attractor(point, habitat={"volume": 1.0})
    start, later = litre.microcosm.solution([0.0, period * 1e-5]).T
    speed = (later - start) * 1e5 / start  # in logarithms, for each period
    once, twice = covariances(litre.microcosm, np.array([0, period, 2 * period]))[1:]
    drift = speed @ ((twice - once) / np.outer(start, start)) @ speed / (speed @ speed) ** 2
    if not drift > 0:
        return None
    # The mean's swing falls by exp(-2 pi^2 drift / volume) in each cycle.
    volume = float(f"{2 * math.pi**2 * drift * _CYCLES / 2.5:.2g}")
    small = _on_attractor(point, habitat={"volume": volume}, **shown)
    sampler = sampler_for(small, "leap")
    outcomes = sampler.simulate(small, sampler.plan, small.key("damping"), np.arange(256), True)
    alive = np.isinf(list(outcomes.lost.values())).all(axis=0) & (outcomes.status == 0)
    if alive.sum() < 32:
        return None
    paths = outcomes.paths[point.model.state_names.index(point.pools[0])][:, alive]
    times = small.output_times(sampler.plan.step)
    return Damping(point.pools[0], volume, times, paths.mean(axis=1), paths[:, 0], int(alive.sum()))
