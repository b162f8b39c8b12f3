"""The troughs of the recorded replicates, each measured from that replicate's own last peak."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.ensemble.diagnostics.troughs.formula import count_range
from stoichrisk.ensemble.diagnostics.troughs.ode_trajectory import trajectory_of
from stoichrisk.ensemble.diagnostics.troughs.peaks import path_peaks
from stoichrisk.ensemble.methods.statistics import named_proportion
from stoichrisk.ensemble.record import Tables
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.process import Floats

# Peaks are sought in the square root of the head count, where demographic jitter has one size.
_LEAST_AMPLITUDE = 3.0
_REVERSAL, _LEAST_REVERSAL = 0.4, 1.5
_FEWEST_TIMES, _ENOUGH_TIMES = 6, 40  # output times in a cycle
_ENOUGH_LOSSES = 20  # to tell how long after a peak they come
_DEPTH_BINS, _PHASE_BINS, _LAST_PHASE = 30, 50, 2.5
_SUMMARY = ("replicates", "troughs", "hazard", "hazard_low", "hazard_high", "median_depth")


def simulated_troughs(
    point: Point, outcomes: Outcomes, times: Floats
) -> tuple[dict[str, Any], Tables]:
    """The summary ``cycles``, and the tables ``cycles``, ``trough_depths`` and ``loss_phases``."""

    def absent(note: str) -> tuple[dict[str, Any], Tables]:
        return {**dict.fromkeys(_SUMMARY), "median_phase": None, "note": note}, {}

    pool, settings = point.pool, point.settings
    if not settings.analysis.troughs:
        return absent("analysis.troughs is false.")
    if point.attractor.motion == "equilibrium" or point.doomed:
        return absent(f"The ODE has no lasting cycle of {pool}.")
    trajectory = trajectory_of(point, settings.days)
    period = point.attractor.period if point.model.autonomous else None
    if period is None and trajectory.resolved and len(trajectory.peaks[pool]) > 1:
        period = float(np.diff(trajectory.times[trajectory.peaks[pool]]).mean())
    if period is None:
        return absent(f"The ODE shows no whole cycle of {pool} within the horizon.")
    low, high = np.sqrt(count_range(point, trajectory))
    if high - low < _LEAST_AMPLITUDE:
        return absent("The cycle is too small to be told from demographic jitter.")
    if times[1] > period / _FEWEST_TIMES:
        return absent(
            f"A cycle of {period:.3g} needs output.every of {period / _FEWEST_TIMES:.2g} or less."
        )
    counts = point.head_count(outcomes.paths[:, :, : settings.output.band_replicates])
    lost_on = outcomes.lost[pool][: counts.shape[1]]
    counts[times[:, None] >= lost_on] = math.floor(settings.extinction.threshold)
    usable = ~np.isnan(counts[-1]) & (lost_on > 0)
    if not usable.any():
        return absent("No recorded replicate both started alive and could be finished.")
    if not usable.all():
        counts, lost_on = counts[:, usable], lost_on[usable]
    troughs = replicate_troughs(times, counts, lost_on, period, (low, high))
    return _reduced(troughs, counts.shape[1], times[-1], period)


def replicate_troughs(
    times: Floats, counts: Floats, lost_on: Floats, period: float, roots: tuple[float, float]
) -> dict[str, np.ndarray]:
    """Every trough of every column of ``counts``, which stays level from its day of loss.

    ``roots`` are the square roots of the least and greatest counts on the ODE's cycle. The result
    has each trough's ``number`` in its replicate, its ``start``, whether that is a peak
    (``whole``), its ``depth``, and the day ``lost_on`` if the replicate ended in it.
    """
    reversal = max(_REVERSAL * (roots[1] - roots[0]), _LEAST_REVERSAL)
    every = max(1, int(period / times[1] / _ENOUGH_TIMES))
    sampled = np.r_[0 : len(times) - 1 : every, len(times) - 1]
    heights = np.sqrt(np.maximum(counts[sampled], 0.0))
    rising = heights[0] > roots[1] - reversal
    replicate, peak = path_peaks(heights, reversal, rising)
    # A replicate that starts low is in a trough already. So is one that never leaves its peak.
    begun = np.union1d(np.flatnonzero(~rising), np.setdiff1d(np.arange(len(rising)), replicate))
    size = len(times)
    places = np.sort(np.r_[replicate * size + sampled[peak], begun * size])
    replicate, row = np.divmod(places, size)
    first = np.searchsorted(replicate, replicate)
    # A late first peak leaves the stretch before it in no trough.
    edges = np.union1d(places, np.arange(len(rising)) * size)
    depth = np.minimum.reduceat(counts.T.ravel(), edges)[np.searchsorted(edges, places)]
    final = np.r_[replicate[1:] != replicate[:-1], True]
    return {
        "number": np.arange(len(places)) - first + 1,
        "start": times[row],
        "whole": row > 0,
        "depth": np.rint(depth),
        "lost_on": np.where(final, lost_on[replicate], np.inf),
    }


def _reduced(
    troughs: dict[str, np.ndarray], replicates: int, days: float, period: float
) -> tuple[dict[str, Any], Tables]:
    # Troughs begun late are left out whatever came of them: a loss shows sooner than a recovery.
    waits = troughs["lost_on"] - troughs["start"]
    waits = waits[np.isfinite(waits) & troughs["whole"] & (troughs["start"] < days / 2)]
    margin = max(period, np.quantile(waits, 0.95)) if len(waits) >= _ENOUGH_LOSSES else period
    timely = (troughs["start"] <= days - margin) | ~troughs["whole"]
    number, start, whole, depth, lost_on = (column[timely] for column in troughs.values())
    lost = np.isfinite(lost_on)
    phases = (lost_on - start)[lost & whole] / period
    summary = dict.fromkeys(_SUMMARY) | {"replicates": replicates, "troughs": int(whole.sum())}
    summary["median_phase"] = np.median(phases) if len(phases) else None
    summary["note"] = None
    tables = {"cycles": _by_number(number, start, depth, lost)} if len(number) else {}
    if whole.any():
        summary |= named_proportion("hazard", lost[whole].sum(), whole.sum())
        summary["median_depth"] = np.median(depth[whole])
        tables["trough_depths"] = _depths(depth[whole])
    else:
        summary["note"] = "No replicate passed a peak a whole period before the horizon."
    if len(phases):
        tables["loss_phases"] = _phases(phases)
    return summary, tables


def _by_number(number: np.ndarray, start: Floats, depth: Floats, lost: np.ndarray) -> pd.DataFrame:
    entered = np.bincount(number)[1:]
    losses = np.bincount(number, lost)[1:].astype(int)
    ordered, before = depth[np.lexsort((depth, number))], np.cumsum(entered) - entered
    shares = {"depth_q05": 0.05, "depth_median": 0.5, "depth_q95": 0.95}
    return pd.DataFrame(
        {
            "trough": np.arange(len(entered)) + 1,
            "start": np.bincount(number, start)[1:] / entered,
            "entered": entered,
            "lost": losses,
            **named_proportion("hazard", losses, entered),
            **{n: ordered[before + (entered * share).astype(int)] for n, share in shares.items()},
        }
    )


def _depths(depth: Floats) -> pd.DataFrame:
    """Bins of whole numbers of individuals, both ends included."""
    width = max(math.ceil((np.ptp(depth) + 1) / _DEPTH_BINS), 1.0)
    troughs = np.bincount(((depth - depth.min()) // width).astype(int))
    low = depth.min() + float(width) * np.arange(len(troughs))
    return pd.DataFrame(
        {"low": low, "high": low + (width - 1.0), "troughs": troughs, "share": troughs / len(depth)}
    )


def _phases(phases: Floats) -> pd.DataFrame:
    """The last bin has no upper end: a few survivors can linger for several cycles."""
    edges = np.r_[np.linspace(0, _LAST_PHASE, _PHASE_BINS + 1), np.inf]
    lost = np.histogram(phases, edges)[0]
    return pd.DataFrame(
        {"low": edges[:-1], "high": edges[1:], "lost": lost, "share": lost / len(phases)}
    )
