"""Patches of one kind, linked by dispersal (rule 7), and the ODE of them all."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.errors import InputError
from stoichrisk.model.model import Balance, Flow, Model, Parameter, State
from stoichrisk.model.schedule import Action
from stoichrisk.model.transforms import events
from stoichrisk.model.values import value_of

MOST_PATCHES = 25
Links = tuple[tuple[int, int], ...]
_LEAVING = sp.Symbol("share leaving")


@dataclass(frozen=True)
class Patches:
    """``links`` join pairs of patches, which are numbered from 0, both ways.

    ``dispersal`` is the rate at which an individual of a pool leaves, for any linked patch with
    equal chance. ``correlation`` is that of a noisy parameter between any two patches.
    """

    count: int
    links: Links
    dispersal: Mapping[str, float] = field(default_factory=dict)
    correlation: float = 0.0

    @cached_property
    def generator(self) -> NDArray[np.float64]:
        """From each patch to each, the rates of the random walk that leaves at the rate 1."""
        linked = np.zeros((self.count, self.count))
        for one, other in self.links:
            linked[one, other] = linked[other, one] = 1.0
        chances = linked / np.maximum(linked.sum(axis=1, keepdims=True), 1)
        return chances - np.diag(linked.any(axis=1))

    @property
    def balanced(self) -> bool:
        """Whether patches that are alike stay so in the ODE: each gains as many as it loses."""
        return not self.dispersal or bool(np.allclose(self.generator.sum(axis=0), 0))


def with_moving_totals(model: Model, patches: Patches) -> Model:
    """The model of one patch, whose closed totals change as individuals come and go."""
    own = _with_totals(model.between_events, frozenset(patches.dispersal))
    return model if own is model.between_events else events.scheduled(own, model.events)


_with_totals = lru_cache(maxsize=32)(events.with_changing_totals)


def with_totals_of(
    model: Model, parameters: Mapping[str, float], state: Mapping[str, float]
) -> dict[str, float]:
    """A state, with the closed totals that ``with_moving_totals`` has added to the model."""
    return {
        s.name: state[s.name] if s.name in state else value_of(s.start, parameters)
        for s in model.states
    }


@lru_cache(maxsize=64)
def emigration(model: Model, pool: str) -> Action:
    """What leaves a patch with its emigrants, all of which arrives in another."""
    return events.remove(model, pool, _LEAVING)


def in_patch(name: str, patch: int) -> str:
    return f"{name} in patch {patch + 1}"


def dispersal_rates(patches: Patches) -> dict[str, float]:
    """The further parameters of ``network``."""
    return {f"dispersal of {name}": rate for name, rate in patches.dispersal.items()}


def network(model: Model, patches: Patches) -> Model:
    """The ODE of all the patches, patch by patch, for a model ``with_moving_totals``."""
    if model.triggered:
        raise InputError(f"patches are not allowed for {model.id}, whose state triggers events.")
    steady = _network(model.between_events, patches.count, patches.links, (*patches.dispersal,))
    copies = [_Copy(model, patch) for patch in range(patches.count)]
    everywhere = (
        replace(event, actions=tuple(c.action(a) for c in copies for a in event.actions))
        for event in model.events
    )
    return events.scheduled(steady, tuple(everywhere))


@lru_cache(maxsize=16)
def _network(model: Model, count: int, links: Links, dispersing: tuple[str, ...]) -> Model:
    patches = Patches(count, links, dict.fromkeys(dispersing, 1.0))
    copies, rates = [_Copy(model, patch) for patch in range(count)], dispersal_rates(patches)
    flows = [copy.flow(flow) for copy in copies for flow in model.ode_flows]
    for pool, rate in zip(dispersing, map(sp.Symbol, rates), strict=True):
        for name, change in {pool: -1, **emigration(model, pool).changes}.items():
            for source, target in zip(*np.nonzero(patches.generator > 0), strict=True):
                flux = copies[source].formula(-change * rate * sp.Symbol(pool))
                moved = {in_patch(name, source): -1, in_patch(name, target): 1}
                flows.append(Flow("dispersal", flux * patches.generator[source, target], moved))
    return Model(
        id=f"{model.id} in {count} patches",
        title=model.title,
        citation=model.citation,
        parameters=(*model.parameters, *(Parameter(name, 1.0, "", "") for name in rates)),
        pools=tuple(
            replace(p, name=c.name(p.name), carrier=p.carrier and c.name(p.carrier), release=None)
            for c in copies
            for p in model.pools
        ),
        flows=tuple(flows),
        states=tuple(
            State(c.name(s.name), 1.0, s.quota and c.name(s.quota))
            for c in copies
            for s in model.states
        ),
        balances=tuple(copy.balance(balance) for copy in copies for balance in model.balances),
        breaks=model.breaks,
        forcing_period=model.forcing_period,
        time_unit=model.time_unit,
        signed=frozenset(copy.name(name) for copy in copies for name in model.signed),
    )


class _Copy:
    """Gives the parts of a model the names that they have in one patch."""

    def __init__(self, model: Model, patch: int) -> None:
        self.patch = patch
        self._symbols = {sp.Symbol(p.name): sp.Symbol(self.name(p.name)) for p in model.pools}

    def name(self, name: str) -> str:
        return in_patch(name, self.patch)

    def formula(self, formula: sp.Expr | float) -> sp.Expr:
        return sp.S(formula).xreplace(self._symbols)

    def table(self, table: Mapping[str, sp.Expr | float]) -> dict[str, sp.Expr]:
        return {self.name(name): self.formula(value) for name, value in table.items()}

    def flow(self, flow: Flow) -> Flow:
        return Flow(flow.name, self.formula(flow.rate), self.table(flow.changes))

    def action(self, action: Action) -> Action:
        size, changes = self.formula(action.size), self.table(action.changes)
        return Action(action.verb, self.name(action.pool), size, changes)

    def balance(self, balance: Balance) -> Balance:
        total = None if balance.total is None else self.formula(balance.total)
        remainder = balance.remainder and self.name(balance.remainder)
        return Balance(self.name(balance.element), self.table(balance.content), total, remainder)
