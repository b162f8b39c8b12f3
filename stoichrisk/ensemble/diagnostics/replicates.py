"""Why replicates were lost: by which cause, in which trough, and from which attractor."""

from typing import Any

import numpy as np

from stoichrisk.ensemble.diagnostics.band_width import bands_note
from stoichrisk.ensemble.diagnostics.ode_prediction import foreseen_from
from stoichrisk.ensemble.diagnostics.patch_dynamics import patch_dynamics
from stoichrisk.ensemble.diagnostics.switching import switching
from stoichrisk.ensemble.diagnostics.troughs.simulated import simulated_troughs
from stoichrisk.ensemble.methods.monte_carlo import SampledEstimate
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.stochastic.process import Floats


class ReplicateDiagnostics(Record):
    lost_by: dict[str, int | None]
    cycles: dict[str, Any]
    switched: float | None
    bands_note: str | None
    patches: dict[str, Any] | None = None


def replicate_diagnostics(point: Point, estimate: SampledEstimate) -> ReplicateDiagnostics:
    outcomes, times = estimate.outcomes, point.output_times(estimate.plan.step)
    cycles, troughs = simulated_troughs(point, outcomes, times)
    switched, switches = switching(point, outcomes, times)
    patches, occupancy = patch_dynamics(point, outcomes, times)
    return ReplicateDiagnostics(
        lost_by=_causes(point, outcomes.lost[point.pool]),
        cycles=cycles,
        switched=switched,
        bands_note=bands_note(point, estimate.plan, estimate.tables["bands"]),
        patches=patches,
        tables={**troughs, **switches, **occupancy},
    )


def _causes(point: Point, lost_on: Floats) -> dict[str, int | None]:
    """How many losses the ODE predicts too, and how many are due to noise alone.

    Both are unknown if the ODE's verdict differs from one replicate to the next.
    """
    days, start = lost_on[np.isfinite(lost_on)], foreseen_from(point)
    if start is None:
        return {"ode": None, "noise": None}
    return {"ode": int((days >= start).sum()), "noise": int((days < start).sum())}
