"""How far each replicate is from a loss, judged along the ODE solution from its own state.

Along that solution a pool of ``N`` is taken to be a branching process. Its chance to die out is
about ``exp(-1 / I)``, where ``I`` integrates the death rate per head over ``N`` (Kendall 1948).
A threshold ``h`` multiplies the exponent by ``(1 - sqrt(h / N))**2``, as in the diffusion limit.
The distance is the least such exponent on the way. Only the order of the distances is used.
"""

import math
from dataclasses import replace

import numpy as np

from stoichrisk.compiler.elementary import sqrt
from stoichrisk.compiler.lanes import MASK, maximum, minimum
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.kernels.build import kernel
from stoichrisk.stochastic.kernels.frame import TINY, Frame, step_count
from stoichrisk.stochastic.kernels.integrator import Integrator
from stoichrisk.stochastic.kernels.stepping import fluctuate
from stoichrisk.stochastic.patches.patch_batch import PatchBatch
from stoichrisk.stochastic.process import Floats

_NEAR = 2  # steps of the look-ahead


def distances(batch: Batch, plan: Plan, days: float) -> Floats:
    """Rows of distances: of the watched loss, looking so many days ahead by ``plan``, and then of
    every head count over the first few steps.

    The first row sees a trough coming. The others see a sudden fall, which may bring the loss.
    """
    if isinstance(batch, PatchBatch):  # every patch must be lost, so the exponents add up
        return np.asarray(batch.by_patch(distances(batch.lanes, plan, days)).sum(axis=1))
    now, rows, table = batch.position * batch.plan.step, batch.layout.rows, batch.breaks
    state = batch.state.copy()
    state[:, batch.size :] = state[:, batch.size - 1 : batch.size]
    end = min(now + days, batch.microcosm.days)
    first, last = now / plan.step, now / plan.step + plan.steps(end - now) + 0.5
    settings = state.shape[1], first, last, plan.step, end, math.inf, plan.tolerance, plan.budget
    given = np.concatenate([settings, table])  # in the order of SETTINGS
    layout = replace(batch.layout, scheme="flow", stiff=plan.stiff, single=False, numerous=None)
    kernel(layout, _look_ahead).call("advance", state, given)
    far = state[[rows["lost", name] for name in batch.microcosm.watched.sums]].min(axis=0)
    near = state[[rows["lowest", name] for name in layout.counts]]
    return np.vstack([far, near])[:, : batch.size]


def _look_ahead(frame: Frame) -> None:
    """Leave each distance in the row ``lost``, and that of the first steps in ``lowest``."""
    program, rows, process = frame.program, frame.rows, frame.process
    never = program.constant(False, MASK, wide=True)
    exposure = {name: program.variable(TINY, wide=True) for name in frame.layout.counts}
    # Whatever a replicate has drawn for its future is put aside: only its state may count.
    rows["run", "clock"].set(1.0)
    rows["run", "work"].set(0.0)
    rows["run", "substep"].set(frame.settings["step"])
    for name in exposure:
        rows["lost", name].set(1 / TINY)
    with program.repeat(step_count(frame.settings)) as index:
        began, ended = frame.enter_step(index)
        for name in frame.layout.fluctuating:
            fluctuate(frame, name, 0.0)
        before = {name: frame.total(name) for name in exposure}
        flow = Integrator(frame, [never] * len(process.channels), {})
        flow.run(program.variable(began, wide=True), ended, frame.running)
        for name, total in exposure.items():
            count, nearest = maximum(frame.total(name), TINY), rows["lost", name]
            for step, events in zip(frame.steps(name), flow.integrals, strict=True):
                if step < 0:
                    total.set(total - events * float(step) / (count * maximum(before[name], TINY)))
            gap = maximum(1.0 - sqrt(rows["threshold", name] / count), 0.0)
            nearest.set(minimum(nearest, gap * gap / total), frame.running)
            rows["lowest", name].set(nearest, (index < _NEAR).widened())
