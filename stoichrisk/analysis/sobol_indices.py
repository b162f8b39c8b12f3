"""Sobol indices of the risk over the uncertain parameters.

The design is that of Saltelli et al. (2010): two matrices of parameter values, ``A`` and ``B``,
and for each parameter ``A`` with that column taken from ``B``. The risk at every row is measured
twice, with independent replicates. Each square in the usual estimators becomes a product of the
two measures, so that sampling noise adds nothing to any variance.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from stoichrisk.analysis.keywords import MOST_REPEATS, SobolOptions
from stoichrisk.ensemble.methods.error_control import Controlled, controlled
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.draws import Draws, draw, drawn_batch, quantiles
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, point_of, settings_of
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.support import require_paths
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.outcomes import finish
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import generator

BLOCKS = 16  # independent scrambles of the design, from which the intervals come
_CHUNK = 4096  # replicates in one task
_FEWEST_LOSSES = 200  # or survivors, in all: with fewer the jackknife is no guide
_FIRST_REPEATS = 16  # in the pass that shows how many are needed
_ENDS = ("", "_low", "_high")
_DIFFUSION = (
    "The diffusion approximation misjudges the risk of falling to a few individuals, and so these "
    'indices too. Use method "leap".'
)


class SobolIndices:
    """How much of the variance of the risk is due to each uncertain parameter.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with 95% intervals. ``first`` is the share of the risk's variance
        that knowing the parameter would remove, and ``total`` the share that would remain if only
        it were unknown.
    risk, risk_low, risk_high : float
        The mean risk over the parameters, a probability, and its 95% interval.
    risk_sd : float
        The standard deviation of the risk over the parameters.
    note : str or None
        Why the indices are NaN, if the risk could not be shown to vary.
    repeats, replicates : int
        The replicates for each set of values, and in all.
    scenario : Scenario
        What was run, with its seed.
    seed : int
        The seed, whether given or drawn.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> death = {"d": {"distribution": "uniform", "low": 0.2, "high": 0.3}}
    >>> found = sr.sobol("knife_edge_full", uncertainty=death, days=20, samples=64, repeats=4)
    >>> list(found.table.index), found.replicates
    (['d'], 768)
    """

    def __init__(
        self, scenario: Scenario, risks: Floats, repeats: int, warnings: Sequence[str] = ()
    ) -> None:
        settings = settings_of(scenario)
        self.scenario, self.seed, self.repeats = scenario, settings.ensemble.seed, repeats
        self.warnings = [*warnings, *[_DIFFUSION] * (settings.ensemble.method == "langevin")]
        self.replicates = risks.size * repeats // 2
        estimates = np.split(_with_intervals(risks), [2, 2 + len(settings.uncertainty)], axis=1)
        (risk, variance), first, total = estimates[0].T, estimates[1], estimates[2]
        self.risk, self.risk_low, self.risk_high = np.clip(risk, 0, 1).tolist()
        self.risk_sd = math.sqrt(max(variance[0], 0.0))
        self.note: str | None = None
        if min(self.risk, 1 - self.risk) * self.replicates < _FEWEST_LOSSES:
            self.note = "Too few replicates were lost, or too few survived, to compare risks."
        elif not variance[1] > variance[0] / 2:
            self.note = "The risk varies too little to be told from sampling noise."
        if self.note:
            self.note += " Raise samples or repeats, widen the uncertainty, or change the volume."
            first = total = np.full_like(first, np.nan)
        columns = {
            kind + end: row
            for kind, rows in (("first", first), ("total", total))
            for end, row in zip(_ENDS, rows, strict=True)
        }
        self.table = pd.DataFrame(columns, pd.Index(list(settings.uncertainty), name="parameter"))

    def to_json(self) -> dict[str, Any]:
        settings = settings_of(self.scenario)
        kept = ("seed", "repeats", "replicates", "risk", "risk_low", "risk_high", "risk_sd", "note")
        return plain(
            {
                "model": settings.model,
                "days": settings.days,
                "volume": settings.habitat.volume,
                **{name: getattr(self, name) for name in kept},
                "indices": self.table.reset_index().to_dict("records"),
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        return (
            f"Over the uncertain parameters the risk has mean {self.risk:.3g} and standard "
            f"deviation {self.risk_sd:.3g}.\n"
            + (self.note or self.table.to_string(float_format="{:.3f}".format))
        )


def _with_intervals(risks: Floats) -> Floats:
    """The mean, the variance, the first-order and the total indices; then their lower and upper
    bounds, by the jackknife over blocks. ``risks`` is by block, row, matrix and measure."""
    centred = risks - risks[:, :, :2].mean()
    a, b, mixed = centred[:, :, :1], centred[:, :, 1:2], centred[:, :, 2:]
    change = mixed - a
    moments = np.concatenate(
        [
            risks[:, :, :2].mean(axis=(2, 3))[..., None],
            centred[:, :, :2].prod(axis=3).mean(axis=2, keepdims=True),
            (b * change[..., ::-1]).mean(axis=3),
            change.prod(axis=3) / 2,
        ],
        axis=2,
    ).mean(axis=1)
    means = np.vstack([moments.mean(axis=0), (moments.sum(axis=0) - moments) / (len(risks) - 1)])
    with np.errstate(divide="ignore", invalid="ignore"):
        means[:, 2:] /= means[:, 1:2]
        error = np.sqrt((len(risks) - 1) * means[1:].var(axis=0))
    return means[0] + np.outer([0, -1, 1], stdtrit(len(risks) - 1, 0.975) * error)


def _checked_point(scenario: Scenario) -> Point:
    settings = settings_of(scenario)
    if not settings.uncertainty:
        raise InputError(
            "uncertainty is empty, so there is nothing to compare. Give each parameter a "
            'distribution, as uncertainty.d = { distribution = "uniform", low = 0.2, high = 0.3 }.'
        )
    point = point_of(seeded(scenario), 0)
    require_paths("sobol", point, batched=True)
    point.check()
    return point


def sobol_indices(scenario: Scenario, options: SobolOptions, workers: Workers) -> SobolIndices:
    """Without ``repeats``, a first pass shows how many would put the sampling variance of a risk
    under that due to the parameters, and ``ensemble.max_replicates`` bounds the second."""
    point, samples, repeats = _checked_point(scenario), options.samples, options.repeats
    indices = partial(_indices, point, controlled(point, workers), samples, workers)
    found = indices(repeats or _FIRST_REPEATS, 1.0 if repeats else 0.1)
    if repeats is not None:
        return found
    affordable = point.settings.ensemble.max_replicates * found.repeats // found.replicates
    noise = found.risk * (1 - found.risk)
    wanted = 8 * noise / found.risk_sd**2 if found.risk_sd and not found.note else math.inf
    repeats = 2 * int(min(wanted, affordable, MOST_REPEATS) / 2)
    return indices(repeats, 0.9) if repeats > found.repeats else found


def _indices(
    point: Point, control: Controlled, samples: int, workers: Workers, repeats: int, share: float
) -> SobolIndices:
    from scipy.stats import qmc

    size, key = len(point.settings.uncertainty), point.key("sobol")
    engines = (qmc.Sobol(2 * size, rng=generator(key, block)) for block in range(BLOCKS))
    shares = np.vstack([engine.random(samples // BLOCKS) for engine in engines]) + 2.0**-31
    a, b = shares[:, None, :size], shares[:, None, size:]
    design = np.concatenate([a, b, np.where(np.eye(size, dtype=bool), b, a)], axis=1)
    sampler = control.sampler
    runs, allowed = samples * repeats * (size + 2), point.settings.ensemble.max_hours
    if (hours := runs * sampler.seconds / 3600) > allowed:
        raise InputError(
            f"sobol would run {runs:,} replicates, for about {hours:.3g} hours of CPU time. Use "
            'fewer samples or repeats, or method "leap", or raise ensemble.max_hours from '
            f"{allowed:g}."
        )
    sampler.prepare()
    rows = max(1, _CHUNK // (repeats * (size + 2)))
    tasks = [
        (point, sampler.plan, first, design[first : first + rows], repeats)
        for first in range(0, samples, rows)
    ]
    parts = list(workers.map(_risks, tasks, share))
    risks = np.concatenate(parts).reshape(BLOCKS, -1, size + 2, 2)
    return SobolIndices(point.scenario, risks, repeats, control.warnings)


def _risks(point: Point, plan: Plan, first: int, design: Floats, repeats: int) -> Floats:
    """Two measures of the risk, by row and matrix. The matrices of a row share their random
    numbers, so that a parameter without effect has an index of exactly 0."""
    rows, matrices, _ = design.shape
    key, names = point.key("sobol", repeats), point.settings.uncertainty
    given = {n: quantiles(point, n, design[:, :, i].ravel()) for i, n in enumerate(names)}
    once = draw(point, key, np.arange(rows * matrices), given)
    parameters, amounts = (
        {name: np.repeat(values, repeats) for name, values in table.items()}
        for table in (once.parameters, once.amounts)
    )
    streams = np.arange(first * repeats, (first + rows) * repeats).reshape(rows, 1, repeats)
    numbers = np.repeat(streams, matrices, axis=1).ravel()
    batch = drawn_batch(point, plan, key, numbers, Draws(parameters, amounts))
    outcomes = finish(batch, [plan.steps(point.settings.days)], record=False)
    lost = np.isfinite(outcomes.lost[point.pool])
    if (unknown := (outcomes.status != 0) & ~lost).any():
        where = ", ".join(f"{n} = {values[unknown.argmax()]:g}" for n, values in parameters.items())
        raise ComputationError(
            f"a replicate failed or ran out of steps at {where}. Narrow the uncertainty, or set "
            "a shorter ensemble.step."
        )
    return lost.reshape(rows, matrices, 2, -1).mean(axis=3)
