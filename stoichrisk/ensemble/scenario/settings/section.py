"""The base of every table in a scenario, and the kinds of number that they hold."""

from numbers import Real
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stoichrisk.errors import unknown_name


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError("it must be a number, written without quotes and with a decimal point")
    return value


def _whole(value: Any) -> Any:
    if _number(value) % 1 != 0:
        raise ValueError("it must be a whole number")
    return int(value)


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_whole)]
AnyCase = BeforeValidator(_word)


class Section(BaseModel):
    """A table of settings. Its own keys may be written in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        found: dict[str, Any] = {}
        for key, value in given.items():
            if _word(key) not in keys:
                raise unknown_name("", key, keys)
            if _word(key) in found:
                raise ValueError(f"{_word(key)} is given twice, in different letter case")
            found[_word(key)] = value
        return found
