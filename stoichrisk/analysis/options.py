"""The keyword options of the analyses, which are no part of a scenario."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from stoichrisk.ensemble.scenario.settings import MethodName
from stoichrisk.ensemble.scenario.settings.section import AnyCase, Number, Positive, Section, Whole
from stoichrisk.ensemble.support import METHODS

MOST_REPEATS = 10_000
_LEAST_VOLUMES, _MOST_VOLUMES = 3, 20  # a slope has an error from three


def listed(value: object) -> list[Any]:
    """The items of a collection. A lone number or text is one item."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


class CompareOptions(Section):
    methods: tuple[Annotated[MethodName, AnyCase], ...] = Field(description="The methods to run.")
    seconds: Positive = Field(description="The CPU seconds that one method may take.")

    @field_validator("methods", mode="before")
    @classmethod
    def _named(cls, given: Any) -> list[Any]:
        """One text may hold several names, between commas."""
        if given is None:
            return [name for name in METHODS if name != "auto"]
        return (given.split(",") if isinstance(given, str) else listed(given)) or [""]


class LimitOptions(Section):
    """What is None is chosen to fit into ``seconds``."""

    volumes: Annotated[list[Positive], BeforeValidator(listed)] | None = Field(
        description="The volumes, in litres."
    )
    horizon: Positive | None = Field(description="The days over which paths are compared.")
    replicates: Whole | None = Field(ge=8, le=20_000, description="Replicates in each volume.")
    seconds: Positive = Field(description="The CPU seconds to aim for.")

    @field_validator("volumes")
    @classmethod
    def _series(cls, given: list[float] | None) -> list[float] | None:
        if given is None or _LEAST_VOLUMES <= len(set(given)) == len(given) <= _MOST_VOLUMES:
            return given and sorted(given)
        raise ValueError(f"it must hold {_LEAST_VOLUMES} to {_MOST_VOLUMES} different volumes")


class SobolOptions(Section):
    samples: Whole = Field(ge=64, le=2**16, description="Rows of the design.")
    repeats: Whole | None = Field(ge=2, le=MOST_REPEATS, description="Replicates for each row.")

    @field_validator("samples")
    @classmethod
    def _balanced(cls, given: int) -> int:
        if given.bit_count() != 1:
            raise ValueError("it must be a power of 2")
        return given

    @field_validator("repeats")
    @classmethod
    def _halved(cls, given: int | None) -> int | None:
        if given and given % 2:
            raise ValueError("it must be even")
        return given


class ViableOptions(Section):
    risk: Number = Field(description="The greatest risk that is accepted, as a probability.")
    max_volume: Positive = Field(le=1e18, description="The largest volume to try, in litres.")

    @field_validator("risk")
    @classmethod
    def _probability(cls, given: float) -> float:
        if not 0 < given < 1:
            raise ValueError("it must lie between 0 and 1, as 0.05")
        return given
