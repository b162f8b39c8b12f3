"""Censuses whose likelihood is known: the reference census, and jars in which animals only die."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import stoichrisk as sr

(LAB,) = json.loads((Path(__file__).parents[1] / "reference" / "lab.json").read_text())["censuses"]
LAB_COUNTS = pd.read_csv(io.StringIO(LAB["counts.csv"]))

DYING = sr.define_model(
    "dying",
    parameters={"death": 0.1},
    pools={"n": {"role": "species", "start": 20, "mass": 1}},
    flows=[{"name": "death", "rate": "death * n", "changes": {"n": -1}}],
)
COUNTS = pd.DataFrame({"jar": [*"AAABBB"], "day": [1, 3.5, 8, 2, 4, 9], "n": [12, 11, 5, 13, 7, 4]})
SEEN = {"distribution": "binomial", "share": 0.7}
DEATH = {"distribution": "uniform", "low": 0.01, "high": 0.4}


def dying(observe=SEEN, **options):
    data = {"time": "day", "series": "jar", "observe": {"n": observe}} | options.pop("data", {})
    return sr.scenario(DYING, **{"data": data, "seed": 1, "days": 10, **options})


def binomial(count, present, share=0.7):
    return stats.binom.pmf(count, present, share)


def filtered(rows, death, chance=binomial, founders=20, harvests=()):
    """The likelihood of one jar and the law of its last state, by the forward algorithm.

    Half of the animals are removed just after the census of each day among ``harvests``.
    """
    states = np.arange(founders + 1)
    law, before, likelihood = (states == founders) * 1.0, 0.0, 1.0
    for day, count in zip(rows["day"], rows["n"], strict=True):
        kept = np.exp(-death * (day - before)) * 0.5 ** sum(before <= at < day for at in harvests)
        law = law @ stats.binom.pmf(states, states[:, None], kept) * chance(count, states)
        likelihood, law, before = likelihood * law.sum(), law / law.sum(), day
    return likelihood, law


def log_likelihood(counts=COUNTS, death=0.1, **options):
    return sum(np.log(filtered(rows, death, **options)[0]) for _, rows in counts.groupby("jar"))


def risk(rows, death, days, threshold=0):
    law = filtered(rows, death)[1]
    return law @ stats.binom.cdf(threshold, np.arange(len(law)), np.exp(-death * days))
