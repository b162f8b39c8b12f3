"""The error that the leap's ODE solver leaves in the troughs, measured without sampling noise.

The leap's own mean path is followed from some starts near the ODE's, and again far more finely.
"""

from dataclasses import replace

import numpy as np

from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.environment import Environment
from stoichrisk.stochastic.kernels.build import LANES
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.patches.patch_batch import batch_of
from stoichrisk.stochastic.process import Floats

_WINDOWS = 4  # each has its own minimum, or an early trough would hide the drift of later ones
_MAGNIFIED = 1e6  # the volume, so that no population of the mean path is rounded to nothing
_SPREAD = 0.1  # the starts hold up to so much less, and so meet the kinks at other places in a step
_FINER = 100.0  # the tolerance of the accurate path is so many times tighter
_NEGLIGIBLE = 0.3  # individuals: a trough well under this ends in a loss, however deep


def solver_bias(microcosm: Microcosm, plan: Plan, elasticity: float) -> float:
    """The relative error in a risk that has this elasticity to the depth of the troughs.

    Paths count as far as they go. It is NaN if none gets through its first window.
    """
    cuts = 1 if microcosm.model.delay else 2  # the error in the times of maturation is the step's
    finer = replace(plan, step=plan.step / cuts, tolerance=max(plan.tolerance / _FINER, 1e-12))
    found, accurate = _troughs(microcosm, plan, 1), _troughs(microcosm, finer, cuts)
    usable = np.isfinite(found + accurate)
    if not (begun := usable[0]).any():
        return np.nan
    errors = np.where(usable, found - accurate, 0.0)[:, begun]
    depths = np.where(usable, accurate, np.inf)[:, begun]
    # Troughs count by their share of the risk, as far as the starts can tell them apart.
    weights = np.exp(-min(elasticity, 1 / _SPREAD) * (depths - depths.min(axis=0)))
    shifts = elasticity * (errors * weights).sum(axis=0) / weights.sum(axis=0)
    return float(abs(shifts.mean()) + shifts.var() / 2)


def _troughs(microcosm: Microcosm, plan: Plan, substeps: int) -> Floats:
    """The logarithm of the least watched count, by window and start; NaN where the path ends."""
    microcosm = microcosm.patch
    habitat = replace(microcosm.habitat, volume=microcosm.habitat.volume * _MAGNIFIED)
    large = replace(microcosm, habitat=habitat, environment=Environment(), tallied=())
    mean_path = replace(plan, scheme="flow", leap=np.inf, numerous=None, budget=plan.budget / 5)
    batch = batch_of(large, mean_path, bytes(32), np.arange(LANES))
    living = [pool.name for pool in large.model.pools if pool.living or pool.carrier]
    shares = 1 - _SPREAD * np.arange(LANES) / LANES
    batch.restart({name: start * shares for name, start in large.start.items() if name in living})
    steps, lowest = -(-plan.steps(large.days) // substeps), []
    for window in range(1, _WINDOWS + 1):
        batch.advance(min(-(-steps * window // _WINDOWS) * substeps, plan.steps(large.days)))
        least = np.min([batch["lowest", name] for name in large.thresholds], axis=0)
        lowest.append(np.where(batch["run", "status"] == 0, least, np.nan))
        batch.restart({})
    return np.log(np.array(lowest) / _MAGNIFIED + _NEGLIGIBLE)
