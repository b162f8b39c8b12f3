"""The tables that belong to one method each."""

import secrets
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stoichrisk.model.validation import IN_TIME, AnyCase, Number, Positive, Section, Whole

_CLASSES: dict[str, type] = {}


def _label(value: Any) -> Any:
    """A class from Python becomes a label, which only this process can turn back into the class.

    So a scenario file never runs code. Each label is new, so that stored results are never taken
    for those of a class that has been edited since.
    """
    if not isinstance(value, type | str):
        raise ValueError("it must be a subclass of stoichrisk.Grazer, given from Python")
    if isinstance(value, str):
        return value
    label = f"{value.__name__}@{secrets.token_hex(4)}"
    _CLASSES[label] = value
    return label


def labelled_class(label: str) -> type | None:
    return _CLASSES.get(label)


class HeritableSettings(Section):
    sd: Number = Field(default=0.0, ge=0, le=1)
    """The standard deviation of the parameter's logarithm among the founders, at most 1."""
    mutation: Number = Field(default=0.0, ge=0, le=0.5)
    """The same between parent and offspring, at most 0.5."""

    @model_validator(mode="after")
    def _varies(self) -> Self:
        if not (self.sd or self.mutation):
            raise ValueError("sd or mutation must be above 0")
        return self


class AgentsSettings(Section):
    life_history: bool = False
    """Whether bodies grow and shrink."""
    newborn: Number = Field(default=0.2, ge=0.001, lt=1)
    """A newborn's carbon, as a share of an adult's."""
    moult_interval: Annotated[Number, IN_TIME] = Field(default=2.0, ge=0.01, le=1000)
    """The time between an individual's moults."""
    starvation: Number = Field(default=0.0, ge=0, lt=1)
    """Death under this share of the individual's greatest carbon; 0 turns it off."""
    heritable: dict[str, HeritableSettings] = Field(default_factory=dict, max_length=4)
    """Parameters that differ among individuals, and are inherited."""
    agent: Annotated[str, BeforeValidator(_label)] | None = None
    """A subclass of `Grazer`, from Python only."""

    @model_validator(mode="after")
    def _has_bodies(self) -> Self:
        for name in ("newborn", "moult_interval", "starvation"):
            given = getattr(self, name) != type(self).model_fields[name].default
            if given and not self.life_history:
                raise ValueError(f"{name} has no effect without life_history = true")
        return self


class MasterSettings(Section):
    tolerance: Number = Field(default=1e-5, ge=1e-12, le=0.01)
    """The error allowed to truncation, as a share of the risk."""
    max_states: Whole = Field(default=500_000, ge=1, le=20_000_000)
    """States in the truncated space. A larger one is refused."""
    long_run: bool = True
    """Whether to find the mean time to the loss and the quasi-stationary distribution."""


class SplittingSettings(Section):
    sampler: Annotated[Literal["auto", "exact", "leap"], AnyCase] = "auto"
    """What moves the paths: `"exact"` or `"leap"`. `"auto"` is exact where that costs little
    more."""
    paths: Whole | None = Field(default=None, ge=256, le=200_000)
    """Paths in one repeat, 256 to 200,000. By default 1,000 to 5,000, from the pilot run."""
    repeats: Whole = Field(default=20, ge=10, le=10_000)
    """The least number of independent repeats, 10 or more."""
    interval: Annotated[Positive | None, IN_TIME] = None
    """The time between checkpoints. By default from the pilot run."""
    look_ahead: Annotated[Positive | None, IN_TIME] = None
    """The length of the long look-ahead. By default about six lifetimes."""
