"""The symbolic pieces that a model is split into for its agents."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import sympy as sp

from stoichrisk.model.model import Balance, Flow, Model, Parameter, Pool
from stoichrisk.model.symbolic import TIME
from stoichrisk.stochastic.agents.accounts import SIDES, Changes, account, balances_of
from stoichrisk.stochastic.process import Channel, Process, unit_symbol


def factor_symbol(parameter: str) -> sp.Symbol:
    """Stands for one clone's multiple of a parameter."""
    return sp.Symbol(f"factor {parameter}")


@dataclass(frozen=True)
class Total:
    """The sum of ``term`` over the clones of a pool, each weighted by its head count, the sum of
    its members' mortalities, or its share of the pool's carbon."""

    pool: str
    weight: Literal["heads", "exposure", "share"]
    term: sp.Expr


@dataclass(frozen=True)
class Event:
    """A birth into ``pool``, a death in it or a move to it, and its ``changes`` per unit of body.

    ``rate`` is in events a day. It is a ``Total`` over those who bear, die or move, unless the
    newborn has no parent. For each stored nutrient of which the individual ``takes`` its share,
    there are the changes per unit of that.
    """

    name: str
    pool: str
    kind: Literal["birth", "death", "move"]
    rate: Total | sp.Expr
    changes: Changes
    takes: dict[str, Changes] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SharedProcess(Process):
    """The shared pools' process. Its last channels change nothing, and only call an individual."""

    calls: tuple[Channel, ...] = ()

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        return (*Process(self.model, self.counted).channels, *self.calls)


def shared_model(
    model: Model,
    flows: list[Flow],
    balances: tuple[Balance, ...],
    grazers: Iterable[str],
    contents: Iterable[str],
) -> Model:
    """The model of the shared pools, with pools for the ledger and for what varied bodies hold."""
    units = [Parameter(unit_symbol(name).name, 1.0, "", "") for name in grazers]
    bodies = [Pool(name, "", "", "species") for name in contents]
    ledger = [
        Pool(account(balance.element, side), "", "")
        for balance in balances_of(model)
        for side in SIDES
        if balance.remainder is None
    ]
    if not model.autonomous:  # the totals hide it from the solver that rates hold the time
        flows = [*flows, Flow("time", TIME, {})]
    return replace(
        model,
        parameters=(*model.parameters, *units),
        pools=(*model.pools, *bodies, *ledger),
        flows=tuple(flows),
        balances=balances,
    )
