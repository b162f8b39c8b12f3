"""Foresees the CPU time of one replicate from the ODE solution."""

import math

import numpy as np

from stoichrisk.errors import InputError
from stoichrisk.stochastic.agents.biology import MOST_AGENTS, Biology
from stoichrisk.stochastic.agents.design import Design
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.partition import MANY
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.propensities import rates_at

_SAMPLES = 200
# Seconds on a current processor; benchmarks/agents.py sets the forecast beside the real cost.
_START, _STEP, _EVENT, _MOULT, _OWN_STEP = 5e-4, 1.5e-5, 1.6e-5, 2e-6, 2e-6
_SHARED_EVENT, _CLONE = 5e-7, 2e-7


def seconds(
    microcosm: Microcosm, design: Design, biology: Biology, plan: Plan, *, stepping: bool
) -> float:
    """``stepping`` agents have a ``step`` of their own, which is taken to be a short one."""
    process, days, life = microcosm.process, microcosm.days, biology.life_history
    times = (np.arange(_SAMPLES) + 0.5) * days / _SAMPLES
    amounts = microcosm.solved_amounts(times)
    counts = dict(zip(process.pools, amounts, strict=True))
    # Newborns take a while to grow up, so there are more heads than adults' worth of carbon.
    crowding = 1 / math.sqrt(life.newborn) if life else 1.0
    heads = crowding * sum(counts[pool] for pool in design.grazers)
    founders = sum(microcosm.start[pool] for pool in design.grazers)
    if (most := max(np.max(heads), founders)) > MOST_AGENTS:
        raise InputError(
            f'ensemble.method = "agents" would need about {most:.2g} agents; at most '
            f'{MOST_AGENTS:,} are allowed. Use method "leap" or "auto", or a smaller volume.'
        )
    events, shared = founders, 0.0
    rates = np.abs(rates_at(microcosm, amounts, times).free)
    for channel, rate in zip(process.channels, rates, strict=True):
        if set(channel.steps) & set(design.grazers):
            events += crowding * rate.mean() * days
        else:
            few = np.any([counts[name] <= MANY for name in channel.steps], axis=0)
            shared += np.mean(rate * few) * days
    moults = np.mean(heads) * days / life.moult_interval if life else 0.0
    clones = min(float(np.mean(heads)), math.prod(25 for trait in biology.traits if trait.spacing))
    steps = plan.steps(days)
    python = _START + steps * (_STEP + stepping * _OWN_STEP * np.mean(heads))
    python += events * _EVENT + moults * _MOULT
    return float(python + shared * _SHARED_EVENT + (steps + events + shared) * clones * _CLONE)
