"""Models without a delay that the engines make from one with a delay."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.model import Delay, Flow, Model, Pool, State
from stoichrisk.model.symbolic import Maturing
from stoichrisk.model.transforms.options import rewritten

MOST_STAGES = 32  # equilibria are sought among at most 40 states
# The spaces keep them apart from users' names.
DEVELOPMENT, BORN = "development done", "juveniles born"


def delay_of(model: Model) -> Delay:
    assert model.delay is not None
    return model.delay


@lru_cache(maxsize=64)
def without_maturation(model: Model) -> Model:
    """The model between one maturation and the next."""
    return replace(model, flows=tuple(f for f in model.flows if f is not delay_of(model).flow))


@lru_cache(maxsize=64)
def with_tallies(model: Model) -> Model:
    """As ``without_maturation``, with two last pools that add up the development and the births."""
    delay = delay_of(model)
    flows = [
        replace(flow, changes={**flow.changes, BORN: flow.changes[delay.source]})
        if flow in delay.births
        else flow
        for flow in without_maturation(model).flows
    ]
    return replace(
        model,
        pools=(*model.pools, *(Pool(name, name, "") for name in (DEVELOPMENT, BORN))),
        states=(*model.states, State(DEVELOPMENT, 0.0), State(BORN, 0.0)),
        flows=(*flows, Flow(DEVELOPMENT, delay.development, {DEVELOPMENT: 1})),
    )


@lru_cache(maxsize=64)
def memoryless(model: Model) -> Model:
    """Juveniles of any age mature alike. It has the same pools and time scales, for planning."""
    if model.delay is None:
        return model
    return rewritten(model, lambda formula: formula.replace(Maturing, lambda rate: rate))


def stage_names(model: Model, count: int) -> list[str]:
    return [f"{delay_of(model).source}{number}" for number in range(1, count + 1)]


def in_stages(model: Model, count: int) -> Model:
    """The delay replaced by a chain of stages (the linear chain trick).

    The development that a juvenile needs then has an Erlang distribution, with the same mean and
    the coefficient of variation ``1 / sqrt(count)``. The juveniles' sum becomes an observable.
    """
    if model.delay is None:
        raise InputError(f"options.stages does not fit {model.id}: it has no delay to replace.")
    delay, names = model.delay, stage_names(model, count)
    source, total = delay.source, sp.Add(*map(sp.Symbol, names))
    pools: list[Pool] = []
    for pool in model.pools:
        pools += _stage_pools(pool, names) if pool.name == source else [pool]
    states: list[State] = []
    for state in model.states:
        first = [replace(state, name=names[0]), *(State(name, 0.0) for name in names[1:])]
        states += first if state.name == source else [state]
    staged = replace(
        model,
        id=f"{model.id}_in_{count}_stage{'s' * (count > 1)}",
        title=f"{model.title}, approximated by {count} stage{'s' * (count > 1)}",
        notes=approximation_note(count),
        pools=tuple(pools),
        states=tuple(states),
        flows=tuple(part for flow in model.flows for part in _stage_flows(flow, delay, names)),
        balances=tuple(
            replace(balance, content=_renamed(balance.content, source, names))
            for balance in model.balances
        ),
        limits=tuple(replace(x, pool=names[0]) if x.pool == source else x for x in model.limits),
        observables={**model.observables, source: total},
    )
    return rewritten(staged, lambda formula: formula.xreplace({sp.Symbol(source): total}))


def approximation_note(count: int) -> str:
    return (
        f"This is an approximation: options.stages = {count} replaces the delay by a chain of "
        f"stages, in which the development that a juvenile needs varies by {count**-0.5:.0%}. Its "
        "error falls only as 1 / stages."
    )


def _stage_pools(pool: Pool, names: list[str]) -> list[Pool]:
    return [
        replace(pool, name=name, meaning=f"{pool.meaning} of stage {number}")
        for number, name in enumerate(names, 1)
    ]


def _renamed(shares: Mapping[str, sp.Expr], source: str, names: list[str]) -> dict[str, sp.Expr]:
    return {new: x for old, x in shares.items() for new in (names if old == source else [old])}


def _stage_flows(flow: Flow, delay: Delay, names: list[str]) -> Iterator[Flow]:
    source = delay.source
    if flow is delay.flow:
        rates = [len(names) * delay.development * sp.Symbol(name) for name in names]
        for name, following, rate in zip(names, names[1:], rates, strict=False):
            yield Flow(f"growth of {name}", rate, {name: -1, following: 1}, kind="transition")
        yield replace(flow, rate=rates[-1], changes=_renamed(flow.changes, source, names[-1:]))
    elif flow in delay.losses:
        for name in names:
            rate = flow.rate / sp.Symbol(source) * sp.Symbol(name)
            changes = _renamed(flow.changes, source, [name])
            yield replace(flow, name=f"{flow.name}, {name}", rate=rate, changes=changes)
    else:
        yield replace(flow, changes=_renamed(flow.changes, source, names[:1]))
