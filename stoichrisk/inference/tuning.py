"""Chooses the algorithm, the step and the numbers of particles of a set of filters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.workers import Workers
from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.filtering import Filters
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.build import LANES
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import stream_key

MOST_PARTICLES = 1_000_000  # in one filter, which must fit in memory on every worker at once
_SURVEYED = 8  # treatments whose ODE is solved to choose the step
_REPEATS = 3  # passes at each of the values, whose differences are the noise
_ROUNDS, _MOST_GROWTH = 4, 8.0  # of tuning, and of the particles in one round
_NEAR = 1.3  # times the variance that is aimed at will do
_MOST_HALVINGS = 4


def planned(
    experiment: Experiment, values: Floats, workers: Workers, *, exact_within: float, scale: float
) -> Filters:
    """Filters of the fewest particles, by the plan that suits these values in every treatment.

    Method "auto" is exact if that costs at most ``exact_within`` times as much as leaping. A step
    that matters, and is not given, is ``scale`` times the natural one.
    """
    alike = experiment.alike[:: -(-len(experiment.alike) // _SURVEYED)]
    points = [experiment.point(experiment.series[places[0]], values) for places in alike]
    ensemble = points[0].settings.ensemble
    free = ensemble.method == "auto" and ensemble.demographic_noise
    samplers = [sampler_for(point, "leap" if free else None) for point in points]
    if free and ensemble.step is None and exact_within:
        exact = [sampler_for(point, "exact") for point in points]
        if max(s.seconds for s in exact) <= exact_within * max(s.seconds for s in samplers):
            samplers = exact
    plans = [sampler.plan for sampler in samplers]
    plan = Plan(
        plans[0].scheme,
        min(each.step for each in plans),
        min(each.leap for each in plans),
        min(each.tolerance for each in plans),
        any(each.stiff for each in plans),
        max(each.budget for each in plans),
    )
    seconds = max(sampler.seconds for sampler in samplers) / points[0].microcosm.days
    filters = Filters(experiment, plan, seconds, (LANES,) * len(experiment.series), workers)
    return scaled(filters, scale) if is_stepped(filters) and ensemble.step is None else filters


def is_stepped(filters: Filters) -> bool:
    """Whether the step bears on the law of the particles."""
    exact = filters.plan.scheme in ("gillespie", "exact", "generations")
    noisy = bool(filters.experiment.settings.noise) and filters.plan.scheme != "generations"
    return noisy or not exact


def method_name(plan: Plan) -> str:
    return {"leap": "leap", "langevin": "langevin", "flow": "ode"}.get(plan.scheme, "exact")


def scaled(filters: Filters, factor: float) -> Filters:
    plan = filters.plan.scaled(factor)
    plan = replace(plan, tolerance=max(plan.tolerance * min(factor, 1.0) ** 2, 1e-10))
    return replace(filters, plan=plan, seconds=filters.seconds / min(factor, 1.0))


@dataclass(frozen=True)
class Refinement:
    """Filters at a step and at half of it, and by how much the first overstate each measure."""

    coarse: Filters
    fine: Filters
    difference: Floats
    se: Floats
    agreed: bool


def refined(
    filters: Filters,
    measure: Callable[[Filters, bytes], Floats],
    key: bytes,
    *,
    errors: float,
    negligible: float,
) -> Refinement:
    """Halve the step until no measure moves by over so many standard ``errors`` and by more than
    is ``negligible``. A step that the scenario gives is tested, and stands.

    ``measure`` gives independent rows, and the same row at two steps may be a pair.
    """
    given = filters.experiment.settings.ensemble.step is not None
    rows = measure(filters, stream_key(key, 0))
    for halving in range(1, _MOST_HALVINGS + 1):
        coarse, filters = filters, scaled(filters, 0.5)
        before, rows = rows, measure(filters, stream_key(key, halving))
        with np.errstate(invalid="ignore"):
            gaps = np.ma.masked_invalid(before - rows)
        difference = gaps.mean(axis=0).filled(np.nan)
        se = (gaps.std(axis=0, ddof=1) / np.sqrt(gaps.count(axis=0))).filled(np.nan)
        agreed = not (np.abs(difference) > np.maximum(errors * se, negligible)).any()
        if agreed or given:
            break
    return Refinement(coarse, filters, difference, se, agreed)


def noise(filters: Filters, values: Floats, key: bytes, power: float = 1.0) -> Floats:
    """By series: the variance of the logarithm of a filter's likelihood, raised to this power.

    Filters that collapse in a share p of the passes add what they add to the logarithm of the
    likelihood's relative second moment, -log(1 - p).
    """
    logs = filters.run(np.repeat(values, _REPEATS, axis=0), key).by_series
    logs = np.ma.masked_invalid(logs.reshape(len(values), _REPEATS, -1))
    reached = logs.count(axis=1)
    variances = np.ma.masked_where(
        reached < 2, logs.var(axis=1) * reached / np.fmax(reached - 1, 1)
    )
    collapsed = 1 - (reached.sum(axis=0) + 0.01) / (len(values) * _REPEATS + 0.01)
    return power**2 * variances.mean(axis=0).filled(0.0) - np.log1p(-collapsed)


def tuned(
    filters: Filters, values: Floats, key: bytes, *, aim: float, seconds: float, power: float = 1.0
) -> tuple[Filters, Floats]:
    """More particles, until the ``noise`` of all series adds up to the ``aim`` or a pass takes so
    many ``seconds``; and that noise.

    It falls in proportion to the particles, so each series gets the root of its noise over its
    cost, which is the cheapest way to the aim.
    """
    for turn in range(_ROUNDS + 1):
        variances = noise(filters, values, stream_key(key, turn), power)
        if variances.sum() <= _NEAR * aim or turn == _ROUNDS:
            break
        now, costs = np.array(filters.particles), filters.costs
        wanted = np.sqrt(variances * now / costs) * np.sqrt(variances * now * costs).sum() / aim
        more = np.clip(wanted, now, np.minimum(now * _MOST_GROWTH, MOST_PARTICLES)) - now
        spare = seconds - filters.pass_seconds
        if spare <= 0 or not more.any():
            break
        counts = now + more * min(spare / (more @ costs), 1.0)
        filters = replace(filters, particles=tuple(math.ceil(n / LANES) * LANES for n in counts))
    return filters, variances
