"""The keyword options of the analyses, which are no part of a scenario."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from stoichrisk.ensemble.scenario.settings import MethodName
from stoichrisk.ensemble.support import METHODS
from stoichrisk.model.validation import (
    IN_TIME,
    AnyCase,
    Number,
    Positive,
    Section,
    Unit,
    Whole,
    must,
)

MOST_REPEATS = 10_000
_LEAST_VOLUMES, _MOST_VOLUMES = 3, 20  # a slope has an error from three


def listed(value: object) -> list[Any]:
    """The items of a collection. A lone number or text is one item."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _method_names(given: Any) -> list[Any]:
    if given is None:
        return [name for name in METHODS if name != "auto"]
    return (given.split(",") if isinstance(given, str) else listed(given)) or [""]


_SERIES = must(
    f"hold {_LEAST_VOLUMES} to {_MOST_VOLUMES} different volumes",
    lambda given: _LEAST_VOLUMES <= len(set(given)) == len(given) <= _MOST_VOLUMES,
)
_POWER_OF_2 = must("be a power of 2", lambda number: number.bit_count() == 1)
_EVEN = must("be even", lambda number: number % 2 == 0)
Volumes = Annotated[list[Positive], BeforeValidator(listed), _SERIES, AfterValidator(sorted)]


class CompareOptions(Section):
    methods: Annotated[list[Annotated[MethodName, AnyCase]], BeforeValidator(_method_names)]
    """The methods to run. One text may hold several, between commas; None is all but `auto`."""
    seconds: Annotated[Positive, Unit("s")]
    """The CPU seconds that one method may take."""


class LimitOptions(Section):
    """What is None is chosen to fit into ``seconds``."""

    volumes: Annotated[Volumes | None, Unit("L")]
    """The volume series, in litres."""
    horizon: Annotated[Positive | None, IN_TIME]
    """The days over which paths are compared with the ODE."""
    replicates: Whole | None = Field(ge=8, le=20_000)
    """Replicates in each volume."""
    seconds: Annotated[Positive, Unit("s")]
    """The CPU seconds to aim for."""


class SobolOptions(Section):
    samples: Annotated[Whole, Field(ge=64, le=2**16), _POWER_OF_2]
    """Rows of the design."""
    repeats: Annotated[Whole, Field(ge=2, le=MOST_REPEATS), _EVEN] | None
    """Replicates for each set of values, half for each of two measures of its risk."""


class ViableOptions(Section):
    risk: Annotated[Number, must("lie between 0 and 1, as 0.05", lambda risk: 0 < risk < 1)]
    """The greatest risk that is accepted, as a probability."""
    max_volume: Annotated[Positive, Unit("L")] = Field(le=1e18)
    """The largest volume to try, in litres."""
