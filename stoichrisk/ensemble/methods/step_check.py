"""Measures the error that the step of a leap leaves in the risk."""

import math
from typing import NamedTuple

from stoichrisk.ensemble import tables
from stoichrisk.ensemble.findings import Findings
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.point import Point
from stoichrisk.ensemble.sampling import Sampler, sample
from stoichrisk.ensemble.workers import Workers
from stoichrisk.stochastic.outcomes import Outcomes

_SHARE, _LEAST = 1 / 4, 1000
_ALARM = 3.5  # standard errors


class _Halving(NamedTuple):
    """The risks at a step and at half of it, and the ``error`` of the first with its ``spread``."""

    coarse: float
    fine: float
    error: float
    spread: float

    @property
    def alarming(self) -> bool:
        return abs(self.error) > _ALARM * self.spread


def check_step(point: Point, sampler: Sampler, outcomes: Outcomes, workers: Workers) -> Findings:
    """Run other replicates at half the step.

    A sweep raises false alarms by sheer numbers, so an alarm is measured afresh, and more closely.
    """
    step, size = sampler.plan.step, len(outcomes)
    count, finer = (
        max(min(size, _LEAST), round(size * _SHARE)),
        sampler_for(point, "leap", step / 2),
    )

    def run(how: Sampler, purpose: str, replicates: int, share: float = 0.0) -> Outcomes:
        return sample(point, how, point.key(purpose), range(replicates), workers, share=share)

    found = _compared(point, outcomes, run(finer, "step check", count, 1 / 3))
    if found.alarming:
        more = round(count / _SHARE)
        found = _compared(point, run(sampler, "step again", more), run(finer, "half again", more))
    findings = Findings({"step_error": found.error, "step_error_se": found.spread})
    if found.alarming:
        findings.warnings.append(
            f"Halving the step moves the risk from {found.coarse:.4g} to {found.fine:.4g}, which "
            f"is more than sampling explains. Run again with ensemble.step = {step / 4:g}."
        )
    return findings


def _compared(point: Point, whole: Outcomes, halved: Outcomes) -> _Halving:
    """Halving the step takes away three quarters of a second-order error."""
    coarse, fine = (tables.risk_of(found, point.pool)["risk"] for found in (whole, halved))
    size, count = len(whole), len(halved)
    pooled = (coarse * size + fine * count + 0.5) / (size + count + 1)
    spread = math.sqrt(pooled * (1 - pooled) * (1 / size + 1 / count))
    return _Halving(coarse, fine, 4 / 3 * (coarse - fine), 4 / 3 * spread)
