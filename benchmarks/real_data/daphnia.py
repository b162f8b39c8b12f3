"""Fits half of Bernhardt's jars, and scores predictions of the other half.

`python -m benchmarks.real_data.daphnia FOLDER HOURS` keeps its fits there, and resumes them.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import stoichrisk as sr
from benchmarks.real_data.common import DATA, fitted, predicted, prior

TREATMENT = ["phosphorus", "temperature_C"]
FOUNDERS, SAMPLES = 10, 1600
PARTICLES = 160  # a jar: a random walk in 13 unknowns is cheapest with a noisy likelihood
CARBON = 0.103e-6  # mg C/L for one cubic micrometre in a millilitre
PRIORS = {
    "b": prior(0.2, 4),
    "c": prior(0.1, 3),
    "a": prior(0.05, 50),
    "d": prior(0.01, 0.5),
    "q10": prior(1, 5, "uniform"),
    "habitat.mass.y": prior(0.001, 0.1),
    "initial.x": prior(0.5, 20),
    "noise.c.sd": prior(0.02, 1),
    "data.observe.y.share": prior(0.2, 1, "uniform"),
    "data.observe.y.size": prior(0.5, 50),
    "data.observe.x.sd": prior(0.2, 3),
}
PHOSPHORUS = {"column": "phosphorus", "levels": {"FULL": "50 umol/L", "DEF": "5 umol/L"}}
MODELS = {
    "lke": ({"K": prior(2, 200), "q": prior(0.0005, 0.02)}, {"P": PHOSPHORUS}),
    "rosenzweig_macarthur": ({"K": prior(2, 200, by="phosphorus")}, {}),
}


def halves():
    counts = pd.read_csv(DATA / "bernhardt_2016" / "daphnia.csv").query("repeat == 1")
    algae = pd.read_csv(DATA / "bernhardt_2016" / "algae.csv").query("daphnia_added == 1")
    algae["carbon"] = algae["cells_per_ml"] * algae["cell_volume"] * CARBON
    keys = ["jar", *TREATMENT, "day"]
    table = counts[[*keys, "daphnia"]].merge(algae[[*keys, "carbon"]], how="outer", on=keys)
    odd = table.groupby(TREATMENT)["jar"].rank(method="dense") % 2 == 1
    return table[odd], table[~odd]


def scenario(model):
    priors, treatments = MODELS[model]
    observe = {
        "x": {"column": "carbon", "distribution": "lognormal"},
        "y": {"column": "daphnia", "distribution": "negative_binomial", "false_zeros": 0.01},
    }
    treatments = treatments | {"temperature": "temperature_C"}
    return sr.scenario(
        model,
        days=7,
        step=1,
        parameters={"P": "50 umol/L"} if model == "lke" else {},
        habitat={"volume": 0.25, "mass": {"x": 0}},
        initial={"y": f"{FOUNDERS} individuals"},
        options={"temperature": {"rates": ["b", "c", "d"], "reference": 20}},
        noise={"c": {"sd": 0.1, "correlation_time": 4}},
        data={"time": "day", "series": "jar", "treatments": treatments, "observe": observe},
        fit=PRIORS | priors,
    )


def by_model(found, held_out):
    """For each jar: samples of each of its counts, from the start and from its earlier readings."""
    predictions = {}
    for series, samples in predicted(found, held_out, 128):
        counted = np.isfinite(series.readings["y"])
        both = [samples["y", kind][counted] for kind in ("start", "one step")]
        rows = [[row[np.isfinite(row)] for row in each] for each in both]
        predictions[int(series.label)] = (*rows, np.mean(rows[0][-1] == 0))
    return predictions


def by_random_walk(known, held_out):
    def steps(jar):
        logs = np.log1p(np.r_[FOUNDERS, jar["daphnia"]])
        return jar.assign(before=logs[:-1], change=np.diff(logs), gap=np.diff(np.r_[0, jar["day"]]))

    known = pd.concat(steps(jar) for _, jar in known.groupby("jar"))
    totals = known.groupby(TREATMENT)[["change", "gap"]].sum()
    drift = (totals["change"] / totals["gap"]).rename("drift")
    known = known.join(drift, on=TREATMENT)
    squares = (known["change"] - known["drift"] * known["gap"]) ** 2 / known["gap"]
    variance, random = squares.sum() / (len(known) - len(drift)), np.random.default_rng(1)

    def walked(origin, days, own):
        logs = random.normal(origin + own * days, np.sqrt(variance * days), (SAMPLES, len(days)))
        return np.maximum(np.rint(np.expm1(logs)), 0).T

    predictions = {}
    for label, jar in held_out.groupby("jar"):
        jar, own = steps(jar), drift[tuple(jar[TREATMENT].iloc[0])]
        start = walked(np.log1p(FOUNDERS), jar["day"].to_numpy(), own)
        step = walked(jar["before"].to_numpy(), jar["gap"].to_numpy(), own)
        predictions[label] = start, step, np.mean(start[-1] == 0)
    return predictions


def by_base_rate(known, held_out, keys):
    predictions = {}
    for label, jar in held_out.groupby("jar"):
        alike = known[(known[keys] == jar[keys].iloc[0]).all(axis=1)]
        counts = [alike.loc[alike["day"] == day, "daphnia"].to_numpy() for day in jar["day"]]
        lost = alike.groupby("jar")["daphnia"].last() == 0
        predictions[label] = counts, counts, (lost.sum() + 0.5) / (len(lost) + 1)
    return predictions


def crps(samples, count):
    logs = np.sort(np.log1p(samples))
    spread = (2 * np.arange(len(logs)) + 1 - len(logs)) @ logs / len(logs) ** 2
    return np.abs(logs - np.log1p(count)).mean() - spread


def covered(samples, count):
    low, high = np.quantile(samples, [0.05, 0.95], method="inverted_cdf")
    return low <= count <= high


def scores(predictions, held_out):
    rows = {}
    for label, jar in held_out.groupby("jar"):
        (start, step, risk), counts = predictions[label], jar["daphnia"].to_numpy()
        rows[label] = {
            f"{score.__name__} {kind}": np.mean(list(map(score, samples, counts)))
            for score in (crps, covered)
            for kind, samples in (("from start", start), ("one step", step))
        } | {"brier": (risk - (counts[-1] == 0)) ** 2, "risk": risk}
    return pd.DataFrame.from_dict(rows, orient="index")


def main(folder, hours):
    known, held_out = halves()
    fits = {name: fitted(scenario(name), known, folder / name, hours, PARTICLES) for name in MODELS}
    print(sr.compare_fits(fits).to_string())
    predictions = {model: by_model(found, held_out) for model, found in fits.items()}
    known, held_out = (half.dropna(subset="daphnia") for half in (known, held_out))
    predictions["random walk"] = by_random_walk(known, held_out)
    predictions["base rate"] = by_base_rate(known, held_out, [])
    predictions["base rate by treatment"] = by_base_rate(known, held_out, TREATMENT)
    found = {name: scores(each, held_out) for name, each in predictions.items()}
    print(pd.DataFrame({name: each.mean() for name, each in found.items()}).T.round(3).to_string())
    print("Standard errors of the differences from lke")
    errors = {name: (each - found["lke"]).sem() for name, each in found.items()}
    print(pd.DataFrame(errors).T.round(3).to_string())
    jars = held_out.groupby("jar").last().assign(lost=lambda table: table["daphnia"] == 0)
    for model in MODELS:
        jars[f"{model} count"] = [np.median(predictions[model][jar][0][-1]) for jar in jars.index]
        jars[f"{model} risk"] = found[model]["risk"]
    columns = {"daphnia": "median", "lost": "sum"} | dict.fromkeys(jars.columns[-4:], "mean")
    print(jars.groupby(TREATMENT).agg(columns).round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
