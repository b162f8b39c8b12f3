"""Runs an agent model to its end, and says what became of it."""

from collections.abc import Sequence

import mesa
import numpy as np

from stoichrisk.stochastic.agents.agent_model import AgentModel
from stoichrisk.stochastic.agents.population import STARVATION
from stoichrisk.stochastic.agents.shared_pools import Stopped
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.outcomes import Outcomes


def outcome(model: AgentModel, positions: Sequence[int], *, record: bool) -> Outcomes:
    """Step to the last of these step numbers, keeping the state at each if ``record``."""
    microcosm, shared, population = model._microcosm, model._shared, model._population
    states = np.full((len(positions), len(microcosm.model.states)), np.nan)
    status = Status.RUNNING
    try:
        for index, position in enumerate(positions):
            while model.steps < position:
                model.step()
            if record or position == positions[-1]:
                states[index] = list(model.state.values())
    except Stopped as stopped:
        status = stopped.status
    finally:  # Mesa 3.3 keeps every model that has had an agent, for ever
        getattr(mesa.Agent, "_ids", {}).pop(model, None)

    totals = [microcosm.total] if microcosm.summed else []
    counted, watched = (*shared.design.process.counted, *totals), microcosm.watched
    lost = {name: shared["lost", name] for name in counted} | population.lost
    lowest = {pool.name: shared["lowest", pool.name] for pool in microcosm.model.living}
    lowest |= {name: np.floor(shared["lowest", name] + 0.5) for name in counted} | population.lowest
    extras = _extras(model)
    return Outcomes(
        status=np.array([float(status)]),
        lost=watched.earliest(
            {n: np.array([lost[n]]) for n in (*microcosm.habitat.counted, *totals)}
        ),
        lowest=watched.earliest({name: np.array([float(low)]) for name, low in lowest.items()}),
        final=states[-1:].T.copy(),
        paths=states.T[:, :, None] if record else np.empty((*states.T.shape, 0)),
        extras={n: np.array([np.nan if status else v], float) for n, v in extras.items()},
    )


def _extras(model: AgentModel) -> dict[str, float]:
    """At the end: head counts, starvations, mean traits, and the ledger's largest relative gap."""
    clones, life = model._shared.clones, model._life
    extras: dict[str, float] = {f"heads_{pool}": heads for pool, heads in model.heads.items()}
    if life and life.starvation:
        extras["starved"] = model.deaths.get(STARVATION, 0)
    for name, bearers in model._shared.design.bearers.items():
        own = [clone for clone in clones if clone.pool in bearers]
        total = sum(len(c.members) * clones.factors(c.genotype)[name] for c in own)
        extras[f"trait_{name}"] = total / (sum(len(c.members) for c in own) or np.nan)
    extras["imbalance"] = max(
        abs(entry["held"] - entry["due"]) / (entry["due"] + entry["lost"] or 1.0)
        for entry in model.ledger().values()
    )
    return extras
