"""The bias of the default method in random cases, against exact simulation or a far finer leap.

python benchmarks/error_battery.py FILE [--seed S] [--cases FIRST LAST] [--seconds T] [--exact W]

Each case adds a line of JSON to FILE, so runs can share the cases and resume. The summary is of
all that FILE holds, and the exit status is 1 if the battery fails.
"""

import argparse
import json
import math
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import random_cases
from scipy.stats import norm

from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.methods.error_control import controlled
from stoichrisk.ensemble.methods.sampling import Sampler, kernel_sampler
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.ensemble.workers import open_workers

PRECISION = 0.015  # the standard error at which a bias of 3% shows
SAMPLING = 2.0  # standard errors
CLOSE, FAR, SHARE_CLOSE = 0.02, 0.05, 0.95


class Sample:
    """Least counts, with -1 for a loss, and the CPU time that they took."""

    def __init__(self, point: Point, sampler: Sampler, purpose: str) -> None:
        self.point, self.sampler, self.key = point, sampler, point.key(purpose)
        self.least, self.seconds, self.failed = np.empty(0), 0.0, 0
        sampler.prepare()

    def grow(self, more: int) -> "Sample":
        began, pool = time.process_time(), self.point.pool
        numbers = len(self.least) + np.arange(more)
        found = self.sampler.simulate(self.point, self.sampler.plan, self.key, numbers, False)
        lost = np.isfinite(found.lost[pool])
        self.failed += int((found.status[~lost] != 0).sum())
        self.least = np.r_[self.least, np.where(lost, -1, found.lowest[pool])]
        self.seconds += time.process_time() - began
        return self

    @property
    def cost(self) -> float:
        return self.seconds / len(self.least)

    @property
    def risk(self) -> float:
        return float((self.least < 0).mean())


def reference_for(point: Point, tested: Sampler, worth: float) -> Sampler:
    """Exact simulation if it costs at most ``worth`` times the finer leap, and is not tested."""
    leap = tested.plan if tested.method == "leap" else sampler_for(point, "leap").plan.scaled(0.5)
    plan = replace(leap.scaled(0.25), tolerance=leap.tolerance / 16)
    finer, exact = kernel_sampler(point, "leap", plan), sampler_for(point, "exact")
    if tested.method == "exact" or exact.seconds > 2 * worth * finer.seconds:
        return finer
    costs = [Sample(point, sampler, "cost").grow(32).cost for sampler in (exact, finer)]
    return exact if costs[0] < worth * costs[1] else finer


def differences(tested: Sample, reference: Sample) -> dict[str, float]:
    """Two measures of the relative bias, with standard errors.

    ``direct`` compares the losses. ``shift`` uses every replicate: it is the shift of the least
    count in normal scores, times the hazard of the normal distribution at the risk.
    """
    pooled = np.r_[tested.least, reference.least]
    _, place, counts = np.unique(pooled, return_inverse=True, return_counts=True)
    edges = norm.pdf(norm.ppf(np.r_[0, np.cumsum(counts)] / len(pooled)))
    scores = (-np.diff(edges) / counts * len(pooled))[place]
    risk, size = max((pooled < 0).mean(), 1 / len(pooled)), len(tested.least)
    hazard, scale = norm.pdf(norm.ppf(risk)) / risk, math.sqrt(1 / size + 1 / len(reference.least))
    spread = max(scores.std(), 1e-9)
    return {
        "direct": (tested.risk - reference.risk) / risk,
        "direct_se": math.sqrt((1 - risk) / risk) * scale,
        "shift": hazard * (scores[size:].mean() - scores[:size].mean()) / spread**2,
        "shift_se": hazard * scale / spread,
    }


def excess(found: dict[str, float]) -> float:
    """The larger of the two measures, less its sampling error."""
    return max(abs(found[kind]) - SAMPLING * found[f"{kind}_se"] for kind in ("direct", "shift"))


def compared(
    point: Point, samplers: list[Sampler], purpose: str, seconds: float, se: float
) -> dict:
    """Replicates are shared out by their cost, until ``se`` or ``seconds`` is reached."""
    pair = [Sample(point, s, f"{purpose} {n}").grow(256) for n, s in enumerate(samplers)]
    while (found := differences(*pair))["shift_se"] > se:
        if (spent := sum(sample.seconds for sample in pair)) > seconds * 0.95:
            break
        more = min(spent * min((found["shift_se"] / se) ** 2 - 0.95, 4), seconds - spent)
        for sample in pair:
            share = sample.cost**0.5 / sum(each.cost**0.5 for each in pair)
            sample.grow(32 * math.ceil(more * share / sample.cost / 32))
    return found | {
        "risk": pair[1].risk,
        "replicates": [len(sample.least) for sample in pair],
        "microseconds": [round(sample.cost * 1e6) for sample in pair],
        "failed": [sample.failed for sample in pair],
    }


def measured(seed: int, number: int, seconds: float, worth: float) -> dict:
    began = time.process_time()
    point = base_point(scenario := random_cases.case(seed, number))
    drawn = time.process_time()
    with open_workers(1) as workers:
        control = controlled(point, workers)
    chosen = time.process_time()
    samplers = [control.sampler, reference_for(point, control.sampler, worth)]
    found = compared(point, samplers, "battery", seconds, PRECISION)
    if again := excess(found) > CLOSE:  # among so many, some are off by chance: the second stands
        found = compared(point, samplers, "afresh", 3 * seconds, PRECISION / 2)
    return {
        "seed": seed,
        "number": number,
        "model": point.model.id,
        "days": point.settings.days,
        "threshold": point.settings.extinction.threshold,
        "method": control.sampler.method,
        "step": control.sampler.plan.step,
        "reference": samplers[1].method,
        **found,
        "excess": excess(found),
        "afresh": bool(again),
        "warned": bool(control.warnings),
        "seconds": np.diff([began, drawn, chosen, time.process_time()]).round(1).tolist(),
        "scenario": scenario.to_toml(),
    }


def summarised(rows: pd.DataFrame) -> bool:
    low, high = random_cases.RISKS
    print(
        f"{len(rows)} cases, of which {rows['risk'].between(low, high).sum()} have a risk in range"
    )
    print(rows[["days", "threshold", "risk", "shift_se", "direct_se"]].describe().round(4))
    print(rows.groupby(["method", "reference"]).size())
    print(f"{(rows['shift_se'] <= PRECISION).sum()} are precise enough to see 3%")
    for kind in ("direct", "shift"):
        weights = 1 / (rows[f"{kind}_se"] ** 2 + 0.01**2)
        mean = np.average(rows[kind], weights=weights)
        seen, noise = (
            np.average(rows[c] ** 2, weights=weights) ** 0.5 for c in (kind, f"{kind}_se")
        )
        print(f"{kind}: mean {mean:+.2%}, root mean square {seen:.2%}, from sampling {noise:.2%}")
    close, silent = rows["excess"] <= CLOSE, (rows["excess"] > FAR) & ~rows["warned"]
    print(f"{close.sum()} are within {CLOSE:.0%}; {silent.sum()} are off by {FAR:.0%} in silence")
    print(f"{rows['warned'].sum()} warned; {rows['afresh'].sum()} were measured afresh")
    print(rows.loc[~close, ["number", "model", "risk", "direct", "shift", "excess", "warned"]])
    unknown = rows["failed"].map(sum) / (rows["risk"] * rows["replicates"].map(min))
    print(f"failed replicates, as a share of the lost: {unknown[unknown > 0].to_dict()}")
    return close.mean() >= SHARE_CLOSE and not (silent | (unknown > CLOSE / 10)).any()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seed", type=int, default=2030)
    parser.add_argument("--cases", type=int, nargs=2, default=[0, 231])
    parser.add_argument("--seconds", type=float, default=20, help="of sampling in a case, at most")
    parser.add_argument("--exact", type=float, default=3, help="its worth in finer leaps")
    given = parser.parse_args()
    given.file.touch()

    def rows() -> list[dict]:
        return [json.loads(line) for line in given.file.read_text().splitlines()]

    for number in range(given.cases[0], given.cases[1] + 1):
        if not any((row["seed"], row["number"]) == (given.seed, number) for row in rows()):
            row = measured(given.seed, number, given.seconds, given.exact)
            with given.file.open("a") as file:
                print(json.dumps(row), file=file)
    return 0 if summarised(pd.DataFrame(rows())) else 1


if __name__ == "__main__":
    sys.exit(main())
