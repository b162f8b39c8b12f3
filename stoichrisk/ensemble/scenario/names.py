"""Spells the names in a scenario as its model does."""

from collections.abc import Collection

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Model

_SHORTEST_WORD = 6  # letters: one who types so many has written a meaning, and not a symbol


def symbols_of(model: Model) -> set[str]:
    return {*model.defaults, *model.state_names, *(pool.name for pool in model.pools)}


def summed_pools(model: Model) -> dict[str, tuple[str, ...]]:
    """The observables that only add up living pools, as ``J`` does with ``options.stages``."""
    found = {}
    for name, formula in model.observables.items():
        terms = set(map(str, sp.Add.make_args(formula)))
        pools = tuple(pool.name for pool in model.living if pool.name in terms)
        if len(pools) == len(terms):
            found[name] = pools
    return found


def spelling(name: str, allowed: Collection[str], model: Model) -> str | None:
    """Another letter case is accepted unless the model has both, as it may ``P`` and ``p``."""
    if name in allowed:
        return name
    lower = name.strip().lower()
    alike = {other for other in (*allowed, *symbols_of(model)) if other.lower() == lower}
    return alike.pop() if len(alike) == 1 and alike <= set(allowed) else None


def spelled(field: str, name: str, allowed: Collection[str], model: Model) -> str:
    """As ``spelling``, but an unknown name is refused."""
    if (found := spelling(name, allowed, model)) is None:
        error = unknown_name(field, name, allowed)
        if len(name) < _SHORTEST_WORD or model.origin:
            raise error
        raise InputError(f"{error} `stoichrisk models NAME` says what each is.")
    return found
