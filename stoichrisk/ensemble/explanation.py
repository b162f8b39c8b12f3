"""Why replicates were lost, from the recorded paths."""

from stoichrisk.ensemble.findings import Findings
from stoichrisk.ensemble.point import Point
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.process import Floats


def explained(point: Point, outcomes: Outcomes, times: Floats) -> Findings:
    return Findings({})
