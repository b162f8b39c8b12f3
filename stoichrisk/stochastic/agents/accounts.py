"""The ledger of each element that can enter or leave the water."""

from collections.abc import Mapping

import sympy as sp

from stoichrisk.model.model import Balance, Model
from stoichrisk.model.values import value_of

Changes = dict[str, sp.Expr]
SIDES = ("gained", "lost")


def account(element: str, side: str) -> str:
    """The name of the pool that adds up what the water has gained or lost of an element."""
    return f"{element} {side}"


def balances_of(model: Model) -> tuple[Balance, ...]:
    """The model's balances, and that of the living carbon if it has none for carbon."""
    if any(balance.element == "carbon" for balance in model.balances):
        return model.balances
    return (*model.balances, Balance("carbon", {pool.name: 1 for pool in model.living}))


def booked(model: Model, changes: Mapping[str, sp.Expr | float]) -> Changes:
    """These changes, with the entries that they make in the ledger."""
    entered = symbolic(changes)
    for balance in balances_of(model):
        parts = (share * sp.S(changes.get(name, 0)) for name, share in balance.content.items())
        net = sp.expand(sp.Add(*parts))
        if balance.remainder is None and not net.is_zero:
            side, sign = ("lost", -1) if value_of(net, model.defaults) < 0 else ("gained", 1)
            entered[account(balance.element, side)] = sign * net
    return entered


def imported(model: Model, pool: str, sign: int) -> Changes:
    """A unit of a pool put in (sign 1) or taken out. A closed system's remainder makes it good."""
    changes = {pool: sp.S(sign)}
    for balance in model.balances:
        if balance.remainder is not None and pool in balance.content:
            share = sp.S(balance.content[pool]) / balance.content[balance.remainder]
            changes[balance.remainder] = -sign * share
    return booked(model, changes)


def symbolic(changes: Mapping[str, sp.Expr | float]) -> Changes:
    return {name: sp.S(change) for name, change in changes.items()}
