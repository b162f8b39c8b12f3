"""Explains a solution that ends because the remainder of a closed balance has run out."""

from collections.abc import Mapping

import sympy as sp

from stoichrisk.deterministic.model import Model
from stoichrisk.deterministic.symbolic import TIME
from stoichrisk.deterministic.values import value_of

_GONE = 1e-6  # a remainder under this share of its total has run out


def exhaustion(model: Model, values: Mapping[str, float]) -> str | None:
    """What has run out and why, at these parameters, states and time. None if nothing has."""
    for balance in model.balances:
        name = balance.remainder
        if name is None or not value_of(model.remainder_shares[name], values) < _GONE:
            continue
        pool, total = f"{name} ({model.pool(name).meaning})", sp.S(balance.total)
        if total.has(TIME):
            return (
                f"the forced total of {balance.element} has fallen to "
                f"{value_of(total, values):.3g}, which leaves nothing for {pool}"
            )
        holders = " and ".join(other for other in balance.content if other != name)
        return (
            f"the rates are undefined or change too abruptly where {pool} has run out, with all "
            f"the {balance.element} held in {holders}{_stopped_returns(model, name, values)}"
        )
    return None


def _stopped_returns(model: Model, pool: str, values: Mapping[str, float]) -> str:
    """A sentence for each flow into the pool that a parameter of 0 has switched off."""
    zeros = [sp.Symbol(name) for name in model.defaults if values[name] == 0]
    return "".join(
        f". With {zero} = 0, {flow.name!r} returns none of it"
        for flow in model.ode_flows
        if value_of(flow.changes.get(pool, 0), values) > 0
        for zero in zeros
        if zero in sp.Mul.make_args(flow.rate)
    )
