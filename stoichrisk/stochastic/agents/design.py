"""Splits a model, in symbols, into what happens to individuals and what the shared pools do.

Individuals with the same traits form a clone. Whatever depends on who is there enters the shared
pools' rates as a ``Total`` over the clones, which the kernel adds up.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.channels import split_flow
from stoichrisk.model.model import METABOLIC, Balance, Flow, Model
from stoichrisk.model.symbolic import Least, greatest
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.agents import accounts
from stoichrisk.stochastic.agents.accounts import Changes
from stoichrisk.stochastic.agents.biology import RESPIRED_BY_DEFAULT, Biology
from stoichrisk.stochastic.agents.parts import (
    Event,
    SharedProcess,
    Total,
    factor_symbol,
    shared_model,
)
from stoichrisk.stochastic.kernels.frame import SLACK
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Channel, transition_rates, unit_symbol


class Design:
    """``grazers`` are the pools whose members are agents.

    For each, ``growth`` is the net rate per unit of carbon at which bodies grow, and ``gain`` and
    ``loss`` are the changes when a unit of body is built or dies. ``contents`` maps the pools that
    stand for the nutrient in bodies of varying make-up to their grazer and their share of it.
    ``bearers`` are the grazers whose rates each trait affects. ``summed`` is as in ``Microcosm``.
    """

    def __init__(
        self,
        model: Model,
        counted: tuple[str, ...],
        traits: tuple[str, ...],
        growing: bool,
        respiring: bool,
        summed: tuple[str, ...],
    ) -> None:
        self.model, self.traits, self.growing, self.summed = model, traits, growing, summed
        self._counted, self._respiring = counted, respiring
        named = [pool.name for pool in model.pools if pool.role == "grazer"] or [model.grazer]
        self.grazers = tuple(name for name in named if name in counted)
        if not self.grazers:
            raise _misfit(model, f"its grazer {named[0]} has a habitat.mass of 0")
        self._own = {sp.Symbol(name): self._own_value(name) for name in traits}
        self.events: list[Event] = []
        self.totals: dict[sp.Symbol, Total] = {}
        self.contents: dict[str, tuple[str, sp.Expr]] = {}
        self.bearers: dict[str, set[str]] = {name: set() for name in traits}
        self.growth = dict.fromkeys(self.grazers, sp.S.Zero)
        self.gain: dict[str, Changes] = {}
        self.loss: dict[str, Changes] = {}
        self.removal = {
            pool.name: self.individual(accounts.imported(model, pool.name, -1))
            for pool in model.pools
            if pool.name not in model.remainders
        }

        balances = tuple(map(self._balance, model.balances))
        flows = [part for flow in model.flows for part in self._split(flow)]
        self._check_traits(balances)
        for name in self.grazers:
            self.gain.setdefault(name, self.individual(accounts.imported(model, name, 1)))
            self.loss.setdefault(name, self.removal[name])
        if not self.events:
            raise _misfit(model, f"no flow gives birth to or kills {self.grazers[0]}")
        calls = tuple(Channel(e.name, self._summed(e.rate), {}, {}, ()) for e in self.events)
        shared = tuple(name for name in counted if name not in self.grazers)
        self.process = SharedProcess(
            shared_model(model, flows, balances, self.grazers, self.contents), shared, calls
        )

    def individual(self, changes: Changes) -> Changes:
        """The changes with an individual's own parameters in place of the model's."""
        return {name: change.xreplace(self._own) for name, change in changes.items()}

    def _own_value(self, name: str) -> sp.Expr:
        value, high = sp.Symbol(name) * factor_symbol(name), self.model.parameter(name).high
        return value if high == sp.oo else Least(value, high)

    def _varies(self, *expressions: sp.Expr | float | None) -> list[str]:
        """The traits that these expressions hold."""
        given = [sp.S(expression) for expression in expressions if expression is not None]
        return [name for name in self.traits if any(e.has(sp.Symbol(name)) for e in given)]

    def _summed(self, total: Total | sp.Expr) -> sp.Expr:
        if not isinstance(total, Total):
            return total
        symbol = sp.Symbol(f"total {len(self.totals)}")
        self.totals[symbol] = total
        return symbol

    def _balance(self, balance: Balance) -> Balance:
        content = dict(balance.content)
        for name in self.grazers:
            if self._varies(content.get(name)):
                held = f"{balance.element} in {name}"
                self.contents[held] = name, sp.S(content.pop(name))
                content[held] = 1
        return replace(balance, content=content)

    def _split(self, flow: Flow) -> list[Flow]:
        """The part of a flow that is left to the shared pools. Its events are noted."""
        changes = accounts.booked(self.model, flow.changes)
        touched = [name for name in changes if name in self.grazers]
        if not touched:
            return self._averaged(flow, changes)
        if flow.kind == "transition":
            return self._transition(flow)

        sizes = {name: value_of(changes[name], self.model.defaults) for name in touched}
        pool, size = touched[0], sizes[touched[0]]
        if flow.reaction and self.growing and sum(name in self._counted for name in changes) > 1:
            raise self._needs_fixed_mass(f"the reaction {flow.name!r} takes whole individuals")
        if flow.reaction and sorted(sizes.values()) == [-1, 1]:
            return self._moves(flow, *sorted(sizes, key=sizes.__getitem__), changes=changes)
        if flow.reaction and (len(sizes) > 1 or abs(size) != 1):
            raise _misfit(self.model, f"the reaction {flow.name!r} takes several agents at once")
        scale = changes[pool] if size > 0 else -changes[pool]
        changes = {name: change / scale for name, change in changes.items()}
        own = {name: changes[name] for name in flow.changes}
        flow = replace(flow, rate=flow.rate * scale, changes=own)
        return (self._births if size > 0 else self._deaths)(flow, pool, changes)

    def _transition(self, flow: Flow) -> list[Flow]:
        """One event for both pools, if both are counted. An agent that moves stays itself."""
        loss, gain, *rest = split_flow(self.model, flow)
        source, target = (next(iter(part.changes)) for part in (loss, gain))
        if {source, target} <= set(self._counted):
            if self.growing:
                raise self._needs_fixed_mass(f"the flow {flow.name!r} takes whole individuals")
            both, leaving, entering = transition_rates(flow, source, target)
            freed, built = (accounts.booked(self.model, part.changes) for part in (loss, gain))
            old, new = unit_symbol(source), unit_symbol(target)
            size = old if source in self.grazers else new
            changes = {
                name: old / size * freed.get(name, 0) + new / size * built.get(name, 0)
                for name in freed | built
            }
            moving = replace(loss, name=flow.name, rate=both * size, reaction=True)
            if source not in self.grazers:
                self._births(moving, target, changes)
            elif target not in self.grazers:
                self._deaths(moving, source, changes)
            else:
                self._moves(moving, source, target, changes=changes)
            loss, gain = replace(loss, rate=leaving * old), replace(gain, rate=entering * new)
        return [left for part in (loss, gain, *rest) for left in self._split(part)]

    def _takes(self, flow: Flow) -> dict[str, Changes]:
        moved = zip(flow.takes, self.model.taken(flow), strict=True)
        return {store: accounts.booked(self.model, part.changes) for store, part in moved}

    def _averaged(self, flow: Flow, changes: Changes) -> list[Flow]:
        """A flow among the shared pools, to which each clone adds its part if traits bear on it."""
        if not (varying := self._varies(flow.rate, *changes.values())):
            return [replace(flow, changes=changes)]
        owner, uneven = self._owner(flow, self.grazers), self._varies(*changes.values())
        if owner is None or (uneven and any(name in self._counted for name in changes)):
            raise _not_a_trait((uneven or varying)[0], f"the flow {flow.name!r}")
        if uneven:
            return self._pool_by_pool(flow, owner, changes)
        total = Total(owner, "share", flow.rate.xreplace(self._own))
        return [replace(flow, rate=self._summed(total), changes=changes)]

    def _owner(self, flow: Flow, candidates: tuple[str, ...]) -> str | None:
        """The first of these grazers without which the flow stops, noted as bearing its traits."""
        owner = next((name for name in candidates if _needs(flow.rate, name)), None)
        for name in self._varies(flow.rate, *flow.changes.values()):
            self.bearers[name] |= {owner} if owner else set()
        return owner

    def _births(self, flow: Flow, pool: str, changes: Changes) -> list[Flow]:
        own, parent = self.individual(changes), self._owner(flow, (pool, *self.grazers))
        if not flow.reaction:
            self.gain.setdefault(pool, own)
        if self.growing:
            if parent != pool:
                raise self._needs_fixed_mass(f"the flow {flow.name!r} is not {pool}'s own growth")
            return self._steady(flow, pool, changes)
        unit, guard = unit_symbol(pool), self._guard(pool, changes)
        if parent is None:
            if varying := self._varies(flow.rate, *changes.values()):
                raise _not_a_trait(varying[0], f"the flow {flow.name!r}")
            rate = guard * flow.rate / unit
        else:
            each = flow.rate.xreplace(self._own) / sp.Symbol(parent) * unit_symbol(parent) / unit
            rate = Total(parent, "heads", guard * each)
        self.events.append(Event(flow.name, pool, "birth", rate, own))
        return []

    def _deaths(self, flow: Flow, pool: str, changes: Changes) -> list[Flow]:
        own, respired = self.individual(changes), self.respired(flow, pool)
        self._owner(flow, (pool,))
        if not flow.reaction and (pool not in self.loss or flow.kind == "death"):
            self.loss[pool] = own
        if respired != 1:
            each = (1 - respired) * flow.rate.xreplace(self._own) / sp.Symbol(pool)
            rate = Total(pool, "exposure", self._guard(pool, changes) * each)
            self.events.append(Event(flow.name, pool, "death", rate, own, self._takes(flow)))
        if respired == 0:
            return []
        flow = replace(flow, rate=respired * flow.rate)
        shed = [
            left
            for part in self.model.taken(flow)
            for left in self._pool_by_pool(part, pool, accounts.booked(self.model, part.changes))
        ]
        return [*self._steady(flow, pool, changes), *shed]

    def _moves(self, flow: Flow, source: str, target: str, *, changes: Changes) -> list[Flow]:
        """Turns one agent into a member of another pool, as an infection does."""
        self._owner(flow, (source,))
        each = self._guard(source, changes) * flow.rate.xreplace(self._own) / sp.Symbol(source)
        rate, own = Total(source, "heads", each), self.individual(changes)
        self.events.append(Event(flow.name, target, "move", rate, own, self._takes(flow)))
        return []

    def _guard(self, pool: str, changes: Changes) -> sp.Expr:
        """1 if the shared pools can pay for one event and stay above their floors, and else 0."""
        own, least = self.individual(changes), unit_symbol(pool) * (1 - SLACK)
        units = [unit_symbol(name) for name in self._counted]  # these leave the sign open
        shared = [p for p in self.model.pools if p.name in changes and p.name not in self.grazers]
        affordable = [
            greatest(sp.Symbol(p.name) - p.floor, 0) >= -own[p.name] * least
            for p in shared
            if changes[p.name].has(*units) or value_of(changes[p.name], self.model.defaults) < 0
        ]
        return sp.Piecewise((1, sp.And(*affordable)), (0, True))

    def _needs_fixed_mass(self, reason: str) -> InputError:
        return InputError(
            f"agents.life_history does not fit {self.model.id}: {reason}. Use agents of fixed mass."
        )

    def respired(self, flow: Flow, pool: str) -> sp.Expr:
        """The share of a loss that shrinks bodies instead of killing."""
        if not self.growing or flow.kind not in METABOLIC:
            return sp.S.Zero
        if self._respiring:
            return sp.Symbol(RESPIRED.name)
        if any(f.kind == "respiration" and pool in f.changes for f in self.model.flows):
            return sp.S(int(flow.kind == "respiration"))
        return sp.S(RESPIRED_BY_DEFAULT)

    def _steady(self, flow: Flow, pool: str, changes: Changes) -> list[Flow]:
        """A flow that changes every body of a pool in proportion to its carbon."""
        rate = flow.rate.xreplace(self._own)
        self.growth[pool] += changes[pool] * rate / sp.Symbol(pool)
        for held, (name, share) in self.contents.items():
            if name == pool:
                changes = changes | {held: share * changes[pool]}
        return self._pool_by_pool(flow, pool, changes)

    def _pool_by_pool(self, flow: Flow, owner: str, changes: Changes) -> list[Flow]:
        rate = flow.rate.xreplace(self._own)
        return [
            Flow(flow.name, self._summed(Total(owner, "share", change * rate)), {name: 1})
            for name, change in self.individual(changes).items()
            if name not in self.model.remainders
        ]

    def _check_traits(self, balances: tuple[Balance, ...]) -> None:
        fixed = [share for balance in balances for share in balance.content.values()]
        fixed += [b.total for b in balances] + [pool.floor for pool in self.model.pools]
        if varying := self._varies(*fixed):
            raise _not_a_trait(varying[0], "the make-up of the shared pools")
        if idle := [name for name, bearers in self.bearers.items() if not bearers]:
            raise InputError(
                f"agents: {idle[0]} cannot differ between individuals, since no rate of "
                f"{' or '.join(self.grazers)} holds it."
            )


def _needs(rate: sp.Expr, pool: str) -> bool:
    symbol = sp.Symbol(pool)
    in_every_term = all(symbol in sp.Mul.make_args(term) for term in sp.Add.make_args(rate))
    return in_every_term or (rate.has(symbol) and rate.xreplace({symbol: sp.S.Zero}) == 0)


def _misfit(model: Model, reason: str) -> InputError:
    return InputError(f'ensemble.method = "agents" does not fit {model.id}: {reason}. Use "auto".')


def _not_a_trait(parameter: str, place: str) -> InputError:
    return InputError(
        f"agents: {parameter} cannot differ between individuals, since {place} depends on it too. "
        "Choose a parameter of the grazer alone, such as its ingestion rate or its P:C ratio."
    )


_remembered = lru_cache(maxsize=64)(Design)


def design_of(model: Model, microcosm: Microcosm, biology: Biology) -> Design:
    """The one design for this kind of individual, so that its kernel is compiled once."""
    life, traits = biology.life_history, tuple(trait.parameter for trait in biology.traits)
    counted, respiring = microcosm.habitat.counted, bool(life and life.respiring)
    model = model.between_events
    return _remembered(model, counted, traits, life is not None, respiring, microcosm.summed)
