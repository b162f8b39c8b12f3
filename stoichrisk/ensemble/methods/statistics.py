"""Risks, intervals and bands from the outcomes of replicates."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from stoichrisk.stochastic.process import Floats

MOST_UNKNOWN = 0.01  # the share of unknown fates up to which the rest are a fair sample
QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def proportion(lost: ArrayLike, total: ArrayLike, unknown: ArrayLike = 0) -> dict[str, Any]:
    """The risk, its standard error and its 95% interval (Clopper and Pearson 1934).

    Replicates of ``unknown`` fate are left out of the risk, and if they are over ``MOST_UNKNOWN``
    of all there is none, since the rest are no fair sample. The interval allows for any fate.
    """
    lost, unknown = np.asarray(lost, float), np.asarray(unknown, float)
    total = np.asarray(total, float)
    known, most = total - unknown, lost + unknown
    with np.errstate(invalid="ignore", divide="ignore"):
        risk = np.where(unknown <= MOST_UNKNOWN * total, lost / known, np.nan)
        found = {
            "risk": risk,
            "risk_se": np.sqrt(risk * (1 - risk) / known),
            "risk_low": np.where(lost > 0, betaincinv(lost, total - lost + 1, 0.025), 0.0),
            "risk_high": np.where(most < total, betaincinv(most + 1, total - most, 0.975), 1.0),
        }
    return {name: value.item() if value.ndim == 0 else value for name, value in found.items()}


def named_proportion(name: str, count: ArrayLike, total: ArrayLike) -> dict[str, Any]:
    """A proportion that is no risk, as ``name``, ``name_low`` and ``name_high``."""
    found = proportion(count, total)
    return {name + end: found[f"risk{end}"] for end in ("", "_low", "_high")}


def risk_over_time(lost_on: Floats, unknown: int, times: Floats) -> pd.DataFrame:
    """The risk by each of ``times``, from days of loss that are infinite for the others."""
    lost = np.searchsorted(np.sort(lost_on[np.isfinite(lost_on)]), times, side="right")
    return pd.DataFrame({"time": times, **proportion(lost, len(lost_on), unknown)})


def risk_below(lowest: Floats, unfinished: np.ndarray, thresholds: ArrayLike) -> pd.DataFrame:
    """The risk of falling to each threshold or under it, from every replicate's least count."""
    levels = np.atleast_1d(np.asarray(thresholds, float))
    lost = np.searchsorted(np.sort(lowest), levels, side="right")
    unknown = unfinished.sum() - np.searchsorted(np.sort(lowest[unfinished]), levels, side="right")
    return pd.DataFrame({"threshold": levels, **proportion(lost, len(lowest), unknown)})


def band(values: Floats) -> dict[str, np.ndarray]:
    """The number, mean, standard deviation and quantiles of each row, leaving out NaN."""
    ordered = np.sort(values, axis=1)
    if np.isnan(ordered[:, -1:]).any():
        missing = np.isnan(ordered)
        count = values.shape[1] - np.count_nonzero(missing, axis=1)
    else:
        missing, count = None, np.full(len(values), values.shape[1])
    last = np.maximum(count - 1, 0)[:, None]
    places = last * np.array([*QUANTILES.values()])
    below, rows = places.astype(int), np.arange(len(values))[:, None]
    lower, upper = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
    quantiles = lower + (upper - lower) * (places - below)

    def known() -> Floats:
        if missing is not None:
            np.copyto(ordered, 0.0, where=missing)
        return ordered

    with np.errstate(invalid="ignore", divide="ignore"):
        mean = known().sum(axis=1) / count
        ordered -= mean[:, None]
        sd = np.sqrt(np.square(known(), out=ordered).sum(axis=1) / last[:, 0])
    named = dict(zip(QUANTILES, quantiles.T, strict=True))
    return {"replicates": count, "mean": mean, "sd": sd, **named}
