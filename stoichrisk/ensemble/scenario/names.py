"""Spells the names in a scenario as its model does."""

from collections.abc import Collection

from stoichrisk.errors import unknown_name
from stoichrisk.model.model import Model


def symbols_of(model: Model) -> set[str]:
    return {*model.defaults, *model.state_names, *(pool.name for pool in model.pools)}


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
        raise unknown_name(field, name, allowed)
    return found
