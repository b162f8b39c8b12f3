"""Names the censuses that a filter cannot explain, or only with few of its particles."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from stoichrisk.errors import ComputationError
from stoichrisk.inference.experiment import Experiment
from stoichrisk.inference.filtering import Filters, Passes
from stoichrisk.inference.particles import Particles
from stoichrisk.inference.series import Series
from stoichrisk.stochastic.process import Floats

FEW_EFFECTIVE = 5.0  # particles: with fewer, a few lucky ones make the whole estimate
MOST_FAILED = 1e-3  # the share of failed particles that cannot move a log-likelihood visibly
_LISTED = 3


def census_table(filters: Filters, passes: Passes) -> pd.DataFrame:
    """A row for each census, pooled over filters: its log-likelihood given the earlier ones, and
    the effective number of particles that it leaves."""
    frames = []
    for place, series in enumerate(filters.experiment.series):
        sums = np.logaddexp.reduce(np.cumsum(passes.terms[place], axis=1), axis=0)
        with np.errstate(invalid="ignore"):
            terms = np.diff(sums - math.log(len(passes.terms[place])), prepend=0.0)
        columns = {
            "series": series.label,
            "time": series.times,
            "log_likelihood": terms,
            "particles": filters.particles[place],
            "effective": passes.effective[place].mean(axis=0),
            "failed": passes.failed[place].mean(axis=0),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def hardest(censuses: pd.DataFrame) -> pd.Series:
    return censuses.loc[(censuses["effective"] / censuses["particles"]).idxmin()]


def census_words(experiment: Experiment, label: str, time: float) -> str:
    when = f"{experiment.model.time_unit} {time:g}"
    return f"series {label!r} on {when}" if len(experiment.series) > 1 else f"the census of {when}"


def struggles(experiment: Experiment, censuses: pd.DataFrame, noisy: bool = True) -> list[str]:
    """Few effective particles do no harm to a fit, unless its filters are ``noisy``."""
    warnings = []
    few = censuses[censuses["effective"] < np.minimum(FEW_EFFECTIVE, censuses["particles"] / 10)]
    if len(few) and noisy:
        worst = few.nsmallest(_LISTED, "effective").itertuples()
        places = "; ".join(
            f"{census_words(experiment, row.series, row.time)} ({row.effective:.1f} of "
            f"{row.particles:,})"
            for row in worst
        )
        more = f"; and {len(few) - _LISTED} more" * (len(few) > _LISTED)
        warnings.append(
            f"Very few particles explain {places}{more}. The estimate and its error cannot be "
            "trusted. Check these readings, use more particles, or allow more noise in the "
            "observations or the environment."
        )
    if (failed := censuses["failed"].max()) > MOST_FAILED:
        row = censuses.loc[censuses["failed"].idxmax()]
        warnings.append(
            f"{failed:.1%} of the particles could not be simulated up to "
            f"{census_words(experiment, row['series'], row['time'])}: a rate was negative or "
            "undefined, or they ran out of steps. They count as unable to give the census."
        )
    return warnings


def impossible(filters: Filters, values: Floats, passes: Passes, key: bytes) -> ComputationError:
    """The error for the census that no filter got past, in the series where most collapsed."""
    place = int(np.isneginf(passes.by_series).sum(axis=0).argmax())
    lasted = np.isfinite(np.cumsum(passes.terms[place], axis=1)).sum(axis=1)
    experiment, series = filters.experiment, filters.experiment.series[place]
    census, best = min(int(lasted.max()), len(series) - 1), values[[lasted.argmax()]]
    counts = tuple(n if i == place else 1 for i, n in enumerate(filters.particles))
    (why,) = replace(filters, particles=counts).map(_reason, best, key, series.label, census)[place]
    return ComputationError(
        f"{census_words(experiment, series.label, series.times[census])} is impossible, or too "
        f"unlikely for {filters.particles[place] * len(values):,} particles: {why}"
    )


def _reason(particles: Particles, label: str, census: int) -> str:
    series: Series = particles.series
    if series.label != label:
        return ""
    for earlier in range(census):
        particles.update(earlier)
    particles.reach(census)
    running = particles.running
    if not running.any():
        return "no particle could be simulated that far, as a rate was negative or undefined."
    chances = {
        name: np.isfinite(
            particles.law(name, census).log_density(r[census], particles.present(name))
        )
        for name, r in series.readings.items()
        if not math.isnan(r[census])
    }
    name = min(chances, key=lambda name: chances[name].sum())
    present, reading = particles.present(name)[running], series.readings[name][census]
    advice = "Check that reading, the scenario's values, and the observation model"
    if reading == 0:
        advice += ": a 0 may need false_zeros or a detection_limit"
    elif census and series.readings[name][census - 1] == 0:
        advice += ": the 0 before it may need false_zeros"
    elif particles.law(name, census).distribution == "binomial":
        advice += ": a binomial count cannot exceed what is there"
    return (
        f"{name} reads {reading:g}, and the particles hold {present.min():.4g} to "
        f"{present.max():.4g}. {advice}."
    )
