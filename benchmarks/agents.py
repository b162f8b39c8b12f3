"""The cost of the method ``agents``, in CPU seconds, beside the forecast that refuses long runs.

python benchmarks/agents.py
"""

import platform
import time

import mesa
import numpy as np

import stoichrisk as sr
from stoichrisk.api.mesa_model import agent_model
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.scenario import point_of

REAL = {"parameters": {"P": 0.0505, "K": 1.5}, "volume": 0.4, "days": 100}
LIFE = {"life_history": True}
HERITABLE = {"heritable": {"c": {"sd": 0.1, "mutation": 0.02}}}
KINDS = {"fixed mass": {}, "life history": LIFE, "heritable c": HERITABLE}


def timed(model, replicates, **options):
    """Seconds a replicate, their forecast, and the mean number of agents at the end."""
    point = point_of(sr.scenario(model, method="agents", seed=1, **options), 0)
    sampler = sampler_for(point)
    agent_model(point.scenario, volume=0.1)  # compiles the kernel
    began = time.process_time()
    found = sampler.simulate(point, sampler.plan, point.key(), np.arange(replicates), False)
    seconds = (time.process_time() - began) / replicates
    return seconds, sampler.seconds, found.extras["heads_y"].mean()


def main():
    print(f"Python {platform.python_version()}, Mesa {mesa.__version__}\n")
    print("knife_edge, ten Daphnia at the start, 100 days: replicates a second (forecast)")
    cases = {"continuous producer": {"mass": {"x": 0}}}
    cases |= {f"counted cells, {kind}": {"agents": agents} for kind, agents in KINDS.items()}
    for name, options in cases.items():
        seconds, forecast, _ = timed("knife_edge", 50, **REAL | options)
        print(f"  {name:32}{1 / seconds:6.1f} ({1 / forecast:.1f})")

    print("\nlke at a stable state, 20 days: agents, and microseconds an agent and day (forecast)")
    stable = {"parameters": {"K": 0.25}, "start": {"on": "attractor"}, "days": 20}
    for kind, agents in KINDS.items():
        for volume, replicates in ((5, 30), (50, 4), (500, 1)):
            seconds, forecast, heads = timed(
                "lke", replicates, volume=volume, agents=agents, **stable
            )
            each = 1e6 / heads / 20
            print(f"  {kind:14}{heads:8,.0f}{seconds * each:8.1f} ({forecast * each:.1f})")


if __name__ == "__main__":
    main()
