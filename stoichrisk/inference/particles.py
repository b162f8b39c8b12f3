"""The bootstrap particle filter (Gordon, Salmond and Smith 1993) on the simulation kernels.

Many filters of one series run side by side in one batch, each at its own values of the unknowns,
so that a census costs a few calls of NumPy however many filters there are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoichrisk.inference.distributions import Law
from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.series import Series
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import generator


class Weighing(NamedTuple):
    """One census, by filter: the log-likelihood given the earlier ones, the ``effective`` number
    of particles, and the share that had ``failed`` to be simulated."""

    log_likelihood: Floats
    effective: Floats
    failed: Floats


class Particles:
    """``count`` particles for each of the ``microcosms``, whose unknowns are rows of ``values``.

    Arrays are by filter and particle. A filter without a microcosm, since the model rules its
    values out, has only failed particles. At least one must have a microcosm.
    """

    def __init__(
        self,
        experiment: Experiment,
        series: Series,
        microcosms: Sequence[Microcosm | None],
        values: Floats,
        count: int,
        plan: Plan,
        key: bytes,
    ) -> None:
        self.experiment, self.series, self.shape = experiment, series, (len(microcosms), count)
        self.random = generator(key)
        spare = next(filter(None, microcosms))
        filled = [microcosm or spare for microcosm in microcosms]
        self.batch = Batch(spare, plan, key, np.arange(len(filled) * count))
        self.batch.set_microcosms(filled, np.repeat(np.arange(len(filled)), count))
        statuses = [Status.RUNNING if microcosm else Status.FAILED for microcosm in microcosms]
        self.batch["run", "status"] = np.repeat(statuses, count)
        self.numbers = experiment.numbers(series, values.T[:, :, None])
        self._data = experiment.treated(series).settings.data

    def present(self, name: str) -> Floats:
        """What a perfect census of the whole habitat would read."""
        return self.experiment.quantities[name].present(self.batch, self.shape)

    def law(self, name: str, census: int) -> Law:
        quantity, sampled = self.experiment.quantities[name], self.series.sampled.get(name)
        part = 1.0 if sampled is None else sampled[census] / self.batch.microcosm.habitat.volume
        assert self._data is not None
        return quantity.law(self._data.observe[name], self.numbers, min(part, 1.0))

    @property
    def running(self) -> NDArray[np.bool_]:
        return self.batch["run", "status"].reshape(self.shape) == 0

    def reach(self, census: int) -> None:
        """A keeper counts first, and harvests or feeds afterwards."""
        self.batch.advance_to(max(self.series.times[census], self.batch.time), before_events=True)

    def log_weights(self, census: int) -> Floats:
        total = np.where(self.running, 0.0, -np.inf)
        for name, readings in self.series.readings.items():
            if not math.isnan(reading := readings[census]):
                total += self.law(name, census).log_density(reading, self.present(name))
        return np.fmax(total, -np.inf)  # a failed particle may hold NaN

    def update(self, census: int) -> Weighing:
        """Go on to a census, and resample by it.

        A filter in which no particle could give the census keeps them all, and has a
        log-likelihood of minus infinity.
        """
        self.reach(census)
        failed, weights = 1 - self.running.mean(axis=1), self.log_weights(census)
        top = weights.max(axis=1, keepdims=True)
        collapsed = np.isneginf(top[:, 0])
        weights[collapsed] = 0.0
        weights -= np.where(collapsed[:, None], 0.0, top)
        np.exp(weights, out=weights)
        total = weights.sum(axis=1)
        effective = np.where(collapsed, 0.0, total**2 / np.einsum("ij,ij->i", weights, weights))
        parents = systematic(weights, self.random.random(len(weights)))
        self.select(parents)
        return Weighing(top[:, 0] + np.log(total / self.shape[1]), effective, failed)

    def select(self, parents: NDArray[np.intp]) -> None:
        self.batch.select(parents)


def systematic(weights: Floats, uniforms: Floats, count: int | None = None) -> NDArray[np.intp]:
    """Systematic resampling within each row, as places in the flattened array."""
    count = count or weights.shape[1]
    edges = np.cumsum(weights, axis=1)
    edges /= edges[:, -1:]  # so that the last is exactly 1
    edges *= count
    edges += uniforms[:, None]
    reached = np.minimum(edges.astype(np.intp), count)
    reached[:, 1:] -= reached[:, :-1].copy()
    return np.repeat(np.arange(weights.size), reached.ravel())
