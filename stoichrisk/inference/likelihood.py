"""The likelihood of the censuses at the scenario's values."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.workers import Workers
from stoichrisk.inference import struggles, tuning
from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.filtering import Filters, Passes
from stoichrisk.model.markup import Html, Markup
from stoichrisk.stochastic.process import Floats

REPEATS = 24  # independent filters, whose spread gives the standard error
_LEAST_PARTICLES = 1024
_VARIANCE = 0.04  # of one pass, for a standard error of 0.04
_SECONDS = 2.0  # the most for one pass, by the planner's estimate
_EXACT_WITHIN = 10.0  # times the cost of leaping, which needs several runs to check its step
_TUNING_VALUES = 4
_LOOSE = 0.5  # a series' standard error, above which few filters hold all of its likelihood


class Likelihood:
    """The log-likelihood of a scenario's censuses, with all its constants.

    Attributes
    ----------
    log_likelihood, se
        The estimate, and its Monte Carlo standard error.
    series
        A table of the same for each series, with its particles in each of ``repeats`` filters.
    censuses
        A table with each census's log-likelihood given the earlier ones, and the ``effective``
        number of particles that it leaves. ``hardest`` is the row with the least share.
    method, step, step_error, step_error_se
        The algorithm; its step in days; and the bias that the step was measured to leave.
    seed
        The number that repeats the estimate.
    notes, warnings
        How the censuses were read, and what needs care.

    Examples
    --------
    >>> found = sr.likelihood("six-jars", particles=256, seed=1)
    >>> found.censuses.columns[:3].tolist()
    ['series', 'time', 'log_likelihood']
    """

    def __init__(self, experiment: Experiment, particles: int | None, workers: Workers) -> None:
        values, key = experiment.usual[None], experiment.key
        filters = filters_at_fixed_values(experiment, particles, workers)
        runs: dict[float, Passes] = {}

        def measure(filters: Filters, key: bytes) -> Floats:
            runs[filters.plan.step] = passes = filters.run(values.repeat(REPEATS, axis=0), key)
            workers.advance(0.4)
            return passes.total[:, None]

        self.step = self.step_error = self.step_error_se = None
        self.warnings = list(experiment.warnings)
        if tuning.is_stepped(filters):
            found = tuning.refined(filters, measure, key("likelihood"), errors=2, negligible=0.0)
            given = experiment.settings.ensemble.step is not None
            filters, share = (found.coarse, 4 / 3) if given else (found.fine, 1 / 3)
            self.step = filters.plan.step
            self.step_error, self.step_error_se = found.difference[0] * share, found.se[0] * share
            if not found.agreed and abs(found.difference[0]) > 3 * found.se[0]:
                self.warnings.append(step_warning(self.step, "log-likelihood", self.step_error))
        else:
            measure(filters, key("likelihood"))
        passes = runs[filters.plan.step]
        logs, errors = passes.pooled()
        if np.isneginf(logs).any():
            raise struggles.impossible(filters, values.repeat(REPEATS, 0), passes, key("reason"))
        self.log_likelihood, self.se = float(logs.sum()), float(np.hypot.reduce(errors))
        self.series = pd.DataFrame(
            {"log_likelihood": logs, "se": errors, "particles": filters.particles},
            pd.Index([series.label for series in experiment.series], name="series"),
        )
        self.censuses = struggles.census_table(filters, passes)
        self.hardest = struggles.hardest(self.censuses)
        self.method, self.repeats = tuning.method_name(filters.plan), REPEATS
        self.seed, self.notes = experiment.settings.ensemble.seed, list(experiment.notes)
        self.warnings += struggles.struggles(experiment, self.censuses)
        if errors.max() > _LOOSE:
            self.warnings.append(
                f"The filters of series {self.series['se'].idxmax()!r} disagree so much that the "
                "log-likelihood is probably too low, and its error too small. Use more particles."
            )
        self._where = struggles.census_words(experiment, *self.hardest[["series", "time"]])

    def to_json(self) -> dict[str, Any]:
        """The attributes, as strict JSON holds them."""
        names = "log_likelihood se method step step_error step_error_se repeats seed warnings"
        return plain(
            {name: getattr(self, name) for name in names.split()}
            | {
                "hardest": self.hardest.to_dict(),
                "series": self.series.to_dict("index"),
                "censuses": self.censuses.to_dict("records"),
            }
        )

    def _outline(self) -> tuple[str, dict[str, str]]:
        left = f"{self.hardest['effective']:,.0f} of {self.hardest['particles']:,} particles"
        step = "" if self.step is None else f", at a step of {self.step:g}"
        return f"Log-likelihood {self.log_likelihood:.3f}, standard error {self.se:.2g}", {
            "censuses": f"{len(self.censuses):,} in {len(self.series):,} series",
            "hardest": f"{self._where}, which leaves in effect {left}",
            "method": f"{self.method}{step}; {self.repeats} filters; seed {self.seed}",
        }

    def __repr__(self) -> str:
        return Markup().outline(*self._outline())

    def _repr_html_(self) -> str:
        return Html().outline(*self._outline())


def filters_at_fixed_values(
    experiment: Experiment, particles: int | None, workers: Workers, beyond: float = 0.0
) -> Filters:
    """With so many particles, or with enough for a precise answer."""
    values, size = experiment.usual, len(experiment.series)
    filters = tuning.planned(experiment, values, workers, exact_within=_EXACT_WITHIN, scale=1)
    filters = replace(filters, particles=(particles or _LEAST_PARTICLES,) * size, beyond=beyond)
    if particles:
        return filters
    rows, key = values[None].repeat(_TUNING_VALUES, axis=0), experiment.key("particles")
    return tuning.tuned(filters, rows, key, aim=_VARIANCE, seconds=_SECONDS)[0]


def step_warning(step: float, what: str, error: float) -> str:
    return (
        f"A step of {step:g} moves the {what} by about {error:+.2g}. Give a shorter ensemble.step, "
        'or compare with method "exact".'
    )
