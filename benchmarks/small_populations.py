"""The bias of `leap` with its default step against `master`, in random populations of a few.

python benchmarks/small_populations.py [SEED [CASES]]

The error battery cannot show it, since `auto` simulates so few exactly. But the same leap carries
a few animals beside millions of cells.
"""

import math
import sys
import warnings

import numpy as np
from random_cases import OWN

import stoichrisk as sr
from stoichrisk.ensemble.scenario.scenario import base_point
from stoichrisk.model.catalogue import MODELS

RISKS, PRECISION = (0.03, 0.8), 0.006
QUIET = {"progress": False, "analysis": {"troughs": False, "attractors": False}}
POOL = [*OWN, *(MODELS[name] for name in ("rosenzweig_macarthur", "lke", "knife_edge"))]


def case(seed: int, number: int) -> tuple[sr.Scenario, float]:
    """All is drawn again until `master` gives a risk in range."""
    random, model = np.random.default_rng([seed, number]), POOL[number % len(POOL)]
    source = model if model in OWN else model.id
    while True:
        pool = model.living[random.integers(len(model.living))]
        heads = math.exp(random.uniform(math.log(6), math.log(40)))
        mass = {} if model in OWN else {"x": 0.02, "y": 0.01}
        try:
            scenario = sr.scenario(
                source,
                parameters={
                    p.name: min(p.default * 1.5 ** random.uniform(-1, 1), p.high)
                    for p in model.parameters
                },
                volume=heads
                * mass.get(pool.name, 1)
                / base_point(sr.scenario(source)).initial[pool.name],
                mass=mass,
                pool=pool.name,
                threshold=int(random.random() < 0.5) * int(random.integers(1, heads / 2)),
                days=int(random.integers(10, 60)),
                seed=int(random.integers(2**31)),
                master={"max_states": 30_000, "long_run": False},
            )
            (found,) = sr.run(scenario, method="master", progress=False).points
        except sr.StoichriskError:
            continue
        if RISKS[0] < found["risk"] < RISKS[1] and found["risk_high"] < 1.001 * found["risk"]:
            return scenario, found["risk"]


def main(seed: int = 2, cases: int = 48) -> None:
    biases = []
    for number in range(cases):
        scenario, truth = case(seed, number)
        replicates = math.ceil((1 - truth) / truth / PRECISION**2)
        (found,) = sr.run(scenario, method="leap", replicates=replicates, **QUIET).points
        biases.append(found["risk"] / truth - 1)
        watched = "{pool} to {threshold:g}".format(**scenario.to_dict()["extinction"])
        print(
            f"{number}. {POOL[number % len(POOL)].id}, {watched}: risk {truth:.3f}, "
            f"step {found['step']:g}, bias {biases[-1]:+.1%}",
            *found["warnings"],
            flush=True,
        )
    size = np.abs(biases)
    print(f"Mean {np.mean(biases):+.2%}, root mean square {np.mean(size**2) ** 0.5:.2%}")
    print(f"Largest {size.max():.1%}; each has a standard error of {PRECISION:.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StoichriskWarning)
    main(*map(int, sys.argv[1:]))
