"""One replicate as a Mesa model, to step and to look into."""

import secrets
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from stoichrisk.api.scenarios import ScenarioOptions, Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.methods.agent_sampler import agent_class, replicate_models
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.draws import draw
from stoichrisk.ensemble.scenario.keys import with_value
from stoichrisk.ensemble.scenario.scenario import doubts_about, point_of, settings_of
from stoichrisk.ensemble.scenario.settings import MOST_REPLICATES
from stoichrisk.errors import InputError
from stoichrisk.model.values import whole_number
from stoichrisk.stochastic.agents.agent_model import AgentModel
from stoichrisk.stochastic.agents.grazer import Grazer


class MesaModel(AgentModel):
    """One replicate, made from keywords alone, as Mesa's ``batch_run`` and ``SolaraViz`` need.

    Parameters
    ----------
    source
        A scenario or a model, in any form that ``scenario`` takes.
    replicate
        The number of the replicate, from 0. By default 0 if ``seed`` is given here; otherwise one
        is drawn, so that Mesa's iterations differ even if the scenario has a seed.
    seed
        In place of the scenario's own.
    agent, model_reporters, agent_reporters
        As for ``agent_model``.
    **kwargs
        Changes to the scenario, named as after ``--set``: a parameter such as ``P``, a shortcut
        such as ``volume``, a table, or a dotted key such as ``"agents.life_history"``.

    Examples
    --------
    >>> import mesa, stoichrisk as sr
    >>> values = {"source": "knife_edge", "days": 2, "volume": [0.2, 0.4], "replicate": range(3)}
    >>> len(mesa.batch_run(sr.MesaModel, values, display_progress=False))
    6
    """

    def __init__(
        self,
        source: Source,
        *,
        replicate: int | None = None,
        seed: int | None = None,
        agent: type[Grazer] | None = None,
        model_reporters: Mapping[str, Any] | None = None,
        agent_reporters: Mapping[str, Any] | None = None,
        **kwargs: Any,  # SolaraViz accepts further keywords under this name only
    ) -> None:
        if replicate is None:
            replicate = secrets.randbelow(MOST_REPLICATES) if seed is None else 0
        self.replicate = whole_number("replicate", replicate, 0, MOST_REPLICATES - 1)
        own = {"ensemble.method": "agents", "ensemble.seed": seed, "agents.agent": agent}
        changes: dict[str, Any] = {}
        for name, value in (kwargs | {k: v for k, v in own.items() if v is not None}).items():
            changes = with_value(changes, tuple(name.split(".")), value, any_case=False)
        self.source = given = seeded(scenario(source).replace(**changes))
        if len(given) > 1:
            raise InputError(
                f"sweep: a Mesa model is one point, and this scenario has {len(given)}. Give one "
                f"value of {' and of '.join(settings_of(given).sweep)}, or pass sweep={{}}."
            )
        warn_caller(doubts_about(given) if kwargs else ())
        point = point_of(given, 0)
        point.check()
        plan, key, numbers = sampler_for(point).plan, point.key(), np.array([self.replicate])
        draws, start = draw(point, key, numbers), super().__init__
        next(replicate_models(agent_class(point), point, plan, key, numbers, draws, start))
        self._collect(model_reporters or {}, dict(agent_reporters or {}))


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
    return MesaModel(
        scenario(source, **options),
        replicate=whole_number("replicate", replicate, 0, MOST_REPLICATES - 1),
        agent=agent,
        model_reporters=model_reporters,
        agent_reporters=agent_reporters,
    )
