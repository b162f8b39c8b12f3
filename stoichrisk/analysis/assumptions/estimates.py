"""Quick estimates of a risk under other assumptions, which borrow the plan of the run itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stoichrisk.ensemble.methods import method_named, repeats
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.estimate import final_risk
from stoichrisk.ensemble.methods.replicate_tables import risk_of
from stoichrisk.ensemble.methods.sampling import Sampler, kernel_sampler, sample
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import METHODS
from stoichrisk.ensemble.workers import Workers

NUMBERS = ("method", "replicates", "risk", "risk_se", "risk_low", "risk_high")
_SHARE = 1 / 20  # of the run's replicates for each row, so that three rows cost under a fifth
_UNNOTICED = 0.1  # CPU seconds, by the planner's estimate, that a row may take in any case
_LEAST = 50  # replicates: fewer would say next to nothing
_PLAIN = 2000  # replicates, where the run itself had none
_ENOUGH = 20  # losses among them: with fewer, the run's own method measures the risk
_TIGHTER = 16  # the solver's tolerance, in place of the pilot that would tighten it
_REPEATS, _PATHS = 10, 500  # of splitting: about a tenth of the least that a run has
_DEPTHS = (10.0, 50.0)  # minus the logarithm of a risk, for which splitting can be designed

Row = dict[str, Any]


def as_a_run(point: Point, workers: Workers) -> Row:
    """By the scenario's own method, with its pilot runs."""
    method = method_named(point.settings.ensemble.method)
    method.check([point])
    found = method.estimate(point, workers)
    return {name: getattr(found, name) for name in NUMBERS} | {"warnings": found.warnings}


@dataclass(frozen=True)
class Borrowed:
    """``own`` is the stored JSON of the run's point, and ``total`` the replicates of all its
    points. Each row has so many ``replicates`` if these are given."""

    own: Mapping[str, Any]
    total: int
    replicates: int | None

    def estimate(self, point: Point, workers: Workers) -> Row:
        sampler = self._sampler(point)
        count = self.replicates or self._affordable(sampler)
        sampler.prepare()
        outcomes = sample(point, sampler, point.key("assumptions"), range(count), workers)
        row = {"method": sampler.method, "replicates": count, **risk_of(outcomes, point.pool)}
        if self._samples or row["risk"] * count >= _ENOUGH:
            return row
        if self.own["method"] == "master":
            return as_a_run(point, workers)
        return self._split(point, sampler, workers) or row

    @property
    def _samples(self) -> bool:
        return self.own["method"] == "ode" or METHODS[self.own["method"]].samples

    def _sampler(self, point: Point) -> Sampler:
        method = self.own.get("sampler", self.own["method"])
        method = {"ode": "auto", "master": "exact"}.get(method, method)
        sampler = sampler_for(point, method, self.own.get("step"))
        if sampler.method not in ("leap", "langevin"):
            return sampler
        # So few replicates would not repay the compiling of a fast path.
        plan = replace(sampler.plan, tolerance=sampler.plan.tolerance / _TIGHTER, numerous=None)
        return kernel_sampler(point, sampler.method, plan)

    def _affordable(self, sampler: Sampler) -> int:
        if not self._samples:
            return max(min(_PLAIN, math.ceil(_UNNOTICED / sampler.seconds)), _LEAST)
        wanted = max(self.total * _SHARE, _UNNOTICED / sampler.seconds, _LEAST)
        return min(int(float(f"{wanted:.2g}")), self.own["replicates"])

    def _split(self, point: Point, sampler: Sampler, workers: Workers) -> Row | None:
        """None if no path is lost."""
        depth = np.clip(-math.log(self.own["risk"] or repeats.LEAST_RISK), *_DEPTHS)
        design = repeats.design_for(
            point, depth, sampler.plan if sampler.method == "leap" else None
        )
        keys = (point.key("assumptions", number) for number in range(_REPEATS))
        tasks = [(point, design.strategy, _PATHS, key, design.floor) for key in keys]
        tallies = list(workers.map(repeats.repeat, tasks))
        if not any(tally.lost[-1] for tally in tallies):
            return None
        survival = repeats.survival(tallies, point.output_times(point.output_interval))
        return {"method": "splitting", "replicates": _PATHS * _REPEATS, **final_risk(survival)}
