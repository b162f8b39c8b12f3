"""The other side of benchmarks/filter_speed.py: the same model and censuses in pypomp.

It needs pypomp, and nothing of ours. The model is written as pypomp's manual advises for a CPU:
vectorised over the particles, in Euler steps. A step has few births and deaths, so they are drawn
by a short inversion, which compiles and runs quickly.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy import stats

CASE = json.loads(sys.argv[1])
VALUES, VOLUME, MASS = CASE["parameters"], CASE["volume"], CASE["mass"]


def inverted(key, term, ratio):
    """The count whose chance of 0 is ``term``; that of k is ``ratio(k)`` times that of k - 1."""
    left, count = jax.random.uniform(key, term.shape) - term, 0.0
    for k in range(1, 7):
        count, term = count + ((left > 0) & (ratio(k) > 0)), term * ratio(k)
        left -= term
    return count


def rinit(theta_, key, covars, t0):
    return {"X": CASE["start"]["x"] * 1.0, "Y": CASE["start"]["y"] * 1.0}


@pypomp.vectorized
def rproc(X_, theta_, key, covars, t, dt):
    v, cells, animals = theta_, X_["X"], X_["Y"]
    x, y = jnp.maximum(cells, 1e-9) * MASS["x"] / VOLUME, animals * MASS["y"] / VOLUME
    p, eaten = v["P"] - v["theta"] * y, v["c"] * x / (v["a"] + x)
    lost = v["b"] * x / jnp.minimum(v["K"], p / v["q"]) + eaten * y / x
    born = v["e"] * jnp.minimum(1, p / x / v["theta"]) * eaten * animals
    room = jnp.floor((p - v["q"] * x) * VOLUME / (v["theta"] * MASS["y"]))
    first, second, third = jax.random.split(key, 3)
    noise = jnp.sqrt((v["b"] + lost) * cells * dt) * jax.random.normal(first, cells.shape)
    births = inverted(second, jnp.exp(-born * dt), lambda k: born * dt / k)
    births, odds = jnp.minimum(births, jnp.maximum(room, 0)), jnp.expm1(v["d"] * dt)
    deaths = inverted(
        third, jnp.exp(-v["d"] * dt * animals), lambda k: (animals - k + 1) / k * odds
    )
    cells = jnp.maximum(cells * jnp.exp((v["b"] - lost) * dt) + noise, 0)
    return {"X": cells, "Y": animals + births - deaths}


def dmeas(Y_, X_, theta_, covars, t):
    median, sd = jnp.log(X_["X"] / (1000 * VOLUME) + 1e-30), CASE["sd"]
    read = stats.norm.logpdf(jnp.log(Y_["algae"]), median, sd) - jnp.log(Y_["algae"])
    under = stats.norm.logcdf(jnp.log(CASE["limit"]), median, sd)
    algae = jnp.where(Y_["algae"] < CASE["limit"], under, read)
    daphnia = stats.binom.logpmf(Y_["daphnia"], X_["Y"], CASE["share"])
    return jnp.where(jnp.isnan(Y_["algae"]), 0, algae) + daphnia


def filtered(step, particles, repeats):
    """The log-likelihood by filter and jar, and the CPU seconds, without those of compiling."""
    table = pd.read_csv(CASE["file"], comment="#")
    table.columns = ["jar", "P", "day", "algae", "daphnia"]
    logs, seconds = [], 0.0
    for number, (_, rows) in enumerate(table.groupby("jar")):
        model = pypomp.Pomp(
            rows.set_index("day")[["algae", "daphnia"]].astype(float),
            pypomp.PompParameters(VALUES | {"P": rows["P"].iloc[0] / 1000}),
            ["X", "Y"],
            0.0,
            rinit,
            rproc,
            dmeas=dmeas,
            dt=step,
        )
        for turn in (0, 1):  # the first compiles
            began = time.process_time()
            model.pfilter(particles, key=jax.random.key(2 * number + turn), reps=repeats)
            found = np.asarray(model.results_history[-1].logLiks).ravel()
        seconds += time.process_time() - began
        logs.append(found.tolist())
    return {"step": step, "logs": np.transpose(logs).tolist(), "seconds": seconds}


for step in CASE["steps"]:
    print(json.dumps(filtered(step, CASE["particles"], CASE["repeats"])), flush=True)
