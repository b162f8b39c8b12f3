"""Typed access to the tables of a model file, with errors that name their place."""

from collections.abc import Collection
from typing import Any

import sympy as sp

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.formats.rates import parse_formula
from stoichrisk.model.values import finite_number

_KINDS = {str: "text", bool: "true or false", dict: "a table", list: "a list"}

Names = dict[str, sp.Expr]


class Table:
    """A table of the file, which knows its place. Its keys may be in any letter case."""

    def __init__(self, content: object, place: str, keys: Collection[str]) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{place} must be a table with the keys {', '.join(keys)}.")
        self.place, self.content = place, {key.lower(): value for key, value in content.items()}
        for key in content:
            if key.lower() not in keys:
                raise unknown_name(place or "keys of a model", key, keys)
        if len(self.content) < len(content):
            raise InputError(f"{place or 'the model'} has a key twice, in different letter case.")

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def at(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def get(self, key: str, kind: type = object, default: object = None) -> Any:
        """The value of a key, which is required unless it has a default."""
        value = self.content.get(key, default)
        if value is None:
            raise InputError(f"{self.at(key)} is missing.")
        if not isinstance(value, kind):
            raise InputError(f"{self.at(key)} = {value!r:.80} must be {_KINDS[kind]}.")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        return finite_number(self.at(key), self.get(key, default=default))

    def formula(self, key: str, names: Names) -> sp.Expr:
        return parse_formula(self.get(key), names, self.at(key))

    def formulas(self, key: str, allowed: Collection[str], names: Names) -> dict[str, sp.Expr]:
        """A table of formulas, whose own keys are among ``allowed``."""
        return {
            one_of(self.at(key), name, allowed): parse_formula(
                text, names, f"{self.at(key)}.{name}"
            )
            for name, text in self.get(key, dict).items()
        }


def one_of(place: str, name: str, allowed: Collection[str]) -> str:
    if name not in allowed:
        raise unknown_name(place, name, allowed)
    return name
