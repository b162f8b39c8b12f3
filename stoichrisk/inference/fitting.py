"""A whole fit: open its folder, find the posterior and the maximum, check them, and store them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from stoichrisk._version import __version__
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.keys import with_value
from stoichrisk.ensemble.scenario.scenario import Scenario, tables_as_given
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError, InputError, StoichriskError
from stoichrisk.inference import doubts, struggles, tuning
from stoichrisk.inference.experiment import Experiment, experiment_of
from stoichrisk.inference.filtering import Filters, spaced
from stoichrisk.inference.folder import STATE, FitFolder, same_fit
from stoichrisk.inference.forecasting import Forecast, forecast_from_posterior
from stoichrisk.inference.likelihood import step_warning
from stoichrisk.inference.prediction import predictions
from stoichrisk.inference.result import Fit
from stoichrisk.inference.sampling import chains
from stoichrisk.inference.sampling.convergence import Mixing
from stoichrisk.inference.sampling.iterated import Maximum, maximum
from stoichrisk.inference.sampling.posterior import search
from stoichrisk.inference.sampling.state import State
from stoichrisk.inference.sampling.target import Target
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import generator
from stoichrisk.units import quantity_text

_STORED_DRAWS = 1000  # in the scenario that other commands take
_CHECKED_DRAWS = 64  # at which the filter's fortunes are recorded
_PRIOR_DRAWS = 1000  # to show each prior, and for the share that the model rules out
_KEEP_SECONDS = 2.0  # between two checkpoints, at least
_SEARCH = 0.85  # of the progress bar
_NOISY = 3.0  # a variance of the log-likelihood from which chains stick for long
_QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}


def fit_experiment(
    experiment: Experiment,
    path: Path,
    workers: Workers,
    *,
    draws: int,
    particles: int | None,
    overwrite: bool,
    tell: Callable[[str], object],
) -> Fit:
    """The folder must be ``locked``. A fit that it holds is resumed, or carried further."""
    scenario, settings = experiment.scenario, experiment.settings
    stored = None if overwrite else same_fit(path, scenario, particles)
    scenario = scenario.replace(ensemble={"seed": stored["seed"]}) if stored else seeded(scenario)
    experiment = replace(experiment, scenario=scenario)
    asked = [draws, settings.ensemble.max_hours, settings.days, settings.title]
    if stored and stored.get("result", {}).get("asked") == asked:
        tell(f"{path} already held this fit, so nothing was simulated.")
        return Fit(path)
    folder = FitFolder(path, scenario, particles, overwrite=overwrite, resume=bool(stored))
    if stored and (state := folder.state()):
        tell(f"Going on from {state.passes:,} passes of the filter")
        target = Target(experiment, workers, state, bool(particles))
    else:
        target = Target.at_prior(experiment, workers, particles)
    shown, kept = 0.0, -math.inf
    for share, words in search(target, draws):
        workers.advance(_SEARCH * max(share - shown, 0.0))
        shown = max(share, shown)
        if time.monotonic() - kept > _KEEP_SECONDS:
            folder.keep(target.state)
            kept = time.monotonic()
        tell(words)
    folder.keep(target.state)
    tell("Seeking the maximum likelihood, checking the fit, and forecasting")
    result, tables = _conclusions(target)
    folder.finish(result | {"asked": asked}, tables, _scenario_tables(experiment, tables["draws"]))
    return Fit(path)


def forecast_of_fit(
    fit: Fit, scenario: Scenario, particles: int | None, workers: Workers
) -> Forecast:
    """The scenario is the fit's, but for changes that leave its posterior as it is."""
    experiment = experiment_of(scenario, "forecast", fitting=True)
    if experiment.digest != fit.to_json()["digest"]:
        raise InputError(
            f"the censuses in {fit.folder} have changed since the fit. Fit them again."
        )
    try:
        filters = Target(experiment, workers, State.read(fit.folder / STATE)).filters
    except (OSError, ValueError):
        raise InputError(f"{fit.folder / STATE} is missing or damaged. Fit again.") from None
    draws = fit.draws[[unknown.name for unknown in experiment.unknowns]].to_numpy()
    found = forecast_from_posterior(filters, draws, fit.summary["ess_bulk"].min(), particles)
    return replace(found, warnings=[*found.warnings, *fit.to_json()["doubts"]])


def _conclusions(target: Target) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    experiment, state, filters = target.experiment, target.state, target.filters
    sample = chains.sample(state)
    mixed, logs = sample.mixing, sample.log_likelihoods
    scores = sample.scores.transpose(1, 0, 2).reshape(logs.size, -1)
    values, names = experiment.values(scores), [unknown.name for unknown in experiment.unknowns]
    index = pd.MultiIndex.from_product(map(range, logs.T.shape), names=["chain", "draw"])
    draws = pd.DataFrame(values, index, names).assign(log_likelihood=logs.T.ravel())
    best = maximum(filters, scores, logs.T.ravel(), experiment.key("maximum"))
    some = spaced(values, _CHECKED_DRAWS)
    censuses = struggles.census_table(filters, filters.run(some, experiment.key("censuses")))
    bands, checks = predictions(filters, values)
    tables = {"draws": draws, "censuses": censuses, "bands": bands, "checks": checks}
    even = ndtri((np.arange(_PRIOR_DRAWS) + 0.5) / _PRIOR_DRAWS)[:, None].repeat(len(names), axis=1)
    tables["priors"] = pd.DataFrame(experiment.values(even), columns=names)

    failure = doubts.not_converged(experiment, state, mixed)
    grave = [*filter(None, [failure]), *doubts.misfits(checks)]
    warnings = [*grave, *experiment.warnings, *doubts.undetermined(experiment, scores)]
    warnings += struggles.struggles(experiment, censuses, noisy=state.noise > _NOISY)
    if state.step_error and not state.step_agreed:
        warnings.append(step_warning(state.plan.step, "log-likelihood", state.step_error[0]))
    allowed, objection = _allowed_share(experiment)
    notes = list(experiment.notes)
    if objection:
        notes.append(
            f"The model rules out {1 - allowed:.1%} of the prior, which is left out. For example, "
            f"{objection}"
        )
    evidence, evidence_se = chains.evidence(state)
    forecast = _forecast(filters, values, mixed, warnings)
    if forecast:
        tables |= {"forecast": forecast.series, "forecast_curves": forecast.curves}
    stepped = tuning.is_stepped(filters)
    result = {
        "posterior": _summary(experiment, scores, mixed, best),
        "converged": failure is None,
        "maximum_likelihood": {
            "values": dict(zip(names, best.values, strict=True)),
            "log_likelihood": best.log_likelihood,
            "se": best.se,
            "aic": 2 * len(names) - 2 * best.log_likelihood,
        },
        "log_evidence": evidence - math.log(allowed),
        "log_evidence_se": math.hypot(evidence_se, math.sqrt((1 / allowed - 1) / _PRIOR_DRAWS)),
        "checks": checks.to_dict("records"),
        "forecast": forecast and replace(forecast, warnings=[*forecast.warnings, *grave]).to_json(),
        "version": __version__,
        "model": experiment.model.id,
        "time_unit": experiment.model.time_unit,
        "series": len(experiment.series),
        "readings": sum(
            np.isfinite(r).sum() for s in experiment.series for r in s.readings.values()
        ),
        "units": {name: quantity.held_unit for name, quantity in experiment.quantities.items()},
        "digest": experiment.digest,
        "method": tuning.method_name(state.plan),
        "step": state.plan.step if stepped else None,
        "step_error": state.step_error and state.step_error[0],
        "step_error_se": state.step_error and state.step_error[1],
        "particles": {s.label: n for s, n in zip(experiment.series, state.particles, strict=True)},
        "log_likelihood_variance": state.noise,
        "acceptance": chains.acceptance(state),
        "importance_sampled": sample.weighted,
        "passes": state.passes,
        "seed": experiment.settings.ensemble.seed,
        "notes": notes,
        "doubts": grave,
        "warnings": warnings,
    }
    return result, tables


def _forecast(
    filters: Filters, values: Floats, mixed: Mixing, warnings: list[str]
) -> Forecast | None:
    """A future that cannot be simulated does not cost the fit."""
    try:
        return forecast_from_posterior(filters, values, mixed.bulk.min())
    except ComputationError as error:
        if type(error) is not ComputationError:  # as when a cluster is lost
            raise
        warnings.append(f"There is no forecast: {error}")
        return None


def _summary(
    experiment: Experiment, scores: Floats, mixed: Mixing, best: Maximum
) -> dict[str, dict[str, Any]]:
    values, widths = experiment.values(scores), doubts.widths(scores)
    return {
        unknown.name: {
            **{name: np.quantile(values[:, i], share) for name, share in _QUANTILES.items()},
            "mean": values[:, i].mean(),
            "sd": values[:, i].std(ddof=1),
            "maximum_likelihood": best.values[i],
            "unit": unknown.unit,
            "r_hat": mixed.r_hat[i],
            "ess_bulk": mixed.bulk[i],
            "ess_tail": mixed.tail[i],
            "width": widths[i],
            "determined": widths[i] <= doubts.UNDETERMINED,
        }
        for i, unknown in enumerate(experiment.unknowns)
    }


def _allowed_share(experiment: Experiment) -> tuple[float, StoichriskError | None]:
    """The share of the prior that the model allows, and why it rules out some of the rest."""
    size = _PRIOR_DRAWS, len(experiment.unknowns)
    rows = experiment.values(generator(experiment.key("prior")).standard_normal(size))
    objections = list(filter(None, map(experiment.objection, rows)))
    return max(1 - len(objections) / len(rows), 0.5 / len(rows)), next(iter(objections), None)


def _scenario_tables(experiment: Experiment, draws: pd.DataFrame) -> dict[str, Any]:
    """The scenario at the posterior's medians, with some of its draws. Its priors stay the same."""
    tables = tables_as_given(experiment.scenario)
    for prior, mean in zip(tables["fit"].values(), _prior_means(experiment), strict=True):
        if "sd" in prior:
            prior.setdefault("mean", mean)
    stored, central = {}, _central(experiment, draws)
    for unknown, value in zip(experiment.unknowns, central, strict=True):
        some = spaced(draws[unknown.name].to_numpy(), min(_STORED_DRAWS, len(draws)))
        stored[unknown.heading] = [float(f"{x:.9g}") for x in some]
        if unknown.group is None:
            tables = with_value(
                tables, unknown.path, _given(unknown.counted, value), any_case=False
            )
    return tables | {"posterior": {"draws": stored}}


def _central(experiment: Experiment, draws: pd.DataFrame) -> Floats:
    """The medians, or the draw nearest to them if the model rules them out together."""
    draws = draws.drop(columns="log_likelihood")
    medians = draws.median().to_numpy()
    if experiment.objection(medians) is None:
        return medians
    return draws.to_numpy()[((draws.rank(pct=True) - 0.5) ** 2).sum(axis=1).to_numpy().argmin()]


def _prior_means(experiment: Experiment) -> list[float | str]:
    first = {unknown.path: unknown for unknown in experiment.unknowns}
    means = []
    for unknown in first.values():
        prior = unknown.prior
        mean = math.exp(prior.mean + prior.sd**2 / 2) if prior.logarithmic else prior.mean
        means.append(_given(unknown.counted, mean))
    return means


def _given(counted: str | None, value: float) -> float | str:
    if counted is None:
        return float(f"{value:.12g}")
    return quantity_text(float(value if "/" in counted else round(value)), counted)
