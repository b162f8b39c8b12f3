"""The axes of a sweep: the key that each varies, and its values in one unit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from stoichrisk.ensemble.scenario.keys import (
    SHORTCUTS,
    Key,
    KeyPath,
    find_key,
    key_at,
    leaves,
    value_at,
    with_value,
)
from stoichrisk.ensemble.scenario.names import spelling, symbols_of
from stoichrisk.ensemble.scenario.quantities import Reader
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Model
from stoichrisk.units import split_quantity

_FIXED = {("format",): "it is the file's version", ("ensemble", "seed"): "a run has one seed"}
_DEFAULTS_IN_MODEL = (("parameters",), ("initial",), ("habitat", "mass"))


def flattened(sweep: Any, above: KeyPath = ()) -> Any:
    """The axes by their dotted names. Without quotes, TOML makes nested tables of such a name."""
    if not isinstance(sweep, Mapping):
        return sweep
    axes = {}
    for name, axis in sweep.items():
        path = (*above, str(name))
        key = find_key(path_of(".".join(path)))
        nested = isinstance(axis, Mapping) and axis and "from" not in map(str.lower, map(str, axis))
        found = flattened(axis, path) if nested and key and not key.numeric else None
        for dotted, values in (found or {".".join(path): axis}).items():
            if dotted in axes:
                raise InputError(f"sweep.{dotted} is given twice.")
            axes[dotted] = values
    return axes


def path_of(name: str) -> KeyPath:
    """The path of the key that an axis names, unless that is a parameter."""
    path = tuple(name.split("."))
    table = SHORTCUTS.get(path[0].strip().lower())
    return (table, *path) if table else path


def swept_key(name: str, model: Model) -> Key:
    """The key that an axis varies, spelled as the format and the model do."""
    plain = spelling(name, [*model.defaults, "volume"], model)
    if plain not in (None, "volume"):
        return key_at(("parameters", plain))
    path = path_of(name)
    if len(path) == 1 and not find_key(path):
        error = unknown_name(f"sweep of {model.id}", name, [*model.defaults, "volume"])
        state = spelling(name, model.state_names, model) or model.state_names[-1]
        raise InputError(f'{error} Any other number has a dotted name, as "initial.{state}".')
    try:
        key = key_at(path)
    except InputError as error:
        raise InputError(f"sweep.{name}: {error}") from None
    if not key.numeric or key.path[0] == "sweep" or key.path in _FIXED:
        reason = _FIXED.get(key.path, "only a key that holds one number can be swept")
        raise InputError(f"sweep.{name} is not allowed: {reason}.")
    if key.name is None:
        return key
    own = spelling(key.name, symbols_of(model), model) or key.name
    place = len(key.path) - 1 - key.path[::-1].index(key.name)
    return key_at((*key.path[:place], own, *key.path[place + 1 :]))


def axis_name(key: Key, model: Model) -> str:
    """A parameter and the volume go by their short names."""
    if key.path[0] == "parameters" and key.name in model.defaults and key.name != "volume":
        return key.name
    return "volume" if key.path == ("habitat", "volume") else str(key)


def with_first_values(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The tables, in which a swept key that has neither a value nor a default has its first."""
    sweep = value_at(tables, ("sweep",))
    for name, axis in sweep.items() if isinstance(sweep, Mapping) else ():
        key = find_key(path_of(name)) if "." in name else None
        if key is None or not key.numeric or key.has_default or key.path in _FIXED:
            continue
        if key.path[:-1] not in _DEFAULTS_IN_MODEL and value_at(tables, key.path) is None:
            first = value_at(axis, ("from",)) if isinstance(axis, Mapping) else None
            if first is None:
                first = next((value for _, value in leaves(axis)), None)
            tables = with_value(tables, key.path, first)
    return tables


def has_quantities(axis: Any) -> bool:
    return any(split_quantity(value) for _, value in leaves(axis))


def in_one_unit(name: str, axis: Any, reader: Reader) -> tuple[Any, str | None]:
    """An axis of quantities as numbers. They are in the key's own unit, unless that would take
    the habitat, which may be swept too: then their unit is returned with them."""
    key, field, units = swept_key(name, reader.model), f"sweep.{name}", set()
    for path, value in list(leaves(axis)):
        if value == 0 or (isinstance(axis, Mapping) and path[0].lower() not in ("from", "to")):
            continue
        if split_quantity(value) is None:
            raise InputError(f"{field}: {value!r} has no unit. Give one to each value, or to none.")
        number, unit = reader.measure(key, value, field)
        axis = with_value(axis, path, number)
        units.add(unit)
    if len(units) > 1:
        raise InputError(f"{field} mixes {' with '.join(sorted(units))}. Give all values alike.")
    return axis, next(iter(units - {reader.units(key)[0]}), None)


def values_at(settings: Settings, index: int) -> dict[str, float]:
    """One combination of the swept values. The last axis changes fastest."""
    swept = {}
    for name, axis in reversed(settings.sweep.items()):
        index, place = divmod(index, len(axis))
        swept[name] = axis[place]
    return dict(reversed(swept.items()))
