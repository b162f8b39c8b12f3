"""Each series' risk after its last census, from its filtered state."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk import digits
from stoichrisk.ensemble.methods.statistics import MOST_UNKNOWN, proportion
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.errors import ComputationError
from stoichrisk.inference import struggles, tuning
from stoichrisk.inference.filtering import Filters, spaced
from stoichrisk.inference.likelihood import step_warning
from stoichrisk.inference.particles import Particles
from stoichrisk.model.markup import Html, Markup
from stoichrisk.stochastic.process import Floats

_TIMES = np.linspace(0.0, 1.0, 41)  # of the horizon, for the curve of the risk
_FIXED_FILTERS = 64
_DRAWS = (100, 2000)  # of the posterior: a quarter of the effective ones, within these limits
_PAIR = 2  # filters at each, to tell their noise from the effect of the unknowns
_CHECKED_FILTERS = 32  # among those, to measure the effect of the step
_LEAST_PARTICLES = 128
_LEAST_SERIES = 4  # with fewer, each of a fit's filters is too noisy to give a state
_NEGLIGIBLE = 0.004  # in a risk, between two steps: a third of it is left in the shorter


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Each series' risk of being extinct so many days after its last census.

    Attributes
    ----------
    days
        The horizon, in days after each series' last census.
    series
        A table with the ``risk`` and its Monte Carlo error ``risk_se``; the 95% interval from
        ``risk_low`` to ``risk_high``; and ``risk_now``, the chance that it is extinct already.
        After a fit, the interval is that of the risk over the posterior, ``parameter_sd`` is the
        standard deviation there, and ``parameter_share`` the share of the variance of the outcome
        that is due to the unknowns. The rest is chance, which no further data would remove.
    curves
        A table of the risk and its interval on each day, counted from the last census.
    fitted
        Whether the unknowns were drawn from a posterior.
    method, step, seed
        The algorithm, its step in days, and the number that repeats the forecast.
    notes, warnings
        How the censuses were read, and what needs care.

    Examples
    --------
    >>> found = sr.forecast("six-jars", days=14, particles=256, seed=1)
    >>> bool((found.series["risk"] >= found.series["risk_now"]).all())
    True
    """

    days: float
    series: pd.DataFrame
    curves: pd.DataFrame
    fitted: bool
    method: str
    step: float | None
    seed: int | None
    time_unit: str
    notes: list[str]
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        """The attributes but the curves, as strict JSON holds them."""
        rest = {name: value for name, value in vars(self).items() if name != "curves"}
        return plain(rest | {"series": self.series.to_dict("index")})

    def _outline(self) -> tuple[str, dict[str, str]]:
        return f"Risk of being extinct {self.days:g} {self.time_unit}s after the last census", {
            str(label): digits.estimate(row) for label, row in self.series.iterrows()
        }

    def __repr__(self) -> str:
        return Markup().outline(*self._outline())

    def _repr_html_(self) -> str:
        return Html().outline(*self._outline())


def forecast_at_fixed_values(filters: Filters) -> Forecast:
    values = filters.experiment.usual[None]
    return _forecast(filters, values, _FIXED_FILTERS, math.inf)


def forecast_from_posterior(
    filters: Filters, draws: Floats, effective: float, particles: int | None = None
) -> Forecast:
    """``filters`` are those of the fit, and its ``draws`` are worth so many ``effective`` ones."""
    more = math.ceil(_LEAST_SERIES / len(filters.particles))
    counts = [max(_LEAST_PARTICLES, more * count) for count in filters.particles]
    filters = replace(filters, particles=tuple(particles or count for count in counts))
    some = spaced(draws, int(np.clip(effective / 4, *_DRAWS)))
    return _forecast(filters, some, _PAIR, effective)


def _forecast(filters: Filters, values: Floats, repeats: int, effective: float) -> Forecast:
    experiment, rows = filters.experiment, values.repeat(repeats, axis=0)
    days = experiment.settings.days
    ahead = (days + experiment.last_time) / experiment.last_time
    plan = replace(filters.plan, budget=filters.plan.budget * ahead * 10)
    filters, warnings = replace(filters, plan=plan, beyond=days), list(experiment.warnings)

    def run(filters: Filters, rows: Floats, key: bytes) -> list[Floats]:
        return [np.concatenate(parts) for parts in filters.map(_losses, rows, key, days)]

    def measure(filters: Filters, key: bytes) -> Floats:
        some = rows[:: max(len(rows) // _CHECKED_FILTERS, 1)]
        return np.stack([found[:, -1] for found in run(filters, some, key)], axis=1)

    if stepped := tuning.is_stepped(filters):
        key = experiment.key("forecast step")
        check = tuning.refined(filters, measure, key, errors=3.5, negligible=_NEGLIGIBLE)
        filters = check.fine if experiment.settings.ensemble.step is None else check.coarse
        if not check.agreed:
            worst = check.difference[np.nanargmax(np.abs(check.difference))]
            warnings.append(step_warning(check.coarse.plan.step, "risk", worst * 4 / 3))
    filters.workers.advance(0.4)
    curves, table = [], {}
    found = run(filters, rows, experiment.key("forecast"))
    for series, each, count in zip(experiment.series, found, filters.particles, strict=True):
        logs, fewest, failed, risks = *each.T[:3], each[:, 3:]
        if np.isneginf(logs).all():
            passes = filters.run(rows, experiment.key("forecast"))
            raise struggles.impossible(filters, rows, passes, experiment.key("reason"))
        if (unknown := failed[np.isfinite(logs)].mean()) > MOST_UNKNOWN:
            raise ComputationError(
                f"{unknown:.1%} of the futures of series {series.label!r} could not be simulated: "
                "a rate was negative or undefined, or they ran out of steps."
            )
        if np.median(fewest) < min(struggles.FEW_EFFECTIVE, count / 10):
            warnings.append(
                f"Very few particles explain a census of series {series.label!r}, so its state and "
                "its risk cannot be trusted. The command likelihood names the census."
            )
        shaped = logs.reshape(-1, repeats), risks.reshape(len(values), repeats, -1)
        curve = _summary(*shaped, count, effective)
        curve["risk_high"] = np.minimum(curve["risk_high"] + unknown, 1.0)
        last = {"last_census": series.times[-1], "risk_now": curve["risk"].iloc[0]}
        table[series.label] = curve.iloc[-1].to_dict() | last
        curves.append(curve.assign(series=series.label, time=_TIMES * days))
    return Forecast(
        days,
        pd.DataFrame.from_dict(table, orient="index").rename_axis("series"),
        pd.concat(curves, ignore_index=True)[["series", "time", "risk", "risk_low", "risk_high"]],
        len(values) > 1,
        tuning.method_name(filters.plan),
        filters.plan.step if stepped else None,
        experiment.settings.ensemble.seed,
        experiment.model.time_unit,
        list(experiment.notes),
        warnings,
    )


def _losses(particles: Particles, days: float) -> Floats:
    """By filter: its log-likelihood, its fewest effective particles, the share of its futures
    that failed, and then the share that is lost by each of the times.

    A population that was once at its threshold, and has since been seen to recover, is not lost.
    """
    series, batch = particles.series, particles.batch
    weighings = np.array([particles.update(census) for census in range(len(series))])
    batch.restart({})
    began = batch.time
    batch.advance_to(min(series.times[-1] + days, batch.microcosm.days))
    watched = batch.microcosm.watched
    lost = watched.earliest({name: batch["lost", name] for name in batch.layout.counts})
    after = (lost[watched.name] - began).reshape(particles.shape)
    slots = np.where(np.isfinite(after), np.searchsorted(_TIMES[:-1] * days, after), len(_TIMES))
    tally = np.array([np.bincount(row, minlength=len(_TIMES) + 1) for row in slots])
    failed = (~particles.running & np.isinf(after)).mean(axis=1)
    firsts = weighings[:, 0].sum(axis=0), weighings[:, 1].min(axis=0), failed
    return np.column_stack([*firsts, tally[:, :-1].cumsum(axis=1) / particles.shape[1]])


def _summary(logs: Floats, risks: Floats, particles: int, effective: float) -> pd.DataFrame:
    """By time, from risks by draw, filter and time. A draw's filters count by their likelihood."""
    possible = np.isfinite(logs).any(axis=1)
    logs, risks = logs[possible], risks[possible]
    weights = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))[:, :, None]
    own = (weights * risks).sum(axis=1).clip(0.0, 1.0)
    risk, repeats = own.mean(axis=0), logs.shape[1]
    scatter = (weights**2 * (risks - own[:, None]) ** 2).sum(axis=1).mean(axis=0)
    chance = scatter * repeats / (repeats - 1)  # the Monte Carlo variance of one draw's risk
    total = own.var(axis=0, ddof=1) if len(own) > 1 else chance
    between = np.maximum(total - chance, 0.0)
    se = np.sqrt(total / len(own) + between / effective).round(14)
    with np.errstate(invalid="ignore", divide="ignore"):
        # As many independent replicates as would give this error, and at most as there are.
        worth = np.fmin(risk * (1 - risk) / se**2, logs.size * particles)
        worth = np.where((se == 0) | (worth <= 0), logs.size * particles / 10, worth)
        shrunk = risk + (own - risk) * np.nan_to_num(np.sqrt(between / total))
        share = np.nan_to_num(between / (risk * (1 - risk))).clip(0.0, 1.0)
    sampling = proportion(risk * worth, worth)
    low, high = np.quantile(shrunk, [0.025, 0.975], axis=0)
    columns = {
        "risk": risk,
        "risk_se": se,
        "risk_low": np.minimum(sampling["risk_low"], low),
        "risk_high": np.maximum(sampling["risk_high"], high),
    }
    if math.isfinite(effective):
        columns |= {"parameter_sd": np.sqrt(between), "parameter_share": share}
    return pd.DataFrame(columns)
