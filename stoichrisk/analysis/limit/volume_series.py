"""Chooses the volumes, horizon and replicates on which the limit can be seen.

Nothing random enters: the linear-noise approximation says how large the smallest volume must be,
and the samplers say what a replicate costs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stoichrisk.analysis.keywords import LimitOptions
from stoichrisk.analysis.limit.delayed import chain_covariances
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.sampling import Sampler
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, model_of, point_of, settings_of
from stoichrisk.ensemble.support import costs_per_event
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.stochastic.linear_noise import bends, covariances
from stoichrisk.stochastic.planning import natural_step
from stoichrisk.stochastic.process import Floats

LINEAR = 0.1  # a standard deviation, as a share of a state's peak, up to which theory holds
REPEATED = 0.25  # of each level's replicates are run once more, from the attractor
_NEAR_KINK = 0.1  # the share of the time that may be spent within one standard deviation of a kink
_FACTOR = 4  # between volumes: it halves the noise
_TIMES = 128  # at which a path is compared with the ODE
_LONGEST, _MOST_STEPS = 1024.0, 8192  # days and steps in a horizon that nobody asked for
_LEAST_INDIVIDUALS, _LEAST_EVENTS = 40, 40  # with fewer, rounding rivals the noise
_MOST_INDIVIDUALS = 1e13  # beyond this the noise nears the solver's tightest tolerance
_LEAST_REPLICATES, _MOST_REPLICATES = 64, 1024  # in one volume
_DELAY_CUTS = 16  # of the natural step: with a delay, the mean path errs with the step too
_SECONDS_A_SUBSTEP = 2e-8  # for each pool


@dataclass(frozen=True)
class Level:
    point: Point
    sampler: Sampler
    replicates: int


@dataclass(frozen=True)
class Theory:
    """The ODE's ``solution`` and the linear-noise ``covariance`` in one litre."""

    times: Floats
    solution: Floats
    covariance: Floats

    @cached_property
    def variance(self) -> Floats:
        """By state and time, like the solution."""
        return np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2).T, 0.0)

    @cached_property
    def peaks(self) -> Floats:
        """The scale of each state. One that is zero throughout has none, and is left out."""
        peaks = self.solution.max(axis=1)
        return np.where(peaks > 0, peaks, np.nan)

    @property
    def error(self) -> float:
        """The root mean square of the deviations in one litre, as shares of the peaks."""
        return float(np.sqrt(np.nanmean(self.variance[:, 1:] / self.peaks[:, None] ** 2)))

    def spread(self, volume: float) -> float:
        """The largest standard deviation of any state at any time, as a share of its peak."""
        return float(np.nanmax(np.sqrt(self.variance.max(axis=1) / volume) / self.peaks))

    def holds(self, point: Point) -> bool:
        """Whether the paths in this volume are narrow enough, and clear enough of kinks."""
        volume = point.habitat.volume
        bent = bends(point.microcosm, self.times, self.covariance / volume)
        return self.spread(volume) <= LINEAR * 1.001 and bool(bent.mean() <= _NEAR_KINK)


@dataclass(frozen=True)
class VolumeSeries:
    levels: list[Level]
    theory: Theory
    notes: list[str]

    @property
    def seconds(self) -> float:
        """The foreseen CPU time, with the further replicates that start on the attractor."""
        return (1 + REPEATED) * sum(
            level.replicates * level.sampler.seconds for level in self.levels
        )


class _Refused(Exception):
    """The method will not run a level, though it may run that of a shorter horizon."""


def volume_series(scenario: Scenario, options: LimitOptions) -> VolumeSeries:
    """The series with the longest horizon that is within reach."""
    settings, unit = settings_of(scenario), model_of(scenario).time_unit
    reason = f"the check never looks further than {_LONGEST:g} {unit}s by itself"
    best = refusal = None
    for horizon in [options.horizon] if options.horizon else _horizons(scenario):
        shortened = scenario.replace(days=horizon, output={"every": horizon / _TIMES})
        try:
            series = _series(shortened, options)
        except ComputationError as error:
            reason = str(error).removesuffix(".")
            continue
        except _Refused as refused:
            reason = "a longer one needs more individuals than the method can hold"
            refusal = refused
            continue
        if best and series.seconds > 0.9 * best.seconds:  # shorter is no longer cheaper
            break
        if not options.horizon and horizon < settings.days:
            series.notes.append(
                f"The horizon is cut from {unit} {settings.days:g} to {unit} {horizon:g}: {reason}."
            )
        best = series
        if series.seconds <= options.seconds:
            break
        reason = (
            f"{horizon:g} {unit}s would take about {series.seconds:,.0f} CPU seconds, and "
            f"{options.seconds:g} are allowed"
        )
    if best is None and refusal:
        raise InputError(str(refusal))
    if best is None:
        raise ComputationError(f"no series of volumes can show the limit: {reason}.")
    if best.seconds > max(3600 * settings.ensemble.max_hours, options.seconds):
        raise InputError(
            f"this series of volumes would take about {best.seconds / 3600:.2g} hours of CPU "
            "time. Use smaller volumes, a shorter horizon or fewer replicates, or raise "
            "ensemble.max_hours."
        )
    return best


def _horizons(scenario: Scenario) -> Iterator[float]:
    """The scenario's own, and then ever shorter powers of two."""
    horizon = min(settings_of(scenario).days, _LONGEST)
    shortest = min(horizon, model_of(scenario).time.step) or max(horizon / 2**20, 1e-6)
    while horizon >= shortest:
        yield horizon
        horizon = 2.0 ** (math.ceil(math.log2(horizon / 1.2)) - 1)


def _series(scenario: Scenario, options: LimitOptions) -> VolumeSeries:
    litre = _at(scenario, 1.0)
    step = _step(litre)
    if litre.settings.days > _MOST_STEPS * step and not options.horizon:
        raise ComputationError(f"a longer one needs over {_MOST_STEPS:,} steps")
    times = litre.output_times(step)
    noise = (
        chain_covariances(litre, times)
        if litre.model.delay
        else covariances(litre.microcosm, times)
    )
    theory = Theory(times, litre.microcosm.solution(times), noise)
    if not theory.spread(1.0) > 1e-30:
        raise InputError(
            "nothing is random in this scenario: no individual is born or dies by the horizon. "
            "A pool needs a habitat.mass and an initial density above 0."
        )
    amounts = litre.microcosm.process.amounts(theory.solution, litre.habitat)
    peaks = dict(zip(litre.microcosm.process.pools, amounts.max(axis=1), strict=True))
    rarest = min((n for n in litre.habitat.counted if peaks[n] > 0), key=peaks.__getitem__)
    volumes = options.volumes or _volumes(litre, theory, rarest, peaks[rarest])
    points = [_at(scenario, volume) for volume in volumes]
    samplers = [_sampler(point, step, peaks[rarest] * point.habitat.volume) for point in points]
    levels = [
        Level(point, sampler, options.replicates or _replicates(sampler, options.seconds))
        for point, sampler in zip(points, samplers, strict=True)
    ]
    return VolumeSeries(levels, theory, [])


def _at(scenario: Scenario, volume: float) -> Point:
    return point_of(scenario.replace(habitat={"volume": volume}), 0)


def _step(point: Point) -> float:
    """A quarter of a run's own, since variances show the step more than risks do."""
    given = point.settings.ensemble.step or point.model.time.step
    cuts = _DELAY_CUTS if point.model.delay else 4
    return given or natural_step(point.microcosm, point.survey) / cuts


def _volumes(litre: Point, theory: Theory, rarest: str, individuals: float) -> list[float]:
    """Methods that pay for each event start as low as they may, and climb less far."""
    spread, count = (LINEAR, 4) if costs_per_event(litre) else (LINEAR / 5, 6)
    least = max((theory.spread(1.0) / spread) ** 2, _LEAST_INDIVIDUALS / individuals)
    if not litre.model.discrete:  # rounding the start must not outweigh the noise
        index = litre.model.state_names.index(rarest)
        events = theory.variance[index].max() / litre.habitat.unit(rarest) ** 2
        least = max(least, min(_LEAST_EVENTS, events * individuals * 1e6) / max(events, 1e-300))
    if not least * _FACTOR ** (count - 1) * individuals <= _MOST_INDIVIDUALS:
        raise ComputationError(
            "over a longer one, deep troughs, drifting phases or chaos magnify the noise so much "
            f"that over {_MOST_INDIVIDUALS:g} individuals would be needed"
        )
    each = litre.habitat.unit(rarest) / (litre.microcosm.initial[rarest] or 1.0)
    digit = 10.0 ** math.floor(math.log10(least) - 1)
    least = math.ceil(least / digit) * digit
    if least < 1e4 * each:  # a whole number of individuals at the start
        least = math.ceil(least / each - 1e-9) * each
    return [float(f"{least * _FACTOR**level:.7g}") for level in range(count)]


def _sampler(point: Point, step: float, individuals: float) -> Sampler:
    """The method's sampler, with the solver's error held well under the noise."""
    try:
        sampler = sampler_for(point, step=step)
    except InputError as error:
        raise _Refused(str(error)) from None
    if point.model.discrete:
        return sampler
    tolerance = max(min(sampler.plan.tolerance, 0.003 / math.sqrt(individuals)), 1e-10)
    substeps = point.settings.days * point.survey.pace * tolerance ** (-1 / 3)
    return replace(
        sampler,
        plan=replace(sampler.plan, tolerance=tolerance),
        seconds=sampler.seconds + substeps * len(point.model.states) * _SECONDS_A_SUBSTEP,
    )


def _replicates(sampler: Sampler, seconds: float) -> int:
    """Cheap levels get more."""
    affordable = 16 * int(seconds / 12 / sampler.seconds / 16)
    return min(max(affordable, _LEAST_REPLICATES), _MOST_REPLICATES)
