"""Reduces the outcomes of a point's replicates to their fates and tables."""

from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.ensemble.methods import statistics
from stoichrisk.ensemble.record import Tables
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.process import Floats

FATES = ("survived", "failed", "unfinished", "lost")  # the first three are in the order of Status
_LOST = FATES.index("lost")
_BAND_NUMBERS = 2**16  # at a time, so that the work stays in the processor's cache
_THRESHOLDS = np.array([0, *(m * 10.0**k for k in range(30) for m in (1, 2, 5))])


def fates(outcomes: Outcomes, pool: str) -> np.ndarray:
    """Each replicate's place in ``FATES``. A loss stands even if the replicate failed later."""
    fate = outcomes.status.astype(np.int8)
    fate[np.isfinite(outcomes.lost[pool])] = _LOST
    return fate


def fate_counts(outcomes: Outcomes, pool: str) -> np.ndarray:
    """How many replicates met each of ``FATES``."""
    return np.bincount(fates(outcomes, pool), minlength=len(FATES))


def unknown_fates(outcomes: Outcomes, pool: str) -> int:
    """How many replicates failed, or ran out of steps, before any loss."""
    return int(fate_counts(outcomes, pool)[1:_LOST].sum())


def risk_of(outcomes: Outcomes, pool: str) -> dict[str, Any]:
    lost = fate_counts(outcomes, pool)[_LOST]
    return statistics.proportion(lost, len(outcomes), unknown_fates(outcomes, pool))


def tables_of(point: Point, outcomes: Outcomes, times: Floats) -> Tables:
    lost_on, lowest = outcomes.lost[point.pool], outcomes.lowest[point.pool]
    thresholds = _THRESHOLDS[: np.searchsorted(_THRESHOLDS, lowest.max()) + 1]
    return {
        "replicates": _replicates(point, outcomes),
        "survival": statistics.risk_over_time(lost_on, unknown_fates(outcomes, point.pool), times),
        "thresholds": statistics.risk_below(lowest, outcomes.status != Status.RUNNING, thresholds),
        "bands": _bands(point, outcomes, times),
        "paths": _paths(point, outcomes, times),
    }


def _replicates(point: Point, outcomes: Outcomes) -> pd.DataFrame:
    fate = fates(outcomes, point.pool)
    first, earliest = np.full(len(outcomes), -1, np.int16), np.full(len(outcomes), np.inf)
    counted = point.habitat.counted
    for code, day in enumerate(outcomes.lost[name] for name in counted):
        first[day < earliest] = code
        np.minimum(earliest, day, out=earliest)
    time = np.where(fate == Status.RUNNING, point.settings.days, np.nan)
    np.copyto(time, outcomes.lost[point.pool], where=fate == _LOST)
    columns = {
        "replicate": np.arange(len(outcomes)),
        "outcome": pd.Categorical.from_codes(fate, FATES),
        "time": time,
        "first_lost": pd.Categorical.from_codes(first, list(counted)),
        **{f"lost_{n}": np.where(np.isinf(day), np.nan, day) for n, day in outcomes.lost.items()},
        **{f"min_{name}": low for name, low in outcomes.lowest.items()},
        **{
            f"final_{n}": row
            for n, row in zip(point.model.state_names, outcomes.final, strict=True)
        },
        **outcomes.extras,
    }
    return pd.DataFrame(columns, copy=False)


def _bands(point: Point, outcomes: Outcomes, times: Floats) -> pd.DataFrame:
    """Over the recorded replicates, and over those of them not yet lost at each time."""
    names = point.model.state_names
    paths = outcomes.paths[:, :, : point.settings.output.band_replicates]
    alive = outcomes.lost[point.pool][: paths.shape[2]] > times[:, None]
    rows = max(_BAND_NUMBERS // max(paths.shape[2], 1), 1)
    spans = [slice(first, first + rows) for first in range(0, len(times), rows)]
    blocks = [(path[span], alive[span]) for path in paths for span in spans]
    bands = [statistics.band(values) for values, _ in blocks]
    for whole, (values, kept) in zip(bands.copy(), blocks, strict=True):
        bands.append(whole if kept.all() else statistics.band(_only(values, kept)))
    return pd.DataFrame(
        {
            "over": np.repeat(["all", "surviving"], len(names) * len(times)),
            "state": np.tile(np.repeat(names, len(times)), 2),
            "time": np.tile(times, 2 * len(names)),
            **{name: np.concatenate([band[name] for band in bands]) for name in bands[0]},
        }
    )


def _only(values: Floats, kept: np.ndarray) -> Floats:
    """NaN for what is not kept. Replicates that were lost before the first row need no sorting."""
    columns = np.flatnonzero(kept[0]) if kept[0].any() else [0]
    return np.where(kept.take(columns, axis=1), values.take(columns, axis=1), np.nan)


def _paths(point: Point, outcomes: Outcomes, times: Floats) -> pd.DataFrame:
    paths = outcomes.paths[:, :, : point.settings.output.paths]
    replicate, time = np.meshgrid(np.arange(paths.shape[2]), times, indexing="ij")
    states = {n: path.T.ravel() for n, path in zip(point.model.state_names, paths, strict=True)}
    return pd.DataFrame({"replicate": replicate.ravel(), "time": time.ravel(), **states})
