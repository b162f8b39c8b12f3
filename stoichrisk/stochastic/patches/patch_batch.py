"""Replicates of linked patches, by operator splitting.

Within a step each patch runs by itself, as one lane of an ordinary batch. Dispersal over the whole
step follows, and half a step's precedes the first. That is Strang's second-order splitting, as far
as the sums over patches can tell.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from stoichrisk.model.values import values_of
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.delay_batch import DelayBatch
from stoichrisk.stochastic.environment import latent_for, ornstein_uhlenbeck
from stoichrisk.stochastic.kernels.build import LANES
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.patches import coupling
from stoichrisk.stochastic.patches.dispersal import destinations
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import stream_key


class PatchBatch(Batch):
    """Its own rows are the whole habitat's: head counts are sums, and densities means.

    The patches are the replicates of ``lanes``, the first patch of them all first.
    """

    def __init__(self, microcosm: Microcosm, plan: Plan, key: bytes, replicates: ArrayLike) -> None:
        assert microcosm.patches is not None
        self.patches, numbers = microcosm.patches, np.asarray(replicates)
        padded = np.arange(math.ceil(len(numbers) / LANES) * LANES)
        self._columns = np.minimum(padded, len(numbers) - 1)
        streams = (
            numbers[self._columns] * self.patches.count + np.arange(self.patches.count)[:, None]
        )
        self.lanes = Batch(microcosm.patch, plan, stream_key(key, "patches"), streams.ravel())
        super().__init__(microcosm, replace(plan, numerous=None), key, numbers)
        self.plan, self.layout = plan, replace(self.layout, single=False)
        own = self.layout, self.lanes.layout, (*self.patches.dispersal,), microcosm.watched
        self._kernel = coupling.coupling_kernel(coupling.Coupling(*own))
        self._destinations, self._begun = destinations(self.patches, plan.step), False

    def spread(self, values: ArrayLike) -> Floats:
        """Each replicate's value, in the lanes of all its patches."""
        return np.tile(np.broadcast_to(values, self.size)[self._columns], self.patches.count)

    def by_patch(self, values: Floats) -> Floats:
        """Values of the lanes, with two last axes: by patch and replicate."""
        return values.reshape(*values.shape[:-1], self.patches.count, -1)[..., : self.size]

    def set_parameters(self, parameters: Mapping[str, ArrayLike]) -> None:
        self.lanes.set_parameters({name: self.spread(value) for name, value in parameters.items()})

    def restart(self, amounts: Mapping[str, ArrayLike]) -> None:
        """The amounts are shared equally among the patches."""
        super().restart(amounts)
        count, counted = self.patches.count, self.microcosm.process.counted
        each = {n: self.spread(a) / (count if n in counted else 1) for n, a in amounts.items()}
        for state in self.lanes.microcosm.model.states[len(self.microcosm.model.states) :]:
            each[state.name] = values_of(state.start, self.lanes.constants()[0])  # a closed total
        self.lanes.restart(each)
        watched = self.microcosm.watched
        heads = watched.count({n: self.lanes["amount", n] for n in watched.pools}).reshape(
            count, -1
        )
        self._occupancy = np.zeros((coupling.CENSUSES + 1, count + 1, len(self._columns)))
        self._occupancy[coupling.START] = np.vstack([heads, heads.sum(axis=0)])
        self._occupancy[coupling.PRESENT, :count] = heads >= 0.5

    def resample(self, parents: NDArray[np.integer], key: bytes) -> None:
        super().resample(parents, key)
        columns, firsts = parents[self._columns], np.arange(self.patches.count) * len(self._columns)
        self.lanes.resample((firsts[:, None] + columns).ravel(), stream_key(key, "patches"))
        self._occupancy = np.ascontiguousarray(self._occupancy[:, :, columns])

    def advance(self, position: int) -> None:
        """Step by step, since the patches meet after each."""
        if not self._begun:
            self._begun = True
            self._pass_events(0.0)
            self._couple(0.0, destinations(self.patches, self.plan.step / 2))
        while self.position < position:
            self.position += 1
            end = min(self.position * self.plan.step, self.microcosm.days)
            self._share_noise()
            self._pass_events(end)
            self._flow_to(end, self._destinations)

    def advance_to(self, time: float, *, before_events: bool = False) -> None:
        self.advance(math.ceil(min(time, self.microcosm.days) / self.plan.step - 1e-9) - 1)
        super().advance_to(time, before_events=before_events)

    def _flow_to(self, time: float, moves: Floats | None = None) -> None:
        self.lanes.advance_to(time, before_events=True)
        self._couple(time, moves)

    def _act(self, number: int) -> None:
        """All the patches pass their least at one and the same action."""
        self.lanes.restart({})
        self.lanes.advance_to(self.time)
        for name in self.layout.minima:
            least = self.by_patch(self.lanes["lowest", name])
            least = least.sum(axis=0) if name in self.layout.counts else least.mean(axis=0)
            self["lowest", name] = np.minimum(self["lowest", name], least)
        self._couple(self.time)
        self.set_amounts({})

    def _couple(self, time: float, moves: Floats | None = None) -> None:
        """Up to this time. With a table of ``moves`` it is the end of a step, or the start."""
        self.state[:, self.size :] = self.state[:, self.size - 1 : self.size]  # spare lanes
        sizes = self.state.shape[1], self.lanes.state.shape[1], self.patches.count
        last = moves is not None
        settings = [*sizes, self.time, time, last, last and time > 0]  # in the order of GIVEN
        given = np.concatenate([settings, () if moves is None else moves.ravel()])
        self._kernel.call("couple", self.state, self.lanes.state, self._occupancy, given)
        self.time = time

    def _share_noise(self) -> None:
        """A patch's latent process is a weighted sum of its own and one that all patches share."""
        microcosm = self.microcosm
        for noise in microcosm.environment.fluctuations if self.patches.correlation else ():
            name = noise.parameter
            law = latent_for(microcosm.model.parameter(name), microcosm.parameters[name], noise)
            before, shock = self["latent", name], ndtri(self.uniforms())
            after = ornstein_uhlenbeck(before, shock, self.plan.step, law.memory)
            self["latent", name] = shared = np.where(np.isnan(before), shock, after)
            weight = law.shared(self.patches.correlation)
            self.lanes["centre", name] = self.spread(law.centre + law.spread * weight**0.5 * shared)
            self.lanes["spread", name] = law.spread * math.sqrt(1 - weight)

    @property
    def occupancy(self) -> Floats:
        """The share of the patches that hold the watched population."""
        return np.asarray(self._occupancy[coupling.PRESENT, :-1, : self.size].mean(axis=0))

    @property
    def columns(self) -> dict[str, Floats]:
        """Synchrony is that of Loreau and de Mazancourt (2008), until the loss: the variance of the
        sum, over what it would be if all patches moved as one."""
        rows = self._occupancy[:, :, : self.size]
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, square = rows[[coupling.SUM, coupling.SQUARES]] / rows[coupling.CENSUSES, -1]
            spread = np.sqrt(np.maximum(square - mean**2, 0.0))
            synchrony = np.minimum(spread[-1] / spread[:-1].sum(axis=0), 1.0) ** 2
        return {
            "local_extinctions": rows[coupling.EXTINCTIONS, -1],
            "recolonisations": rows[coupling.RECOLONISATIONS, -1],
            "occupancy": self.occupancy,
            "synchrony": synchrony,
        }


def batch_of(microcosm: Microcosm, plan: Plan, key: bytes, replicates: ArrayLike) -> Batch:
    single = DelayBatch if microcosm.model.delay else Batch
    return (PatchBatch if microcosm.patches else single)(microcosm, plan, key, replicates)
