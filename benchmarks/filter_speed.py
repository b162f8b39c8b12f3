"""How the particle filter's cost grows, and its speed beside pypomp's at the same error.

`python -m benchmarks.filter_speed [PYTHON]`, where PYTHON is an interpreter that has pypomp.
"""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import stoichrisk as sr
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.inference import tuning
from stoichrisk.inference.experiment import experiment_of

TRUTH = sr.scenario("six-jars", parameters={"d": 0.22, "c": 0.75}, mass={"y": 0.012}, seed=1)
PARTICLES, REPEATS = 1024, 32
OUR_SCALES, THEIR_STEPS = (4, 2, 1), (1 / 4, 1 / 8, 1 / 16)


def passes(scenario, scale, particles, repeats):
    """As the peer reports them. The step is so many times the natural one."""
    experiment = experiment_of(scenario, "likelihood", fitting=False)
    with open_workers(1) as workers:
        filters = tuning.planned(experiment, experiment.usual, workers, exact_within=0, scale=scale)
        filters = replace(filters, particles=(particles,) * len(experiment.series))
        filters.run(np.empty((1, 0)), experiment.key("compile"))
        began = time.process_time()
        logs = filters.run(np.empty((repeats, 0)), experiment.key(scale)).by_series
    return {"step": filters.plan.step, "logs": logs, "seconds": time.process_time() - began}


def pooled(logs):
    mean = np.logaddexp.reduce(logs, axis=0) - np.log(len(logs))
    return mean.sum(), np.hypot.reduce(np.exp(logs - mean).std(axis=0, ddof=1)) / len(logs) ** 0.5


def peer(python):
    tables = TRUTH.to_dict()
    algae, daphnia = tables["data"]["observe"].values()
    case = {
        "file": tables["data"]["file"],
        "parameters": tables["parameters"],
        **tables["habitat"],
        "start": {"x": 0.5 * tables["habitat"]["volume"] / tables["habitat"]["mass"]["x"], "y": 8},
        "sd": algae["sd"],
        "limit": algae["detection_limit"],
        "share": daphnia["share"],
        "steps": THEIR_STEPS,
        "particles": PARTICLES,
        "repeats": REPEATS,
    }
    command = [python, Path(__file__).with_name("pypomp_peer.py"), json.dumps(case)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return map(json.loads, printed.splitlines())


def beside_pypomp(python):
    reference, error = pooled(passes(TRUTH, 1 / 4, 4 * PARTICLES, REPEATS)["logs"])
    print(f"At a quarter of the natural step: {reference:.3f} +- {error:.3f}")
    ours = (passes(TRUTH, scale, PARTICLES, REPEATS) for scale in OUR_SCALES)
    for name, runs in (("stoichrisk", ours), ("pypomp", peer(python))):
        for run in runs:
            value, se = pooled(np.array(run["logs"]))
            print(
                f"{name}, step {run['step']:g}: bias {value - reference:+.2f} +- {se:.2f}, "
                f"{run['seconds'] / REPEATS * 1000:.0f} ms a pass",
                flush=True,
            )


def scaling():
    """Ten copies of the jars; and one jar near its equilibrium, counted ten times as long."""
    table = pd.read_csv(TRUTH.to_dict()["data"]["file"], comment="#")
    copies = pd.concat(table.assign(jar=table["jar"] + str(number)) for number in range(10))
    steady = {"volume": 2.5, "initial": {"x": 0.8, "y": "80 individuals"}}
    counts = pd.DataFrame(
        dict(zip(table, ("A", 20, np.arange(1, 101) * 3, 40000, 70), strict=True))
    )
    cases = {
        "6 jars": (table, {}),
        "60 jars": (copies, {}),
        "10 censuses": (counts[:10], steady | {"step": 0.5}),
        "100 censuses": (counts, steady | {"step": 0.5}),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (rows, changes) in cases.items():
            rows.to_csv(path := Path(folder) / f"{name}.csv", index=False)
            run = passes(sr.scenario(TRUTH, data={"file": path}, **changes), 2, 512, REPEATS)
            print(f"{name}: {run['seconds'] / REPEATS * 1000:.2f} ms a pass", flush=True)


if __name__ == "__main__":
    scaling()
    if sys.argv[1:]:
        beside_pypomp(sys.argv[1])
