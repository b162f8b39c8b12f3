"""The keys of an event: when it comes, and what it does."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from stoichrisk.model.validation import AS_COUNT, IN_TIME, Number, Positive, Section, Share, Unit

MOST_EVENTS, MOST_TIMES = 32, 100_000


def _time(value: Any) -> Any:
    """A date is kept as its text, until its origin is known."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("it must be a time, as 10, or a date, as 2024-03-01")
    if not isinstance(value, str) and not 0 <= value <= 1e7:
        raise ValueError("it must be 0 to 1e7")
    return value if isinstance(value, str) else float(value)


def _times(value: Any) -> Any:
    if not isinstance(value, list | tuple | range):
        return _time(value)
    if not 0 < len(value) <= MOST_TIMES:
        raise ValueError(f"it must hold 1 to {MOST_TIMES:,} times")
    return tuple(map(_time, value))


Time = Annotated[float | str, IN_TIME, BeforeValidator(_time)]
Amount = Annotated[Number, Field(ge=0)]


class EventSettings(Section):
    every: Annotated[Positive | None, IN_TIME] = None
    """Days between repeats."""
    first: Time | None = None
    """With `every`: the day or date of the first. By default `every`."""
    last: Time | None = None
    """With `every`: the day or date after which there is none."""
    at: (
        Annotated[float | str | tuple[float | str, ...], IN_TIME, BeforeValidator(_times)] | None
    ) = None
    """In place of `every`: a day or date, or a list of them."""
    origin: Time | None = None
    """For dates: the date at which the run starts. By default `data.origin`."""
    kill: dict[str, Share] = Field(default_factory=dict)
    """The chance that each individual of a pool dies. Its nutrient stays."""
    remove: dict[str, Share] = Field(default_factory=dict)
    """The chance that each individual of a pool is taken out, with its nutrient."""
    exchange: Share | None = None
    """The share of the medium, with the producers in it, that is replaced by fresh medium."""
    medium: Annotated[dict[str, Amount], Unit("{pool}")] = Field(default_factory=dict)
    """What fresh medium holds of a dissolved pool, or of a total such as `P`. By default the total
    of each element with which the run starts."""
    add: Annotated[dict[str, Amount], AS_COUNT] = Field(default_factory=dict)
    """Individuals that are put in, with their nutrient."""
    feed: Annotated[dict[str, Amount], Unit("{pool}")] = Field(default_factory=dict)
    """What is put in of any pool, as a density in the pool's unit."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.every is None) == (self.at is None):
            raise ValueError("an event needs either every or at")
        if self.every is None and not (self.first is self.last is None):
            raise ValueError("first and last go with every, not with at")
        if not (self.kill or self.remove or self.add or self.feed or self.exchange is not None):
            raise ValueError("an event needs kill, remove, exchange, add or feed")
        if self.medium and self.exchange is None:
            raise ValueError("medium goes with exchange")
        return self
