"""Runs particle filters on every series, for many values of the unknowns, on the workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from stoichrisk.ensemble.workers import Workers
from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.particles import Particles
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import stream_key

_LANES = 16_384  # particles in a batch: many beside the cost of a call, and few for the cache
_SECONDS_A_CENSUS = 1e-7  # to weigh and resample one particle
Found = TypeVar("Found")


@dataclass(frozen=True)
class Passes:
    """The fields of ``Weighing`` for each series, by filter and census."""

    terms: list[Floats]
    effective: list[Floats]
    failed: list[Floats]

    @property
    def by_series(self) -> Floats:
        """The log-likelihood, by filter and series."""
        return np.stack([terms.sum(axis=1) for terms in self.terms], axis=1)

    @property
    def total(self) -> Floats:
        return self.by_series.sum(axis=1)

    def pooled(self) -> tuple[Floats, Floats]:
        """For filters at the same values: each series' log-likelihood and its standard error.

        A filter's likelihood is unbiased and its logarithm is not, so the former is averaged.
        """
        logs = self.by_series
        mean = np.logaddexp.reduce(logs, axis=0) - math.log(len(logs))
        with np.errstate(invalid="ignore"):
            return mean, np.exp(logs - mean).std(axis=0, ddof=1) / math.sqrt(len(logs))


@dataclass(frozen=True)
class Filters:
    """Filters with so many ``particles`` for each series.

    They can go on for ``beyond`` days after the last census. One particle takes about so many CPU
    ``seconds`` a day, by the planner's estimate.
    """

    experiment: Experiment
    plan: Plan
    seconds: float
    particles: tuple[int, ...]
    workers: Workers
    beyond: float = 0.0

    @property
    def costs(self) -> Floats:
        """The seconds that one particle takes in each series."""
        every = self.experiment.series
        return np.array([s.times[-1] * self.seconds + len(s) * _SECONDS_A_CENSUS for s in every])

    @property
    def pass_seconds(self) -> float:
        return float(self.costs @ self.particles)

    def run(self, values: Floats, key: bytes) -> Passes:
        """One pass through all the censuses for each row of values."""
        found = [np.concatenate(parts, axis=1) for parts in self.map(_weighings, values, key)]
        return Passes(*map(list, zip(*found, strict=True)))

    def map(
        self, function: Callable[..., Found], values: Floats, key: bytes, *arguments: Any
    ) -> list[list[Found]]:
        """``function(particles, *arguments)`` by series, and by chunk of the rows of values.

        The chunks do not depend on the workers, and so neither do the results.
        """
        experiment, size = self.experiment, max(_LANES // max(self.particles), 1)
        firsts = range(0, len(values), size)
        teams = list(self._teams(len(firsts)))
        tasks = [
            (experiment, self.plan, self.beyond, team, values[first : first + size], (key, first))
            for first in firsts
            for team in teams
        ]
        results = self.workers.map(_task, [(function, arguments, *task) for task in tasks], 0.0)
        found: list[list[Found]] = [[] for _ in experiment.series]
        for result in results:
            for place, part in result.items():
                found[place].append(part)
        return found

    def _teams(self, chunks: int) -> Iterator[dict[int, int]]:
        """Series that share their microcosms go together, unless workers would then be idle."""
        alike = self.experiment.alike
        pieces = -(-self.workers.count // (chunks * len(alike)))
        for places in alike:
            for piece in range(min(pieces, len(places))):
                yield {place: self.particles[place] for place in places[piece::pieces]}


def spaced(draws: Floats, count: int) -> Floats:
    """So many of the rows, evenly spaced."""
    return draws[np.linspace(0, len(draws) - 1, count).round().astype(int)]


def _task(
    function: Callable[..., Found],
    arguments: Sequence[Any],
    experiment: Experiment,
    plan: Plan,
    beyond: float,
    team: dict[int, int],
    values: Floats,
    purpose: object,
) -> dict[int, Found]:
    first = experiment.series[next(iter(team))]
    microcosms = experiment.microcosms(first, values, beyond)
    impossible = not any(microcosms)
    if impossible:
        microcosms = experiment.microcosms(first, experiment.usual[None], beyond) * len(values)
    found = {}
    for place, count in team.items():
        series = experiment.series[place]
        key = stream_key(purpose, series.label)
        particles = Particles(experiment, series, microcosms, values, count, plan, key)
        if impossible:
            particles.batch["run", "status"] = Status.FAILED
        found[place] = function(particles, *arguments)
    return found


def _weighings(particles: Particles) -> Floats:
    """By field, filter and census."""
    return np.stack([particles.update(census) for census in range(len(particles.series))], axis=2)
