"""Finds a key of a scenario by its path, such as ``("catastrophes", "0", "share")``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.validation import Section, Unit

KeyPath = tuple[str, ...]

# The keys that may be named without their table, and that table.
SHORTCUTS = {
    **dict.fromkeys(("volume", "mass"), "habitat"),
    **dict.fromkeys(("method", "replicates", "seed", "step", "bias", "target_error"), "ensemble"),
    **dict.fromkeys(("pool", "when", "threshold"), "extinction"),
}


@dataclass(frozen=True)
class Key:
    """What the settings declare of a key: the ``kinds`` of value that it takes, and its ``unit``.

    ``name`` is the parameter, state or pool on its ``path``, if there is one.
    """

    path: KeyPath
    kinds: tuple[Any, ...]
    unit: Unit = Unit("")  # noqa: RUF009
    name: str | None = None
    has_default: bool = False

    @property
    def numeric(self) -> bool:
        return int in self.kinds or float in self.kinds

    def __str__(self) -> str:
        return ".".join(self.path)


@lru_cache(maxsize=1024)
def key_at(path: KeyPath, root: type[Section] = Settings) -> Key:
    """The key at a path, whose parts may be in any letter case. Otherwise an ``InputError``."""
    if not path:
        return Key((), (root,))
    table, part = key_at(path[:-1], root), path[-1].strip()
    for kind in table.kinds:
        origin, within = get_origin(kind), get_args(kind)
        if origin is dict:
            return _key((*table.path, part), within[1], table.unit, part, has_default=False)
        if origin in (tuple, list) and part.isdecimal():
            place = (*table.path, str(int(part)))
            return _key(place, within[0], table.unit, table.name, has_default=False)
        if origin is None and isinstance(kind, type) and issubclass(kind, Section):
            fields = {field.alias or name: field for name, field in kind.model_fields.items()}
            if (field := fields.get(part.lower())) is None:
                raise unknown_name(str(table) or kind.subject, part, fields)
            given = not field.is_required() and field.default is not None
            place = (*table.path, part.lower())
            return _key(place, field.rebuild_annotation(), Unit(""), table.name, has_default=given)
    if any(get_origin(kind) in (tuple, list) for kind in table.kinds):
        raise InputError(f"{table} is a list: name an item by its place, as {table}.0.{part}.")
    raise InputError(f"{table} is no table, so it has no key {part!r}.")


def find_key(path: KeyPath, root: type[Section] = Settings) -> Key | None:
    try:
        return key_at(path, root)
    except InputError:
        return None


def _key(path: KeyPath, annotation: Any, unit: Unit, name: str | None, *, has_default: bool) -> Key:
    parts = list(_parts(annotation))
    unit = next((part for part in parts if isinstance(part, Unit)), unit)
    kinds = tuple(part for part in parts if not isinstance(part, Unit))
    return Key(path, kinds, unit, name, has_default)


def _parts(annotation: Any) -> Iterator[Any]:
    """The types of a union, and the units that it is annotated with."""
    origin, within = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from (mark for mark in within[1:] if isinstance(mark, Unit))
        yield from _parts(within[0])
    elif origin in (Union, UnionType):
        for each in within:
            yield from _parts(each)
    else:
        yield annotation


def leaves(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """All that nested tables and lists hold, each with its path."""
    if isinstance(value, Mapping | list | tuple):
        for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(item, (*path, str(part)))
    else:
        yield path, value


def value_at(tables: Any, path: KeyPath) -> Any:
    """What stands at a path, whatever the letter case, or None."""
    for part in path:
        if isinstance(tables, Mapping):
            tables = tables.get(_spelling(tables, part))
        elif isinstance(tables, list | tuple) and part.isdecimal() and int(part) < len(tables):
            tables = tables[int(part)]
        else:
            return None
    return tables


def with_value(tables: Any, path: KeyPath, value: Any, *, any_case: bool = True) -> Any:
    """A copy of nested tables and lists with another value at a path. None removes the key."""

    def within(table: Any, depth: int) -> Any:
        if depth == len(path):
            return value
        part = path[depth]
        if isinstance(table, list | tuple) or (table is None and part.isdecimal()):
            items = list(table or ())
            if not (part.isdecimal() and int(part) < len(items)):
                raise no_such_item(path, depth, len(items))
            items[int(part)] = within(items[int(part)], depth + 1)
            return [item for item in items if item is not None]
        if not isinstance(table, Mapping | None):
            return table  # its own check refuses it
        copy = dict(table or {})
        part = _spelling(copy, part) if any_case else part
        copy[part] = within(copy.get(part), depth + 1)
        if copy[part] is None:
            del copy[part]
        return copy

    return within(tables, 0)


def no_such_item(path: KeyPath, depth: int, count: int) -> InputError:
    """The error for a path whose list, after ``depth`` parts, is too short."""
    place = ".".join(path[:depth])
    return InputError(
        f"{'.'.join(path)} is not allowed: {place} has {count} item{'s' * (count != 1)}, and they "
        "are counted from 0."
    )


def _spelling(table: Mapping[Any, Any], name: str) -> Any:
    if name in table:
        return name
    return next((key for key in table if str(key).strip().lower() == name.lower()), name)
