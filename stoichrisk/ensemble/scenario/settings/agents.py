"""Settings of the method ``agents``."""

import secrets
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from stoichrisk.ensemble.scenario.settings.section import Number, Section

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
    mutation: Number = Field(default=0.0, ge=0, le=0.5)

    @model_validator(mode="after")
    def _varies(self) -> Self:
        if not (self.sd or self.mutation):
            raise ValueError("sd or mutation must be above 0")
        return self


class AgentsSettings(Section):
    life_history: bool = False
    newborn: Number = Field(default=0.2, ge=0.001, lt=1)
    moult_interval: Number = Field(default=2.0, ge=0.01, le=1000)
    starvation: Number = Field(default=0.0, ge=0, lt=1)
    heritable: dict[str, HeritableSettings] = Field(default_factory=dict, max_length=4)
    agent: Annotated[str, BeforeValidator(_label)] | None = None

    @model_validator(mode="after")
    def _has_bodies(self) -> Self:
        for name in ("newborn", "moult_interval", "starvation"):
            given = getattr(self, name) != type(self).model_fields[name].default
            if given and not self.life_history:
                raise ValueError(f"{name} has no effect without life_history = true")
        return self
