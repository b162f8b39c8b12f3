"""Moves the individuals of one pool among the patches, with all that they carry."""

from collections import deque

import numpy as np
from scipy.linalg import expm

from stoichrisk.model.acting import act
from stoichrisk.model.transforms.patches import Patches, emigration
from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.kernels.partition import MANY
from stoichrisk.stochastic.process import Floats

_UNLIKELY = 1e-7  # emigrants that would go further than all but this share stop short of that


class Dispersal:
    """The exact random walk over so long a ``span``, in which some make several moves."""

    def __init__(self, patches: Patches, pool: str, span: float) -> None:
        self.pool, self.count = pool, patches.count
        chances = np.maximum(expm(patches.generator * patches.dispersal[pool] * span), 0.0)
        np.fill_diagonal(chances, 0.0)
        self.leaving = chances.sum(axis=1)
        # Each patch's destinations by rank, and the chance of each for those who remain to settle.
        self.targets = np.argsort(-chances, axis=1, kind="stable")
        ranked = np.take_along_axis(chances, self.targets, axis=1)
        left = np.cumsum(ranked[:, ::-1], axis=1)[:, ::-1]
        last = left - ranked <= _UNLIKELY * self.leaving[:, None]
        self.settling = np.where(last, 1.0, ranked / np.maximum(left, 1e-300))

    def move(self, lanes: Batch) -> None:
        """Patch ``p`` of replicate ``r`` is the lane ``r * count + p``."""
        process, held = lanes.microcosm.process, lanes["amount", self.pool]
        whole = self.pool in process.counted and lanes.plan.scheme != "flow"
        chances = np.tile(self.leaving, lanes.size // self.count)
        emigrants = lanes.binomials(np.floor(held), chances) if whole else held * chances
        if not len(sources := np.flatnonzero(emigrants > 0)):
            return
        emigrants = emigrants[sources]
        cargo = self._cargo(lanes, sources, emigrants)
        amounts = {name: lanes["amount", name].copy() for name in cargo}
        for name, each in cargo.items():
            amounts[name][sources] = np.maximum(amounts[name][sources] - each * emigrants, 0.0)
        if whole and lanes.plan.scheme == "leap":  # only a large pool may hold a fraction
            shrunk = sources[amounts[self.pool][sources] <= MANY]
            amounts[self.pool][shrunk] = np.rint(amounts[self.pool][shrunk])
        moving = np.arange(len(sources))
        for targets, settling in zip(self.targets.T, self.settling.T, strict=True):
            origins, left = sources[moving], emigrants[moving]
            patch = origins % self.count
            share = settling[patch]
            settled = lanes.binomials(left, share, origins) if whole else left * share
            for name, each in cargo.items():
                np.add.at(amounts[name], origins - patch + targets[patch], each[moving] * settled)
            emigrants[moving] -= settled
            if not len(moving := moving[settled < left]):
                break
        for name, amount in amounts.items():
            lanes["amount", name] = amount

    def _cargo(self, lanes: Batch, sources: np.ndarray, emigrants: Floats) -> dict[str, Floats]:
        """What one emigrant from each of these lanes takes of each pool."""
        process = lanes.microcosm.process
        action = emigration(process.model, self.pool)
        cargo = {self.pool: np.ones(len(sources))}
        if action.changes:
            before = {name: lanes["amount", name][sources] for name in process.pools}
            after, (constants, units) = dict(before), lanes.constants(sources)
            constants[str(action.size)] = 0.0
            deque(act(process.model, (action,), constants, after, units, lambda *_: emigrants))
            cargo |= {name: (before[name] - after[name]) / emigrants for name in action.changes}
        return cargo
