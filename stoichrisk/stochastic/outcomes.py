"""What became of a set of replicates, whichever method ran them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.patches.patch_batch import PatchBatch
from stoichrisk.stochastic.process import Floats, unit_symbol


@dataclass(frozen=True)
class Outcomes:
    """Arrays with the replicates on their last axis.

    ``status`` holds ``Status`` values. ``lost`` is the day on which each counted pool first
    reached its threshold, or infinity. ``lowest`` is each living pool's least amount, in
    individuals if it is counted. ``final`` (by state) and ``paths`` (by state and output time) are
    densities; ``paths`` may cover only the first replicates. ``extras`` are further columns.
    ``lost`` and ``lowest`` also hold the watched head count, under its name.
    """

    status: Floats
    lost: dict[str, Floats]
    lowest: dict[str, Floats]
    final: Floats
    paths: Floats
    extras: dict[str, Floats] = field(default_factory=dict)
    occupancy: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def __len__(self) -> int:
        return len(self.status)

    @staticmethod
    def joined(parts: Sequence[Outcomes]) -> Outcomes:
        if len(parts) == 1:
            return parts[0]

        def join(name: str) -> object:
            values = [getattr(part, name) for part in parts]
            if isinstance(values[0], dict):
                return {key: np.concatenate([v[key] for v in values]) for key in values[0]}
            return np.concatenate(values, axis=-1)

        return Outcomes(**{name: join(name) for name in vars(parts[0])})  # type: ignore[arg-type]


def finish(batch: Batch, positions: Sequence[int], *, record: bool) -> Outcomes:
    """Run a batch to the last of these step numbers, keeping its state at each if ``record``."""
    microcosm = batch.microcosm
    process, habitat, counts = microcosm.process, microcosm.habitat, batch.layout.counts
    amounts = np.empty((len(process.pools), len(positions), batch.size if record else 0))
    linked = batch if isinstance(batch, PatchBatch) else None
    occupancy = np.empty(amounts.shape[1:] if linked else (0, 0))
    sizes = np.ones(batch.amounts.shape)  # of each replicate's individuals, beside the habitat's
    for name in () if linked else process.counted:
        own = batch["argument", unit_symbol(name).name]
        sizes[process.pools.index(name)] = own / habitat.unit(name)
    if record:
        for index, position in enumerate(positions):
            batch.advance(position)
            amounts[:, index] = batch.amounts * sizes
            if (status := batch["run", "status"]).any():
                amounts[:, index, status != 0] = np.nan
            if linked:
                occupancy[index] = linked.occupancy
    batch.advance(positions[-1])
    lowest = {name: batch["lowest", name].copy() for name in batch.layout.minima}
    lost = {name: batch["lost", name] for name in counts}  # rounding may pass the horizon
    return Outcomes(
        status=batch["run", "status"].copy(),
        lost=microcosm.watched.earliest(
            {
                name: np.where(day < np.inf, np.minimum(day, microcosm.days), day)
                for name, day in lost.items()
            }
        ),
        lowest=microcosm.watched.earliest(
            lowest | {name: np.floor(lowest[name] + 0.5) for name in counts}
        ),
        final=np.where(
            batch["run", "status"] == 0, process.states(batch.amounts * sizes, habitat), np.nan
        ),
        paths=process.states(amounts, habitat),
        extras=linked.columns if linked else {},
        occupancy=occupancy,
    )
