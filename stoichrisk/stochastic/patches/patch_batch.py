"""Replicates of linked patches, by operator splitting.

Within a step each patch runs by itself, as one lane of an ordinary batch. Dispersal over the whole
step follows, and half a step's precedes the first. That is Strang's second-order splitting, as far
as the sums over patches can tell. The cost so grows with the patches, and nothing new is compiled.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, ndtri

from stoichrisk.model.acting import calendar
from stoichrisk.model.schedule import SAME_TIME
from stoichrisk.model.values import values_of
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.environment import latent_for, ornstein_uhlenbeck
from stoichrisk.stochastic.kernels.layout import Row, Status
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.patches.dispersal import Dispersal
from stoichrisk.stochastic.patches.occupancy import Occupancy
from stoichrisk.stochastic.process import Floats

_FAR = 10.0  # times the steps: beyond this, a new least count has a chance under exp(-20)
_LONG_WALK = 1e6  # steps: a Brownian bridge is then right to within an individual


class PatchBatch:
    """Reads as a ``Batch`` of the whole habitat: head counts are sums, and densities means."""

    def __init__(self, microcosm: Microcosm, plan: Plan, key: bytes, replicates: ArrayLike) -> None:
        assert microcosm.patches is not None
        self.microcosm, self.plan, self.patches = microcosm, plan, microcosm.patches
        self.size, self.position = np.size(replicates), 0
        self.lanes = Batch(microcosm.patch, plan, key, self._lanes_of(np.asarray(replicates)))
        self.layout, self._begun = self.lanes.layout, False
        self._events = deque(calendar(microcosm.model, microcosm.parameters, 0.0, microcosm.days))
        self._dispersal = self._dispersal_over(plan.step)
        self._rows: dict[Row, Floats] = {}
        self._shared_noise: dict[str, Floats] = {}
        self.restart({})

    def _lanes_of(self, replicates: NDArray[np.integer]) -> NDArray[np.integer]:
        return (replicates[:, None] * self.patches.count + np.arange(self.patches.count)).ravel()

    def _dispersal_over(self, span: float) -> list[Dispersal]:
        return [Dispersal(self.patches, pool, span) for pool in self.patches.dispersal]

    def _by_patch(self, row: Row) -> Floats:
        return self.lanes[row].reshape(self.size, -1)

    def _summed(self, pools: tuple[str, ...]) -> Floats:
        total = sum(self._by_patch(("amount", pool)).sum(axis=1) for pool in pools)
        return np.asarray(total) / (1 if pools[0] in self.layout.counts else self.patches.count)

    def _watched(self) -> Floats:
        watched = self.microcosm.watched
        return np.asarray(watched.count({n: self._by_patch(("amount", n)) for n in watched.pools}))

    def __getitem__(self, row: Row) -> Floats:
        """A least amount, a time of loss, or the status."""
        return self._by_patch(row).max(axis=1) if row == ("run", "status") else self._rows[row]

    @property
    def amounts(self) -> Floats:
        return np.array([self._summed((pool,)) for pool in self.microcosm.process.pools])

    def set_parameters(self, parameters: Mapping[str, ArrayLike]) -> None:
        """Each replicate's value holds in all its patches."""
        self.lanes.set_parameters({name: self._spread(value) for name, value in parameters.items()})

    def _spread(self, values: ArrayLike) -> Floats:
        return np.repeat(np.broadcast_to(values, self.size), self.patches.count)

    def restart(self, amounts: Mapping[str, ArrayLike]) -> None:
        """Start from these amounts, shared equally among the patches."""
        each = {
            name: self._spread(amount) / (self.patches.count if name in self.layout.counts else 1)
            for name, amount in amounts.items()
        }
        for state in self.lanes.microcosm.model.states[len(self.microcosm.model.states) :]:
            each[state.name] = values_of(state.start, self.lanes.constants()[0])  # a closed total
        self.lanes.restart(each)
        for name in self.layout.minima:
            self._rows["lowest", name] = np.full(self.size, math.inf)
            self._rows["lost", name] = np.full(self.size, math.inf)
            self._reach(name, self._summed(self.layout.minima[name]), 0.0)
        self.occupancy = Occupancy(self._watched())

    def resample(self, parents: NDArray[np.integer], key: bytes) -> None:
        """As that of a ``Batch``, but the occupancy is then no longer any one path's."""
        self.lanes.resample(self._lanes_of(parents), key)
        self._rows = {row: values[parents] for row, values in self._rows.items()}
        self._shared_noise = {name: noise[parents] for name, noise in self._shared_noise.items()}

    def advance(self, position: int) -> None:
        """Go on to the end of this many steps."""
        if not self._begun:
            self._begun = True
            self._pass_events(0.0)
            self._disperse(self._dispersal_over(self.plan.step / 2))
        while self.position < position:
            self.position += 1
            end = min(self.position * self.plan.step, self.microcosm.days)
            self._share_noise()
            self._pass_events(end)
            self._flow_to(end)
            self._disperse(self._dispersal)
            lost = np.min([self._rows["lost", n] for n in self.microcosm.watched.sums], axis=0)
            self.occupancy.sample(self._watched(), np.isinf(lost))

    def _pass_events(self, until: float) -> None:
        while self._events and self._events[0][0] <= until * SAME_TIME:
            time = self._events.popleft()[0]
            self._flow_to(time)
            self.lanes.restart({})  # all patches pass their least at one and the same action
            self.lanes.advance_to(time)
            for name in self.layout.minima:
                least = self._by_patch(("lowest", name))
                self._reach(
                    name, least.sum(1) if name in self.layout.counts else least.mean(1), time
                )
            self.occupancy.note(self._watched())

    def _flow_to(self, time: float) -> None:
        began, minima = self.lanes.time, self.layout.minima
        if time <= began:
            return
        starts = {name: self._summed(minima[name]) for name in self.layout.tallied}
        for name in starts:
            self.lanes["losses", name] = 0.0
        self.lanes.advance_to(time, before_events=True)
        for name, pools in minima.items():
            low, when = self._summed(pools), np.asarray(time)
            if name in starts:
                low = self._least_within_step(name, starts[name], low)
                share = (starts[name] - self._threshold(name)) / (starts[name] - low + 0.5)
                when = began + (time - began) * np.clip(share, 0.0, 1.0)
            self._reach(name, low, when)
        self.occupancy.note(self._watched())

    def _threshold(self, name: str) -> float:
        return math.floor(self.microcosm.thresholds.get(name, 0)) + 0.5

    def _reach(self, name: str, low: Floats, time: ArrayLike) -> None:
        lower = low < self._rows["lowest", name]
        if lower.any() and self.lanes["run", "status"].any():
            lower &= self["run", "status"] == Status.RUNNING
        np.copyto(self._rows["lowest", name], low, where=lower)
        if name in self.layout.counts:
            lost = self._rows["lost", name]
            np.copyto(lost, time, where=lower & (low < self._threshold(name)) & np.isinf(lost))

    def _least_within_step(self, name: str, start: Floats, end: Floats) -> Floats:
        """The sum's gains and losses came in random order, as in ``kernels.minima``."""
        losses = self._by_patch(("losses", name)).sum(axis=1)
        low, few = np.minimum(start, end), np.rint(losses + np.minimum(end - start, 0.0))
        gap, above = np.abs(end - start), low - self._rows["lowest", name]
        near = np.flatnonzero((few > 0) & (above * (above + gap) < _FAR * (2 * few + gap + 1)))
        if len(near):
            uniforms = self.lanes.uniforms(near * self.patches.count)
            # A population that nothing refills, and that went on, never reached 0.
            absorbing = self.layout.process.model.stays_empty(self.layout.counts[name])
            least = np.minimum(low[near], 1.0) * absorbing
            low[near] = np.maximum(low[near] - walk_depth(few[near], gap[near], uniforms), least)
        return low

    def _disperse(self, dispersal: list[Dispersal]) -> None:
        if not dispersal:
            return
        for each in dispersal:
            each.move(self.lanes)
        self.occupancy.note(self._watched())
        for name, pools in self.layout.counts.items():
            if set(pools) & self.patches.dispersal.keys():  # a leap takes more care near a new loss
                count, lost = sum(self.lanes["amount", p] for p in pools), self.lanes["lost", name]
                if (refilled := np.isfinite(lost) & (count > 0)).any():
                    self.lanes["lost", name] = np.where(refilled, math.inf, lost)
                    self.lanes["lowest", name] = np.where(
                        refilled, count, self.lanes["lowest", name]
                    )

    def _share_noise(self) -> None:
        """A patch's latent process is a weighted sum of its own and one that all patches share."""
        microcosm, firsts = self.microcosm, np.arange(self.size) * self.patches.count
        for noise in microcosm.environment.fluctuations if self.patches.correlation else ():
            name = noise.parameter
            law = latent_for(microcosm.model.parameter(name), microcosm.parameters[name], noise)
            shared, weight = (
                ndtri(self.lanes.uniforms(firsts)),
                law.shared(self.patches.correlation),
            )
            if name in self._shared_noise:
                before = self._shared_noise[name]
                shared = ornstein_uhlenbeck(before, shared, self.plan.step, law.memory)
            self._shared_noise[name] = shared
            self.lanes["centre", name] = self._spread(
                law.centre + law.spread * weight**0.5 * shared
            )
            self.lanes["spread", name] = law.spread * math.sqrt(1 - weight)


def walk_depth(few: Floats, gap: Floats, uniforms: Floats) -> Floats:
    """How far under its lower end a walk of ``few`` and ``few + gap`` opposite steps goes.

    The quantile of a Brownian bridge is corrected by the exact chances of the reflection principle.
    """
    many = few + np.rint(gap)
    variance, logs = few + many + 1, np.log(uniforms)
    gap = variance / 2 * np.log((2 * many + 1) / (2 * few + 1))
    depth = np.minimum(np.floor((np.sqrt(gap**2 - 2 * variance * logs) - gap) / 2), few)

    def reaches(depth: Floats) -> NDArray[np.bool_]:
        ways = gammaln(few + 1) - gammaln(few - depth + 1) + gammaln(many + 1)
        return np.asarray(ways - gammaln(many + depth + 1) > logs)

    short = many < _LONG_WALK
    while (deeper := short & reaches(depth + 1)).any():
        depth += deeper
    while (shallower := short & (depth > 0) & ~reaches(depth)).any():
        depth -= shallower
    return np.asarray(depth)


def batch_of(
    microcosm: Microcosm, plan: Plan, key: bytes, replicates: ArrayLike
) -> Batch | PatchBatch:
    return (PatchBatch if microcosm.patches else Batch)(microcosm, plan, key, replicates)
