"""Splits a flow between living pools into one channel for each, keeping every balance."""

from collections.abc import Iterator

import sympy as sp

from stoichrisk.deterministic.model import Balance, Flow, Model
from stoichrisk.deterministic.values import value_of


def split_flow(model: Model, flow: Flow) -> Iterator[Flow]:
    """Each channel takes or gives back the nutrients that its individual holds.

    What is left of the nutrient changes becomes a continuous flow.
    """
    living = [name for name in flow.changes if model.pool(name).living]
    if flow.reaction or len(living) < 2:
        yield flow
        return
    left = {name: sp.S(change) for name, change in flow.changes.items() if name not in living}
    for name in living:
        change = sp.S(flow.changes[name])
        sign = 1 if value_of(change, model.defaults) > 0 else -1
        changes = {name: sp.S(sign)}
        for balance in model.balances:
            if name in balance.content and (partner := _partner(model, flow, balance, sign)):
                changes[partner] = -sign * balance.content[name]
                left[partner] = left.get(partner, 0) + change * balance.content[name]
        label = f"{flow.name}: {name} {'birth' if sign > 0 else 'loss'}"
        yield Flow(label, sign * change * flow.rate, changes)
    if left := {
        name: rest for name, change in left.items() if (rest := sp.factor_terms(change)) != 0
    }:
        yield Flow(f"{flow.name}: nutrients", flow.rate, left)


def _partner(model: Model, flow: Flow, balance: Balance, sign: int) -> str | None:
    """The nutrient pool that pays for a birth (the flow's greatest loser), or gains by a loss."""
    touched = [n for n in balance.content if n in flow.changes and not model.pool(n).living]
    return min(
        touched,
        key=lambda name: sign * value_of(flow.changes[name], model.defaults),
        default=balance.remainder,
    )
