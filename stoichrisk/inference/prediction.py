"""What a fitted model expects to be read, and whether the censuses look like that."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.inference.filtering import Filters, spaced
from stoichrisk.inference.particles import Particles
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import generator

DOUBTFUL = 0.01  # a predictive p-value under this is a sign of a misfit
_FILTERED_DRAWS, _KEPT = 100, 16  # of the posterior, and the particles of each that are looked at
_FREE_DRAWS, _FREE_PATHS = 800, 2  # the first path at each draw is a simulated experiment
_LEAST_PARTICLES = 64
_GRID = 32  # times in the forecast's band
_WORST_TREATMENT = "miss of the worst treatment, in standard deviations"
_LEAST_SPREAD = 0.01  # in logarithms: a treatment whose replicas all read 0 has none
_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}
Samples = dict[tuple[str, str], Floats]  # by quantity and kind: by time, draw and particle


def sampled(filters: Filters, draws: Floats, days: float = 0.0) -> list[Samples]:
    """For each series, samples of four kinds, of which the forecast goes on for so many ``days``.

    "filtered" is the expected reading, given the censuses up to then. The others are readings:
    "one step" given the earlier censuses, "start" given none, and "forecast" after the last.
    """
    key = filters.experiment.key
    counts = tuple(max(count, _LEAST_PARTICLES) for count in filters.particles)
    filters = replace(filters, particles=counts, beyond=days)
    filtered = filters.map(_filtered, spaced(draws, _FILTERED_DRAWS), key("filtered"), days)
    filters = replace(filters, particles=(_FREE_PATHS,) * len(counts))
    free = filters.map(_free, spaced(draws, _FREE_DRAWS), key("predicted"))
    return [_joined(one) | _joined(other) for one, other in zip(filtered, free, strict=True)]


def predictions(filters: Filters, draws: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of the 90% bands of what is ``sampled``, and that of the predictive checks."""
    experiment = filters.experiment
    days = min(experiment.settings.days, experiment.last_time)
    random, frames = generator(experiment.key("ranks")), []
    replicas: dict[str, list[Floats]] = {name: [] for name in experiment.quantities}
    for series, found in zip(experiment.series, sampled(filters, draws, days), strict=True):
        later = series.times[-1] + np.linspace(0, days, _GRID + 1)
        for name, readings in series.readings.items():
            samples = {kind: each for (own, kind), each in found.items() if own == name}
            replicas[name].append(np.where(np.isnan(readings), np.nan, samples["start"][:, :, 0].T))
            limit = experiment.quantities[name].settings.detection_limit or 0.0
            seen = np.where(readings < limit, 0.0, readings)
            for kind, sample in samples.items():
                flat = sample.reshape(len(sample), -1)
                frame: dict[str, Any] = {"series": series.label, "quantity": name, "kind": kind}
                frame["time"] = later if kind == "forecast" else series.times
                frame |= dict(zip(_QUANTILES, _quantiles(flat), strict=True))
                if kind != "forecast":
                    frame["reading"] = readings
                if kind in ("one step", "start"):
                    frame["rank"] = _ranks(seen, flat, random)
                frames.append(pd.DataFrame(frame))
    bands = pd.concat(frames, ignore_index=True)
    checks = [row for name in replicas for row in _checks(filters, name, replicas[name], bands)]
    return bands, pd.DataFrame(checks)


def _simulated(particles: Particles, name: str, census: int, some: Any = slice(None)) -> Floats:
    """A reading of some particles of each filter, as at this census; NaN for one that failed."""
    running = particles.running[:, some]
    present = np.nan_to_num(np.where(running, particles.present(name)[:, some], 0.0))
    return np.where(running, particles.law(name, census).sample(present, particles.random), np.nan)


def _filtered(particles: Particles, days: float) -> Samples:
    series, found = particles.series, defaultdict(list)
    some = particles.random.choice(particles.shape[1], _KEPT, replace=False)
    for census in range(len(series)):
        particles.reach(census)
        for name in series.readings:
            found[name, "one step"].append(_simulated(particles, name, census, some))
        particles.update(census)
        for name in series.readings:
            expected = particles.present(name)[:, some] * particles.law(name, census).share
            found[name, "filtered"].append(np.where(particles.running[:, some], expected, np.nan))
    for time in series.times[-1] + np.linspace(0, days, _GRID + 1):
        particles.batch.advance_to(min(time, particles.batch.microcosm.days), before_events=True)
        for name in series.readings:
            found[name, "forecast"].append(_simulated(particles, name, -1, some))
    return {key: np.array(samples) for key, samples in found.items()}


def _free(particles: Particles) -> Samples:
    found = defaultdict(list)
    for census in range(len(particles.series)):
        particles.reach(census)
        for name in particles.series.readings:
            found[name, "start"].append(_simulated(particles, name, census))
    return {key: np.array(samples) for key, samples in found.items()}


def _joined(chunks: list[Samples]) -> Samples:
    return {key: np.concatenate([chunk[key] for chunk in chunks], axis=1) for key in chunks[0]}


def _quantiles(samples: Floats) -> Floats:
    return pd.DataFrame(samples.T).quantile(list(_QUANTILES.values())).to_numpy()


def _ranks(readings: Floats, samples: Floats, random: np.random.Generator) -> Floats:
    """The share of each row that lies under its reading, with ties broken at random: uniform if
    the model is right (Czado, Gneiting and Held 2009)."""
    under, tied = ((test(samples, readings[:, None])).sum(axis=1) for test in (np.less, np.equal))
    ranks = (under + random.random(len(readings)) * (tied + 1)) / (np.isfinite(samples).sum(1) + 1)
    return np.where(np.isnan(readings), np.nan, ranks)


def _checks(
    filters: Filters, name: str, replicas: list[Floats], bands: pd.DataFrame
) -> list[dict[str, object]]:
    """Statistics of the readings, beside those of whole experiments that the fit simulates."""
    limit = filters.experiment.quantities[name].settings.detection_limit or 0.0
    pairs = [
        np.vstack([series.readings[name], replica])[:, np.isfinite(series.readings[name])]
        for series, replica in zip(filters.experiment.series, replicas, strict=True)
    ]
    whole = np.isfinite(np.hstack(pairs)).all(axis=1)
    read = [place for place, pair in enumerate(pairs) if pair.shape[1]]
    records = [np.where(pairs[place] < limit, 0.0, pairs[place])[whole] for place in read]
    every = np.hstack(records)
    least = every[0][every[0] > 0].min(initial=np.inf) if every[0].any() else 1.0
    logs = [np.log(record + least / 2) for record in records]
    statistics = {
        "mean reading": every.mean(axis=1),
        "zeros": (every == 0).sum(axis=1),
        "series that end at zero": np.sum([record[:, -1] == 0 for record in records], axis=0),
    }
    if every.shape[1] > len(records):
        steps = np.hstack([np.diff(each) for each in logs])
        statistics["change between censuses, in logarithms"] = np.abs(steps).mean(axis=1)
    means = np.array([each.mean(axis=1) for each in logs])
    if len(records) > 1:
        statistics["spread between series, in logarithms"] = means.std(axis=0, ddof=1)
    rows = [_row(name, what, values) for what, values in statistics.items()]
    treatments = [np.isin(read, places) for places in filters.experiment.alike]
    by_treatment = np.array([means[among].mean(axis=0) for among in treatments if among.any()])
    if min(by_treatment.shape) > 1:
        rows.append(_row(name, _WORST_TREATMENT, _largest_miss(by_treatment), one_sided=True))
    ranks = bands.loc[(bands["quantity"] == name) & (bands["kind"] == "one step"), "rank"].dropna()
    random = generator(filters.experiment.key("uniform", name))
    inside = [
        ((ranks > 0.05) & (ranks < 0.95)).mean(),
        *random.binomial(len(ranks), 0.9, 4000) / len(ranks),
    ]
    return [*rows, _row(name, "share in the 90% band of one step", np.array(inside))]


def _largest_miss(means: Floats) -> Floats:
    """For each column: how far its worst row lies from the other columns', in their deviations."""
    gaps, spread = means - means[:, 1:].mean(axis=1, keepdims=True), means[:, 1:].std(axis=1)
    return np.abs(gaps / np.maximum(spread, _LEAST_SPREAD)[:, None]).max(axis=0)


def _row(name: str, what: str, values: Floats, *, one_sided: bool = False) -> dict[str, object]:
    """The first of the values is the observed one."""
    low, high = np.quantile(values[1:], [0.05, 0.95]) if len(values) > 1 else (np.nan, np.nan)
    under, over = (values <= values[0]).mean(), (values >= values[0]).mean()
    p = over if one_sided else min(2 * under, 2 * over, 1.0)
    found = {"observed": float(values[0]), "low": low, "high": high, "p": p}
    return {"quantity": name, "statistic": what, **found}
