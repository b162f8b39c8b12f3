"""The posterior as a sampler sees it: a noisy likelihood of normal scores, at a cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stoichrisk.ensemble.workers import Workers
from stoichrisk.inference import tuning
from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.filtering import Filters
from stoichrisk.inference.sampling.state import State
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import generator

_VARIANCE = 1.0  # of the log-likelihood: about the cheapest for a chain (Pitt et al. 2012)
_LEAST_PASSES = 12_000  # that the budget must pay for, however many particles would be best
_TUNING_VALUES = 32
_WORK_A_STEP = 100  # a particle that needs more is given up: wild values must not stall a fit
_EXACT_WITHIN = 1.0  # times the cost of leaping
_BOLD = 2.0  # times the natural step: a likelihood bears more than a risk, and it is checked


@dataclass
class Target:
    experiment: Experiment
    workers: Workers
    state: State
    particles_given: bool = False

    @classmethod
    def at_prior(cls, experiment: Experiment, workers: Workers, particles: int | None) -> Target:
        """It leaps, since the cost of exact events has no bound under a wide prior."""
        filters = tuning.planned(experiment, experiment.usual, workers, exact_within=0, scale=_BOLD)
        filters = _limited(filters)
        counts = (particles or 2 * filters.particles[0],) * len(experiment.series)
        return cls(
            experiment, workers, State(filters.plan, filters.seconds, counts), bool(particles)
        )

    @property
    def filters(self) -> Filters:
        state = self.state
        return Filters(self.experiment, state.plan, state.seconds, state.particles, self.workers)

    @filters.setter
    def filters(self, filters: Filters) -> None:
        self.state.plan, self.state.seconds = filters.plan, filters.seconds
        self.state.particles = filters.particles

    @property
    def budget(self) -> float:
        return self.experiment.settings.ensemble.max_hours * 3600

    @property
    def longest_pass(self) -> float:
        """Seconds. With particles that the user gave, there is no room for more."""
        return 0.0 if self.particles_given else self.budget / _LEAST_PASSES

    def key(self) -> bytes:
        self.state.turn += 1
        return self.experiment.key("fit", self.state.turn)

    def random(self) -> np.random.Generator:
        return generator(self.key())

    def log_likelihood(self, scores: Floats) -> Floats:
        filters = self.filters
        self.state.passes += len(scores)
        self.state.spent += len(scores) * filters.pass_seconds
        return filters.run(self.experiment.values(scores), self.key()).total

    def typical(self) -> Floats:
        """The values of some members of the population."""
        return self.experiment.values(self.random().choice(self.state.scores, _TUNING_VALUES))

    def tune(self, power: float = 1.0, aim: float = _VARIANCE) -> bool:
        """Add particles if the likelihood, to this power, is too noisy. True if it did."""
        before = self.state.particles
        self.filters, variances = tuning.tuned(
            self.filters,
            self.typical(),
            self.key(),
            aim=aim,
            seconds=self.longest_pass,
            power=power,
        )
        self.state.noise = float(variances.sum())
        return self.state.particles != before

    def plan_again(self) -> None:
        """Choose the algorithm and the step for the middle of the population."""
        scores = self.state.scores
        middle = scores[((scores - np.median(scores, axis=0)) ** 2).sum(axis=1).argmin()]
        values = self.experiment.values(middle)
        filters = tuning.planned(
            self.experiment, values, self.workers, exact_within=_EXACT_WITHIN, scale=_BOLD
        )
        self.filters = replace(filters, particles=self.state.particles)
        limited = _limited(self.filters)
        if max(f.max() for f in limited.run(self.typical(), self.key()).failed) == 0:
            self.filters = limited


def _limited(filters: Filters) -> Filters:
    plan = filters.plan
    if plan.scheme in ("gillespie", "exact"):
        return replace(filters, plan=replace(plan, budget=plan.budget / 20))
    work = _WORK_A_STEP * (plan.steps(filters.experiment.last_time) + 32)
    return replace(filters, plan=replace(plan, budget=work))
