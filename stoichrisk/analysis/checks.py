"""Checks of the keyword options that are no part of a scenario."""

from collections.abc import Iterable
from typing import Any

from stoichrisk.errors import InputError
from stoichrisk.model.values import finite_number


def positive_number(field: str, value: object) -> float:
    if (number := finite_number(field, value)) <= 0:
        raise InputError(f"{field} = {value!r} is not allowed: it must be above 0.")
    return number


def listed(value: object) -> list[Any]:
    """The items of a collection. A lone number or text is one item."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
