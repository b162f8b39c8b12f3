"""Validates the tables of scenarios and model files, and words their faults."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from stoichrisk.errors import InputError, unknown_name

_TYPES = dict.fromkeys(("dict_type", "model_type"), "a table of names and values")
_TYPES |= {"string_type": "text", "bool_type": "true or false", "list_type": "a list"}
_TYPES |= {"tuple_type": "a list"}


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(
            "it must be a number, written without quotes and with a decimal point"
            + ", or in quotes with a unit and no separator of thousands" * _has_unit(value)
        )
    return value


def _has_unit(value: Any) -> bool:
    return isinstance(value, str) and value[:1].isdigit() and value[-1:].isalpha()


def _whole(value: Any) -> Any:
    if _number(value) % 1 != 0:
        raise ValueError("it must be a whole number")
    return int(value)


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def must(rule: str, holds: Callable[[Any], object]) -> AfterValidator:
    """A validator that refuses a value, with "it must" and the ``rule``, unless that ``holds``."""

    def checked(value: Any) -> Any:
        if not holds(value):
            raise ValueError(f"it must {rule}")
        return value

    return AfterValidator(checked)


@dataclass(frozen=True)
class Unit:
    """The unit of a scenario's key, as in ``Annotated[Positive, Unit("L")]``.

    A text such as "250 mL" is converted to it before the key is validated. A number without this
    annotation is a pure one. On a list or a table, it holds for every number within. Besides a
    fixed unit, ``text`` may be:

    - one with ``{time}``, the model's unit of time, as ``"1/{time}"``;
    - ``"{parameter}"``, ``"{state}"``, ``"{pool}"`` or ``"{mass}"``: that of the parameter, state
      or pool, or of one individual, whose name is the key of the nearest table of names;
    - ``"{count}"``: individuals of the pool so named, or else of those watched. A density will do.

    A ``difference``, such as a standard deviation, has no zero of temperature.
    """

    text: str
    difference: bool = False


IN_TIME, PER_TIME = Unit("{time}"), Unit("1/{time}")
AS_PARAMETER, AS_DIFFERENCE = Unit("{parameter}"), Unit("{parameter}", difference=True)
AS_COUNT = Unit("{count}")

T = TypeVar("T")
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_whole)]
AnyCase = BeforeValidator(_word)


class Section(BaseModel):
    """A table of a file, or a set of options. Its own keys may be written in any letter case.

    The docstring under each key is its description, which editors show and the manual
    lists. Pydantic is not asked to read these, since that would slow the start of every command.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    subject: ClassVar[str] = "scenario"  # what a message calls the outermost table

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

    @classmethod
    def checked(cls, tables: Mapping[str, Any] | None = None, /, **keys: Any) -> Self:
        return validated(cls, {**(tables or {}), **keys})


def validated(kind: type[T], given: object, place: str = "") -> T:
    """An instance of a ``Section`` or a dataclass, from the table found at ``place``.

    Otherwise an ``InputError`` names each fault and its rule.
    """
    try:
        return TypeAdapter(kind).validate_python(given)
    except ValidationError as invalid:
        subject = getattr(kind, "subject", "")
        faults = (_explained(error, place, subject) for error in invalid.errors()[:5])
        raise InputError("\n".join(faults)) from None


def _explained(error: Any, place: str, subject: str) -> str:
    parts = [str(part) for part in error["loc"] if not str(part).endswith("]")]
    if parts and parts[-1].isdigit() and not isinstance(error["input"], dict):
        parts.pop()  # an item of a list is known by its value, unless it is a table
    field = ".".join(filter(None, [place, *parts])) or subject
    value, cause = error["input"], error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return field + str(cause)
    if error["type"] == "missing":
        return f"{field} is missing, and must be given."
    if error["type"] == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return str(unknown_name(field, value, choices))
    if error["type"] in _TYPES:
        cause = f"it must be {_TYPES[error['type']]}{_example(error['type'], field, value)}"
    rule = cause or error["msg"].replace("Input should", "it must")
    if error["type"] == "greater_than":
        rule = f"it must be above {error['ctx']['gt']:g}"
    if error["type"] == "less_than_equal" and error["ctx"]["le"] == 1:
        rule = "it must be at most 1, as 0.3 for 30%"
    if error["type"] == "too_long":
        rule = f"it may hold at most {error['ctx']['max_length']:,} items"
    shown = "" if isinstance(value, dict) else f" = {value!r}"
    return f"{field}{shown if len(shown) < 80 else shown[:75] + '...'} is not allowed: {rule}."


def _example(fault: str, field: str, value: Any) -> str:
    """How a value that lacks only its brackets or its name is written."""
    if fault in ("list_type", "tuple_type") and isinstance(value, dict):
        return f": in a file, head each item [[{field}]], with two brackets"
    if fault == "dict_type" and isinstance(value, str | int | float):
        return f", as {{ NAME = {value!r:.30} }}"
    return ""
