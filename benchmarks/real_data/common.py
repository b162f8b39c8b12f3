"""What both tests on real data need. Their protocols are in docs/fitting-real-data.md."""

from dataclasses import replace
from pathlib import Path

import stoichrisk as sr
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.inference.experiment import experiment_of
from stoichrisk.inference.folder import STATE
from stoichrisk.inference.prediction import sampled
from stoichrisk.inference.sampling.state import State
from stoichrisk.inference.sampling.target import Target

DATA = Path(__file__).parents[3] / "shared" / "data"


def prior(low, high, distribution="loguniform", **more):
    return {"distribution": distribution, "low": low, "high": high, **more}


def fitted(scenario, table, folder, hours, particles=None):
    """Resumes, or reads what is finished."""
    scenario = scenario.replace(ensemble={"max_hours": hours})
    effort = {"draws": 400, "particles": particles}
    found = sr.fit(scenario, censuses=table, out=folder, seed=1, on_progress=print, **effort)
    sr.report(found, Path(folder) / "report.html")
    print(
        found.summary.drop(columns=["mean", "sd", "unit"]).to_string(float_format="{:.3g}".format)
    )
    print(found.checks.to_string(), *found.warnings, sep="\n")
    return found


def predicted(found, table, particles, **changes):
    """Each series of another table, with samples of its readings under the fit's posterior."""
    path = found.folder / "predicted.csv"
    table.to_csv(path, index=False)
    scenario = sr.scenario(found, data={"file": path}, **changes)
    experiment = experiment_of(scenario, "forecast", fitting=True)
    draws = found.draws[[unknown.name for unknown in experiment.unknowns]].to_numpy()
    with open_workers() as workers:
        filters = Target(experiment, workers, State.read(found.folder / STATE)).filters
        filters = replace(filters, particles=(particles,) * len(experiment.series))
        return list(zip(experiment.series, sampled(filters, draws), strict=True))
