"""Multilevel splitting: a pilot run finds the order of the risk, and repeats then measure it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.ensemble.methods import repeats, statistics
from stoichrisk.ensemble.methods.error_control import Controlled, StepError, controlled, missed_aim
from stoichrisk.ensemble.methods.estimate import Estimate, clock, common_warnings, final_risk
from stoichrisk.ensemble.methods.repeats import (
    DEEP,
    FLOOR,
    LEAST_RISK,
    MOST_RISK,
    MOST_SCATTER,
    USUAL,
    Design,
    depth_for,
    design_for,
)
from stoichrisk.ensemble.methods.replicate_tables import fate_counts
from stoichrisk.ensemble.methods.sampling import sample
from stoichrisk.ensemble.methods.step_bias import COARSER, Bias
from stoichrisk.ensemble.record import Tables
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.splitting.repeat import Tally

_AIM, _MOST_GROWTH = 0.1, 4  # without a target_error: the error aimed at, and the most effort
_LEAST_PLAIN = 20_000  # replicates in place of splitting: as many as its least paths in all
_CHECKED = 0.5  # of the least repeats run again at a longer step, where a bias shows 15 times over
_MOST_HALVINGS = 2  # of the step; each runs all the repeats again


class SplittingEstimate(Estimate):
    """``replicates`` counts paths. With no ``repeats``, they were sampled and not split."""

    repeats: int
    failed: int | None = None
    unfinished: int | None = None
    note: str | None = None
    bias: StepError
    sampler: str
    step: float | None


def check(points: Iterable[Point]) -> None:
    """Refuse what cannot be split, and a run that would take longer than ``max_hours``."""
    hours = 0.0
    for point in points:
        require("splitting", point)
        design, most = design_for(point, USUAL), point.settings.ensemble.max_hours
        count = _least_repeats(point, design)
        hours += count * design.seconds / 3600
        if hours > most:
            raise InputError(
                f"ensemble.method = 'splitting' would take {hours:.3g} hours of CPU time or more: "
                f"{count:,} repeats of about {design.seconds:.2g} s at each point. Lower days or "
                'ensemble.replicates, use method "auto" or splitting.sampler "leap", or raise '
                f"ensemble.max_hours from {most:g}."
            )


def _least_repeats(point: Point, design: Design) -> int:
    asked = math.ceil(point.settings.ensemble.replicates / design.paths)
    return max(point.settings.splitting.repeats, asked)


def estimate(point: Point, workers: Workers) -> SplittingEstimate:
    design = design_for(point, USUAL)
    design.sampler.prepare()
    began = clock()
    (pilot,) = _run(point, design, "pilot", range(1), workers, 0.05)
    if pilot.lost[-1] < math.exp(-2 * USUAL) and pilot.unknown <= statistics.MOST_UNKNOWN:
        deep = design_for(point, DEEP)
        (pilot,) = _run(point, deep, "deep pilot", range(1), workers, 0.05)
    rough = float(pilot.lost[-1])
    splits = LEAST_RISK <= rough <= MOST_RISK and pilot.unknown <= statistics.MOST_UNKNOWN
    control = Controlled(design.sampler)
    if design.sampler.method == "leap":
        control = controlled(point, workers, "leap", rough if splits else None)
    found = (_split_within_bias if splits else _unsplit)(point, rough, control, workers)
    return replace(found, simulate_s=clock() - began)


def _estimate(
    point: Point, control: Controlled, tables: Tables, warnings: list[str], **own: Any
) -> SplittingEstimate:
    risk, target = final_risk(tables["survival"]), point.settings.ensemble.target_error
    warnings = warnings + control.warnings
    if target and not risk["risk_se"] < target * risk["risk"]:
        warnings.append(
            f"ensemble.target_error = {target:g} was not reached with {own['replicates']:,} "
            "paths. ensemble.max_replicates and ensemble.max_hours limit the effort."
        )
    return SplittingEstimate(
        method="splitting",
        **risk,
        **own,
        bias=control.step_error(risk["risk"]),
        sampler=control.sampler.method,
        step=control.sampler.reported_step(point),
        tables=tables,
        warnings=warnings + common_warnings(point, tables["survival"]),
    )


def _run(
    point: Point, design: Design, purpose: str, numbers: range, workers: Workers, share: float
) -> list[Tally]:
    keys = (point.key(purpose, number) for number in numbers)
    tasks = [(point, design.strategy, design.paths, key, design.floor) for key in keys]
    return list(workers.map(repeats.repeat, tasks, share))


def _split_within_bias(
    point: Point, rough: float, control: Controlled, workers: Workers
) -> SplittingEstimate:
    """Measure a leap's bias on the rare paths themselves, and halve the step while it shows."""
    ensemble = point.settings.ensemble
    if control.sampler.method != "leap":
        design, tallies = _split(point, rough, None, workers)
        return _measured(point, Controlled(design.sampler), design, tallies)
    for halvings in range(1 if ensemble.step else _MOST_HALVINGS + 1):
        design, tallies = _split(point, rough, control.sampler.plan.scaled(0.5**halvings), workers)
        bias = _step_bias(point, design, tallies, workers)
        if not (shows := bias.exceeds(ensemble.bias + bias.se)):
            break
    warnings = [missed_aim(point, design.sampler.plan.step, bias.bound)] if shows else []
    control = Controlled(design.sampler, bias, warnings or control.warnings)
    return _measured(point, control, design, tallies)


def _step_bias(point: Point, design: Design, tallies: list[Tally], workers: Workers) -> Bias:
    """From further repeats at a longer step, whose second-order error is easier to see."""
    strategy = design.strategy
    longer = replace(
        strategy, plan=strategy.plan.scaled(COARSER), every=max(strategy.every // COARSER, 1)
    )
    numbers = range(math.ceil(point.settings.splitting.repeats * _CHECKED))
    coarse = _run(point, replace(design, strategy=longer), "step", numbers, workers, 0.0)
    risks = [max(np.mean([t.lost[-1] for t in found]), LEAST_RISK) for found in (coarse, tallies)]
    error = math.hypot(*(min(repeats.relative_error(found), 1.0) for found in (coarse, tallies)))
    return Bias(math.log(risks[0] / risks[1]), error).scaled(1 / (COARSER**2 - 1))


def _split(
    point: Point, rough: float, leap: Plan | None, workers: Workers
) -> tuple[Design, list[Tally]]:
    """The least number of repeats, and then more until the error is small enough.

    Repeats that scatter widely are skewed too. They are set aside, once, for a finer design.
    """
    ensemble = point.settings.ensemble
    budget = ensemble.max_hours * 3600
    design, finer = (
        replace(design_for(point, depth_for(rough, twice), leap), floor=rough * FLOOR)
        for twice in (False, True)
    )
    least = _least_repeats(point, design)
    tallies = _run(point, design, "repeat", range(least), workers, 0.85)
    scattered = repeats.relative_error(tallies) * math.sqrt(least) > MOST_SCATTER
    if scattered and design.seconds < finer.seconds < budget / least:
        design, least = finer, _least_repeats(point, finer)
        tallies = _run(point, design, "finer repeat", range(least), workers, 0.0)
    aim = ensemble.target_error or _AIM
    most = min(ensemble.max_replicates // design.paths, budget / design.seconds)
    most = int(most if ensemble.target_error else min(most, _MOST_GROWTH * least))
    while len(tallies) < most and (error := repeats.relative_error(tallies)) > aim:
        wanted = math.ceil(len(tallies) * min(1.3 * (error / aim) ** 2, 4))
        more = range(len(tallies), min(wanted, most))
        tallies += _run(point, design, "repeat", more, workers, 0.0)
    return design, tallies


def _measured(
    point: Point, control: Controlled, design: Design, tallies: list[Tally]
) -> SplittingEstimate:
    """The interval is widened by the relative bias that the step may leave."""
    risks, bias = [tally.lost[-1] for tally in tallies], control.bias.bound if control.bias else 0
    if not any(risks):
        raise ComputationError(
            f"method 'splitting' reached a loss in its pilot run but in none of {len(risks):,} "
            f"repeats. Raise splitting.paths from {design.paths:,}."
        )
    survival = repeats.survival(tallies, point.output_times(point.output_interval))
    survival["risk_low"] /= 1 + bias
    survival["risk_high"] = np.minimum(survival["risk_high"] * (1 + bias), 1.0)
    warnings = []
    if repeats.relative_error(tallies) >= repeats.LOOSEST:
        warnings.append(
            f"A few of the {len(tallies):,} repeats hold nearly all of the estimate, so the risk "
            "is probably too low and its upper limit is a guess. Raise splitting.paths from "
            f"{design.paths:,}, or lower splitting.interval from "
            f"{design.strategy.every * design.strategy.plan.step:g}."
        )
    if unknown := np.mean([tally.unknown for tally in tallies]):
        warnings.append(
            f"Paths with a chance of {unknown:.2g} in all failed (a rate was negative or "
            "undefined) or ran out of steps. They are not in the risk, but its upper limit allows "
            "for their loss."
        )
    each = pd.DataFrame({"repeat": range(len(risks)), "risk": risks})
    found, paths = {"survival": survival, "repeats": each}, len(risks) * design.paths
    return _estimate(point, control, found, warnings, replicates=paths, repeats=len(risks))


def _unsplit(
    point: Point, rough: float, control: Controlled, workers: Workers
) -> SplittingEstimate:
    """Plain sampling: it is the quicker way to a large risk, and bounds one out of reach."""
    ensemble = point.settings.ensemble
    count = max(ensemble.replicates, _LEAST_PLAIN)
    if ensemble.target_error and rough > MOST_RISK:
        enough = math.ceil(2 / (rough * ensemble.target_error**2))
        count = max(count, min(enough, ensemble.max_replicates))
    outcomes = sample(point, control.sampler, point.key(), range(count), workers, share=0.9)
    _, failed, unfinished, lost = fate_counts(outcomes, point.pool)
    days, times = outcomes.lost[point.pool], point.output_times(point.output_interval)
    survival, warnings = statistics.risk_over_time(days, failed + unfinished, times), []
    own = {"replicates": count, "repeats": 0, "failed": failed, "unfinished": unfinished}
    if failed or unfinished:
        warnings.append(
            f"{failed:,} replicates failed (a rate was negative or undefined) and {unfinished:,} "
            "ran out of steps, so paths were not split. The interval allows for any fate of theirs."
        )
    elif lost and rough > MOST_RISK:
        own["note"] = "Losses are common, so paths were sampled and not split."
    elif lost:
        own["note"] = "The pilot run gave no guide, so paths were sampled, not split."
    else:
        warnings.append(
            f"The risk is too small for splitting, which goes down to about {LEAST_RISK:g}. "
            f"Its upper limit is from {count:,} plain replicates, of which none was lost."
        )
    return _estimate(point, control, {"survival": survival}, warnings, **own)
