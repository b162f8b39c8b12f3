"""Fits data sets that were simulated from the prior: do intervals and risks mean what they say?

`python -m benchmarks.calibration FILE [COUNT]` adds to FILE until it has so many, and scores them.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import stoichrisk as sr
from benchmarks.simulated_censuses import head_counts

JARS, DAYS, AHEAD = 3, [3, 7, 10, 14, 18], 14
VOLUME, SAMPLE, SIZE, SHARE = 0.25, 1e-6, 4, 0.7  # litres; litres of algae counted
JAR = {"volume": VOLUME, "initial": {"y": "8 individuals"}}
KNOWN = {"K": 0.75, "P": 0.025}
PRIORS = {"d": (0.15, 0.4), "c": (0.5, 1.1), "habitat.mass.y": (0.005, 0.015)}
DATA = {
    "time": "day",
    "series": "jar",
    "observe": {
        "x": {"distribution": "negative_binomial", "sample": SAMPLE, "size": SIZE},
        "y": {"distribution": "binomial", "share": SHARE},
    },
}


def trial(seed):
    random = np.random.default_rng(seed)
    truth = {name: random.uniform(*ends) for name, ends in PRIORS.items()}
    parameters = KNOWN | {"d": truth["d"], "c": truth["c"]}
    mass = {"y": truth["habitat.mass.y"]}
    counts = head_counts(
        JARS, [*DAYS, DAYS[-1] + AHEAD], seed, parameters=parameters, mass=mass, **JAR
    )
    cells, animals = counts[:-1, 0].T.ravel(), counts[:-1, 1].T.ravel()
    table = {
        "jar": np.repeat(np.arange(JARS), len(DAYS)),
        "day": np.tile(DAYS, JARS),
        "x": random.negative_binomial(SIZE, SIZE / (SIZE + cells * SAMPLE / VOLUME)),
        "y": random.binomial(animals.astype(int), SHARE),
    }
    priors = {n: {"distribution": "uniform", "low": a, "high": b} for n, (a, b) in PRIORS.items()}
    scenario = sr.scenario("lke", days=AHEAD, parameters=KNOWN, data=DATA, fit=priors, **JAR)
    began = time.process_time()
    found = sr.fit(scenario, censuses=pd.DataFrame(table), draws=300, seed=seed, workers=1)
    return {
        "converged": found.converged,
        "ranks": {name: float((found.draws[name] < value).mean()) for name, value in truth.items()},
        "widths": found.summary["width"].to_dict(),
        "misfit": any("do not look" in text for text in found.warnings),
        "risks": found.forecast.series["risk"].tolist(),
        "lost": (counts[-1, 1] == 0).tolist(),
        "seconds": time.process_time() - began,
    }


def score(trials):
    frame = pd.DataFrame(trials)
    print(f"{len(frame)} data sets; {frame['converged'].sum()} converged; ", end="")
    print(f"{frame['misfit'].sum()} warned of a misfit; {frame['seconds'].median():.1f} CPU s each")
    ranks = pd.DataFrame(frame["ranks"].tolist())
    coverage = {
        "90%": ranks.sub(0.5).abs().lt(0.45).mean(),
        "50%": ranks.sub(0.5).abs().lt(0.25).mean(),
        "p of uniform ranks": ranks.apply(lambda own: stats.kstest(own, "uniform").pvalue),
        "median width": pd.DataFrame(frame["widths"].tolist()).median(),
    }
    print(pd.DataFrame(coverage).round(3))
    jars = frame[["risks", "lost"]].explode(["risks", "lost"]).astype(float)
    bins = pd.cut(jars["risks"], [0, 0.05, 0.25, 0.5, 0.9, 1], include_lowest=True).astype(str)
    for name, own in [*jars.groupby(bins), ("all", jars)]:
        # The jars of one data set share its unknowns, so the error is over data sets.
        error = np.hypot.reduce((own["lost"] - own["risks"]).groupby(level=0).sum())
        expected, lost = own["risks"].sum(), own["lost"].sum()
        print(
            f"risk {name}: {len(own)} jars, {expected:.1f} forecast, {lost:.0f} lost +- {error:.1f}"
        )
    brier = ((jars["lost"] - jars["risks"]) ** 2).mean()
    print(f"Brier score {brier:.3f}; of the base rate {jars['lost'].var(ddof=0):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StoichriskWarning)
    path, wanted = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100
    path.touch()
    for number in range(len(path.read_text().splitlines()), wanted):
        line = json.dumps(trial(number))
        with path.open("a") as file:
            print(line, file=file)
    score([json.loads(line) for line in path.read_text().splitlines()])
