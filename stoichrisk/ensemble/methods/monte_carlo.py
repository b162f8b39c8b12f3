"""Plain Monte Carlo: run replicates, and count those that are lost."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import field
from functools import partial

import numpy as np

from stoichrisk.digits import bound
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.error_control import StepError, controlled
from stoichrisk.ensemble.methods.estimate import Estimate, clock, common_warnings
from stoichrisk.ensemble.methods.replicate_tables import FATES, fate_counts, risk_of, tables_of
from stoichrisk.ensemble.methods.sampling import Sampler, sample
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import costs_per_event
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import InputError
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.leap import UNBOUNDED
from stoichrisk.stochastic.outcomes import Outcomes

_DIFFUSION_FLOOR = 30  # individuals: under this the diffusion approximation misjudges the risk


class SampledEstimate(Estimate):
    """``outcomes`` and their ``plan`` are kept for the diagnostics."""

    survived: int
    failed: int
    unfinished: int
    lost: int
    first_lost: dict[Hashable, int]
    median_time: float | None
    median_minimum: dict[str, float]
    step: float | None
    bias: StepError
    remarks: Record
    note: str | None = None
    outcomes: Outcomes = field(repr=False)
    plan: Plan = field(repr=False)


def check(points: Iterable[Point]) -> None:
    """Refuse a method that does not fit the model, and event-by-event simulation that would take
    longer than ``max_hours``."""
    hours = 0.0
    for point in points:
        ensemble = point.settings.ensemble
        sampler = sampler_for(point)
        if not costs_per_event(point):
            return
        hours += sampler.seconds * max(ensemble.replicates, sampler.lanes) / 3600
        if hours > ensemble.max_hours:
            raise InputError(
                f"ensemble.method = {ensemble.method!r} would take {_duration(hours)} of CPU time "
                f"or more: {ensemble.replicates:,} replicates of about {sampler.seconds:.2g} s "
                'each. Use method "leap" or "auto", make the numerous pool continuous with a '
                f"habitat.mass of 0, or raise ensemble.max_hours from {ensemble.max_hours:g}."
            )


def _duration(hours: float) -> str:
    return f"{hours / 24:,.0f} days" if hours > 48 else f"{hours:.2g} hours"


def estimate(point: Point, workers: Workers) -> SampledEstimate:
    began = clock()
    control = controlled(point, workers)
    sampler = control.sampler
    sampler.prepare()
    outcomes = _sample_enough(point, sampler, workers)
    seconds = clock() - began

    tables = tables_of(point, outcomes, point.output_times(sampler.plan.step))
    risk, lost_on = risk_of(outcomes, point.pool), outcomes.lost[point.pool]
    survived, failed, unfinished, lost = counts = fate_counts(outcomes, point.pool)
    days, middle = np.sort(lost_on[np.isfinite(lost_on)]), (survived + lost - 1) // 2
    warnings = [
        f"{failed:,} replicates failed (a rate was negative or undefined) and {unfinished:,} ran "
        "out of steps. They count neither as lost nor as survivors, and the interval allows for "
        "either." + " Too few are left to give a risk." * math.isnan(risk["risk"])
    ] * bool(failed or unfinished)
    warnings += [*control.warnings, *sampler.remarks.warnings]
    warnings += common_warnings(point, tables["survival"]) + _warnings(point, outcomes, sampler)
    note = (
        f"No replicate was lost, so the risk is under {bound(risk['risk_high'])} "
        '(97.5% confidence). Method "splitting" measures smaller risks.'
    )
    return SampledEstimate(
        method=sampler.method,
        replicates=len(outcomes),
        **risk,
        **dict(zip(FATES, counts, strict=True)),
        first_lost=tables["replicates"]["first_lost"].value_counts(sort=False).to_dict(),
        median_time=days[middle] if 0 <= middle < len(days) else None,
        median_minimum={name: np.median(low) for name, low in outcomes.lowest.items()},
        step=sampler.reported_step(point),
        bias=control.step_error(risk["risk"]),
        remarks=sampler.remarks,
        note=note if survived and not lost else None,
        outcomes=outcomes,
        plan=sampler.plan,
        simulate_s=seconds,
        tables=tables,
        warnings=warnings,
    )


def _relative_error(risk: dict[str, float]) -> float:
    """Nothing is known of the relative error until some replicates are lost."""
    return risk["risk_se"] / risk["risk"] if risk["risk"] > 0 else math.inf


def _sample_enough(point: Point, sampler: Sampler, workers: Workers) -> Outcomes:
    """The replicates asked for, and then more until ``target_error`` is met."""
    ensemble = point.settings.ensemble
    run = partial(sample, point, sampler, point.key(), workers=workers, recorded=point.recorded)
    outcomes = run(range(ensemble.replicates))
    while ensemble.target_error and len(outcomes) < ensemble.max_replicates:
        risk, size = risk_of(outcomes, point.pool), len(outcomes)
        error = _relative_error(risk)
        if risk["risk"] == 1:  # a standard error of 0 says little: go by the interval
            error = (1 - risk["risk_low"]) / 2
        if error <= ensemble.target_error or math.isnan(risk["risk"]):
            break
        growth = min(1.1 * (error / ensemble.target_error) ** 2, 10.0)
        wanted = min(math.ceil(size * growth), ensemble.max_replicates)
        outcomes = Outcomes.joined([outcomes, run(range(size, wanted), share=0.0)])
    return outcomes


def _warnings(point: Point, outcomes: Outcomes, sampler: Sampler) -> list[str]:
    ensemble, warnings = point.settings.ensemble, []
    if sampler.method == "langevin":
        lowest = np.min([outcomes.lowest[name] for name in outcomes.lost], axis=0)
        if (share := (lowest < _DIFFUSION_FLOOR).mean()) > 0:
            warnings.append(
                f"{share:.1%} of the replicates fell under {_DIFFUSION_FLOOR} individuals, too few "
                'for the diffusion approximation, so its risk cannot be trusted. Use method "leap".'
            )
    if not point.watched.absorbing(point.model) and np.isfinite(outcomes.lost[point.pool]).any():
        model, role = point.model, point.model.pool(point.pools[0]).role
        rows = [model.state_names.index(pool.name) for pool in model.living if pool.role == role]
        gone = (outcomes.final[rows] == 0).all(axis=0).mean()
        warnings.append(f"In {gone:.2%} of the replicates every {role} pool ends empty.")
    for name in point.habitat.counted:
        final = outcomes.final[point.model.state_names.index(name)] / point.habitat.unit(name)
        if share := (final > UNBOUNDED / 2).mean():
            warnings.append(
                f"In {share:.1%} of the replicates {name} grew without bound, and was held at "
                f"{UNBOUNDED:g} individuals."
            )
    target = ensemble.target_error
    if target and _relative_error(risk_of(outcomes, point.pool)) > target:
        warnings.append(
            f"ensemble.target_error = {target:g} was not reached in "
            f'{len(outcomes):,} replicates. Raise ensemble.max_replicates, or use "splitting".'
        )
    return warnings
