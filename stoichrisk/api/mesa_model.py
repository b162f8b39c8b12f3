"""One replicate as a Mesa model, to step and to look into."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.ensemble.methods.agent_sampler import agent_class, replicate_models
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.draws import draw
from stoichrisk.ensemble.scenario.scenario import point_of, settings_of
from stoichrisk.ensemble.scenario.settings import MOST_REPLICATES
from stoichrisk.errors import InputError
from stoichrisk.model.values import whole_number
from stoichrisk.stochastic.agents.agent_model import AgentModel
from stoichrisk.stochastic.agents.grazer import Grazer


def agent_model(
    source: Source,
    /,
    *,
    replicate: int = 0,
    agent: type[Grazer] | None = None,
    model_reporters: Mapping[str, Any] | None = None,
    agent_reporters: Mapping[str, Any] | None = None,
    **options: Unpack[ScenarioOptions],
) -> AgentModel:
    """The Mesa model of one replicate of a scenario, at its start.

    Run to its end, it is that replicate of ``run(..., method="agents")``.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    replicate
        The number of the replicate, from 0.
    agent
        A subclass of ``Grazer``, to change what individuals do.
    model_reporters
        Mesa reporters to add to the model's ``datacollector``.
    agent_reporters
        The same, for each agent.
    **options
        Changes to the scenario, such as ``days=50``; see ``ScenarioOptions``.

    Returns
    -------
    AgentModel
        The model, ready to ``step``. A seed that had to be drawn is in its ``source``.

    Examples
    --------
    >>> model = sr.agent_model("knife_edge", volume=0.4, days=2, seed=1)
    >>> model.run_model()
    >>> float(model.day)
    2.0
    """
    replicate = whole_number("replicate", replicate, 0, MOST_REPLICATES - 1)
    own = {} if agent is None else {"agent": agent}
    given = seeded(scenario(source, **options).replace(ensemble={"method": "agents"}, agents=own))
    if len(given) > 1:
        raise InputError(
            f"sweep: a Mesa model is one point, and this scenario has {len(given)}. Give one "
            f"value of {' and of '.join(settings_of(given).sweep)}, or pass sweep={{}}."
        )
    point = point_of(given, 0)
    point.check()
    plan, key, numbers = sampler_for(point).plan, point.key(), np.array([replicate])
    draws = draw(point, key, numbers)
    (model,) = replicate_models(agent_class(point), point, plan, key, numbers, draws)
    model.source = given
    model._collect(model_reporters or {}, dict(agent_reporters or {}))
    return model
