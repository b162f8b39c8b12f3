"""The symbolic pieces that a model is split into for its agents."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy as sp

from stoichrisk.stochastic.agents.accounts import Changes
from stoichrisk.stochastic.process import Channel, Process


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
    """A birth into ``pool`` or a death in it, with its ``changes`` per unit of body carbon.

    ``rate`` is in events a day. It is a ``Total`` over the parents or victims, unless the newcomer
    has no parent.
    """

    name: str
    pool: str
    birth: bool
    rate: Total | sp.Expr
    changes: Changes


@dataclass(frozen=True, eq=False)
class SharedProcess(Process):
    """The shared pools' process. Its last channels change nothing, and only call an individual."""

    calls: tuple[Channel, ...] = ()

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        return (*Process(self.model, self.counted).channels, *self.calls)
