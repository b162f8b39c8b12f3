"""Fits one chemostat of Blasius et al. (2020), and predicts the cycles of two others.

`python -m benchmarks.real_data.rotifers FOLDER HOURS` keeps its fit there, and resumes it.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lombscargle

import stoichrisk as sr
from benchmarks.real_data.common import DATA, fitted, predicted, prior

FITTED_DAYS, TRANSIENT, SAMPLE = 70, 20, 5  # the last in mL
PERIODS = 1 / np.linspace(1 / 40, 1 / 3, 400)
PRIORS = {
    "b_R": prior(1, 6),
    "K_R": prior(2, 60),
    "e": prior(0.1, 0.9, "uniform"),
    "s": prior(0.02, 1),
    "noise.b_R.sd": prior(0.05, 2),
    "noise.b_A.sd": prior(0.1, 3),
    "data.observe.A.share": prior(0.2, 5),
    "data.observe.A.sd": prior(0.05, 1.5),
    "data.observe.R+S.size": prior(1, 200),
}
OBSERVE = {
    "A": {
        "column": "algae",
        "distribution": "lognormal",
        "unit": "10^6 cells/mL",
        "detection_limit": 0.005,  # the readings are rounded to 0.01
    },
    "R+S": {
        "column": "rotifers",
        "distribution": "negative_binomial",
        "unit": "individuals/mL",
        "sample": f"{SAMPLE} mL",
    },
}


def chemostat(name):
    table = pd.read_csv(DATA / "blasius_2020" / f"{name}.csv").iloc[:, :3]
    return table.set_axis(["day", "algae", "rotifers"], axis=1)


def cycles(days, algae, rotifers):
    """The period and both amplitudes of one record."""
    logs, seen = np.log(rotifers + 0.1), np.isfinite(rotifers)
    power = lombscargle(days[seen], logs[seen] - logs[seen].mean(), 2 * np.pi / PERIODS)
    return PERIODS[power.argmax()], logs[seen].std(), np.nanstd(np.log(algae + 0.005))


def main(folder, hours):
    scenario = sr.scenario(
        Path(__file__).with_name("chemostat.toml"),
        days=7,
        step=0.25,
        pool=["R", "S"],
        noise={name: {"sd": 0.3, "correlation_time": 2} for name in ("b_A", "b_R")},
        data={"time": "day", "observe": OBSERVE},
        fit=PRIORS,
    )
    first = chemostat("C1").query(f"0 < day <= {FITTED_DAYS}")
    found = fitted(scenario, first, folder / "chemostat", hours)
    for name, inflow in (("C1", 80), ("C2", 80), ("C6", 160)):
        table = (first if name == "C1" else chemostat(name)).query(f"day >= {TRANSIENT}")
        ((series, samples),) = predicted(found, table, 64, parameters={"N_in": inflow})
        real = series.readings["A"], series.readings["R+S"] / SAMPLE
        paths = samples["A", "start"][:, :, 0].T, samples["R+S", "start"][:, :, 0].T / SAMPLE
        paths = [np.where(np.isnan(a), np.nan, b) for a, b in zip(real, paths, strict=True)]
        whole = [pair for pair in zip(*paths, strict=True) if np.isfinite(pair[1][-5:]).any()]
        simulated = np.array([cycles(series.times, *pair) for pair in whole])
        rows = [cycles(series.times, *real), *np.quantile(simulated, [0.5, 0.05, 0.95], axis=0)]
        names = ["period", "amplitude of rotifers", "amplitude of algae"]
        print(name, f"{len(whole)} paths", sep=": ")
        print(pd.DataFrame(rows, ["observed", "median", "5%", "95%"], names).T.round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
