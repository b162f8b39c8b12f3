"""Simulates jars and counts them, without any of the code that fits them.

`python -m benchmarks.simulated_censuses` prints the counts of the bundled scenario six-jars.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.planning import plan_for
from stoichrisk.stochastic.streams import stream_key

STEP = 1 / 32  # days: many times shorter than a fit's, so that its step is tested too


def head_counts(jars, days, seed, **scenario):
    """By day, pool and jar."""
    point = point_of(sr.scenario("lke", days=max(days), **scenario), 0)
    plan = replace(plan_for(point.microcosm, point.survey, "leap", STEP), numerous=None)
    batch = Batch(point.microcosm, plan, stream_key("simulated", seed), np.arange(jars))
    found = []
    for day in days:
        batch.advance_to(day)
        found.append(batch.amounts.copy())
    return np.array(found)


def six_jars(seed=1):
    random, days, rows = np.random.default_rng(seed), [2, 5, 7, 10, 14, 17, 21, 24, 28, 31], []
    for phosphorus, labels in ((20, "ABC"), (35, "DEF")):
        parameters = {"K": 1.0, "P": phosphorus / 1000, "d": 0.22, "c": 0.75}
        jar = {"volume": 0.25, "mass": {"y": 0.012}, "initial": {"y": "8 individuals"}}
        counts = head_counts(3, days, (seed, labels), parameters=parameters, **jar)
        for place, label in enumerate(labels):
            for day, (cells, animals) in zip(days, counts[:, :, place], strict=True):
                algae = float(f"{cells / 250 * random.lognormal(0, 0.5):.3g}")
                seen = random.binomial(int(animals), 0.8)
                rows.append((label, phosphorus, day, round(algae) * (algae >= 1000), seen))
    names = ["jar", "phosphorus (ug/L)", "day", "algae (cells/mL)", "daphnia"]
    table = pd.DataFrame(rows, columns=names).astype({names[3]: "Int64"})
    table.loc[[12, 44], names[3]] = pd.NA  # as when a sample is spilt
    return table


if __name__ == "__main__":
    print("# SIMULATED counts, from no real experiment. See six-jars.toml.")
    print(six_jars().to_csv(index=False, lineterminator="\n"), end="")
