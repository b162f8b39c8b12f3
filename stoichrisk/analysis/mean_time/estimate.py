"""The mean time at one point: found, checked for the bias of its step, and given an interval."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from stoichrisk.analysis.mean_time.loss_times import LossTimes
from stoichrisk.analysis.mean_time.runs import OutOfReachError, Runs, has_step_error
from stoichrisk.analysis.mean_time.search import Found, Search, WithheldError
from stoichrisk.ensemble.methods import method_named
from stoichrisk.ensemble.methods.estimate import common_warnings
from stoichrisk.ensemble.methods.statistics import MOST_UNKNOWN
from stoichrisk.ensemble.methods.step_bias import COARSER, Bias
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.workers import Workers

_MOST_HALVINGS = 2  # of the step; each repeats the last run
_SKEW = 3.0  # as in the interval of a risk by splitting: few repeats tend to find too few losses
_FEW_PATHS = 1000  # in a repeat; fewer miss the rare paths that carry much of a small hazard
_LOOSE = 0.15  # a relative standard error over this is remarked on


def mean_time_at(point: Point, seconds: float, workers: Workers) -> PointMeanTime:
    if point.settings.ensemble.method == "master":
        return _solved(point, workers)
    search = Search(runs := Runs(point, seconds, workers))
    try:
        found, bias, warnings = _within_bias(search.run(), runs)
    except WithheldError as reason:
        seen = _seen(search.latest, runs) if search.latest else {}
        return PointMeanTime(reason=str(reason), **seen)
    seen = _seen(found.losses, runs)
    warnings += [*found.control.warnings, *search.long_run.warnings, *_warnings(found, point)]
    sampler = found.control.sampler
    return PointMeanTime(
        **_interval(found, bias),
        **seen | _hazard(found) | {"warnings": warnings + seen["warnings"]},
        basis="hazard" if found.trial else "all lost",
        method="splitting" if found.paths > 1 else sampler.method,
        replicates=len(found.losses) * found.paths,
        step=sampler.reported_step(point),
        step_error=bias.value * found.mean.value if bias else None,
        step_error_se=bias.se * found.mean.value if bias else None,
    )


class PointMeanTime(Record):
    """What is not known is None. The keys are described in docs/mean-time.md."""

    mean_time: float | None = None
    mean_time_se: float | None = None
    mean_time_low: float | None = None
    mean_time_high: float | None = None
    basis: str | None = None
    method: str | None = None
    replicates: int | None = None
    horizon: float | None = None
    survival: float | None = None
    restricted_mean: float | None = None
    median_time: float | None = None
    transient: float | None = None
    hazard: float | None = None
    hazard_se: float | None = None
    hazard_ratio: float | None = None
    hazard_ratio_se: float | None = None
    step: float | None = None
    step_error: float | None = None
    step_error_se: float | None = None
    reason: str | None = None


def _solved(point: Point, workers: Workers) -> PointMeanTime:
    found = method_named("master").estimate(point, workers)
    solved = found.to_json()
    if (mean := solved["mean_time"]) is None:
        why = f"The master equation gives none: {solved['mean_time_reason']}."
        return PointMeanTime(method="master", reason=why)
    tolerance = point.settings.master.tolerance
    return PointMeanTime(
        mean_time=mean,
        mean_time_se=0.0,
        mean_time_low=mean * (1 - tolerance),
        mean_time_high=mean * (1 + tolerance),
        basis="master equation",
        method="master",
        replicates=0,
        hazard=solved["decay_rate"],
        warnings=found.warnings,
    )


def _within_bias(found: Found, runs: Runs) -> tuple[Found, Bias | None, list[str]]:
    """Measure the step's bias on the mean time itself, and halve the step while it shows."""
    ensemble, sampler = runs.base.settings.ensemble, found.control.sampler
    if not has_step_error(sampler, runs.base) or not found.mean.value:
        return found, None, []
    factor, bias = 1.0, _step_bias(found, 1.0)
    for _ in range(0 if ensemble.step else _MOST_HALVINGS):
        if not (bias and bias.exceeds(ensemble.bias + bias.se)):
            break
        try:
            runs.charge(found.seconds / (factor / 2))
        except OutOfReachError:
            break
        finer = replace(found, losses=found.again(factor / 2))
        if not _holds(finer):
            break
        found, factor = finer, factor / 2
        bias = _step_bias(found, factor)
    plan = sampler.plan.scaled(factor)
    found = replace(found, control=replace(found.control, sampler=replace(sampler, plan=plan)))
    advice = "Compare with a shorter ensemble.step."
    if bias is None:
        return found, None, [f"The bias of the step could not be measured. {advice}"]
    missed = (
        f"At a step of {plan.step:g} the bias may be {bias.bound:.0%} of the mean time. {advice}"
    )
    return found, bias, [missed] * bias.exceeds(ensemble.bias + bias.se)


def _holds(found: Found) -> bool:
    """Whether a repeated run is as good a basis as the first. A lone survivor changes little."""
    losses = found.losses
    if found.trial:
        return not found.trial.hazard_changes(losses)
    return losses.survival(losses.horizon).value * len(losses) < 5


def _step_bias(found: Found, factor: float) -> Bias | None:
    """From a run at a longer step, whose second-order error is easier to see."""
    for longer in (COARSER, 2):
        losses = found.again(factor * longer)
        if (
            losses.unknown <= MOST_UNKNOWN
            and 0 < (coarse := losses.mean_time(found.window)).value < math.inf
        ):
            error = math.hypot(coarse.error, found.mean.error)
            return Bias(math.log(coarse.value / found.mean.value), error).scaled(
                1 / (longer**2 - 1)
            )
    return None


def _interval(found: Found, bias: Bias | None) -> dict[str, Any]:
    """Student's on the logarithm, widened by the step's bias and the paths of unknown fate."""
    mean, error = found.mean.value, found.mean.error
    margin = stdtrit(len(found.losses) - 1, 0.975) * error + (bias.bound if bias else 0.0)
    margin += found.unknown
    return {
        "mean_time": mean,
        "mean_time_se": mean * error,
        "mean_time_low": mean * math.exp(-margin - _SKEW * error**2 * (found.paths > 1)),
        "mean_time_high": mean * math.exp(margin),
    }


def _hazard(found: Found) -> dict[str, Any]:
    if not (trial := found.trial):
        return {}
    hazard, ratio = found.losses.hazard(trial.window), trial.hazard_ratio(found.losses)
    return {
        "transient": trial.window.start,
        "hazard": hazard.value,
        "hazard_se": hazard.value * hazard.error,
        "hazard_ratio": ratio.value,
        "hazard_ratio_se": ratio.value * ratio.error,
        "median_time": _median(found.losses, hazard.value),
    }


def _median(losses: LossTimes, hazard: float | None = None) -> float | None:
    """Beyond the horizon it takes the ``hazard``."""
    if (survival := losses.survival(losses.horizon).value) > 0.5:
        return losses.horizon + math.log(2 * survival) / hazard if hazard else None
    times, weights = (a.ravel() for a in np.broadcast_arrays(losses.times, losses.weights))
    order = np.argsort(times)
    return float(times[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _seen(losses: LossTimes, runs: Runs) -> dict[str, Any]:
    """What holds without any extrapolation."""
    survival = losses.survival(losses.horizon).value
    risks = pd.DataFrame({"risk": [losses.lost_at_start, 1 - survival]})
    return {
        "horizon": losses.horizon,
        "survival": survival,
        "restricted_mean": losses.restricted_mean.value,
        "median_time": _median(losses),
        "tables": {"hazards": losses.table()},
        "warnings": common_warnings(runs.point(losses.horizon), risks),
    }


def _warnings(found: Found, point: Point) -> list[str]:
    warnings, error = [], found.mean.error
    if error > (point.settings.ensemble.target_error or _LOOSE):
        warnings.append(
            f"The standard error is still {error:.0%} of the mean time. Raise seconds, or "
            "ensemble.max_replicates."
        )
    if found.scattered or 1 < found.paths < _FEW_PATHS:
        warnings.append(
            "The repeats of splitting are small or scatter widely, so the mean time may be too "
            f"long and its interval too narrow. Raise splitting.paths from {found.paths:,}."
        )
    if found.unknown:
        warnings.append(
            f"A share of {found.losses.unknown:.2g} of the paths failed (a rate was negative or "
            "undefined) or ran out of steps. They are left out, and the interval is widened."
        )
    if point.uncertain:
        warnings.append(
            "The mean is over the parameters that were drawn. Rarer values under which the "
            "population lasts far longer could change it."
        )
    if found.control.sampler.method == "langevin":
        warnings.append('The diffusion approximation fails near a loss. Use method "leap".')
    return warnings
