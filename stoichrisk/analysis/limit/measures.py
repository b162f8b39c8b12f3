"""Runs the levels of a volume series, and measures their paths against the ODE and the theory."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stoichrisk.analysis.limit.volume_series import Level, Theory
from stoichrisk.ensemble.methods.sampling import sample
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError
from stoichrisk.stochastic.process import Floats

_SHOWN_PATHS = 6


class Statistic(NamedTuple):
    """With its standard error."""

    value: float
    se: float


@dataclass(frozen=True)
class Measures:
    """One level. Deviations from the ODE are shares of each state's peak.

    ``error`` is their root mean square, and ``bias`` that of their ensemble mean in units of the
    ensemble's own spread, in the living pool where this is largest. ``variance`` is by state and
    time, and ``ratios`` has, for each state, its sum over time as a multiple of the theory's.
    """

    error: Statistic
    bias: float
    variance: Floats
    ratios: dict[str, Statistic]
    paths: Floats


def paths_of(level: Level, purpose: str, workers: Workers) -> Floats:
    """The states by time and replicate."""
    point, count = level.point, level.replicates
    outcomes = sample(
        point, level.sampler, point.key(purpose), range(count), workers, recorded=count
    )
    if stopped := np.count_nonzero(outcomes.status):
        raise ComputationError(
            f"{stopped} of {count} replicates in {point.habitat.volume:g} L failed or ran out of "
            "steps, so their paths are unknown."
        )
    return outcomes.paths


def measured(level: Level, theory: Theory, paths: Floats) -> Measures:
    model, count = level.point.model, level.replicates
    kept = np.isfinite(theory.peaks)
    deviations = np.nan_to_num(paths - theory.solution[:, :, None])  # the dead have no quota
    shares = deviations[kept, 1:] / theory.peaks[kept, None, None]
    mean = deviations.mean(axis=2)
    squares = (deviations - mean[:, :, None]) ** 2 * count / (count - 1)
    expected = theory.variance.sum(axis=1) / level.point.habitat.volume
    living, ratios, biases = {pool.name for pool in model.living}, {}, [0.0]
    for index, name in enumerate(model.state_names):
        if kept[index] and expected[index] > 1e-24 * theory.peaks[index] ** 2:
            each = squares[index].sum(axis=0) / expected[index]
            ratios[name] = Statistic(float(each.mean()), float(each.std(ddof=1)) / math.sqrt(count))
            if name in living:
                spread = max(each.mean() * expected[index], 1e-300)
                biases.append(math.sqrt((mean[index] ** 2).sum() / spread))
    error = root_mean((shares**2).mean(axis=(0, 1)))
    return Measures(error, max(biases), squares.mean(axis=2), ratios, paths[:, :, :_SHOWN_PATHS])


def root_mean(squares: Floats) -> Statistic:
    """From one mean square for each replicate."""
    root = math.sqrt(squares.mean())
    se = float(squares.std(ddof=1)) / math.sqrt(len(squares))
    return Statistic(root, se / (2 * root) if root else 0.0)


def slope(volumes: Floats, errors: list[Statistic]) -> Statistic:
    """Of the logarithms, by least squares, with the standard error that sampling gives it."""
    centred = np.log(volumes) - np.log(volumes).mean()
    weights = centred / (centred @ centred)
    values = np.maximum([error.value for error in errors], 1e-300)
    spreads = np.array([error.se for error in errors]) / values
    return Statistic(float(weights @ np.log(values)), float(np.linalg.norm(weights * spreads)))


def pooled(estimates: list[Statistic], replicates: list[int]) -> Statistic:
    weights = np.array(replicates) / sum(replicates)
    values, spreads = np.array(estimates).T
    return Statistic(float(weights @ values), float(np.linalg.norm(weights * spreads)))
