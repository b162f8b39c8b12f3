"""One repeat: weighted paths run side by side, and are split and thinned at checkpoints."""

import math
from dataclasses import dataclass

import numpy as np

from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.patches.patch_batch import PatchBatch
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.splitting.levels import resample
from stoichrisk.stochastic.splitting.scores import distances
from stoichrisk.stochastic.splitting.strategy import Strategy
from stoichrisk.stochastic.streams import generator, stream_key

_FLOOR = 0.1  # times the risk so far: no effort goes into paths that are rarer


@dataclass(frozen=True)
class Tally:
    """The weight lost since the time before, and that of the paths that failed or were given up."""

    losses: Floats
    unknown: float

    @property
    def lost(self) -> Floats:
        """The weight lost by each time."""
        return np.cumsum(self.losses)


def run_repeat(
    batch: Batch,
    weights: Floats,
    strategy: Strategy,
    key: bytes,
    times: Floats,
    floor: float,
    *,
    rising: bool = True,
) -> Tally:
    """Take a batch to the horizon. No effort goes into paths that are rarer than ``floor``,
    which is ``rising`` with the risk so far."""
    steps, random = batch.plan.steps(batch.microcosm.days), generator(stream_key(key, "copies"))
    lost, unknown = np.zeros(len(times)), 0.0
    for position in (*range(strategy.every, steps, strategy.every), steps):
        weights = weights * _hasten_catastrophes(batch, position, random)
        batch.advance(position)
        day = np.min([batch["lost", name] for name in batch.microcosm.watched.sums], axis=0)
        gone, stopped = np.isfinite(day), batch["run", "status"] != 0
        lost += np.bincount(np.searchsorted(times[:-1], day[gone]), weights[gone], len(times))
        unknown += weights[stopped & ~gone].sum()
        going = np.flatnonzero(~gone & ~stopped & (weights > 0))
        if position == steps or not len(going):
            break
        parents, weights = resample(
            weights[going],
            distances(batch, strategy.mean_path, strategy.ahead)[:, going],
            batch.size,
            max(floor, _FLOOR * lost.sum() * rising),
            random.random(),
        )
        batch.resample(going[parents], stream_key(key, position))
    return Tally(lost, unknown)


def _hasten_catastrophes(whole: Batch, position: int, random: np.random.Generator) -> Floats:
    """Let each kind of catastrophe strike about once in the horizon at least, so that none is too
    rare to be seen. Returns the factors that make up for this in the weights."""
    batch = whole.lanes if isinstance(whole, PatchBatch) else whole
    days, factors = batch.microcosm.days, np.ones(batch.size)
    now = batch.position * batch.plan.step
    span = min(position * batch.plan.step, days) - now
    for number, catastrophe in enumerate(batch.microcosm.environment.catastrophes):
        true, used = -math.expm1(-catastrophe.rate * span), -math.expm1(-span / days)
        if 0 < true < used:
            whole.advance(whole.position)
            batch.advance(batch.position)  # the kernel makes its first draws, which we overrule
            shares = random.random(batch.size) / used
            struck = shares < 1
            waits = -np.log1p(-np.minimum(shares, 1) * true) / catastrophe.rate
            batch["strike", number] = np.where(struck, now + waits, math.inf)
            factors *= np.where(struck, true / used, (1 - true) / (1 - used))
    return whole.by_patch(factors).prod(axis=0) if isinstance(whole, PatchBatch) else factors
