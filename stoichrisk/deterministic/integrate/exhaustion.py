"""Solutions in which the remainder of a closed balance runs out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from stoichrisk.model.model import Model, State
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import pool_values, value_of

GONE = 1e-6  # a remainder under this share of its total has run out


def exhaustion(model: Model, values: Mapping[str, float]) -> str | None:
    """Which forced total has left nothing over, at these parameters, states and time, if any."""
    for balance in model.balances:
        name, total = balance.remainder, sp.S(balance.total)
        if name and total.has(TIME) and value_of(model.remainder_shares[name], values) < GONE:
            return (
                f"the forced total of {balance.element} has fallen to "
                f"{value_of(total, values):.3g}, which leaves nothing for {name} "
                f"({model.pool(name).meaning})"
            )
    return None


def least_remainder(model: Model, values: Mapping[str, float]) -> float:
    """The least share of a constant total that is left over. Rounding spoils a minute one."""
    shares = [share for share in model.remainder_shares.values() if not share.has(TIME)]
    return min((value_of(share, values) for share in shares), default=1.0)


def with_remainders(
    model: Model, parameters: Mapping[str, float], initial: Mapping[str, float]
) -> tuple[Model, dict[str, float]]:
    """The model with its remainders as further states, which keep their digits, and its start."""
    opened, pools = _opened(model), pool_values(model, {**model.defaults, **parameters}, initial)
    return opened, {
        name: initial.get(name, max(pools.get(name, 0), 0)) for name in opened.state_names
    }


@lru_cache(maxsize=16)
def _opened(model: Model) -> Model:
    names = [name for name, rest in model.remainders.items() if not rest.has(TIME)]
    return replace(
        model,
        states=(*model.states, *(State(name, 0.0) for name in names)),
        balances=tuple(balance for balance in model.balances if balance.remainder not in names),
    )
