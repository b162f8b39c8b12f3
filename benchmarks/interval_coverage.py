"""How often the intervals of ``contrast`` and ``mean_time`` cover the true value.

python benchmarks/interval_coverage.py [contrasts] [pairs] [mean_times] [CASE ...]
"""

import sys
import time
import warnings

import numpy as np
from scipy.stats import binom

import stoichrisk as sr
from stoichrisk.analysis.contrast import intervals
from stoichrisk.ensemble.methods.statistics import proportion

BIRTH_DEATH = sr.define_model(
    "birth_death",
    parameters={"birth": 0.4, "death": 0.5},
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 10.0}},
    flows=[
        {"name": "birth", "rate": "birth * n", "changes": {"n": 1}},
        {"name": "death", "rate": "death * n", "changes": {"n": -1}},
    ],
)
PLAIN = {"method": "exact", "replicates": 256, "seconds": 2}
SPLIT = {"method": "splitting", "replicates": 256, "splitting": {"repeats": 10}}


def logistic(capacity: int, start: int) -> dict:
    model = {"model": "rosenzweig_macarthur", "parameters": {"b": 1, "K": capacity}, "days": 16}
    start_and_pool = {"initial": {"x": start, "y": 0}, "extinction": {"pool": "x"}}
    return model | start_and_pool | {"habitat": {"mass": {"x": 1, "y": 1}}}


def lke(light: float, volume: float) -> dict:
    habitat = {"volume": volume, "mass": {"x": 0.04, "y": 0.03}}
    return {"model": "lke", "parameters": {"K": light}, "habitat": habitat}


CYCLE = {
    "model": "rosenzweig_macarthur",
    "parameters": {"K": 0.7},
    "habitat": {"volume": 10, "mass": {"x": 0.04, "y": 0.04}},
}
CASES = {  # the scenario, how it is run, and the number of seeds
    "birth-death": (BIRTH_DEATH, PLAIN, 200),
    "lke, leaping": (lke(0.25, 2), {"method": "leap", "replicates": 256}, 40),
    "cycle": (CYCLE, PLAIN | {"seconds": 4}, 40),
    "logistic": (logistic(8, 8), PLAIN, 80),
    "logistic, long": (logistic(17, 17) | {"days": 32}, SPLIT, 16),
    "logistic, longer": (logistic(25, 25) | {"days": 32}, SPLIT, 1),
    "lke, long": (lke(0.25, 14) | {"days": 160}, SPLIT, 1),
}


def mean_times(names: list[str]) -> None:
    print("| Case | `master`, days | Way | Covered | Withheld | Mean over true | CPU s a run |")
    for name in names:
        source, how, count = CASES[name]
        true = sr.mean_time(source, method="master", days=1).mean_time
        quiet = {"analysis": {"attractors": False}, "workers": 1, "progress": False}
        began, rows = time.process_time(), []
        for seed in range(count):
            rows.append(sr.mean_time(source, seed=seed, **how, **quiet).to_json())
        given = [row for row in rows if row["mean_time"]]
        covered = sum(row["mean_time_low"] <= true <= row["mean_time_high"] for row in given)
        ratios = np.array([row["mean_time"] / true for row in given])
        ways = "; ".join(sorted({f"{row['basis']}, {row['method']}" for row in given}))
        print(
            f"| {name} | {true:.4g} | {ways} | {covered} of {len(given)} | {count - len(given)} | "
            f"{ratios.mean():.3f} ± {ratios.std() / len(ratios) ** 0.5:.3f} | "
            f"{(time.process_time() - began) / count:.2f} |",
            flush=True,
        )


def bounds(lost: int, total: int) -> intervals.Bounds:
    found = proportion(lost, total)
    return intervals.Bounds(found["risk_low"], found["risk"], found["risk"], found["risk_high"])


def covers(given: tuple, first: float, second: float) -> np.ndarray:
    low, high = intervals.difference_interval(*given)
    least, most = intervals.ratio_interval(*given)
    return np.array([low <= second - first <= high, least <= second / first <= most])


def contrasts() -> None:
    """Exactly, by adding up the chances of all likely pairs of counts."""
    risks = (0.0005, 0.002, 0.01, 0.05, 0.2, 0.5, 0.9)
    for total in (20, 200, 2000):
        likely = {}
        for risk in risks:
            counts = np.flatnonzero(binom.pmf(np.arange(total + 1), total, risk) > 1e-6)
            likely[risk] = [(binom.pmf(n, total, risk), bounds(n, total)) for n in counts]
        shares = [
            sum(
                p * q * covers((a, b, 0), one, other)
                for p, a in likely[one]
                for q, b in likely[other]
            )
            for one in risks
            for other in risks
            if one <= other
        ]
        print(total, "replicates: least", np.min(shares, 0), "median", np.median(shares, 0))


def pairs(total: int = 500, runs: int = 2000) -> None:
    """Replicates that share their luck: wholly, in half of them, or oppositely."""
    random = np.random.default_rng(1)
    for first, second in ((0.01, 0.02), (0.2, 0.25), (0.5, 0.6)):
        for name in ("the same", "half", "opposite"):
            covered = np.zeros(2)
            for _ in range(runs):
                luck, fresh = random.random((2, total))
                half = np.where(np.arange(total) % 2, luck, fresh)
                other = {"the same": luck, "half": half, "opposite": 1 - luck}[name]
                lost = luck < first, other < second
                sides = (bounds(each.sum(), total) for each in lost)
                covered += covers((*sides, intervals.correlation_of_losses(*lost)), first, second)
            print(first, second, name, covered / runs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StoichriskWarning)
    parts = {"contrasts": contrasts, "pairs": pairs, "mean_times": lambda: mean_times(list(CASES))}
    for part in sys.argv[1:] or parts:
        parts[part]() if part in parts else mean_times([part])
