"""What the scenario and its ODE say about times that no simulation reaches."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stoichrisk.analysis.mean_time.settling import Rhythm
from stoichrisk.deterministic.attractors.attractor import Attractor, attractor
from stoichrisk.deterministic.attractors.coexistence import coexisting, same_attractor
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import unsupported
from stoichrisk.errors import StoichriskError
from stoichrisk.model.acting import common_period
from stoichrisk.model.breaks import last_break
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.outcomes import finish
from stoichrisk.stochastic.patches.patch_batch import batch_of

_MEMORIES = 2  # correlation times of environmental noise, before a test may begin
_SETTLERS = 10  # arrivals, of which one is likely to found a population
_STARTS = 8  # from which other attractors are sought
_SAFE = 100  # a population so many times the watched one at its peak is not the first to go
_PROBES = 64  # replicates that start on an attractor, to see how long they last


class Refuge(NamedTuple):
    """An attractor that keeps the watched population, and the words for it."""

    attractor: Attractor
    words: str


class LongRun:
    """Attractors are sought only when they are asked for."""

    def __init__(self, point: Point) -> None:
        model, self.point = point.model, point
        self.warnings: list[str] = []
        self.last_change = 0.0 if model.autonomous else last_break(model, point.parameters)
        self._shared = common_period(model, point.parameters)
        self.period = max(self._shared or 0.0, model.time.step)

    @cached_property
    def rhythm(self) -> Rhythm:
        reached, noises = self.point.attractor, self.point.environment.fluctuations
        memory = _MEMORIES * max((noise.correlation_time for noise in noises), default=0.0)
        cycle = reached.period or 0.0
        entrained = math.isclose(cycle, self.period, rel_tol=1e-6) and reached.motion == "cycle"
        freely = not (reached.motion == "equilibrium" or entrained)
        earliest = max(self.last_change, memory, self._recolonisation())
        return Rhythm(earliest, self.period, freely, cycle * freely)

    def _recolonisation(self) -> float:
        """About the time in which an empty patch is settled again."""
        if not (patches := self.point.microcosm.patches):
            return 0.0
        rate = max(patches.dispersal.get(name, 0.0) for name in self.point.pools)
        residents = sum(self.point.extremes) / 2 / patches.count
        return _SETTLERS / (rate * max(residents, _SETTLERS))

    def _isolation(self) -> str | None:
        """Where a local loss is for good, the hazard rises with each."""
        if not (patches := self.point.microcosm.patches):
            return None
        moving = {name for name, rate in patches.dispersal.items() if rate}
        if np.linalg.matrix_rank(patches.generator) < patches.count - 1:
            return "Some patches are not linked to the rest, and empty one after another."
        groups = [*self.point.watched.sums.values(), *((name,) for name in self._scarce())]
        if staying := [pools for pools in groups if not moving & set(pools)]:
            return f"{staying[0][0]} does not disperse, so patches lose it one after another."
        return None

    @cached_property
    def obstacle(self) -> str | None:
        """Why a hazard that looks constant could not be trusted to stay so, if it could not."""
        point = self.point
        if note := unsupported("constant hazard", point):
            return note
        if point.settings.agents_in_force.heritable:
            return "Heritable traits go on evolving, and the hazard with them."
        if self._shared == 0:
            return "The events and the forcing have no period in common over which to average."
        if not point.model.autonomous and point.attractor.kind == "undetermined":
            return (
                f"The rates change with time, and the ODE does not settle. {point.attractor.note}"
            )
        if isolation := self._isolation():
            return isolation
        if others := [r.words for r in self.refuges if r.attractor is not point.attractor]:
            return (
                f"{point.pool} can also persist {others[0]}. Switches between attractors may be "
                "too slow to see, and yet rule the mean."
            )
        return None

    @cached_property
    def refuges(self) -> list[Refuge]:
        """The start's own attractor, those that coexist with it, and those that are left when
        chance takes another population."""
        point, own = self.point, self.point.attractor
        found = [Refuge(own, "on the ODE's attractor")]
        for name in self._scarce():
            without = {**point.initial, name: 0.0}
            without |= {
                p.name: 0.0 for p in point.model.pools if p.carrier == name and p.name in without
            }
            left = attractor(point.model, point.parameters, without)
            found.append(Refuge(left, f"once {name} has died out"))
        found += [
            Refuge(other, f"on another attractor of the ODE ({other.kind.replace('_', ' ')})")
            for other in self._coexisting()
            if not same_attractor(other, own)
        ]
        return [
            refuge
            for refuge in found
            if refuge.attractor.kind != "undetermined"
            and not point.watched.lost_with(refuge.attractor.lost)
        ]

    def _scarce(self) -> list[str]:
        point, own = self.point, self.point.attractor
        others = set(point.habitat.counted) & set(point.model.absorbing) - {*point.pools, *own.lost}
        most = _SAFE * (point.extremes[1] if not point.doomed else math.inf)
        return [name for name in sorted(others) if own.min[name] / point.habitat.unit(name) < most]

    def _coexisting(self) -> list[Attractor]:
        """Those that need a population which is absent for good are out of reach."""
        point = self.point
        if point.model.delay or not point.settings.analysis.attractors:
            why = "the model has a delay" if point.model.delay else "analysis.attractors is false"
            self.warnings.append(
                f"Other attractors were not sought, as {why}. One that is seldom reached could "
                "change the mean time."
            )
            return []
        try:
            found = coexisting(point.model, point.parameters, point.initial, starts=_STARTS)
        except StoichriskError as error:
            self.warnings.append(f"The search for other attractors failed: {error}")
            return []
        absent = {name for name in point.model.absorbing if point.initial.get(name) == 0}
        return [other for other in found.attractors if absent <= set(other.lost)]

    def lifetime_on(self, refuge: Refuge, point: Point, plan: Plan) -> float:
        """Roughly the mean time from there: infinite if none is lost within this point's days.

        The replicates are put there after the last change of conditions, if that comes by then.
        """
        days, since = point.settings.days, self.last_change
        if self.period and since:
            since = math.ceil(since / self.period) * self.period
        position = plan.steps(since) if since <= days and not point.model.delay else 0
        state = dict(zip(point.model.state_names, refuge.attractor.orbit[0].tolist(), strict=True))
        microcosm = replace(point.microcosm, initial=state, days=position * plan.step + days)
        batch = batch_of(microcosm, plan, point.key("refuge", refuge.words), np.arange(_PROBES))
        if position:
            batch.advance(position)
            batch.restart(microcosm.start)
        ends = finish(batch, [plan.steps(microcosm.days)], record=False).lost[point.pool]
        times = np.maximum(ends - position * plan.step, 0.0)
        lost = np.isfinite(times).sum()
        return np.minimum(times, days).sum() / lost if lost else math.inf
