"""Why replicates were lost: by which cause, in which trough, and from which attractor."""

import numpy as np

from stoichrisk.ensemble.diagnostics.comparison import foreseen_from
from stoichrisk.ensemble.diagnostics.switching import switching_findings
from stoichrisk.ensemble.diagnostics.troughs.observed import observed_findings
from stoichrisk.ensemble.findings import Findings
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.process import Floats


def explained(point: Point, outcomes: Outcomes, times: Floats) -> Findings:
    findings = Findings({"lost_by": _causes(point, outcomes.lost[point.pool])})
    findings.add(observed_findings(point, outcomes, times))
    findings.add(switching_findings(point, outcomes, times))
    return findings


def _causes(point: Point, lost_on: Floats) -> dict[str, int | None]:
    """How many losses the ODE predicts too, and how many are due to noise alone.

    Both are unknown if the ODE's verdict differs from one replicate to the next.
    """
    days, start = lost_on[np.isfinite(lost_on)], foreseen_from(point)
    if start is None:
        return {"ode": None, "noise": None}
    return {"ode": int((days >= start).sum()), "noise": int((days < start).sum())}
