"""Checks of the keyword options that are no part of a scenario."""

from stoichrisk.analysis.options import listed
from stoichrisk.errors import InputError
from stoichrisk.model.values import finite_number

__all__ = ["listed", "positive_number"]


def positive_number(field: str, value: object) -> float:
    if (number := finite_number(field, value)) <= 0:
        raise InputError(f"{field} = {value!r} is not allowed: it must be above 0.")
    return number
