"""The sampling method ``agents``: each replicate is a Mesa model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stoichrisk.ensemble.methods.sampling import Sampler
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario import building, scheduling
from stoichrisk.ensemble.scenario.draws import Draws, draw
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.settings.method_settings import labelled_class
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import METABOLIC, Model
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.agents.biology import Biology, LifeHistory, Trait
from stoichrisk.stochastic.agents.cost import seconds
from stoichrisk.stochastic.agents.design import Design, design_of
from stoichrisk.stochastic.agents.kernel import kernel
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.outcomes import Outcomes
from stoichrisk.stochastic.planning import plan_for
from stoichrisk.stochastic.streams import generator

if TYPE_CHECKING:
    from stoichrisk.stochastic.agents.agent_model import AgentModel
    from stoichrisk.stochastic.agents.grazer import Grazer


class AgentRemarks(Record):
    """``leaves_ode`` is None for a user's class, of which that is not known."""

    leaves_ode: bool | None
    agents: dict[str, Any]


def agents_sampler(point: Point, step: float | None) -> Sampler:
    """Compiles no kernel of its own, and does not import Mesa.

    A user's class is not sent to other processes unasked: what it wrote to the user's variables
    would be lost there, and its file may have been edited since it was imported.
    """
    agent = agent_class(point)
    biology = _biology(point, agent)
    design = design_of(_model(point), point.microcosm, biology)
    plan = plan_for(point.microcosm, point.survey, "exact", step)
    cost = seconds(point.microcosm, design, biology, plan, stepping=agent is not None)
    remarks = _remarks(point, design, agent)
    simulate, prepare = partial(_simulate, agent), partial(_prepare, agent, point, plan)
    return Sampler(
        "agents", plan, simulate, cost, prepare=prepare, remarks=remarks, in_python=agent is None
    )


def agent_class(point: Point) -> type[Grazer] | None:
    """The user's own class, if the scenario has one."""
    if (label := point.settings.agents.agent) is None:
        return None
    if (agent := labelled_class(label)) is None:
        raise InputError(
            f"agents.agent = {label!r} is only a label, since a scenario never imports code. Give "
            'the class itself from Python: stoichrisk.run(scenario, agents={"agent": MyGrazer}).'
        )
    from stoichrisk.stochastic.agents.grazer import Grazer

    if not issubclass(agent, Grazer):
        raise InputError(
            f"agents.agent = {agent.__name__} is not allowed: it must be a subclass of "
            "stoichrisk.Grazer."
        )
    return agent


def replicate_models(
    agent: type[Grazer] | None,
    point: Point,
    plan: Plan,
    key: bytes,
    replicates: NDArray[np.integer],
    draws: Draws,
    make: Callable[..., Any] | None = None,
) -> Iterator[AgentModel]:
    """The Mesa model of each of these replicates, at its start. ``make`` stands for its class."""
    from stoichrisk.stochastic.agents.agent_model import AgentModel
    from stoichrisk.stochastic.agents.grazer import Grazer

    biology, model = _biology(point, agent), _model(point)
    for place, number in enumerate(replicates.tolist()):
        drawn = {name: float(values[place]) for name, values in draws.parameters.items()}
        start = point.microcosm.start | {n: float(a[place]) for n, a in draws.amounts.items()}
        microcosm = replace(point.microcosm, model=model, parameters=point.parameters | drawn)
        rng = generator(key, number)
        yield (make or AgentModel)(microcosm, start, plan, biology, agent=agent or Grazer, rng=rng)


def _prepare(agent: type[Grazer] | None, point: Point, plan: Plan) -> None:
    kernel(design_of(_model(point), point.microcosm, _biology(point, agent)), plan.stiff)


def _simulate(
    agent: type[Grazer] | None,
    point: Point,
    plan: Plan,
    key: bytes,
    replicates: NDArray[np.integer],
    record: bool,
) -> Outcomes:
    from stoichrisk.stochastic.agents.replicate import outcome

    draws, positions = draw(point, key, replicates), point.output_steps(plan.step)
    models = replicate_models(agent, point, plan, key, replicates, draws)
    outcomes = Outcomes.joined([outcome(model, positions, record=record) for model in models])
    return replace(outcomes, extras=draws.columns | outcomes.extras)


def _biology(point: Point, agent: type[Grazer] | None) -> Biology:
    given, parameters = point.settings.agents, point.model.defaults
    varying = agent.varying if agent else ()
    if not isinstance(varying, tuple | list):
        raise InputError(f'varying = {varying!r} is not allowed: give a tuple, such as ("c",).')
    for field, names in (("agents.heritable", given.heritable), ("varying", varying)):
        for name in names:
            if name not in parameters:
                raise unknown_name(f"{field} (parameters of {point.model.id})", name, parameters)
    traits = {name: Trait(name) for name in varying}
    traits |= {
        name: Trait(name, distribution.sd, distribution.mutation)
        for name, distribution in given.heritable.items()
    }
    respiring = point.settings.options.respired_fraction is not None
    life = LifeHistory(given.newborn, given.moult_interval, given.starvation, respiring)
    return Biology(life if given.life_history else None, tuple(traits[n] for n in sorted(traits)))


def _model(point: Point) -> Model:
    """Bodies that can shrink respire for real, so their model keeps its births and losses apart."""
    settings = point.settings
    if not settings.agents.life_history or settings.options.respired_fraction is None:
        return point.model
    base = building.base_model(settings.model, settings.model_text)
    options = settings.options.model_copy(update={RESPIRED.name: None})
    model = building.transformed_model(base, options, tuple(settings.forcing.items()))
    model = scheduling.with_totals(_with_respired(model), settings.events)
    return scheduling.with_schedule(model, settings, point.habitat)


@lru_cache(maxsize=32)
def _with_respired(model: Model) -> Model:
    return replace(model, parameters=(*model.parameters, RESPIRED))


def _remarks(point: Point, design: Design, agent: type[Grazer] | None) -> AgentRemarks:
    given, warnings = point.settings.agents, []
    departures = ["death by starvation"] if given.starvation else []
    departures += [f"heritable variation in {name}" for name in given.heritable]
    if departures:
        warnings.append(
            f"These agents leave the ODE, through {' and '.join(departures)}: no volume brings "
            "them to the solution and the attractor that are shown beside them."
        )
    summary: dict[str, Any] = {"life_history": given.life_history}
    if given.life_history:
        pool = next((name for name in point.pools if name in design.grazers), design.grazers[0])
        summary[RESPIRED.name] = _respired(point, design, pool)
        if summary[RESPIRED.name] == 1 and not given.starvation:
            warnings.append(
                "With a respired_fraction of 1, these agents shrink without limit where they would "
                "have died. Lower it, or set agents.starvation."
            )
    if agent is not None:
        summary["agent"] = agent.__name__
        warnings.append(
            f"The agents are of the class {agent.__name__}, which may leave the ODE. Its code is "
            "not stored, so scenario.toml alone does not repeat the run."
        )
    leaves = True if departures else None if agent else False
    return AgentRemarks(leaves_ode=leaves, agents=summary, warnings=warnings)


def _respired(point: Point, design: Design, pool: str) -> float:
    """The share of the grazer's death and respiration that shrinks bodies, at the start."""
    known = point.parameters | dict.fromkeys((p.name for p in design.model.pools), 1.0)
    flows = [f for f in design.model.flows if pool in f.changes]
    losses = [f for f in flows if f.kind in METABOLIC]
    total = sum(value_of(flow.rate, known) for flow in losses)
    respired = sum(value_of(flow.rate * design.respired(flow, pool), known) for flow in losses)
    return respired / total if total else 0.0
