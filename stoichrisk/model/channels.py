"""Splits and joins flows so that each is one kind of event, keeping the ODE and every balance."""

from collections.abc import Iterator

import sympy as sp

from stoichrisk.model.model import METABOLIC, Balance, Flow, Kind, Model
from stoichrisk.model.symbolic import greatest
from stoichrisk.model.values import value_of


def split_flow(model: Model, flow: Flow) -> Iterator[Flow]:
    """A channel for each living pool, which moves the nutrients that its individual holds.

    Losses come first. What is left of the nutrient changes becomes a continuous flow.
    """
    living = [name for name in flow.changes if model.pool(name).living]
    if flow.reaction or len(living) < 2:
        yield flow
        return
    left = {name: sp.S(change) for name, change in flow.changes.items() if name not in living}
    for name in sorted(living, key=lambda name: value_of(flow.changes[name], model.defaults) > 0):
        change = sp.S(flow.changes[name])
        sign = 1 if value_of(change, model.defaults) > 0 else -1
        changes = {name: sp.S(sign)}
        for balance in model.balances:
            if name in balance.content and (partner := _partner(model, flow, balance, sign)):
                changes[partner] = -sign * balance.content[name]
                left[partner] = left.get(partner, 0) + change * balance.content[name]
        label = f"{flow.name}: {name} {'birth' if sign > 0 else 'loss'}"
        kind: Kind | None = "birth" if sign > 0 else flow.kind if flow.kind in METABOLIC else None
        takes = {store: to for store, to in flow.takes.items() if model.pool(store).carrier == name}
        yield Flow(label, sign * change * flow.rate, changes, kind=kind, takes=takes)
    if left := {
        name: rest for name, change in left.items() if (rest := sp.factor_terms(change)) != 0
    }:
        yield Flow(f"{flow.name}: nutrients", flow.rate, left)


def _partner(model: Model, flow: Flow, balance: Balance, sign: int) -> str | None:
    """The nutrient pool that pays for a birth (the flow's greatest loser), or gains by a loss."""
    touched = [n for n in balance.content if n in flow.changes and not model.pool(n).living]
    if flow.kind == "transition" and not (touched or balance.remainder):
        pools = map(model.pool, balance.content)  # stages of unequal mass differ in their content
        touched = [pool.name for pool in pools if not (pool.living or pool.carrier)]
    return min(
        touched,
        key=lambda name: sign * value_of(flow.changes.get(name, 0), model.defaults),
        default=balance.remainder,
    )


def joined(model: Model) -> list[Flow]:
    """The flows, with a transition for each loss and gain that are the two ends of one flux.

    The pools must have one role, and not that of species, which may as well be prey and predator.
    """

    def ends(kind: Kind, change: int) -> Iterator[tuple[tuple[str, sp.Expr], Flow]]:
        for flow in model.flows:
            pools = [pool for pool in model.living if pool.name in flow.changes]
            if flow.kind == kind and [flow.changes[pool.name] for pool in pools] == [change]:
                yield (pools[0].role, flow.rate), flow

    flows, gains = list(model.flows), dict(ends("birth", 1))
    for (role, rate), loss in ends("other", -1):
        if role != "species" and (gain := gains.pop((role, rate), None)):
            both = {
                name: change
                for name in {**loss.changes, **gain.changes}
                if (change := loss.changes.get(name, 0) + gain.changes.get(name, 0)) != 0
            }
            if any(model.pool(name).living for name in both):
                flows[flows.index(loss)] = Flow(loss.name, rate, both, kind="transition")
                flows.remove(gain)
    return flows


def net_growth(name: str, pool: sp.Symbol, growth: sp.Expr) -> tuple[Flow, Flow]:
    """Births at this per-capita rate where it is positive, and losses where it is negative.

    Written as a difference, the maximum cancels from the ODE, which so gains no kink.
    """
    births = greatest(growth, 0) * pool
    return (
        Flow(f"{name} birth", births, {pool.name: 1}),
        Flow(f"{name} decline", births - growth * pool, {pool.name: -1}),
    )
