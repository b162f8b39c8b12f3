"""The maximum of the likelihood, by iterated filtering: IF2 (Ionides et al. 2015), run through the
series in turn (Bretó, Ionides and King 2020).

Each particle has its own values, which take small random steps and are selected by the censuses.
The steps have the shape of the posterior, so nothing is left to tune. Values on which the start or
a mass balance rests move only at the start of a series.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.filtering import Filters
from stoichrisk.inference.particles import Particles, systematic
from stoichrisk.inference.sampling.proposals import fitted_proposal
from stoichrisk.inference.series import Series
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import generator, stream_key

_SEARCHES = 2
_VARIANCES = np.geomspace(1.0, 0.04, 24)  # of the steps in each iteration, over the posterior's
_AVERAGED = 10  # the last iterations
_STARTS = 64  # distinct starts in a series, each of which is built in Python
_LEAST_SWARM, _SWARM_A_FILTER = 2048, 2  # particles; and times those of the fit's largest filter
_PASSES = 16  # for the likelihood at each candidate
_FARTHEST = 5.0  # normal scores: the end of a prior's range, to six digits


@dataclass(frozen=True)
class Maximum:
    values: Floats
    log_likelihood: float
    se: float


def maximum(filters: Filters, scores: Floats, log_likelihoods: Floats, key: bytes) -> Maximum:
    """Search from draws of the posterior. The mean of the searches is the answer, unless one of
    them, the posterior's mean or its best draw is clearly better."""
    experiment = filters.experiment
    size = max(_LEAST_SWARM, _SWARM_A_FILTER * max(filters.particles)) // _STARTS * _STARTS
    thinned = scores[:: -(-len(scores) // _LEAST_SWARM)]
    tasks = [
        (experiment, filters.plan, thinned, size, stream_key(key, number))
        for number in range(_SEARCHES)
    ]
    ends = list(filters.workers.map(_search, tasks, 0.0))
    others = [scores.mean(axis=0), scores[log_likelihoods.argmax()]]
    candidates = experiment.values(np.array([np.mean(ends, axis=0), *ends, *others]))
    filters = replace(filters, particles=tuple(2 * count for count in filters.particles))

    def at(values: Floats, purpose: object) -> Maximum:
        passes = filters.run(values[None].repeat(_PASSES, axis=0), stream_key(key, "at", purpose))
        logs, errors = passes.pooled()
        return Maximum(values, float(logs.sum()), float(np.hypot.reduce(np.nan_to_num(errors))))

    first, *rest = (at(values, number) for number, values in enumerate(candidates))
    best = max(rest, key=lambda each: each.log_likelihood)
    better = best.log_likelihood - first.log_likelihood > 3 * np.hypot(best.se, first.se)
    return at(best.values, "again") if better else first


def _search(experiment: Experiment, plan: Plan, draws: Floats, size: int, key: bytes) -> Floats:
    random, root = generator(key), fitted_proposal(draws).root
    swarm, means = random.choice(draws, size), []
    visits = np.zeros(draws.shape[1])
    for series in experiment.series:
        visits[experiment.unknowns_of(series)] += 1
    for iteration, variance in enumerate(_VARIANCES):
        scales = np.sqrt(variance / visits)
        covariance = root @ root.T * np.outer(scales, scales)
        for place in random.permutation(len(experiment.series)):
            series, own = experiment.series[place], stream_key(key, iteration, int(place))
            swarm = _through(experiment, series, plan, swarm, covariance, own)
        means.append(swarm.mean(axis=0))
    return np.mean(means[-_AVERAGED:], axis=0)


def _through(
    experiment: Experiment,
    series: Series,
    plan: Plan,
    swarm: Floats,
    covariance: Floats,
    key: bytes,
) -> Floats:
    """The swarm after one series. The values of other groups are neither moved nor selected."""
    random, own = generator(key, 1), experiment.unknowns_of(series)
    free = [place for place in own if experiment.unknowns[place].movable]
    starts = swarm.copy()
    if len(free) < len(own):
        starts = swarm[systematic(np.ones((1, len(swarm))), random.random(1), _STARTS)]
    starts[:, own] += _steps(covariance[np.ix_(own, own)], len(starts), random)
    starts = starts.clip(-_FARTHEST, _FARTHEST)
    built = starts if len(free) < len(own) else starts[:1]
    microcosms = experiment.microcosms(series, experiment.values(built))
    if not any(microcosms):
        return swarm
    count = len(swarm) // len(built)
    particles = _Swarm(experiment, series, microcosms, experiment.values(built), count, plan, key)
    particles.gather(starts.repeat(len(swarm) // len(starts), axis=0), key)
    precision = np.linalg.inv(covariance[np.ix_(own, own)])
    among = [own.index(place) for place in free]
    given_the_rest = np.linalg.inv(precision[np.ix_(among, among)]) / len(series)
    for census in range(len(series)):
        particles.scores[:, free] += _steps(given_the_rest, len(swarm), random)
        particles.adopt(free)
        if np.isneginf(particles.update(census).log_likelihood[0]):
            return swarm
    moved = swarm.copy()
    moved[:, own] = particles.scores[:, own].clip(-_FARTHEST, _FARTHEST)
    return moved


def _steps(covariance: Floats, count: int, random: np.random.Generator) -> Floats:
    return random.standard_normal((count, len(covariance))) @ np.linalg.cholesky(covariance).T


class _Swarm(Particles):
    """One filter, whose particles take their ``scores`` along when they are resampled."""

    def gather(self, scores: Floats, key: bytes) -> None:
        self.scores, self.shape, self._key = scores, (1, len(scores)), key

    def adopt(self, free: list[int]) -> None:
        experiment, values = self.experiment, self.experiment.values(self.scores)
        self.numbers = experiment.numbers(self.series, values.T[:, None, :])
        named = {experiment.unknowns[place].parameter: values[:, place] for place in free}
        self.batch.set_parameters({name: column for name, column in named.items() if name})

    def select(self, parents: NDArray[np.intp]) -> None:
        self._key = stream_key(self._key)
        self.batch.resample(parents, self._key)
        self.scores = self.scores[parents]
